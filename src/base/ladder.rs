//! The story of one call, step by step, and its ladder diagram.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The uprights of a ladder, from left to right.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Actor {
    Sip,
    Gateway,
    Router,
    Ali,
}

/// One rung. A step from an actor to itself is a remark.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step {
    /// Since the call began.
    pub ms: u64,
    pub from: Actor,
    pub to: Actor,
    pub text: String,
}

impl Step {
    pub fn new(at: Duration, from: Actor, to: Actor, text: impl fmt::Display) -> Self {
        // Parts of the text come from peers, and it is printed on terminals.
        let text = text.to_string().replace(char::is_control, " ");
        Self { ms: at.as_millis() as u64, from, to, text }
    }
}

/// Steps drawn as text.
pub struct Ladder<'a>(pub &'a [Step]);

impl fmt::Display for Ladder<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const PITCH: usize = 8;
        writeln!(f, "      s  SIP   gateway  router   ALI")?;
        for step in self.0 {
            let mut row: Vec<char> =
                (0..=3 * PITCH).map(|x| if x % PITCH == 0 { '|' } else { ' ' }).collect();
            let (from, to) = (step.from as usize * PITCH, step.to as usize * PITCH);
            if from == to {
                row[from] = '*';
            } else {
                row[from.min(to) + 1..from.max(to)].fill('-');
                if from < to { row[to - 1] = '>' } else { row[to + 1] = '<' }
            }
            writeln!(
                f,
                "{:7.3}   {}  {}",
                step.ms as f64 / 1e3,
                String::from_iter(row),
                step.text
            )?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arrows_point_from_sender_to_receiver() {
        let steps = [
            Step::new(Duration::ZERO, Actor::Sip, Actor::Gateway, "INVITE\x1b[2J"),
            Step::new(Duration::from_millis(1250), Actor::Ali, Actor::Gateway, "ESPOSREQ"),
        ];
        let drawn = Ladder(&steps).to_string();
        let rows: Vec<_> = drawn.lines().skip(1).collect();
        assert_eq!(rows[0], "  0.000   |------>|       |       |  INVITE [2J");
        assert_eq!(rows[1], "  1.250   |       |<--------------|  ESPOSREQ");
    }
}
