//! ISUP messages (Q.763, T1.113.3).

use std::fmt;

use serde::Deserialize;

use super::format::{EMPTY, Reader, layout};
use super::{Cic, CircuitState, Iam};
use crate::base::Cause;
use crate::ss7::{Malformed, Variant};

/// Backward call indicators: ISUP used all the way, toward an access that is not ISDN.
const BACKWARD_ISUP: u8 = 0x04;
const CALLED_STATUS: u8 = 0x0c;
const SUBSCRIBER_FREE: u8 = 0x04;
/// Optional backward call indicators, saying that there is something to hear.
const IN_BAND: (u8, u8) = (0x29, 0x01);
const EVENT_ALERTING: u8 = 1;
const EVENT_IN_BAND: u8 = 3;
/// Causes are in ITU coding, and come from the public network serving the local user.
const CAUSE_LOCATION: u8 = 0x82;

/// Consecutive circuits from a message's own, with a status bit for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Range {
    /// 1 to 32.
    pub count: u8,
    /// The lowest bit belongs to the first circuit.
    pub status: u32,
}

impl Range {
    /// Each circuit and its status bit.
    pub fn circuits(self, first: Cic) -> impl Iterator<Item = (Cic, bool)> {
        (0..self.count)
            .map(move |index| (Cic(first.0 + u16::from(index)), self.status >> index & 1 == 1))
    }

    fn parse(value: &[u8], with_status: bool) -> Result<Self, Malformed> {
        let [range @ 0..32, status @ ..] = value else { return Err(Malformed::Invalid("range")) };
        let count = range + 1;
        let length = if with_status { count.div_ceil(8).into() } else { 0 };
        let status = status.get(..length).ok_or(Malformed::Truncated)?;
        let status = status.iter().rev().fold(0, |bits, &octet| bits << 8 | u32::from(octet));
        Ok(Self { count, status: status & u32::MAX >> (32 - count) })
    }

    fn emit(self) -> Vec<u8> {
        let status = self.status.to_le_bytes().into_iter().take(self.count.div_ceil(8).into());
        std::iter::once(self.count - 1).chain(status).collect()
    }
}

/// The states of 1 to 32 consecutive circuits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct States {
    count: u8,
    octets: [u8; 32],
}

impl States {
    pub fn iter(self) -> impl Iterator<Item = CircuitState> {
        self.octets.into_iter().take(self.count.into()).map(CircuitState)
    }
}

impl FromIterator<CircuitState> for States {
    fn from_iter<I: IntoIterator<Item = CircuitState>>(iter: I) -> Self {
        let mut states = Self { count: 0, octets: [0; 32] };
        for (octet, state) in states.octets.iter_mut().zip(iter) {
            *octet = state.0;
            states.count += 1;
        }
        states
    }
}

/// Why circuits are blocked. The kinds are set and lifted independently.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Blocking {
    /// Calls in progress carry on.
    Maintenance = 0,
    /// Calls in progress are gone, with no release messages.
    Hardware = 1,
}

impl Blocking {
    pub(super) const KINDS: [Self; 2] = [Self::Maintenance, Self::Hardware];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    /// Initial address.
    Iam(Iam),
    /// Continuity.
    Cot { passed: bool },
    /// Address complete.
    Acm { alerting: bool },
    /// Call progress.
    Cpg { alerting: bool },
    /// Connect: ITU's ACM and ANM in one.
    Con,
    /// Answer.
    Anm,
    /// Suspend.
    Sus { by_network: bool },
    /// Resume.
    Res { by_network: bool },
    /// Release.
    Rel(Cause),
    /// Release complete.
    Rlc,
    /// Reset circuit.
    Rsc,
    /// Blocking.
    Blo,
    /// Blocking acknowledgement.
    Bla,
    /// Unblocking.
    Ubl,
    /// Unblocking acknowledgement.
    Uba,
    /// Circuit group reset.
    Grs(Range),
    /// Its acknowledgement, which marks the circuits that the sender has blocked.
    Gra(Range),
    /// Circuit group blocking.
    Cgb(Blocking, Range),
    /// Its acknowledgement.
    Cgba(Blocking, Range),
    /// Circuit group unblocking.
    Cgu(Blocking, Range),
    /// Its acknowledgement.
    Cgua(Blocking, Range),
    /// Circuit query.
    Cqm(Range),
    /// Its response.
    Cqr(States),
    /// Continuity check request.
    Ccr,
    /// Loop-back acknowledgement.
    Lpa,
    /// Circuit validation test. ANSI only.
    Cvt,
    /// Its response. Switches disagree on which result means success.
    Cvr { result: u8, characteristics: u8 },
    /// Unequipped circuit.
    Ucic,
    /// Confusion.
    Cfn { cause: Cause, diagnostic: Option<u8> },
    /// A type that is not implemented.
    Unknown(u8),
}

