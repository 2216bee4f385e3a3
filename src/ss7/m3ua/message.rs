//! M3UA messages (RFC 4666 clause 3): a header, then tagged parameters padded to four octets.

use bytes::{Buf, BufMut, Bytes, BytesMut};

use crate::ss7::{Malformed, Msu, Network, PointCode, Service, Variant};

const VERSION: u8 = 1;
const HEADER: usize = 8;
const MAX_MESSAGE: usize = 8192;

/// A message class and type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(pub u8, pub u8);

impl Kind {
    pub const ERR: Self = Self(0, 0);
    pub const NTFY: Self = Self(0, 1);
    pub const DATA: Self = Self(1, 1);
    pub const DUNA: Self = Self(2, 1);
    pub const DAVA: Self = Self(2, 2);
    pub const DAUD: Self = Self(2, 3);
    pub const SCON: Self = Self(2, 4);
    pub const DUPU: Self = Self(2, 5);
    pub const DRST: Self = Self(2, 6);
    pub const ASPUP: Self = Self(3, 1);
    pub const ASPDN: Self = Self(3, 2);
    pub const BEAT: Self = Self(3, 3);
    pub const ASPUP_ACK: Self = Self(3, 4);
    pub const ASPDN_ACK: Self = Self(3, 5);
    pub const BEAT_ACK: Self = Self(3, 6);
    pub const ASPAC: Self = Self(4, 1);
    pub const ASPIA: Self = Self(4, 2);
    pub const ASPAC_ACK: Self = Self(4, 3);
    pub const ASPIA_ACK: Self = Self(4, 4);
    pub const REG_REQ: Self = Self(9, 1);
    pub const REG_RSP: Self = Self(9, 2);

