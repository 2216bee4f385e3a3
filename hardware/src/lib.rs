//! T1 and E1 spans for esgw.
//!
//! A [`Span`] moves [`Block`]s of timeslot octets and ABCD bits, and knows nothing of what they
//! mean. [`PacketSpan`] is a span without a card; [`dynamic`] is the message it exchanges.

mod block;
pub mod cpu;
pub mod dahdi;
pub mod descriptors;
pub mod dynamic;
mod packet;
pub mod priority;
pub mod sctp;
mod span;

pub use block::Block;
pub use dahdi::DahdiSpan;
pub use packet::{Mac, PacketSpan};
pub use span::{Alarm, Counters, Frame, Framer, Span};
