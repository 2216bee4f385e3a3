//! Compares what happened with what the scenario expects, and names each difference.

use std::fmt;
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::{Stop, Trial};
use crate::base::ladder::Actor;
use crate::base::{Key, Number};
use crate::bench::ali::{Answer, Vpc};
use crate::bench::invite::Invite;
use crate::bench::measure;
use crate::bench::scenario::{Ali, Expect};
use crate::io::http;

/// How much of the other end's signal each end must hear.
const AUDIO_MS: u64 = 500;
/// E2 carries a latitude in steps of about 0.00001 degrees.
const DEGREES: f64 = 0.000_05;
/// A mobile's position may reach the VPC after its call reaches the router.
const REBID: Duration = Duration::from_millis(250);
const REBIDS: Duration = Duration::from_secs(2);

impl Trial<'_> {
    pub(super) fn judge_arrival(&mut self, expect: &Expect) -> Result<(), Stop> {
        let Some(wanted) = &expect.trunk_group else { return Ok(()) };
        let arrival = self.arrival()?;
        let (group, setup) = (&arrival.trunk_group, arrival.setup);
        self.expect(group == wanted, format!("arrived on trunk group {group}"), wanted);
        let digits = |number: Option<Number>| number.map(|number| number.digits());
        for (name, got, pattern) in [
            ("called number", Some(setup.called), &expect.called),
            ("calling number", digits(setup.calling), &expect.calling),
            ("generic digits", setup.reference, &expect.generic_digits),
            ("charge number", digits(setup.charge), &expect.charge),
        ] {
            if let Some(pattern) = pattern {
                self.expect(
                    pattern.matches(got.unwrap_or_default()),
                    format!("{name} {}", or_none(got)),
                    pattern,
                );
            }
        }
        let category = setup.category.map(|category| category.0);
        for (name, got, wanted) in
            [("category", category, expect.category), ("line information", setup.oli, expect.oli)]
        {
            if let Some(wanted) = wanted {
                self.expect(got == Some(wanted), format!("{name} {}", or_none(got)), wanted);
            }
        }
        Ok(())
    }

    pub(super) fn judge_response(&mut self, wanted: &[String]) {
        let response = self.seen.session.and_then(|session| self.rig.caller.last_response(session));
        let text = response.map(|response| String::from_utf8_lossy(&response.emit()).into_owned());
        self.judge_text("the response", &text.unwrap_or_default(), wanted);
    }

    pub(super) fn judge_signals(&mut self, wanted: &[String]) {
        let steps = self.outcome.steps.clone();
        let mut signals = steps.iter().filter(|step| [step.from, step.to].contains(&Actor::Router));
        for text in wanted {
            let held = signals.any(|step| step.text.starts_with(text));
            self.check(
                held,
                format!("{} {text} on the trunk", if held { "saw" } else { "never saw" }),
            );
        }
    }

    pub(super) async fn judge_audio(&mut self) -> Result<(), Stop> {
        let (seizure, session) = (self.arrival()?.seizure, self.session()?);
        let heard = |trial: &Self| {
            let mut at_router = trial.rig.exchange.router.heard(seizure);
            at_router.matched_ms = at_router.matched_ms.saturating_sub(trial.seen.matched_before);
            [at_router, trial.rig.caller.heard(session)]
        };
        // A shortfall is reported below.
        let _ = self
            .wait(self.patience, "", |trial| {
                heard(trial).iter().all(|heard| heard.matched_ms >= AUDIO_MS)
            })
            .await;
        let mut names = ["caller to PSAP", "PSAP to caller"];
        if self.seen.is_from_trunk {
            names.reverse();
        }
        let ways = [(Actor::Sip, Actor::Router, names[0]), (Actor::Router, Actor::Sip, names[1])];
        let heard = heard(self);
        let fault = if heard.iter().any(|heard| heard.matched_ms >= AUDIO_MS) {
            "one-way audio"
        } else {
            "no audio"
        };
        for ((from, to, way), heard) in ways.into_iter().zip(heard) {
            let text = format!("audio {way}: {} ms matched", heard.matched_ms);
            self.step(from, to, &text);
            self.expect(heard.matched_ms >= AUDIO_MS, text, format_args!("{AUDIO_MS} ms: {fault}"));
        }
        Ok(())
    }

    pub(super) fn judge_tones(&mut self) -> Result<(), Stop> {
        let arrival = self.arrival()?;
        let recording = arrival.recording.ok_or("the call did not come by MF")?;
        self.outcome.checks.extend(measure::judge(&measure::analyse(&recording), arrival.wink_end));
        Ok(())
    }

    pub(super) async fn judge_ali(
        &mut self,
        invite: Option<&Invite>,
        expected: &Ali,
    ) -> Result<(), Stop> {
        let key = self.arrival()?.key.ok_or("the router received no key")?;
        let vpcs = Vpc::all(&self.rig.gateway);
        if vpcs.is_empty() {
            return Err("the configuration has neither [e2] nor [mlp] to ask".into());
        }
        for vpc in &vpcs {
            let deadline = Instant::now() + REBIDS;
            let (answer, fault) = loop {
                let answer = self.query(vpc, key).await?;
                let fault = fault_in(&answer, invite, expected);
                if fault.is_none() || !matches!(expected, Ali::At(_)) || Instant::now() > deadline {
                    break (answer, fault);
                }
                self.pump(sleep(REBID)).await;
            };
            let text = format!("{} answered {answer}", vpc.protocol());
            self.check(
                fault.is_none(),
                fault.map_or(text.clone(), |fault| format!("{text}: {fault}")),
            );
        }
        Ok(())
    }

    pub(super) async fn judge_post(&mut self, body: &str, wanted: &[String]) -> Result<(), Stop> {
        let address = self.rig.gateway.lrf.as_ref().ok_or("the configuration has no [lrf]")?.listen;
        let root = |text: &str| {
            text.split('<')
                .find(|tag| tag.starts_with(char::is_alphabetic))
                .and_then(|tag| tag.split([' ', '>']).next())
                .map(String::from)
        };
        self.step(Actor::Sip, Actor::Gateway, root(body).unwrap_or_default());
        let response =
            self.pump(http::post(address, "/", "text/xml", body.to_owned(), self.patience)).await;
        let text = String::from_utf8_lossy(response.map_err(|error| error.to_string())?.body())
            .into_owned();
        self.step(Actor::Gateway, Actor::Sip, root(&text).unwrap_or_default());
        self.judge_text("the answer", &text, wanted);
        Ok(())
    }

    async fn query(&mut self, vpc: &Vpc, key: Key) -> Result<Answer, Stop> {
        let protocol = vpc.protocol();
        let request = match vpc {
            Vpc::E2(..) => "ESPOSREQ",
            Vpc::Mlp(_) => "eme_lir",
        };
        self.step(Actor::Ali, Actor::Gateway, format_args!("{protocol} {request} {key}"));
        let answer =
            self.pump(vpc.ask(key)).await.map_err(|error| format!("{protocol}: {error}"))?;
        self.step(Actor::Gateway, Actor::Ali, &answer);
        Ok(answer)
    }

    pub(super) fn judge_text(&mut self, what: &str, text: &str, wanted: &[String]) {
        for part in wanted {
            let held = text.contains(part);
            self.check(held, format!("{what} {} \"{part}\"", if held { "holds" } else { "lacks" }));
        }
    }

    pub(super) fn expect(&mut self, held: bool, text: String, expected: impl fmt::Display) {
        self.check(held, if held { text } else { format!("{text}, expected {expected}") });
    }
}

