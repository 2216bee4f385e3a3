//! One open channel.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::time::Duration;

use super::health::Bits;
use super::sys::{self, BufferInfo, event};
use super::{Error, SAMPLES, Setup, Usage};
use crate::{Block, Frame, Framer};

/// Blocks that the driver holds each way. The send queue is kept full, so this is both the delay
/// and the longest stall that goes unheard.
const BLOCKS: usize = 6;
/// The driver's most, and a power of two, which its check for repeated frames needs.
const FRAMES: usize = 32;
const FRAME_SIZE: usize = 512;
/// The driver fills in and checks the FCS, but leaves it in the buffer.
const FCS: usize = 2;
/// The length of the driver's event queue.
const MAX_EVENTS: usize = 64;
/// Tries at a read or write that events keep interrupting.
const ATTEMPTS: usize = 4;

/// What has happened on a channel since it was last asked.
#[derive(Clone, Copy, Debug, Default)]
pub struct News {
    pub alarm_changed: bool,
    pub overrun: bool,
    pub underrun: bool,
    pub failed: bool,
    pub gone: bool,
}

#[derive(Debug)]
pub struct Channel {
    file: File,
    /// Its place in a [`Block`].
    pub index: usize,
    usage: Usage,
    pub news: News,
    /// A block that waits for those of the other channels.
    arrived: Option<[u8; SAMPLES]>,
    bits: Bits,
    bits_changed: bool,
    sent_bits: Option<u8>,
    echo_taps: Option<u16>,
    cancelling_echo: bool,
    bad_frames: u32,
}

impl Channel {
    pub fn open(number: u16, index: usize, usage: Usage, setup: &Setup) -> Result<Self, Error> {
        let path = sys::CHANNEL;
        let file = sys::open(path).map_err(|error| Error::Device { path, error })?;
        configure(&file, number, usage, setup).map_err(|error| match error.kind() {
            ErrorKind::ResourceBusy => Error::Busy(number),
            _ => Error::Channel { channel: number, error },
        })?;
        let echo_taps = setup.echo_taps.filter(|_| usage.is_audio());
        if let Some(taps) = echo_taps {
            try_echo_canceller(&file, taps).map_err(|_| Error::NoEchoCanceller(number))?;
        }
        Ok(Self {
            file,
            index,
            usage,
            news: News::default(),
            arrived: None,
            bits: Bits::default(),
            bits_changed: true,
            sent_bits: None,
            echo_taps,
            cancelling_echo: false,
            bad_frames: 0,
        })
    }

    pub fn wait_for_room(&self, limit: Duration) -> bool {
        sys::wait_writable(&self.file, limit)
    }

    /// Whether a block is ready for [`take`](Self::take).
    pub fn fetch(&mut self) -> bool {
        if self.arrived.is_none() {
            let mut octets = [0xff; SAMPLES];
            self.arrived = self.transfer(|mut file| file.read(&mut octets)).map(|_| octets);
        }
        self.arrived.is_some()
    }

    pub fn take(&mut self, block: &mut Block, alarmed: bool) {
        if let Some(octets) = self.arrived.take() {
            block.channel_mut(self.index).copy_from_slice(&octets);
        }
        if self.bits_changed || alarmed {
            self.read_bits(alarmed);
        }
        block.set_abcd(self.index, self.bits.get());
    }

    /// Events can be lost, so this is also called at intervals.
    pub fn read_bits(&mut self, alarmed: bool) {
        self.bits_changed = false;
        if self.usage == Usage::Cas
            && let Some(raw) = self.note(sys::GETRXBITS.call(&self.file, 0))
        {
            self.bits.update(raw, alarmed);
        }
    }

    pub fn put(&mut self, block: &Block) {
        let bits = block.abcd(self.index);
        if self.usage == Usage::Cas && self.sent_bits != Some(bits) {
            self.sent_bits = self.note(sys::SETTXBITS.call(&self.file, bits.into())).map(|_| bits);
        }
        let cancel = block.cancels_echo(self.index);
        if let Some(taps) = self.echo_taps
            && std::mem::replace(&mut self.cancelling_echo, cancel) != cancel
        {
            self.note(sys::ECHOCANCEL.call(&self.file, if cancel { taps.into() } else { 0 }));
        }
        let octets = block.channel(self.index);
        self.transfer(|mut file| file.write(octets));
    }

