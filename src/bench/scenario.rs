//! A call to place and what must come of it, as data.

use std::fmt;

use serde::Deserialize;

use super::invite::Invite;
use crate::base::Digits;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    scenario: Vec<Scenario>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    pub name: String,
    pub invite: Invite,
    pub expect: Expect,
    #[serde(default)]
    pub released_by: Side,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Side {
    #[default]
    Caller,
    Psap,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Expect {
    pub trunk_group: String,
    pub called: Pattern,
    pub calling: Pattern,
    pub ali: Ali,
}

/// What ALI learns when it asks about the key that the router received.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ali {
    /// The callback number and position of the INVITE.
    Caller,
    UnknownKey,
}

/// Digits in which `x` stands for any one.
#[derive(Clone, Debug, Deserialize)]
pub struct Pattern(String);

impl Pattern {
    pub fn matches(&self, digits: Digits) -> bool {
        self.0.len() == digits.len()
            && self
                .0
                .chars()
                .zip(digits.as_str().chars())
                .all(|(want, got)| want == 'x' || want == got)
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The calls that `esgw demo` places.
pub fn demo() -> Result<Vec<Scenario>, toml::de::Error> {
    toml::from_str::<File>(include_str!("scenarios/demo.toml")).map(|file| file.scenario)
}
