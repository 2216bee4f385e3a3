//! The `[alarms]` table.

use std::time::Duration;

use serde::Deserialize;

use crate::base::{Credentials, HttpUrl, TlsFiles};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// How long spans and links have to come up after a start.
    #[serde(with = "crate::base::wait")]
    pub grace: Duration,
    /// How long a fault lasts before its alarm is raised.
    #[serde(with = "crate::base::wait")]
    pub raise_after: Duration,
    /// How long a fault stays away before its alarm clears.
    #[serde(with = "crate::base::wait")]
    pub clear_after: Duration,
    /// How long an alarm stands after a single incident, such as a failed call.
    #[serde(with = "crate::base::wait")]
    pub hold: Duration,
    /// Where each notice is POSTed.
    pub webhook: Option<HttpUrl>,
    /// For an https webhook.
    pub tls: Option<TlsFiles>,
    /// For a webhook that wants Basic authentication.
    pub credentials: Option<Credentials>,
}

impl Settings {
    /// Keeps deadlines within what the clock can hold.
    pub const MAX_TIME: Duration = Duration::from_secs(24 * 60 * 60);
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            grace: Duration::from_secs(20),
            raise_after: Duration::from_secs(2),
            clear_after: Duration::from_secs(10),
            hold: Duration::from_secs(300),
            webhook: None,
            tls: None,
            credentials: None,
        }
    }
}
