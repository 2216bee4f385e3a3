//! An audio thread for calls that touch no span: it joins parties in pairs on its own clock.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread;
use std::time::{Duration, Instant};

use crate::media::Party;

const SAMPLES: usize = 160;
const PERIOD: Duration = Duration::from_millis(20);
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
        thread::Builder::new().name("bridge".into()).spawn(move || run(&receiver))?;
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

fn run(new: &Receiver<Pair>) {
    let mut pairs: Vec<Pair> = Vec::new();
    let mut due = Instant::now();
    loop {
        match new.try_recv() {
            Ok(pair) => {
                pairs.push(pair);
                continue;
            }
            Err(TryRecvError::Disconnected) => return,
            Err(TryRecvError::Empty) => {}
        }
        pairs.retain(|pair| Arc::strong_count(&pair.joint) > 1);
        let now = Instant::now();
        let mut octets = [0; SAMPLES];
        for Pair { parties: [one, other], .. } in &mut pairs {
            one.speak(now, &mut octets);
            other.hear(now, &octets);
            other.speak(now, &mut octets);
            one.hear(now, &octets);
        }
        due = if now > due + MAX_LAG { now } else { due } + PERIOD;
        thread::sleep(due.saturating_duration_since(Instant::now()));
    }
}
