//! Digit strings, telephone numbers and routing keys.

use std::fmt;
use std::str::FromStr;

use super::serde_as_text;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum NumberError {
    #[error("\"{0}\" is not a string of at most {max} digits", max = Digits::MAX)]
    Digits(String),
    #[error("\"{0}\" is not a telephone number; write it like \"+13125550101\"")]
    Number(String),
    #[error("\"{0}\" is not a key; a key has ten digits, like \"3125110000\"")]
    Key(String),
}

/// Decimal digits, possibly none. Held inline, so that the audio threads can carry them.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Digits {
    ascii: [u8; Self::MAX],
    len: u8,
}

impl Digits {
    pub const MAX: usize = 23;

    /// `None` if a value is above 9 or there are too many.
    pub fn from_values(values: impl IntoIterator<Item = u8>) -> Option<Self> {
        let mut digits = Self::default();
        for value in values {
            *digits.ascii.get_mut(usize::from(digits.len))? =
                b'0' + Some(value).filter(|&value| value <= 9)?;
            digits.len += 1;
        }
        Some(digits)
    }

    /// Each digit as 0 to 9.
    pub fn values(&self) -> impl ExactSizeIterator<Item = u8> + '_ {
        self.ascii[..self.len()].iter().map(|digit| digit - b'0')
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.ascii[..self.len()]).unwrap_or_default()
    }

    pub fn len(&self) -> usize {
        self.len.into()
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The last `count` digits, or all of them if there are fewer.
    pub fn last(&self, count: usize) -> Self {
        Self::from_values(self.values().skip(self.len().saturating_sub(count))).unwrap_or_default()
    }
}

impl FromStr for Digits {
    type Err = NumberError;

    fn from_str(text: &str) -> Result<Self, NumberError> {
        Self::from_values(text.bytes().map(|byte| byte.wrapping_sub(b'0')))
            .ok_or_else(|| NumberError::Digits(text.into()))
    }
}

impl fmt::Display for Digits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for Digits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_str(), f)
    }
}

/// A telephone number. Every way to write a North American number gives the same value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Number {
    /// Without country code: ten digits in North America, or a short code such as 911.
    National(Digits),
    /// With a country code other than 1.
    International(Digits),
}

impl Number {
    /// The longest number that E.164 allows.
    const MAX: usize = 15;

    pub fn digits(&self) -> Digits {
        let (Self::National(digits) | Self::International(digits)) = self;
        *digits
    }

    /// The ten digits of a North American number.
    pub fn nanp(&self) -> Option<Digits> {
        matches!(self, Self::National(digits) if digits.len() == 10).then(|| self.digits())
    }
}

impl FromStr for Number {
    type Err = NumberError;

    /// Visual separators are ignored.
    fn from_str(text: &str) -> Result<Self, NumberError> {
        let bare = text.trim().trim_start_matches('(');
        let (global, bare) = bare.strip_prefix('+').map_or((false, bare), |rest| (true, rest));
        let values = bare
            .bytes()
            .filter(|byte| !b"-.() ".contains(byte))
            .map(|byte| byte.wrapping_sub(b'0'));
        let digits = Digits::from_values(values)
            .filter(|digits| (1..=Self::MAX).contains(&digits.len()))
            .ok_or_else(|| NumberError::Number(text.into()))?;
        Ok(if digits.len() == 11 && digits.as_str().starts_with('1') {
            Self::National(digits.last(10))
        } else if global {
            Self::International(digits)
        } else {
            Self::National(digits)
        })
    }
}

/// In E.164 form where the number has one.
impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::National(digits) if digits.len() == 10 => write!(f, "+1{digits}"),
            Self::National(digits) => write!(f, "{digits}"),
            Self::International(digits) => write!(f, "+{digits}"),
        }
    }
}

/// An ESRK or ESQK: the ten digits under which a caller's location waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(u64);

impl Key {
    pub fn new(value: u64) -> Option<Self> {
        (value < 10_000_000_000).then_some(Self(value))
    }

    pub fn value(self) -> u64 {
        self.0
    }

    pub fn digits(self) -> Digits {
        let values = (0..10).rev().map(|place| (self.0 / 10u64.pow(place) % 10) as u8);
        Digits::from_values(values).unwrap_or_default()
    }
}

/// With or without a leading 1.
impl FromStr for Key {
    type Err = NumberError;

    fn from_str(text: &str) -> Result<Self, NumberError> {
        let digits = text.parse::<Number>().ok().and_then(|number| number.nanp());
        digits
            .and_then(|digits| digits.as_str().parse().ok())
            .map(Self)
            .ok_or_else(|| NumberError::Key(text.into()))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.digits(), f)
    }
}

serde_as_text!(Digits);
serde_as_text!(Number);
serde_as_text!(Key);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::testing::mutations;

    #[test]
    fn every_spelling_of_a_north_american_number_is_the_same_number() {
        for text in
            ["+13125550123", "13125550123", "3125550123", "+1 (312) 555-0123", "312.555.0123"]
        {
            assert_eq!(text.parse::<Number>().unwrap().to_string(), "+13125550123", "{text}");
        }
    }

    #[test]
    fn a_foreign_number_of_ten_digits_is_not_north_american() {
        assert_eq!("+4755501234".parse::<Number>().unwrap().nanp(), None);
        assert!("+4755501234".parse::<Key>().is_err());
    }

    #[test]
    fn words_and_overlong_strings_are_not_numbers() {
        for text in ["", "+", "anonymous", "312555O123", "1234567890123456"] {
            assert!(text.parse::<Number>().is_err(), "{text}");
        }
    }

    #[test]
    fn keys_keep_their_leading_zeros() {
        assert_eq!("10005110001".parse::<Key>().unwrap().to_string(), "0005110001");
    }

    #[test]
    fn whatever_parses_survives_printing() {
        for bytes in mutations(1, &[b"+1 (312) 555-0123", b"911", b"+4755501234"], 5000) {
            if let Ok(number) = String::from_utf8_lossy(&bytes).parse::<Number>() {
                assert_eq!(number.to_string().parse(), Ok(number));
            }
        }
    }
}
