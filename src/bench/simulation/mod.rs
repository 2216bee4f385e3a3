//! Gateway against router on virtual time, with faults at random. A run repeats exactly for its seed.

mod carrier;
mod chance;
mod promises;
mod tally;
mod wire;

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::carrier::Carrier;
pub use self::carrier::Mute;
pub use self::tally::Tally;
use self::wire::{End, TICK};
use super::router::{self, Router};
use super::wiring;
use crate::base::{Cause, Slot, SpanId, Timers};
use crate::call::{Errand, Switch};
use crate::cas::{Step, Trace};
use crate::config::{Config, Invalid};
use crate::dsp::g711::Law;
use crate::io::lines;
use crate::ss7::isup::Message;
use crate::trunk::{Order, Seizure, Signal, Trunks};
use crate::vpc::Vpc;

/// SIP calls in one run, beside which the router places its own. Each run ends with everything idle.
const RUN: u32 = 200;
/// How long recovery may take once the faults have stopped.
const RECOVERY: Duration = Duration::from_secs(600);

/// A promise that did not hold, and the seed of the run that shows it.
pub struct Broken {
    pub seed: u64,
    pub promise: String,
}

/// Places at least this many calls, in runs whose seeds count up from `first_seed`.
pub fn run(calls: u32, first_seed: u64) -> Result<Tally, Broken> {
    let mut tally = Tally::default();
    for index in 0..calls.div_ceil(RUN) {
        let seed = first_seed.wrapping_add(index.into());
        let result = catch_unwind(AssertUnwindSafe(|| run_once(seed, &mut tally)));
        let result = result.unwrap_or_else(|_| Err("panicked".into()));
        result.map_err(|promise| Broken { seed, promise })?;
    }
    Ok(tally)
}

fn run_once(seed: u64, tally: &mut Tally) -> Result<(), String> {
    let config = config().map_err(|invalid| invalid.to_string())?;
    let mut world = World::new(&config, seed, tally);
    let began = world.now;
    let result = world.run().map_err(|broken| format!("at {:.2?}: {broken}", world.now - began));
    world.tally.elapsed += world.now - began;
    result
}

pub fn config() -> Result<Config, Invalid> {
    Config::parse(Path::new("wiring.toml"), include_str!("wiring.toml"))
}

struct World<'a> {
    now: Instant,
    rng: fastrand::Rng,
    tally: &'a mut Tally,
    carrier: Carrier,
    gateway: Switch,
    vpc: Arc<Vpc>,
    router: Router,
    /// The gateway's end of each span, then the router's.
    spans: BTreeMap<SpanId, [End; 2]>,
    slots: Vec<Slot>,
    callers: u32,
    router_hang_ups: Timers<Seizure>,
    /// Circuits on which the router's seizure is the latest signal.
    seized: BTreeSet<Slot>,
    /// Circuits to unblock, and whether at the gateway.
    unblocks: Timers<(Slot, bool)>,
}

impl<'a> World<'a> {
    fn new(config: &Config, seed: u64, tally: &'a mut Tally) -> Self {
        let (now, mut rng) = (Instant::now(), fastrand::Rng::with_seed(seed));
        let vpc = Arc::new(Vpc::new(&config.vpc, &config.pools));
        let equipment = config.equipment(now, vpc.clone(), Box::new(Mute(Law::Mu)), rng.u64(..));
        let router = Router::new(now, &wiring::far_end(config));
        let roles: Vec<_> = equipment.trunks.roles().collect();
        let ends = |span| [(); 2].map(|()| End::new(now, lines::line(span, &roles)));
        Self {
            now,
            tally,
            carrier: Carrier::new(rng.u64(..)),
            gateway: Switch::new(now, equipment),
            vpc,
            router,
            spans: config.spans.iter().map(|span| (span.id, ends(span))).collect(),
            slots: config
                .trunk_groups
                .iter()
                .flat_map(|group| group.members())
                .map(|(slot, _)| slot)
                .collect(),
            callers: 0,
            router_hang_ups: Timers::default(),
            seized: BTreeSet::new(),
            unblocks: Timers::default(),
            rng,
        }
    }

