//! Conducts a call that the router places and the bench's PSAP takes.

use std::time::Instant;

use super::{SLOWEST, Seen, Stop, Trial};
use crate::bench::router::Arrival;
use crate::bench::scenario::{Origination, Scenario};
use crate::sip::Request;

/// More INVITEs than this for one call are a loop.
const MAX_OFFERS: usize = 32;

impl Trial<'_> {
    pub(super) async fn originate(
        &mut self,
        scenario: &Scenario,
        call: &Origination,
    ) -> Result<(), Stop> {
        let (router, setup, name) =
            (&mut self.rig.exchange.router, call.setup(), &call.trunk_group);
        let group =
            router.trunks.group_named(name).ok_or(format!("no trunk group is named {name}"))?;
        let seizure =
            router.originate(Instant::now(), group, &setup).ok_or("no circuit is idle")?;
        let arrival = Arrival {
            seizure,
            trunk_group: name.clone(),
            setup,
            key: None,
            recording: None,
            wink_end: None,
        };
        self.seen = Seen { arrival: Some(arrival), is_from_trunk: true, ..Seen::default() };

        match (self.take_call(scenario).await?, scenario.expect.cause) {
            (Some(invite), None) => {
                let text = String::from_utf8_lossy(&invite.emit()).into_owned();
                self.judge_text("the INVITE", &text, &scenario.expect.invite);
                self.wait(self.patience, "the answer never reached the trunk", |trial| {
                    trial.seen.is_answered
                })
                .await
            }
            (Some(_), Some(wanted)) => Err(format!("the call was answered, expected {wanted}")),
            (None, wanted) => {
                let cause = self.seen.cause.ok_or("the call vanished")?;
                let expected = wanted.map_or("an answer".into(), |wanted| wanted.to_string());
                self.expect(wanted == Some(cause), format!("released with {cause}"), expected);
                self.await_idle().await
            }
        }
    }

    pub(super) async fn refer(&mut self, scenario: &Scenario, user: &str) -> Result<(), Stop> {
        let (first, seizure) = (self.session()?, self.arrival()?.seizure);
        self.rig.caller.refer(first, user).map_err(|error| error.to_string())?;
        let invite = self.take_call(scenario).await?.ok_or("the transfer dropped the trunk")?;
        let target = addressee(&invite);
        self.expect(target == user, format!("the call moved to {target}"), user);
        self.wait(self.patience, "the first call taker got no BYE", |trial| {
            !trial.rig.caller.has_call(first)
        })
        .await?;
        self.seen.matched_before = self.rig.exchange.router.heard(seizure).matched_ms;
        Ok(())
    }

    /// Refuses INVITEs as the scenario says, and answers the next. There is none if the trunk is released first.
    async fn take_call(&mut self, scenario: &Scenario) -> Result<Option<Box<Request>>, Stop> {
        for _ in 0..MAX_OFFERS {
            self.wait(SLOWEST, "no INVITE reached the PSAP", |trial| {
                trial.seen.offered.is_some() || trial.seen.cause.is_some()
            })
            .await?;
            let Some((session, invite)) = self.seen.offered.take() else { return Ok(None) };
            if let Some(&status) = scenario.refuse.get(&addressee(&invite)) {
                self.rig.caller.refuse(session, status);
                continue;
            }
            self.rig.caller.answer(session, &invite).map_err(|error| error.to_string())?;
            (self.seen.session, self.seen.ended) = (Some(session), false);
            return Ok(Some(invite));
        }
        Err("the gateway never stopped trying".into())
    }
}

/// The user part of the first Route, or else of the Request-URI.
fn addressee(invite: &Request) -> String {
    let routes = invite.addresses("Route");
    routes.first().map_or(&invite.uri, |route| &route.uri).user().unwrap_or_default().into()
}
