//! The application server process: it asks to come up and go active, and hears of destinations.

use std::time::Instant;

use super::association::{Association, Timer};
use super::message::{ErrorCode, Kind, Parameters, Tag, status};
use super::{Failure, Node, State};
use crate::ss7::Service;
use crate::ss7::transport::{Event, RouteState};

/// A request is sent this often before the connection is given up.
const REQUESTS: u8 = 3;
const REGISTERED: u32 = 0;
const ALREADY_REGISTERED: u32 = 12;

impl Association {
    /// Sends, or sends again, what leads out of the present state.
    pub fn request(&mut self, now: Instant, node: &mut Node) {
        let (settings, none) = (&self.settings, Parameters::default());
        let mode = settings.traffic_mode.map(|mode| mode as u32);
        let (kind, parameters) = match self.state {
            State::Closed | State::Standby => return,
            State::Active => return self.audit(now, node, RouteState::Allowed),
            State::Connecting => return self.close(now, node, Failure::Silence),
            _ if self.requests == REQUESTS => return self.close(now, node, Failure::Silence),
            State::Down => (Kind::ASPUP, none.with_number(Tag::AspId, settings.asp_id)),
            State::Registering => {
                let key = Parameters::default()
                    .with_number(Tag::LocalKeyId, 1)
                    .with_number(Tag::RoutingContext, settings.routing_context)
                    .with_number(Tag::TrafficMode, mode)
                    .with_number(Tag::DestinationPointCode, node.point_code.value())
                    .with_number(Tag::NetworkAppearance, settings.network_appearance);
                (Kind::REG_REQ, none.with(Tag::RoutingKey, &key.0))
            }
            State::Inactive => {
                let parameters = none.with_number(Tag::TrafficMode, mode);
                (Kind::ASPAC, parameters.with_number(Tag::RoutingContext, self.routing_context))
            }
        };
        self.requests += 1;
        self.send(node, kind, parameters);
        self.timers.start(Timer::Ack, now + self.settings.acknowledgement);
    }

    /// Asks about each destination whose route is this bad or worse.
    pub fn audit(&mut self, now: Instant, node: &mut Node, threshold: RouteState) {
        for (destination, _) in self.routes.iter().filter(|&(_, &state)| state >= threshold) {
            let parameters =
                self.context().with_number(Tag::AffectedPointCode, destination.value());
            self.send(node, Kind::DAUD, parameters);
        }
        self.timers.start(Timer::Audit, now + self.settings.audit);
    }

    pub fn handle_as_asp(
        &mut self,
        now: Instant,
        node: &mut Node,
        kind: Kind,
        parameters: &Parameters,
    ) -> Result<(), ErrorCode> {
        use State::*;
        match (kind, self.state) {
            (Kind::ASPUP_ACK, Down) if self.settings.register => self.enter(now, node, Registering),
            (Kind::ASPUP_ACK, Down) | (Kind::ASPIA_ACK, Active) => self.enter(now, node, Inactive),
            (Kind::REG_RSP, Registering) => {
                let result = parameters.nested(Tag::RegistrationResult)?;
                match result.number(Tag::RegistrationStatus)? {
                    REGISTERED | ALREADY_REGISTERED => {
                        self.routing_context = Some(result.number(Tag::RoutingContext)?);
                        self.enter(now, node, Inactive);
                    }
                    refusal => self.close(now, node, Failure::Registration(refusal)),
                }
            }
            (Kind::ASPAC_ACK, Inactive) => self.enter(now, node, Active),
            (Kind::ASPDN_ACK, _) => self.close(now, node, Failure::Withdrawn),
            // Answers to requests that were repeated.
            (Kind::ASPUP_ACK | Kind::REG_RSP | Kind::ASPAC_ACK | Kind::ASPIA_ACK, _) => {}
            (Kind::NTFY, state) => {
                self.check_context(parameters)?;
                match (parameters.number(Tag::Status)?, state) {
                    (status::ALTERNATE_ASP_ACTIVE, Active) => self.enter(now, node, Standby),
                    (status::AS_PENDING | status::AS_INACTIVE, Standby) => {
                        self.enter(now, node, Inactive)
                    }
                    _ => {}
                }
            }
            (Kind::DAVA, _) => self.set_routes(parameters, RouteState::Allowed)?,
            (Kind::DRST, _) => self.set_routes(parameters, RouteState::Restricted)?,
            (Kind::DUNA, _) => self.set_routes(parameters, RouteState::Prohibited)?,
            (Kind::DUPU, _) => {
                self.check_context(parameters)?;
                if parameters.number(Tag::UserCause)? & 0xffff == u32::from(Service::ISUP.0) {
                    let affected = self.routes.keys().filter(|&&code| parameters.affects(code));
                    node.events.extend(affected.copied().map(Event::UserUnavailable));
                }
            }
            _ => return Err(kind.refusal()),
        }
        Ok(())
    }

    fn set_routes(&mut self, parameters: &Parameters, state: RouteState) -> Result<(), ErrorCode> {
        self.check_context(parameters)?;
        parameters.number(Tag::AffectedPointCode)?;
        for (_, route) in self.routes.iter_mut().filter(|&(&code, _)| parameters.affects(code)) {
            *route = state;
        }
        Ok(())
    }
}
