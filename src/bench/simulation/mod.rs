//! Gateway against router on virtual time, with faults at random. A run repeats exactly for its seed.

mod carrier;
mod wire;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::carrier::Carrier;
pub use self::carrier::Mute;
use self::wire::{Damage, End, TICK};
use super::invite::Invite;
use super::router::{self, Arrival, Conduct, Router};
use super::wiring;
use crate::base::{Cause, Number, Slot, SpanId, Timers};
use crate::call::{Errand, Switch};
use crate::cas::{Step, Trace};
use crate::config::{Config, Invalid};
use crate::dsp::g711::Law;
use crate::io::lines;
use crate::ss7::isup::Message;
use crate::trunk::{Order, Seizure, Setup, Signal, Trunks};
use crate::vpc::Vpc;

/// SIP calls in one run, beside which the router places its own. Each run ends with everything idle.
pub const RUN: u32 = 200;
const CALLS_PER_SECOND: f32 = 4.0;
/// The share of SIP calls that meet one from the router, placed at the same moment.
const OPPOSED: f32 = 0.3;
const FAULTS_PER_SECOND: f32 = 0.4;
/// How long recovery may take once the faults have stopped.
const RECOVERY: Duration = Duration::from_secs(600);

/// What the runs came to.
#[derive(Debug, Default, PartialEq)]
pub struct Tally {
    pub statuses: BTreeMap<u16, u64>,
    pub from_trunks: u64,
    /// Of the calls from trunks.
    pub answered: u64,
    /// Sessions that the gateway opened.
    pub invitations: u64,
    pub dual_seizures: u64,
    pub glares: u64,
    pub faults: u64,
    pub keys_checked: u64,
    pub elapsed: Duration,
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let calls: u64 = self.statuses.values().sum();
        let Self { faults, keys_checked, elapsed, .. } = self;
        writeln!(
            f,
            "{calls} calls, {faults} faults, {keys_checked} keys checked, {} s of virtual time",
            elapsed.as_secs()
        )?;
        self.statuses.iter().try_for_each(|(status, count)| writeln!(f, "  {status}: {count}"))?;
        writeln!(f, "{} calls from trunks", self.from_trunks)?;
        [
            ("answered", self.answered),
            ("INVITEs", self.invitations),
            ("dual seizures", self.dual_seizures),
            ("glares", self.glares),
        ]
        .iter()
        .try_for_each(|(name, count)| writeln!(f, "  {name}: {count}"))
    }
}

