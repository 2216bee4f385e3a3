//! How a location server names a handset and the node that serves it.

use super::Msid;
use crate::base::{Digits, Number};
use crate::location::civic::one_line;
use crate::location::xml::{Element, Node, Writer};

/// What follows these digits of an IMEI is a check digit or a software version.
const IMEI_DIGITS: usize = 14;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Handset {
    pub number: Option<Number>,
    pub imsi: Option<Digits>,
    pub imei: Option<Digits>,
}

impl Handset {
    pub fn named_by(msids: &[Msid]) -> Self {
        let digits = |kind| {
            let value = &msids.iter().find(|msid| msid.kind == kind)?.value;
            value.parse().ok().filter(|digits: &Digits| !digits.is_empty())
        };
        let number = msids.iter().find_map(Msid::as_number);
        Self { number, imsi: digits("IMSI"), imei: digits("IMEI") }
    }

    pub fn msids(self) -> Vec<Msid> {
        let msid = |kind, digits: Option<Digits>| Some(Msid { kind, value: digits?.to_string() });
        let all =
            [self.number.map(Msid::callback), msid("IMSI", self.imsi), msid("IMEI", self.imei)];
        all.into_iter().flatten().collect()
    }

    /// Whether the two share an identity and differ in none.
    pub fn is(self, other: Self) -> bool {
        let same_imei = |(a, b): (Digits, Digits)| {
            a.values().take(IMEI_DIGITS).eq(b.values().take(IMEI_DIGITS))
        };
        let verdicts = [
            self.number.zip(other.number).map(|(a, b)| a == b),
            self.imsi.zip(other.imsi).map(|(a, b)| a == b),
            self.imei.zip(other.imei).map(same_imei),
        ];
        verdicts.contains(&Some(true)) && !verdicts.contains(&Some(false))
    }
}

/// `target_serving_node`: the MSC, MME or SGSN, kept only to be quoted in the next request.
#[derive(Clone, Debug, PartialEq)]
pub struct ServingNode {
    wrapper: Option<&'static str>,
    leaves: Vec<(&'static str, String)>,
}

impl ServingNode {
    const LEAVES: [&str; 7] =
        ["cc", "ndc", "vmscno", "sgsnno", "mme_name", "sgsn_name", "diameter_realm"];

    pub(super) fn read(node: Node) -> Option<Self> {
        let leaf = |name| Some((name, one_line(&node.descendant(name)?.value())));
        let leaves: Vec<_> = Self::LEAVES.into_iter().filter_map(leaf).collect();
        let wrapper = ["vmscid", "sgsnid"].into_iter().find(|name| node.child(name).is_some());
        (!leaves.is_empty()).then_some(Self { wrapper, leaves })
    }

    pub(super) fn write(&self, xml: &mut Writer) {
        let leaves = |xml: &mut Writer| {
            self.leaves.iter().for_each(|(name, value)| xml.leaf(name, &[], value));
        };
        xml.element("target_serving_node", &[], |xml| match self.wrapper {
            Some(name) => xml.element(name, &[], leaves),
            None => leaves(xml),
        });
    }
}