fn fault_in(answer: &Answer, invite: Option<&Invite>, expected: &Ali) -> Option<String> {
    let is_unknown = answer.error.as_ref().is_some_and(|error| error.unknown_key);
    let misplaced = |[latitude, longitude]: [f64; 2]| {
        let is_near = answer.position.is_some_and(|got| {
            (got.latitude() - latitude).abs().max((got.longitude() - longitude).abs()) < DEGREES
        });
        (!is_near).then(|| format!("wrong location, expected {latitude}, {longitude}"))
    };
    let callback = invite.and_then(|invite| invite.callback);
    match expected {
        Ali::UnknownKey => (!is_unknown).then(|| "expected an unknown key".into()),
        _ if is_unknown => {
            Some("wrong key: the VPC does not know the one that the router got".into())
        }
        _ if callback.is_some() && answer.callback != callback => {
            Some(format!("wrong callback number, expected {}", or_none(callback)))
        }
        Ali::Caller => invite?.position.and_then(misplaced),
        Ali::At(position) => misplaced(*position),
        Ali::Says(text) => (!answer.to_string().to_lowercase().contains(&text.to_lowercase()))
            .then(|| format!("wrong location, expected \"{text}\"")),
    }
}

fn or_none(value: Option<impl fmt::Display>) -> String {
    value.map_or("none".into(), |value| value.to_string())
}
