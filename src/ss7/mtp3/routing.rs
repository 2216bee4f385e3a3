//! Which links lead where: routes, and what transfer points say of them (Q.704 clauses 4 and 13).

use std::collections::BTreeMap;
use std::time::Instant;

use super::message::{Message, Scope};
use super::{Mtp3, Timer};
use crate::base::Slot;
use crate::ss7::PointCode;
use crate::ss7::settings::{LinkSetSettings, LinkSettings};
use crate::ss7::transport::{Event, RouteState};

#[derive(Debug, Default)]
struct Route {
    links: Vec<Slot>,
    /// What was said of the destination itself, and of its cluster. The worse holds.
    member: RouteState,
    cluster: RouteState,
}

impl Route {
    fn state(&self) -> RouteState {
        self.member.max(self.cluster)
    }
}

#[derive(Debug, Default)]
pub struct Destination {
    /// By adjacent point.
    routes: BTreeMap<PointCode, Route>,
    /// The links that would share the traffic if none had failed.
    homes: Vec<Slot>,
    /// The working links of the best routes, which share it now.
    pub preferred: Vec<Slot>,
    /// The working links of every route that is not prohibited.
    pub usable: Vec<Slot>,
}

impl Destination {
    pub fn add_route(&mut self, set: &LinkSetSettings) {
        let links = set.links.iter().map(LinkSettings::slot).collect();
        self.routes.insert(set.adjacent, Route { links, ..Route::default() });
    }

    /// The link for this selection value: its home, else the one it is on, else any.
    pub fn select(&self, sls: u8, present: Option<Slot>) -> Option<Slot> {
        let sls = usize::from(sls);
        let home = *self.homes.get(sls.checked_rem(self.homes.len())?)?;
        let spare = (sls / self.homes.len()).checked_rem(self.preferred.len())?;
        let mut choices = [Some(home), present].into_iter().flatten();
        choices.find(|slot| self.preferred.contains(slot)).or(self.preferred.get(spare).copied())
    }

    fn update(&mut self, own: PointCode, works: impl Fn(PointCode, Slot) -> bool) {
        // The direct link set comes before any that relays, and restricted routes come last.
        let mut ranked = Vec::new();
        for (&adjacent, route) in &self.routes {
            let rank = (route.state(), adjacent != own);
            let links = route.links.iter().filter(|&&slot| works(adjacent, slot));
            if route.state() != RouteState::Prohibited {
                ranked.extend(links.map(|&slot| (rank, slot)));
            }
        }
        let best = ranked.iter().map(|&(rank, _)| rank).min();
        self.usable = ranked.iter().map(|&(_, slot)| slot).collect();
        self.preferred =
            ranked.iter().filter(|link| Some(link.0) == best).map(|link| link.1).collect();
        let relayed = best.is_some_and(|(_, relayed)| relayed);
        let routes = self.routes.iter().filter(|&(&adjacent, _)| (adjacent != own) == relayed);
        self.homes = routes.flat_map(|(_, route)| route.links.iter().copied()).collect();
    }
}

impl Mtp3 {
    /// How many links could carry traffic to the destination.
    pub fn paths(&self, destination: PointCode) -> usize {
        self.destinations.get(&destination).map_or(0, |destination| destination.usable.len())
    }

    /// Works out everything that follows from the state of the links and routes.
    pub(super) fn reroute(&mut self, now: Instant) {
        let sets = &self.link_sets;
        for (&point_code, destination) in &mut self.destinations {
            let before = destination.usable.len();
            destination.update(point_code, |adjacent, slot| {
                sets.get(&adjacent).is_some_and(|set| set.restarted && set.up.contains(&slot))
            });
            self.events.extend(Event::of_paths(point_code, before, destination.usable.len()));
        }
        for link in self.links.values_mut() {
            link.level2.set_emergency(sets.get(&link.adjacent).is_none_or(|set| set.up.is_empty()));
        }
        self.steer(now);
    }

    /// A link towards an adjacent point, for a message about one of its other links.
    pub(super) fn link_to(&self, adjacent: PointCode) -> Option<Slot> {
        let direct = self.link_sets.get(&adjacent)?.up.first();
        direct.or(self.destinations.get(&adjacent)?.preferred.first()).copied()
    }

    /// Once its last link is gone, an adjacent point must restart, and say again what it cannot reach.
    pub(super) fn forget_if_isolated(&mut self, adjacent: PointCode) {
        let Some(set) = self.link_sets.get_mut(&adjacent).filter(|set| set.up.is_empty()) else {
            return;
        };
        set.restarted = false;
        self.timers.stop(Timer::Restart(adjacent));
        for route in self.destinations.values_mut().filter_map(|to| to.routes.get_mut(&adjacent)) {
            (route.member, route.cluster) = Default::default();
        }
    }

    pub(super) fn handle_transfer(
        &mut self,
        now: Instant,
        adjacent: PointCode,
        scope: Scope,
        state: RouteState,
    ) {
        for (&destination, Destination { routes, .. }) in &mut self.destinations {
            let concerned = scope.covers(destination) && destination != adjacent;
            let Some(route) = routes.get_mut(&adjacent).filter(|_| concerned) else { continue };
            match scope {
                Scope::Point(_) => (route.member, route.cluster) = (state, RouteState::Allowed),
                Scope::Cluster(_) => route.cluster = state,
            }
            let test = Timer::RouteTest { destination, adjacent };
            if !self.timers.is_running(test) {
                self.timers.start(test, now + self.settings.timers.route_test);
            }
        }
        self.reroute(now);
    }

    /// Asks after a route until it is allowed, in case the message that said so was lost.
    pub(super) fn test_route(&mut self, now: Instant, destination: PointCode, adjacent: PointCode) {
        let route = self.destinations.get(&destination).and_then(|to| to.routes.get(&adjacent));
        let Some(route) = route.filter(|route| route.state() != RouteState::Allowed) else {
            return;
        };
        let scope = if route.cluster > route.member { Scope::Cluster } else { Scope::Point };
        let test = Message::RouteSetTest(scope(destination), route.state());
        if let Some(slot) = self.link_to(adjacent) {
            self.send_management(now, slot, adjacent, test);
        }
        self.timers.start(
            Timer::RouteTest { destination, adjacent },
            now + self.settings.timers.route_test,
        );
    }
}
