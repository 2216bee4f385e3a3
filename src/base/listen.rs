//! Where a service listens, and the files that secure it.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::Deserialize;

/// One address, or a list of at least one.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "Written")]
pub struct Listen(pub Vec<SocketAddr>);

#[derive(Deserialize)]
#[serde(untagged, expecting = "write an address such as \"192.0.2.1:5060\", or a list of them")]
enum Written {
    One(SocketAddr),
    Many(Vec<SocketAddr>),
}

impl From<SocketAddr> for Listen {
    fn from(address: SocketAddr) -> Self {
        Self(vec![address])
    }
}

impl TryFrom<Written> for Listen {
    type Error = &'static str;

    fn try_from(written: Written) -> Result<Self, Self::Error> {
        match written {
            Written::One(address) => Ok(address.into()),
            Written::Many(list) if list.is_empty() => Err("list at least one address"),
            Written::Many(list) => Ok(Self(list)),
        }
    }
}

/// The PEM files of a `tls` table.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TlsFiles {
    /// This end's certificate, followed by any intermediates.
    pub certificate: Option<PathBuf>,
    /// The certificate's private key, unencrypted.
    pub key: Option<PathBuf>,
    /// If set, a client must show a certificate that one of these authorities issued.
    pub client_ca: Option<PathBuf>,
    /// The authorities trusted when this end connects.
    pub ca: Option<PathBuf>,
}

impl TlsFiles {
    pub fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        [&mut self.certificate, &mut self.key, &mut self.client_ca, &mut self.ca]
            .into_iter()
            .flatten()
    }
}
