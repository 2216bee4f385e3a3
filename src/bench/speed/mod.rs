//! How fast this machine does the gateway's own work.

mod look_ups;
mod signals;

pub use look_ups::look_ups;
pub use signals::signal_processing;
