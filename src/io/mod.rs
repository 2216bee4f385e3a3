//! Sockets and threads that both the gateway and the bench put under the protocol machines.

pub mod ali;
pub mod bridge;
pub mod capture;
pub mod dns;
pub mod http;
pub mod lines;
pub mod log;
pub mod m3ua;
mod realtime;
pub mod rtp;
pub mod serial;
pub mod sip;
pub mod span;
pub mod tcp;
pub mod tls;

use std::time::Instant;

/// Sleeps until a machine's deadline, or for ever if it has none.
pub async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => tokio::time::sleep_until(deadline.into()).await,
        None => std::future::pending().await,
    }
}

/// Waits on a part that may not be configured. An absent part never finishes.
pub async fn optional<T>(future: Option<impl Future<Output = T>>) -> T {
    match future {
        Some(future) => future.await,
        None => std::future::pending().await,
    }
}
