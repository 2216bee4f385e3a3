//! An audio thread for calls that touch no span: it joins parties in pairs on its own clock.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread;
use std::time::{Duration, Instant};

use esgw_hardware::cpu;

use super::realtime;
use crate::media::Party;

const SAMPLES: usize = 160;
const PERIOD: Duration = Duration::from_millis(20);
/// The pairs are served in this many turns of each period, so that no turn is long.
const SHIFTS: usize = 8;
/// After a longer stall the lost time is skipped instead of made up.
const MAX_LAG: Duration = Duration::from_millis(500);

struct Pair {
    parties: [Box<dyn Party>; 2],
    joint: Arc<()>,
}

/// The thread ends when this is dropped.
pub struct Bridge(Sender<Pair>);

/// The two parties hear each other until this is dropped.
pub struct Joint(#[expect(dead_code, reason = "held for its count")] Arc<()>);

impl Bridge {
    pub fn spawn() -> io::Result<Self> {
        let (sender, receiver) = mpsc::channel();
        realtime::spawn("bridge".into(), move || run(&receiver))?;
        Ok(Self(sender))
    }

    pub fn join(&self, one: Box<dyn Party>, other: Box<dyn Party>) -> Joint {
        let joint = Arc::new(());
        // If the thread has gone the parties stay silent, which the audio check reports.
        let _ = self.0.send(Pair { parties: [one, other], joint: joint.clone() });
        Joint(joint)
    }
}

/// Says whatever it last heard.
pub struct Echo([u8; SAMPLES]);

impl Default for Echo {
    fn default() -> Self {
        Self([0xff; SAMPLES])
    }
}

impl Party for Echo {
    fn hear(&mut self, _: Instant, octets: &[u8]) {
        self.0[..octets.len()].copy_from_slice(octets);
    }

    fn speak(&mut self, _: Instant, octets: &mut [u8]) {
        octets.copy_from_slice(&self.0[..octets.len()]);
    }
}

impl Pair {
    /// False once nobody wants the pair, or it has panicked.
    fn exchange(&mut self, now: Instant) -> bool {
        let [one, other] = &mut self.parties;
        let exchange = || {
            let mut octets = [0; SAMPLES];
            one.speak(now, &mut octets);
            other.hear(now, &octets);
            other.speak(now, &mut octets);
            one.hear(now, &octets);
        };
        Arc::strong_count(&self.joint) > 1 && catch_unwind(AssertUnwindSafe(exchange)).is_ok()
    }
}

fn run(new: &Receiver<Pair>) {
    let mut shifts: [Vec<Pair>; SHIFTS] = Default::default();
    let mut due = Instant::now();
    for shift in (0..SHIFTS).cycle() {
        let pairs = &mut shifts[shift];
        loop {
            match new.try_recv() {
                Ok(pair) => pairs.push(pair),
                Err(TryRecvError::Disconnected) => return,
                Err(TryRecvError::Empty) => break,
            }
        }
        let (now, mut index) = (Instant::now(), 0);
        while index < pairs.len() {
            prefetch(&pairs[index + 1..]);
            if pairs[index].exchange(now) {
                index += 1;
            } else {
                // What has panicked once may do so again as it is dropped.
                _ = catch_unwind(AssertUnwindSafe(|| drop(pairs.swap_remove(index))));
            }
        }
        due = if now > due + MAX_LAG { now } else { due } + PERIOD / SHIFTS as u32;
        thread::sleep(due.saturating_duration_since(Instant::now()));
    }
}

/// The parties of the pair after next, and what those of the next point to.
fn prefetch(coming: &[Pair]) {
    if let Some(Pair { parties, .. }) = coming.get(1) {
        parties.iter().for_each(|party| cpu::prefetch(&**party));
    }
    coming.iter().take(1).flat_map(|pair| &pair.parties).for_each(|party| party.prefetch());
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reports each block that it hears, or panics.
    struct Listener(Option<Sender<()>>);

    impl Party for Listener {
        fn hear(&mut self, _: Instant, _: &[u8]) {
            _ = self.0.as_ref().unwrap().send(());
        }

        fn speak(&mut self, _: Instant, _: &mut [u8]) {}
    }

    #[test]
    fn a_panic_costs_one_pair() {
        let (bridge, (sender, heard)) = (Bridge::spawn().unwrap(), mpsc::channel());
        let join = |listener| bridge.join(Box::new(Listener(listener)), Box::<Echo>::default());
        let _joints = [join(None), join(Some(sender))];
        assert_eq!(heard.iter().take(3).count(), 3);
    }
}