    fn run(&mut self) -> Result<(), String> {
        self.settle()?;
        while self.callers < RUN {
            self.roll_dice()?;
            self.tick()?;
        }
        self.settle()?;
        self.carrier.tally(self.tally)
    }

    /// Runs until nothing is left of any call, without help from an operator.
    fn settle(&mut self) -> Result<(), String> {
        let (calm, deadline) = (self.now + Duration::from_secs(15), self.now + RECOVERY);
        loop {
            self.tick()?;
            match self.unrest() {
                Some(unrest) if self.now > deadline => return Err(unrest),
                None if self.now > calm || self.callers == 0 => return Ok(()),
                _ => {}
            }
        }
    }

    fn maintain(&mut self, slot: Slot, at_gateway: bool, order: Order) {
        let now = self.now;
        let maintain = |trunks: &mut Trunks| trunks.maintain(now, slot, order);
        if at_gateway {
            self.gateway.with_trunks(now, maintain)
        } else {
            self.router.with_trunks(now, maintain)
        }
    }

    fn tick(&mut self) -> Result<(), String> {
        self.now += TICK;
        let now = self.now;
        self.carry_spans();
        while let Some((slot, at_gateway)) = self.unblocks.pop_expired(now) {
            self.maintain(slot, at_gateway, Order::Unblock);
        }
        while let Some(seizure) = self.router_hang_ups.pop_expired(now) {
            self.router.release(now, seizure, Cause::NORMAL_CLEARING);
        }
        self.gateway.handle_timeout(now);
        self.router.handle_timeout(now);
        self.carrier.exchange(now, &mut self.gateway, &mut self.rng);
        while let Some(errand) = self.gateway.poll_errand() {
            match errand {
                Errand::Locate(call, _) => {
                    self.gateway.handle_finding(now, call, Default::default())
                }
                Errand::Resolve(call, uris) => {
                    self.gateway.handle_hops(now, call, Carrier::hops(uris))
                }
                _ => {}
            }
        }
        while self.gateway.journal().poll_finished(now, Default::default()).is_some() {}
        while let Some(event) = self.router.poll_event() {
            match event {
                router::Event::Arrived(arrival) => {
                    self.plan_router(&arrival);
                    self.check_key(&arrival)?;
                }
                router::Event::Answered(_) => self.tally.answered += 1,
                router::Event::Signal(slot, signal) => self.count_collision(slot, signal),
                _ => {}
            }
        }
        self.check_owners()
    }

    /// Counts the seizures of the router's that the gateway's own have crossed.
    fn count_collision(&mut self, slot: Slot, signal: Signal) {
        let crossed = u64::from(self.seized.remove(&slot));
        match signal {
            Signal::Isup { sent: true, message: Message::Iam(_) }
            | Signal::Mf(Trace::Sent(Step::Seizure)) => _ = self.seized.insert(slot),
            Signal::Isup { message: Message::Iam(_), .. } => self.tally.dual_seizures += crossed,
            Signal::Mf(Trace::Received(Step::OffHook)) => self.tally.glares += crossed,
            _ => {}
        }
    }

    fn carry_spans(&mut self) {
        let commands =
            std::iter::from_fn(|| self.gateway.poll_command().map(|command| (0, command))).chain(
                std::iter::from_fn(|| self.router.poll_command().map(|command| (1, command))),
            );
        for (side, (span, command)) in commands {
            if let Some(ends) = self.spans.get_mut(&span) {
                // All that a command can yield is a party to drop.
                ends[side].line.handle_command(command, &mut drop);
            }
        }
        for (&span, [gateway, router]) in &mut self.spans {
            let (mut at_gateway, mut at_router) = (Vec::new(), Vec::new());
            gateway.send(self.now, router, &mut self.rng, [&mut at_gateway, &mut at_router]);
            router.send(self.now, gateway, &mut self.rng, [&mut at_router, &mut at_gateway]);
            at_gateway
                .into_iter()
                .for_each(|event| self.gateway.handle_line(self.now, span, event));
            at_router.into_iter().for_each(|event| self.router.handle_line(self.now, span, event));
        }
    }
}
