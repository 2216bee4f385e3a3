//! A span on a card, through the Linux DAHDI driver.
//!
//! Sending is paced by room in the driver's queues. They stay full, so the delay is fixed and
//! follows the card's clock without drift, and nothing depends on audio arriving.

mod channel;
mod clock;
mod control;
mod error;
mod health;
mod sys;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};
use std::{mem, thread};

pub use control::{Status, spans};
pub use error::Error;

use self::channel::Channel;
use self::clock::Clock;
use self::control::{Control, worst_alarm};
use self::health::Health;
use self::sys::signalling;
use crate::span::count;
use crate::{Alarm, Block, Counters, Framer, Span};

const SAMPLES: usize = 80;
const PERIOD: Duration = Duration::from_millis(10);
const TICKS_PER_SECOND: u32 = 100;
/// Ticks between looks at the alarms. One alarm turning into another raises no event.
const POLL_TICKS: u32 = TICKS_PER_SECOND / 10;
const T1_CHANNELS: usize = 24;

/// Which span to open, and how.
#[derive(Clone, Debug)]
pub struct Setup {
    /// The driver's number for the span.
    pub span: u16,
    /// The global number of timeslot 1. `None` asks the driver.
    pub first_channel: Option<u16>,
    /// One for each timeslot of the span. Those with `None` are left to other programs.
    pub timeslots: Vec<Option<Usage>>,
    pub a_law: bool,
    /// The echo canceller's length, if blocks may turn it on.
    pub echo_taps: Option<u16>,
}

/// How a timeslot is driven.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    /// Audio alone.
    Voice,
    /// Audio and raw ABCD bits.
    Cas,
    /// Octets that nothing may alter.
    Clear,
    /// HDLC frames, through a [`Framer`].
    FcsHdlc { kbps: u8 },
    /// The same, through one that [repeats](Framer::repeats).
    Mtp2 { kbps: u8 },
}

impl Usage {
    /// The word for such a channel in `/etc/dahdi/system.conf`.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Voice | Self::Clear => "bchan",
            Self::Cas => "cas",
            Self::FcsHdlc { .. } => "dchan",
            Self::Mtp2 { .. } => "mtp2",
        }
    }

    fn signalling(self) -> i32 {
        match self {
            Self::Voice | Self::Clear => signalling::CLEAR,
            Self::Cas => signalling::CAS,
            Self::FcsHdlc { .. } => signalling::FCS_HDLC,
            Self::Mtp2 { .. } => signalling::MTP2,
        }
    }

    fn is_audio(self) -> bool {
        matches!(self, Self::Voice | Self::Cas)
    }

    fn is_framed(self) -> bool {
        matches!(self, Self::FcsHdlc { .. } | Self::Mtp2 { .. })
    }
}

/// The open files of a span.
#[derive(Debug)]
struct Device {
    control: Control,
    /// The channels that move a block at each tick.
    streams: Vec<Channel>,
    framers: Vec<Channel>,
    /// As the driver last reported it.
    alarm: Option<Alarm>,
}

impl Device {
    fn open(setup: &Setup) -> Result<Self, Error> {
        let (control, span) = (Control::open()?, setup.span);
        let info = control.span(span)?;
        let (found, wanted) = (info.channels as usize, setup.timeslots.len());
        if found != wanted || found > Block::MAX_CHANNELS {
            return Err(Error::ChannelCount { span, found, wanted });
        }
        let first = setup.first_channel.or_else(|| control.first_channel(span));
        let first = first.ok_or(Error::NoSpan(span))?;

        let (mut streams, mut framers) = (Vec::new(), Vec::new());
        for (index, &usage) in (0..).zip(&setup.timeslots) {
            let Some(usage) = usage else { continue };
            let (channel, timeslot) = (first.saturating_add(index), index + 1);
            let found = control.signalling(channel, span, timeslot);
            let found = found.ok_or(Error::Misplaced { channel, span, timeslot })?;
            if found != usage.signalling() {
                return Err(Error::Signalling { channel, found, usage, e1: wanted > T1_CHANNELS });
            }
            let list = if usage.is_framed() { &mut framers } else { &mut streams };
            list.push(Channel::open(channel, index.into(), usage, setup)?);
        }
        Ok(Self { control, streams, framers, alarm: worst_alarm(info.alarms) })
    }

