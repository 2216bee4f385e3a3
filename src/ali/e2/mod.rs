//! The E2 interface of J-STD-036 and NENA 05-001: ESPOSREQ in ANSI TCAP, straight over TCP.

pub mod ber;
pub mod client;
pub mod esposreq;
mod link;
mod parameters;
mod table;
pub mod tcap;
#[cfg(test)]
mod tests;

use std::net::{Ipv4Addr, SocketAddr};

use serde::Deserialize;

use crate::base::{Networks, TlsFiles};
pub use link::Link;
pub use parameters::parse_digits;
pub use table::Table;

/// `[e2]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Where to accept links.
    pub listen: SocketAddr,
    /// Who may ask. Nobody, unless listed.
    pub peers: Networks,
    /// If any are listed, a request must bear one of these as its ESME identification.
    pub esme_ids: Vec<String>,
    /// If set, the listener speaks only TLS.
    pub tls: Option<TlsFiles>,
    /// The NENA company identifier sent for a caller whose provider gave none.
    pub company_id: Option<CompanyId>,
    /// Corrections to the operation code, tags and enumerations.
    pub table: Table,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 9220).into(),
            peers: Networks::default(),
            esme_ids: Vec::new(),
            tls: None,
            company_id: None,
            table: Table::default(),
        }
    }
}

/// One to fifteen printable ASCII characters.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct CompanyId(String);

impl TryFrom<String> for CompanyId {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let fits = (1..=15).contains(&text.len()) && text.chars().all(|c| matches!(c, ' '..='~'));
        fits.then_some(Self(text)).ok_or("a company identifier has 1 to 15 ASCII characters")
    }
}
