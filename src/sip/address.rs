//! Header values that name somebody: name-addr and Via.

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use super::Uri;
use super::syntax::{Params, host_port, split, split_once, unquote, with_params};
use super::uri::UriError;
use crate::base::Number;

/// One value of From, Contact, P-Asserted-Identity, Geolocation and the like.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NameAddr {
    pub name: Option<String>,
    pub uri: Uri,
    params: Params,
}

impl NameAddr {
    pub fn number(&self) -> Option<Number> {
        self.uri.number()
    }

    /// A parameter of the user part, the URI or the header: carriers put `oli` and `cpc` in all three.
    pub fn param(&self, name: &str) -> Option<&str> {
        self.uri.param(name).or_else(|| self.params.get(name))
    }
}

impl FromStr for NameAddr {
    type Err = UriError;

    fn from_str(text: &str) -> Result<Self, UriError> {
        let (name, uri, params) = cut(text);
        let name = Some(unquote(name.trim())).filter(|name| !name.is_empty());
        Ok(Self { name, uri: uri.parse()?, params })
    }
}

/// The tag of a From or To value, even if its URI is unreadable.
pub fn tag(text: &str) -> Option<String> {
    let (_, uri, params) = cut(text);
    let unclosed = || (!text.contains('>')).then(|| with_params(uri).1);
    let tag = |params: Params| params.get("tag").filter(|tag| !tag.is_empty()).map(String::from);
    tag(params).or_else(|| tag(unclosed()?))
}

/// Display name, URI and header parameters.
fn cut(text: &str) -> (&str, &str, Params) {
    if let Some((name, rest)) = split_once(text, b'<') {
        let (uri, params) = rest.split_once('>').unwrap_or((rest, ""));
        return (name, uri, Params::parse(params, b';', unquote));
    }
    // Without brackets the parameters are the header's, unless they come before the `@`.
    let user = split_once(text, b'@').map_or(0, |(user, _)| user.len());
    let (host, params) = text.get(user..).and_then(|rest| rest.split_once(';')).unzip();
    let uri = host.and_then(|host| text.get(..user + host.len())).unwrap_or(text);
    ("", uri, Params::parse(params.unwrap_or_default(), b';', unquote))
}

/// One hop of a Via header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Via {
    pub host: String,
    pub port: Option<u16>,
    params: Params,
}

impl Via {
    pub fn parse(text: &str) -> Option<Self> {
        let (value, params) = with_params(text);
        let (_transport, sent_by) =
            value.splitn(3, '/').nth(2)?.trim_start().split_once(char::is_whitespace)?;
        let (host, port) = host_port(sent_by.trim())?;
        Some(Self { host, port, params })
    }

    pub fn param(&self, name: &str) -> Option<&str> {
        self.params.get(name)
    }

    /// `text`, which this hop was read from, with the `received` and `rport` that are due (RFC 3581).
    pub(super) fn stamp(&self, text: &str, source: SocketAddr) -> String {
        let address = source.ip().to_canonical();
        let rport = self.param("rport").is_some();
        let is_stamp = |item: &str| {
            let name = item.split('=').next().unwrap_or_default().trim();
            name.eq_ignore_ascii_case("rport") || name.eq_ignore_ascii_case("received")
        };
        let mut items: Vec<_> =
            split(text, b';').filter(|item| !is_stamp(item)).map(String::from).collect();
        if rport || self.host.parse::<IpAddr>() != Ok(address) {
            items.push(format!("received={address}"));
        }
        if rport {
            items.push(format!("rport={}", source.port()));
        }
        items.join(";")
    }
}
