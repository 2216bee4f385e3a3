//! The callers and the ESInet of a simulation, and the lossy network between them and the gateway.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4};
use std::time::{Duration, Instant};

use super::Tally;
use crate::base::{Networks, Number, Timers};
use crate::bench::invite::Invite;
use crate::call::audio::{Port, Ports};
use crate::call::{Hop, Switch};
use crate::dsp::g711::Law;
use crate::media::{Party, Stats};
use crate::sip::sdp::{Codec, Negotiated, Negotiator};
use crate::sip::{
    self, Endpoint, Event, Flow, Message, Method, Reply, Request, SessionId, Transport, Uri,
};

const CARRIER: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 5070));
const GATEWAY: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 5060));
const OUTWARD: Flow = Flow { transport: Transport::Udp, local: CARRIER, remote: GATEWAY };
const INWARD: Flow = Flow { transport: Transport::Udp, local: GATEWAY, remote: CARRIER };
const LOSS: f32 = 0.02;
const ELSEWHERE: &str = "<sip:elsewhere@127.0.0.1:5070>";

/// What a call taker does next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Move {
    Answer,
    Refer,
}

pub struct Carrier {
    endpoint: Endpoint,
    hang_ups: Timers<SessionId>,
    moves: Timers<(SessionId, Move)>,
    /// The sessions that the gateway has opened and that have not ended.
    offered: BTreeMap<SessionId, Request>,
    invitations: u64,
    /// For each INVITE that reached the gateway, the distinct final responses that it sent.
    finals: BTreeMap<String, BTreeSet<(u16, Option<String>)>>,
}

impl Carrier {
    pub fn new(seed: u64) -> Self {
        let settings = sip::Settings { peers: Networks::loopback(), ..Default::default() };
        let endpoint = Endpoint::new(settings, Networks::loopback(), seed);
        Self {
            endpoint,
            hang_ups: Timers::default(),
            moves: Timers::default(),
            offered: BTreeMap::new(),
            invitations: 0,
            finals: BTreeMap::new(),
        }
    }

    /// Every URI leads here.
    pub fn hops(uris: Vec<Uri>) -> Vec<Hop> {
        uris.into_iter().map(|uri| Hop { uri, flow: INWARD }).collect()
    }

    /// The Call-ID of a session that the gateway opened, while there is one.
    pub fn open_session(&self) -> Option<&str> {
        self.offered.values().next().map(|invite| invite.call_id().unwrap_or_default())
    }

    /// The caller gives up at a random moment, which is often in the middle of the signalling.
    pub fn call(&mut self, now: Instant, invite: &Invite, rng: &mut fastrand::Rng) {
        let offer = negotiator(rng).offer(None);
        let session = self.endpoint.invite(now, OUTWARD, invite.request(offer));
        let patience = [100, 1000, 6000, 12_000, 12_000][rng.usize(..5)];
        self.hang_ups.start(session, now + Duration::from_millis(rng.u64(..patience)));
    }

    pub fn exchange(&mut self, now: Instant, gateway: &mut Switch, rng: &mut fastrand::Rng) {
        while let Some(session) = self.hang_ups.pop_expired(now) {
            self.endpoint.hang_up(now, session, None);
        }
        while let Some((session, next)) = self.moves.pop_expired(now) {
            self.make_move(now, session, next, rng);
        }
        self.endpoint.handle_timeout(now);
        while let Some(transmit) = self.endpoint.poll_transmit() {
            let transport = transmit.flow.transport;
            if transport != Transport::Udp || rng.f32() >= LOSS {
                self.note(&transmit.bytes, true);
                gateway.handle_sip(now, Flow { transport, ..INWARD }, transmit.bytes);
            }
        }
        while let Some(transmit) = gateway.poll_transmit() {
            self.note(&transmit.bytes, false);
            let transport = transmit.flow.transport;
            if transport != Transport::Udp || rng.f32() >= LOSS {
                self.endpoint.handle_message(now, Flow { transport, ..OUTWARD }, transmit.bytes);
            }
        }
        while let Some(event) = self.endpoint.poll_event() {
            match event {
                Event::Request { transaction, .. } => {
                    self.endpoint.respond(now, transaction, Reply::new(200))
                }
                Event::Invite { session, request, .. } => self.take(now, session, request, rng),
                Event::Ended { session, .. } => drop(self.offered.remove(&session)),
                _ => {}
            }
        }
    }

