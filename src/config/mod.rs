//! TOML and data files in, validated types out.
//!
//! Each module owns the settings of its own table. This one composes them and checks what spans tables.

mod ali_server;
mod build;
mod changes;
mod dahdi;
mod data;
mod problem;
mod servers;
pub mod store;
pub mod text;
mod validate;

use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;

pub use self::ali_server::{AliServer, SerialEnd};
pub use self::dahdi::LineCoding;
use self::problem::{Findings, line_at};
pub use self::problem::{Invalid, Problem};
use crate::base::{Networks, TlsFiles};
use crate::call::routing;
use crate::{ali, io, sip, ss7, trunk, vpc};

const MAX_SIZE: u64 = 16 << 20;
const BENCH_NAME: &str = "bench.toml";
const BENCH: &str = include_str!("../../config/bench.toml");

/// The bench wiring and its data files, by name.
pub const BENCH_FILES: [(&str, &str); 2] =
    [(BENCH_NAME, BENCH), ("zones.geojson", include_str!("../../config/zones.geojson"))];

/// A service whose table is absent does not run.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub network: Network,
    pub sip: Option<sip::Settings>,
    pub media: io::rtp::Settings,
    pub text: crate::media::text::Settings,
    pub mlp: Option<ali::mlp::Settings>,
    pub e2: Option<ali::e2::Settings>,
    #[serde(rename = "serial_ali")]
    pub serial_links: Vec<ali::serial::Settings>,
    pub mobile: Option<ali::mobile::Settings>,
    #[serde(rename = "span")]
    pub spans: Vec<io::span::Settings>,
    pub ss7: Option<ss7::Settings>,
    #[serde(rename = "trunk_group")]
    pub trunk_groups: Vec<trunk::GroupSettings>,
    pub vpc: vpc::Settings,
    pub store: store::Settings,
    pub trace: io::capture::Settings,
    pub pair: Option<store::Pair>,
    #[serde(rename = "pool")]
    pub pools: Vec<vpc::PoolSettings>,
    #[serde(rename = "route")]
    pub routes: Vec<routing::Route>,
    pub routing: routing::Settings,
    pub lrf: Option<crate::lrf::Settings>,
    #[serde(rename = "location_server")]
    pub location_servers: Vec<crate::lrf::LocationServer>,
    pub lost: Option<crate::lrf::LostSettings>,
    #[serde(rename = "ali_server")]
    pub ali_servers: Vec<AliServer>,
    pub dns: io::dns::Settings,
    pub console: Option<crate::console::Settings>,
    pub alarms: crate::console::alarms::Settings,
    /// What the data files of `[routing]` hold.
    #[serde(skip)]
    pub atlas: Arc<vpc::atlas::Atlas>,
    /// What the data files hold that was passed over.
    #[serde(skip)]
    pub remarks: Vec<Problem>,
    /// The file, and what it held.
    #[serde(skip)]
    pub path: std::path::PathBuf,
    #[serde(skip)]
    pub source: toml::Table,
}

/// The `[network]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Network {
    /// Where packets may be sent. An address in SDP, Contact or Geolocation outside it is ignored.
    pub allow: Networks,
}

impl Default for Network {
    fn default() -> Self {
        Self { allow: Networks::loopback() }
    }
}

impl Config {
    pub fn load(path: &Path) -> Result<Self, Invalid> {
        Self::parse(path, &text::read(path, MAX_SIZE)?)
    }

    /// The bench wiring built into the binary.
    pub fn bench() -> Result<Self, Invalid> {
        Self::parse_with(Path::new(BENCH_NAME), BENCH, |path, _| {
            let file = BENCH_FILES.iter().find(|(name, _)| path == Path::new(name));
            file.map(|&(_, text)| text.into())
                .ok_or_else(|| Problem::new(path, None, "is not built in"))
        })
    }

    /// Makes every file name relative to the configuration's folder, wherever the program starts.
    fn resolve_paths(&mut self, folder: &Path) {
        let tls = (self.sip.iter_mut().flat_map(|sip| &mut sip.tls).map(|tls| &mut tls.files))
            .chain(self.mlp.iter_mut().flat_map(|mlp| &mut mlp.tls))
            .chain(self.e2.iter_mut().flat_map(|e2| &mut e2.tls))
            .chain(self.mobile.iter_mut().flat_map(|mobile| &mut mobile.tls))
            .chain(self.location_servers.iter_mut().flat_map(|server| &mut server.tls))
            .chain(self.lost.iter_mut().flat_map(|lost| &mut lost.tls))
            .chain(self.lrf.iter_mut().flat_map(|lrf| &mut lrf.tls))
            .chain(self.ali_servers.iter_mut().flat_map(|server| &mut server.tls))
            .chain(&mut self.alarms.tls);
        let console = self.console.iter_mut().flat_map(|console| {
            console.tls.iter_mut().flat_map(TlsFiles::paths_mut).chain(&mut console.token_file)
        });
        let devices = self.serial_links.iter_mut().flat_map(|link| &mut link.device);
        let routing::Settings { zones, msag, subscribers, cells, .. } = &mut self.routing;
        let others = [zones, msag, subscribers, cells, &mut self.store.dir].into_iter().flatten();
        for path in tls.flat_map(TlsFiles::paths_mut).chain(console).chain(devices).chain(others) {
            *path = folder.join(&path);
        }
    }

    pub fn parse(path: &Path, text: &str) -> Result<Self, Invalid> {
        Self::parse_with(path, text, text::read)
    }

    /// Takes the data files from `read`.
    pub fn parse_with(path: &Path, text: &str, read: data::Read) -> Result<Self, Invalid> {
        let mut config: Self = from_toml(path, text)?;
        (config.path, config.source) = (path.into(), text.parse().unwrap_or_default());
        config.resolve_paths(path.parent().unwrap_or(path));
        let (atlas, report) = data::load(&config, read);
        (config.atlas, config.remarks) = (Arc::new(atlas), report.remarks);
        let mut findings = Findings::new(path, text);
        validate::check(&config, &mut findings);
        data::short_keys(&config, &mut findings);
        findings.extend(report.problems);
        findings.finish().map(|()| config)
    }
}

pub fn from_toml<T: serde::de::DeserializeOwned>(path: &Path, text: &str) -> Result<T, Problem> {
    toml::from_str(text).map_err(|error| {
        Problem::new(
            path,
            error.span().map(|span| line_at(text, span.start)),
            error.message().trim_end(),
        )
    })
}
