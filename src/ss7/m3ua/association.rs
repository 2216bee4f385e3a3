//! What both roles do: the connection, heartbeats, errors, traffic and news of destinations.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::BytesMut;

use super::message::{ErrorCode, Kind, Message, Parameters, Tag};
use super::{Failure, Id, Input, Node, Output, Settings, State, Status};
use crate::base::Timers;
use crate::ss7::transport::{Event, RouteState, count};
use crate::ss7::{Msu, PointCode, Service};

/// The first pause before connecting again. It doubles up to the configured limit.
const FIRST_PAUSE: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Timer {
    Reconnect,
    Ack,
    Beat,
    Audit,
}

pub struct Association {
    id: Id,
    pub settings: Settings,
    pub state: State,
    /// As configured, or as given at registration.
    pub routing_context: Option<u32>,
    pub routes: BTreeMap<PointCode, RouteState>,
    pub timers: Timers<Timer>,
    /// How often the present request has been sent.
    pub requests: u8,
    address: Option<SocketAddr>,
    pause: Duration,
    awaits_beat: bool,
    last_failure: Option<Failure>,
    /// The failure last reported since the association was active, so that retries stay quiet.
    reported: Option<Failure>,
    inbox: BytesMut,
}

impl Association {
    pub fn new(now: Instant, id: Id, settings: &Settings) -> Self {
        let mut timers = Timers::default();
        timers.start(Timer::Reconnect, now);
        Self {
            id,
            settings: settings.clone(),
            state: State::Closed,
            routing_context: settings.routing_context,
            routes: settings.reaches.iter().map(|&code| (code, RouteState::Allowed)).collect(),
            timers,
            requests: 0,
            address: settings.listen,
            pause: FIRST_PAUSE,
            awaits_beat: false,
            last_failure: None,
            reported: None,
            inbox: BytesMut::new(),
        }
    }

    pub fn status(&self) -> Status {
        let Self { id, address, state, routing_context, last_failure, .. } = *self;
        Status { id, address, state, routing_context, last_failure }
    }

    /// `None` if the association never leads there.
    pub fn route(&self, destination: PointCode) -> Option<RouteState> {
        let state = *self.routes.get(&destination)?;
        Some(if self.state == State::Active { state } else { RouteState::Prohibited })
    }

    pub fn transfer(&self, node: &mut Node, msu: &Msu) {
        let parameters = self.context().with_msu(msu, node.variant);
        self.send(node, Kind::DATA, parameters);
    }

    pub fn handle_input(&mut self, now: Instant, node: &mut Node, input: Input) {
        match input {
            Input::Connected => {
                self.inbox.clear();
                self.awaits_beat = false;
                self.timers = Timers::default();
                self.timers.start(Timer::Beat, now + self.settings.heartbeat);
                self.enter(now, node, State::Down);
            }
            _ if self.state == State::Closed => {}
            Input::Received(octets) => self.inbox.extend_from_slice(&octets),
            Input::Closed => self.close(now, node, Failure::Connection),
        }
    }

    /// Acts on one message that has arrived. False if there is none.
    pub fn handle_next(&mut self, now: Instant, node: &mut Node) -> bool {
        match Message::parse(&mut self.inbox) {
            Ok(None) => return false,
            Ok(Some(message)) => {
                self.awaits_beat = false;
                if let Err(code) = self.handle_message(now, node, message) {
                    self.refuse(node, code);
                }
            }
            Err(error) => {
                let version = error == Message::BAD_VERSION;
                self.refuse(
                    node,
                    if version { ErrorCode::InvalidVersion } else { ErrorCode::ProtocolError },
                );
                self.close(now, node, Failure::Framing);
            }
        }
        true
    }

    pub fn handle_timeout(&mut self, now: Instant, node: &mut Node) {
        while let Some(timer) = self.timers.pop_expired(now) {
            match timer {
                Timer::Reconnect => self.connect(now, node),
                Timer::Ack => self.request(now, node),
                Timer::Audit => self.audit(now, node, RouteState::Restricted),
                Timer::Beat if self.awaits_beat => self.close(now, node, Failure::Silence),
                Timer::Beat => {
                    self.awaits_beat = true;
                    self.send(node, Kind::BEAT, Parameters::default());
                    self.timers.start(Timer::Beat, now + self.settings.heartbeat);
                }
            }
        }
    }

