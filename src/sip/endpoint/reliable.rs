//! Reliable provisional responses (RFC 3262).
//!
//! The RFC fails an INVITE whose PRACK never comes. Here the call goes on without reliability.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::{Endpoint, Phase, Timer, lists};
use crate::sip::event::count;
use crate::sip::transaction::T1;
use crate::sip::{Event, Method, Reply, Request, Response, SessionId, TransactionId};

/// Provisional responses waiting their turn. The oldest gives way to a newer one.
const MAX_QUEUED: usize = 8;
/// Early dialogs of one forked INVITE whose responses are acknowledged.
const MAX_FORKS: usize = 8;

/// The answering end's state, for an INVITE that wants reliability.
#[derive(Debug)]
pub struct Reliable {
    invite: TransactionId,
    cseq: u32,
    rseq: u32,
    /// The INVITE had no offer, so the SDP in the first PRACK is an answer.
    owes_answer: bool,
    /// The peer has acknowledged this end's SDP.
    sdp_delivered: bool,
    unacknowledged: Option<Unacknowledged>,
    queue: VecDeque<Reply>,
}

#[derive(Debug)]
struct Unacknowledged {
    reply: Reply,
    interval: Duration,
    /// After this, nothing waits for the PRACK.
    deadline: Instant,
}

impl Reliable {
    pub fn for_invite(
        request: &Request,
        invite: TransactionId,
        rng: &mut fastrand::Rng,
    ) -> Option<Self> {
        let offer = request.sdp();
        let preconditions =
            offer.as_ref().is_some_and(|sdp| sdp.windows(7).any(|text| text == b"\na=des:"));
        let wanted = lists(request, "Require", "100rel")
            || (preconditions && lists(request, "Supported", "100rel"));
        wanted.then(|| Self {
            invite,
            cseq: request.cseq().map_or(0, |(number, _)| number),
            rseq: rng.u32(..1 << 30),
            owes_answer: offer.is_none(),
            sdp_delivered: false,
            unacknowledged: None,
            queue: VecDeque::new(),
        })
    }

    fn is_acknowledged_by(&self, prack: &Request) -> bool {
        let mut rack = prack.header("RAck").unwrap_or_default().split_whitespace();
        let mut number = || rack.next().and_then(|word| word.parse().ok());
        (number(), number()) == (Some(self.rseq), Some(self.cseq))
    }
}

impl Endpoint {
    /// Returns the response to send now, or keeps it until the previous one is acknowledged.
    pub(super) fn sequence(
        &mut self,
        now: Instant,
        id: SessionId,
        mut reply: Reply,
    ) -> Option<Reply> {
        let session = self.sessions.get_mut(&id).filter(|s| s.phase == Phase::Early);
        let Some(reliable) = session.and_then(|session| session.reliable.as_mut()) else {
            return Some(reply);
        };
        if !(101..300).contains(&reply.status) {
            return Some(reply);
        }
        if reliable.queue.back().is_some_and(Reply::is_final) {
            return None;
        }
        // An UPDATE may have changed the session since, and the old answer would undo that.
        if reliable.sdp_delivered && reply.media_type().is_some_and(|kind| kind.ends_with("/sdp")) {
            reply.remove_header("Content-Type");
            reply.body.clear();
        }
        match &reliable.unacknowledged {
            Some(sent) if now >= sent.deadline => {}
            Some(sent) if !reply.is_final() || sent.reply.sdp().is_some() => {
                if reply.is_final() {
                    reliable.queue.clear();
                } else if reliable.queue.len() == MAX_QUEUED {
                    reliable.queue.pop_front();
                }
                reliable.queue.push_back(reply);
                return None;
            }
            _ if reply.is_final() => reliable.queue.clear(),
            _ => {
                reliable.rseq = reliable.rseq.wrapping_add(1);
                reply.add_header("Require", "100rel");
                reply.add_header("RSeq", reliable.rseq);
                let deadline = now + self.settings.prack_timeout;
                reliable.unacknowledged =
                    Some(Unacknowledged { reply: reply.clone(), interval: T1, deadline });
                self.timers.start(Timer::Prack(id), deadline.min(now + T1));
            }
        }
        Some(reply)
    }

    /// Repeats the unacknowledged response, or lets out what has waited for it.
    pub(super) fn handle_prack_timer(&mut self, now: Instant, id: SessionId) {
        let session = self.sessions.get_mut(&id).filter(|s| s.phase == Phase::Early);
        let Some(reliable) = session.and_then(|session| session.reliable.as_mut()) else { return };
        if let Some(sent) = reliable.unacknowledged.as_mut().filter(|sent| now < sent.deadline) {
            sent.interval *= 2;
            self.timers.start(Timer::Prack(id), sent.deadline.min(now + sent.interval));
            return self.servers.resend(&mut self.wire, reliable.invite);
        }
        for reply in std::mem::take(&mut reliable.queue) {
            self.answer(now, id, reply);
        }
    }

    pub(super) fn handle_prack(
        &mut self,
        now: Instant,
        id: SessionId,
        transaction: TransactionId,
        request: Request,
    ) {
        let reliable = self.sessions.get_mut(&id).and_then(|session| session.reliable.as_mut());
        let acknowledged = (reliable.filter(|reliable| reliable.is_acknowledged_by(&request)))
            .and_then(|reliable| Some((reliable.unacknowledged.take()?, reliable)));
        let Some((sent, reliable)) = acknowledged else {
            return self.respond(now, transaction, Reply::new(481));
        };
        reliable.sdp_delivered |= sent.reply.sdp().is_some();
        let answers = reliable.sdp_delivered && std::mem::take(&mut reliable.owes_answer);
        match request.sdp() {
            Some(_) if !answers => {
                let session = Some(id);
                self.events.push_back(Event::Request { transaction, session, request });
                // The queue moves once the user has had the chance to answer.
                return self.timers.start(Timer::Prack(id), now);
            }
            Some(body) => self.events.push_back(Event::Acked { session: id, body }),
            None => {}
        }
        self.respond(now, transaction, Reply::new(200));
        self.timers.stop(Timer::Prack(id));
        self.handle_prack_timer(now, id);
    }

    /// Sends the PRACK that a provisional response asks for. False if the response is a duplicate or
    /// out of order.
    pub(super) fn send_prack(&mut self, now: Instant, id: SessionId, response: &Response) -> bool {
        let rseq = response.header("RSeq").and_then(|number| number.parse::<u32>().ok());
        let rseq = rseq.filter(|_| lists(response, "Require", "100rel"));
        let (Some(rseq), Some(tag), Some((cseq, _)), Some(session)) =
            (rseq, response.tag("To"), response.cseq(), self.sessions.get_mut(&id))
        else {
            return true;
        };
        let in_order = match session.rseqs.get(&tag) {
            Some(last) => rseq == last.wrapping_add(1),
            None => session.rseqs.len() < MAX_FORKS,
        };
        if !in_order {
            count(&mut self.wire.counters.stray);
            return false;
        }
        session.rseqs.insert(tag, rseq);
        let prack = session.dialog.blank(Method::Prack);
        let prack = prack.with_header("RAck", format_args!("{rseq} {cseq} INVITE"));
        self.send_in_dialog(now, id, prack);
        true
    }
}
