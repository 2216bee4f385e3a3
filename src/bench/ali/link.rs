//! A link to a VPC that stays open from one query to the next, as an ALI database's does.

use std::io;
use std::net::SocketAddr;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper::header::{CONTENT_TYPE, HOST};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::{Answer, PATIENCE, Vpc, question};
use crate::ali::e2::{self, Table};
use crate::ali::{Outcome, mlp};
use crate::base::Key;
use crate::io::ali::Error;
use crate::location;

const MAX_RESPONSE: usize = 65_536;

/// Connects when it is first asked, and again after a failure.
pub struct Link {
    vpc: Vpc,
    stream: Option<TcpStream>,
    http: Option<SendRequest<Full<Bytes>>>,
}

impl Link {
    pub fn to(vpc: Vpc) -> Self {
        Self { vpc, stream: None, http: None }
    }

    pub async fn ask(&mut self, key: Key) -> Result<Answer, Error> {
        let outcome = async {
            match self.vpc.clone() {
                Vpc::E2(address, table) => self.ask_e2(address, &table, key).await,
                Vpc::Mlp(address) => self.ask_mlp(address, key).await,
            }
        };
        timeout(PATIENCE, outcome).await.map_err(|_| Error::Timeout(PATIENCE))?.map(Answer::from)
    }

    async fn ask_e2(&mut self, vpc: SocketAddr, table: &Table, key: Key) -> Result<Outcome, Error> {
        let mut stream = match self.stream.take() {
            Some(stream) => stream,
            None => connect(vpc).await?,
        };
        stream.write_all(&e2::client::request(&question(key), table)).await?;
        let mut response = Vec::with_capacity(1024);
        while e2::tcap::frame(&response).map_err(|_| Error::Unreadable)?.is_none() {
            if stream.read_buf(&mut response).await? == 0 || response.len() > MAX_RESPONSE {
                return Err(Error::Unreadable);
            }
        }
        let outcome = e2::client::decode(&response, table).ok_or(Error::Unreadable)?;
        self.stream = Some(stream);
        Ok(outcome)
    }

    async fn ask_mlp(&mut self, vpc: SocketAddr, key: Key) -> Result<Outcome, Error> {
        let mut http = match self.http.take().filter(|http| !http.is_closed()) {
            Some(http) => http,
            None => {
                let stream = TokioIo::new(connect(vpc).await?);
                let (http, connection) = handshake(stream).await.map_err(io::Error::other)?;
                tokio::spawn(connection);
                http
            }
        };
        let request = hyper::Request::post("/")
            .header(HOST, vpc.to_string())
            .header(CONTENT_TYPE, location::mlp::CONTENT_TYPE)
            .body(Full::from(mlp::client::request(&question(key))))
            .map_err(io::Error::other)?;
        http.ready().await.map_err(io::Error::other)?;
        let body = http.send_request(request).await.map_err(io::Error::other)?.into_body();
        let body = Limited::new(body, MAX_RESPONSE).collect().await.map_err(io::Error::other)?;
        self.http = Some(http);
        mlp::client::decode(&body.to_bytes()).ok_or(Error::Unreadable)
    }
}

async fn connect(address: SocketAddr) -> io::Result<TcpStream> {
    let stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true)?;
    Ok(stream)
}
