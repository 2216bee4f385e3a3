//! Runs one scenario on a rig. This file conducts the call; `judge` says what was wrong with it.

mod judge;
mod originate;

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::caller;
use super::invite::Invite;
use super::measure;
use super::rig::{Event, Rig};
use super::router::{self, Arrival, Conduct};
use super::scenario::{Action, Expect, Scenario};
use crate::base::ladder::{Actor, Ladder, Step};
use crate::base::{Cause, Slot};
use crate::cas::{self, Trace};
use crate::sip::{Request, SessionId};
use crate::trunk::{Order, Signal};

/// How long any one step may take, unless the user says otherwise.
pub const PATIENCE: Duration = Duration::from_secs(15);
/// A link aligns, and MF goes out, at their own pace however impatient the user is.
const SLOWEST: Duration = Duration::from_secs(20);
/// The gateway's view of the trunks trails the router's by the messages still on the line.
const TRAIL: Duration = Duration::from_millis(300);

pub struct Check {
    pub held: bool,
    pub text: String,
}

#[derive(Default)]
pub struct Outcome {
    pub name: String,
    pub clause: String,
    pub elapsed: Duration,
    /// Why it could not be run against this gateway.
    pub skipped: Option<String>,
    /// The MF that the router received.
    pub recording: Option<Arc<[i16]>>,
    pub steps: Vec<Step>,
    pub checks: Vec<Check>,
}

impl Outcome {
    pub fn of(scenario: &Scenario) -> Self {
        Self { name: scenario.name.clone(), clause: scenario.clause.clone(), ..Self::default() }
    }

    pub fn passed(&self) -> bool {
        self.checks.iter().all(|check| check.held)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}", self.name, Ladder(&self.steps))?;
        self.checks.iter().try_for_each(|check| {
            writeln!(f, "  {}  {}", if check.held { "ok  " } else { "FAIL" }, check.text)
        })
    }
}

pub async fn run(rig: &mut Rig, scenario: &Scenario, patience: Duration) -> Outcome {
    let began = Instant::now();
    let mut trial =
        Trial { rig, began, patience, outcome: Outcome::of(scenario), seen: Seen::default() };
    if let Err(text) = trial.conduct(scenario).await {
        trial.check(false, text);
    }
    trial.tidy(scenario).await;
    Outcome { elapsed: began.elapsed(), ..trial.outcome }
}

#[derive(Default)]
struct Seen {
    session: Option<SessionId>,
    is_ringing: bool,
    has_early_media: bool,
    status: Option<u16>,
    ended: bool,
    arrival: Option<Arrival>,
    idle: bool,
    /// The rest concerns a call that the router placed.
    is_from_trunk: bool,
    offered: Option<(SessionId, Box<Request>)>,
    is_answered: bool,
    cause: Option<Cause>,
    winks: Vec<Duration>,
    /// What the router had matched when the call moved to its present call taker.
    matched_before: u64,
}

/// Why a call cannot go on.
type Stop = String;

struct Trial<'a> {
    rig: &'a mut Rig,
    began: Instant,
    patience: Duration,
    outcome: Outcome,
    seen: Seen,
}

