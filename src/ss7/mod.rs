//! Signalling System No. 7, from signal units up to calls. Both ends of a trunk run the same code.
//!
//! A [`Transport`], MTP or M3UA, carries [`Msu`]s between point codes; [`isup::Isup`] turns them into
//! calls. Neither knows the other: their owner passes messages, pauses and resumes between them.

pub mod isup;
pub mod m3ua;
mod msu;
mod mtp2;
pub mod mtp3;
mod point_code;
mod settings;
pub mod transport;

pub use isup::Cic;
pub use msu::{Msu, Network, Service, Variant};
pub use point_code::PointCode;
pub use settings::{BitRate, Settings};
pub use transport::{DestinationStatus, Transport};

/// Why received octets are not a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("the message ends too soon")]
    Truncated,
    #[error("the {0} is invalid")]
    Invalid(&'static str),
}
