//! The ALI databases that are asked about calls from trunks.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

use super::Config;
use super::problem::Findings;
use crate::ali::{Credentials, e2, serial};
use crate::base::{HttpUrl, TlsFiles};
use crate::io::tls::Tls;

/// `[[ali_server]]`, which has one of `e2`, `mlp` and `serial`.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AliServer {
    /// The far end of an E2 link.
    pub e2: Option<SocketAddr>,
    /// Where MLP requests are posted.
    pub mlp: Option<HttpUrl>,
    /// The far end of a serial link.
    pub serial: Option<SerialEnd>,
    /// The MLP client, or the ESME identification of E2.
    pub credentials: Credentials,
    /// If set, the link speaks only TLS.
    pub tls: Option<TlsFiles>,
    /// Corrections to E2's operation code, tags and enumerations.
    pub table: e2::Table,
    /// The serial port's speed.
    pub baud: u32,
    /// The serial port's data bits, parity and stop bits.
    pub framing: serial::Framing,
    /// The layout of a serial answer.
    pub screen: serial::Screen,
    /// The type character of a serial answer with data.
    pub found_type: char,
    /// The type character of a serial answer without.
    pub not_found_type: char,
    /// How long a dereference waits for an update.
    #[serde(with = "crate::base::wait")]
    pub rebid_timeout: Duration,
    /// The least time between two requests for an update of one call.
    #[serde(with = "crate::base::wait")]
    pub rebid_interval: Duration,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged)]
pub enum SerialEnd {
    Tcp(SocketAddr),
    Device(PathBuf),
}

impl Default for AliServer {
    fn default() -> Self {
        let serial::Settings { baud, framing, screen, found_type, not_found_type, .. } =
            Default::default();
        Self {
            e2: None,
            mlp: None,
            serial: None,
            credentials: Credentials { id: "esgw".into(), password: None },
            tls: None,
            table: e2::Table::default(),
            baud,
            framing,
            screen,
            found_type,
            not_found_type,
            rebid_timeout: Duration::from_secs(3),
            rebid_interval: Duration::from_secs(10),
        }
    }
}

impl AliServer {
    pub fn serial_settings(&self) -> serial::Settings {
        let Self { baud, framing, found_type, not_found_type, .. } = *self;
        let screen = self.screen.clone();
        serial::Settings { baud, framing, screen, found_type, not_found_type, ..Default::default() }
    }
}

pub fn check(config: &Config, findings: &mut Findings) {
    for (index, server) in config.ali_servers.iter().enumerate() {
        let table = format!("ali_server.{index}");
        let mut require = |holds: bool, key: &str, remedy: &str| {
            if !holds {
                findings.add(format!("{table}.{key}"), remedy);
            }
        };
        let ends = [server.e2.is_some(), server.mlp.is_some(), server.serial.is_some()];
        require(
            ends.iter().filter(|&&is_set| is_set).count() == 1,
            "e2",
            "set one of `e2`, `mlp` and `serial`",
        );
        require(server.baud >= 300, "baud", "set `baud` to 300 or more");
        require(
            server.screen.shows_ani(),
            "screen",
            "an answer must say whom it is about; add {ani:14} to the screen",
        );
        let is_short = server.rebid_timeout <= Duration::from_secs(30);
        require(is_short, "rebid_timeout", "set `rebid_timeout` to at most 30s");
        let is_spaced = server.rebid_interval >= Duration::from_secs(1);
        require(is_spaced, "rebid_interval", "set `rebid_interval` to 1s or more");
        let address = match &server.serial {
            Some(SerialEnd::Tcp(address)) => Some(("serial", *address)),
            Some(SerialEnd::Device(path)) => {
                require(
                    path.is_absolute(),
                    "serial",
                    "write an IP address with a port, or a device's whole path",
                );
                require(server.tls.is_none(), "tls", "a device cannot speak TLS; remove `tls`");
                None
            }
            None => server.e2.map(|address| ("e2", address)),
        };
        if let Some((key, address)) = address {
            let has_authority = server.tls.as_ref().is_none_or(|tls| tls.ca.is_some());
            require(
                has_authority,
                "tls",
                "TLS needs an authority to trust; name its PEM file as `ca`",
            );
            findings.check(
                format!("{table}.{key}"),
                config.network.allow.check_destination(address.ip()),
            );
            findings.check_tls(&table, server.tls.as_ref().map(Tls::load));
        }
        if let Some(url) = &server.mlp {
            super::servers::client(config, &table, "mlp", &url.0, server.tls.as_ref(), findings);
        }
    }
}
