//! Pools of keys.

use std::collections::VecDeque;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::base::{Key, serde_as_text};

/// One `[[pool]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PoolSettings {
    /// The name by which routes refer to the pool.
    pub name: String,
    /// The first and last key, such as `"3125110000-3125110099"`.
    pub keys: KeyRange,
    /// What ALI calls these keys.
    #[serde(default)]
    pub kind: KeyKind,
    /// Shared by the calls that find the pool empty. It answers with no caller's data.
    pub default_key: Option<Key>,
    /// The share of keys in use, in per cent, from which the pool is low.
    #[serde(default = "alarm_at")]
    pub alarm_at: u8,
}

fn alarm_at() -> u8 {
    80
}

#[cfg(any(test, fuzzing))]
#[allow(clippy::unwrap_used, reason = "a fixture")]
impl PoolSettings {
    pub fn of(name: &str, keys: &str) -> Self {
        toml::from_str(&format!("name = '{name}'\nkeys = '{keys}'")).unwrap()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum KeyKind {
    /// For VoIP callers.
    #[default]
    Esqk,
    /// For mobile callers.
    Esrk,
}

/// One of a mated pair. Node 1 lends the odd keys and node 2 the even, so that the halves stay
/// apart even while the two disagree about a pool's range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "u8")]
pub struct Node(u8);

impl Node {
    pub fn number(self) -> u8 {
        self.0
    }

    pub(super) fn owns(self, key: Key) -> bool {
        key.value() % 2 == u64::from(self.0 % 2)
    }
}

impl TryFrom<u8> for Node {
    type Error = &'static str;

    fn try_from(number: u8) -> Result<Self, Self::Error> {
        matches!(number, 1 | 2).then_some(Self(number)).ok_or("a pair has node 1 and node 2")
    }
}

/// One key, or a run of consecutive keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyRange {
    pub first: Key,
    pub last: Key,
}

impl KeyRange {
    const MAX: u64 = 100_000;

    pub fn contains(self, key: Key) -> bool {
        (self.first..=self.last).contains(&key)
    }

    pub fn keys(self) -> impl Iterator<Item = Key> {
        (self.first.value()..=self.last.value()).filter_map(Key::new)
    }
}

impl FromStr for KeyRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let (Ok(first), Ok(last)) = (first.parse::<Key>(), last.parse::<Key>()) else {
            return Err(format!(
                "\"{text}\" is not a range of keys; write it like \"3125110000-3125110099\""
            ));
        };
        match last.value().checked_sub(first.value()) {
            None => Err(format!("\"{text}\" runs backwards; put the lower key first")),
            Some(Self::MAX..) => Err(format!("\"{text}\" holds more than {} keys", Self::MAX)),
            Some(_) => Ok(Self { first, last }),
        }
    }
}

impl fmt::Display for KeyRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.first, self.last)
    }
}

serde_as_text!(KeyRange);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Level {
    Normal,
    Low,
    Empty,
}

/// How many of the keys that this node lends from a pool are in each state.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct PoolStatus {
    pub name: String,
    pub free: usize,
    pub in_call: usize,
    pub held_over: usize,
    pub level: Level,
}

#[derive(Debug)]
pub(super) struct Pool {
    pub settings: PoolSettings,
    /// Least recently used first.
    pub free: VecDeque<Key>,
    pub size: usize,
    pub level: Level,
}

impl Pool {
    /// Follows a change in the number of free keys.
    pub fn gauge(&mut self) {
        let (pool, free) = (&self.settings.name, self.free.len());
        let is_low = (self.size - free) * 100 >= self.size * usize::from(self.settings.alarm_at);
        let level = match free {
            0 => Level::Empty,
            _ if is_low => Level::Low,
            _ => Level::Normal,
        };
        match level {
            Level::Empty if self.level < level => tracing::warn!(pool, "key pool empty"),
            Level::Low if self.level < level => tracing::warn!(pool, free, "key pool low"),
            Level::Normal if self.level > level => tracing::info!(pool, "key pool back to normal"),
            _ => {}
        }
        self.level = level;
    }
}