impl Trial<'_> {
    async fn conduct(&mut self, scenario: &Scenario) -> Result<(), Stop> {
        if scenario.originate.is_some() {
            self.rig.take_calls().map_err(|error| format!("cannot play the ESInet: {error}"))?;
        }
        self.wait(SLOWEST, "the trunks did not come into service", |trial| {
            trial.rig.is_in_service()
        })
        .await?;
        self.pump(sleep(TRAIL)).await;
        (self.began, self.outcome.steps) = (Instant::now(), Vec::new());
        self.rig.exchange.router.set_conduct(scenario.router.clone());
        for action in &scenario.before {
            self.act(scenario, action).await?;
        }
        if let Some(invite) = &scenario.invite {
            self.place(invite, &scenario.expect).await?;
        }
        if let Some(origination) = &scenario.originate {
            self.clear().await?;
            self.originate(scenario, origination).await?;
        }
        for action in &scenario.then {
            self.act(scenario, action).await?;
        }
        self.clear().await?;
        self.judge_signals(&scenario.expect.signals);
        Ok(())
    }

    async fn place(&mut self, invite: &Invite, expect: &Expect) -> Result<(), Stop> {
        let session = self.rig.caller.call(invite).map_err(|error| error.to_string())?;
        self.seen.session = Some(session);
        let wanted = expect.status.unwrap_or(200);
        if wanted == 487 {
            self.wait(SLOWEST, "the PSAP never rang", |trial| trial.seen.is_ringing).await?;
            self.rig.caller.hang_up(session);
        } else {
            self.wait(SLOWEST, "the INVITE got no final response", |trial| {
                trial.seen.status.is_some()
            })
            .await?;
            if let Some(status) = self.seen.status.filter(|&status| status != wanted) {
                return Err(format!("the INVITE got {status}, expected {wanted}"));
            }
            if wanted != 200 {
                self.check(true, format!("the INVITE got {wanted}"));
            }
        }
        self.judge_response(&expect.response);
        if expect.early_media {
            self.check(
                self.seen.has_early_media,
                "a provisional response opened early media".into(),
            );
        }
        self.judge_arrival(expect)
    }

    async fn act(&mut self, scenario: &Scenario, action: &Action) -> Result<(), Stop> {
        match action {
            Action::Audio => self.judge_audio().await?,
            Action::Tones => self.judge_tones()?,
            Action::Wink => self.outcome.checks.push(measure::judge_winks(&self.seen.winks)),
            Action::Refer(user) => self.refer(scenario, user).await?,
            Action::Ali(expected) => self.judge_ali(scenario.invite.as_ref(), expected).await?,
            Action::Post { body, response } => self.judge_post(body, response).await?,
            Action::Reinvite { invite, response } => {
                self.seen.status = None;
                let session = self.session()?;
                self.rig.caller.reinvite(session, invite).map_err(|error| error.to_string())?;
                self.wait(self.patience, "the re-INVITE got no response", |trial| {
                    trial.seen.status.is_some()
                })
                .await?;
                self.judge_response(response);
            }
            Action::Release(cause) => {
                let seizure = self.arrival()?.seizure;
                self.rig.exchange.router.release(Instant::now(), seizure, *cause);
                self.await_idle().await?;
                self.wait(self.patience, "the caller got no BYE", |trial| trial.seen.ended).await?;
            }
            Action::Dropped => {
                self.wait(self.patience, "the caller got no BYE", |trial| trial.seen.ended).await?;
                self.check(true, "the gateway cleared the SIP side".into());
            }
            Action::Router(order) => self.order(*order).await,
        }
        Ok(())
    }

    async fn order(&mut self, order: Order) {
        let isup = self.rig.gateway.trunk_groups.iter().filter(|group| group.isup.is_some());
        let slots: Vec<Slot> = match &self.seen.arrival {
            Some(arrival) => vec![arrival.seizure.slot],
            None => isup.flat_map(|group| group.members()).map(|(slot, _)| slot).collect(),
        };
        let now = Instant::now();
        self.rig.exchange.router.with_trunks(now, |trunks| {
            slots.iter().for_each(|&slot| trunks.maintain(now, slot, order))
        });
        self.pump(sleep(2 * TRAIL)).await;
    }

    /// The caller hangs up, if the call is still there, and both sides must come to rest.
    async fn clear(&mut self) -> Result<(), Stop> {
        let Some(session) = self.seen.session else { return Ok(()) };
        self.rig.caller.hang_up(session);
        self.wait(self.patience, "the SIP side was not cleared", |trial| {
            trial.seen.ended && trial.rig.caller.is_idle()
        })
        .await?;
        if let Some(slot) = self.seen.arrival.as_ref().map(|arrival| arrival.seizure.slot) {
            self.await_idle().await?;
            self.check(true, format!("released, and circuit {slot} is idle again"));
        }
        Ok(())
    }

    async fn await_idle(&mut self) -> Result<(), Stop> {
        let released = self.wait(self.patience, "", |trial| trial.seen.idle).await;
        let last =
            self.outcome.steps.iter().rfind(|step| [step.from, step.to].contains(&Actor::Router));
        released.map_err(|_| match last {
            Some(step) if step.text.starts_with("REL") => {
                "the gateway sent no RLC for the router's REL".into()
            }
            _ => "the gateway did not release the circuit".into(),
        })
    }

    /// Leaves the rig fit for the next scenario, however this one ended.
    async fn tidy(&mut self, scenario: &Scenario) {
        self.rig.exchange.router.set_conduct(Conduct::default());
        if let Some(arrival) = self.seen.arrival.as_ref().filter(|_| self.seen.is_from_trunk) {
            self.rig.exchange.router.release(
                Instant::now(),
                arrival.seizure,
                Cause::NORMAL_CLEARING,
            );
        }
        if let Some(session) = self.seen.session {
            self.rig.caller.hang_up(session);
            self.rig.caller.forget(session);
        }
        if scenario.before.iter().any(|action| matches!(action, Action::Router(Order::Block))) {
            self.seen.arrival = None;
            self.order(Order::Unblock).await;
        }
    }

    fn session(&self) -> Result<SessionId, Stop> {
        self.seen.session.ok_or_else(|| "the scenario has no INVITE".into())
    }

    fn arrival(&self) -> Result<Arrival, Stop> {
        self.seen.arrival.clone().ok_or_else(|| "the call never reached the router".into())
    }

    async fn wait(
        &mut self,
        limit: Duration,
        failure: &str,
        done: impl Fn(&Self) -> bool,
    ) -> Result<(), Stop> {
        let deadline = Instant::now() + limit;
        while !done(self) {
            if Instant::now() > deadline {
                return Err(failure.into());
            }
            self.pump(sleep(Duration::from_millis(10))).await;
        }
        Ok(())
    }

    /// Keeps the rig running, and watches it, until the future is done.
    async fn pump<T>(&mut self, future: impl Future<Output = T>) -> T {
        let mut future = std::pin::pin!(future);
        loop {
            tokio::select! {
                biased;
                event = self.rig.next() => self.observe(event),
                output = &mut future => return output,
            }
        }
    }

    fn observe(&mut self, event: Event) {
        let seen = &mut self.seen;
        match event {
            Event::Caller(caller::Event::Message { sent, text }) => {
                let text = text.to_string();
                seen.has_early_media |= text.starts_with("18") && text.contains("(sdp");
                self.exchange(Actor::Sip, sent, text);
            }
            Event::Caller(caller::Event::Response(session, status))
                if seen.session == Some(session) =>
            {
                match status {
                    200.. => seen.status = Some(status),
                    _ => seen.is_ringing |= status > 100,
                }
            }
            Event::Caller(caller::Event::Ended(session)) => {
                seen.ended |= seen.session == Some(session)
            }
            Event::Caller(caller::Event::Offered(session, request)) => {
                seen.offered = Some((session, request))
            }
            Event::Router(router::Event::Answered(_)) => seen.is_answered = true,
            Event::Router(router::Event::Released(_, cause, _)) => seen.cause = Some(cause),
            Event::Router(router::Event::Signal(_, signal)) => {
                if let Signal::Mf(Trace::Received(cas::Step::Wink(length))) = signal {
                    seen.winks.push(length);
                }
                self.exchange(Actor::Router, signal.is_sent(), signal)
            }
            Event::Router(router::Event::Arrived(arrival)) => {
                self.outcome.recording = arrival.recording.clone();
                (seen.arrival, seen.idle) = (Some(arrival), false);
            }
            Event::Router(router::Event::Idle(slot)) => {
                seen.idle |=
                    seen.arrival.as_ref().is_some_and(|arrival| arrival.seizure.slot == slot);
            }
            _ => {}
        }
    }

    fn exchange(&mut self, far_end: Actor, sent: bool, text: impl fmt::Display) {
        if sent {
            self.step(far_end, Actor::Gateway, text)
        } else {
            self.step(Actor::Gateway, far_end, text)
        }
    }

    fn step(&mut self, from: Actor, to: Actor, text: impl fmt::Display) {
        self.outcome.steps.push(Step::new(self.began.elapsed(), from, to, text));
    }

    fn check(&mut self, held: bool, text: String) {
        self.outcome.checks.push(Check { held, text: text.replace(char::is_control, " ") });
    }
}
