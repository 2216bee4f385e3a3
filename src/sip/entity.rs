//! Headers and a body: what requests, responses and MIME parts have in common.

use std::fmt::Display;

use bytes::Bytes;

use super::syntax::{is_token, split, with_params};
use super::{NameAddr, Via, address, multipart};
use crate::base::Cause;

pub const SDP: &str = "application/sdp";

/// Header names ignore case, and compact ones are expanded as they are read.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Entity {
    pub(super) fields: Vec<(String, String)>,
    pub body: Bytes,
}

/// Gives a type that is or holds an [`Entity`] its builder methods.
macro_rules! builders {
    ($type:ty) => {
        impl $type {
            #[must_use]
            pub fn with_header(mut self, name: &str, value: impl std::fmt::Display) -> Self {
                self.add_header(name, value);
                self
            }

            #[must_use]
            pub fn with_body(mut self, content_type: &str, body: impl Into<Bytes>) -> Self {
                self.set_header("Content-Type", content_type);
                self.body = body.into();
                self
            }

            #[must_use]
            pub fn with_sdp(self, sdp: impl Into<Bytes>) -> Self {
                self.with_body(super::entity::SDP, sdp)
            }
        }
    };
}
pub(super) use builders;

builders!(Entity);

impl Entity {
    /// The whole value of the first header of this name.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers(name).next()
    }

    /// The whole value of each header of this name.
    pub fn headers<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        let named = self.fields.iter().filter(move |(key, _)| key.eq_ignore_ascii_case(name));
        named.map(|(_, value)| value.as_str())
    }

    /// The items of a comma-separated header, over all its lines.
    pub fn list<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.headers(name).flat_map(|value| split(value, b','))
    }

    /// The readable addresses in a header, over all its lines.
    pub fn addresses(&self, name: &str) -> Vec<NameAddr> {
        self.list(name).filter_map(|item| item.parse().ok()).collect()
    }

    pub fn call_id(&self) -> Option<&str> {
        self.header("Call-ID").filter(|id| !id.is_empty())
    }

    /// The topmost Via.
    pub fn via(&self) -> Option<Via> {
        Via::parse(self.list("Via").next()?)
    }

    /// The tag of From or To.
    pub fn tag(&self, name: &str) -> Option<String> {
        address::tag(self.header(name)?)
    }

    /// The Q.850 cause in a Reason header.
    pub fn cause(&self) -> Option<Cause> {
        let mut reasons = self.list("Reason").map(with_params);
        let (_, params) = reasons.find(|(protocol, _)| protocol.eq_ignore_ascii_case("Q.850"))?;
        params.get("cause")?.parse().ok().filter(|value| (1..=127).contains(value)).map(Cause)
    }

    /// The Content-Type in lower case, without parameters.
    pub fn media_type(&self) -> Option<String> {
        Some(with_params(self.header("Content-Type")?).0.to_ascii_lowercase())
    }

    /// The Content-ID without its brackets, as [`super::Uri::opaque`] gives it for a cid URI.
    pub fn content_id(&self) -> Option<&str> {
        Some(self.header("Content-ID")?.trim_matches(['<', '>', ' ']))
    }

    /// The leaves of a multipart body, or the body itself as the only part.
    pub fn parts(&self) -> Vec<Entity> {
        multipart::leaves(self)
    }

    /// The session description, wherever in the body it is and even if it is not labelled.
    pub fn sdp(&self) -> Option<Bytes> {
        let is_sdp = |part: &Entity| match part.media_type() {
            Some(media_type) => media_type == SDP,
            None => part.body.starts_with(b"v=0"),
        };
        self.parts().into_iter().find(is_sdp).map(|part| part.body)
    }

    pub fn add_header(&mut self, name: &str, value: impl Display) {
        self.fields.push((name.into(), value.to_string()));
    }

    /// Replaces every header of this name.
    pub fn set_header(&mut self, name: &str, value: impl Display) {
        self.remove_header(name);
        self.add_header(name, value);
    }

    pub fn remove_header(&mut self, name: &str) {
        self.fields.retain(|(key, _)| !key.eq_ignore_ascii_case(name));
    }

    /// Appends the headers of these names from another entity.
    pub(super) fn copy_headers(&mut self, from: &Entity, names: &[&str]) {
        for name in names {
            from.headers(name).for_each(|value| self.add_header(name, value));
        }
    }

    /// Writes every header but Content-Length. No name or value can start a line of its own.
    pub(super) fn emit_headers(&self, out: &mut Vec<u8>) {
        for (name, value) in &self.fields {
            let name: Vec<u8> = name.bytes().filter(|&byte| is_token(byte)).collect();
            if !name.is_empty() && !name.eq_ignore_ascii_case(b"Content-Length") {
                out.extend(name);
                out.extend(b": ");
                emit_line(value, out);
            }
        }
    }
}

/// Writes one line, with spaces in place of control characters.
pub fn emit_line(text: &str, out: &mut Vec<u8>) {
    out.extend(text.bytes().map(|byte| if byte.is_ascii_control() { b' ' } else { byte }));
    out.extend(b"\r\n");
}
