//! The VPC's end of one E2 connection.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{Buf, BytesMut};

use super::Settings;
use super::esposreq::{self, Request, Response};
use super::tcap::{
    self, AbortCause, Component, Fault, LostFraming, Package, Problem, TransactionId,
};
use crate::ali::{Found, Now, Reader};
use crate::vpc::{Lease, Record};

/// How long the rest of a package may take to follow its first octet.
const PACKAGE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_COMPONENTS: usize = 4;
/// Beyond this many, a query gets the last known position at once.
const MAX_WAITING: usize = 256;

pub struct Link<'a> {
    reader: Reader<'a>,
    settings: &'a Settings,
    input: BytesMut,
    output: Vec<u8>,
    deadline: Option<Instant>,
    is_broken: bool,
    waiting: Vec<Waiting>,
    rebids: Vec<Lease>,
}

/// A query whose answer waits for a re-bid.
struct Waiting {
    transaction: TransactionId,
    invoke: Option<u8>,
    record: Arc<Record>,
}

impl<'a> Link<'a> {
    pub fn new(reader: Reader<'a>, settings: &'a Settings) -> Self {
        let (input, output, waiting, rebids) = Default::default();
        Self { reader, settings, input, output, deadline: None, is_broken: false, waiting, rebids }
    }

    /// A call to locate afresh. However that ends, `handle_rebid` must follow within a bounded time.
    pub fn poll_rebid(&mut self) -> Option<Lease> {
        self.rebids.pop()
    }

    /// Answers the queries that waited for this call.
    pub fn handle_rebid(&mut self, now: Now, lease: Lease) {
        let due: Vec<_> = self.waiting.extract_if(.., |each| each.record.lease == lease).collect();
        for Waiting { transaction, invoke, record: before } in due {
            let record = self.reader.again(now.instant, before.clone());
            let results = &self.settings.table.position_results;
            let is_fresh = record.located_at > before.located_at;
            let result = if is_fresh { results.updated } else { results.last_known };
            let components = vec![self.result(now, invoke, &record, result)];
            self.send(&Package::Response { id: transaction, components });
        }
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

    fn answer_package(&mut self, now: Now, package: Result<Package, Fault>) -> Option<Package> {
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
                // One response ends the transaction, so only a lone component can wait.
                let may_wait = Some(id).filter(|_| components.len() == 1);
                let waiting = self.waiting.len();
                let answer = |each| self.answer(now, may_wait, each);
                let components = components.into_iter().filter_map(answer).collect();
                (self.waiting.len() == waiting).then_some(Package::Response { id, components })
            }
            Err(Fault::Abort(id, cause)) => Some(Package::Abort { id, cause: Some(cause) }),
            Ok(Package::Response { .. } | Package::Abort { .. }) | Err(Fault::Discard) => None,
        }
    }

    fn answer(
        &mut self,
        now: Now,
        may_wait: Option<TransactionId>,
        component: Component,
    ) -> Option<Component> {
        let table = &self.settings.table;
        let (id, problem) = match component {
            Component::Invoke { id, operation, .. } if operation != table.operation() => {
                (id, Problem::UNKNOWN_OPERATION)
            }
            Component::Invoke { id, parameters, .. } => match Request::parse(&parameters, table) {
                Ok(request) => return self.locate(now, may_wait, id, &request),
                Err(esposreq::Fault::Value) => {
                    return Some(Component::Error { id, code: table.errors.unexpected_data_value });
                }
                Err(esposreq::Fault::Structure) => (id, Problem::INCORRECT_PARAMETER),
            },
            Component::Result { id, .. } => (id, Problem::UNEXPECTED_RESULT),
            Component::Error { id, .. } => (id, Problem::UNEXPECTED_ERROR),
            Component::Faulty { id, problem } => (id, problem),
            Component::Reject { .. } => return None,
        };
        Some(Component::Reject { id, problem })
    }

    /// `None` if the answer waits.
    fn locate(
        &mut self,
        now: Now,
        may_wait: Option<TransactionId>,
        id: Option<u8>,
        request: &Request,
    ) -> Option<Component> {
        let Settings { table, esme_ids, .. } = self.settings;
        let (types, results) = (&table.request_types, &table.position_results);
        let error = |code| Some(Component::Error { id, code });
        if !esme_ids.is_empty() && !esme_ids.contains(&request.esme_id) {
            request.subject.into_iter().for_each(|subject| self.reader.note(subject, None));
            return error(table.errors.unauthorized_request);
        }
        if request.request_type == types.test {
            let response = Response { position_result: results.test, ..Response::default() };
            return Some(Component::Result { id, parameters: response.emit(table) });
        }
        let wants_update =
            [types.updated, types.updated_or_last_known].contains(&request.request_type);
        if !wants_update && request.request_type != types.initial {
            return error(table.errors.unexpected_data_value);
        }
        let Some(record) = request.subject.and_then(|it| self.reader.find(now.instant, it)) else {
            return error(table.errors.unrecognized_key);
        };
        let needs_rebid = wants_update && record.caller.mobile.is_some();
        if let Some(transaction) =
            may_wait.filter(|_| needs_rebid && self.waiting.len() < MAX_WAITING)
        {
            if self.waiting.iter().all(|each| each.record.lease != record.lease) {
                self.rebids.push(record.lease);
            }
            self.waiting.push(Waiting { transaction, invoke: id, record });
            return None;
        }
        let result = match (record.is_updated && !needs_rebid, wants_update) {
            (true, _) => results.updated,
            (false, true) => results.last_known,
            (false, false) => results.initial,
        };
        Some(self.result(now, id, &record, result))
    }

    fn result(&self, now: Now, id: Option<u8>, record: &Record, result: u8) -> Component {
        let Settings { table, company_id, .. } = self.settings;
        let mut found = Found::of(&record.caller, now.dated(record));
        let own_id = || company_id.clone().map(|id| id.0);
        found.details.company_id = found.details.company_id.or_else(own_id);
        let position_result =
            if found.location.is_some() { result } else { table.position_results.not_available };
        Component::Result { id, parameters: Response { position_result, found }.emit(table) }
    }
}
