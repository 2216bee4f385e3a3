//! The VPC's end of one E2 connection.

use std::time::{Duration, Instant};

use bytes::{Buf, BytesMut};

use super::Settings;
use super::esposreq::{self, Request, Response};
use super::tcap::{self, AbortCause, Component, Fault, LostFraming, Package, Problem};
use crate::ali::Now;
use crate::location::Location;
use crate::vpc::Vpc;

/// How long the rest of a package may take to follow its first octet.
const PACKAGE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_COMPONENTS: usize = 4;

pub struct Link<'a> {
    vpc: &'a Vpc,
    settings: &'a Settings,
    input: BytesMut,
    output: Vec<u8>,
    deadline: Option<Instant>,
    is_broken: bool,
}

impl<'a> Link<'a> {
    pub fn new(vpc: &'a Vpc, settings: &'a Settings) -> Self {
        let (input, output) = Default::default();
        Self { vpc, settings, input, output, deadline: None, is_broken: false }
    }

    /// Takes the next octets of the stream, wherever they were cut.
    pub fn handle_input(&mut self, now: Now, octets: &[u8]) {
        if self.is_broken {
            return;
        }
        self.input.extend_from_slice(octets);
        loop {
            match tcap::frame(&self.input) {
                Ok(Some(length)) => {
                    let package = Package::parse(&self.input[..length]);
                    self.input.advance(length);
                    self.deadline = None;
                    if let Some(reply) = self.answer_package(now, package) {
                        self.send(&reply);
                    }
                }
                Ok(None) => break,
                Err(LostFraming) => return self.give_up(),
            }
        }
        if !self.input.is_empty() {
            self.deadline.get_or_insert(now.instant + PACKAGE_TIMEOUT);
        }
    }

    pub fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        Some(std::mem::take(&mut self.output)).filter(|output| !output.is_empty())
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.deadline
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.deadline.is_some_and(|deadline| deadline <= now) {
            self.give_up();
        }
    }

    /// Whether to close the connection, after sending what is left. Nothing on the stream marks the
    /// start of a package, so only a new connection can recover the framing.
    pub fn is_broken(&self) -> bool {
        self.is_broken
    }

    fn give_up(&mut self) {
        self.send(&Package::Abort { id: None, cause: Some(AbortCause::BADLY_STRUCTURED) });
        self.deadline = None;
        self.is_broken = true;
    }

    fn send(&mut self, package: &Package) {
        self.output.extend(package.emit(self.settings.table.parameters_tag));
    }

    fn answer_package(&self, now: Now, package: Result<Package, Fault>) -> Option<Package> {
        match package {
            Ok(Package::Query { id, components })
                if !(1..=MAX_COMPONENTS).contains(&components.len()) =>
            {
                let reject =
                    Component::Reject { id: None, problem: Problem::INCORRECT_COMPONENT_PORTION };
                Some(Package::Response { id, components: vec![reject] })
            }
            // Even a query without permission to release is answered: a location matters more.
            Ok(Package::Query { id, components }) => {
                let answers = components.into_iter().filter_map(|each| self.answer(now, each));
                Some(Package::Response { id, components: answers.collect() })
            }
            Err(Fault::Abort(id, cause)) => Some(Package::Abort { id, cause: Some(cause) }),
            Ok(Package::Response { .. } | Package::Abort { .. }) | Err(Fault::Discard) => None,
        }
    }

    fn answer(&self, now: Now, component: Component) -> Option<Component> {
        let table = &self.settings.table;
        let (id, problem) = match component {
            Component::Invoke { id, operation, .. } if operation != table.operation() => {
                (id, Problem::UNKNOWN_OPERATION)
            }
            Component::Invoke { id, parameters, .. } => {
                let outcome = match Request::parse(&parameters, table) {
                    Ok(request) => self.locate(now, &request),
                    Err(esposreq::Fault::Value) => Err(table.errors.unexpected_data_value),
                    Err(esposreq::Fault::Structure) => {
                        return Some(Component::Reject {
                            id,
                            problem: Problem::INCORRECT_PARAMETER,
                        });
                    }
                };
                return Some(match outcome {
                    Ok(response) => Component::Result { id, parameters: response.emit(table) },
                    Err(code) => Component::Error { id, code },
                });
            }
            Component::Result { id, .. } => (id, Problem::UNEXPECTED_RESULT),
            Component::Error { id, .. } => (id, Problem::UNEXPECTED_ERROR),
            Component::Faulty { id, problem } => (id, problem),
            Component::Reject { .. } => return None,
        };
        Some(Component::Reject { id, problem })
    }

    /// The result, or the error code.
    fn locate(&self, now: Now, request: &Request) -> Result<Response, u8> {
        let table = &self.settings.table;
        let (types, results) = (&table.request_types, &table.position_results);
        let asked = request.request_type;
        if asked == types.test {
            return Ok(Response { position_result: results.test, ..Response::default() });
        }
        if ![types.initial, types.updated, types.updated_or_last_known].contains(&asked) {
            return Err(table.errors.unexpected_data_value);
        }
        let record = request.key.and_then(|key| self.vpc.find(now.instant, key));
        let key = request.key.map(tracing::field::display);
        tracing::debug!(esme = request.esme_id, key, found = record.is_some(), "E2 query");
        let record = record.ok_or(table.errors.unrecognized_key)?;

        let dated = |location| Location { timestamp: Some(now.time_of_fix(&record)), ..location };
        let location = record.caller.location.clone().map(dated);
        let position_result = match location {
            None => results.not_available,
            Some(_) if record.is_updated => results.updated,
            Some(_) if asked == types.initial => results.initial,
            Some(_) => results.last_known,
        };
        let company_id = self.settings.company_id.clone().map(|id| id.0);
        Ok(Response { position_result, callback: record.caller.callback, location, company_id })
    }
}
