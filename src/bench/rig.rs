//! The far ends on their sockets and spans, around one gateway.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Instant;

use super::caller::{self, Caller};
use super::router::patch::Patch;
use super::router::{self, Router};
use super::wiring;
use crate::base::SpanId;
use crate::config::Config;
use crate::io::capture::{self, Tap};
use crate::io::lines::Lines;
use crate::io::m3ua::Associations;
use crate::io::until;
use crate::line::Role;

/// A router with real spans under it.
pub struct Exchange {
    pub router: Router,
    lines: Lines,
    patches: BTreeMap<SpanId, Arc<Patch>>,
    associations: Associations,
}

impl Exchange {
    /// `config` is the router's own.
    pub fn open(config: &Config) -> io::Result<Self> {
        let router = Router::new(Instant::now(), config);
        let mut patches = BTreeMap::new();
        let lines = Lines::open_through(&config.spans, router.trunks.roles(), |settings, span| {
            let mf_trunks = router.trunks.roles().filter_map(|(slot, role)| {
                (slot.span == settings.id && matches!(role, Role::Cas(_))).then_some(slot.timeslot)
            });
            let patch = Patch::new(settings.law(), mf_trunks);
            patches.insert(settings.id, patch.clone());
            patch.insert(span)
        })?;
        let associations = Associations::open(config.ss7.as_ref(), &config.network.allow)?;
        Ok(Self { router, lines, patches, associations })
    }

    /// From now on, each MF call arrives with a recording of its signalling.
    pub fn capture_signalling(&self) {
        self.patches.values().for_each(|patch| patch.start_capturing());
    }

    fn tapped(self, tap: &Tap) -> Self {
        Self { lines: self.lines.tapped(tap), associations: self.associations.tapped(tap), ..self }
    }

    /// Keeps the trunks going until something happens. Dropping the future loses nothing.
    pub async fn next(&mut self) -> router::Event {
        loop {
            for (&span, patch) in &self.patches {
                patch.set_damage(self.router.damage(span));
            }
            while let Some((span, command)) = self.router.poll_command() {
                self.lines.send(span, command);
            }
            while let Some((id, output)) = self.router.trunks.poll_m3ua() {
                self.associations.send(id, output);
            }
            if let Some(mut event) = self.router.poll_event() {
                if let router::Event::Arrived(arrival) = &mut event
                    && let Some(patch) = self.patches.get(&arrival.seizure.slot.span)
                    && let Some((samples, wink_end)) = patch.captured(arrival.seizure.slot.timeslot)
                {
                    (arrival.recording, arrival.wink_end) = (Some(samples), wink_end);
                }
                return event;
            }
            tokio::select! {
                (id, input) = self.associations.next() => {
                    self.router.trunks.handle_m3ua(Instant::now(), id, input);
                }
                () = self.lines.ready() => {}
                () = until(self.router.poll_timeout()) => {}
            }
            let now = Instant::now();
            self.lines.drain(|span, event| self.router.handle_line(now, span, event));
            self.router.handle_timeout(now);
        }
    }
}

#[derive(Debug)]
pub enum Event {
    Caller(caller::Event),
    Router(router::Event),
}

/// A caller on one side of a gateway and a router on the other.
pub struct Rig {
    /// The gateway's configuration.
    pub gateway: Config,
    pub caller: Caller,
    pub exchange: Exchange,
    tap: Tap,
}

impl Rig {
    pub fn open(gateway: &Config) -> io::Result<Self> {
        Self::with_tap(gateway, Tap::new(&capture::Settings::default()))
    }

    /// Keeps no trace, which leaves more of the machine to the gateway.
    pub fn open_untraced(gateway: &Config) -> io::Result<Self> {
        Self::with_tap(gateway, Tap::default())
    }

    fn with_tap(gateway: &Config, tap: Tap) -> io::Result<Self> {
        let exchange = Exchange::open(&wiring::far_end(gateway))?.tapped(&tap);
        exchange.capture_signalling();
        let mut caller = Caller::open(gateway)?;
        caller.set_tap(&tap);
        Ok(Self { gateway: gateway.clone(), caller, exchange, tap })
    }

    /// From now on the caller is also the ESInet. Its address is left free until it is needed.
    pub fn take_calls(&mut self) -> io::Result<()> {
        if !self.caller.is_psap() {
            self.caller = Caller::open_as_psap(&self.gateway)?;
            self.caller.set_tap(&self.tap);
        }
        Ok(())
    }

    /// The SIP and SS7 that the rig has sent and received.
    pub fn tap(&self) -> Tap {
        self.tap.clone()
    }

    pub async fn next(&mut self) -> Event {
        tokio::select! {
            biased;
            event = self.caller.next() => Event::Caller(event),
            event = self.exchange.next() => Event::Router(event),
        }
    }

    /// Whether every trunk group could take a call, as far as the router can tell.
    pub fn is_in_service(&self) -> bool {
        let trunks = &self.exchange.router.trunks;
        let mut groups =
            self.gateway.trunk_groups.iter().filter_map(|group| trunks.group_named(&group.name));
        groups.all(|group| trunks.has_idle(group))
    }
}
