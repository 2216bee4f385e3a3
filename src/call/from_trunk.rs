//! The first stage of every call from a trunk: find the caller, decide, and hand the call on.

use std::sync::Arc;

use tracing::{field, info};

use super::context::{Context, Errand, Input, Procedure};
use super::decision::{Enquiry, Evidence, Finding, decide_with_default};
use super::dialler::Dialler;
use super::recent::RecentCaller;
use super::routing::Route;
use super::to_sip::{self, Origin};
use super::{Failure, Kind, intake, invitation};
use crate::base::{Cause, Number};
use crate::trunk::{GroupId, Progress, Setup};
use crate::vpc::{Caller, Signalled};

/// Originating line information of a wireless call.
const WIRELESS: [u8; 3] = [61, 62, 63];

pub struct FromTrunk {
    group: GroupId,
    setup: Setup,
    /// Where the call goes unless its location says otherwise.
    route: Option<Arc<Route>>,
    signalled: Signalled,
}

impl Procedure for FromTrunk {
    fn handle(&mut self, call: &mut Context<'_>, input: Input) {
        match input {
            Input::Start => self.begin(call),
            Input::Found(finding) => self.conclude(call, &finding),
            Input::Timeout => self.conclude(call, &Finding::default()),
            Input::Trunk(Progress::Released { cause, .. }) => call.follow_trunk(cause),
            _ => {}
        }
    }
}

impl FromTrunk {
    pub fn new(group: GroupId, setup: Setup) -> Self {
        Self { group, setup, route: None, signalled: Signalled::default() }
    }

    fn begin(&mut self, call: &mut Context<'_>) {
        let (plan, group) =
            (call.equipment.plan.clone(), call.equipment.trunks.group(self.group).clone());
        let in_full = |number: Number| match (group.area_code, number.digits()) {
            (Some(area_code), digits) if digits.len() == 7 => {
                format!("{area_code}{digits}").parse().unwrap_or(number)
            }
            _ => number,
        };
        let Setup { called, calling, reference, .. } = self.setup;
        // MF has no field for an ESRD, so it stands in the called number's place.
        let esrd = Some(Number::National(called))
            .filter(|_| called.len() >= 7)
            .map(|number| in_full(number).digits());
        self.signalled = Signalled { calling: calling.map(in_full), reference: reference.or(esrd) };
        info!(trunk_group = group.name, %called, caller = self.signalled.calling.map(field::display), "call from a trunk");
        let record = &mut call.entry.record;
        (record.kind, record.callback, record.trunk_group) =
            (Kind::FromTrunk, self.signalled.calling, Some(group.name));

        self.route = group.incoming_route.and_then(|name| plan.route_named(&name));
        if call.equipment.is_draining {
            call.fail(Failure::Draining, Cause::TEMPORARY_FAILURE, "the gateway is stopping");
        } else if let Some(caller) =
            call.equipment.recent.find(call.now, called, &call.equipment.vpc)
        {
            self.call_back(call, caller);
        } else if self.route.is_none() {
            call.fail(Failure::NoRoute, Cause::NO_ROUTE, "the trunk group has no `incoming_route`");
        } else {
            call.holds.deadline = Some(intake::look_up_deadline(call));
            let enquiry = plan.enquiry(&Evidence {
                callback: self.signalled.calling,
                ..self.evidence(&Finding::default())
            });
            call.ask(Errand::Locate(
                call.id,
                Enquiry { signalled: Some(self.signalled), ..enquiry },
            ));
        }
    }

    fn call_back(&self, call: &mut Context<'_>, caller: RecentCaller) {
        call.remark("the PSAP is calling back");
        let record = &mut call.entry.record;
        (record.kind, record.callback, record.key) =
            (Kind::Callback, caller.callback, caller.lease.map(|lease| lease.key));
        let mut invitation = invitation::callback(caller.hop.uri.clone());
        if let Some(psap) = self.signalled.calling {
            let identity =
                format!("<sip:{psap}@{};user=phone>", call.equipment.plan.settings.domain);
            invitation.request = invitation
                .request
                .with_header("From", &identity)
                .with_header("P-Asserted-Identity", &identity);
        }
        let dialler = Dialler::through(call, caller.hop, invitation.clone());
        to_sip::start(call, self.origin(call), dialler, invitation);
    }

    fn evidence(&self, finding: &Finding) -> Evidence {
        let says_wireless = self.signalled.reference.is_some()
            || self.setup.oli.is_some_and(|oli| WIRELESS.contains(&oli));
        Evidence {
            // The calling number may be a key, in which case only ALI knows the caller's own.
            callback: finding.callback.or(self.signalled.calling),
            details: finding.details.clone(),
            mobile: (says_wireless || finding.is_wireless).then(Default::default),
            ..Evidence::default()
        }
    }

    fn conclude(&mut self, call: &mut Context<'_>, finding: &Finding) {
        let (plan, evidence) = (call.equipment.plan.clone(), self.evidence(finding));
        let Some(fallback) = self.route.clone() else { return };
        let decision = decide_with_default(&plan, &evidence, finding, Some(fallback.clone()))
            .map(|decision| decision.toward_esinet(fallback));
        let Some(mut decision) = decision else { return };
        call.note_decision(&decision);

        let Signalled { calling, reference } = self.signalled;
        let mut location_uri = None;
        if evidence.mobile.is_some() {
            decision.caller.details.mobility.get_or_insert_with(|| "Mobile".into());
            decision.caller.details.service_type.get_or_insert_with(|| "wireless".into());
            let esrd = reference.or(calling.map(|number| number.digits()));
            let filed = Caller {
                esrd,
                signalled: Some(self.signalled),
                mobile: None,
                ..decision.caller.clone()
            };
            (call.holds.lease, call.holds.key_was_sent) =
                (call.equipment.vpc.keep(call.now, filed), true);
            location_uri = call.location_uri();
        }
        let own_name = call.equipment.trunks.group(self.group).virtual_trunk_group.clone();
        let name = decision.route.virtual_trunk_group.clone().or(own_name);
        let invitation = invitation::emergency(
            call,
            intake::sos(""),
            &decision.caller,
            location_uri,
            name.as_deref(),
        );
        let dialler = Dialler::to(call, decision.targets(None), invitation.clone());
        to_sip::start(call, self.origin(call), dialler, invitation);
    }

    fn origin(&self, call: &Context<'_>) -> Origin {
        Origin::Trunk { has_causes: call.equipment.trunks.group(self.group).isup.is_some() }
    }
}
