//! The vocabulary that every layer shares.

mod cause;
mod credentials;
mod histogram;
mod http_url;
pub mod ladder;
mod listen;
mod networks;
mod number;
mod slot;
mod sync;
#[cfg(test)]
pub mod testing;
mod timers;
pub mod wait;

pub use cause::Cause;
pub use credentials::Credentials;
pub use histogram::Histogram;
pub use http_url::HttpUrl;
pub use listen::{Listen, TlsFiles};
pub use networks::Networks;
pub use number::{Digits, Key, Number};
pub use slot::{Slot, SpanId, Timeslot, runs};
pub use sync::{lock, read_lock, write_lock};
pub use timers::{Timers, earliest};

/// Reads and writes a type in configuration and JSON through its `FromStr` and `Display`.
macro_rules! serde_as_text {
    ($type:ty) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use serde_as_text;
