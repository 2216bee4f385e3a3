//! Runs one scenario on a rig and judges what happens.

use std::fmt;
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::ali::{self, Answer};
use super::audio::Heard;
use super::caller;
use super::rig::{Event, Rig};
use super::router::{self, Arrival};
use super::scenario::{Ali, Scenario, Side};
use crate::base::ladder::{Actor, Ladder, Step};
use crate::base::{Cause, Key};
use crate::sip::SessionId;

/// How long any one step may take.
const PATIENCE: Duration = Duration::from_secs(15);
/// How much of the other end's signal each end must hear.
const AUDIO_MS: u64 = 500;
/// E2 carries a latitude in steps of about 0.00001 degrees.
const DEGREES: f64 = 0.000_05;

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
    pub recording: Option<std::sync::Arc<[i16]>>,
    pub steps: Vec<Step>,
    pub checks: Vec<Check>,
}

impl Outcome {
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

pub async fn run(rig: &mut Rig, scenario: &Scenario) -> Outcome {
    let outcome = Outcome { name: scenario.name.clone(), ..Outcome::default() };
    let mut trial = Trial { rig, began: Instant::now(), outcome, seen: Seen::default() };
    if let Err(text) = trial.conduct(scenario).await {
        trial.check(false, text);
    }
    if let Some(session) = trial.seen.session {
        trial.rig.caller.hang_up(session);
    }
    trial.outcome
}

#[derive(Default)]
struct Seen {
    session: Option<SessionId>,
    status: Option<u16>,
    ended: bool,
    arrival: Option<Arrival>,
    idle: bool,
}

struct Trial<'a> {
    rig: &'a mut Rig,
    began: Instant,
    outcome: Outcome,
    seen: Seen,
}

