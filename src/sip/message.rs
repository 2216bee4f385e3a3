//! Requests and responses, and how they are written.

use std::fmt;
use std::ops::{Deref, DerefMut};

use bytes::Bytes;

use super::entity::{builders, emit_line};
use super::{Entity, Uri};
use crate::base::Cause;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Method {
    Invite,
    Ack,
    Cancel,
    Bye,
    Options,
    Info,
    Prack,
    Update,
    Subscribe,
    Notify,
    Refer,
    Other(String),
}

impl Method {
    /// The methods that an endpoint takes, as an Allow header lists them.
    pub(super) const ALLOW: &str =
        "INVITE, ACK, CANCEL, BYE, OPTIONS, INFO, PRACK, UPDATE, NOTIFY, REFER";

    pub(super) fn new(name: &str) -> Self {
        [
            Self::Invite,
            Self::Ack,
            Self::Cancel,
            Self::Bye,
            Self::Options,
            Self::Info,
            Self::Prack,
            Self::Update,
            Self::Subscribe,
            Self::Notify,
            Self::Refer,
        ]
        .into_iter()
        .find(|method| method.as_str().eq_ignore_ascii_case(name))
        .unwrap_or_else(|| Self::Other(name.into()))
    }

    pub fn as_str(&self) -> &str {
        match self {
            Self::Invite => "INVITE",
            Self::Ack => "ACK",
            Self::Cancel => "CANCEL",
            Self::Bye => "BYE",
            Self::Options => "OPTIONS",
            Self::Info => "INFO",
            Self::Prack => "PRACK",
            Self::Update => "UPDATE",
            Self::Subscribe => "SUBSCRIBE",
            Self::Notify => "NOTIFY",
            Self::Refer => "REFER",
            Self::Other(name) => name,
        }
    }

    /// Whether a standard defines it, which is the difference between 405 and 501.
    pub(super) fn is_standard(&self) -> bool {
        self.as_str().parse::<rsip::Method>().is_ok()
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Request(Request),
    Response(Response),
}

/// Headers and body are reached through [`Entity`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub method: Method,
    pub uri: Uri,
    pub(super) entity: Entity,
}

/// Headers and body are reached through [`Entity`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Response {
    pub status: u16,
    pub reason: String,
    pub(super) entity: Entity,
}

/// A status, extra headers and a body. The endpoint adds the headers that tie it to its request.
pub type Reply = Response;

impl Message {
    /// One short line for a ladder.
    pub fn summary(&self) -> String {
        let (line, entity): (_, &Entity) = match self {
            Self::Request(request) if request.method == Method::Invite => {
                (format!("INVITE {}", request.uri), request)
            }
            Self::Request(request) => (request.method.to_string(), request),
            Self::Response(response) => {
                (format!("{} {}", response.status, response.reason), response)
            }
        };
        let kinds = entity.parts().into_iter().filter_map(|part| part.media_type());
        let bodies: Vec<_> =
            kinds.map(|kind| kind.trim_start_matches("application/").to_owned()).collect();
        if bodies.is_empty() { line } else { format!("{line} ({})", bodies.join(", ")) }
    }
}

impl Request {
    pub fn new(method: Method, uri: Uri) -> Self {
        Self { method, uri, entity: Entity::default() }
    }

    pub fn start_line(&self) -> String {
        format!("{} {} SIP/2.0", self.method, self.uri)
    }
}

impl Response {
    pub fn new(status: u16) -> Self {
        Self { status, reason: reason_phrase(status).into(), entity: Entity::default() }
    }

    pub fn is_final(&self) -> bool {
        self.status >= 200
    }

    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    pub fn start_line(&self) -> String {
        format!("SIP/2.0 {} {}", self.status, self.reason)
    }

    /// Completes a reply with what RFC 3261 8.2.6 copies from the request.
    pub(super) fn answering(self, request: &Entity, tag: &str) -> Self {
        let mut entity = Entity { fields: Vec::new(), body: self.entity.body };
        entity.copy_headers(request, &["Via", "From"]);
        match request.header("To") {
            Some(to) if self.status > 100 && request.tag("To").is_none() => {
                let close = if to.contains('<') && !to.contains('>') { ">" } else { "" };
                entity.add_header("To", format_args!("{to}{close};tag={tag}"));
            }
            Some(to) => entity.add_header("To", to),
            None => {}
        }
        entity.copy_headers(request, &["Call-ID", "CSeq"]);
        if (101..300).contains(&self.status) {
            entity.copy_headers(request, &["Record-Route"]);
        }
        entity.fields.extend(self.entity.fields);
        Self { entity, ..self }
    }
}

macro_rules! messages {
    ($($type:ty),*) => {$(
        builders!($type);

        impl $type {
            /// Adds a Reason header (RFC 3326) if there is a cause.
            #[must_use]
            pub fn with_cause(mut self, cause: Option<Cause>) -> Self {
                if let Some(cause) = cause {
                    let text = cause.text();
                    self.add_header(
                        "Reason",
                        format_args!("Q.850;cause={};text=\"{text}\"", cause.0),
                    );
                }
                self
            }

            /// The message on the wire, with a true Content-Length.
            pub fn emit(&self) -> Bytes {
                emit(&self.start_line(), self)
            }
        }

        impl Deref for $type {
            type Target = Entity;

            fn deref(&self) -> &Entity {
                &self.entity
            }
        }

        impl DerefMut for $type {
            fn deref_mut(&mut self) -> &mut Entity {
                &mut self.entity
            }
        }
    )*};
}

messages!(Request, Response);

impl Entity {
    pub fn cseq(&self) -> Option<(u32, Method)> {
        let (number, method) = self.header("CSeq")?.split_once(char::is_whitespace)?;
        Some((number.parse().ok()?, Method::new(method.trim())))
    }
}

fn emit(start_line: &str, entity: &Entity) -> Bytes {
    let mut out = Vec::with_capacity(512 + entity.body.len());
    emit_line(start_line, &mut out);
    entity.emit_headers(&mut out);
    out.extend(format!("Content-Length: {}\r\n\r\n", entity.body.len()).bytes());
    out.extend_from_slice(&entity.body);
    out.into()
}

fn reason_phrase(status: u16) -> &'static str {
    match status {
        100 => "Trying",
        180 => "Ringing",
        181 => "Call Is Being Forwarded",
        182 => "Queued",
        183 => "Session Progress",
        200 => "OK",
        300 => "Multiple Choices",
        302 => "Moved Temporarily",
        400 => "Bad Request",
        403 => "Forbidden",
        404 => "Not Found",
        405 => "Method Not Allowed",
        408 => "Request Timeout",
        410 => "Gone",
        415 => "Unsupported Media Type",
        416 => "Unsupported URI Scheme",
        420 => "Bad Extension",
        480 => "Temporarily Unavailable",
        481 => "Call/Transaction Does Not Exist",
        482 => "Loop Detected",
        483 => "Too Many Hops",
        484 => "Address Incomplete",
        486 => "Busy Here",
        487 => "Request Terminated",
        488 => "Not Acceptable Here",
        491 => "Request Pending",
        500 => "Server Internal Error",
        501 => "Not Implemented",
        502 => "Bad Gateway",
        503 => "Service Unavailable",
        504 => "Server Time-out",
        505 => "Version Not Supported",
        513 => "Message Too Large",
        603 => "Decline",
        _ if status < 200 => "Progress",
        _ if status < 300 => "Success",
        _ if status < 400 => "Redirection",
        _ => "Failure",
    }
}
