//! The address of a signalling point.

use std::fmt;
use std::str::FromStr;

use super::Variant;
use crate::base::serde_as_text;

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("\"{0}\" is not a point code; write \"1-2-3\" for ANSI, or \"0\" to \"16383\" for ITU")]
pub struct PointCodeError(String);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum PointCode {
    /// Written `network-cluster-member`.
    Ansi { network: u8, cluster: u8, member: u8 },
    /// Fourteen bits, written as one decimal number.
    Itu(u16),
}

impl PointCode {
    const ITU_MAX: u16 = 0x3fff;

    pub fn variant(self) -> Variant {
        match self {
            Self::Ansi { .. } => Variant::Ansi,
            Self::Itu(_) => Variant::Itu,
        }
    }

    /// The point code in the low 24 or 14 bits.
    pub(super) fn from_value(variant: Variant, value: u32) -> Self {
        let [_, network, cluster, member] = value.to_be_bytes();
        match variant {
            Variant::Ansi => Self::Ansi { network, cluster, member },
            Variant::Itu => Self::Itu(value as u16 & Self::ITU_MAX),
        }
    }

    pub fn value(self) -> u32 {
        match self {
            Self::Ansi { network, cluster, member } => {
                u32::from_be_bytes([0, network, cluster, member])
            }
            Self::Itu(value) => value.into(),
        }
    }
}

impl FromStr for PointCode {
    type Err = PointCodeError;

    fn from_str(text: &str) -> Result<Self, PointCodeError> {
        let ansi = || {
            let mut parts = text.splitn(3, '-');
            let mut part = || parts.next()?.parse().ok();
            Some(Self::Ansi { network: part()?, cluster: part()?, member: part()? })
        };
        let itu = || text.parse().ok().filter(|&value| value <= Self::ITU_MAX).map(Self::Itu);
        ansi().or_else(itu).ok_or_else(|| PointCodeError(text.into()))
    }
}

impl fmt::Display for PointCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ansi { network, cluster, member } => write!(f, "{network}-{cluster}-{member}"),
            Self::Itu(value) => value.fmt(f),
        }
    }
}

serde_as_text!(PointCode);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::testing::mutations;

    #[test]
    fn parts_must_be_three_and_in_range() {
        assert_eq!("1-2-3".parse().map(PointCode::value), Ok(0x010203));
        for text in ["", "1-2", "1-2-3-4", "1-2-256", "16384"] {
            assert!(text.parse::<PointCode>().is_err(), "{text}");
        }
    }

    #[test]
    fn whatever_parses_survives_printing() {
        for bytes in mutations(1, &[b"245-16-1", b"2067"], 2000) {
            if let Ok(code) = String::from_utf8_lossy(&bytes).parse::<PointCode>() {
                assert_eq!(code.to_string().parse(), Ok(code));
            }
        }
    }
}
