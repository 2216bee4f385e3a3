//! Who an INVITE says is calling, and how the trunk is told.

use super::decision::Evidence;
use super::keys::Reference;
use super::routing::Plan;
use crate::base::{Digits, Key, Number};
use crate::location::{Location, geodetic};
use crate::sip::{NameAddr, Request, Scheme, Uri};
use crate::ss7::isup::{Category, Geodetic};
use crate::trunk::{Delivery, Setup};

/// The line information that says that the calling number is not known.
const ANI_FAILURE: u8 = 2;

/// What the carrier's STIR/SHAKEN check made of the number. It is recorded, and never refuses a call.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verstat {
    Passed,
    Failed,
    NotChecked,
}

impl Verstat {
    fn read(text: &str) -> Self {
        match text.to_ascii_lowercase() {
            text if text.contains("validation-passed") => Self::Passed,
            text if text.contains("validation-failed") => Self::Failed,
            _ => Self::NotChecked,
        }
    }
}

/// All that an INVITE says about who is calling, from where, and for what. Many people can share one
/// number, so only a call that is alike in all of it is taken for the same caller's.
#[derive(Clone, Debug, PartialEq)]
pub struct Likeness {
    pub number: Number,
    callback: Option<Number>,
    reference: Option<Digits>,
    dialled: Option<Number>,
    place: Option<Location>,
    references: Vec<Uri>,
    cell: Option<String>,
}

impl Likeness {
    pub fn of(invite: &Request, identity: &Identity, evidence: &Evidence) -> Option<Self> {
        Some(Self {
            number: identity.number?,
            callback: identity.callback,
            reference: identity.reference,
            dialled: invite.uri.number(),
            place: evidence
                .location
                .clone()
                .map(|location| Location { timestamp: None, ..location }),
            references: evidence.references.clone(),
            cell: evidence.cell.clone(),
        })
    }
}

/// Privacy headers play no part: an emergency caller is never hidden.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Identity {
    /// From P-Asserted-Identity, else From. In a call routed upstream it may be a key.
    pub number: Option<Number>,
    /// The caller's own number: `number`, unless that is a key with the callback number beside it.
    pub callback: Option<Number>,
    /// Without its check digit.
    pub imei: Option<Digits>,
    pub verstat: Option<Verstat>,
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
    fn addresses(invite: &Request) -> Vec<NameAddr> {
        ["P-Asserted-Identity", "From", "Remote-Party-ID", "P-Preferred-Identity"]
            .map(|name| invite.addresses(name))
            .concat()
    }

    pub fn read(invite: &Request, plan: &Plan) -> Self {
        let identities = Self::addresses(invite);
        let contacts = invite.addresses("Contact");
        let param = |name| {
            let stated =
                identities.iter().chain(&contacts).find_map(|identity| identity.param(name));
            stated.or_else(|| invite.uri.param(name))
        };
        let imei = param("+sip.instance").or_else(|| param("gr")).and_then(imei);
        let number = identities
            .iter()
            .filter_map(NameAddr::number)
            .find(is_usable)
            .or_else(|| non_dialable(imei?, plan.settings.imei_check_digit));
        Self {
            number,
            callback: param("CBN")
                .map_or(number, |callback| callback.parse().ok().filter(is_usable)),
            imei,
            verstat: param("verstat").map(Verstat::read),
            category: param("cpc").and_then(Category::from_cpc),
            oli: param("oli")
                .or_else(|| param("isup-oli"))
                .and_then(|oli| oli.parse().ok())
                .filter(|&oli| oli < 100),
            charge: invite.addresses("P-Charge-Info").iter().find_map(NameAddr::number),
            reference: reference(invite),
            position: None,
        }
    }

    /// The key that somebody upstream chose, if the call shows one.
    pub fn upstream_key(&self) -> Option<Key> {
        let beside_callback =
            self.number.filter(|_| self.number != self.callback).map(|number| number.digits());
        self.reference.or(beside_callback)?.as_str().parse().ok()
    }

    /// Where a call to the callback number should be sent: the address that gave it, or else the number itself.
    pub fn return_address(&self, invite: &Request) -> Option<Uri> {
        let mut uris = Self::addresses(invite).into_iter().map(|address| address.uri);
        let Some(callback) = self.callback else { return uris.next() };
        uris.find(|uri| uri.number() == Some(callback))
            .or_else(|| format!("tel:{callback}").parse().ok())
    }

    pub fn place_at(&mut self, location: Option<&Location>) {
        let octets = location.and_then(|location| {
            Some(geodetic::emit(location.shape.as_ref()?, location.confidence))
        });
        self.position = octets.and_then(|octets| Geodetic::new(&octets));
    }

    /// The headers as they stand (ATIS-0700015 8.5.5).
    fn as_routed(&self) -> Setup {
        Setup {
            calling: self.number,
            reference: self.reference,
            category: self.category,
            oli: self
                .oli
                .filter(|_| self.number.is_some())
                .or(self.number.is_none().then_some(ANI_FAILURE)),
            charge: self.charge,
            position: self.position,
            ..Setup::default()
        }
    }

    /// The headers with the gateway's own key, if it has one, put where the trunk group wants it.
    pub fn setup(&self, reference: Option<Reference>, delivery: Delivery) -> Setup {
        let Some(reference @ Reference { key, .. }) = reference else { return self.as_routed() };
        match reference.delivery(delivery) {
            Delivery::Key => Setup {
                calling: Some(Number::National(key.digits())),
                reference: None,
                oli: self.oli,
                ..self.as_routed()
            },
            Delivery::CallbackAndKey => Setup {
                reference: Some(key.digits()),
                ..Self { number: self.callback, ..*self }.as_routed()
            },
        }
    }
}