    /// Why a message of this kind is refused by an end that has no use for it.
    pub fn refusal(self) -> ErrorCode {
        match self {
            Self(2 | 3, 1..=6) | Self(4, 1..=4) | Self(9, 1..=2) | Self::DATA => {
                ErrorCode::UnexpectedMessage
            }
            Self(0..=4 | 9, _) => ErrorCode::UnsupportedType,
            _ => ErrorCode::UnsupportedClass,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    RoutingContext = 0x0006,
    TrafficMode = 0x000b,
    ErrorCode = 0x000c,
    Status = 0x000d,
    AspId = 0x0011,
    AffectedPointCode = 0x0012,
    NetworkAppearance = 0x0200,
    UserCause = 0x0204,
    RoutingKey = 0x0207,
    RegistrationResult = 0x0208,
    LocalKeyId = 0x020a,
    DestinationPointCode = 0x020b,
    ProtocolData = 0x0210,
    RegistrationStatus = 0x0212,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorCode {
    InvalidVersion = 0x01,
    UnsupportedClass = 0x03,
    UnsupportedType = 0x04,
    UnsupportedTrafficMode = 0x05,
    UnexpectedMessage = 0x06,
    ProtocolError = 0x07,
    ParameterField = 0x12,
    MissingParameter = 0x16,
    InvalidRoutingContext = 0x19,
}

/// Values of the status parameter: a type, then its information.
pub mod status {
    pub const AS_INACTIVE: u32 = 0x0001_0002;
    pub const AS_ACTIVE: u32 = 0x0001_0003;
    pub const AS_PENDING: u32 = 0x0001_0004;
    pub const ALTERNATE_ASP_ACTIVE: u32 = 0x0002_0002;
}

/// Parameters as they are on the wire.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parameters(pub Vec<u8>);

impl Parameters {
    pub fn with(mut self, tag: Tag, value: &[u8]) -> Self {
        self.0.put_u16(tag as u16);
        self.0.put_u16(4 + value.len() as u16);
        self.0.put_slice(value);
        self.0.resize(self.0.len().next_multiple_of(4), 0);
        self
    }

    /// Adds the number, if there is one.
    pub fn with_number(self, tag: Tag, number: impl Into<Option<u32>>) -> Self {
        match number.into() {
            Some(number) => self.with(tag, &number.to_be_bytes()),
            None => self,
        }
    }

    pub fn with_msu(self, msu: &Msu, variant: Variant) -> Self {
        let priority = if variant == Variant::Ansi { msu.priority } else { 0 };
        let label = [
            msu.opc.value().to_be_bytes(),
            msu.dpc.value().to_be_bytes(),
            [msu.service.0, msu.network as u8, priority, msu.sls],
        ];
        self.with(Tag::ProtocolData, &[label.as_flattened(), &msu.data].concat())
    }

    /// The first parameter with this tag that comes before any damage.
    pub fn get(&self, tag: Tag) -> Option<&[u8]> {
        let mut rest = &self.0[..];
        loop {
            let (found, length) = (rest.try_get_u16().ok()?, rest.try_get_u16().ok()?);
            let value = rest.get(..usize::from(length).checked_sub(4)?)?;
            if found == tag as u16 {
                return Some(value);
            }
            rest = rest.get(value.len().next_multiple_of(4)..)?;
        }
    }

    pub fn numbers(&self, tag: Tag) -> impl Iterator<Item = u32> {
        self.get(tag).unwrap_or_default().as_chunks().0.iter().copied().map(u32::from_be_bytes)
    }

    pub fn number(&self, tag: Tag) -> Result<u32, ErrorCode> {
        self.numbers(tag).next().ok_or(ErrorCode::MissingParameter)
    }

    pub fn nested(&self, tag: Tag) -> Result<Self, ErrorCode> {
        self.get(tag).map(|value| Self(value.to_vec())).ok_or(ErrorCode::MissingParameter)
    }

    /// Whether the affected point codes include this one. Each has a count of low bits to ignore.
    pub fn affects(&self, destination: PointCode) -> bool {
        self.numbers(Tag::AffectedPointCode)
            .any(|entry| (entry & 0xff_ffff ^ destination.value()) >> (entry >> 24).min(24) == 0)
    }

    pub fn msu(&self, variant: Variant) -> Result<Msu, ErrorCode> {
        let value = self.get(Tag::ProtocolData).ok_or(ErrorCode::MissingParameter)?;
        let parse = |mut rest: &[u8]| {
            let mut point_code = || {
                let value = rest.try_get_u32().ok()?;
                Some(PointCode::from_value(variant, value)).filter(|code| code.value() == value)
            };
            let (opc, dpc) = (point_code()?, point_code()?);
            let (&[service, network, priority, sls], data) = rest.split_first_chunk()?;
            let (network, service) = (Network::from_bits(network), Service(service));
            Some(Msu {
                network,
                priority,
                service,
                dpc,
                opc,
                sls,
                data: Bytes::copy_from_slice(data),
            })
        };
        parse(value).filter(|msu| msu.data.len() < Msu::MAX).ok_or(ErrorCode::ParameterField)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub kind: Kind,
    pub parameters: Parameters,
}

impl Message {
    pub const BAD_VERSION: Malformed = Malformed::Invalid("version");

    /// Takes the first message off a stream, if all of it has come. No message can follow an error.
    pub fn parse(stream: &mut BytesMut) -> Result<Option<Self>, Malformed> {
        let Some(&[version, _, class, kind, length @ ..]) = stream.first_chunk::<HEADER>() else {
            return Ok(None);
        };
        let length = u32::from_be_bytes(length) as usize;
        if version != VERSION {
            return Err(Self::BAD_VERSION);
        }
        if !(HEADER..=MAX_MESSAGE).contains(&length) {
            return Err(Malformed::Invalid("length"));
        }
        let Some(body) = stream.get(HEADER..length) else { return Ok(None) };
        let message = Self { kind: Kind(class, kind), parameters: Parameters(body.to_vec()) };
        stream.advance(length);
        Ok(Some(message))
    }

    pub fn emit(&self) -> Bytes {
        let length = (HEADER + self.parameters.0.len()) as u32;
        let header = [[VERSION, 0, self.kind.0, self.kind.1], length.to_be_bytes()];
        [header.as_flattened(), &self.parameters.0].concat().into()
    }
}
