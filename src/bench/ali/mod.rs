//! The ALI database's side: asks a VPC about a key.

pub mod enquiry;
pub mod link;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use serde::Serialize;
use url::Url;

use crate::ali::e2::Table;
use crate::ali::{Credentials, Found, Outcome, Question, Refusal, Subject};
use crate::base::{Key, Networks, Number};
use crate::config::Config;
use crate::io::ali::{self, Error, Server};
use crate::io::http;
use crate::location::{Civic, Location, Position, Shape};

const PATIENCE: Duration = Duration::from_secs(5);
const NAME: &str = "BENCH";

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

impl From<Found> for Answer {
    fn from(Found { callback, location, .. }: Found) -> Self {
        let Location { shape, civic, .. } = location.unwrap_or_default();
        let position = shape.as_ref().map(Shape::centre);
        let radius = shape.and_then(|shape| shape.radius());
        Self { callback, position, radius, civic, error: None }
    }
}

impl From<Outcome> for Answer {
    fn from(outcome: Outcome) -> Self {
        let refused = |refusal| Self { error: Some(refusal), ..Self::default() };
        outcome.map_or_else(refused, Self::from)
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

/// One of a gateway's responders.
#[derive(Clone)]
pub enum Vpc {
    E2(SocketAddr, Arc<Table>),
    Mlp(SocketAddr),
}

impl Vpc {
    /// Those that the gateway has, E2 first.
    pub fn all(gateway: &Config) -> Vec<Self> {
        let e2 = gateway.e2.iter().map(|e2| Self::E2(e2.listen, Arc::new(e2.table.clone())));
        e2.chain(gateway.mlp.iter().map(|mlp| Self::Mlp(mlp.listen))).collect()
    }

    pub fn protocol(&self) -> &'static str {
        match self {
            Self::E2(..) => "E2",
            Self::Mlp(_) => "MLP",
        }
    }

    /// Asks on a new connection.
    pub async fn ask(&self, key: Key) -> Result<Answer, Error> {
        match self {
            Self::E2(address, table) => query_e2(*address, key, table).await,
            Self::Mlp(address) => query_mlp(*address, key).await,
        }
    }
}

fn question(key: Key) -> Question {
    let credentials = Credentials { id: NAME.into(), password: None };
    Question { subject: Subject::Key(key), wants_update: false, credentials }
}

/// Asks for the initial position, on a new link.
pub async fn query_e2(vpc: SocketAddr, key: Key, table: &Table) -> Result<Answer, Error> {
    let server = Server { address: vpc, tls: None };
    Ok(ali::query_e2(&server, table, &question(key), PATIENCE).await?.outcome.into())
}

/// Asks in MLP 3.4.
async fn query_mlp(vpc: SocketAddr, key: Key) -> Result<Answer, Error> {
    let allow = Networks::try_from(vec![vpc.ip().to_string()]).map_err(io::Error::other)?;
    let url = Url::parse(&format!("http://{vpc}/")).map_err(io::Error::other)?;
    let client = http::Client::new(allow, None);
    Ok(ali::query_mlp(&client, &url, &question(key), PATIENCE).await?.outcome.into())
}
