//! Level 3's own messages: network management (Q.704 clause 15) and link tests (Q.707).

use crate::ss7::{Malformed, Msu, Service, Variant};

const SLTM: u8 = 0x11;
const SLTA: u8 = 0x21;
const TRA: u8 = 0x17;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message<'a> {
    /// Signalling link test message.
    Sltm { code: u8, pattern: &'a [u8] },
    /// Signalling link test acknowledgement.
    Slta { code: u8, pattern: &'a [u8] },
    /// Traffic restart allowed.
    Tra,
}

impl<'a> Message<'a> {
    /// `None` for a message that is not implemented.
    pub fn parse(variant: Variant, msu: &'a Msu) -> Result<Option<Self>, Malformed> {
        let (&heading, body) = msu.data.split_first().ok_or(Malformed::Truncated)?;
        Ok(match (msu.service, heading) {
            (Service::MANAGEMENT, TRA) => Some(Self::Tra),
            (Service::TEST | Service::SPECIAL_TEST, SLTM | SLTA) => {
                let (&octet, rest) = body.split_first().ok_or(Malformed::Truncated)?;
                let pattern = rest.get(..usize::from(octet >> 4)).ok_or(Malformed::Truncated)?;
                let code = match variant {
                    Variant::Ansi => octet & 0x0f,
                    Variant::Itu => msu.sls,
                };
                Some(if heading == SLTM {
                    Self::Sltm { code, pattern }
                } else {
                    Self::Slta { code, pattern }
                })
            }
            _ => None,
        })
    }

    pub fn emit(&self, variant: Variant) -> (Service, Vec<u8>) {
        let test = |heading, code: u8, pattern: &[u8]| {
            let (service, code) = match variant {
                Variant::Ansi => (Service::SPECIAL_TEST, code),
                Variant::Itu => (Service::TEST, 0),
            };
            (service, [&[heading, (pattern.len() as u8) << 4 | code], pattern].concat())
        };
        match *self {
            Self::Sltm { code, pattern } => test(SLTM, code, pattern),
            Self::Slta { code, pattern } => test(SLTA, code, pattern),
            Self::Tra => (Service::MANAGEMENT, vec![TRA]),
        }
    }
}
