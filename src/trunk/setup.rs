//! What a call tells the far end about itself, whatever the signalling.

use super::GroupSettings;
use crate::base::{Digits, Number};
use crate::cas::Address;
use crate::ss7::isup::{self, Category, Charge, Geodetic, Iam, KeyField, Nature};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Setup {
    /// Empty for the trunk group's emergency number.
    pub called: Digits,
    /// The calling number or ANI: a callback number, or a key that travels alone.
    pub calling: Option<Number>,
    /// A key that travels beside the callback number.
    pub reference: Option<Digits>,
    pub category: Option<Category>,
    /// Originating line information, which Feature Group D calls II.
    pub oli: Option<u8>,
    pub charge: Option<Number>,
    /// For the ISUP groups that send one.
    pub position: Option<Geodetic>,
}

impl Setup {
    pub(super) fn iam(&self, emergency: Digits, settings: &isup::Settings) -> Iam {
        let group = settings.iam(self.called_or(emergency));
        let iam = Iam {
            calling: self.calling,
            // The group knows what its router takes for an emergency.
            category: self
                .category
                .filter(|&own| own != Category::EMERGENCY)
                .unwrap_or(group.category),
            oli: self.oli.or(group.oli),
            charge: match settings.charge {
                Charge::AsReceived => self.charge.or(group.charge),
                Charge::Calling => self.calling.or(group.charge),
                Charge::Omit => None,
            },
            position: self.position.filter(|_| settings.geodetic_location),
            ..group
        };
        match (settings.key_field, self.reference) {
            (KeyField::CalledNumber, Some(called)) => {
                Iam { called, called_nature: Nature::National, ..iam }
            }
            (_, generic_digits) => Iam { generic_digits, ..iam },
        }
    }

    pub(super) fn address(&self, emergency: Digits) -> Address {
        Address {
            called: self.called_or(emergency),
            reference: self.reference,
            // The tail of a foreign number would pass for somebody's local one.
            ani: self
                .calling
                .filter(|number| matches!(number, Number::National(_)))
                .map(|number| number.digits()),
            info: self.oli,
        }
    }

    fn called_or(&self, emergency: Digits) -> Digits {
        if self.called.is_empty() { emergency } else { self.called }
    }
}

impl GroupSettings {
    /// What the far end would be sent, in words.
    pub fn describe(&self, setup: &Setup) -> String {
        match (&self.isup, &self.mf) {
            (Some(isup), _) => isup::Message::Iam(setup.iam(self.called, isup)).to_string(),
            (_, Some(mf)) => setup.address(self.called).describe(mf),
            _ => String::new(),
        }
    }
}

impl From<Iam> for Setup {
    fn from(iam: Iam) -> Self {
        Self {
            called: iam.called,
            calling: iam.calling,
            reference: iam.generic_digits,
            category: Some(iam.category),
            oli: iam.oli,
            charge: iam.charge,
            position: iam.position,
        }
    }
}

/// Only Enhanced MF has a field for a key. A called number of ten digits may be one, and is left where it came.
impl From<Address> for Setup {
    fn from(address: Address) -> Self {
        Self {
            called: address.called,
            calling: address.ani.map(Number::National),
            reference: address.reference,
            oli: address.info,
            ..Self::default()
        }
    }
}
