//! What a message signal unit carries: service information octet, routing label and user data.

use bytes::{BufMut, Bytes};
use serde::Deserialize;

use super::{Malformed, PointCode};

/// The family of standards that a network follows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Variant {
    /// T1.111 and T1.113.
    #[default]
    Ansi,
    /// Q.703, Q.704 and Q.763.
    Itu,
}

/// The network indicator.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Network {
    International = 0,
    InternationalSpare = 1,
    #[default]
    National = 2,
    NationalSpare = 3,
}

impl Network {
    pub(super) fn from_bits(bits: u8) -> Self {
        match bits & 3 {
            0 => Self::International,
            1 => Self::InternationalSpare,
            2 => Self::National,
            _ => Self::NationalSpare,
        }
    }
}

/// The service indicator: which user of MTP a message is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Service(pub u8);

impl Service {
    pub const MANAGEMENT: Self = Self(0);
    pub const TEST: Self = Self(1);
    pub const SPECIAL_TEST: Self = Self(2);
    pub const ISUP: Self = Self(5);
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Msu {
    pub network: Network,
    /// 0 to 3, the highest being the last to be discarded in congestion. ANSI only.
    pub priority: u8,
    pub service: Service,
    pub dpc: PointCode,
    pub opc: PointCode,
    /// Signalling link selection. Messages that share a value stay in order.
    pub sls: u8,
    pub data: Bytes,
}

impl Msu {
    /// The service information octet and the longest signalling information field.
    pub const MAX: usize = 273;

    pub fn parse(variant: Variant, octets: &[u8]) -> Result<Self, Malformed> {
        if octets.len() > Self::MAX {
            return Err(Malformed::Invalid("length"));
        }
        let (&sio, rest) = octets.split_first().ok_or(Malformed::Truncated)?;
        let (dpc, opc, sls, data) = match variant {
            Variant::Ansi => {
                let (&[d0, d1, d2, o0, o1, o2, sls], data) =
                    rest.split_first_chunk().ok_or(Malformed::Truncated)?;
                let code = |member, cluster, network| PointCode::Ansi { network, cluster, member };
                (code(d0, d1, d2), code(o0, o1, o2), sls, data)
            }
            Variant::Itu => {
                let (&label, data) = rest.split_first_chunk().ok_or(Malformed::Truncated)?;
                let label = u32::from_le_bytes(label);
                let code = |bits| PointCode::from_value(variant, bits);
                (code(label), code(label >> 14), (label >> 28) as u8, data)
            }
        };
        let network = Network::from_bits(sio >> 6);
        let (priority, service) = (sio >> 4 & 3, Service(sio & 0x0f));
        Ok(Self { network, priority, service, dpc, opc, sls, data: Bytes::copy_from_slice(data) })
    }

    pub fn emit(&self, variant: Variant) -> Bytes {
        let mut out = Vec::with_capacity(8 + self.data.len());
        let sio = (self.network as u8) << 6 | self.service.0;
        match variant {
            Variant::Ansi => {
                out.push(sio | (self.priority & 3) << 4);
                out.put_uint_le(self.dpc.value().into(), 3);
                out.put_uint_le(self.opc.value().into(), 3);
                out.push(self.sls);
            }
            Variant::Itu => {
                out.push(sio);
                out.put_u32_le(
                    self.dpc.value() | self.opc.value() << 14 | u32::from(self.sls) << 28,
                );
            }
        }
        out.put_slice(&self.data);
        out.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::testing::{hex, mutations};

    #[test]
    fn labels_go_least_significant_bit_first() {
        for (variant, octets, dpc, opc) in [
            (Variant::Ansi, hex("95 030201 060504 07 aa"), "1-2-3", "4-5-6"),
            (Variant::Itu, hex("85 01 80 00 70 aa"), "1", "2"),
        ] {
            let msu = Msu::parse(variant, &octets).unwrap();
            assert_eq!((msu.dpc, msu.opc), (dpc.parse().unwrap(), opc.parse().unwrap()));
            assert_eq!((msu.network, msu.service, msu.sls), (Network::National, Service::ISUP, 7));
            assert_eq!(msu.emit(variant), octets);
        }
    }

    #[test]
    fn whatever_parses_is_emitted_unchanged() {
        for octets in mutations(1, &[&hex("95 030201 060504 07 0100 10")], 2000) {
            if let Ok(msu) = Msu::parse(Variant::Ansi, &octets) {
                assert_eq!(msu.emit(Variant::Ansi), octets);
            }
        }
    }
}
