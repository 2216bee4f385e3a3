//! Runs one scenario on a rig. This file conducts the call; `judge` says what was wrong with it.

mod judge;
mod originate;
mod outcome;
mod watch;

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use tokio::time::sleep;

pub use self::outcome::{Check, Outcome};
use self::watch::Seen;
use super::invite::Invite;
use super::measure;
use super::rig::Rig;
use super::router::{Arrival, Conduct};
use super::scenario::{Action, Expect, Scenario};
use crate::base::ladder::Actor;
use crate::base::{Cause, Slot};
use crate::sip::SessionId;
use crate::trunk::Order;

/// How long any one step may take, unless the user says otherwise.
pub const PATIENCE: Duration = Duration::from_secs(15);
/// A link aligns, and MF goes out, at their own pace however impatient the user is.
const SLOWEST: Duration = Duration::from_secs(20);
/// The gateway's view of the trunks trails the router's by the messages still on the line.
const TRAIL: Duration = Duration::from_millis(300);

pub async fn run(rig: &mut Rig, scenario: &Scenario, patience: Duration) -> Outcome {
    let began = Instant::now();
    let mut trial = Trial {
        rig,
        began,
        patience,
        outcome: Outcome::of(scenario),
        seen: Seen::default(),
        blocked: BTreeSet::new(),
    };
    if let Err(text) = trial.conduct(scenario).await {
        trial.check(false, text);
    }
    trial.tidy().await;
    Outcome { elapsed: began.elapsed(), ..trial.outcome }
}

/// Why a call cannot go on.
type Stop = String;

struct Trial<'a> {
    rig: &'a mut Rig,
    began: Instant,
    patience: Duration,
    outcome: Outcome,
    seen: Seen,
    /// Circuits that the scenario has taken out of service.
    blocked: BTreeSet<Slot>,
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
        self.maintain(&slots, order).await;
    }

    async fn maintain(&mut self, slots: &[Slot], order: Order) {
        match order {
            Order::Block | Order::Drain => self.blocked.extend(slots),
            Order::Unblock => self.blocked.retain(|slot| !slots.contains(slot)),
            Order::Reset | Order::Test => {}
        }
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
    async fn tidy(&mut self) {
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
        let blocked: Vec<_> = self.blocked.iter().copied().collect();
        if !blocked.is_empty() {
            self.maintain(&blocked, Order::Unblock).await;
        }
    }

    fn session(&self) -> Result<SessionId, Stop> {
        self.seen.session.ok_or_else(|| "the scenario has no INVITE".into())
    }

    fn arrival(&self) -> Result<Arrival, Stop> {
        self.seen.arrival.clone().ok_or_else(|| "the call never reached the router".into())
    }

    fn check(&mut self, held: bool, text: String) {
        self.outcome.checks.push(Check { held, text: text.replace(char::is_control, " ") });
    }
}
