//! DAHDI's dynamic-span message, with longer blocks allowed.
//!
//! | Offset | Size | Content (big-endian; N channels, W = ceil(N/4)) |
//! |---|---|---|
//! | 0 | 1 | S, samples per channel: a multiple of 8 up to 160 |
//! | 1 | 1 | flags: 1 yellow alarm, 2 signalling block present (always set) |
//! | 2 | 2 | wrapping counter |
//! | 4 | 2 | N |
//! | 6 | 2W | ABCD bits: a word per four channels, lowest channel in the lowest nibble |
//! | 6+2W | S x N | S octets of the first channel, then of the second, ... |

use crate::Block;

/// The longest message.
pub const MAX_LEN: usize = length(Block::MAX_CHANNELS, Block::MAX_SAMPLES);

const HEADER: usize = 6;
const YELLOW: u8 = 1;
const SIGNALLING: u8 = 2;

/// Why some octets are not a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseError {
    #[error("the length does not match the header")]
    Length,
    #[error("the number of samples is not a multiple of 8 from 8 to 160")]
    Samples,
    #[error("the number of channels is not from 1 to 32")]
    Channels,
    #[error("the signalling block is missing")]
    NoSignalling,
}

const fn signalling_length(channels: usize) -> usize {
    2 * channels.div_ceil(4)
}

const fn length(channels: usize, samples: usize) -> usize {
    HEADER + signalling_length(channels) + channels * samples
}

/// Reads a message into `block` and returns its counter. An error leaves `block` as it was.
pub fn parse(message: &[u8], block: &mut Block) -> Result<u16, ParseError> {
    let (&[samples, flags, c0, c1, n0, n1], body) =
        message.split_first_chunk::<HEADER>().ok_or(ParseError::Length)?;
    let (samples, channels) = (usize::from(samples), usize::from(u16::from_be_bytes([n0, n1])));
    if !(8..=Block::MAX_SAMPLES).contains(&samples) || !samples.is_multiple_of(8) {
        return Err(ParseError::Samples);
    }
    if !(1..=Block::MAX_CHANNELS).contains(&channels) {
        return Err(ParseError::Channels);
    }
    if flags & SIGNALLING == 0 {
        return Err(ParseError::NoSignalling);
    }
    if message.len() != length(channels, samples) {
        return Err(ParseError::Length);
    }

    let (signalling, audio) = body.split_at(signalling_length(channels));
    block.resize(channels, samples);
    block.set_yellow(flags & YELLOW != 0);
    for (index, octets) in audio.chunks_exact(samples).enumerate() {
        let (at, shift) = nibble(index);
        block.set_abcd(index, signalling[at] >> shift);
        block.channel_mut(index).copy_from_slice(octets);
    }
    Ok(u16::from_be_bytes([c0, c1]))
}

/// Writes `block` as a message and returns the part of `buffer` that holds it.
pub fn emit<'a>(block: &Block, counter: u16, buffer: &'a mut [u8; MAX_LEN]) -> &'a [u8] {
    let (channels, samples) = (block.channels(), block.samples());
    let message = &mut buffer[..length(channels, samples)];
    let (header, body) = message.split_at_mut(HEADER);
    let flags = if block.yellow() { SIGNALLING | YELLOW } else { SIGNALLING };
    let [c0, c1] = counter.to_be_bytes();
    header.copy_from_slice(&[samples as u8, flags, c0, c1, 0, channels as u8]);

    let (signalling, audio) = body.split_at_mut(signalling_length(channels));
    signalling.fill(0);
    for index in 0..channels {
        let (at, shift) = nibble(index);
        signalling[at] |= block.abcd(index) << shift;
        audio[index * samples..][..samples].copy_from_slice(block.channel(index));
    }
    message
}

/// The octet and shift of a channel's ABCD bits. The words are big-endian, so the octets swap.
fn nibble(index: usize) -> (usize, usize) {
    ((index / 2) ^ 1, index % 2 * 4)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Five channels of eight samples, in yellow alarm, with ABCD 1, 2, 3, 4 and 15.
    fn sample() -> Vec<u8> {
        [8, 3, 0x12, 0x34, 0, 5, 0x43, 0x21, 0x00, 0x0f].into_iter().chain(0..40).collect()
    }

    #[test]
    fn reads_and_writes_the_layout_of_dahdi() {
        let mut block = Block::default();
        assert_eq!(parse(&sample(), &mut block), Ok(0x1234));
        assert_eq!([0, 1, 2, 3, 4].map(|index| block.abcd(index)), [1, 2, 3, 4, 15]);
        assert_eq!(block.channel(1), [8, 9, 10, 11, 12, 13, 14, 15]);
        assert!(block.yellow() && block.channel(5).is_empty());
        assert_eq!(emit(&block, 0x1234, &mut [0xaa; MAX_LEN]), sample());
    }

    #[test]
    fn a_damaged_message_is_refused_or_keeps_its_audio() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut block = Block::default();
        for _ in 0..20_000 {
            let mut message = sample();
            message[rng.usize(..10)] = rng.u8(..);
            if rng.bool() {
                message.resize(rng.usize(..100), 0);
            }
            if let Ok(counter) = parse(&message, &mut block) {
                let audio = HEADER + signalling_length(block.channels());
                assert_eq!(emit(&block, counter, &mut [0; MAX_LEN])[audio..], message[audio..]);
            }
        }
    }
}
