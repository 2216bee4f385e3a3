//! Whether a span and its signalling bits can be believed.
//!
//! Time is counted in ticks of the span's clock, so that a stall of ours is not held against it.

use super::TICKS_PER_SECOND;
use crate::Alarm;

/// A span that delivers nothing for this long is in red alarm, whatever the driver says.
const STARVED: u32 = TICKS_PER_SECOND;
/// An alarm is held this long after its cause, while fresh bits replace those frozen in it.
const SETTLE: u32 = TICKS_PER_SECOND / 2;
/// What DAHDI sends on a channel that is not configured yet. Its A bit looks like a seizure.
const UNCONFIGURED: u8 = 0b1011;

#[derive(Debug)]
pub struct Health {
    alarm: Option<Alarm>,
    ticks_unheard: u32,
    ticks_clear: u32,
}

impl Health {
    pub fn new() -> Self {
        Self { alarm: Some(Alarm::Red), ticks_unheard: 0, ticks_clear: 0 }
    }

    pub fn alarm(&self) -> Option<Alarm> {
        self.alarm
    }

    pub fn heard(&mut self) {
        self.ticks_unheard = 0;
    }

    /// Takes the driver's view.
    pub fn tick(&mut self, reported: Option<Alarm>) {
        self.ticks_unheard = self.ticks_unheard.saturating_add(1);
        let starved = (self.ticks_unheard > STARVED).then_some(Alarm::Red);
        if let Some(alarm) = reported.filter(|alarm| alarm.is_deaf()).or(starved).or(reported) {
            (self.alarm, self.ticks_clear) = (Some(alarm), 0);
        } else if self.alarm.is_some() {
            self.ticks_clear += 1;
            if self.ticks_clear >= SETTLE && self.ticks_unheard < SETTLE {
                self.alarm = None;
            }
        }
    }
}

/// The ABCD bits received on one channel.
#[derive(Debug, Default)]
pub struct Bits {
    value: u8,
    /// The far end has sent something deliberate since the last alarm.
    trusted: bool,
}

impl Bits {
    pub fn get(&self) -> u8 {
        self.value
    }

    /// Takes the driver's value, which is negative until it has one. Dynamic spans leave a
    /// neighbour's bits above the low four.
    pub fn update(&mut self, raw: i32, alarmed: bool) {
        let bits = (raw & 0xf) as u8;
        let deliberate = raw >= 0 && (bits != UNCONFIGURED || self.trusted && !alarmed);
        self.trusted = deliberate && !alarmed;
        self.value = if deliberate { bits } else { 0 };
    }
}
