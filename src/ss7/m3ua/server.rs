//! The listening end: it grants an ASP's requests, and relays to nobody.

use std::time::Instant;

use super::association::Association;
use super::message::{ErrorCode, Kind, Parameters, Tag, status};
use super::{Node, State};

/// Given to an ASP that registers, where none is configured.
const DEFAULT_CONTEXT: u32 = 1;
const INVALID_DPC: u32 = 2;

impl Association {
    pub fn handle_as_server(
        &mut self,
        now: Instant,
        node: &mut Node,
        kind: Kind,
        parameters: &Parameters,
    ) -> Result<(), ErrorCode> {
        self.check_context(parameters)?;
        let context = parameters.number(Tag::RoutingContext).ok();
        let echo = Parameters::default().with_number(Tag::RoutingContext, context);
        match kind {
            Kind::ASPUP => self.grant(now, node, Kind::ASPUP_ACK, echo, State::Inactive),
            Kind::ASPDN => self.grant(now, node, Kind::ASPDN_ACK, echo, State::Down),
            Kind::NTFY => {}
            _ if self.state == State::Down => return Err(kind.refusal()),
            Kind::ASPAC => {
                if let (Ok(asked), Some(own)) =
                    (parameters.number(Tag::TrafficMode), self.settings.traffic_mode)
                    && asked != own as u32
                {
                    return Err(ErrorCode::UnsupportedTrafficMode);
                }
                self.grant(now, node, Kind::ASPAC_ACK, echo, State::Active);
            }
            Kind::ASPIA => self.grant(now, node, Kind::ASPIA_ACK, echo, State::Inactive),
            Kind::REG_REQ => self.register(node, &parameters.nested(Tag::RoutingKey)?)?,
            Kind::DAUD => {
                let own = node.point_code.value();
                let (here, elsewhere): (Vec<_>, _) =
                    parameters.numbers(Tag::AffectedPointCode).partition(|&code| code == own);
                for (kind, codes) in [(Kind::DAVA, here), (Kind::DUNA, elsewhere)] {
                    let codes: Vec<u8> = codes.into_iter().flat_map(u32::to_be_bytes).collect();
                    if !codes.is_empty() {
                        self.send(node, kind, self.context().with(Tag::AffectedPointCode, &codes));
                    }
                }
            }
            _ => return Err(kind.refusal()),
        }
        Ok(())
    }

    fn grant(&mut self, now: Instant, node: &mut Node, kind: Kind, echo: Parameters, state: State) {
        self.send(node, kind, echo);
        if state != self.state && state != State::Down {
            let status =
                if state == State::Active { status::AS_ACTIVE } else { status::AS_INACTIVE };
            let news = Parameters::default().with_number(Tag::Status, status);
            self.send(
                node,
                Kind::NTFY,
                news.with_number(Tag::RoutingContext, self.routing_context),
            );
        }
        self.enter(now, node, state);
    }

    fn register(&mut self, node: &mut Node, key: &Parameters) -> Result<(), ErrorCode> {
        let (id, dpc) = (key.number(Tag::LocalKeyId)?, key.number(Tag::DestinationPointCode)?);
        let (status, context) = if self.routes.keys().any(|code| code.value() == dpc) {
            (0, *self.routing_context.get_or_insert(DEFAULT_CONTEXT))
        } else {
            (INVALID_DPC, 0)
        };
        let result = Parameters::default()
            .with_number(Tag::LocalKeyId, id)
            .with_number(Tag::RegistrationStatus, status)
            .with_number(Tag::RoutingContext, context);
        self.send(
            node,
            Kind::REG_RSP,
            Parameters::default().with(Tag::RegistrationResult, &result.0),
        );
        Ok(())
    }
}
