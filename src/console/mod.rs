//! What the operator sees: status, alarms, metrics and the web page.

pub mod alarms;
pub mod metrics;
pub mod page;
pub mod report;
mod settings;
mod status;

pub use settings::{Settings, token_paths};
pub use status::Status;
