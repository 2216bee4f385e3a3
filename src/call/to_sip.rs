//! A call that leaves by SIP: from a trunk, or relayed from another SIP leg.

use std::time::Duration;

use super::context::{Context, Input, Procedure};
use super::decision::Decision;
use super::dialler::{Dialled, Dialler, Invitation, dialable};
use super::leg::{FLASH, Leg};
use super::{Failure, causes, intake, invitation};
use crate::base::Cause;
use crate::media::{Party, progress};
use crate::sip::{Event, Method, Reply, Request, TransactionId};
use crate::trunk::Progress;

/// How long an MF caller hears that the call has failed.
const REORDER: Duration = Duration::from_secs(30);

/// The caller's side.
pub enum Origin {
    /// MF has no causes, so failure is announced there by tone.
    Trunk { has_causes: bool },
    /// With whatever joins its audio to the other leg's.
    Sip(Box<Leg>, Option<Box<dyn Send>>),
}

struct ToSip {
    origin: Origin,
    /// The call taker, once one has answered.
    taker: Option<Box<Leg>>,
    /// The search for the first call taker or, after a REFER, the next.
    dialler: Option<Dialler>,
    invitation: Invitation,
    is_alerting: bool,
}

pub fn start(call: &mut Context<'_>, origin: Origin, dialler: Dialler, invitation: Invitation) {
    call.hand_over(ToSip {
        origin,
        taker: None,
        dialler: Some(dialler),
        invitation,
        is_alerting: false,
    });
}

/// Sends a SIP caller to the decision's ESInet and last routing option.
pub fn relay(call: &mut Context<'_>, leg: Leg, service: &str, decision: &Decision) {
    let name = decision.route.virtual_trunk_group.as_deref();
    let reference = call.location_uri();
    let invitation =
        invitation::emergency(call, intake::sos(service), &decision.caller, reference, name);
    let dialler = Dialler::to(call, decision.targets(Some(leg.flow.remote)), invitation.clone());
    start(call, Origin::Sip(Box::new(leg), None), dialler, invitation);
}

impl Procedure for ToSip {
    fn handle(&mut self, call: &mut Context<'_>, input: Input) {
        let was_dialling = self.dialler.is_some();
        match self.dialler.as_mut().and_then(|dialler| dialler.handle(call, &input)) {
            Some(dialled) => self.handle_dialled(call, dialled),
            None => match input {
                Input::Sip(event) => self.handle_sip(call, event),
                Input::Trunk(progress) => self.handle_trunk(call, progress),
                Input::Timeout if !was_dialling => call.finish(Cause::TEMPORARY_FAILURE),
                Input::Audit => self.legs().for_each(|leg| leg.audit(call)),
                _ => {}
            },
        }
    }
}

impl ToSip {
    fn legs(&mut self) -> impl Iterator<Item = &mut Box<Leg>> {
        let caller = if let Origin::Sip(leg, _) = &mut self.origin { Some(leg) } else { None };
        self.taker.iter_mut().chain(caller)
    }

    fn handle_dialled(&mut self, call: &mut Context<'_>, dialled: Dialled) {
        match dialled {
            // The caller stays with the first call taker until the next one answers.
            Dialled::Ringing { .. } if self.taker.is_some() => {}
            Dialled::Ringing { has_media } => self.ring(call, has_media),
            Dialled::Answered(leg) => {
                self.dialler = None;
                self.report_transfer(call, "200 OK");
                if let Some(first) = self.taker.replace(leg) {
                    call.remark("transferred");
                    call.equipment.sip.hang_up(call.now, first.session, None);
                }
                self.answer(call);
            }
            Dialled::Failed(cause) => {
                self.dialler = None;
                if self.taker.is_some() {
                    call.remark(format_args!("the transfer failed with {cause}"));
                    self.report_transfer(call, "503 Service Unavailable");
                } else {
                    self.fail(call, cause);
                }
            }
        }
    }

    fn ring(&mut self, call: &mut Context<'_>, has_media: bool) {
        let is_first = !std::mem::replace(&mut self.is_alerting, true);
        let early =
            self.dialler.as_mut().and_then(|dialler| dialler.leg.as_mut()).filter(|_| has_media);
        match (&mut self.origin, call.holds.seizure, early) {
            (Origin::Sip(caller, joint), _, Some(taker)) => {
                *joint = caller.join(call, taker);
                caller.progress(call, 183);
            }
            (Origin::Sip(caller, _), ..) => {
                call.equipment.sip.progress(call.now, caller.session, Reply::new(180))
            }
            (_, Some(seizure), Some(taker)) => {
                taker.open(call);
                call.equipment.trunks.progress(call.now, seizure);
            }
            (_, Some(seizure), None) => {
                if is_first {
                    play(call, progress::ringing);
                }
                call.equipment.trunks.alert(call.now, seizure);
            }
            _ => {}
        }
    }