impl Message {
    /// The standard's abbreviation.
    pub fn name(&self) -> &'static str {
        self.kind().1
    }

    fn kind(&self) -> (u8, &'static str) {
        match *self {
            Self::Iam(_) => (0x01, "IAM"),
            Self::Cot { .. } => (0x05, "COT"),
            Self::Acm { .. } => (0x06, "ACM"),
            Self::Con => (0x07, "CON"),
            Self::Anm => (0x09, "ANM"),
            Self::Rel(_) => (0x0c, "REL"),
            Self::Sus { .. } => (0x0d, "SUS"),
            Self::Res { .. } => (0x0e, "RES"),
            Self::Rlc => (0x10, "RLC"),
            Self::Rsc => (0x12, "RSC"),
            Self::Blo => (0x13, "BLO"),
            Self::Ubl => (0x14, "UBL"),
            Self::Bla => (0x15, "BLA"),
            Self::Uba => (0x16, "UBA"),
            Self::Grs(_) => (0x17, "GRS"),
            Self::Cgb(..) => (0x18, "CGB"),
            Self::Cgu(..) => (0x19, "CGU"),
            Self::Cgba(..) => (0x1a, "CGBA"),
            Self::Cgua(..) => (0x1b, "CGUA"),
            Self::Gra(_) => (0x29, "GRA"),
            Self::Cpg { .. } => (0x2c, "CPG"),
            Self::Ucic => (0x2e, "UCIC"),
            Self::Cfn { .. } => (0x2f, "CFN"),
            Self::Ccr => (0x11, "CCR"),
            Self::Lpa => (0x24, "LPA"),
            Self::Cqm(_) => (0x2a, "CQM"),
            Self::Cqr(_) => (0x2b, "CQR"),
            Self::Cvr { .. } => (0xeb, "CVR"),
            Self::Cvt => (0xec, "CVT"),
            Self::Unknown(code) => (code, "unknown"),
        }
    }

    /// Reads what follows the routing label.
    pub fn parse(variant: Variant, octets: &[u8]) -> Result<(Cic, Self), Malformed> {
        let mut reader = Reader(octets);
        let [low, high, code] = reader.fixed()?;
        let cic = Cic(u16::from_le_bytes([low, high]) & Cic::highest(variant).0);
        let flag = |mut reader: Reader<'_>| reader.fixed().map(|[octet]| octet & 1 == 1);
        let group = |mut reader: Reader<'_>, message: fn(Blocking, Range) -> Self| {
            let blocking = match reader.fixed().map(|[octet]| octet & 3)? {
                0 => Blocking::Maintenance,
                1 => Blocking::Hardware,
                _ => return Err(Malformed::Invalid("supervision type")),
            };
            Ok(message(blocking, Range::parse(reader.variable()?, true)?))
        };
        let message = match code {
            0x01 => Self::Iam(Iam::parse(variant, reader)?),
            0x05 => Self::Cot { passed: flag(reader)? },
            0x06 => {
                Self::Acm { alerting: reader.fixed::<2>()?[0] & CALLED_STATUS == SUBSCRIBER_FREE }
            }
            0x07 => Self::Con,
            0x09 => Self::Anm,
            0x0c => Self::Rel(parse_cause(reader.variable()?).0),
            0x0d => Self::Sus { by_network: flag(reader)? },
            0x0e => Self::Res { by_network: flag(reader)? },
            0x10 => Self::Rlc,
            0x11 => Self::Ccr,
            0x12 => Self::Rsc,
            0x13 => Self::Blo,
            0x14 => Self::Ubl,
            0x15 => Self::Bla,
            0x16 => Self::Uba,
            0x17 => Self::Grs(Range::parse(reader.variable()?, false)?),
            0x18 => group(reader, Self::Cgb)?,
            0x19 => group(reader, Self::Cgu)?,
            0x1a => group(reader, Self::Cgba)?,
            0x1b => group(reader, Self::Cgua)?,
            0x24 => Self::Lpa,
            0x29 => Self::Gra(Range::parse(reader.variable()?, true)?),
            0x2a => Self::Cqm(Range::parse(reader.variable()?, false)?),
            0x2b => {
                let count = Range::parse(reader.variable()?, false)?.count.into();
                let octets = reader.variable()?.get(..count).ok_or(Malformed::Truncated)?;
                Self::Cqr(octets.iter().copied().map(CircuitState).collect())
            }
            0x2c => Self::Cpg { alerting: reader.fixed::<1>()?[0] & 0x7f == EVENT_ALERTING },
            0x2e => Self::Ucic,
            0x2f => {
                let (cause, diagnostic) = parse_cause(reader.variable()?);
                Self::Cfn { cause, diagnostic }
            }
            0xeb if variant == Variant::Ansi => {
                let [result, characteristics] = reader.fixed()?;
                Self::Cvr { result, characteristics }
            }
            0xec if variant == Variant::Ansi => Self::Cvt,
            _ => Self::Unknown(code),
        };
        Ok((cic, message))
    }

    pub fn emit(&self, variant: Variant, cic: Cic) -> Vec<u8> {
        let with_cause = |cause: Cause, diagnostic: Option<u8>| {
            let value: Vec<u8> =
                [CAUSE_LOCATION, 0x80 | cause.0].into_iter().chain(diagnostic).collect();
            layout(&[], &[&value], EMPTY)
        };
        let body = match *self {
            Self::Iam(iam) => iam.emit(variant),
            Self::Cot { passed } => vec![passed.into()],
            Self::Acm { alerting: true } | Self::Con => {
                layout(&[SUBSCRIBER_FREE, BACKWARD_ISUP], &[], EMPTY)
            }
            Self::Acm { alerting: false } => {
                layout(&[0, BACKWARD_ISUP], &[], Some(&[(IN_BAND.0, vec![IN_BAND.1])]))
            }
            Self::Cpg { alerting } => {
                layout(&[if alerting { EVENT_ALERTING } else { EVENT_IN_BAND }], &[], EMPTY)
            }
            Self::Sus { by_network } | Self::Res { by_network } => {
                layout(&[by_network.into()], &[], EMPTY)
            }
            Self::Rel(cause) => with_cause(cause, None),
            Self::Cfn { cause, diagnostic } => with_cause(cause, diagnostic),
            Self::Rlc if variant == Variant::Ansi => Vec::new(),
            Self::Anm | Self::Rlc => layout(&[], &[], EMPTY),
            Self::Grs(range) | Self::Cqm(range) => layout(&[], &[&[range.count - 1]], None),
            Self::Cqr(states) => {
                let octets: Vec<u8> = states.iter().map(|state| state.0).collect();
                layout(&[], &[&[states.count - 1], &octets], None)
            }
            Self::Cvr { result, characteristics } => layout(&[result, characteristics], &[], EMPTY),
            Self::Gra(range) => layout(&[], &[&range.emit()], None),
            Self::Cgb(blocking, range)
            | Self::Cgba(blocking, range)
            | Self::Cgu(blocking, range)
            | Self::Cgua(blocking, range) => layout(&[blocking as u8], &[&range.emit()], None),
            Self::Rsc
            | Self::Blo
            | Self::Bla
            | Self::Ubl
            | Self::Uba
            | Self::Ccr
            | Self::Lpa
            | Self::Cvt
            | Self::Ucic
            | Self::Unknown(_) => Vec::new(),
        };
        [&cic.0.to_le_bytes()[..], &[self.kind().0], &body].concat()
    }
}

