//! `[lrf]`, `[[location_server]]` and `[lost]`.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::Deserialize;
use url::Url;

use crate::base::{Credentials, TlsFiles, serde_as_text};

/// An http or https URL. It holds no password, so it may be logged.
#[derive(Clone, Debug, PartialEq)]
pub struct HttpUrl(pub Url);

impl FromStr for HttpUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or("this is not an HTTP URL; write it like \"https://192.0.2.1/held\"")?;
        if url.username().is_empty() && url.password().is_none() {
            Ok(Self(url))
        } else {
            Err("move the user and password from the URL to `credentials`")
        }
    }
}

impl fmt::Display for HttpUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

serde_as_text!(HttpUrl);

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
    #[serde(default = "LostSettings::retry", with = "humantime_serde")]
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
