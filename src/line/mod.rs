//! The processor of one span: blocks in, blocks out, and the timeslots' work between.
//!
//! It runs on the span's audio thread, so once set up it never allocates, locks or logs. Everything
//! it times, it times by counting samples.

#[cfg(test)]
mod framed_tests;
mod link;
#[cfg(test)]
mod tests;
mod tones;
mod voice;

use std::time::{Duration, Instant};

use esgw_hardware::{Alarm, Block, Span, cpu};
pub use link::Unit;

use self::link::Link;
use self::voice::Voice;
use crate::base::Timeslot;
use crate::cas::supervision::{Detector, Keyer, Windows};
use crate::cas::{self, Action, Hook};
use crate::dsp::continuity::Continuity;
use crate::dsp::g711::Law;
use crate::dsp::hdlc::Rate;
use crate::media::Party;

const SAMPLE: Duration = Duration::from_micros(125);
const T1_CHANNELS: usize = 24;
/// The only signalling bit that E&M reads.
const A_BIT: u8 = 0b1000;

/// What a timeslot carries.
#[derive(Clone, Copy, Debug)]
pub enum Role {
    /// Audio alone, signalled elsewhere.
    Voice,
    /// Audio with its own supervision and MF.
    Cas(Windows),
    /// An SS7 signalling link.
    Link(Rate),
}

/// A command that does not suit the timeslot's role is ignored.
pub enum Command {
    Cas(Timeslot, Action),
    /// Joins the party to the timeslot's audio, in place of any other.
    Connect(Timeslot, Box<dyn Party>),
    Continuity(Timeslot, Continuity),
    Disconnect(Timeslot),
    SendUnit(Timeslot, Unit),
}

#[expect(clippy::large_enum_variant, reason = "the audio thread must not allocate a box")]
pub enum Event {
    Cas(Timeslot, cas::Input),
    /// The tone that a [`Continuity::Check`] expects has come.
    ToneHeard(Timeslot),
    Unit(Timeslot, Unit),
    /// Signal units received since the last report, repeats included.
    LinkErrors {
        timeslot: Timeslot,
        good: u32,
        bad: u32,
    },
    /// More units were waiting than the link holds, and the oldest was dropped.
    LinkOverrun(Timeslot),
    /// The span's first state, and each change.
    Alarm(Option<Alarm>),
    /// A party that the line has finished with, to be dropped away from the audio thread.
    Detached(Box<dyn Party>),
    /// The timeslot's party panicked. `Detached` follows.
    PartyPanicked(Timeslot),
}

enum Channel {
    Voice(Voice, Option<Box<Supervisor>>),
    Link(Box<Link>),
}

struct Supervisor {
    detector: Detector,
    keyer: Keyer,
}

/// Each method hands its events to `emit` as they happen.
pub struct Line {
    law: Law,
    channels: Vec<Channel>,
    alarm: Option<Alarm>,
    alarm_reported: bool,
}

impl Line {
    /// Every timeslot starts as [`Role::Voice`].
    pub fn new(law: Law, channels: usize) -> Self {
        let channels = (1..=channels.min(Block::MAX_CHANNELS) as u8)
            .map(|number| Channel::new(Timeslot(number), law, Role::Voice))
            .collect();
        Self { law, channels, alarm: None, alarm_reported: false }
    }

    /// This allocates, so it belongs before the audio thread starts.
    pub fn set_role(&mut self, timeslot: Timeslot, role: Role) {
        let law = self.law;
        if let Some(channel) = self.channel(timeslot) {
            *channel = Channel::new(timeslot, law, role);
        }
    }

    /// Fetches every party into the cache at once. Between two blocks they grow cold, and waiting for
    /// each in its turn would take longer than all their work.
    pub fn prefetch(&self) {
        let parties = || {
            self.channels.iter().filter_map(|channel| match channel {
                Channel::Voice(voice, _) => voice.party(),
                Channel::Link(_) => None,
            })
        };
        cpu::prefetch(self.channels.as_slice());
        parties().for_each(cpu::prefetch);
        parties().for_each(Party::prefetch);
    }

    pub fn handle_command(&mut self, command: Command, emit: &mut impl FnMut(Event)) {
        let (Command::Cas(timeslot, _)
        | Command::Connect(timeslot, _)
        | Command::Continuity(timeslot, _)
        | Command::Disconnect(timeslot)
        | Command::SendUnit(timeslot, _)) = command;
        match (command, self.channel(timeslot)) {
            (Command::Cas(_, action), Some(Channel::Voice(voice, Some(supervisor)))) => {
                match action {
                    Action::SetHook(hook) => supervisor.keyer.set(hook),
                    Action::Pulse(length) => supervisor.keyer.pulse(length),
                    Action::SendMf { lead, signals, timing } => {
                        voice.tones().send_mf(lead, signals, timing);
                    }
                    Action::ListenForMf => voice.tones().listen_for_mf(),
                    Action::SendDtmf { lead, key } => voice.tones().send_dtmf(lead, key),
                    Action::ListenForDtmf => voice.tones().listen_for_dtmf(),
                    Action::StopTones => voice.tones().stop(),
                }
            }
            (Command::Connect(_, party), Some(Channel::Voice(voice, _))) => {
                voice.set_party(Some(party), emit);
            }
            (Command::Connect(_, party), _) => emit(Event::Detached(party)),
            (Command::Continuity(_, mode), Some(Channel::Voice(voice, _))) => {
                voice.tones().set_continuity(mode)
            }
            (Command::Disconnect(_), Some(Channel::Voice(voice, _))) => voice.set_party(None, emit),
            (Command::SendUnit(_, unit), Some(Channel::Link(link))) => link.send(unit, emit),
            _ => {}
        }
    }

