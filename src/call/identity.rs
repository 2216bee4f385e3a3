//! Who an INVITE says is calling, and how the trunk is told.

use crate::base::{Digits, Key, Number};
use crate::location::{Location, geodetic};
use crate::sip::{NameAddr, Request, Scheme};
use crate::ss7::isup::{Category, Geodetic};
use crate::trunk::{Delivery, Setup};

/// Privacy headers play no part: an emergency caller is never hidden.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Identity {
    /// From P-Asserted-Identity, else From. In a call routed upstream it may be a key.
    pub number: Option<Number>,
    pub category: Option<Category>,
    pub oli: Option<u8>,
    pub charge: Option<Number>,
    /// A key that somebody upstream put in Geolocation.
    pub reference: Option<Digits>,
    /// Where the caller is, once that is known.
    pub position: Option<Geodetic>,
}

impl Identity {
    /// The most trustworthy first.
    pub fn addresses(invite: &Request) -> Vec<NameAddr> {
        [invite.addresses("P-Asserted-Identity"), invite.addresses("From")].concat()
    }

    pub fn read(invite: &Request) -> Self {
        let identities = Self::addresses(invite);
        let param = |name| identities.iter().find_map(|identity| identity.param(name));
        Self {
            number: identities.iter().find_map(NameAddr::number),
            category: param("cpc").and_then(Category::from_cpc),
            oli: param("oli").and_then(|oli| oli.parse().ok()).filter(|&oli| oli < 100),
            charge: invite.addresses("P-Charge-Info").iter().find_map(NameAddr::number),
            reference: reference(invite),
            position: None,
        }
    }

    pub fn place_at(&mut self, location: Option<&Location>) {
        let octets = location.and_then(|location| {
            Some(geodetic::emit(location.shape.as_ref()?, location.confidence))
        });
        self.position = octets.and_then(|octets| Geodetic::new(&octets));
    }

    /// The headers as they stand (ATIS-0700015 8.5.5).
    pub fn as_routed(&self) -> Setup {
        Setup {
            calling: self.number,
            reference: self.reference,
            category: self.category,
            oli: self.oli,
            charge: self.charge,
            position: self.position,
            ..Setup::default()
        }
    }

    /// The headers with the gateway's own key put where the trunk group wants it.
    pub fn with_key(&self, key: Key, delivery: Delivery) -> Setup {
        match delivery {
            Delivery::Key => Setup {
                calling: Some(Number::National(key.digits())),
                reference: None,
                ..self.as_routed()
            },
            Delivery::CallbackAndKey => Setup { reference: Some(key.digits()), ..self.as_routed() },
        }
    }
}

fn reference(invite: &Request) -> Option<Digits> {
    invite.header("Geolocation-Routing").filter(|routing| routing.eq_ignore_ascii_case("no"))?;
    let locations = invite.addresses("Geolocation");
    let mut uris = locations
        .iter()
        .filter(|location| matches!(location.uri.scheme(), Scheme::Sip | Scheme::Sips));
    uris.find_map(NameAddr::number).map(|number| number.digits())
}