    /// Reads or writes, first taking any events that stand in the way.
    fn transfer(&mut self, mut call: impl FnMut(&File) -> io::Result<usize>) -> Option<usize> {
        for _ in 0..ATTEMPTS {
            match call(&self.file) {
                Err(error) if error.raw_os_error() == Some(sys::ELAST) => self.take_events(),
                result => return self.note(result),
            }
        }
        None
    }

    fn take_events(&mut self) {
        for _ in 0..MAX_EVENTS {
            match self.note(sys::GETEVENT.call(&self.file, 0)) {
                None | Some(event::NONE) => break,
                Some(event::ALARM | event::NO_ALARM) => self.news.alarm_changed = true,
                Some(event::BITS_CHANGED) => self.bits_changed = true,
                Some(event::READ_OVERRUN) => self.news.overrun = true,
                Some(event::WRITE_UNDERRUN) => self.news.underrun = true,
                Some(event::HDLC_ABORT | event::HDLC_OVERRUN | event::BAD_FCS) => {
                    self.bad_frames = self.bad_frames.saturating_add(1);
                }
                Some(_) => {}
            }
        }
    }

    fn note<T>(&mut self, result: io::Result<T>) -> Option<T> {
        if let Err(error) = &result {
            self.news.failed |= error.kind() != ErrorKind::WouldBlock;
            self.news.gone |= error.raw_os_error() == Some(libc::ENODEV);
        }
        result.ok()
    }
}

impl Framer for Channel {
    fn receive(&mut self, octets: &mut [u8]) -> Option<Frame> {
        if self.bad_frames == 0 {
            let mut buffer = [0; FRAME_SIZE];
            if let Some(length) = self.transfer(|mut file| file.read(&mut buffer)) {
                let length = length.saturating_sub(FCS);
                let Some(octets) = octets.get_mut(..length) else { return Some(Frame::Bad) };
                octets.copy_from_slice(&buffer[..length]);
                return Some(Frame::Good(length));
            }
        }
        self.bad_frames = self.bad_frames.checked_sub(1)?;
        Some(Frame::Bad)
    }

    fn send(&mut self, octets: &[u8]) -> bool {
        let mut buffer = [0; FRAME_SIZE];
        let Some(frame) = buffer.get_mut(..octets.len() + FCS) else { return false };
        frame[..octets.len()].copy_from_slice(octets);
        self.transfer(|mut file| file.write(frame)).is_some()
    }

    fn repeats(&self) -> bool {
        matches!(self.usage, Usage::Mtp2 { .. })
    }
}

/// The bit rate and buffer events outlive a close, so they are always set.
fn configure(file: &File, number: u16, usage: Usage, setup: &Setup) -> io::Result<()> {
    sys::SPECIFY.call(file, number.into())?;
    if usage == Usage::Voice {
        sys::AUDIOMODE.call(file, 1)?;
    }
    if usage.is_audio() {
        sys::SETLAW.call(file, if setup.a_law { 2 } else { 1 })?;
    }
    if let Usage::FcsHdlc { kbps } | Usage::Mtp2 { kbps } = usage {
        sys::HDLC_RATE.call(file, kbps.into())?;
        sys::SET_BUFINFO.call(file, BufferInfo::new(FRAMES, FRAME_SIZE))?;
    } else {
        sys::SET_BUFINFO.call(file, BufferInfo::new(BLOCKS, SAMPLES))?;
    }
    sys::BUFFER_EVENTS.call(file, (!usage.is_framed()).into()).map(drop)
}

/// Turning on a canceller that is not there succeeds; setting its mode does not.
fn try_echo_canceller(file: &File, taps: u16) -> io::Result<()> {
    sys::ECHOCANCEL.call(file, taps.into())?;
    sys::ECHOCANCEL_FAX_MODE.call(file, 0)?;
    sys::ECHOCANCEL.call(file, 0).map(drop)
}
