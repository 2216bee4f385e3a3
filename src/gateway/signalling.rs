//! The task that runs call control between the SIP sockets and the spans.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use jiff::Timestamp;
use tokio::sync::mpsc::{Receiver, UnboundedSender};
use tokio::task::JoinSet;
use tracing::error;

use super::control::{Archive, circuits_named};
use super::hops::{Hops, Wake};
use super::locator::Locator;
use super::mobile::Mobiles;
use crate::base::{Slot, lock};
use crate::call::decision::Finding;
use crate::call::{CallId, Errand, Switch};
use crate::config::Config;
use crate::console::Status;
use crate::io::capture::Tap;
use crate::io::lines::Lines;
use crate::io::m3ua::Associations;
use crate::io::rtp::CallPorts;
use crate::io::sip::{Inbox, Input, Transports};
use crate::io::{optional, until};
use crate::trunk::Order;
use crate::vpc::{Access, Observer, Vpc};

/// ALI queries kept for the call records between two turns. The audit trail has its own queue.
const MAX_QUERIES: usize = 256;

pub type Job = Box<dyn FnOnce(&mut Signalling) + Send>;

#[derive(Debug, Default)]
struct Queries(Mutex<Vec<(Instant, Access)>>);

impl Observer for Queries {
    fn changed(&self) {}

    fn read(&self, access: &Access) {
        let mut queries = lock(&self.0);
        if queries.len() < MAX_QUERIES {
            queries.push((Instant::now(), access.clone()));
        }
    }
}

pub struct Signalling {
    pub switch: Switch,
    pub lines: Lines,
    archive: Archive,
    queries: Arc<Queries>,
    testers: Vec<UnboundedSender<(Slot, bool)>>,
    associations: Associations,
    transports: Option<Transports>,
    messages: Option<Inbox>,
    locator: Locator,
    hops: Hops,
    mobiles: Mobiles,
    look_ups: JoinSet<(CallId, Finding)>,
}

impl Signalling {
    pub fn open(
        config: &Config,
        vpc: Arc<Vpc>,
        locator: Locator,
        hops: Hops,
        mobiles: Mobiles,
        archive: Archive,
        tap: &Tap,
    ) -> io::Result<Self> {
        let now = Instant::now();
        let bound = config.sip.as_ref().map(|sip| Transports::bind(sip, &config.network.allow));
        let mut bound = bound.transpose()?;
        if let Some((transports, inbox)) = &mut bound {
            transports.set_tap(inbox, tap);
        }
        let (transports, messages) = bound.unzip();
        let ports =
            Box::new(CallPorts::new(&config.media, &config.network.allow).with_text(&config.text));
        let queries = Arc::<Queries>::default();
        vpc.observe(queries.clone());
        let equipment = config.equipment(now, vpc, ports, fastrand::u64(..));
        let lines = Lines::open(&config.spans, equipment.trunks.roles())?.tapped(tap);
        let associations =
            Associations::open(config.ss7.as_ref(), &config.network.allow)?.tapped(tap);
        Ok(Self {
            switch: Switch::new(now, equipment),
            lines,
            associations,
            transports,
            messages,
            locator,
            hops,
            mobiles,
            archive,
            queries,
            testers: Vec::new(),
            look_ups: JoinSet::new(),
        })
    }

    pub fn status(&self, config: &Config) -> Status {
        let spans = config
            .spans
            .iter()
            .map(|span| (span.id, span.channels(), self.lines.counters(span.id)));
        let mut status = Status::of(&self.switch, spans);
        status
            .counters
            .insert("sip_dropped", self.transports.as_ref().map_or(0, Transports::dropped));
        status
    }

    /// Returns the circuits, or the one link, that `target` names. The outcomes of tests go to `results`.
    pub fn maintain(
        &mut self,
        target: &str,
        order: Order,
        results: UnboundedSender<(Slot, bool)>,
    ) -> Vec<Slot> {
        let now = Instant::now();
        self.testers.retain(|tester| !tester.is_closed());
        self.testers.push(results);
        self.switch.with_trunks(now, |trunks| {
            let link = trunks.links().find(|link| link.slot.to_string() == target);
            if let (Some(link), Order::Block | Order::Unblock) = (link, order) {
                trunks.set_link_blocked(now, link.slot, order == Order::Block);
                return vec![link.slot];
            }
            let slots = circuits_named(trunks, target);
            slots.iter().for_each(|&slot| trunks.maintain(now, slot, order));
            slots
        })
    }

