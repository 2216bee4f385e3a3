//! Sockets and threads that both the gateway and the bench put under the protocol machines.

pub mod http;
pub mod rtp;
pub mod sip;
pub mod span;
pub mod tcp;
