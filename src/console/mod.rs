//! What the operator sees: status, alarms, metrics and the web page.

mod status;

pub use status::Status;
