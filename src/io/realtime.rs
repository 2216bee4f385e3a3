//! Threads that carry audio.

use std::io;
use std::sync::Once;
use std::thread::{self, JoinHandle};

use esgw_hardware::priority;

static ORDINARY_PRIORITY: Once = Once::new();

/// Starts a thread at real-time priority, or failing that at the ordinary one.
pub fn spawn(name: String, work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    let thread = thread::Builder::new().name(name).spawn(work)?;
    if let Err(error) = priority::raise(&thread) {
        ORDINARY_PRIORITY.call_once(|| {
            tracing::warn!(%error, "audio runs without real-time priority; raise the rtprio limit or grant CAP_SYS_NICE");
        });
    }
    Ok(thread)
}
