//! A few milliseconds of a span.

/// The same stretch of time on every channel of a span, in one direction.
///
/// Channels count from 0. One that the block lacks reads as empty and ignores writes.
#[derive(Clone, Debug)]
pub struct Block {
    channels: usize,
    samples: usize,
    octets: [[u8; Self::MAX_SAMPLES]; Self::MAX_CHANNELS],
    abcd: [u8; Self::MAX_CHANNELS],
    cancels_echo: [bool; Self::MAX_CHANNELS],
    yellow: bool,
}

impl Block {
    pub const MAX_CHANNELS: usize = 32;
    /// 20 ms.
    pub const MAX_SAMPLES: usize = 160;

    /// All ones in every channel, and ABCD 0000. Sizes are cut to the maxima.
    pub fn new(channels: usize, samples: usize) -> Self {
        let mut block = Self {
            channels: 0,
            samples: 0,
            octets: [[0xff; Self::MAX_SAMPLES]; Self::MAX_CHANNELS],
            abcd: [0; Self::MAX_CHANNELS],
            cancels_echo: [false; Self::MAX_CHANNELS],
            yellow: false,
        };
        block.resize(channels, samples);
        block
    }

    /// Changes the shape without clearing the contents. Sizes are cut to the maxima.
    pub fn resize(&mut self, channels: usize, samples: usize) {
        self.channels = channels.min(Self::MAX_CHANNELS);
        self.samples = samples.min(Self::MAX_SAMPLES);
    }

    pub fn channels(&self) -> usize {
        self.channels
    }

    /// Octets in each channel.
    pub fn samples(&self) -> usize {
        self.samples
    }

    pub fn channel(&self, index: usize) -> &[u8] {
        self.octets[..self.channels].get(index).map_or(&[], |octets| &octets[..self.samples])
    }

    pub fn channel_mut(&mut self, index: usize) -> &mut [u8] {
        let octets = self.octets[..self.channels].get_mut(index);
        octets.map_or(&mut [], |octets| &mut octets[..self.samples])
    }

    /// The channel's signalling bits: A is 8, B 4, C 2 and D 1.
    pub fn abcd(&self, index: usize) -> u8 {
        self.abcd[..self.channels].get(index).copied().unwrap_or(0)
    }

    pub fn set_abcd(&mut self, index: usize, bits: u8) {
        if let Some(abcd) = self.abcd[..self.channels].get_mut(index) {
            *abcd = bits & 0xf;
        }
    }

    /// Whether the channel carries speech, so that an echo canceller may work on it.
    pub fn cancels_echo(&self, index: usize) -> bool {
        self.cancels_echo[..self.channels].get(index) == Some(&true)
    }

    pub fn set_cancels_echo(&mut self, index: usize, cancel: bool) {
        if let Some(flag) = self.cancels_echo[..self.channels].get_mut(index) {
            *flag = cancel;
        }
    }

    /// Whether the block's sender is receiving nothing.
    pub fn yellow(&self) -> bool {
        self.yellow
    }

    pub fn set_yellow(&mut self, yellow: bool) {
        self.yellow = yellow;
    }
}

impl Default for Block {
    fn default() -> Self {
        Self::new(0, 0)
    }
}
