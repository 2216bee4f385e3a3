//! Where a caller is, and the documents and octets that say so.

pub mod adddata;
mod civic;
pub mod geodetic;
pub mod held;
pub mod lost;
pub mod mlp;
pub mod pidf;
mod shape;
pub mod v2;
pub mod xml;

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use civic::{Civic, Field};
pub use shape::{Position, Shape};

/// A shape, a civic address, or both for the same place.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Location {
    pub shape: Option<Shape>,
    pub civic: Option<Civic>,
    /// The chance, in per cent, that the caller is inside the shape.
    pub confidence: Option<u8>,
    /// How the location was found, as a token of the IANA registry such as `GPS` or `Wiremap`.
    pub method: Option<String>,
    /// When the location was found.
    pub timestamp: Option<Timestamp>,
}

/// What RFC 7852's additional data says of a call, in its own tokens.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Details {
    pub provider: Option<String>,
    /// The provider's NENA company identifier.
    pub company_id: Option<String>,
    pub provider_contact: Option<String>,
    pub service_type: Option<String>,
    pub environment: Option<String>,
    pub mobility: Option<String>,
    /// The subscriber's.
    pub name: Option<String>,
}

/// Why the answer of a HELD or LoST server is of no use.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum AnswerError {
    #[error(transparent)]
    Xml(#[from] xml::Error),
    #[error("the server answered {0}")]
    Refused(String),
}

impl Location {
    /// The first of several locations of one caller, with any form that it lacks taken from the rest.
    pub fn combine(locations: impl IntoIterator<Item = Self>) -> Option<Self> {
        locations.into_iter().reduce(|first, next| match (&first.shape, &next.shape) {
            (None, Some(_)) => Self { civic: first.civic, ..next },
            _ => Self { civic: first.civic.or(next.civic), ..first },
        })
    }
}

impl From<Shape> for Location {
    fn from(shape: Shape) -> Self {
        Self { shape: Some(shape), ..Self::default() }
    }
}

impl From<Civic> for Location {
    fn from(civic: Civic) -> Self {
        Self { civic: Some(civic), ..Self::default() }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.shape, &self.civic) {
            (Some(shape), Some(civic)) => write!(f, "{shape}; {civic}"),
            (Some(shape), None) => shape.fmt(f),
            (None, Some(civic)) => civic.fmt(f),
            (None, None) => f.write_str("no location"),
        }
    }
}

/// Reads a confidence, rounding down so that it never promises more than the source did.
fn percent(text: &str) -> Option<u8> {
    text.parse::<f64>().ok().filter(|value| (1.0..=100.0).contains(value)).map(|value| value as u8)
}