/// An extension or a row of zeros would only mislead the call taker.
fn is_usable(number: &Number) -> bool {
    number.digits().len() >= 7 && number.digits().values().any(|digit| digit != 0)
}

fn imei(instance: &str) -> Option<Digits> {
    let instance = instance.to_ascii_lowercase();
    let digits = instance.split_once("urn:gsma:imei:")?.1.bytes().filter(|&byte| byte != b'-');
    Digits::from_values(digits.take(14).map(|digit| digit.wrapping_sub(b'0')))
        .filter(|imei| imei.len() == 14)
}

/// 911 and the end of the IMEI: what stands for the number of a phone without service (J-STD-036 annex C).
fn non_dialable(imei: Digits, with_check_digit: bool) -> Option<Number> {
    let mut imei: Vec<u8> = imei.values().collect();
    if with_check_digit {
        // The URN holds a zero in its place, so it is worked out by Luhn's rule.
        let weighed =
            imei.iter().zip([1, 2].into_iter().cycle()).map(|(digit, weight)| digit * weight);
        imei.push((10 - weighed.map(|value| value / 10 + value % 10).sum::<u8>() % 10) % 10);
    }
    Digits::from_values([9, 1, 1].into_iter().chain(imei.split_off(imei.len() - 7)))
        .map(Number::National)
}

fn reference(invite: &Request) -> Option<Digits> {
    invite.header("Geolocation-Routing").filter(|routing| routing.eq_ignore_ascii_case("no"))?;
    let locations = invite.addresses("Geolocation");
    let mut uris = locations
        .iter()
        .filter(|location| matches!(location.uri.scheme(), Scheme::Sip | Scheme::Sips));
    uris.find_map(NameAddr::number).map(|number| number.digits())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::call::routing::Settings;
    use crate::sip::Method;

    fn read_with(headers: &str, settings: &Settings) -> Identity {
        let mut invite = Request::new(Method::Invite, "urn:service:sos".parse().unwrap());
        headers
            .lines()
            .filter_map(|line| line.split_once(": "))
            .for_each(|(name, value)| invite.add_header(name, value));
        Identity::read(&invite, &Plan::new(settings, &[]))
    }

    fn read(headers: &str) -> Identity {
        read_with(headers, &Settings::default())
    }

    #[test]
    fn line_information_is_found_wherever_it_is_placed() {
        for headers in [
            "P-Asserted-Identity: <sip:+13125550123;cpc=emergency;oli=62;verstat=TN-Validation-Passed@a;user=phone>",
            "P-Asserted-Identity: <sip:3125550123@a;CPC=Emergency;isup-oli=62>;verstat=TN-Validation-Passed",
            "P-Asserted-Identity: \"A, & <B>\" <sip:alice@a>, <tel:+1-312-555-0123;cpc=emergency>\n\
             From: <sip:+13125550199@a;verstat=tn-validation-passed>;oli=\"62\"",
        ] {
            let Identity { number, category, oli, verstat, .. } = read(headers);
            let expected = (
                "3125550123".parse().ok(),
                Some(Category::EMERGENCY),
                Some(62),
                Some(Verstat::Passed),
            );
            assert_eq!((number, category, oli, verstat), expected, "{headers}");
        }
    }

    #[test]
    fn a_key_travels_as_the_number_with_the_callback_beside_it() {
        let identity =
            read("P-Asserted-Identity: <sip:+13125110001@a:5060;user=phone;CBN=+13125550123");
        assert_eq!(
            (identity.as_routed().calling, identity.callback),
            ("3125110001".parse().ok(), "3125550123".parse().ok())
        );
    }

    #[test]
    fn without_a_number_the_imei_stands_in_and_then_ani_failure() {
        let anonymous =
            "From: <sip:anonymous@anonymous.invalid>\nP-Asserted-Identity: <sip:0000000000@a>";
        let phone = format!(
            "{anonymous}\nContact: <sip:a>;+sip.instance=\"<urn:gsma:imei:35780502-398494-0>\""
        );
        assert_eq!(read(&phone).number, "9112398494".parse().ok());
        let settings = Settings { imei_check_digit: true, ..Settings::default() };
        assert_eq!(read_with(&phone, &settings).number, "9113984942".parse().ok());
        let setup = read(anonymous).as_routed();
        assert_eq!((setup.calling, setup.oli), (None, Some(ANI_FAILURE)));
    }
}
