//! Cuts a connection's octets into messages, so that each can be kept or dropped alone.

use bytes::{Buf, Bytes, BytesMut};

use super::{Direction, Path, Tap};
use crate::ali::e2::tcap;

const M3UA_HEADER: usize = 8;
/// The most octets that wait for the rest of their message.
const MAX_PENDING: usize = 1 << 16;

/// One direction of an M3UA or E2 connection.
pub struct StreamTap {
    tap: Tap,
    path: Path,
    direction: Direction,
    pending: BytesMut,
}

impl Tap {
    /// The taps for what is received and for what is sent.
    pub fn streams(&self, path: Path) -> [StreamTap; 2] {
        [Direction::Received, Direction::Sent].map(|direction| StreamTap {
            tap: self.clone(),
            path,
            direction,
            pending: BytesMut::new(),
        })
    }
}

impl StreamTap {
    pub fn feed(&mut self, octets: &[u8]) {
        if !self.tap.is_on() {
            return;
        }
        self.pending.extend_from_slice(octets);
        while let Some(length) = self.next_length() {
            let message = Bytes::copy_from_slice(&self.pending[..length]);
            self.pending.advance(length);
            self.tap.keep(self.path, self.direction, message);
        }
    }

    /// What cannot be framed is kept as it is, since it shows why the connection failed.
    fn next_length(&self) -> Option<usize> {
        let all = self.pending.len();
        let length = match self.path {
            Path::E2(_) => tcap::frame(&self.pending).unwrap_or(Some(all))?,
            _ => match self.pending.get(4..M3UA_HEADER)?.get_u32() as usize {
                length @ M3UA_HEADER..=MAX_PENDING => length,
                _ => all,
            },
        };
        (1..=all).contains(&length).then_some(length)
    }
}
