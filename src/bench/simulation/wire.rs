//! One direction of a span on virtual time, and what can go wrong with it.

use std::time::{Duration, Instant};

use esgw_hardware::{Alarm, Block};

use crate::base::Timeslot;
use crate::line::{Event, Line};

pub const TICK: Duration = Duration::from_millis(20);
const SAMPLES: usize = 160;
const RED_AFTER: Duration = Duration::from_secs(1);
const LINK: Timeslot = Timeslot(24);

#[derive(Clone, Copy, Debug)]
pub enum Damage {
    /// Each block has this chance of one wrong bit in the signalling link.
    BitErrors(f32),
    LinkCut,
    SpanCut,
    /// The signalling bits stay as they were, which makes winks late, short or absent.
    StuckBits,
}

/// One end of a span: its line, and the wire that leads to it.
pub struct End {
    pub line: Line,
    pub damage: Option<(Damage, Instant)>,
    block: Block,
    bits: [u8; Block::MAX_CHANNELS],
    heard_at: Instant,
}

impl End {
    pub fn new(now: Instant, line: Line) -> Self {
        Self {
            line,
            damage: None,
            block: Block::default(),
            bits: [0; Block::MAX_CHANNELS],
            heard_at: now,
        }
    }

    /// Carries one block from `self` to `far`.
    pub fn send(
        &mut self,
        now: Instant,
        far: &mut Self,
        rng: &mut fastrand::Rng,
        events: [&mut Vec<Event>; 2],
    ) {
        let [near_events, far_events] = events;
        let yellow = now - self.heard_at >= RED_AFTER;
        let block = &mut self.block;
        block.resize(block.channels(), SAMPLES);
        self.line.transmit(now, block, &mut |event| near_events.push(event));

        let emit = &mut |event| far_events.push(event);
        let damage = far.damage.filter(|&(_, until)| now < until).map(|(damage, _)| damage);
        match damage {
            Some(Damage::SpanCut) if now - far.heard_at >= RED_AFTER => {
                return far.line.handle_alarm(Some(Alarm::Red), emit);
            }
            Some(Damage::SpanCut) => return,
            Some(Damage::BitErrors(chance)) if rng.f32() < chance => {
                block.channel_mut(LINK.index())[rng.usize(..SAMPLES)] ^= 1 << rng.u8(..8);
            }
            Some(Damage::LinkCut) => block.channel_mut(LINK.index()).fill(0xff),
            _ => {}
        }
        for (index, bits) in far.bits.iter_mut().enumerate().take(block.channels()) {
            match damage {
                Some(Damage::StuckBits) => block.set_abcd(index, *bits),
                _ => *bits = block.abcd(index),
            }
        }
        far.heard_at = now;
        far.line.handle_alarm(yellow.then_some(Alarm::Yellow), emit);
        far.line.receive(now, block, emit);
    }
}