    pub fn note_queries(&mut self) {
        let queries = std::mem::take(&mut *lock(&self.queries.0));
        self.switch.journal().note_queries(queries);
    }

    /// Files the records of the calls that are over by `until`.
    pub fn file_records(&mut self, until: Instant) {
        if self.switch.journal().poll_timeout().is_some_and(|due| due <= until) {
            self.note_queries();
            let utc = Timestamp::now() + until.saturating_duration_since(Instant::now());
            while let Some(record) = self.switch.journal().poll_finished(until, utc) {
                self.archive.add(record);
            }
        }
    }

    pub async fn run(mut self, mut jobs: Receiver<Job>) {
        loop {
            let message = tokio::select! {
                message = optional(self.messages.as_mut().map(Inbox::recv)) => message,
                (id, input) = self.associations.next() => {
                    contain(|| self.switch.handle_m3ua(Instant::now(), id, input));
                    None
                }
                Some(Ok((call, finding))) = self.look_ups.join_next() => {
                    contain(|| self.switch.handle_finding(Instant::now(), call, finding));
                    None
                }
                wake = self.hops.next() => {
                    self.handle_hops(wake);
                    None
                }
                Some(job) = jobs.recv() => {
                    contain(|| job(&mut self));
                    None
                }
                () = self.lines.ready() => None,
                () = until(self.switch.poll_timeout()) => None,
            };
            let (now, switch) = (Instant::now(), &mut self.switch);
            // What has arrived goes before the timers, so that a late turn is not taken for a silent peer.
            self.lines.drain(|span, event| contain(|| switch.handle_line(now, span, event)));
            match message {
                Some(Input::Message(flow, bytes)) => {
                    contain(|| switch.handle_sip(now, flow, bytes))
                }
                Some(Input::Lost(flow)) => contain(|| switch.handle_sip_lost(now, flow)),
                None => {}
            }
            if switch.poll_timeout().is_some_and(|deadline| deadline <= now) {
                contain(|| switch.handle_timeout(now));
            }
            self.flush();
            self.file_records(now);
        }
    }

    fn handle_hops(&mut self, wake: Wake) {
        contain(|| {
            self.hops.handle(Instant::now(), wake, &mut self.switch, self.transports.as_ref())
        });
    }

    fn run_errand(&mut self, errand: Errand) {
        match errand {
            Errand::Locate(call, enquiry) if self.locator.is_useful(&enquiry) => {
                let locator = self.locator.clone();
                self.look_ups.spawn(async move { (call, locator.locate(enquiry).await) });
            }
            Errand::Locate(call, _) => {
                contain(|| self.switch.handle_finding(Instant::now(), call, Finding::default()))
            }
            Errand::Resolve(call, uris) => {
                if let Some(answer) = self.hops.resolve(call, uris) {
                    self.handle_hops(answer);
                }
            }
            Errand::Track(lease) => self.mobiles.track(lease),
        }
    }

    fn flush(&mut self) {
        while let Some(errand) = self.switch.poll_errand() {
            self.run_errand(errand);
        }
        while let Some((transaction, is_alive)) = self.switch.poll_probe() {
            self.hops.handle_probe(transaction, is_alive);
        }
        while let Some(result) = self.switch.poll_test() {
            self.testers.retain(|tester| tester.send(result).is_ok());
        }
        while let Some((id, output)) = self.switch.poll_m3ua() {
            self.associations.send(id, output);
        }
        while let Some((span, command)) = self.switch.poll_command() {
            self.lines.send(span, command);
        }
        while let (Some(transmit), Some(transports)) =
            (self.switch.poll_transmit(), &self.transports)
        {
            transports.send(transmit);
        }
    }
}

/// A panic in a protocol machine costs the input that caused it, and the other calls go on.
fn contain(input: impl FnOnce()) {
    if catch_unwind(AssertUnwindSafe(input)).is_err() {
        error!("signalling panicked; the input was dropped");
    }
}