    /// Joins the caller to the call taker. A caller who is already answered notices nothing else.
    fn answer(&mut self, call: &mut Context<'_>) {
        let Some(taker) = &mut self.taker else { return };
        let is_first = call.entry.record.answered_ms.is_none();
        call.note_answer();
        match (&mut self.origin, call.holds.seizure) {
            (Origin::Sip(caller, joint), _) => {
                if is_first {
                    caller.accept(call);
                }
                *joint = caller.join(call, taker);
            }
            (_, Some(seizure)) => {
                taker.open(call);
                call.equipment.trunks.answer(call.now, seizure);
            }
            _ => {}
        }
    }

    fn fail(&mut self, call: &mut Context<'_>, cause: Cause) {
        let why = format!("no next hop took it: {cause}");
        // A transfer can fail after the first call taker has left, and then the trunk must clear.
        if let (Origin::Trunk { has_causes: false }, None) =
            (&self.origin, call.entry.record.answered_ms)
        {
            call.note_failure(Failure::NextHop, why);
            play(call, progress::reorder);
            call.holds.deadline = Some(call.now + REORDER);
        } else {
            call.fail(Failure::NextHop, cause, why);
        }
    }

    fn handle_trunk(&mut self, call: &mut Context<'_>, progress: Progress) {
        match (progress, &mut self.taker) {
            (Progress::Released { cause, .. }, _) => {
                self.legs().for_each(|leg| leg.audit(call));
                call.follow_trunk(cause);
            }
            (Progress::Flash, Some(taker)) => taker.signal(call, FLASH),
            (Progress::Dtmf(digit), Some(taker)) => taker.signal(call, digit),
            _ => {}
        }
    }

    fn handle_sip(&mut self, call: &mut Context<'_>, event: Event) {
        let is_takers =
            self.taker.as_ref().is_some_and(|taker| event.session() == Some(taker.session));
        if let Event::Request { transaction, request, .. } = &event
            && is_takers
            && request.method == Method::Refer
        {
            return self.transfer(call, *transaction, request);
        }
        let Some(leg) = self.legs().find(|leg| event.session() == Some(leg.session)) else {
            return;
        };
        leg.handle(call, &event);
        match (event, &mut self.origin, &mut self.taker) {
            // A call taker may hang up as soon as the REFER is accepted.
            (Event::Ended { .. }, _, taker) if is_takers && self.dialler.is_some() => *taker = None,
            (Event::Ended { why, .. }, ..) if is_takers => call.finish(causes::of_ending(why)),
            (Event::Ended { why, .. }, ..) => call.follow_sip(why),
            // An INVITE without an offer has its audio only now.
            (Event::Acked { .. }, Origin::Sip(caller, joint @ None), Some(taker)) => {
                *joint = caller.join(call, taker)
            }
            _ => {}
        }
    }

    fn transfer(&mut self, call: &mut Context<'_>, transaction: TransactionId, refer: &Request) {
        let stated = refer.addresses("Refer-To").into_iter().next().map(|address| address.uri);
        let target = stated
            .as_ref()
            .and_then(|uri| dialable(uri, self.taker.as_ref().map(|taker| taker.flow.remote)));
        let (Some(stated), Some(target), None) = (stated, target, &self.dialler) else {
            let status = if self.dialler.is_some() { 491 } else { 400 };
            return call.equipment.sip.respond(call.now, transaction, Reply::new(status));
        };
        call.equipment.sip.respond(call.now, transaction, Reply::new(202));
        self.report_transfer(call, "100 Trying");
        let mut invitation = self.invitation.clone();
        invitation.request.uri = target.clone();
        invitation.request.remove_header("To");
        for (name, value) in
            [("Replaces", stated.header("Replaces")), ("Referred-By", refer.header("Referred-By"))]
        {
            value.inspect(|value| invitation.request.add_header(name, value));
        }
        self.dialler = Some(Dialler::to(call, vec![target], invitation));
    }

    /// Tells the call taker who asked for a transfer how it is going (RFC 3515).
    fn report_transfer(&self, call: &mut Context<'_>, status: &str) {
        let Some(taker) = &self.taker else { return };
        let state = if status.starts_with('1') {
            "active;expires=180"
        } else {
            "terminated;reason=noresource"
        };
        let notify = Request::new(Method::Notify, Default::default())
            .with_header("Event", "refer")
            .with_header("Subscription-State", state)
            .with_body("message/sipfrag", format!("SIP/2.0 {status}\r\n"));
        call.equipment.sip.send_request(call.now, taker.session, notify);
    }
}

fn play<P: Party + 'static>(call: &mut Context<'_>, tone: impl FnOnce(crate::dsp::g711::Law) -> P) {
    if let Some(seizure) = call.holds.seizure {
        let trunks = &mut call.equipment.trunks;
        trunks.connect(seizure, Box::new(tone(trunks.law(seizure.slot))));
    }
}
