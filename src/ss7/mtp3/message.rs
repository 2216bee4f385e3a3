//! Level 3's own messages: network management (Q.704 clause 15) and link tests (Q.707).

use bytes::{Buf, BufMut};

use crate::ss7::transport::RouteState::{self, Allowed, Prohibited, Restricted};
use crate::ss7::{Malformed, Msu, PointCode, Service, Variant};

const SLTM: u8 = 0x11;
const SLTA: u8 = 0x21;
const COO: u8 = 0x11;
const COA: u8 = 0x21;
const CBD: u8 = 0x51;
const CBA: u8 = 0x61;
const ECO: u8 = 0x12;
const ECA: u8 = 0x22;
const TFC: u8 = 0x23;
const TFP: u8 = 0x14;
const TCP: u8 = 0x24;
const TFR: u8 = 0x34;
const TCR: u8 = 0x44;
const TFA: u8 = 0x54;
const TCA: u8 = 0x64;
const RSP: u8 = 0x15;
const RSR: u8 = 0x25;
const RCP: u8 = 0x35;
const RCR: u8 = 0x45;
const LIN: u8 = 0x16;
const LID: u8 = 0x56;
const TRA: u8 = 0x17;
const UPU: u8 = 0x1a;
/// The cause in a UPU, in its place above the user's identity.
const UNEQUIPPED: u8 = 0x10;

/// What is said about one link, usually over another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkSignal {
    /// COO with the sequence number last accepted, or ECO without.
    ChangeoverOrder(Option<u8>),
    /// COA, or ECA.
    ChangeoverAck(Option<u8>),
    /// CBD with its changeback code.
    ChangebackDeclaration(u8),
    ChangebackAck(u8),
    Inhibit,
    InhibitDenied,
}

/// The destinations that a route message concerns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Point(PointCode),
    /// All that share this one's network and cluster. ANSI only.
    Cluster(PointCode),
}

