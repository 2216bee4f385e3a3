//! The callers of a simulation, and the lossy network between them and the gateway.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4};
use std::time::{Duration, Instant};

use super::Tally;
use crate::base::{Networks, Number, Timers};
use crate::bench::invite::Invite;
use crate::call::Switch;
use crate::call::audio::{Port, Ports};
use crate::dsp::g711::Law;
use crate::media::{Party, Stats};
use crate::sip::sdp::{Codec, Negotiated, Negotiator};
use crate::sip::{self, Endpoint, Event, Flow, Message, Method, Reply, SessionId, Transport};

const CARRIER: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 5070));
const GATEWAY: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 5060));
const OUTWARD: Flow = Flow { transport: Transport::Udp, local: CARRIER, remote: GATEWAY };
const INWARD: Flow = Flow { transport: Transport::Udp, local: GATEWAY, remote: CARRIER };
const LOSS: f32 = 0.02;

pub struct Carrier {
    endpoint: Endpoint,
    hang_ups: Timers<SessionId>,
    /// For each INVITE that reached the gateway, the distinct final responses that it sent.
    finals: BTreeMap<String, BTreeSet<(u16, Option<String>)>>,
}

impl Carrier {
    pub fn new(seed: u64) -> Self {
        let endpoint = Endpoint::new(sip::Settings::default(), Networks::loopback(), seed);
        Self { endpoint, hang_ups: Timers::default(), finals: BTreeMap::new() }
    }

    /// The caller gives up at a random moment, which is often in the middle of the signalling.
    pub fn call(&mut self, now: Instant, invite: &Invite, rng: &mut fastrand::Rng) {
        let offer =
            Negotiator::new(CARRIER, rng.u64(..), &[Codec::Pcmu], Default::default()).offer(None);
        let session = self.endpoint.invite(now, OUTWARD, invite.request(offer));
        let patience = [100, 1000, 6000, 12_000, 12_000][rng.usize(..5)];
        self.hang_ups.start(session, now + Duration::from_millis(rng.u64(..patience)));
    }

    pub fn exchange(&mut self, now: Instant, gateway: &mut Switch, rng: &mut fastrand::Rng) {
        while let Some(session) = self.hang_ups.pop_expired(now) {
            self.endpoint.hang_up(now, session, None);
        }
        self.endpoint.handle_timeout(now);
        while let Some(transmit) = self.endpoint.poll_transmit() {
            if rng.f32() >= LOSS {
                self.note(&transmit.bytes, true);
                gateway.handle_sip(now, INWARD, transmit.bytes);
            }
        }
        while let Some(transmit) = gateway.poll_transmit() {
            self.note(&transmit.bytes, false);
            if rng.f32() >= LOSS {
                self.endpoint.handle_message(now, OUTWARD, transmit.bytes);
            }
        }
        while let Some(event) = self.endpoint.poll_event() {
            if let Event::Request { transaction, .. } = event {
                self.endpoint.respond(now, transaction, Reply::new(200));
            }
        }
    }

    /// Fails unless every INVITE got exactly one final response.
    pub fn tally(&self, tally: &mut Tally) -> Result<(), String> {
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

/// A different fictitious number for each of 80,000 callers.
pub fn callback(caller: u32) -> Option<Number> {
    format!("{}55501{:02}", 200 + caller / 100 % 800, caller % 100).parse().ok()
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
