//! The audio of one timeslot: its party, or tones in the party's place.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use esgw_hardware::Block;

use super::Event;
use super::tones::Tones;
use crate::base::Timeslot;
use crate::dsp::g711::Law;
use crate::media::Party;

pub struct Voice {
    timeslot: Timeslot,
    law: Law,
    party: Option<Box<dyn Party>>,
    tones: Box<Tones>,
    /// False for most of a call, which then leaves `tones` out of the cache.
    may_have_tones: bool,
}

impl Voice {
    pub fn new(timeslot: Timeslot, law: Law) -> Self {
        let tones = Box::new(Tones::new(timeslot, law));
        Self { timeslot, law, party: None, tones, may_have_tones: false }
    }

    pub fn timeslot(&self) -> Timeslot {
        self.timeslot
    }

    pub fn party(&self) -> Option<&dyn Party> {
        self.party.as_deref()
    }

    pub fn set_party(&mut self, party: Option<Box<dyn Party>>, emit: &mut impl FnMut(Event)) {
        if let Some(old) = std::mem::replace(&mut self.party, party) {
            emit(Event::Detached(old));
        }
    }

    pub fn tones(&mut self) -> &mut Tones {
        self.may_have_tones = true;
        &mut self.tones
    }

    pub fn receive(&mut self, now: Instant, octets: &[u8], emit: &mut impl FnMut(Event)) {
        if self.may_have_tones {
            self.tones.receive(octets, emit);
        }
        if self.is_muted() {
            self.hear_silence(now, octets.len(), emit);
        } else {
            self.with_party(emit, |party| party.hear(now, octets));
        }
    }

    pub fn hear_silence(&mut self, now: Instant, samples: usize, emit: &mut impl FnMut(Event)) {
        let silence = [self.law.silence(); Block::MAX_SAMPLES];
        self.with_party(emit, |party| party.hear(now, &silence[..samples]));
    }

    pub fn transmit(&mut self, now: Instant, octets: &mut [u8], emit: &mut impl FnMut(Event)) {
        // A muted party speaks all the same, so that no stale audio piles up behind the digits.
        self.with_party(emit, |party| party.speak(now, octets));
        if self.is_signalling_only() {
            octets.fill(self.law.silence());
        }
        if self.may_have_tones {
            self.tones.transmit(octets, emit);
            self.may_have_tones = self.tones.is_busy();
        }
    }

    /// Only speech may pass through an echo canceller.
    pub fn carries_speech(&mut self, emit: &mut impl FnMut(Event)) -> bool {
        let mut speech = false;
        self.with_party(emit, |party| speech = !party.needs_clear_path());
        speech && !self.is_muted()
    }

    pub fn is_signalling_only(&self) -> bool {
        self.party.is_none() || self.is_muted()
    }

    fn is_muted(&self) -> bool {
        self.may_have_tones && self.tones.mutes()
    }

    fn with_party(&mut self, emit: &mut impl FnMut(Event), work: impl FnOnce(&mut dyn Party)) {
        // A party that has panicked is never called again, so nobody sees its broken state.
        if let Some(party) = &mut self.party
            && catch_unwind(AssertUnwindSafe(|| work(party.as_mut()))).is_err()
        {
            emit(Event::PartyPanicked(self.timeslot));
            self.set_party(None, emit);
        }
    }
}
