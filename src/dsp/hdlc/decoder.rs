//! Timeslot octets to frames, with one table look-up for each octet.

use super::{Bits, FCS_LEN, MAX_FRAME, Rate, fcs};

/// A fill-in signal unit is the shortest frame.
const MIN_FRAME: usize = 3;
/// Q.703's N: the octets that count as one error while there are no flags.
const OCTETS_PER_ERROR: u8 = 16;
/// A flag's zero and first five ones pass for data until the rest of it arrives.
const FLAG_BITS_TAKEN: u8 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FrameError {
    #[error("wrong check sequence, or not a whole number of octets")]
    BadFcs,
    #[error("seven ones in a row")]
    Abort,
    #[error("frame too short")]
    TooShort,
    #[error("frame too long")]
    TooLong,
    #[error("16 octets without a flag")]
    OctetCounting,
}

#[derive(Clone, Debug)]
pub struct Decoder {
    rate: Rate,
    /// Ones received in a row, up to 7.
    ones: u8,
    /// While looking for a flag, the octets since the last error.
    hunting: Option<u8>,
    partial: Bits,
    frame: [u8; MAX_FRAME + FCS_LEN],
    len: usize,
}

impl Decoder {
    pub fn new(rate: Rate) -> Self {
        let frame = [0; MAX_FRAME + FCS_LEN];
        Self { rate, ones: 7, hunting: Some(0), partial: Bits::EMPTY, frame, len: 0 }
    }

    /// Yields each frame without its check sequence, and each error.
    pub fn process(
        &mut self,
        mut octets: &[u8],
        mut yields: impl FnMut(Result<&[u8], FrameError>),
    ) {
        static K64: Table = table(Rate::K64);
        static K56: Table = table(Rate::K56);
        let table = if self.rate == Rate::K64 { &K64 } else { &K56 };
        while let [octet, rest @ ..] = self.take_plain(table, octets) {
            octets = rest;
            let step = &table[usize::from(self.ones & 7)][usize::from(*octet)];
            self.ones = step.ones;
            if let Some(count) = &mut self.hunting {
                *count = (*count + 1) % OCTETS_PER_ERROR;
                if *count == 0 {
                    yields(Err(FrameError::OctetCounting));
                }
            } else if let Err(error) = self.take(step.data) {
                self.hunting = Some(0);
                yields(Err(error));
            }
            if step.marks & FLAG != 0 {
                let idle = self.len == 0 && self.partial.len <= FLAG_BITS_TAKEN;
                if self.hunting.take().is_none() && !idle {
                    yields(self.check());
                }
                (self.len, self.partial) = (0, step.after_flag);
            }
            if step.marks & ABORT != 0 && self.hunting.is_none() {
                self.hunting = Some(0);
                yields(Err(FrameError::Abort));
            }
        }
    }

    /// Takes the octets that only add to a frame, with few branches. Returns the rest.
    fn take_plain<'a>(&mut self, table: &Table, mut octets: &'a [u8]) -> &'a [u8] {
        let (mut ones, mut partial, mut len) = (self.ones, self.partial, self.len);
        while let ([octet, rest @ ..], Some(place), None) =
            (octets, self.frame.get_mut(len), self.hunting)
        {
            let step = &table[usize::from(ones & 7)][usize::from(*octet)];
            if step.marks != 0 {
                break;
            }
            partial.push(step.data.value, step.data.len);
            *place = partial.value as u8;
            len += usize::from(partial.len / 8);
            partial = Bits { value: partial.value >> (partial.len & 8), len: partial.len % 8 };
            (ones, octets) = (step.ones, rest);
        }
        (self.ones, self.partial, self.len) = (ones, partial, len);
        octets
    }

    fn take(&mut self, data: Bits) -> Result<(), FrameError> {
        self.partial.push(data.value, data.len);
        if self.partial.len >= 8 {
            *self.frame.get_mut(self.len).ok_or(FrameError::TooLong)? = self.partial.pop(8);
            self.len += 1;
        }
        Ok(())
    }

    fn check(&self) -> Result<&[u8], FrameError> {
        if self.len < MIN_FRAME + FCS_LEN {
            return Err(FrameError::TooShort);
        }
        let (frame, sent) = self.frame[..self.len].split_at(self.len - FCS_LEN);
        let intact = self.partial.len == FLAG_BITS_TAKEN && sent == fcs(frame);
        if intact { Ok(frame) } else { Err(FrameError::BadFcs) }
    }
}

const FLAG: u8 = 1;
const ABORT: u8 = 2;

/// Indexed by the ones before an octet, then by the octet.
type Table = [[Step; 256]; 8];

/// What one octet holds, in this order: it has no room for a flag to end after an abort.
#[derive(Clone, Copy)]
#[repr(align(8))]
struct Step {
    data: Bits,
    /// The data that follows a flag.
    after_flag: Bits,
    /// Any of `FLAG` and `ABORT`.
    marks: u8,
    ones: u8,
}

const fn table(rate: Rate) -> Table {
    let mut table = [[step(rate, 0, 0); 256]; 8];
    let mut at = 0;
    while at < 8 * 256 {
        table[at / 256][at % 256] = step(rate, (at / 256) as u8, at as u8);
        at += 1;
    }
    table
}

const fn step(rate: Rate, ones: u8, octet: u8) -> Step {
    let mut step = Step { data: Bits::EMPTY, after_flag: Bits::EMPTY, marks: 0, ones };
    let mut at = 0;
    while at < rate.bits() {
        let bit = (octet >> (7 - at)) & 1;
        match (step.ones, bit) {
            (0..=4, _) if step.marks & FLAG == 0 => step.data.push(bit as u16, 1),
            (0..=4, _) => step.after_flag.push(bit as u16, 1),
            (6, 0) => (step.marks, step.after_flag) = (step.marks | FLAG, Bits::EMPTY),
            (6, _) => step.marks |= ABORT,
            // An inserted zero, a sixth one, or the rest of an abort.
            _ => {}
        }
        step.ones = if step.ones == 7 { 7 * bit } else { (step.ones + 1) * bit };
        at += 1;
    }
    step
}
