//! What the VPC asks a mobile network's location server, and which of its words it believes.

use std::time::Duration;

use serde::Deserialize;
use url::Url;

use super::Password;
use crate::base::{HttpUrl, Networks, TlsFiles};
use crate::location::mlp::{Handset, LocType, Request, ServingNode, Target, Version};
use crate::vpc::Caller;

/// `[mobile]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The location server. Without one, positions come only from reports.
    pub server: Option<HttpUrl>,
    /// The other servers to which a report may move a call.
    pub handover_servers: Vec<HttpUrl>,
    /// The MLP client identifier.
    pub id: String,
    /// The MLP client password.
    pub password: Option<Password>,
    /// How long the server may take to find a handset.
    #[serde(with = "crate::base::wait")]
    pub timeout: Duration,
    /// How long an ALI query waits for a fresh position before it gets the last known.
    #[serde(with = "crate::base::wait")]
    pub rebid_wait: Duration,
    /// Who may send reports to the MLP listener. Nobody, unless listed.
    pub peers: Networks,
    /// For `https` servers.
    pub tls: Option<TlsFiles>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            server: None,
            handover_servers: Vec::new(),
            id: "esgw".into(),
            password: None,
            timeout: Duration::from_secs(30),
            rebid_wait: Duration::from_secs(8),
            peers: Networks::default(),
            tls: None,
        }
    }
}

impl Settings {
    pub fn servers(&self) -> impl Iterator<Item = &Url> {
        self.server.iter().chain(&self.handover_servers).map(|server| &server.0)
    }

    /// On failure, the key at fault and the remedy.
    pub fn validate(&self) -> Result<(), (&'static str, &'static str)> {
        let has_ca = self.tls.as_ref().is_some_and(|tls| tls.ca.is_some());
        if self.servers().any(|url| url.scheme() == "https") && !has_ca {
            return Err(("server", "https needs the server's authority; set `ca` in [mobile.tls]"));
        }
        if self.timeout.is_zero() || self.timeout.max(self.rebid_wait).as_secs() > 60 {
            return Err((
                "timeout",
                "set `timeout` above 0s, and it and `rebid_wait` to at most 60s",
            ));
        }
        Ok(())
    }

    /// The `eme_lir` for a handset, unless nothing names it.
    pub fn bid(
        &self,
        handset: Handset,
        node: Option<ServingNode>,
        kind: LocType,
    ) -> Option<String> {
        let msids = Some(handset.msids()).filter(|msids| !msids.is_empty())?;
        let request = Request {
            version: Version::V3_4,
            client: self.id.clone(),
            password: self.password.as_ref().map(|password| password.0.clone()),
            loc_type: kind,
            targets: vec![Target { msids, node, ..Target::default() }],
        };
        Some(request.emit())
    }
}

/// The identities of a mobile caller.
pub fn handset(caller: &Caller) -> Option<Handset> {
    let mobile = caller.mobile?;
    // A number in area 911 is made up for a handset that has none.
    let number = caller
        .callback
        .filter(|number| number.nanp().is_none_or(|digits| !digits.as_str().starts_with("911")));
    Some(Handset { number, imsi: mobile.imsi, imei: mobile.imei })
}
