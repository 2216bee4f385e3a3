//! The location retrieval function: what it asks of other servers, and what it answers them.

pub mod mappings;
mod settings;

pub use settings::{LocationServer, LostSettings};
