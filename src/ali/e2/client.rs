//! The asking side of E2, for one transaction on a link.

use super::Table;
use super::esposreq::{Request, Response};
use super::tcap::{Component, Package, TransactionId};
use crate::ali::{Outcome, Question, Refusal};

const TRANSACTION: TransactionId = [0, 0, 0, 1];
const INVOKE: Option<u8> = Some(1);

pub fn request(question: &Question, table: &Table) -> Vec<u8> {
    let types = &table.request_types;
    let request = Request {
        esme_id: question.credentials.id.clone(),
        request_type: if question.wants_update {
            types.updated_or_last_known
        } else {
            types.initial
        },
        subject: Some(question.subject),
    };
    let parameters = request.emit(table);
    let invoke = Component::Invoke { id: INVOKE, operation: table.operation(), parameters };
    Package::Query { id: TRANSACTION, components: vec![invoke] }.emit(table.parameters_tag)
}

/// `None` unless the package answers the request.
pub fn decode(response: &[u8], table: &Table) -> Option<Outcome> {
    let refused = |unknown_key, text| Some(Err(Refusal { unknown_key, text }));
    let component = match Package::parse(response).ok()? {
        Package::Response { id: TRANSACTION, components } => components.into_iter().next()?,
        Package::Abort { cause, .. } => {
            let cause = cause.map(|cause| format!(" (cause {})", cause.0)).unwrap_or_default();
            return refused(false, format!("TCAP abort{cause}"));
        }
        _ => return None,
    };
    match component {
        Component::Result { id: INVOKE, parameters } => {
            Some(Ok(Response::parse(&parameters, table)?.found))
        }
        Component::Error { id: INVOKE, code } => {
            let text = format!("{} ({code})", table.errors.name(code));
            refused(code == table.errors.unrecognized_key, text)
        }
        Component::Reject { problem, .. } => {
            let [kind, specifier] = problem.0;
            refused(false, format!("TCAP reject (problem {kind}/{specifier})"))
        }
        _ => None,
    }
}
