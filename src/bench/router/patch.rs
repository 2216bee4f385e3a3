//! A patch panel between the router and a span, where the line can be damaged and listened to.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use esgw_hardware::{Alarm, Block, Counters, Framer, Span};

use crate::base::Timeslot;
use crate::dsp::g711::Law;

const A_BIT: u8 = 0b1000;
/// Ten seconds from the seizure.
const MAX_TAKE: usize = 80_000;

/// What is wrong with the router's sending on one span.
#[derive(Clone, Copy, Debug)]
pub struct Damage {
    pub bit_errors: f64,
    pub is_cut: bool,
}

/// The controls, which the audio thread shares.
pub struct Patch {
    law: Law,
    bit_errors: AtomicU64,
    is_cut: AtomicBool,
    is_capturing: AtomicBool,
    /// The audio thread only ever tries these locks.
    takes: BTreeMap<Timeslot, Mutex<Take>>,
}

/// What an MF trunk has received since its latest seizure.
#[derive(Default)]
struct Take {
    octets: Vec<u8>,
    wink_end: Option<usize>,
    is_seized: bool,
    is_off_hook: bool,
}

struct Patched {
    span: Box<dyn Span>,
    patch: Arc<Patch>,
    rng: fastrand::Rng,
}

impl Patch {
    pub fn new(law: Law, mf_trunks: impl Iterator<Item = Timeslot>) -> Arc<Self> {
        let take = || Mutex::new(Take { octets: Vec::with_capacity(MAX_TAKE), ..Take::default() });
        Arc::new(Self {
            law,
            bit_errors: AtomicU64::default(),
            is_cut: AtomicBool::default(),
            is_capturing: AtomicBool::default(),
            takes: mf_trunks.map(|timeslot| (timeslot, take())).collect(),
        })
    }

    pub fn insert(self: Arc<Self>, span: Box<dyn Span>) -> Box<dyn Span> {
        Box::new(Patched { span, patch: self, rng: fastrand::Rng::new() })
    }

    pub fn set_damage(&self, damage: Damage) {
        self.bit_errors.store(damage.bit_errors.to_bits(), Relaxed);
        self.is_cut.store(damage.is_cut, Relaxed);
    }

    pub fn start_capturing(&self) {
        self.is_capturing.store(true, Relaxed);
    }

    /// The samples received since the seizure, and the one at which the router's first wink ended.
    pub fn captured(&self, timeslot: Timeslot) -> Option<(Arc<[i16]>, Option<usize>)> {
        let take = self.takes.get(&timeslot)?.lock().ok()?;
        let samples = take.octets.iter().map(|&octet| self.law.decode(octet));
        (!take.octets.is_empty()).then(|| (samples.collect(), take.wink_end))
    }

    /// Passes each take its timeslot's octets, and whether the block's sender is off-hook there.
    fn capture(&self, block: &Block, add: impl Fn(&mut Take, &[u8], bool)) {
        if !self.is_capturing.load(Relaxed) {
            return;
        }
        for (timeslot, take) in &self.takes {
            if let Ok(mut take) = take.try_lock() {
                let index = timeslot.index();
                add(&mut take, block.channel(index), block.abcd(index) & A_BIT != 0);
            }
        }
    }
}

impl Take {
    fn receive(&mut self, octets: &[u8], is_seized: bool) {
        if is_seized && !self.is_seized {
            self.octets.clear();
            self.wink_end = None;
        }
        self.is_seized = is_seized;
        if is_seized {
            self.octets.extend(octets.iter().take(MAX_TAKE - self.octets.len()));
        }
    }

    fn send(&mut self, _octets: &[u8], is_off_hook: bool) {
        if self.is_off_hook && !is_off_hook {
            self.wink_end.get_or_insert(self.octets.len());
        }
        self.is_off_hook = is_off_hook;
    }
}

impl Patched {
    /// Leaps from one wrong bit to the next: the gaps are geometrically distributed.
    fn spoil(&mut self, block: &mut Block, ratio: f64) {
        let mut gap = || ((1.0 - self.rng.f64()).ln() / (-ratio.min(1.0)).ln_1p()) as usize;
        for index in 0..block.channels() {
            let (octets, mut bit) = (block.channel_mut(index), gap());
            while let Some(octet) = octets.get_mut(bit / 8) {
                *octet ^= 1 << (bit % 8);
                bit = (bit + 1).saturating_add(gap());
            }
        }
    }
}

impl Span for Patched {
    fn wait(&mut self, limit: Duration) -> usize {
        self.span.wait(limit)
    }

    fn receive(&mut self, block: &mut Block) -> bool {
        let arrived = self.span.receive(block);
        if arrived {
            self.patch.capture(block, Take::receive);
        }
        arrived
    }

    fn send(&mut self, block: &Block) {
        if self.patch.is_cut.load(Relaxed) {
            return;
        }
        self.patch.capture(block, Take::send);
        let ratio = f64::from_bits(self.patch.bit_errors.load(Relaxed));
        if ratio > 0.0 {
            let mut spoilt = block.clone();
            self.spoil(&mut spoilt, ratio);
            self.span.send(&spoilt);
        } else {
            self.span.send(block);
        }
    }

    fn framer(&mut self, index: usize) -> Option<&mut dyn Framer> {
        self.span.framer(index)
    }

    fn alarm(&self) -> Option<Alarm> {
        self.span.alarm()
    }

    fn counters(&self) -> Counters {
        self.span.counters()
    }
}
