//! URIs: sip and sips (RFC 3261), tel (RFC 3966), and the others that emergency calls carry.

use std::fmt::{self, Write};
use std::net::SocketAddr;
use std::str::FromStr;

use super::syntax::{Params, host_port, unescape};
use crate::base::{Number, serde_as_text};

pub const DEFAULT_PORT: u16 = 5060;

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0:?} is not a URI; write it like \"sip:esrp@192.0.2.1:5060\"")]
pub struct UriError(pub(super) String);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scheme {
    Sip,
    Sips,
    Tel,
    Urn,
    Cid,
    Http,
    Https,
    #[default]
    Other,
}

/// A URI. Its accessors give decoded text; it prints as it was written.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Uri(Box<Components>);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Components {
    text: String,
    scheme: Scheme,
    opaque: String,
    user: Option<String>,
    user_params: Params,
    host: Option<String>,
    port: Option<u16>,
    params: Params,
    headers: Params,
}

impl Uri {
    pub fn as_str(&self) -> &str {
        &self.0.text
    }

    pub fn scheme(&self) -> Scheme {
        self.0.scheme
    }

    /// What stands between the scheme and any parameters, such as a URN's `service:sos`. For a cid
    /// URI it is the whole Content-ID.
    pub fn opaque(&self) -> &str {
        &self.0.opaque
    }

    /// The user of a sip URI or the number of a tel URI, without parameters or password.
    pub fn user(&self) -> Option<&str> {
        self.0.user.as_deref()
    }

    /// The host of a sip URI, in lower case and without brackets.
    pub fn host(&self) -> Option<&str> {
        self.0.host.as_deref()
    }

    pub fn port(&self) -> Option<u16> {
        self.0.port
    }

    /// Where a sip URI points, if its host is an IP address.
    pub fn socket_addr(&self) -> Option<SocketAddr> {
        let default =
            if self.is_secure() { super::Transport::Tls.default_port() } else { DEFAULT_PORT };
        let port = self.0.port.unwrap_or(default);
        Some(SocketAddr::new(self.host()?.parse().ok()?, port))
    }

    /// Whether a sip URI asks for TLS.
    pub fn is_secure(&self) -> bool {
        self.scheme() == Scheme::Sips
            || self.param("transport").is_some_and(|name| name.eq_ignore_ascii_case("tls"))
    }

    pub fn number(&self) -> Option<Number> {
        self.user()?.parse().ok()
    }

    /// A parameter of the user part or of the URI. A flag has the empty value.
    pub fn param(&self, name: &str) -> Option<&str> {
        self.0.user_params.get(name).or_else(|| self.0.params.get(name))
    }

    /// A header written after the `?`.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.0.headers.get(name)
    }
}

impl Components {
    fn parse(text: &str) -> Option<Self> {
        let text = escape_delimiters(text.trim());
        let (scheme, rest) = text.split_once(':')?;
        let scheme = match scheme.to_ascii_lowercase().as_str() {
            _ if rest.is_empty() => return None,
            "sip" => Scheme::Sip,
            "sips" => Scheme::Sips,
            "tel" => Scheme::Tel,
            "urn" => Scheme::Urn,
            "cid" => Scheme::Cid,
            "http" => Scheme::Http,
            "https" => Scheme::Https,
            other if is_scheme(other) => Scheme::Other,
            _ => return None,
        };
        let (opaque, params) = with_params(rest);
        let mut uri = Self { scheme, opaque: unescape(opaque), ..Self::default() };
        match scheme {
            Scheme::Sip | Scheme::Sips => uri.read_sip(rest)?,
            Scheme::Tel => (uri.user, uri.params) = (Some(unescape(opaque)), params),
            Scheme::Cid => uri.opaque = unescape(rest),
            _ => uri.params = params,
        }
        Some(Self { text, ..uri })
    }

    fn read_sip(&mut self, mut rest: &str) -> Option<()> {
        // A user part may hold `?`, but a bare `@` after `?name=` belongs to an escaped header.
        let in_header = |user: &str| user.split_once('?').is_some_and(|(_, h)| h.contains("=sip:"));
        if let Some((user, tail)) = rest.split_once('@').filter(|(user, _)| !in_header(user)) {
            let (user, params) = with_params(user);
            self.user = user.split(':').next().map(unescape);
            self.user_params = params;
            rest = tail;
        }
        let (rest, headers) = rest.split_once('?').unwrap_or((rest, ""));
        let (address, params) = with_params(rest);
        let (host, port) = host_port(address)?;
        (self.host, self.port, self.params) = (Some(host), port, params);
        self.headers = Params::parse(headers, b'&', unescape);
        Some(())
    }
}

fn is_scheme(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
}

fn with_params(text: &str) -> (&str, Params) {
    let (value, params) = text.split_once(';').unwrap_or((text, ""));
    (value, Params::parse(params, b';', unescape))
}

/// Escapes whatever could end the URI early when it is written into a message.
fn escape_delimiters(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for byte in text.bytes() {
        if byte.is_ascii_graphic() && !b"<>\"".contains(&byte) {
            escaped.push(byte.into());
        } else {
            let _ = write!(escaped, "%{byte:02X}");
        }
    }
    escaped
}

impl FromStr for Uri {
    type Err = UriError;

    fn from_str(text: &str) -> Result<Self, UriError> {
        Components::parse(text).map(Box::new).map(Self).ok_or_else(|| UriError(text.into()))
    }
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

serde_as_text!(Uri);
