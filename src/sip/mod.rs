//! SIP (RFC 3261) as a user agent: messages, transactions, dialogs and offer/answer.
//!
//! [`Endpoint`] is the way in. It takes whole messages and the time, and yields messages, events and
//! its next deadline.

mod address;
mod dialog;
mod endpoint;
mod entity;
mod event;
mod flow;
mod framer;
mod glance;
mod message;
pub mod multipart;
mod parse;
pub mod sdp;
mod settings;
mod syntax;
#[cfg(test)]
mod tests;
mod transaction;
mod uri;

pub use address::{NameAddr, Via};
pub use endpoint::Endpoint;
pub use entity::Entity;
pub use event::{Counters, Ended, Event, SessionId, TransactionId};
pub use flow::{Flow, Transmit, Transport};
pub use framer::{Frame, Framer};
pub use glance::Glance;
pub use message::{Message, Method, Reply, Request, Response};
pub use parse::MAX_DATAGRAM;
pub use settings::Settings;
pub use syntax::escape;
pub use uri::{Scheme, Uri};