    /// Channels start their blocks at different moments, so the last of them sets the pace.
    fn wait_for_room(&self, deadline: Instant) -> bool {
        let left = || deadline.saturating_duration_since(Instant::now());
        !self.streams.is_empty() && self.streams.iter().all(|channel| channel.wait_for_room(left()))
    }
}

/// A T1 or E1 on a card. If the card goes away, the span is in red alarm until it can be reopened.
#[derive(Debug)]
pub struct DahdiSpan {
    setup: Setup,
    device: Option<Device>,
    clock: Clock,
    /// Counts round each second.
    tick: u32,
    health: Health,
    counters: Counters,
}

impl DahdiSpan {
    /// The span starts in red alarm, which clears once the line has been sound for half a second.
    pub fn open(setup: Setup) -> Result<Self, Error> {
        Ok(Self::new(Some(Device::open(&setup)?), setup))
    }

    fn new(device: Option<Device>, setup: Setup) -> Self {
        let (clock, health) = (Clock::new(Instant::now()), Health::new());
        Self { setup, device, clock, tick: 0, health, counters: Counters::default() }
    }

    /// The work of each tick besides moving blocks.
    fn supervise(&mut self) {
        self.tick = (self.tick + 1) % TICKS_PER_SECOND;
        if self.device.is_none() && self.tick == 0 {
            self.device = Device::open(&self.setup).ok();
        }
        if self.inspect().is_none() {
            self.device = None;
        }
        self.health.tick(self.device.as_ref().map_or(Some(Alarm::Red), |device| device.alarm));
    }

    /// Returns `None` if the device has gone.
    fn inspect(&mut self) -> Option<()> {
        let device = self.device.as_mut()?;
        let alarmed = self.health.alarm().is_some();
        let mut poll = self.tick.is_multiple_of(POLL_TICKS);
        let (mut overrun, mut underrun) = (false, false);
        for channel in device.streams.iter_mut().chain(&mut device.framers) {
            let news = mem::take(&mut channel.news);
            if news.failed {
                count(&mut self.counters.io_errors);
            }
            if news.gone {
                return None;
            }
            poll |= news.alarm_changed;
            overrun |= news.overrun;
            underrun |= news.underrun;
        }
        if overrun && !alarmed {
            count(&mut self.counters.slips);
        }
        if underrun && !alarmed {
            count(&mut self.counters.underruns);
        }
        if poll {
            device.alarm = worst_alarm(device.control.span(self.setup.span).ok()?.alarms);
            let alarmed = alarmed || device.alarm.is_some();
            device.streams.iter_mut().for_each(|channel| channel.read_bits(alarmed));
        }
        if device.streams.is_empty() {
            self.health.heard();
        }
        Some(())
    }
}

impl Span for DahdiSpan {
    fn wait(&mut self, limit: Duration) -> usize {
        let deadline = self.clock.deadline().min(Instant::now() + limit);
        let room = self.device.as_ref().is_some_and(|device| device.wait_for_room(deadline));
        if !room {
            thread::sleep(deadline.saturating_duration_since(Instant::now()));
        }
        if !self.clock.tick(Instant::now(), room) {
            return 0;
        }
        self.supervise();
        SAMPLES
    }

    fn receive(&mut self, block: &mut Block) -> bool {
        let Some(Device { streams, .. }) = &mut self.device else { return false };
        if streams.is_empty() || !streams.iter_mut().all(Channel::fetch) {
            return false;
        }
        // Bits that change as a line fails are noise, so the alarm must be known before they are.
        if streams.iter().any(|channel| channel.news.alarm_changed) {
            return false;
        }
        *block = Block::new(self.setup.timeslots.len(), SAMPLES);
        let alarmed = self.health.alarm().is_some();
        streams.iter_mut().for_each(|channel| channel.take(block, alarmed));
        self.health.heard();
        count(&mut self.counters.received);
        true
    }

    fn send(&mut self, block: &Block) {
        let Some(device) = &mut self.device else { return };
        for channel in &mut device.streams {
            channel.put(block);
            // Each call on a channel that has gone sleeps in the driver.
            if channel.news.gone {
                return;
            }
        }
        count(&mut self.counters.sent);
    }

    fn framer(&mut self, index: usize) -> Option<&mut dyn Framer> {
        let framers = &mut self.device.as_mut()?.framers;
        Some(framers.iter_mut().find(|channel| channel.index == index)?)
    }

    fn alarm(&self) -> Option<Alarm> {
        self.health.alarm()
    }

    fn counters(&self) -> Counters {
        self.counters
    }
}
