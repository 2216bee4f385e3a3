//! The character link between a PSAP's controller and its ALI database (NENA 04-001).

pub mod client;
mod screen;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::Deserialize;

use super::{Found, Now, Reader};
use crate::base::{Digits, Key, Networks};
use crate::vpc::Lease;
pub use screen::Screen;

const STX: u8 = 0x02;
const ETX: u8 = 0x03;
const ACK: u8 = 0x06;
const NAK: u8 = 0x15;
const CR: u8 = b'\r';
/// The digits of a query: ten of ANI, two of position, two of trunk and the check digit.
const QUERY: usize = 15;
/// The same with one digit for the area code.
const NPD_QUERY: usize = 13;

/// `[[serial_ali]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The RS-232 port.
    pub device: Option<PathBuf>,
    /// The port's speed.
    pub baud: u32,
    /// The port's data bits, parity and stop bits.
    pub framing: Framing,
    /// Where to accept the same characters over TCP.
    pub listen: Option<SocketAddr>,
    /// Who may connect over TCP. Nobody, unless listed.
    pub peers: Networks,
    /// Whether ACK precedes the answer to a good query.
    pub acknowledge: bool,
    /// The area codes that the numbering plan digits stand for, from 0.
    pub area_codes: Vec<Digits>,
    /// The type character of an answer with data.
    pub found_type: char,
    /// The type character of an answer without.
    pub not_found_type: char,
    /// The layout of an answer.
    pub screen: Screen,
}

#[derive(Clone, Copy, Debug, Deserialize)]
pub enum Framing {
    #[serde(rename = "8n1")]
    EightNone,
    #[serde(rename = "7e1")]
    SevenEven,
    #[serde(rename = "7o1")]
    SevenOdd,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            device: None,
            baud: 1200,
            framing: Framing::EightNone,
            listen: None,
            peers: Networks::default(),
            acknowledge: true,
            area_codes: Vec::new(),
            found_type: '1',
            not_found_type: '9',
            screen: Screen::default(),
        }
    }
}

impl Settings {
    /// On failure, the key at fault and the remedy.
    pub fn validate(&self) -> Result<(), (&'static str, &'static str)> {
        let require = |holds: bool, key, remedy| holds.then_some(()).ok_or((key, remedy));
        let has_one_end = self.device.is_some() != self.listen.is_some();
        require(has_one_end, "device", "set either `device` or `listen`")?;
        let has_peers = self.listen.is_none() || !self.peers.is_empty();
        require(has_peers, "peers", "nobody may connect; list the peers' addresses in `peers`")?;
        require(self.baud >= 300, "baud", "set `baud` to 300 or more")?;
        let are_codes = self.area_codes.iter().all(|code| code.len() == 3);
        require(are_codes, "area_codes", "write each area code as three digits")?;
        let are_types = [self.found_type, self.not_found_type].iter().all(char::is_ascii_graphic);
        require(are_types, "found_type", "write each type as one printable ASCII character")
    }
}

/// The database's end of one link.
#[derive(Default)]
pub struct Link {
    line: Vec<u8>,
    output: Vec<u8>,
    rebids: Vec<Lease>,
}

impl Link {
    /// Takes the next characters, wherever they were cut.
    pub fn handle_input(&mut self, reader: Reader, settings: &Settings, now: Now, octets: &[u8]) {
        for &octet in octets {
            match octet {
                CR => {
                    let line = std::mem::take(&mut self.line);
                    self.answer(reader, settings, now, &line);
                }
                // Line feeds, padding and the controller's own acknowledgements.
                ..b' ' => {}
                _ if self.line.len() <= QUERY => self.line.push(octet),
                _ => {}
            }
        }
    }

    pub fn poll_transmit(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }

    /// A mobile call to locate afresh, for the next query: this link has no way to ask for a wait.
    pub fn poll_rebid(&mut self) -> Option<Lease> {
        self.rebids.pop()
    }

    fn answer(&mut self, reader: Reader, settings: &Settings, now: Now, line: &[u8]) {
        let (ani, position) = match (line, parse_query(line, &settings.area_codes)) {
            (b"", _) => return,
            (b"H", _) => return self.output.push(ACK),
            (_, None) => return self.output.push(NAK),
            (_, Some(query)) => query,
        };
        let (kind, text) = match reader.find_ani(now.instant, ani) {
            Some(record) => {
                self.rebids.extend(record.caller.mobile.map(|_| record.lease));
                let found = Found::of(&record.caller, now.dated(&record));
                (settings.found_type, settings.screen.fill(ani, &found, now.utc))
            }
            None => (settings.not_found_type, screen::no_record(ani)),
        };
        self.output.extend(settings.acknowledge.then_some(ACK));
        self.output.extend([&[STX, kind as u8], position, text.as_bytes(), &[ETX]].concat());
    }
}

fn digit_sum(digits: &[u8]) -> u32 {
    digits.iter().map(|digit| u32::from(digit & 0x0f)).sum()
}

/// The ANI and the two digits of the position.
fn parse_query<'a>(line: &'a [u8], area_codes: &[Digits]) -> Option<(Key, &'a [u8])> {
    if !line.iter().all(u8::is_ascii_digit) || !digit_sum(line).is_multiple_of(8) {
        return None;
    }
    let (number, rest) = line.split_last_chunk::<5>()?;
    let number = str::from_utf8(number).ok()?;
    let ani = match line.len() {
        QUERY => number.parse(),
        NPD_QUERY => {
            let (npd, local) = number.split_at(1);
            format!("{}{local}", area_codes.get(npd.parse::<usize>().ok()?)?).parse()
        }
        _ => return None,
    };
    Some((ani.ok()?, &rest[..2]))
}
