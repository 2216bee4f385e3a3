//! A test call (RFC 6881 section 15): it learns its route and location, and never reaches a trunk.

use std::time::Duration;

use tracing::info;

use super::context::{Context, Input, Procedure};
use super::decision::Decision;
use super::intake::Arrival;
use super::leg::Leg;
use crate::base::Cause;
use crate::sip::{Entity, Event, Reply, multipart};

const LOOP_BACK: Duration = Duration::from_secs(3);

struct TestCall {
    leg: Leg,
    reflection: Option<Box<dyn Send>>,
}

impl Procedure for TestCall {
    fn handle(&mut self, call: &mut Context<'_>, input: Input) {
        match input {
            Input::Sip(Event::Ended { .. }) | Input::Timeout => call.finish(Cause::NORMAL_CLEARING),
            Input::Sip(event) => {
                self.leg.handle(call, &event);
                self.reflection = self.reflection.take().or_else(|| self.leg.reflect(call));
            }
            _ => {}
        }
    }
}

pub fn start(call: &mut Context<'_>, arrival: &Arrival, decision: &Decision) {
    let Arrival { session, ref invite, flow, .. } = *arrival;
    info!("test call");
    let mut leg = match Leg::incoming(call, session, invite, flow) {
        Ok(leg) => leg,
        Err(refusal) => return refusal.end(call),
    };
    let location = decision.caller.location.clone().unwrap_or_default();
    let findings = format!("route {}; location {location}", decision.route.name);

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
    call.note_answer();
    call.holds.deadline = Some(call.now + LOOP_BACK);
    call.hand_over(TestCall { leg, reflection: None });
}