    /// Takes the span's present state, changed or not. Call it before passing on a received block.
    pub fn handle_alarm(&mut self, alarm: Option<Alarm>, emit: &mut impl FnMut(Event)) {
        if self.alarm_reported && self.alarm == alarm {
            return;
        }
        (self.alarm, self.alarm_reported) = (alarm, true);
        for channel in &mut self.channels {
            if let Channel::Voice(_, Some(supervisor)) = channel {
                supervisor.detector.forget_pulse();
            }
        }
        emit(Event::Alarm(alarm));
    }

    pub fn receive(&mut self, now: Instant, block: &Block, emit: &mut impl FnMut(Event)) {
        if self.is_deaf() {
            return;
        }
        let elapsed = SAMPLE * block.samples() as u32;
        for (index, channel) in self.channels.iter_mut().enumerate().take(block.channels()) {
            match channel {
                Channel::Link(link) => link.receive(block.channel(index), emit),
                Channel::Voice(voice, supervisor) => {
                    let hook = if block.abcd(index) & A_BIT == 0 { Hook::On } else { Hook::Off };
                    if let (Some(supervisor), None) = (supervisor, self.alarm)
                        && let Some(signal) = supervisor.detector.process(hook, elapsed)
                    {
                        emit(Event::Cas(voice.timeslot(), cas::Input::Supervision(signal)));
                    }
                    voice.receive(now, block.channel(index), emit);
                }
            }
        }
    }

    /// Fills `block`, whose number of samples the caller has set.
    pub fn transmit(&mut self, now: Instant, block: &mut Block, emit: &mut impl FnMut(Event)) {
        let (channels, samples) = (self.channels.len(), block.samples());
        block.resize(channels, samples);
        let deaf = self.is_deaf();
        for (index, channel) in self.channels.iter_mut().enumerate() {
            let (mut hook, mut speech) = (Hook::On, false);
            match channel {
                Channel::Link(link) => link.transmit(block.channel_mut(index)),
                Channel::Voice(voice, supervisor) => {
                    if let Some(supervisor) = supervisor {
                        hook = supervisor.keyer.advance(SAMPLE * samples as u32);
                    }
                    voice.transmit(now, block.channel_mut(index), emit);
                    speech = voice.carries_speech(emit);
                    // Nothing is received, but the party's stream must not stop.
                    if deaf {
                        voice.hear_silence(now, samples, emit);
                    }
                }
            }
            block.set_abcd(index, abcd(hook, channels));
            block.set_cancels_echo(index, speech);
        }
    }

    /// Serves the links that `span` frames itself, for `samples` of time. Call it before passing
    /// on any blocks, so that those links ignore them.
    pub fn exchange_frames(
        &mut self,
        span: &mut dyn Span,
        samples: usize,
        emit: &mut impl FnMut(Event),
    ) {
        let deaf = span.alarm().is_some_and(Alarm::is_deaf);
        for (index, channel) in self.channels.iter_mut().enumerate() {
            if let Channel::Link(link) = channel {
                link.exchange(span.framer(index), samples, &mut |event| {
                    if !deaf {
                        emit(event);
                    }
                });
            }
        }
    }

    /// Whether the timeslot carries audio, and no party can hear it or speak on it.
    pub fn is_signalling_only(&self, timeslot: Timeslot) -> bool {
        let channel = self.channels.get(timeslot.index());
        matches!(channel, Some(Channel::Voice(voice, _)) if voice.is_signalling_only())
    }

    pub fn has_signalling(&self) -> bool {
        self.channels.iter().any(|channel| !matches!(channel, Channel::Voice(_, None)))
    }

    fn is_deaf(&self) -> bool {
        self.alarm.is_some_and(Alarm::is_deaf)
    }

    fn channel(&mut self, timeslot: Timeslot) -> Option<&mut Channel> {
        self.channels.get_mut(timeslot.index()).filter(|_| timeslot.0 != 0)
    }
}

impl Channel {
    fn new(timeslot: Timeslot, law: Law, role: Role) -> Self {
        let supervisor = match role {
            Role::Link(rate) => return Self::Link(Box::new(Link::new(timeslot, rate))),
            Role::Voice => None,
            Role::Cas(windows) => Some(Box::new(Supervisor {
                detector: Detector::new(windows),
                keyer: Keyer::new(windows),
            })),
        };
        Self::Voice(Voice::new(timeslot, law), supervisor)
    }
}

/// E&M signalling bits. An E1 keeps B and D set, because 0000 marks its multiframe.
fn abcd(hook: Hook, channels: usize) -> u8 {
    match (hook, channels <= T1_CHANNELS) {
        (Hook::On, true) => 0b0000,
        (Hook::Off, true) => 0b1111,
        (Hook::On, false) => 0b0101,
        (Hook::Off, false) => 0b1101,
    }
}
