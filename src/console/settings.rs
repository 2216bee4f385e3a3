//! `[console]`.

use std::env;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::base::{Networks, TlsFiles};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Where the page, the API, `/metrics` and `/healthz` are served.
    pub listen: SocketAddr,
    /// Who may connect.
    pub peers: Networks,
    /// The host names by which it is reached, besides `localhost` and addresses.
    pub names: Vec<String>,
    /// Whether this machine's own users may read without the token.
    pub trust_loopback: bool,
    /// Holds the token. Without it, a new token is made at each start.
    pub token_file: Option<PathBuf>,
    /// Turns the listener into an https one.
    pub tls: Option<TlsFiles>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 9911).into(),
            peers: Networks::loopback(),
            names: Vec::new(),
            trust_loopback: true,
            token_file: None,
            tls: None,
        }
    }
}

/// Where the token may be, likeliest first. The gateway uses the first.
pub fn token_paths(settings: &Settings, state_dir: Option<&Path>) -> Vec<PathBuf> {
    if let Some(file) = &settings.token_file {
        return vec![file.clone()];
    }
    let name = format!("esgw-{}.token", settings.listen.port());
    let runtime = env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from).filter(|dir| dir.is_dir());
    let transient = runtime.into_iter().chain([env::temp_dir()]).map(|dir| dir.join(&name));
    state_dir.map(|dir| dir.join("console.token")).into_iter().chain(transient).collect()
}
