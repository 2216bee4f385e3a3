//! Many calls at once, each with its audio checked both ways, while ALI asks about them.

mod figures;
mod queries;

use std::collections::BTreeMap;
use std::io;
use std::time::{Duration, Instant};

pub use self::figures::Figures;
use self::figures::Latencies;
use self::queries::{Live, Queries};
use super::caller;
use super::invite::Invite;
use super::rig::{Event, Rig};
use super::router::{self, Conduct};
use crate::base::{Number, Timers};
use crate::io::until;
use crate::sip::SessionId;

/// For the trunks to come into service, and for each answer.
const PATIENCE: Duration = Duration::from_secs(30);
/// For the gateway to see what the router has seen.
const SETTLING: Duration = Duration::from_secs(1);
/// From the last hang-up to the last release.
const PARTING: Duration = Duration::from_secs(5);

pub struct Plan {
    pub invite: Invite,
    pub calls: u32,
    /// Calls a second.
    pub rate: u32,
    /// From the answer to the hang-up.
    pub hold: Duration,
    /// Queries a second.
    pub e2_rate: u32,
    pub mlp_rate: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Due {
    NextCall,
    HangUp(SessionId),
    Finish,
}

enum Call {
    Placed(Instant),
    Answered,
}

struct Load<'a> {
    rig: &'a mut Rig,
    plan: &'a Plan,
    began: Instant,
    calls: BTreeMap<SessionId, Call>,
    live: Live,
    timers: Timers<Due>,
    talking: u32,
    last_answer: Option<Instant>,
    answer_times: Latencies,
    figures: Figures,
}

pub async fn run(rig: &mut Rig, plan: &Plan) -> io::Result<Figures> {
    await_service(rig).await?;
    rig.exchange.router.set_conduct(Conduct { ring: Duration::ZERO, ..Conduct::default() });
    let live = Live::default();
    let queries = Queries::start(&rig.gateway, plan, &live)?;
    let mut load = Load {
        rig,
        plan,
        began: Instant::now(),
        calls: BTreeMap::new(),
        live,
        timers: Timers::default(),
        talking: 0,
        last_answer: None,
        answer_times: Latencies::default(),
        figures: Figures::default(),
    };
    load.drive().await?;
    let (e2, mlp) = queries.finish().await;
    Ok(Figures { e2, mlp, invite_to_answer: load.answer_times.summary(), ..load.figures })
}

async fn await_service(rig: &mut Rig) -> io::Result<()> {
    let deadline = Instant::now() + PATIENCE;
    while Instant::now() < deadline {
        let was_in_service = rig.is_in_service();
        let pump = async {
            loop {
                rig.next().await;
            }
        };
        _ = tokio::time::timeout(SETTLING, pump).await;
        if was_in_service {
            return Ok(());
        }
    }
    Err(io::Error::other("the trunks did not come into service: is the gateway running?"))
}

/// 555-01xx in one area code after another, so that ALI's answers tell 80,000 callers apart.
fn callback(call: u32) -> Option<Number> {
    format!("{}55501{:02}", 200 + call / 100 % 800, call % 100).parse().ok()
}

impl Load<'_> {
    async fn drive(&mut self) -> io::Result<()> {
        self.timers.start(Due::NextCall, self.began);
        let mut is_parting = false;
        loop {
            let now = Instant::now();
            while let Some(due) = self.timers.pop_expired(now) {
                match due {
                    Due::NextCall => self.place()?,
                    Due::HangUp(session) => self.hang_up(session),
                    Due::Finish => return Ok(()),
                }
            }
            if self.figures.placed == self.plan.calls && self.calls.is_empty() {
                if self.live.is_empty() && self.rig.caller.is_idle() {
                    return Ok(());
                }
                if !std::mem::replace(&mut is_parting, true) {
                    self.timers.start(Due::Finish, now + PARTING);
                }
            }
            tokio::select! {
                event = self.rig.next() => self.handle(event),
                () = until(self.timers.next_deadline()) => {}
            }
        }
    }

    fn place(&mut self) -> io::Result<()> {
        let invite = Invite { callback: callback(self.figures.placed), ..self.plan.invite.clone() };
        let (now, session) = (Instant::now(), self.rig.caller.call(&invite)?);
        self.calls.insert(session, Call::Placed(now));
        self.timers.start(Due::HangUp(session), now + PATIENCE);
        self.figures.placed += 1;
        self.figures.placing_seconds = (now - self.began).as_secs_f64();
        if self.figures.placed < self.plan.calls {
            let offset = Duration::from_secs(self.figures.placed.into()) / self.plan.rate;
            self.timers.start(Due::NextCall, self.began + offset);
        }
        Ok(())
    }

    fn hang_up(&mut self, session: SessionId) {
        self.close(session);
        self.rig.caller.hang_up(session);
    }

    /// Returns the call if it had not been closed before.
    fn close(&mut self, session: SessionId) -> Option<Call> {
        let call = self.calls.remove(&session)?;
        self.timers.stop(Due::HangUp(session));
        if matches!(call, Call::Answered) {
            self.talking -= 1;
            self.figures.to_caller.add(self.rig.caller.heard(session), self.plan.hold);
        }
        self.rig.caller.forget(session);
        Some(call)
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Caller(caller::Event::Response(session, 200..300)) => self.answer(session),
            Event::Caller(caller::Event::Response(session, status @ 300..)) => {
                if let Some(Call::Placed(_)) = self.close(session) {
                    *self.figures.refused.entry(status).or_default() += 1;
                }
            }
            Event::Caller(caller::Event::Ended(session)) => {
                if let Some(Call::Answered) = self.close(session) {
                    self.figures.dropped += 1;
                }
            }
            Event::Router(router::Event::Arrived(arrival)) => self.live.insert(&arrival),
            Event::Router(router::Event::Released(seizure, _, heard)) => {
                self.live.remove(seizure);
                self.figures.to_psap.add(heard, self.plan.hold);
            }
            _ => {}
        }
    }

    fn answer(&mut self, session: SessionId) {
        let Some(&Call::Placed(placed)) = self.calls.get(&session) else { return };
        let (now, figures) = (Instant::now(), &mut self.figures);
        self.calls.insert(session, Call::Answered);
        self.timers.start(Due::HangUp(session), now + self.plan.hold);
        self.answer_times.add(now - placed);
        self.talking += 1;
        figures.answered += 1;
        figures.most_at_once = figures.most_at_once.max(self.talking);
        let gap = self.last_answer.replace(now).map(|last| now - last).unwrap_or_default();
        figures.longest_gap_seconds = figures.longest_gap_seconds.max(gap.as_secs_f64());
    }
}
