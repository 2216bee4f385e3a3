//! Hook states and pulses, timed by the span's samples and never by a clock.

use std::time::Duration;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Hook {
    #[default]
    On,
    Off,
}

impl Hook {
    fn opposite(self) -> Self {
        match self {
            Self::On => Self::Off,
            Self::Off => Self::On,
        }
    }
}

/// What the far end did. A pulse is reported when it ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Supervision {
    /// Off-hook for longer than a wink: a seizure, an ANI request or an answer.
    OffHook,
    /// On-hook for longer than a flash.
    Disconnect,
    Wink(Duration),
    Flash(Duration),
    /// A pulse too short to mean anything.
    Glitch(Duration),
}

/// The lengths that tell signals apart, as [`Settings`](super::Settings) describes them.
#[derive(Clone, Copy, Debug)]
pub struct Windows {
    pub debounce: Duration,
    pub wink_min: Duration,
    pub wink_max: Duration,
    pub wink_delay: Duration,
    pub flash_min: Duration,
    pub flash_max: Duration,
}

/// Classifies the far end's hook state.
#[derive(Debug)]
pub struct Detector {
    windows: Windows,
    steady: Hook,
    /// How long the far end has been away from its steady state.
    away: Duration,
    /// How long it has been back since.
    back: Duration,
}

impl Detector {
    pub fn new(windows: Windows) -> Self {
        Self { windows, steady: Hook::On, away: Duration::ZERO, back: Duration::ZERO }
    }

    /// Takes the state that held for the last `elapsed` of received samples.
    pub fn process(&mut self, hook: Hook, elapsed: Duration) -> Option<Supervision> {
        let Windows { debounce, wink_min, wink_max, flash_min, flash_max, .. } = self.windows;
        if hook != self.steady {
            // A bounce belongs to the pulse, unless what came before it was only noise as well.
            let bounce = std::mem::take(&mut self.back);
            self.away = if self.away < debounce && !bounce.is_zero() {
                elapsed
            } else {
                self.away + bounce + elapsed
            };
            let (longest, signal) = match hook {
                Hook::Off => (wink_max, Supervision::OffHook),
                Hook::On => (flash_max, Supervision::Disconnect),
            };
            return (self.away > longest).then(|| {
                self.steady = hook;
                self.forget_pulse();
                signal
            });
        }
        if self.away.is_zero() {
            return None;
        }
        self.back += elapsed;
        if self.back < debounce {
            return None;
        }
        let length = self.away;
        self.forget_pulse();
        match self.steady {
            _ if length < debounce => None,
            Hook::On if length >= wink_min => Some(Supervision::Wink(length)),
            Hook::Off if length >= flash_min => Some(Supervision::Flash(length)),
            _ => Some(Supervision::Glitch(length)),
        }
    }

    /// Drops a pulse in progress: one that an alarm cuts has no known length.
    pub fn forget_pulse(&mut self) {
        (self.away, self.back) = (Duration::ZERO, Duration::ZERO);
    }
}

/// Produces our own hook state.
#[derive(Debug)]
pub struct Keyer {
    rest_before: Duration,
    steady: Hook,
    pulse: Option<Pulse>,
}

#[derive(Debug)]
struct Pulse {
    from: Hook,
    length: Duration,
    elapsed: Duration,
}

impl Keyer {
    /// The rests around a pulse keep it apart from its neighbours, such as a prompt answer.
    const REST_AFTER: Duration = Duration::from_millis(100);

    pub fn new(windows: Windows) -> Self {
        Self { rest_before: windows.wink_delay, steady: Hook::On, pulse: None }
    }

    pub fn set(&mut self, hook: Hook) {
        self.steady = hook;
    }

    pub fn pulse(&mut self, length: Duration) {
        self.pulse = Some(Pulse { from: self.steady, length, elapsed: Duration::ZERO });
    }

    /// The state for the next `duration` of sent samples.
    pub fn advance(&mut self, duration: Duration) -> Hook {
        let Some(pulse) = &mut self.pulse else { return self.steady };
        let end = self.rest_before + pulse.length;
        let pulsing = (self.rest_before..end).contains(&pulse.elapsed);
        let hook = if pulsing { pulse.from.opposite() } else { pulse.from };
        pulse.elapsed += duration;
        if pulse.elapsed >= end + Self::REST_AFTER {
            self.pulse = None;
        }
        hook
    }
}

#[cfg(test)]
mod tests {
    use super::Supervision::*;
    use super::*;
    use crate::cas::Settings;

    fn ms(count: u64) -> Duration {
        Duration::from_millis(count)
    }

    /// Stretches of off-hook and on-hook by turns, in milliseconds.
    fn detect(stretches: &[u64]) -> Vec<Supervision> {
        let mut detector = Detector::new(Settings::default().supervision());
        let hooks = [Hook::Off, Hook::On].into_iter().cycle().zip(stretches);
        hooks
            .flat_map(|(hook, &length)| (0..length).map(move |_| hook))
            .filter_map(|hook| detector.process(hook, ms(1)))
            .collect()
    }

    #[test]
    fn length_tells_a_wink_from_a_glitch_and_an_answer() {
        assert_eq!(detect(&[29, 500]), []);
        assert_eq!(detect(&[99, 500]), [Glitch(ms(99))]);
        assert_eq!(detect(&[100, 500]), [Wink(ms(100))]);
        assert_eq!(detect(&[350, 500]), [Wink(ms(350))]);
        assert_eq!(detect(&[351, 500]), [OffHook, Disconnect]);
        assert_eq!(detect(&[300]), []);
    }

    #[test]
    fn length_tells_a_flash_from_a_disconnect() {
        assert_eq!(detect(&[500, 400, 100]), [OffHook, Flash(ms(400))]);
        assert_eq!(detect(&[500, 401]), [OffHook, Disconnect]);
    }

    #[test]
    fn a_bounce_does_not_split_a_wink_and_chatter_does_not_make_one() {
        assert_eq!(detect(&[120, 10, 120, 100]), [Wink(ms(250))]);
        assert_eq!(detect(&[10; 100]), []);
    }

    #[test]
    fn an_answer_waits_for_the_wink_before_it() {
        let mut detector = Detector::new(Settings::default().supervision());
        let mut keyer = Keyer::new(Settings::default().supervision());
        keyer.pulse(ms(200));
        keyer.set(Hook::Off);
        let heard: Vec<_> =
            (0..100).filter_map(|_| detector.process(keyer.advance(ms(10)), ms(10))).collect();
        assert_eq!(heard, [Wink(ms(200)), OffHook]);
    }
}
