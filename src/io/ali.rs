//! Asks a VPC or an ALI database about a caller, on a connection of its own.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use url::Url;

use super::tls::Tls;
use super::{http, tcp};
use crate::ali::{Outcome, Question, Subject, e2, mlp, serial};
use crate::location::mlp::CONTENT_TYPE;

const MAX_RESPONSE: usize = 8192;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Http(#[from] http::Error),
    #[error("no answer within {0:?}")]
    Timeout(Duration),
    #[error("the reply is not an answer to the query")]
    Unreadable,
    #[error("the link can ask only about a number of ten digits")]
    Unaskable,
}

/// The far end of an E2 link, or of a serial link over TCP.
#[derive(Clone, Debug)]
pub struct Server {
    pub address: SocketAddr,
    /// The server's certificate must bear its IP address.
    pub tls: Option<Tls>,
}

/// What a server said: a whole TCAP package for E2, an HTTP body for MLP, characters for serial.
#[derive(Clone, Debug)]
pub struct Exchange {
    pub response: Vec<u8>,
    pub outcome: Outcome,
}

pub async fn query_e2(
    server: &Server,
    table: &e2::Table,
    question: &Question,
    patience: Duration,
) -> Result<Exchange, Error> {
    let request = e2::client::request(question, table);
    let frame = |stream: &[u8]| e2::tcap::frame(stream).map_err(|_| Error::Unreadable);
    let response = transact(server, &request, frame, patience).await?;
    let outcome = e2::client::decode(&response, table).ok_or(Error::Unreadable)?;
    Ok(Exchange { response, outcome })
}

pub async fn query_mlp(
    client: &http::Client,
    server: &Url,
    question: &Question,
    patience: Duration,
) -> Result<Exchange, Error> {
    let request = mlp::client::request(question);
    let sent = client.request(http::Method::POST, server, CONTENT_TYPE, request, patience);
    let response = sent.await?.into_body().to_vec();
    let outcome = mlp::client::decode(&response).ok_or(Error::Unreadable)?;
    Ok(Exchange { response, outcome })
}

pub async fn query_serial(
    server: &Server,
    settings: &serial::Settings,
    subject: Subject,
    patience: Duration,
) -> Result<Exchange, Error> {
    let request = serial::client::request(subject).ok_or(Error::Unaskable)?;
    let frame = |stream: &[u8]| Ok(serial::client::frame(stream));
    let response = transact(server, &request, frame, patience).await?;
    let outcome = serial::client::decode(&response, settings).ok_or(Error::Unreadable)?;
    Ok(Exchange { response, outcome })
}

/// Sends `request`, and reads until `frame` gives the length of the reply.
pub async fn transact(
    server: &Server,
    request: &[u8],
    frame: impl Fn(&[u8]) -> Result<Option<usize>, Error>,
    patience: Duration,
) -> Result<Vec<u8>, Error> {
    let exchange = async {
        let mut stream = tcp::connect(server.address).await?;
        if let Some(tls) = &server.tls {
            stream = tls.connect(&server.address.ip().to_string(), stream).await?;
        }
        stream.write_all(request).await?;
        stream.flush().await?;
        let mut response = Vec::with_capacity(1024);
        while response.len() < MAX_RESPONSE {
            if stream.read_buf(&mut response).await? == 0 {
                return Err(io::Error::other("the link closed without an answer").into());
            }
            if let Some(length) = frame(&response)? {
                response.truncate(length);
                return Ok(response);
            }
        }
        Err(Error::Unreadable)
    };
    timeout(patience, exchange).await.map_err(|_| Error::Timeout(patience))?
}
