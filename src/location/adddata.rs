//! Additional data (RFC 7852): who carries a call, over what kind of service, and for whom.

use super::Details;
use super::civic::one_line;
use super::xml::{self, Element, Node, Writer};

const PROVIDER: &str = "EmergencyCallData.ProviderInfo";
const SERVICE: &str = "EmergencyCallData.ServiceInfo";
const SUBSCRIBER: &str = "EmergencyCallData.SubscriberInfo";
const COMPANY_ID_PREFIX: &str = "urn:nena:companyid:";
/// Ties together the blocks that one provider adds to a call.
const REFERENCE: &str = "gateway@esgw.invalid";

/// Reads one block, or every block in a PIDF-LO. What `into` holds already is kept, and a part that
/// cannot be read adds nothing.
pub fn read(part: &[u8], into: &mut Details) {
    let outcome = xml::read(part, |root| {
        read_blocks(root, into);
        Ok::<_, xml::Error>(())
    });
    if let Err(error) = outcome {
        tracing::debug!(%error, "unusable additional data");
    }
}

pub(super) fn read_blocks(root: Node, into: &mut Details) {
    root.descendants().for_each(|node| read_block(node, into));
}

fn read_block(block: Node, details: &mut Details) {
    let text = |node: Node| Some(one_line(&node.value())).filter(|text| !text.is_empty());
    let field = |name| block.child(name).and_then(text);
    let fill = |slot: &mut Option<String>, value| *slot = slot.take().or(value);
    // Several providers may describe themselves, and their fields must not be mixed.
    if block.is(PROVIDER) && details.provider.is_none() && details.company_id.is_none() {
        let is_nena = field("ProviderIDSeries").is_none_or(|it| it.eq_ignore_ascii_case("NENA"));
        let bare = |id: String| id.trim_start_matches(COMPANY_ID_PREFIX).to_owned();
        details.provider = field("DataProviderString");
        details.company_id = field("ProviderID").filter(|_| is_nena).map(bare);
        details.provider_contact = field("ContactURI");
    } else if block.is(SERVICE) {
        fill(&mut details.service_type, field("ServiceType"));
        fill(&mut details.environment, field("ServiceEnvironment"));
        fill(&mut details.mobility, field("ServiceMobility"));
    } else if block.is(SUBSCRIBER) {
        let formatted = |name| block.descendant(name)?.child("text").and_then(text);
        let parts = block.descendant("n").and_then(|name| {
            let parts = ["given", "surname"].map(|part| name.child(part).and_then(text));
            parts.into_iter().flatten().reduce(|given, surname| format!("{given} {surname}"))
        });
        fill(&mut details.name, formatted("fn").or(parts).or_else(|| formatted("org")));
    }
}

/// An `application/EmergencyCallData.ProviderInfo+xml` body.
pub fn emit_provider(details: &Details) -> String {
    let namespace = [("xmlns", "urn:ietf:params:xml:ns:EmergencyCallData:ProviderInfo")];
    Writer::document(PROVIDER, &namespace, |xml| {
        let name = details.provider.as_ref().or(details.company_id.as_ref());
        xml.leaf("DataProviderReference", &[], REFERENCE);
        xml.leaf("DataProviderString", &[], name.map_or("Unknown", String::as_str));
        if let Some(id) = &details.company_id {
            xml.leaf("ProviderID", &[], format_args!("{COMPANY_ID_PREFIX}{id}"));
            xml.leaf("ProviderIDSeries", &[], "NENA");
        }
        xml.leaf("TypeOfProvider", &[], "Telecom Provider");
        xml.leaf("ContactURI", &[], details.provider_contact.as_deref().unwrap_or_default());
        xml.leaf("Language", &[], "en");
    })
}

/// An `application/EmergencyCallData.ServiceInfo+xml` body.
pub fn emit_service(details: &Details) -> String {
    let namespace = [("xmlns", "urn:ietf:params:xml:ns:EmergencyCallData:ServiceInfo")];
    Writer::document(SERVICE, &namespace, |xml| {
        xml.leaf("DataProviderReference", &[], REFERENCE);
        if let Some(environment) = &details.environment {
            xml.leaf("ServiceEnvironment", &[], environment);
        }
        xml.leaf("ServiceType", &[], details.service_type.as_deref().unwrap_or("unknown"));
        xml.leaf("ServiceMobility", &[], details.mobility.as_deref().unwrap_or("Unknown"));
    })
}

impl Details {
    /// The four letters that an ALI screen shows. The phase of a wireless call depends on its
    /// location, so it is not told here.
    pub fn class_of_service(&self) -> &'static str {
        let token = |value: &Option<String>| value.as_deref().unwrap_or("").to_ascii_lowercase();
        match (&*token(&self.service_type), &*token(&self.environment), &*token(&self.mobility)) {
            ("wireless", ..) => "WRLS",
            ("coin" | "one-way", ..) => "COIN",
            ("mlts-hosted", ..) => "CNTX",
            ("mlts-local", "residence", _) => "PBXR",
            ("mlts-local", ..) => "PBXB",
            ("pots", "business", _) => "BUSN",
            ("pots", ..) => "RESD",
            (.., "mobile") => "VMBL",
            (.., "nomadic") => "VNOM",
            (_, "business", _) => "VBUS",
            (_, "residence", _) => "VRES",
            _ => "VOIP",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::testing::mutations;

    const PROVIDED_BY: &str = "<provided-by><EmergencyCallData.ProviderInfo>
        <DataProviderString>A &amp; B</DataProviderString>
        <ProviderID>urn:nena:companyid:AB1</ProviderID></EmergencyCallData.ProviderInfo>
        <EmergencyCallData.ProviderInfo><ContactURI>tel:+13125550100</ContactURI>
        </EmergencyCallData.ProviderInfo>
        <EmergencyCallData.ServiceInfo><ServiceEnvironment>Business</ServiceEnvironment>
        <ServiceType>POTS</ServiceType><ServiceMobility>Fixed</ServiceMobility>
        </EmergencyCallData.ServiceInfo>
        <EmergencyCallData.SubscriberInfo><SubscriberData><vcard>
        <n><surname>Lee</surname><given>Ann</given></n></vcard></SubscriberData>
        </EmergencyCallData.SubscriberInfo></provided-by>";

    fn details(parts: &[&[u8]]) -> Details {
        let mut details = Details::default();
        parts.iter().for_each(|part| read(part, &mut details));
        details
    }

    #[test]
    fn the_first_provider_counts_whole() {
        let details = details(&[PROVIDED_BY.as_bytes()]);
        assert_eq!(details.provider.as_deref(), Some("A & B"));
        assert_eq!(details.company_id.as_deref(), Some("AB1"));
        assert_eq!(details.provider_contact, None);
        assert_eq!(details.name.as_deref(), Some("Ann Lee"));
        assert_eq!(details.class_of_service(), "BUSN");
    }

    #[test]
    fn whatever_is_read_can_be_passed_on() {
        for bytes in mutations(1, &[PROVIDED_BY.as_bytes()], 2000) {
            let first = details(&[&bytes]);
            let again =
                details(&[emit_provider(&first).as_bytes(), emit_service(&first).as_bytes()]);
            assert_eq!(again.company_id, first.company_id);
            assert_eq!(again.class_of_service(), first.class_of_service());
        }
    }
}
