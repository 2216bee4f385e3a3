//! The ALI database's side: asks a VPC about a key.

use std::net::SocketAddr;
use std::time::Duration;
use std::{fmt, io};

use serde::Serialize;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use crate::ali::e2::tcap::{self, Component, Package, TransactionId};
use crate::ali::e2::{Table, esposreq};
use crate::base::{Key, Number};
use crate::io::{http, tcp};
use crate::location::mlp::{self, ResultCode};
use crate::location::{Civic, Location, Position, Shape};

const PATIENCE: Duration = Duration::from_secs(5);
const NAME: &str = "BENCH";
const TRANSACTION: TransactionId = [0, 0, 0, 1];
const INVOKE: Option<u8> = Some(1);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Http(#[from] http::Error),
    #[error("no answer within {PATIENCE:?}")]
    Timeout,
    #[error("the reply is not an answer to the query")]
    Unreadable,
}

/// A query and its answer: whole TCAP packages for E2, HTTP bodies for MLP.
#[derive(Clone, Debug)]
pub struct Exchange {
    pub request: Vec<u8>,
    pub response: Vec<u8>,
    pub answer: Answer,
}

/// What the call taker would see.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Answer {
    pub callback: Option<Number>,
    pub position: Option<Position>,
    /// Metres.
    pub radius: Option<f64>,
    pub civic: Option<Civic>,
    pub error: Option<Refusal>,
}

/// The protocol's own error.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Refusal {
    /// Whether it says that the key belongs to no caller.
    pub unknown_key: bool,
    pub text: String,
}

impl Answer {
    fn found(callback: Option<Number>, location: Option<Location>) -> Self {
        let Location { shape, civic, .. } = location.unwrap_or_default();
        let position = shape.as_ref().map(Shape::centre);
        Self {
            callback,
            position,
            radius: shape.and_then(|shape| shape.radius()),
            civic,
            error: None,
        }
    }

    fn refused(unknown_key: bool, text: String) -> Self {
        Self { error: Some(Refusal { unknown_key, text }), ..Self::default() }
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(callback) = self.callback {
            write!(f, "callback {callback}; ")?;
        }
        let shape = self.position.map(|centre| Shape::around(centre, self.radius));
        match &self.error {
            Some(error) => f.write_str(&error.text),
            None => Location { shape, civic: self.civic.clone(), ..Location::default() }.fmt(f),
        }
    }
}

/// Asks for the initial position, on a new link.
pub async fn query_e2(vpc: SocketAddr, key: Key, table: &Table) -> Result<Exchange, Error> {
    let request_type = table.request_types.initial;
    let parameters = esposreq::Request { esme_id: NAME.into(), request_type, key: Some(key) };
    let invoke = Component::Invoke {
        id: INVOKE,
        operation: table.operation(),
        parameters: parameters.emit(table),
    };
    let query = Package::Query { id: TRANSACTION, components: vec![invoke] };
    let request = query.emit(table.parameters_tag);
    let response =
        timeout(PATIENCE, transact(vpc, &request)).await.map_err(|_| Error::Timeout)??;
    let answer = decode_e2(&response, table).ok_or(Error::Unreadable)?;
    Ok(Exchange { request, response, answer })
}

async fn transact(vpc: SocketAddr, request: &[u8]) -> Result<Vec<u8>, Error> {
    let mut stream = tcp::connect(vpc).await?;
    stream.write_all(request).await?;
    let mut response = Vec::with_capacity(1024);
    loop {
        if stream.read_buf(&mut response).await? == 0 {
            return Err(io::Error::other("the VPC closed the link without answering").into());
        }
        if let Some(length) = tcap::frame(&response).map_err(|_| Error::Unreadable)? {
            response.truncate(length);
            return Ok(response);
        }
    }
}

fn decode_e2(response: &[u8], table: &Table) -> Option<Answer> {
    let component = match Package::parse(response).ok()? {
        Package::Response { id: TRANSACTION, components } => components.into_iter().next()?,
        Package::Abort { cause, .. } => {
            let cause = cause.map(|cause| format!(" (cause {})", cause.0)).unwrap_or_default();
            return Some(Answer::refused(false, format!("TCAP abort{cause}")));
        }
        _ => return None,
    };
    match component {
        Component::Result { id: INVOKE, parameters } => {
            let result = esposreq::Response::parse(&parameters, table)?;
            Some(Answer::found(result.callback, result.location))
        }
        Component::Error { id: INVOKE, code } => {
            let text = format!("{} ({code})", table.errors.name(code));
            Some(Answer::refused(code == table.errors.unrecognized_key, text))
        }
        Component::Reject { problem, .. } => {
            let [kind, specifier] = problem.0;
            Some(Answer::refused(false, format!("TCAP reject (problem {kind}/{specifier})")))
        }
        _ => None,
    }
}

/// Asks in MLP 3.4.
pub async fn query_mlp(vpc: SocketAddr, key: Key) -> Result<Exchange, Error> {
    let request = mlp::Request { version: mlp::Version::V3_4, targets: vec![key.into()] };
    let request = request.emit(NAME).into_bytes();
    let response = http::post(vpc, "/", mlp::CONTENT_TYPE, request.clone(), PATIENCE).await?;
    let response = response.into_body().to_vec();
    let answer = decode_mlp(&response).ok_or(Error::Unreadable)?;
    Ok(Exchange { request, response, answer })
}

fn decode_mlp(response: &[u8]) -> Option<Answer> {
    let refused = |code: ResultCode| {
        Answer::refused(code == ResultCode::UNKNOWN_SUBSCRIBER, code.to_string())
    };
    let position = match mlp::Answer::parse(response)? {
        mlp::Answer::Positions(positions) => positions.into_iter().next()?,
        mlp::Answer::Refused(code) => return Some(refused(code)),
    };
    let callback = position.callback();
    Some(match position.location {
        Ok(location) => Answer::found(callback, Some(location)),
        Err(code) => Answer { callback, ..refused(code) },
    })
}
