//! Cuts a byte stream into messages.

use bytes::{Buf, Bytes, BytesMut};

use super::parse::{MAX_MESSAGE, content_length, read_message};

#[derive(Debug, PartialEq)]
pub enum Frame {
    Message(Bytes),
    /// A keep-alive (RFC 5626), to be answered with one CRLF.
    Ping,
    /// The start of a message that is too large or of unknown length. It can still be answered, but
    /// nothing after it can be framed.
    Broken(Bytes),
}

#[derive(Debug, Default)]
pub struct Framer {
    buffer: BytesMut,
    /// How far the search for the end of the headers has come.
    searched: usize,
    /// The length of the current message, once its headers are in.
    length: Option<usize>,
    /// Line ends since the last frame.
    blank_lines: u8,
}

impl Framer {
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    /// Whether a message has begun and not ended, once `pop` has returned `None`.
    pub fn is_mid_message(&self) -> bool {
        !self.buffer.is_empty()
    }

    pub fn pop(&mut self) -> Option<Frame> {
        while let Some(&byte @ (b'\r' | b'\n')) = self.buffer.first() {
            self.buffer.advance(1);
            self.blank_lines += u8::from(byte == b'\n');
            if self.blank_lines == 2 {
                self.blank_lines = 0;
                return Some(Frame::Ping);
            }
        }
        if self.length.is_none() {
            let Some(head) = self.head() else {
                return (self.buffer.len() > MAX_MESSAGE)
                    .then(|| Frame::Broken(self.take(self.buffer.len())));
            };
            match content_length(&read_message(&head).1).map(Option::unwrap_or_default) {
                Ok(body) if head.len() + body <= MAX_MESSAGE => {
                    self.length = Some(head.len() + body)
                }
                _ => return Some(Frame::Broken(self.take(head.len()))),
            }
        }
        let length = self.length.filter(|&length| length <= self.buffer.len())?;
        Some(Frame::Message(self.take(length)))
    }

    /// Everything up to and including the first empty line.
    fn head(&mut self) -> Option<Bytes> {
        let end =
            (self.searched..self.buffer.len()).find_map(|at| match self.buffer.get(at..)? {
                [b'\n', b'\n', ..] => Some(at + 2),
                [b'\n', b'\r', b'\n', ..] => Some(at + 3),
                _ => None,
            });
        self.searched = self.buffer.len().saturating_sub(2);
        self.buffer.get(..end?).map(Bytes::copy_from_slice)
    }

    fn take(&mut self, length: usize) -> Bytes {
        (self.searched, self.length, self.blank_lines) = (0, None, 0);
        self.buffer.split_to(length).freeze()
    }
}