    pub fn enter(&mut self, now: Instant, node: &mut Node, state: State) {
        match (std::mem::replace(&mut self.state, state), state) {
            (State::Active, State::Active) => {}
            (State::Active, _) => {
                count(&mut node.counters.failures, 1);
                self.timers.stop(Timer::Audit);
                if state != State::Closed {
                    self.report(node, Failure::Withdrawn);
                }
            }
            (_, State::Active) => {
                (self.pause, self.reported) = (FIRST_PAUSE, None);
                self.routes.values_mut().for_each(|route| *route = RouteState::Allowed);
                node.events.push_back(Event::Association(self.id, None));
            }
            _ => {}
        }
        self.requests = 0;
        self.timers.stop(Timer::Ack);
        if self.settings.listen.is_none() {
            self.request(now, node);
        }
    }

    pub fn close(&mut self, now: Instant, node: &mut Node, failure: Failure) {
        self.enter(now, node, State::Closed);
        self.report(node, failure);
        node.outputs.push_back((self.id, Output::Close));
        self.inbox.clear();
        self.routing_context = self.settings.routing_context;
        self.timers = Timers::default();
        self.pause = self.pause.min(self.settings.reconnect);
        self.timers.start(Timer::Reconnect, now + self.pause);
        self.pause *= 2;
    }

    /// The parameters that begin every message about traffic or destinations.
    pub fn context(&self) -> Parameters {
        Parameters::default()
            .with_number(Tag::NetworkAppearance, self.settings.network_appearance)
            .with_number(Tag::RoutingContext, self.routing_context)
    }

    pub fn check_context(&self, parameters: &Parameters) -> Result<(), ErrorCode> {
        let named = parameters.get(Tag::RoutingContext).is_some();
        match self.routing_context {
            Some(own)
                if named && parameters.numbers(Tag::RoutingContext).all(|other| other != own) =>
            {
                Err(ErrorCode::InvalidRoutingContext)
            }
            _ => Ok(()),
        }
    }

    pub fn send(&self, node: &mut Node, kind: Kind, parameters: Parameters) {
        let (stream, message) =
            (u16::from(kind == Kind::DATA), Message { kind, parameters }.emit());
        node.outputs.push_back((self.id, Output::Send { stream, message }));
    }

    fn connect(&mut self, now: Instant, node: &mut Node) {
        let addresses = &self.settings.connect;
        let last = addresses.iter().position(|&address| Some(address) == self.address);
        let Some(&next) = last.and_then(|at| addresses.get(at + 1)).or(addresses.first()) else {
            return;
        };
        (self.state, self.address) = (State::Connecting, Some(next));
        node.outputs.push_back((self.id, Output::Connect(next)));
        self.timers.start(Timer::Ack, now + self.settings.acknowledgement);
    }

    fn report(&mut self, node: &mut Node, failure: Failure) {
        self.last_failure = Some(failure);
        if self.reported.replace(failure) != Some(failure) {
            node.events.push_back(Event::Association(self.id, Some(failure)));
        }
    }

    fn refuse(&self, node: &mut Node, code: ErrorCode) {
        let counter = match code {
            ErrorCode::UnsupportedClass | ErrorCode::UnsupportedType => {
                &mut node.counters.unsupported
            }
            ErrorCode::InvalidRoutingContext => &mut node.counters.misaddressed,
            _ => &mut node.counters.malformed,
        };
        count(counter, 1);
        self.send(node, Kind::ERR, Parameters::default().with_number(Tag::ErrorCode, code as u32));
    }

    fn handle_message(
        &mut self,
        now: Instant,
        node: &mut Node,
        message: Message,
    ) -> Result<(), ErrorCode> {
        let Message { kind, parameters } = message;
        match kind {
            Kind::BEAT => self.send(node, Kind::BEAT_ACK, parameters),
            Kind::BEAT_ACK => {}
            // An error is never answered with another.
            Kind::ERR => {
                let failure = Failure::Error(parameters.number(Tag::ErrorCode).unwrap_or(0));
                match self.state {
                    State::Active => self.last_failure = Some(failure),
                    _ => self.report(node, failure),
                }
            }
            // Traffic has a stream of its own, and may overtake the acknowledgement that allows it.
            Kind::DATA if self.state != State::Down => {
                self.check_context(&parameters)?;
                let msu = parameters.msu(node.variant)?;
                if (msu.dpc, msu.network) != (node.point_code, node.network) {
                    count(&mut node.counters.misaddressed, 1);
                } else if msu.service != Service::ISUP {
                    count(&mut node.counters.unsupported, 1);
                } else {
                    node.events.push_back(Event::Transfer(msu));
                }
            }
            Kind::SCON => count(&mut node.counters.congestion, 1),
            _ if self.settings.listen.is_some() => {
                self.handle_as_server(now, node, kind, &parameters)?
            }
            _ => self.handle_as_asp(now, node, kind, &parameters)?,
        }
        Ok(())
    }
}
