//! TLS 1.2 and 1.3 for every service and client.

use std::fmt::Display;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, RwLock, Weak};
use std::time::Duration;

use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio::time::timeout;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::tcp::Stream;
pub use crate::base::TlsFiles as Settings;
use crate::base::{lock, read_lock, write_lock};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// What is wrong with one key of a `tls` table. The message ends with the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Fault {
    pub key: &'static str,
    message: String,
}

impl Fault {
    fn new(key: &'static str, file: &Path, problem: impl Display) -> Self {
        Self { key, message: format!("{}: {problem}", file.display()) }
    }

    fn missing(key: &'static str) -> Self {
        Self { key, message: format!("`{key}` is missing; set it to the name of a PEM file") }
    }
}

/// Loaded certificates. Clones share them, so a reload reaches every listener and client.
#[derive(Clone, Debug)]
pub struct Tls(Arc<RwLock<Loaded>>);

#[derive(Clone, Debug)]
struct Loaded {
    server: Option<Arc<ServerConfig>>,
    client: Option<Arc<ClientConfig>>,
}

impl Tls {
    /// For a listener, which must have a certificate.
    pub fn server(settings: &Settings) -> Result<Self, Fault> {
        settings.certificate.as_ref().ok_or_else(|| Fault::missing("certificate"))?;
        Self::load(settings)
    }

    pub fn load(settings: &Settings) -> Result<Self, Fault> {
        let loaded = Arc::new(RwLock::new(Loaded::read(settings)?));
        let mut in_use = lock(&IN_USE);
        in_use.retain(|(_, loaded)| loaded.strong_count() > 0);
        in_use.push((settings.clone(), Arc::downgrade(&loaded)));
        Ok(Self(loaded))
    }

    pub async fn accept(&self, stream: Stream) -> io::Result<Stream> {
        let config = self.current().server.ok_or_else(|| lacks("certificate"))?;
        let handshake = TlsAcceptor::from(config).accept(stream);
        Ok(Box::new(timeout(HANDSHAKE_TIMEOUT, handshake).await??))
    }

    /// The server's certificate must bear `name`, a host name or an IP address.
    pub async fn connect(&self, name: &str, stream: Stream) -> io::Result<Stream> {
        let config = self.current().client.ok_or_else(|| lacks("ca"))?;
        let name = ServerName::try_from(name.to_owned()).map_err(io::Error::other)?;
        let handshake = TlsConnector::from(config).connect(name, stream);
        Ok(Box::new(timeout(HANDSHAKE_TIMEOUT, handshake).await??))
    }

    fn current(&self) -> Loaded {
        read_lock(&self.0).clone()
    }
}

/// Every set of certificates in the process, with the files that it came from.
static IN_USE: Mutex<Vec<(Settings, Weak<RwLock<Loaded>>)>> = Mutex::new(Vec::new());

/// Certificates that have been read again and are not yet in service.
pub struct Fresh(Vec<(Tls, Loaded)>);

pub fn reread() -> Result<Fresh, String> {
    let in_use = lock(&IN_USE).clone();
    let live = in_use.iter().filter_map(|(files, loaded)| Some((files, Tls(loaded.upgrade()?))));
    let fresh: Result<_, Fault> =
        live.map(|(files, tls)| Ok((tls, Loaded::read(files)?))).collect();
    fresh.map(Fresh).map_err(|fault| fault.to_string())
}

impl Fresh {
    /// For the handshakes to come. Open connections go on.
    pub fn install(self) {
        for (tls, loaded) in self.0 {
            *write_lock(&tls.0) = loaded;
        }
    }
}

fn lacks(key: &'static str) -> io::Error {
    io::Error::other(Fault::missing(key))
}

impl Loaded {
    fn read(settings: &Settings) -> Result<Self, Fault> {
        let identity = match (&settings.certificate, &settings.key) {
            (Some(certificate), Some(key)) => Some(Identity::read(certificate, key)?),
            (Some(_), None) => return Err(Fault::missing("key")),
            (None, Some(_)) => return Err(Fault::missing("certificate")),
            (None, None) => None,
        };
        let server = identity.as_ref().map(|own| server(own, settings.client_ca.as_deref()));
        let client = settings.ca.as_deref().map(|ca| client(identity.as_ref(), ca));
        Ok(Self {
            server: server.transpose()?.map(Arc::new),
            client: client.transpose()?.map(Arc::new),
        })
    }
}

struct Identity<'a> {
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
    files: [&'a Path; 2],
}

impl<'a> Identity<'a> {
    fn read(certificate: &'a Path, key: &'a Path) -> Result<Self, Fault> {
        const NO_KEY: &str = "holds no private key; save it as PEM without a passphrase";
        Ok(Self {
            chain: certificates("certificate", certificate)?,
            key: PrivateKeyDer::from_pem_slice(&read("key", key)?)
                .map_err(|_| Fault::new("key", key, NO_KEY))?,
            files: [certificate, key],
        })
    }

    fn unusable(&self, error: rustls::Error) -> Fault {
        let [certificate, key] = self.files;
        let problem = format!(
            "cannot be used with {} ({error}); give an X.509 v3 certificate and its own key",
            certificate.display()
        );
        Fault::new("key", key, problem)
    }
}

#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds without CMake")]
fn provider() -> Arc<CryptoProvider> {
    ring::default_provider().into()
}

fn server(own: &Identity<'_>, client_ca: Option<&Path>) -> Result<ServerConfig, Fault> {
    let verifier = match client_ca {
        Some(file) => WebPkiClientVerifier::builder_with_provider(
            authorities("client_ca", file)?.into(),
            provider(),
        )
        .build()
        .map_err(|error| bad_authority("client_ca", file, error))?,
        None => WebPkiClientVerifier::no_client_auth(),
    };
    ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| own.unusable(error))?
        .with_client_cert_verifier(verifier)
        .with_single_cert(own.chain.clone(), own.key.clone_key())
        .map_err(|error| own.unusable(error))
}

fn client(own: Option<&Identity<'_>>, ca: &Path) -> Result<ClientConfig, Fault> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| Fault::new("ca", ca, error))?
        .with_root_certificates(authorities("ca", ca)?);
    let Some(own) = own else { return Ok(builder.with_no_client_auth()) };
    builder
        .with_client_auth_cert(own.chain.clone(), own.key.clone_key())
        .map_err(|error| own.unusable(error))
}

fn authorities(key: &'static str, file: &Path) -> Result<RootCertStore, Fault> {
    let mut store = RootCertStore::empty();
    for certificate in certificates(key, file)? {
        store.add(certificate).map_err(|error| bad_authority(key, file, error))?;
    }
    Ok(store)
}

fn bad_authority(key: &'static str, file: &Path, error: impl Display) -> Fault {
    Fault::new(key, file, format_args!("holds an unusable certificate ({error}); replace it"))
}

fn certificates(key: &'static str, file: &Path) -> Result<Vec<CertificateDer<'static>>, Fault> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read(key, file)?).collect();
    (found.ok().filter(|found| !found.is_empty()))
        .ok_or_else(|| Fault::new(key, file, "holds no readable certificate; save it as PEM"))
}

fn read(key: &'static str, file: &Path) -> Result<Vec<u8>, Fault> {
    std::fs::read(file).map_err(|error| {
        let problem = format!("cannot be read: {error}; check the path and permissions");
        Fault::new(key, file, problem)
    })
}