/// Places [`RUN`] calls and adds them to the tally, or says which promise was broken.
pub fn run(seed: u64, tally: &mut Tally) -> Result<(), String> {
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
            if self.happens(CALLS_PER_SECOND) {
                self.place_call()?;
            }
            if self.happens(FAULTS_PER_SECOND) {
                self.inject_fault();
            }
            self.tick()?;
        }
        self.settle()?;
        self.carrier.tally(self.tally)
    }

    fn happens(&mut self, per_second: f32) -> bool {
        self.rng.f32() < per_second * TICK.as_secs_f32()
    }

    fn soon(&mut self, within_ms: u64) -> Instant {
        self.now + Duration::from_millis(self.rng.u64(..within_ms))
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

    fn unrest(&self) -> Option<String> {
        let equipment = self.gateway.equipment();
        let stuck = |end: &str, trunks: &Trunks| {
            let slot = self.slots.iter().find(|&&slot| !trunks.is_idle(slot))?;
            Some(format!(
                "circuit {slot} is not idle at the {end}: {:?}",
                trunks.circuit(*slot).map(|circuit| circuit.detail)
            ))
        };
        let keys: usize = self.vpc.pools().iter().map(|pool| pool.in_call + pool.held_over).sum();
        (self.gateway.circuits_in_use().next().map(|_| "a call never ended".into()))
            .or_else(|| stuck("gateway", &equipment.trunks))
            .or_else(|| stuck("router", &self.router.trunks))
            .or_else(|| (keys > 0).then(|| format!("{keys} keys were never freed")))
            .or_else(|| {
                self.carrier
                    .open_session()
                    .map(|id| format!("the gateway never ended its session {id}"))
            })
            .or_else(|| (!equipment.sip.is_idle()).then(|| "a SIP transaction never ended".into()))
    }

    fn place_call(&mut self) -> Result<(), String> {
        self.callers += 1;
        let (uri, group) = [
            ("urn:service:sos", "isup"),
            ("urn:service:sos", "isup"),
            ("tel:911", "isup"),
            ("tel:+13125550102", "cama"),
            ("tel:+13125550103", "fgd"),
        ][self.rng.usize(..5)];
        let mut invite = Invite::new(uri.parse().map_err(|error| format!("{error}"))?);
        invite.callback = carrier::callback(self.callers);
        invite.position = Some([latitude(self.callers), -87.6]);
        self.carrier.call(self.now, &invite, &mut self.rng);
        if self.rng.f32() < OPPOSED {
            // The gateway seizes during this tick, and its signal is then still on the way.
            self.tick()?;
            self.originate(group);
        }
        Ok(())
    }

    /// A wireline call, a wireless one, or a callback to somebody who has called.
    fn originate(&mut self, group: &str) {
        let mut setup = Setup { calling: "3125550199".parse().ok(), ..Setup::default() };
        match self.rng.u8(..5) {
            0 => setup.oli = Some(62),
            1 => {
                let caller = carrier::callback(self.rng.u32(..=self.callers));
                setup.called = caller.map(|number| number.digits()).unwrap_or_default();
            }
            _ => {}
        }
        let group = self.router.trunks.group_named(group);
        if let Some(seizure) = group.and_then(|id| self.router.originate(self.now, id, &setup)) {
            self.tally.from_trunks += 1;
            let patience = [500, 6000, 12_000][self.rng.usize(..3)];
            let hang_up = self.soon(patience);
            self.router_hang_ups.start(seizure, hang_up);
        }
    }

    fn inject_fault(&mut self) {
        self.tally.faults += 1;
        let slot = self.slots[self.rng.usize(..self.slots.len())];
        let (at_gateway, both, until) = (self.rng.bool(), self.rng.bool(), self.soon(4000));
        let damage = match self.rng.u8(..8) {
            0 => Damage::BitErrors(self.rng.f32()),
            1 => Damage::LinkCut,
            2 => Damage::SpanCut,
            3 => Damage::StuckBits,
            kind => {
                let order =
                    [Order::Reset, Order::Reset, Order::Block, Order::Test][usize::from(kind - 4)];
                // When both ends act at once, their messages cross.
                for at_gateway in [at_gateway, !at_gateway].into_iter().take(1 + usize::from(both))
                {
                    self.maintain(slot, at_gateway, order);
                    if order == Order::Block {
                        self.unblocks.start((slot, at_gateway), until);
                    }
                }
                return;
            }
        };
        for (index, end) in self.spans.get_mut(&slot.span).into_iter().flatten().enumerate() {
            if both || at_gateway == (index == 0) {
                end.damage = Some((damage, until));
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
                router::Event::Arrived(arrival) => self.handle_arrival(&arrival)?,
                router::Event::Answered(_) => self.tally.answered += 1,
                router::Event::Signal(slot, signal) => self.count_collision(slot, signal),
                _ => {}
            }
        }
        let mut owned = BTreeSet::new();
        match self.gateway.circuits_in_use().flatten().find(|&slot| !owned.insert(slot)) {
            Some(slot) => Err(format!("circuit {slot} has two owners")),
            None => Ok(()),
        }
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

    /// Asks about the key as ALI would, and decides how the router treats its next call.
    fn handle_arrival(&mut self, arrival: &Arrival) -> Result<(), String> {
        let hang_up = self.soon(15_000);
        self.router_hang_ups.start(arrival.seizure, hang_up);
        let usual = Conduct::default();
        let conduct = match self.rng.u8(..20) {
            0 => Conduct { no_answer: true, ..usual },
            1 | 2 => {
                Conduct { release: Some([1, 17, 31, 34, 41, 44][self.rng.usize(..6)]), ..usual }
            }
            _ => Conduct { ring: Duration::from_millis(self.rng.u64(..1500)), ..usual },
        };
        self.router.set_conduct(conduct);

        let Some(record) = arrival.key.and_then(|key| self.vpc.find(self.now, key)) else {
            return Ok(());
        };
        self.tally.keys_checked += 1;
        let caller =
            (1..=self.callers).find(|&caller| carrier::callback(caller) == record.caller.callback);
        let stated = record.caller.location.as_ref().and_then(|location| location.shape.as_ref());
        let is_whole = caller.zip(stated).is_some_and(|(caller, shape)| {
            (shape.centre().latitude() - latitude(caller)).abs() < 1e-6
        });
        let signalled: Option<Number> =
            arrival.setup.calling.filter(|number| number.nanp().is_some());
        if is_whole && signalled.is_none_or(|number| Some(number) == record.caller.callback) {
            return Ok(());
        }
        Err(format!("{arrival:?} found another caller's data: {record:?}"))
    }
}

fn latitude(caller: u32) -> f64 {
    41.6 + f64::from(caller) / 1000.0
}
