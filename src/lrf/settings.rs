//! `[lrf]`, `[[location_server]]` and `[lost]`.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use serde::Deserialize;

use crate::base::{Credentials, HttpUrl, Networks, TlsFiles};

/// `[lrf]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Where HELD, LoST and v2 are served.
    pub listen: SocketAddr,
    /// Who may connect.
    pub peers: Networks,
    /// The base of location URIs, as peers reach it.
    pub url: Option<HttpUrl>,
    /// Turns the listener into an https one.
    pub tls: Option<TlsFiles>,
    /// Required of every request.
    pub credentials: Option<Credentials>,
    /// The domain name by which this server signs its LoST and v2 answers.
    pub name: String,
    /// The host, and any port, of the SIP URIs that are made from route numbers.
    pub sip_host: Option<String>,
    /// How long a LoST client may keep a mapping.
    #[serde(with = "crate::base::wait")]
    pub mapping_lifetime: Duration,
    /// The operator's NENA company identifier, for v2.
    pub nena_id: String,
    /// How to reach the operator, for v2.
    pub contact: Option<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 9230).into(),
            peers: Networks::loopback(),
            url: None,
            tls: None,
            credentials: None,
            name: "esgw.invalid".into(),
            sip_host: None,
            mapping_lifetime: Duration::from_secs(600),
            nena_id: "ESGW".into(),
            contact: None,
        }
    }
}

impl Settings {
    /// What stands before `/location/` in a location URI.
    pub fn base_url(&self) -> String {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        match &self.url {
            Some(url) => url.0.as_str().trim_end_matches('/').into(),
            None => format!("{scheme}://{}", self.listen),
        }
    }

    /// On failure, the key at fault and the remedy.
    pub fn validate(&self) -> Result<(), (&'static str, &'static str)> {
        let is_label = |label: &str| {
            !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
        };
        let is_host = |host: &String| format!("sip:a@{host}").parse::<crate::sip::Uri>().is_ok();
        if self.url.is_none() && self.listen.ip().is_unspecified() {
            Err((
                "listen",
                "location URIs need a real address; set `url` to the one that peers reach",
            ))
        } else if !self.name.contains('.') || !self.name.split('.').all(is_label) {
            Err(("name", "write a domain name such as \"lrf.example.net\""))
        } else if !self.sip_host.iter().all(is_host) {
            Err(("sip_host", "write a host such as \"esgw.example.net:5060\""))
        } else if self.nena_id.is_empty() || self.contact.as_deref() == Some("") {
            Err(("nena_id", "call servers refuse an empty `nena_id` or `contact`; fill it in"))
        } else {
            Ok(())
        }
    }
}

/// One `[[location_server]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LocationServer {
    /// References with this scheme, host and port are fetched. Queries by number go to the whole URL.
    pub url: HttpUrl,
    /// Whether to ask it about callers who bring no location.
    #[serde(default)]
    pub by_number: bool,
    /// Whom to trust for https, and the certificate to show.
    pub tls: Option<TlsFiles>,
    /// Sent with every request.
    pub credentials: Option<Credentials>,
}

/// `[lost]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LostSettings {
    /// Where findService is sent.
    pub url: HttpUrl,
    /// How many answers to keep.
    #[serde(default = "LostSettings::cache")]
    pub cache: usize,
    /// How long a server that has stopped answering is left alone.
    #[serde(default = "LostSettings::retry", with = "crate::base::wait")]
    pub retry: Duration,
    /// Whom to trust for https, and the certificate to show.
    pub tls: Option<TlsFiles>,
    /// Sent with every request.
    pub credentials: Option<Credentials>,
}

impl LostSettings {
    fn cache() -> usize {
        10_000
    }

    fn retry() -> Duration {
        Duration::from_secs(30)
    }
}
