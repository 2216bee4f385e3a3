//! Load sharing, changeback and rerouting (Q.704 clauses 6 to 8).
//!
//! Messages that share a destination and a selection value form a stream, which must stay in order.
//! A stream leaves a link only when nothing of it can still be on the way, and is held until then.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use super::message::{LinkSignal, Message};
use super::{Mtp3, Timer};
use crate::base::Slot;
use crate::ss7::transport::count;
use crate::ss7::{Msu, PointCode};

/// The streams to one destination.
const STREAMS: u8 = 32;
/// The most messages that a stream holds back.
const HELD: usize = 256;
/// A changeback declaration is sent this often before traffic moves without an answer.
const DECLARATIONS: u8 = 2;

#[derive(Debug, Default)]
pub struct Stream {
    /// Where its earlier messages may still be.
    link: Option<Slot>,
    diversion: Option<u8>,
    held: VecDeque<Msu>,
}

/// A move of streams off a link that still works.
#[derive(Clone, Copy, Debug)]
pub struct Diversion {
    from: Slot,
    to: Slot,
    declarations_left: u8,
}

fn stream_of(msu: &Msu) -> (PointCode, u8) {
    (msu.dpc, msu.sls % STREAMS)
}

/// The first changeback code after `last` that is not in use.
fn free_serial<T>(in_use: &BTreeMap<u8, T>, last: u8) -> Option<u8> {
    let mut serials = (1..=u8::MAX).chain([0]).map(|step| last.wrapping_add(step));
    serials.find(|serial| !in_use.contains_key(serial))
}

impl Mtp3 {
    /// Routes a user part's message. One that cannot be sent is counted and dropped.
    pub fn send(&mut self, now: Instant, msu: Msu) {
        let key = stream_of(&msu);
        let stream = (self.paths(msu.dpc) > 0).then(|| self.streams.entry(key).or_default());
        match stream.filter(|stream| stream.held.len() < HELD) {
            Some(stream) => stream.held.push_back(msu),
            None => count(&mut self.counters.lost, 1),
        }
        self.advance(now, key, &mut Vec::new());
    }

    /// Moves every stream towards the link that it should be on.
    pub(super) fn steer(&mut self, now: Instant) {
        let mut begun = Vec::new();
        for key in self.streams.keys().copied().collect::<Vec<_>>() {
            self.advance(now, key, &mut begun);
        }
    }

    /// Frees the streams of a link that has changed over, with its messages at their heads.
    pub(super) fn take_back(&mut self, slot: Slot, retrieved: Vec<Msu>) {
        for msu in retrieved.into_iter().rev() {
            match self.streams.get_mut(&stream_of(&msu)).filter(|stream| stream.link == Some(slot))
            {
                Some(stream) => stream.held.push_front(msu),
                None => count(&mut self.counters.lost, 1),
            }
        }
        for stream in self.streams.values_mut().filter(|stream| stream.link == Some(slot)) {
            (stream.link, stream.diversion) = (None, None);
        }
    }

    /// `begun` lists the diversions that this stream may join: nothing has been sent behind them.
    fn advance(&mut self, now: Instant, key: (PointCode, u8), begun: &mut Vec<(Slot, Slot, u8)>) {
        let (Some(destination), Some(stream)) =
            (self.destinations.get(&key.0), self.streams.get_mut(&key))
        else {
            return;
        };
        let Some(to) = destination.select(key.1, stream.link) else {
            count(&mut self.counters.lost, stream.held.len());
            self.streams.remove(&key);
            return;
        };
        let link = stream.link.and_then(|slot| self.links.get(&slot));
        if stream.diversion.is_some() || link.is_some_and(|link| link.changeover.is_some()) {
            return;
        }
        // A prohibited route delivers nothing, so there is nothing to wait for.
        stream.link = stream.link.filter(|slot| destination.usable.contains(slot));
        if let Some(from) = stream.link.filter(|&from| from != to) {
            let joined = begun.iter().find(|other| (other.0, other.1) == (from, to));
            if let Some(&(.., serial)) = joined {
                stream.diversion = Some(serial);
                return;
            }
            // With every code in use, the stream is held until a diversion ends and steers it again.
            let Some(serial) = free_serial(&self.diversions, self.last_diversion) else { return };
            (self.last_diversion, stream.diversion) = (serial, Some(serial));
            begun.push((from, to, serial));
            return self.begin_diversion(now, serial, from, to);
        }
        while let Some(stream) = self.streams.get_mut(&key)
            && let Some(msu) = stream.held.pop_front()
        {
            stream.link = Some(to);
            self.send_on(now, to, &msu, false);
        }
    }

    fn begin_diversion(&mut self, now: Instant, serial: u8, from: Slot, to: Slot) {
        let adjacent = |slot| self.links.get(&slot).map(|link| link.adjacent);
        // Between link sets a declaration would not follow the traffic's path, so time must do.
        if adjacent(from) == adjacent(to) {
            self.diversions.insert(serial, Diversion { from, to, declarations_left: DECLARATIONS });
            self.handle_diversion_timeout(now, serial);
        } else {
            self.diversions.insert(serial, Diversion { from, to, declarations_left: 0 });
            self.timers.start(Timer::Diversion(serial), now + self.settings.timers.diversion);
        }
    }

    pub(super) fn handle_diversion_timeout(&mut self, now: Instant, serial: u8) {
        let Some(diversion) = self.diversions.get_mut(&serial) else { return };
        let works = self.links.get(&diversion.from).is_some_and(|link| link.accepted.is_none());
        let Some(link) =
            self.links.get(&diversion.to).filter(|_| works && diversion.declarations_left > 0)
        else {
            return self.finish_diversion(now, serial);
        };
        diversion.declarations_left -= 1;
        let (from, signal) = (diversion.from, LinkSignal::ChangebackDeclaration(serial));
        self.send_management(now, from, link.adjacent, Message::Link { code: link.code, signal });
        self.timers.start(Timer::Diversion(serial), now + self.settings.timers.changeback);
    }

    pub(super) fn handle_changeback_ack(&mut self, now: Instant, slot: Slot, serial: u8) {
        if self.diversions.get(&serial).is_some_and(|diversion| diversion.to == slot) {
            self.finish_diversion(now, serial);
        }
    }

    fn finish_diversion(&mut self, now: Instant, serial: u8) {
        self.timers.stop(Timer::Diversion(serial));
        let Some(Diversion { from, .. }) = self.diversions.remove(&serial) else { return };
        // If the old link has stopped meanwhile, its changeover frees the streams.
        let stopped = self.links.get(&from).is_some_and(|link| link.changeover.is_some());
        for stream in self.streams.values_mut().filter(|stream| stream.diversion == Some(serial)) {
            (stream.link, stream.diversion) = (stream.link.filter(|_| stopped), None);
        }
        self.steer(now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_changeback_code_in_use_is_passed_over() {
        let mut in_use: BTreeMap<_, _> = (0..=u8::MAX).map(|serial| (serial, ())).collect();
        assert_eq!(free_serial(&in_use, 254), None);
        in_use.remove(&254);
        assert_eq!(free_serial(&in_use, 254), Some(254));
        in_use.remove(&1);
        assert_eq!(free_serial(&in_use, 254), Some(1));
    }
}
