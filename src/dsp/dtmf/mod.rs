//! DTMF (Q.23): one tone of four rows with one of four columns.

mod receiver;
mod sender;
#[cfg(test)]
mod tests;

pub use receiver::Receiver;
pub use sender::Sender;

/// The rows, then the columns.
const HZ: [f32; 8] = [697.0, 770.0, 852.0, 941.0, 1209.0, 1336.0, 1477.0, 1633.0];
const KEYPAD: &[u8; 16] = b"123A456B789C*0#D";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key(u8);

impl Key {
    pub fn new(symbol: char) -> Option<Self> {
        (0..).zip(KEYPAD).find(|&(_, &key)| char::from(key) == symbol).map(|(place, _)| Self(place))
    }

    pub fn symbol(self) -> char {
        KEYPAD[usize::from(self.0)].into()
    }

    fn hz(self) -> [f32; 2] {
        [HZ[usize::from(self.0 / 4)], HZ[usize::from(4 + self.0 % 4)]]
    }
}
