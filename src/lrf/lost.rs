//! The LoST server. It decides as the gateway would for a call from the same place.

use geo::orient::Direction;
use geo::{
    BooleanOps, BoundingRect, CoordsIter, Intersects, LineString, MultiPolygon, Orient, Point,
};

use super::Responder;
use crate::call::decision::{Decision, Evidence, Finding};
use crate::location::lost::server::{Exception, Found, Request, emit_services};
use crate::location::lost::{SOS, is_sos};
use crate::location::{Location, Position};
use crate::vpc::atlas::{Atlas, Validation};

/// A larger boundary is left out of the answer.
const MAX_CORNERS: usize = 5_000;

impl Responder<'_> {
    pub fn find_service(&self, request: &Request) -> String {
        self.map(request).unwrap_or_else(|error| self.lost_error(&error))
    }

    pub fn list_services(&self, request: &Request) -> String {
        // A request that names a service asks for its children, and none is routed apart.
        let services: &[_] = if request.service.is_none() { &[SOS] } else { &[] };
        emit_services(&self.settings.name, request, services)
    }

    pub fn list_services_by_location(&self, request: &Request) -> String {
        match &request.location {
            Ok((_, place)) if self.decide_at(place).is_some() => self.list_services(request),
            Ok(_) => self.lost_error(&Exception::NotFound),
            Err(error) => self.lost_error(error),
        }
    }

    pub fn lost_error(&self, error: &Exception) -> String {
        error.emit(&self.settings.name)
    }

    fn map(&self, request: &Request) -> Result<String, Exception> {
        let (_, location) = request.location.as_ref().map_err(Clone::clone)?;
        let service = request.service.as_deref().unwrap_or(SOS);
        if !is_sos(service) {
            return Err(Exception::ServiceNotImplemented);
        }
        let decision = self.decide_at(location).ok_or(Exception::NotFound)?;
        let atlas = &self.plan.atlas;
        let civic = location.civic.as_ref().filter(|_| request.wants_validation);
        let shape = location.shape.as_ref().filter(|_| request.wants_boundary);
        let warnings = [
            (!service.eq_ignore_ascii_case(SOS)).then_some(Exception::ServiceSubstitution),
            decision.area.is_none().then_some(Exception::DefaultMappingReturned),
        ];
        let found = Found {
            display_name: decision.area.as_ref().map_or(&decision.route.name, |area| &area.name),
            uri: &self.uri_of(&decision.route).ok_or(Exception::NotFound)?,
            service_number: self.plan.settings.dial_strings.first().map(|digits| digits.as_str()),
            boundary: shape.and_then(|shape| boundary(atlas, shape.centre())),
            validation: civic.map(|civic| {
                let Validation { valid, invalid, unchecked } = atlas.validate(civic);
                [valid, invalid, unchecked]
            }),
            warnings: warnings.into_iter().flatten().collect(),
            updated: self.utc,
            expires: self.utc.checked_add(self.settings.mapping_lifetime).unwrap_or(self.utc),
        };
        Ok(found.emit(&self.settings.name, request))
    }

    fn decide_at(&self, location: &Location) -> Option<Decision> {
        let evidence = Evidence { location: Some(location.clone()), ..Evidence::default() };
        self.plan.decide(&evidence, &Finding::default())
    }
}

/// The piece of the position's zone that holds it. A client reuses the mapping anywhere inside, so
/// the zones that take precedence are cut out.
fn boundary(atlas: &Atlas, position: Position) -> Option<Vec<Vec<Position>>> {
    let area = atlas.zone_at(position)?;
    let point = Point::new(position.longitude(), position.latitude());
    let piece_of = |whole: &MultiPolygon| {
        let piece = whole.iter().find(|piece| piece.intersects(&point));
        piece.filter(|piece| piece.coords_count() <= MAX_CORNERS).cloned()
    };
    let rank = atlas.zones().position(|(each, _)| std::ptr::eq(each, area))?;
    let mut piece = piece_of(atlas.zones().nth(rank)?.1)?;
    for (_, earlier) in atlas.zones().take(rank) {
        if earlier.bounding_rect()?.intersects(&piece.bounding_rect()?) {
            piece = piece_of(&piece.difference(earlier))?;
        }
    }
    let piece = piece.orient(Direction::Default);
    let corners = |ring: &LineString| ring.coords().map(|at| Position::new(at.y, at.x)).collect();
    [piece.exterior()].into_iter().chain(piece.interiors()).map(corners).collect()
}

#[cfg(test)]
mod tests {
    use geo::{Area as _, Polygon, Rect};

    use super::*;
    use crate::vpc::atlas::{Area, Zone, Zones};

    #[test]
    fn a_boundary_leaves_out_the_zone_that_outranks_it() {
        let zone = |name: &str, low, high| Zone {
            area: Area { name: name.into(), ..Area::default() },
            priority: 0,
            boundary: Rect::new((low, low), (high, high)).to_polygon().into(),
        };
        let zones = Zones::new(vec![zone("town", 1.0, 2.0), zone("county", 0.0, 4.0)]);
        let atlas = Atlas { zones, ..Atlas::default() };
        let rings = boundary(&atlas, Position::new(3.0, 3.0).unwrap()).unwrap();
        let area = |ring: &Vec<Position>| {
            let corners = ring.iter().map(|at| (at.longitude(), at.latitude()));
            Polygon::new(corners.collect(), Vec::new()).signed_area()
        };
        assert_eq!(rings.iter().map(area).collect::<Vec<_>>(), [16.0, -1.0]);
    }
}