impl Trial<'_> {
    /// Fails with the reason if the call cannot go on.
    async fn conduct(&mut self, scenario: &Scenario) -> Result<(), String> {
        self.wait("the trunks did not come into service", |trial| trial.rig.is_in_service())
            .await?;
        // The gateway's own view trails the router's by the messages still on the line.
        self.pump(sleep(Duration::from_millis(200))).await;
        (self.began, self.outcome.steps) = (Instant::now(), Vec::new());
        let session = self.rig.caller.call(&scenario.invite).map_err(|error| error.to_string())?;
        self.seen.session = Some(session);

        self.wait("the INVITE got no final response", |trial| trial.seen.status.is_some()).await?;
        if let Some(status @ 300..) = self.seen.status {
            return Err(format!("the call was refused with {status}"));
        }
        let arrival = self
            .seen
            .arrival
            .clone()
            .ok_or("the call was answered but never reached the router")?;
        self.judge_digits(scenario, &arrival);

        let heard = |trial: &Self| {
            [trial.rig.exchange.router.heard(arrival.seizure), trial.rig.caller.heard(session)]
        };
        // A shortfall is reported by the checks that follow.
        let _ = self
            .wait("", |trial| heard(trial).iter().all(|heard| heard.matched_ms >= AUDIO_MS))
            .await;
        let [psap, caller] = heard(self);
        self.judge_audio(Actor::Sip, Actor::Router, "caller to PSAP", psap);
        self.judge_audio(Actor::Router, Actor::Sip, "PSAP to caller", caller);

        self.query_ali(scenario, arrival.key.ok_or("the router received no key")?).await?;

        match scenario.released_by {
            Side::Caller => self.rig.caller.hang_up(session),
            Side::Psap => self.rig.exchange.router.release(
                Instant::now(),
                arrival.seizure,
                Cause::NORMAL_CLEARING,
            ),
        }
        self.wait("the SIP side was not cleared", |trial| {
            trial.seen.ended && trial.rig.caller.is_idle()
        })
        .await?;
        self.wait("the circuit did not return to idle", |trial| trial.seen.idle).await?;
        self.check(true, format!("released, and circuit {} is idle again", arrival.seizure.slot));
        Ok(())
    }

    fn judge_digits(&mut self, scenario: &Scenario, arrival: &Arrival) {
        let (expect, group) = (&scenario.expect, &arrival.trunk_group);
        self.expect(
            *group == expect.trunk_group,
            format!("arrived on trunk group {group}"),
            &expect.trunk_group,
        );
        let calling = arrival.setup.calling.map(|number| number.digits()).unwrap_or_default();
        for (name, digits, pattern) in [
            ("called", arrival.setup.called, &expect.called),
            ("calling", calling, &expect.calling),
        ] {
            self.expect(pattern.matches(digits), format!("{name} number {digits}"), pattern);
        }
    }

    fn judge_audio(&mut self, from: Actor, to: Actor, way: &str, heard: Heard) {
        let text = format!("audio {way}: {} ms matched", heard.matched_ms);
        self.step(from, to, &text);
        self.expect(heard.matched_ms >= AUDIO_MS, text, format_args!("{AUDIO_MS} ms"));
    }

    async fn query_ali(&mut self, scenario: &Scenario, key: Key) -> Result<(), String> {
        if let Some(e2) = self.rig.gateway.e2.clone() {
            self.step(Actor::Ali, Actor::Gateway, format_args!("E2 ESPOSREQ {key}"));
            let exchange = self.pump(ali::query_e2(e2.listen, key, &e2.table)).await;
            self.judge_answer(
                scenario,
                "E2",
                &exchange.map_err(|error| format!("E2: {error}"))?.answer,
            );
        }
        if let Some(mlp) = self.rig.gateway.mlp.clone() {
            self.step(Actor::Ali, Actor::Gateway, format_args!("MLP eme_lir {key}"));
            let exchange = self.pump(ali::query_mlp(mlp.listen, key)).await;
            self.judge_answer(
                scenario,
                "MLP",
                &exchange.map_err(|error| format!("MLP: {error}"))?.answer,
            );
        }
        Ok(())
    }

    fn judge_answer(&mut self, scenario: &Scenario, protocol: &str, answer: &Answer) {
        self.step(Actor::Gateway, Actor::Ali, answer);
        let text = format!("{protocol} answered {answer}");
        match scenario.expect.ali {
            Ali::UnknownKey => self.expect(
                answer.error.as_ref().is_some_and(|error| error.unknown_key),
                text,
                "an unknown key",
            ),
            Ali::Caller => {
                let near = answer.position.zip(scenario.invite.position).is_some_and(
                    |(got, [latitude, longitude])| {
                        (got.latitude() - latitude).abs().max((got.longitude() - longitude).abs())
                            < DEGREES
                    },
                );
                self.expect(
                    near && answer.callback == scenario.invite.callback,
                    text,
                    "the INVITE's number and position",
                );
            }
        }
    }

    async fn wait(&mut self, failure: &str, done: impl Fn(&Self) -> bool) -> Result<(), String> {
        let deadline = Instant::now() + PATIENCE;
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
                self.exchange(Actor::Sip, sent, text)
            }
            Event::Caller(caller::Event::Response(session, status @ 200..))
                if seen.session == Some(session) =>
            {
                seen.status = Some(status)
            }
            Event::Caller(caller::Event::Ended(session, _)) => {
                seen.ended |= seen.session == Some(session)
            }
            Event::Router(router::Event::Signal(_, signal)) => {
                self.exchange(Actor::Router, signal.is_sent(), signal)
            }
            Event::Router(router::Event::Arrived(arrival)) => {
                (seen.arrival, seen.idle) = (Some(arrival), false)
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

    fn expect(&mut self, held: bool, text: String, expected: impl fmt::Display) {
        self.check(held, if held { text } else { format!("{text}, expected {expected}") });
    }

    fn check(&mut self, held: bool, text: String) {
        self.outcome.checks.push(Check { held, text });
    }
}
