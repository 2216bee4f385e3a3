//! A call to place and what must come of it, as data. `docs/bench.md` describes the format.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use serde::Deserialize;

use super::invite::Invite;
use super::router::Conduct;
use crate::base::{Cause, Digits, Number};
use crate::config::{Invalid, from_toml, text};
use crate::trunk::{Order, Setup};

const MAX_FILE: u64 = 1 << 20;
const DEMO: &str = include_str!("scenarios/demo.toml");
const SUITE: [&str; 5] = [
    include_str!("scenarios/mapping.toml"),
    include_str!("scenarios/flows.toml"),
    include_str!("scenarios/use-cases.toml"),
    include_str!("scenarios/supervision.toml"),
    include_str!("scenarios/esinet.toml"),
];

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    scenario: Vec<Scenario>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    pub name: String,
    #[serde(default)]
    pub clause: String,
    /// Whether `--quick` runs it.
    #[serde(default)]
    pub quick: bool,
    /// Merged into the bench wiring. Only the suite's own gateway can be changed so.
    #[serde(default)]
    pub gateway: toml::Table,
    /// Data files that `gateway` names.
    #[serde(default)]
    pub files: BTreeMap<String, String>,
    /// Where a location server, whose URL stands in for `{server}`, says that the caller is.
    pub server: Option<[f64; 2]>,
    #[serde(default)]
    pub router: Conduct,
    #[serde(default)]
    pub before: Vec<Action>,
    pub invite: Option<Invite>,
    /// With `invite` too, this is a second call, placed when the first has ended.
    pub originate: Option<Origination>,
    /// The status with which the ESInet refuses calls for each of these users.
    #[serde(default)]
    pub refuse: BTreeMap<String, u16>,
    #[serde(default)]
    pub expect: Expect,
    #[serde(default)]
    pub then: Vec<Action>,
}

impl Scenario {
    /// Whether it can run only on a [`Stage`](super::stage::Stage), and not against just any gateway.
    pub fn needs_stage(&self) -> bool {
        !self.gateway.is_empty() || !self.files.is_empty() || self.server.is_some()
    }

    /// Whether the name or the clause holds `text`, in either case.
    pub fn mentions(&self, text: &str) -> bool {
        format!("{} {}", self.name, self.clause).to_lowercase().contains(&text.to_lowercase())
    }
}

/// A call that the router places.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Origination {
    pub trunk_group: String,
    pub calling: Option<Number>,
    /// The trunk group's emergency number if absent.
    #[serde(default)]
    pub called: Digits,
    pub generic_digits: Option<Digits>,
    pub oli: Option<u8>,
}

impl Origination {
    pub fn setup(&self) -> Setup {
        let Self { calling, called, generic_digits: reference, oli, .. } = *self;
        Setup { calling, called, reference, oli, ..Setup::default() }
    }
}

/// What is absent is not checked.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Expect {
    /// 200 if absent. With 487, the caller cancels once the PSAP rings.
    pub status: Option<u16>,
    /// Text that the final response must hold.
    pub response: Vec<String>,
    /// Text that the gateway's INVITE must hold: the one that the PSAP answers.
    pub invite: Vec<String>,
    /// The cause with which the gateway must release the router's call, unanswered.
    pub cause: Option<Cause>,
    /// Whether a provisional response must bring SDP.
    pub early_media: bool,
    pub trunk_group: Option<String>,
    pub called: Option<Pattern>,
    pub calling: Option<Pattern>,
    pub generic_digits: Option<Pattern>,
    pub charge: Option<Pattern>,
    pub category: Option<u8>,
    pub oli: Option<u8>,
    /// Text that the trunk's signalling must hold by the end, in this order.
    pub signals: Vec<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Action {
    /// Each end must hear the other.
    Audio,
    /// Measures the MF tones against the sending limits.
    Tones,
    /// Measures the winks that the gateway sent.
    Wink,
    /// The PSAP transfers the call to this user at its own address.
    Refer(String),
    Ali(Ali),
    Reinvite {
        invite: Invite,
        #[serde(default)]
        response: Vec<String>,
    },
    /// The router releases the call.
    Release(Cause),
    /// The gateway must end the call by itself.
    Dropped,
    /// The router does this to the call's circuit or, before a call, to every ISUP circuit.
    Router(Order),
    /// Sends a document to the LRF service.
    Post {
        body: String,
        response: Vec<String>,
    },
}

/// What ALI learns when it asks about the key that the router received.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ali {
    /// The callback number and location of the INVITE.
    Caller,
    UnknownKey,
    /// This latitude and longitude.
    At([f64; 2]),
    /// An answer that holds this text.
    Says(String),
}

/// Digits in which `x` stands for any one.
#[derive(Clone, Debug, Deserialize)]
pub struct Pattern(String);

impl Pattern {
    pub fn matches(&self, digits: Digits) -> bool {
        let mut pairs = self.0.chars().zip(digits.as_str().chars());
        self.0.len() == digits.len() && pairs.all(|(want, got)| want == 'x' || want == got)
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_empty() { "none" } else { &self.0 })
    }
}

/// The calls that `esgw demo` places.
pub fn demo() -> Result<Vec<Scenario>, Invalid> {
    parse(Path::new("demo.toml"), DEMO)
}

pub fn built_in() -> Result<Vec<Scenario>, Invalid> {
    let files: Result<Vec<_>, _> =
        SUITE.iter().map(|text| parse(Path::new("built-in"), text)).collect();
    Ok(files?.concat())
}

pub fn load(path: &Path) -> Result<Vec<Scenario>, Invalid> {
    parse(path, &text::read(path, MAX_FILE)?)
}

fn parse(path: &Path, text: &str) -> Result<Vec<Scenario>, Invalid> {
    Ok(from_toml::<File>(path, text)?.scenario)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_location_server_or_a_data_file_needs_a_stage() {
        let needs_stage = |line: &str| {
            let text = format!("[[scenario]]\nname = 'x'\n{line}\n");
            parse(Path::new("x.toml"), &text).unwrap()[0].needs_stage()
        };
        let lines = ["", "server = [41.7, -87.7]", "files.a = ''", "gateway.a = 1"];
        assert_eq!(lines.map(needs_stage), [false, true, true, true]);
    }
}
