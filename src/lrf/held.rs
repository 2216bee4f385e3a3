//! The HELD server: a caller's location, by reference or by telephone number.

use super::Responder;
use crate::base::{Key, Number};
use crate::location::held::{Fault, Request, Response, Types};
use crate::location::{Location, pidf};
use crate::sip::Uri;
use crate::vpc::Access;

/// Whoever holds a reference is not thereby told whose it is.
const ANONYMOUS: &str = "pres:caller@anonymous.invalid";

impl Responder<'_> {
    /// `None` if the token is unknown or has expired.
    pub fn dereference(&self, token: &str, request: &Request) -> Option<String> {
        let location = self.read_reference(token)?;
        Some(self.held_answer(request, ANONYMOUS, location, None))
    }

    /// The same as a bare PIDF-LO.
    pub fn presence(&self, token: &str) -> Option<String> {
        Some(pidf::emit(ANONYMOUS, &self.read_reference(token)??))
    }

    fn read_reference(&self, token: &str) -> Option<Option<Location>> {
        let record = self.vpc.find_by_reference(self.now, token);
        let key = record.as_ref().map(|record| record.lease.key);
        let location = record.map(|record| record.caller.location.clone());
        self.note_read(key, matches!(location, Some(Some(_))));
        location
    }

    /// A call's own location outranks the subscriber table.
    pub fn locate_device(&self, request: &Request) -> String {
        let number = |uri: &String| uri.parse::<Uri>().ok()?.number();
        let Some(number): Option<Number> = request.device.iter().find_map(number) else {
            return Fault::NotLocatable.emit();
        };
        let record = self.vpc.find_by_callback(self.now, number, None);
        // A handset is seldom at its owner's address.
        let is_mobile = record.as_ref().is_some_and(|record| record.caller.mobile.is_some());
        let subscriber = self.plan.atlas.subscriber(number).filter(|_| !is_mobile);
        let location = (record.as_ref().and_then(|record| record.caller.location.clone()))
            .or_else(|| Some(subscriber?.location.clone()));
        let lease = record.map(|record| record.lease);
        let key = lease.map(|lease| lease.key).or_else(|| number.to_string().parse().ok());
        self.note_read(key, location.is_some());
        let wants_uri = request.types.uri || request.types == Types::default();
        let token = lease.filter(|_| wants_uri).and_then(|lease| self.vpc.reference(lease));
        let uri = token.map(|token| format!("{}/location/{token}", self.settings.base_url()));
        self.held_answer(request, &format!("tel:{number}"), location, uri)
    }

    fn held_answer(
        &self,
        request: &Request,
        entity: &str,
        location: Option<Location>,
        uri: Option<String>,
    ) -> String {
        if location.is_none() && uri.is_none() {
            return Fault::LocationUnknown.emit();
        }
        let Types { geodetic, civic, uri: by_reference } = request.types;
        let mut chosen = location.clone().unwrap_or_default();
        if request.types != Types::default() {
            chosen.shape.take_if(|_| !geodetic);
            chosen.confidence.take_if(|_| !geodetic);
            chosen.civic.take_if(|_| !civic);
        }
        let is_complete = (!geodetic || chosen.shape.is_some())
            && (!civic || chosen.civic.is_some())
            && (!by_reference || uri.is_some());
        let location = match is_complete {
            true => Some(chosen).filter(|it| it.shape.is_some() || it.civic.is_some()),
            false if request.is_exact => return Fault::CannotProvideType.emit(),
            false => location,
        };
        let expires = self.utc.checked_add(self.plan.guard).unwrap_or(self.utc);
        Response { location, uris: uri.into_iter().collect() }.emit(entity, expires)
    }

    /// A read that names no key is noted under zeros.
    fn note_read(&self, key: Option<Key>, found: bool) {
        if let Some(key) = key.or(Key::new(0)) {
            self.vpc.note_read(Access { key, peer: self.peer.into(), protocol: "held", found });
        }
    }
}
