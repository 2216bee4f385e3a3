//! T1 and E1 spans for esgw.
//!
//! A [`Span`] moves [`Block`]s of timeslot octets and ABCD bits, and knows nothing of what they
//! mean. [`UdpSpan`] is a span without a card; [`dynamic`] is the message it exchanges.

mod block;
pub mod dynamic;
pub mod sctp;
mod span;
mod udp;

pub use block::Block;
pub use span::{Alarm, Counters, Span};
pub use udp::UdpSpan;
