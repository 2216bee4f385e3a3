use std::net::UdpSocket;

use std::time::Duration;

use esgw_hardware::{Alarm, Block, PacketSpan};

use super::driver::RESERVED_EVENTS;
use super::*;
use crate::base::Timeslot;
use crate::dsp::g711::Law;
use crate::dsp::hdlc::Rate;
use crate::line::{Role, Unit};

const LINK: Timeslot = Timeslot(24);

fn socket() -> UdpSocket {
    UdpSocket::bind("127.0.0.1:0").unwrap()
}

fn pair(wake: &Arc<Notify>) -> [(Handle, Driver); 2] {
    let (a, b) = (socket(), socket());
    [(b.local_addr(), a.try_clone().unwrap()), (a.local_addr(), b)].map(|(peer, socket)| {
        let mut line = Line::new(Law::Mu, 24);
        line.set_role(LINK, Role::Link(Rate::K64));
        let span = PacketSpan::udp(socket, peer.unwrap(), 24).unwrap();
        connect(SpanId(1), Box::new(span), line, wake.clone())
    })
}

fn run(drivers: Vec<Driver>) -> AudioThread {
    AudioThread::spawn("span".into(), drivers, Duration::ZERO).unwrap()
}

async fn until(wake: &Notify, mut done: impl FnMut() -> bool) {
    let waiting = async {
        while !done() {
            wake.notified().await;
        }
    };
    tokio::time::timeout(Duration::from_secs(20), waiting).await.unwrap();
}

fn saw(span: &mut Handle, wanted: impl Fn(Event) -> bool) -> bool {
    std::iter::from_fn(|| span.poll_event()).any(wanted)
}

#[tokio::test]
async fn a_span_comes_up_carries_a_burst_of_commands_and_goes_red_alone() {
    let wake = Arc::default();
    let [(mut near, near_thread), (mut far, _far_thread)] =
        pair(&wake).map(|(handle, driver)| (handle, run(vec![driver])));
    until(&wake, || saw(&mut far, |event| matches!(event, Event::Alarm(None)))).await;

    let unit = Unit::new(&[0xff, 0xff, 1, 2]).unwrap();
    (0..4 * COMMANDS).for_each(|_| near.send(Command::Disconnect(Timeslot(1))));
    near.send(Command::SendUnit(LINK, unit));
    until(&wake, || {
        while near.poll_event().is_some() {}
        saw(&mut far, |event| matches!(event, Event::Unit(LINK, heard) if heard == unit))
    })
    .await;

    drop(near_thread);
    until(&wake, || saw(&mut far, |event| matches!(event, Event::Alarm(Some(Alarm::Red))))).await;
    assert!(far.counters().received > 0);
}

struct Broken;

impl Span for Broken {
    fn wait(&mut self, _: Duration) -> usize {
        panic!("broken")
    }

    fn receive(&mut self, _: &mut Block) -> bool {
        false
    }

    fn send(&mut self, _: &Block) {}

    fn alarm(&self) -> Option<Alarm> {
        None
    }

    fn counters(&self) -> Counters {
        Counters::default()
    }
}

#[tokio::test]
async fn a_panic_takes_down_one_span_and_not_those_that_share_its_thread() {
    let wake = Arc::<Notify>::default();
    let (mut broken, first) =
        connect(SpanId(2), Box::new(Broken), Line::new(Law::Mu, 24), wake.clone());
    let [(_near, second), (mut far, third)] = pair(&wake);
    let _thread = run(vec![first, second, third]);
    until(&wake, || saw(&mut far, |event| matches!(event, Event::Alarm(None)))).await;
    assert!(saw(&mut broken, |event| matches!(event, Event::Alarm(Some(Alarm::Red)))));
}

#[test]
fn a_busy_link_cannot_crowd_out_other_events() {
    let (events, mut ring) = RingBuffer::new(EVENTS);
    let mut outbox = Outbox::new(events, Arc::default(), Arc::default());
    (0..EVENTS).for_each(|_| outbox.push(Event::LinkOverrun(LINK)));
    outbox.push(Event::Alarm(None));
    assert!(matches!(std::iter::from_fn(|| ring.pop().ok()).last(), Some(Event::Alarm(None))));
    assert_eq!(outbox.shared.lost_events.load(Relaxed), RESERVED_EVENTS as u64);
}

#[test]
fn errors_name_the_remedy() {
    let error = |text: &str| {
        let settings: Settings = toml::from_str(&format!("id = 7\n{text}")).unwrap();
        settings.open(&[]).err().unwrap().to_string()
    };
    assert!(error("line = 'e1'").starts_with("span 7: add udp ="));
    let (taken, peer) = (socket(), socket());
    let (listen, peer) = (taken.local_addr().unwrap(), peer.local_addr().unwrap());
    let text = format!("udp = {{ listen = '{listen}', peer = '{peer}' }}");
    assert!(error(&text).ends_with("or change udp.listen"));
}

#[test]
fn a_card_is_asked_only_for_the_timeslots_in_use() {
    use esgw_hardware::dahdi::Usage;

    use crate::base::Slot;

    let text = "id = 7\nline = 'e1'\ndahdi = { signalling = 'mtp2', echo_canceller = true }";
    let settings: Settings = toml::from_str(text).unwrap();
    let slot = |span, timeslot| Slot { span: SpanId(span), timeslot: Timeslot(timeslot) };
    let roles = [
        (slot(7, 1), Role::Voice),
        (slot(8, 2), Role::Voice),
        (slot(7, 16), Role::Link(Rate::K56)),
    ];
    let setup = settings.dahdi.unwrap().setup(&settings, &roles);
    let mut timeslots = [None; 31];
    (timeslots[0], timeslots[15]) = (Some(Usage::Voice), Some(Usage::Mtp2 { kbps: 56 }));
    assert_eq!(setup.timeslots, timeslots);
    assert_eq!((setup.span, setup.a_law, setup.echo_taps), (7, true, Some(128)));

    let odd: Settings = toml::from_str(&text.replace("true", "100")).unwrap();
    assert!(odd.validate().unwrap_err().to_string().contains("set dahdi.echo_canceller"));
}
