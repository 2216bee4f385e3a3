//! The far ends on their sockets and spans, around one gateway.

use std::io;
use std::time::Instant;

use super::caller::{self, Caller};
use super::router::{self, Router};
use super::wiring;
use crate::config::Config;
use crate::io::lines::Lines;
use crate::io::m3ua::Associations;
use crate::io::until;

/// A router with real spans under it.
pub struct Exchange {
    pub router: Router,
    lines: Lines,
    associations: Associations,
}

impl Exchange {
    /// `config` is the router's own.
    pub fn open(config: &Config) -> io::Result<Self> {
        let router = Router::new(Instant::now(), config);
        let lines = Lines::open(&config.spans, router.trunks.roles())?;
        let associations = Associations::open(config.ss7.as_ref(), &config.network.allow)?;
        Ok(Self { router, lines, associations })
    }

    /// Keeps the trunks going until something happens. Dropping the future loses nothing.
    pub async fn next(&mut self) -> router::Event {
        loop {
            while let Some((span, command)) = self.router.trunks.poll_command() {
                self.lines.send(span, command);
            }
            while let Some((id, output)) = self.router.trunks.poll_m3ua() {
                self.associations.send(id, output);
            }
            if let Some(event) = self.router.poll_event() {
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
}

impl Rig {
    pub fn open(gateway: &Config) -> io::Result<Self> {
        let exchange = Exchange::open(&wiring::far_end(gateway))?;
        Ok(Self { gateway: gateway.clone(), caller: Caller::open(gateway)?, exchange })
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
