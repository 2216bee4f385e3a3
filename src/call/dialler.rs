//! Offers one INVITE to next hop after next hop, until one answers.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use super::context::{Context, Errand, Input};
use super::leg::Leg;
use super::{causes, intake};
use crate::base::Cause;
use crate::sip::{Ended, Entity, Event, Flow, Request, Response, Scheme, Transport, Uri};

/// A larger message goes by TCP if it can (RFC 3261 18.1.1).
const MAX_DATAGRAM: usize = 1300;
/// What the endpoint and the offer add to an INVITE, roughly.
const OVERHEAD: usize = 900;
const MAX_REDIRECTS: u8 = 3;
const MAX_ATTEMPTS: u8 = 16;
/// How long a hop may say nothing but 100 Trying.
const TRYING: Duration = Duration::from_secs(10);

/// One way to reach a URI.
#[derive(Clone, Debug, PartialEq)]
pub struct Hop {
    pub uri: Uri,
    pub flow: Flow,
}

/// An INVITE without its offer.
#[derive(Clone)]
pub struct Invitation {
    pub request: Request,
    pub parts: Vec<Entity>,
}

pub enum Dialled {
    /// With early media if the response had SDP.
    Ringing {
        has_media: bool,
    },
    Answered(Box<Leg>),
    Failed(Cause),
}

pub struct Dialler {
    invitation: Invitation,
    hops: VecDeque<Hop>,
    pub leg: Option<Leg>,
    /// The URI of the hop that `leg` goes to.
    tried: Option<Uri>,
    is_ringing: bool,
    redirects: u8,
    attempts: u8,
    /// Why the last hop did not take the call.
    cause: Cause,
}

impl Dialler {
    /// Tries the targets in order.
    pub fn to(call: &mut Context<'_>, targets: Vec<Uri>, invitation: Invitation) -> Self {
        resolve(call, targets);
        Self::new(invitation, VecDeque::new())
    }

    /// For a hop that needs no look-up.
    pub fn through(call: &mut Context<'_>, hop: Hop, invitation: Invitation) -> Self {
        call.holds.deadline = Some(call.now);
        Self::new(invitation, [hop].into())
    }

    fn new(invitation: Invitation, hops: VecDeque<Hop>) -> Self {
        Self {
            invitation,
            hops,
            leg: None,
            tried: None,
            is_ringing: false,
            redirects: 0,
            attempts: 0,
            cause: Cause::NO_ROUTE,
        }
    }

    /// Takes what concerns it of any input, and uses the call's deadline until it has finished.
    pub fn handle(&mut self, call: &mut Context<'_>, input: &Input) -> Option<Dialled> {
        match input {
            Input::Hops(hops) if self.leg.is_none() => {
                self.put_first(hops);
                self.try_next(call)
            }
            Input::Timeout => {
                if let Some(silent) = self.leg.take() {
                    call.equipment.sip.hang_up(
                        call.now,
                        silent.session,
                        Some(Cause::TIMER_EXPIRED),
                    );
                    self.cause = Cause::TIMER_EXPIRED;
                }
                self.try_next(call)
            }
            Input::Sip(event) => {
                self.leg
                    .as_mut()
                    .filter(|leg| event.session() == Some(leg.session))?
                    .handle(call, event);
                match event {
                    Event::Response { response, .. } => self.handle_response(call, response),
                    Event::Ended { why, .. } => self.handle_ended(call, *why),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    fn handle_response(&mut self, call: &mut Context<'_>, response: &Response) -> Option<Dialled> {
        match response.status {
            ..=100 if !self.is_ringing => call.holds.deadline = Some(call.now + TRYING),
            101..200 => {
                (self.is_ringing, call.holds.deadline) = (true, None);
                return Some(Dialled::Ringing { has_media: response.sdp().is_some() });
            }
            200..300 => {
                call.holds.deadline = None;
                return self.leg.take().map(|leg| Dialled::Answered(Box::new(leg)));
            }
            300..400 if self.redirects < MAX_REDIRECTS => {
                let peer = self.leg.take().map(|leg| leg.flow.remote);
                let contacts = response.addresses("Contact").into_iter().take(4);
                self.redirects += 1;
                resolve(
                    call,
                    contacts.filter_map(|contact| dialable(&contact.uri, peer)).collect(),
                );
            }
            _ => {}
        }
        None
    }

    fn handle_ended(&mut self, call: &mut Context<'_>, why: Ended) -> Option<Dialled> {
        let leg = self.leg.take();
        // A hop that has refused is not asked again by another transport. 503 is also how a failed connection is told.
        if let (Some(leg), Ended::Rejected(400..=502 | 504..)) = (leg, why) {
            let tried = self.tried.take();
            self.hops.retain(|hop| {
                hop.flow.remote != leg.flow.remote || Some(&hop.uri) != tried.as_ref()
            });
        }
        self.cause = causes::of_ending(why);
        self.try_next(call)
    }

    fn put_first(&mut self, hops: &[Hop]) {
        let Invitation { request, parts } = &self.invitation;
        let size = OVERHEAD
            + request.emit().len()
            + parts.iter().map(|part| part.body.len()).sum::<usize>();
        for hop in hops.iter().rev() {
            self.hops.push_front(hop.clone());
            let stream = Flow { transport: Transport::Tcp, ..hop.flow };
            // A lone offer fits in a datagram.
            let is_large = size > MAX_DATAGRAM && !parts.is_empty();
            if is_large
                && hop.flow.transport == Transport::Udp
                && hops.iter().all(|other| other.flow != stream)
            {
                self.hops.push_front(Hop { flow: stream, ..hop.clone() });
            }
        }
    }

    fn try_next(&mut self, call: &mut Context<'_>) -> Option<Dialled> {
        (self.is_ringing, call.holds.deadline) = (false, None);
        self.attempts = self.attempts.saturating_add(1);
        let Some(Hop { uri, flow }) =
            self.hops.pop_front().filter(|_| self.attempts <= MAX_ATTEMPTS)
        else {
            return Some(Dialled::Failed(self.cause));
        };
        call.remark(format_args!("trying {} over {}", flow.remote, flow.transport));
        self.tried = Some(uri.clone());
        let Invitation { mut request, parts } = self.invitation.clone();
        if request.uri.scheme() == Scheme::Urn && uri.number().is_none() {
            let loose = if uri.param("lr").is_some() { "" } else { ";lr" };
            request.add_header("Route", format_args!("<{uri}{loose}>"));
        } else {
            request.uri = uri;
        }
        match Leg::outgoing(call, flow, request, parts) {
            Ok(leg) => self.leg = Some(leg),
            Err(_) => return Some(Dialled::Failed(Cause::RESOURCE_UNAVAILABLE)),
        }
        call.holds.deadline = Some(call.now + call.equipment.plan.settings.hop_timeout);
        None
    }
}

fn resolve(call: &mut Context<'_>, targets: Vec<Uri>) {
    call.holds.deadline = Some(intake::look_up_deadline(call));
    call.ask(Errand::Resolve(call.id, targets));
}

/// A URI that can be sent to, without any headers in it. A bare number is left to `peer` to route.
pub fn dialable(uri: &Uri, peer: Option<SocketAddr>) -> Option<Uri> {
    match uri.scheme() {
        Scheme::Sip | Scheme::Sips => uri.as_str().split('?').next()?.parse().ok(),
        Scheme::Tel => format!("sip:{}@{};user=phone", uri.number()?, peer?).parse().ok(),
        _ => None,
    }
}
