//! Sending requests and reading their responses.

use std::time::Instant;

use super::{Endpoint, Phase, refresh};
use crate::base::Cause;
use crate::sip::dialog::Dialog;
use crate::sip::syntax::split;
use crate::sip::transaction::{Matched, TIMEOUT};
use crate::sip::{
    Ended, Event, Flow, Method, Reply, Request, Response, SessionId, TransactionId, Transmit,
};

impl Endpoint {
    /// Places a call. Via, the tags, Call-ID, CSeq and Contact are written afresh, so a saved INVITE
    /// will do; From and To are added if they are missing. It should carry the offer, because the
    /// automatic ACK has no body.
    pub fn invite(&mut self, now: Instant, flow: Flow, mut request: Request) -> SessionId {
        request.method = Method::Invite;
        let request = self.originate(request, flow);
        let id = self.open(Dialog::as_uac(&request, flow));
        let transaction = self.send(now, request, flow, Some(id));
        self.sessions.entry(id).and_modify(|session| session.outgoing = Some(transaction));
        id
    }

    /// Sends any request in an answered call, or an UPDATE in an early one; the dialog supplies its
    /// Request-URI. `None` if there is no such dialog, or if this is a re-INVITE and another is in
    /// progress.
    pub fn send_request(
        &mut self,
        now: Instant,
        id: SessionId,
        mut request: Request,
    ) -> Option<TransactionId> {
        let update = request.method == Method::Update;
        let session = self.sessions.get(&id).filter(|s| match s.phase {
            Phase::Early => update && (s.incoming.is_some() || s.dialog.remote_tag.is_some()),
            phase => phase == Phase::Confirmed,
        })?;
        let invite = request.method == Method::Invite;
        if invite && (session.incoming.is_some() || session.outgoing.is_some()) {
            return None;
        }
        if let Some(timer) = session.timer.filter(|_| invite || update) {
            refresh::propose(timer, &mut request);
        }
        if matches!(request.method, Method::Notify | Method::Refer) {
            self.introduce(&mut request, session.dialog.flow);
        }
        let transaction = self.send_in_dialog(now, id, request)?;
        if invite {
            self.sessions.get_mut(&id)?.outgoing = Some(transaction);
        }
        Some(transaction)
    }

    /// Sends a request, such as OPTIONS, that is no part of a call.
    pub fn send_standalone(&mut self, now: Instant, flow: Flow, request: Request) -> TransactionId {
        let mut request = self.originate(request, flow);
        if request.method == Method::Subscribe {
            self.introduce(&mut request, flow);
        }
        self.send(now, request, flow, None)
    }

    pub(super) fn send_in_dialog(
        &mut self,
        now: Instant,
        id: SessionId,
        request: Request,
    ) -> Option<TransactionId> {
        let dialog = &mut self.sessions.get_mut(&id)?.dialog;
        let (request, flow) = (dialog.request(request), dialog.next_hop(&self.wire.allow));
        Some(self.send(now, request, flow, Some(id)))
    }

