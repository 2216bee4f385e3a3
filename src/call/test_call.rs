//! A test call (RFC 6881 section 15): it learns its route and location, and never reaches a trunk.

use std::sync::Arc;
use std::time::Duration;

use tracing::info;

use super::context::{Context, Input, Procedure};
use super::conveyance;
use super::leg::Leg;
use super::routing::Route;
use crate::base::Cause;
use crate::sip::{Entity, Event, Flow, Reply, Request, SessionId, multipart};

const LOOP_BACK: Duration = Duration::from_secs(3);

pub struct TestCall {
    route: Option<Arc<Route>>,
    leg: Option<Leg>,
    reflection: Option<Box<dyn Send>>,
}

impl Procedure for TestCall {
    fn handle(&mut self, call: &mut Context<'_>, input: Input) {
        match input {
            Input::Sip(Event::Invite { session, request, flow }) => {
                self.answer(call, session, &request, flow)
            }
            Input::Sip(Event::Ended { .. }) | Input::Timeout => {
                return call.finish(Cause::NORMAL_CLEARING);
            }
            Input::Sip(event) => self.leg.iter_mut().for_each(|leg| leg.handle(call, &event)),
            Input::Trunk(_) | Input::Audit => {}
        }
        if let (Some(leg), None) = (&mut self.leg, &self.reflection) {
            self.reflection = leg.reflect(call);
        }
    }
}

impl TestCall {
    pub fn new(route: Option<Arc<Route>>) -> Self {
        Self { route, leg: None, reflection: None }
    }

    fn answer(&mut self, call: &mut Context<'_>, session: SessionId, invite: &Request, flow: Flow) {
        info!(from = %flow.remote, "test call");
        let mut leg = match Leg::incoming(call, session, invite, flow) {
            Ok(leg) => leg,
            Err(refusal) => return refusal.end(call, None),
        };
        let route = self.route.take().or_else(|| call.equipment.plan.default_route());
        let location = conveyance::location(invite).unwrap_or_default();
        let findings = format!(
            "route {}; location {location}",
            route.as_ref().map_or("none", |route| &route.name)
        );

        let quoted = findings.replace(['"', '\\'], "'");
        let reply = Reply::new(200).with_header("Warning", format_args!("399 esgw \"{quoted}\""));
        let takes_multipart = invite
            .headers("Accept")
            .chain(invite.header("Content-Type"))
            .any(|kind| kind.contains("multipart"));
        let reply = if takes_multipart {
            let text = Entity::default().with_body("text/plain; charset=utf-8", findings);
            let (content_type, body) =
                multipart::emit(&[Entity::default().with_sdp(leg.final_sdp()), text]);
            reply.with_body(&content_type, body)
        } else {
            reply.with_sdp(leg.final_sdp())
        };
        call.equipment.sip.accept(call.now, session, reply);
        (self.leg, call.holds.deadline) = (Some(leg), Some(call.now + LOOP_BACK));
    }
}