    /// Most call takers never hang up, which leaves it to the gateway to end the session.
    fn take(&mut self, now: Instant, session: SessionId, invite: Request, rng: &mut fastrand::Rng) {
        self.invitations += 1;
        self.offered.insert(session, invite);
        match rng.u8(..20) {
            0 => self.endpoint.reject(
                now,
                session,
                Reply::new(302).with_header("Contact", ELSEWHERE),
            ),
            1..=3 => {
                self.endpoint.reject(now, session, Reply::new([486, 503, 603][rng.usize(..3)]))
            }
            // Nothing follows 100 Trying.
            4 => {}
            kind => {
                let mut after =
                    |from: Instant, ms: u64| from + Duration::from_millis(rng.u64(..ms));
                let answer = after(now, 1500);
                self.endpoint.progress(now, session, Reply::new(180));
                self.moves.start((session, Move::Answer), answer);
                if kind < 11 {
                    self.moves.start((session, Move::Refer), after(answer, 2000));
                }
                if kind % 3 == 0 {
                    self.hang_ups.start(session, after(now, 5000));
                }
            }
        }
    }

    fn make_move(&mut self, now: Instant, session: SessionId, next: Move, rng: &mut fastrand::Rng) {
        let Some(invite) = self.offered.get(&session) else { return };
        match next {
            Move::Answer => {
                match negotiator(rng).answer(&invite.sdp().unwrap_or_default(), || None) {
                    Ok((sdp, _)) => {
                        self.endpoint.accept(now, session, Reply::new(200).with_sdp(sdp))
                    }
                    Err(_) => self.endpoint.reject(now, session, Reply::new(488)),
                }
            }
            Move::Refer => {
                let refer = Request::new(Method::Refer, invite.uri.clone());
                self.endpoint.send_request(now, session, refer.with_header("Refer-To", ELSEWHERE));
            }
        }
    }

    /// Fails unless every INVITE got exactly one final response.
    pub fn tally(&self, tally: &mut Tally) -> Result<(), String> {
        tally.invitations += self.invitations;
        for (call_id, finals) in &self.finals {
            match finals.first().filter(|_| finals.len() == 1) {
                Some((status, _)) => *tally.statuses.entry(*status).or_default() += 1,
                None => return Err(format!("INVITE {call_id} got the final responses {finals:?}")),
            }
        }
        Ok(())
    }

    fn note(&mut self, bytes: &bytes::Bytes, to_gateway: bool) {
        match Message::parse(bytes) {
            Ok(Message::Request(request)) if to_gateway && request.method == Method::Invite => {
                self.finals.entry(request.call_id().unwrap_or_default().into()).or_default();
            }
            Ok(Message::Response(response))
                if !to_gateway
                    && response.is_final()
                    && response.cseq().is_some_and(|(_, method)| method == Method::Invite) =>
            {
                let finals =
                    self.finals.entry(response.call_id().unwrap_or_default().into()).or_default();
                finals.insert((response.status, response.tag("To")));
            }
            _ => {}
        }
    }
}

fn negotiator(rng: &mut fastrand::Rng) -> Negotiator {
    Negotiator::new(CARRIER, rng.u64(..), &[Codec::Pcmu], Default::default())
}

/// A different fictitious number for each of 80,000 callers.
pub fn callback(caller: u32) -> Option<Number> {
    format!("{}55501{:02}", 200 + caller / 100 % 800, caller % 100).parse().ok()
}

/// Each caller is somewhere else, so a position tells whose it is.
pub fn latitude(caller: u32) -> f64 {
    41.6 + f64::from(caller) / 1000.0
}

/// RTP ports that carry silence.
pub struct Mute(pub Law);

impl Ports for Mute {
    fn open(&mut self, _: IpAddr) -> io::Result<Box<dyn Port>> {
        Ok(Box::new(Self(self.0)))
    }
}

impl Port for Mute {
    fn address(&self) -> SocketAddr {
        GATEWAY
    }

    fn party(&mut self, law: Law, _: Negotiated) -> Box<dyn Party> {
        Box::new(Self(law))
    }

    fn update(&mut self, _: Negotiated) {}

    fn text_address(&mut self) -> Option<SocketAddr> {
        None
    }

    fn send_dtmf(&mut self, _: char) {}

    fn stats(&self) -> Stats {
        Stats::default()
    }
}

impl Party for Mute {
    fn hear(&mut self, _: Instant, _: &[u8]) {}

    fn speak(&mut self, _: Instant, octets: &mut [u8]) {
        octets.fill(self.0.silence());
    }
}
