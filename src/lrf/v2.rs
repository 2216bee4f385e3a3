//! The VPC's side of v2: a route and a key for each call of a call server.

use std::sync::Arc;

use tracing::{error, info};

use super::Responder;
use crate::call::decision::{Decision, Enquiry, Evidence, Finding};
use crate::location::v2::{Outcome, Party, Request, Response, Route, emit_esct_ack};
use crate::vpc::Record;

impl Responder<'_> {
    /// What to ask other servers before [`Self::route_call`].
    pub fn enquiry(&self, request: &Request) -> Enquiry {
        self.plan.enquiry(&evidence(request, self.earlier(request).as_deref()))
    }

    /// Answers an esrRequest. Two that bear one callId must not be answered at once.
    pub fn route_call(&self, request: &Request, finding: Finding) -> String {
        let earlier = self.earlier(request);
        let is_unplaced = earlier.as_ref().is_some_and(|record| record.initial.is_none());
        let finding = if is_unplaced { Finding::default() } else { finding };
        let response = match self.plan.decide(&evidence(request, earlier.as_deref()), &finding) {
            Some(decision) => self.lend(request, &decision, earlier.as_deref()),
            None => Response {
                outcome: Outcome::ErrorNoMatch,
                routing: None,
                last_routing_option: None,
            },
        };
        let (call_id, outcome) = (&request.call_id, response.outcome);
        match &response.routing {
            Some((_, key)) => info!(?call_id, %key, "routed a call over v2"),
            None => {
                error!(?call_id, callback = ?request.callback, ?outcome, "cannot route a call over v2")
            }
        }
        response.emit(&self.party(), request, self.utc)
    }

    /// Answers an esct. A key is freed only by the call that holds it.
    pub fn end_call(&self, request: &Request) -> String {
        let lease = self.vpc.lease_for_call(&request.call_id);
        if let Some(lease) = lease.filter(|it| request.esqk.is_none_or(|key| key == it.key)) {
            info!(call_id = ?request.call_id, key = %lease.key, "a call ended over v2");
            self.vpc.release(self.now, lease);
        }
        emit_esct_ack(&self.party(), request, self.utc)
    }

    /// The record of a call that has been routed before. Another caller's Call-ID finds nothing.
    fn earlier(&self, request: &Request) -> Option<Arc<Record>> {
        let lease = self.vpc.lease_for_call(&request.call_id)?;
        let record = self.vpc.find(self.now, lease.key)?;
        (record.lease == lease && record.caller.callback == request.callback).then_some(record)
    }

    fn lend(&self, request: &Request, decision: &Decision, earlier: Option<&Record>) -> Response {
        let last_routing_option =
            decision.last_routing_option.as_ref().and_then(|uri| uri.number());
        // A route's own number still reaches the router, though without a key.
        let failure = |with_option, without| {
            let last_routing_option = last_routing_option.or(decision.route.number);
            let outcome = if last_routing_option.is_some() { with_option } else { without };
            Response { outcome, routing: None, last_routing_option }
        };
        let tuple = || Some(Route::Ert { router: decision.router.clone()?, esn: decision.esn? });
        let Some(route) = self.uri_of(&decision.route).map(Route::Esgwri).or_else(tuple) else {
            return failure(Outcome::LroNoMatch, Outcome::ErrorNoMatch);
        };
        let key = match earlier {
            Some(record) => {
                self.refresh(record, request);
                Some(record.lease.key)
            }
            None => decision.pool.as_ref().and_then(|pool| {
                let lease = self.vpc.allocate(self.now, pool, decision.caller.clone());
                lease.map(|lease| lease.key).ok().or_else(|| self.vpc.default_key(pool))
            }),
        };
        let Some(key) = key else {
            return failure(Outcome::LroNoResource, Outcome::ErrorNoResource);
        };
        let location = decision.caller.location.as_ref();
        let is_fetched = location.is_some() && request.location.is_none();
        let outcome = match (location.is_some_and(|it| it.shape.is_none()), is_fetched) {
            (false, false) => Outcome::SuccessGeodetic,
            (false, true) => Outcome::SuccessLisGeodetic,
            (true, false) => Outcome::SuccessCivic,
            (true, true) => Outcome::SuccessLisCivic,
        };
        Response { outcome, routing: Some((route, key)), last_routing_option }
    }

    fn refresh(&self, record: &Record, request: &Request) {
        self.vpc.renew(self.now, record.lease);
        if let Some(location) = &request.location
            && record.caller.location.as_ref() != Some(location)
        {
            self.vpc.update(self.now, record.lease, location.clone());
        }
    }

    fn party(&self) -> Party {
        let settings = self.settings;
        let contact = settings.contact.clone().unwrap_or_else(|| settings.base_url());
        let name = || settings.name.clone();
        Party([name(), name(), settings.nena_id.clone(), contact, String::new()])
    }
}

/// A key belongs with one route, so a repeated request is routed by the call's first location.
fn evidence(request: &Request, earlier: Option<&Record>) -> Evidence {
    Evidence {
        callback: request.callback,
        location: earlier.map_or(&request.location, |record| &record.initial).clone(),
        references: request.references.iter().filter_map(|uri| uri.parse().ok()).collect(),
        details: request.details.clone(),
        call_id: Some(request.call_id.clone()).filter(|id| !id.is_empty()),
        ..Evidence::default()
    }
}
