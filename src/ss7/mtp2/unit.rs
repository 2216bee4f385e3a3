//! Signal units, without flags or check bits (Q.703 clause 2).

use bytes::Bytes;

use crate::ss7::{Malformed, Msu};

/// A seven-bit sequence number and its indicator bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sequence {
    pub number: u8,
    pub indicator: bool,
}

impl Sequence {
    pub const INITIAL: Self = Self { number: 127, indicator: true };

    pub fn plus(self, count: usize) -> Self {
        Self { number: ((usize::from(self.number) + count) % 128) as u8, ..self }
    }

    /// How many steps this number is ahead of the other.
    pub fn since(self, other: Self) -> usize {
        usize::from(self.number.wrapping_sub(other.number) % 128)
    }

    fn parse(octet: u8) -> Self {
        Self { number: octet & 0x7f, indicator: octet & 0x80 != 0 }
    }

    fn emit(self) -> u8 {
        self.number | u8::from(self.indicator) << 7
    }
}

/// What a link status signal unit says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// Out of alignment.
    Sio = 0,
    /// Normal alignment.
    Sin = 1,
    /// Emergency alignment.
    Sie = 2,
    /// Out of service.
    Sios = 3,
    /// Processor outage.
    Sipo = 4,
    /// Busy.
    Sib = 5,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content<'a> {
    FillIn,
    Status(Status),
    Message(&'a [u8]),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unit<'a> {
    pub backward: Sequence,
    pub forward: Sequence,
    pub content: Content<'a>,
}

/// The length indicator of this and every longer message.
const LONG: usize = 63;

impl<'a> Unit<'a> {
    pub fn parse(octets: &'a [u8]) -> Result<Self, Malformed> {
        use Status::*;
        let (&[backward, forward, length], body) =
            octets.split_first_chunk().ok_or(Malformed::Truncated)?;
        if usize::from(length & 0x3f) != body.len().min(LONG) || body.len() > Msu::MAX {
            return Err(Malformed::Invalid("length indicator"));
        }
        let content = match body {
            [] => Content::FillIn,
            [status] | [status, _] => {
                let status = [Sio, Sin, Sie, Sios, Sipo, Sib].get(usize::from(status & 7));
                Content::Status(*status.ok_or(Malformed::Invalid("link status"))?)
            }
            message => Content::Message(message),
        };
        Ok(Self { backward: Sequence::parse(backward), forward: Sequence::parse(forward), content })
    }

    pub fn emit(&self) -> Bytes {
        let body = match self.content {
            Content::FillIn => &[][..],
            Content::Status(status) => &[status as u8],
            Content::Message(message) => message,
        };
        let header = [self.backward.emit(), self.forward.emit(), body.len().min(LONG) as u8];
        [&header, body].concat().into()
    }
}