    pub(super) fn send_bye(&mut self, now: Instant, id: SessionId, cause: Option<Cause>) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        session.phase = Phase::Closing;
        let (bye, flow) =
            (bye(&mut session.dialog, cause), session.dialog.next_hop(&self.wire.allow));
        self.send(now, bye, flow, Some(id));
    }

    /// Gives a request outside a dialog its identity.
    fn originate(&mut self, mut request: Request, flow: Flow) -> Request {
        let from = (request.header("From").map(without_tag))
            .unwrap_or_else(|| format!("<sip:esgw@{}>", self.sent_by(flow)));
        let to = request.header("To").map_or_else(|| format!("<{}>", request.uri), without_tag);
        let cseq = format!("1 {}", request.method);
        request.remove_header("Contact");
        request.remove_header("Record-Route");
        request.set_header("From", format_args!("{from};tag={}", self.token()));
        request.set_header("To", to);
        request.set_header("Call-ID", self.token() + &self.token());
        request.set_header("CSeq", cseq);
        request
    }

    fn send(
        &mut self,
        now: Instant,
        mut request: Request,
        flow: Flow,
        session: Option<SessionId>,
    ) -> TransactionId {
        if matches!(request.method, Method::Invite | Method::Update) {
            self.introduce(&mut request, flow);
        }
        self.add_via(&mut request, flow);
        self.clients.open(now, &mut self.wire, request, flow, session)
    }

    fn add_via(&mut self, request: &mut Request, flow: Flow) {
        let (sent_by, branch) = (self.sent_by(flow), self.token());
        let via = format!("SIP/2.0/{} {sent_by};branch=z9hG4bK{branch};rport", flow.transport);
        request.remove_header("Via");
        request.fields.insert(0, ("Via".into(), via));
        if request.header("Max-Forwards").is_none() {
            request.fields.insert(1, ("Max-Forwards".into(), "70".into()));
        }
    }

    pub(super) fn handle_response(&mut self, now: Instant, response: Response) {
        let in_call = response.tag("From").and_then(|tag| self.by_local_tag.get(&tag));
        let answered =
            in_call.and_then(|id| self.sessions.get(id)).is_some_and(|s| s.phase != Phase::Early);
        let wait = if answered { TIMEOUT } else { self.settings.ring_timeout };
        let Some(matched) = self.clients.handle_response(now, &mut self.wire, &response, wait)
        else {
            return;
        };
        if response.is_final() {
            if matched.request.method == Method::Invite && response.is_success() {
                self.acknowledge(now, &matched, &response);
            }
            if !matched.forked {
                self.conclude(now, matched, Some(response));
            }
        } else if let Some(id) = matched.session
            && matched.request.method == Method::Invite
            && let Some(session) = self.sessions.get_mut(&id).filter(|s| s.phase == Phase::Early)
        {
            if response.tag("To").is_some() {
                session.dialog.establish(&response);
            }
            if self.send_prack(now, id, &response) {
                self.events.push_back(Event::Response { session: id, response });
            }
        }
    }

    /// Every 2xx gets its ACK. One that nobody wants, because it crossed the CANCEL or comes from a
    /// second fork, then gets a BYE.
    fn acknowledge(&mut self, now: Instant, invite: &Matched, response: &Response) {
        let first = invite.request.tag("To").is_none();
        let session = invite.session.and_then(|id| self.sessions.get_mut(&id));
        let (mut dialog, wanted) = match session.filter(|_| !invite.forked) {
            Some(session) => {
                if first {
                    session.dialog.establish(response);
                }
                session.dialog.refresh_target(response);
                (session.dialog.clone(), true)
            }
            None => {
                let mut dialog = Dialog::as_uac(&invite.request, invite.flow);
                dialog.establish(response);
                (dialog, false)
            }
        };
        let flow = dialog.next_hop(&self.wire.allow);
        let mut ack = dialog.ack(invite.request.cseq().map_or(0, |(number, _)| number));
        self.add_via(&mut ack, flow);
        self.clients.acknowledge(
            &mut self.wire,
            invite.id,
            response,
            Transmit { flow, bytes: ack.emit() },
        );
        if first && !wanted {
            self.send(now, bye(&mut dialog, None), flow, None);
        }
    }

    /// Acts on the end of a client transaction: its final response, or `None` for a timeout.
    pub(super) fn conclude(&mut self, now: Instant, matched: Matched, response: Option<Response>) {
        let Matched { id: transaction, session, request, .. } = matched;
        match (&request.method, session) {
            (Method::Bye, Some(id)) => self.close(id, Ended::Local),
            (Method::Bye | Method::Cancel | Method::Prack, _) => {}
            (Method::Invite, Some(id)) if request.tag("To").is_none() => {
                self.conclude_invite(id, response.clone());
                self.note_refresh(now, id, &request, response.as_ref());
            }
            (Method::Invite, Some(id)) => {
                let session = self.sessions.get_mut(&id);
                if session.and_then(|s| s.outgoing.take_if(|open| *open == transaction)).is_some() {
                    self.conclude_in_dialog(now, id, transaction, &request, response);
                }
            }
            (_, Some(id)) => self.conclude_in_dialog(now, id, transaction, &request, response),
            (_, None) => self.events.push_back(Event::Outcome { transaction, session, response }),
        }
    }

    fn conclude_invite(&mut self, id: SessionId, response: Option<Response>) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let Some(response) = response else { return self.close(id, Ended::Timeout) };
        (session.phase, session.outgoing) = (Phase::Confirmed, None);
        let refusal = (!response.is_success()).then_some(response.status);
        self.events.push_back(Event::Response { session: id, response });
        if let Some(status) = refusal {
            self.close(id, Ended::Rejected(status));
        }
    }

    /// 481 means that the dialog is gone. By RFC 3261 12.2.1.2 so do 408 and silence, but people may
    /// still be talking: those end a call only after a re-INVITE or UPDATE, and if no media arrives.
    fn conclude_in_dialog(
        &mut self,
        now: Instant,
        id: SessionId,
        transaction: TransactionId,
        request: &Request,
        response: Option<Response>,
    ) {
        let Some(session) = self.sessions.get_mut(&id).filter(|s| s.is_live()) else { return };
        let confirmed = session.phase == Phase::Confirmed;
        let refreshes = matches!(request.method, Method::Invite | Method::Update);
        let silence_ends = confirmed && refreshes && !session.is_media_flowing(now);
        let own = session.refreshing.take_if(|open| *open == transaction).is_some();
        if let Some(response) = response.as_ref().filter(|r| refreshes && r.is_success()) {
            session.dialog.refresh_target(response);
        }
        if refreshes {
            self.note_refresh(now, id, request, response.as_ref());
        }
        let status = response.as_ref().map(|response| response.status);
        if !own {
            self.events.push_back(Event::Outcome { transaction, session: Some(id), response });
        }
        match status {
            Some(481) if confirmed => {
                self.settle_incoming(now, id, Reply::new(487));
                self.close(id, Ended::Rejected(481));
            }
            Some(408) | None if silence_ends => {
                self.leave(now, id, Some(Cause::TIMER_EXPIRED), Ended::Timeout)
            }
            _ => {}
        }
    }
}

fn bye(dialog: &mut Dialog, cause: Option<Cause>) -> Request {
    dialog.request(dialog.blank(Method::Bye)).with_cause(cause)
}

fn without_tag(address: &str) -> String {
    let is_tag = |item: &str| {
        item.split_once('=').is_some_and(|(name, _)| name.trim().eq_ignore_ascii_case("tag"))
    };
    split(address, b';').filter(|item| !is_tag(item)).collect::<Vec<_>>().join(";")
}