/// The value and the first diagnostic octet. A release counts even if its cause is unreadable.
fn parse_cause(value: &[u8]) -> (Cause, Option<u8>) {
    match value {
        // A location without its top bit is followed by a recommendation octet.
        [0x80..=0xff, cause, rest @ ..] | [0..0x80, _, cause, rest @ ..] => {
            (Cause(cause & 0x7f), rest.first().copied())
        }
        _ => (Cause::NORMAL_UNSPECIFIED, None),
    }
}

/// One short line, for ladders and logs.
impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())?;
        match self {
            Self::Iam(iam) => write!(f, " {iam}"),
            Self::Acm { alerting: true } | Self::Cpg { alerting: true } => f.write_str(" alerting"),
            Self::Cot { passed } => f.write_str(if *passed { " passed" } else { " failed" }),
            Self::Rel(cause) | Self::Cfn { cause, .. } => write!(f, " {cause}"),
            Self::Grs(range)
            | Self::Gra(range)
            | Self::Cqm(range)
            | Self::Cgb(_, range)
            | Self::Cgba(_, range)
            | Self::Cgu(_, range)
            | Self::Cgua(_, range) => write!(f, " circuits={}", range.count),
            Self::Unknown(code) => write!(f, " type={code:#04x}"),
            _ => Ok(()),
        }
    }
}
