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
}

/// One key, or a run of consecutive keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyRange {
    pub first: Key,
    pub last: Key,
}

impl KeyRange {
    const MAX: u64 = 100_000;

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

/// How many of a pool's keys are in each state.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct PoolStatus {
    pub name: String,
    pub free: usize,
    pub in_call: usize,
    pub held_over: usize,
}

#[derive(Debug)]
pub(super) struct Pool {
    pub name: String,
    /// Least recently used first.
    pub free: VecDeque<Key>,
    pub size: usize,
    pub held_over: usize,
}

impl Pool {
    pub fn status(&self) -> PoolStatus {
        PoolStatus {
            name: self.name.clone(),
            free: self.free.len(),
            in_call: self.size - self.free.len() - self.held_over,
            held_over: self.held_over,
        }
    }
}