impl Scope {
    pub fn covers(self, destination: PointCode) -> bool {
        match self {
            Self::Point(code) => code == destination,
            Self::Cluster(code) => code.value() >> 8 == destination.value() >> 8,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message<'a> {
    /// Signalling link test message.
    Sltm {
        code: u8,
        pattern: &'a [u8],
    },
    /// Signalling link test acknowledgement.
    Slta {
        code: u8,
        pattern: &'a [u8],
    },
    /// Traffic restart allowed.
    Tra,
    Link {
        code: u8,
        signal: LinkSignal,
    },
    /// TFP, TFR, TFA and their cluster forms.
    Transfer(Scope, RouteState),
    /// Asks whether the route is still as it was said to be.
    RouteSetTest(Scope, RouteState),
    /// Transfer controlled: the way to this destination is congested.
    Tfc(PointCode),
    /// User part unavailable.
    Upu {
        destination: PointCode,
        user: Service,
    },
}

impl<'a> Message<'a> {
    /// `None` for a message that is not implemented.
    pub fn parse(variant: Variant, msu: &'a Msu) -> Result<Option<Self>, Malformed> {
        use {LinkSignal::*, Scope::*};
        let (&heading, body) = msu.data.split_first().ok_or(Malformed::Truncated)?;
        let ansi = variant == Variant::Ansi;
        let field = |octets| { body }.try_get_uint_le(octets).map_err(|_| Malformed::Truncated);
        // ANSI puts the link code after the heading, ITU in the label.
        // libss7 uses ITU's one-octet layout for these even in an ANSI network.
        let short = msu.service == Service::MANAGEMENT
            && matches!(heading, COO | COA | CBD | CBA)
            && body.len() == 1;
        let inline = ansi && !short;
        let code = || Ok(if inline { field(1)? as u8 & 0x0f } else { msu.sls });
        let value = || Ok(if inline { field(2)? >> 4 } else { field(1)? } as u8);
        let link = |signal| Ok(Self::Link { code: code()?, signal });
        let point = || Ok(PointCode::from_value(variant, field(width(variant))? as u32));
        if msu.service != Service::MANAGEMENT {
            let pattern = body.get(1..=field(1)? as usize >> 4).ok_or(Malformed::Truncated)?;
            return Ok(match heading {
                SLTM => Some(Self::Sltm { code: code()?, pattern }),
                SLTA => Some(Self::Slta { code: code()?, pattern }),
                _ => None,
            });
        }
        Ok(Some(match heading {
            COO => link(ChangeoverOrder(Some(value()? & 0x7f)))?,
            COA => link(ChangeoverAck(Some(value()? & 0x7f)))?,
            ECO => link(ChangeoverOrder(None))?,
            ECA => link(ChangeoverAck(None))?,
            CBD => link(ChangebackDeclaration(value()?))?,
            CBA => link(ChangebackAck(value()?))?,
            LIN => link(Inhibit)?,
            TFP => Self::Transfer(Point(point()?), Prohibited),
            TFR => Self::Transfer(Point(point()?), Restricted),
            TFA => Self::Transfer(Point(point()?), Allowed),
            TCP if ansi => Self::Transfer(Cluster(point()?), Prohibited),
            TCR if ansi => Self::Transfer(Cluster(point()?), Restricted),
            TCA if ansi => Self::Transfer(Cluster(point()?), Allowed),
            TFC => Self::Tfc(point()?),
            TRA => Self::Tra,
            UPU => {
                let user = body.get(width(variant)).ok_or(Malformed::Truncated)?;
                Self::Upu { destination: point()?, user: Service(user & 0x0f) }
            }
            _ => return Ok(None),
        }))
    }

    pub fn emit(&self, variant: Variant) -> (Service, Vec<u8>) {
        use {LinkSignal::*, Scope::*};
        let ansi = variant == Variant::Ansi;
        let test = |heading, code: u8, pattern: &[u8]| {
            let (service, code) =
                if ansi { (Service::SPECIAL_TEST, code) } else { (Service::TEST, 0) };
            (service, [&[heading, (pattern.len() as u8) << 4 | code], pattern].concat())
        };
        let about = |heading, scope| {
            let value = match scope {
                Point(code) => code.value(),
                Cluster(code) => code.value() & !0xff,
            };
            let mut data = vec![heading];
            data.put_uint_le(value.into(), width(variant));
            data
        };
        let data = match *self {
            Self::Sltm { code, pattern } => return test(SLTM, code, pattern),
            Self::Slta { code, pattern } => return test(SLTA, code, pattern),
            Self::Tra => vec![TRA],
            Self::Link { code, signal } => {
                let (heading, value) = match signal {
                    ChangeoverOrder(accepted) => (accepted.map_or(ECO, |_| COO), accepted),
                    ChangeoverAck(accepted) => (accepted.map_or(ECA, |_| COA), accepted),
                    ChangebackDeclaration(serial) => (CBD, Some(serial)),
                    ChangebackAck(serial) => (CBA, Some(serial)),
                    Inhibit => (LIN, None),
                    InhibitDenied => (LID, None),
                };
                match (ansi, value) {
                    (true, Some(value)) => vec![heading, value << 4 | code, value >> 4],
                    (true, None) => vec![heading, code],
                    (false, Some(value)) => vec![heading, value],
                    (false, None) => vec![heading],
                }
            }
            Self::Transfer(scope @ Point(_), state) => {
                about([TFA, TFR, TFP][state as usize], scope)
            }
            Self::Transfer(scope, state) => about([TCA, TCR, TCP][state as usize], scope),
            Self::RouteSetTest(scope @ Point(_), Restricted) => about(RSR, scope),
            Self::RouteSetTest(scope @ Point(_), _) => about(RSP, scope),
            Self::RouteSetTest(scope, Restricted) => about(RCR, scope),
            Self::RouteSetTest(scope, _) => about(RCP, scope),
            Self::Tfc(destination) => about(TFC, Point(destination)),
            Self::Upu { destination, user } => {
                [about(UPU, Point(destination)), vec![UNEQUIPPED | user.0]].concat()
            }
        };
        (Service::MANAGEMENT, data)
    }

    pub fn is_changeover(&self) -> bool {
        use LinkSignal::*;
        matches!(self, Self::Link { signal: ChangeoverOrder(_) | ChangeoverAck(_), .. })
    }
}

/// The octets of a point code.
fn width(variant: Variant) -> usize {
    if variant == Variant::Ansi { 3 } else { 2 }
}
