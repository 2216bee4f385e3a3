//! The address of a configured HTTP server.

use std::fmt;
use std::str::FromStr;

use url::Url;

use super::serde_as_text;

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
