//! The driver's system calls, made safe.

use std::ffi::c_int;
use std::fs::{File, OpenOptions};
use std::io;
use std::marker::PhantomData;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::time::Duration;

pub const CONTROL: &str = "/dev/dahdi/ctl";
pub const CHANNEL: &str = "/dev/dahdi/channel";

/// The error that reads and writes give while an event is queued.
pub const ELAST: c_int = 500;

/// An ioctl whose argument points to a `T`, which holds nothing but integers.
pub struct Request<T>(libc::Ioctl, PhantomData<T>);

impl<T> Request<T> {
    const MAGIC: u32 = 0xda;

    const fn get(number: u32) -> Self {
        Self(libc::_IOR::<T>(Self::MAGIC, number), PhantomData)
    }

    const fn set(number: u32) -> Self {
        Self(libc::_IOW::<T>(Self::MAGIC, number), PhantomData)
    }

    const fn query(number: u32) -> Self {
        Self(libc::_IOWR::<T>(Self::MAGIC, number), PhantomData)
    }

    /// Returns the argument as the driver leaves it.
    pub fn call(self, file: &File, mut argument: T) -> io::Result<T> {
        // SAFETY: the descriptor is open and the pointer is to a live `T`. Requests are made only
        // in this file, each with the type that the driver copies, in which any bits are valid.
        match unsafe { libc::ioctl(file.as_raw_fd(), self.0, &raw mut argument) } {
            -1 => Err(io::Error::last_os_error()),
            _ => Ok(argument),
        }
    }
}

pub const GET_PARAMS: Request<Params> = Request::query(5);
pub const GETEVENT: Request<c_int> = Request::get(8);
pub const SPANSTAT: Request<SpanInfo> = Request::query(10);
pub const SET_BUFINFO: Request<BufferInfo> = Request::set(27);
pub const AUDIOMODE: Request<c_int> = Request::set(32);
pub const ECHOCANCEL: Request<c_int> = Request::set(33);
pub const SPECIFY: Request<c_int> = Request::set(38);
pub const SETLAW: Request<c_int> = Request::set(39);
pub const GETRXBITS: Request<c_int> = Request::get(43);
pub const SETTXBITS: Request<c_int> = Request::set(43);
pub const HDLC_RATE: Request<c_int> = Request::set(101);
pub const ECHOCANCEL_FAX_MODE: Request<c_int> = Request::set(102);
pub const BUFFER_EVENTS: Request<c_int> = Request::set(105);

pub mod event {
    pub const NONE: i32 = 0;
    pub const ALARM: i32 = 4;
    pub const NO_ALARM: i32 = 5;
    pub const HDLC_ABORT: i32 = 6;
    pub const HDLC_OVERRUN: i32 = 7;
    pub const BAD_FCS: i32 = 8;
    pub const BITS_CHANGED: i32 = 13;
    pub const READ_OVERRUN: i32 = 29;
    pub const WRITE_UNDERRUN: i32 = 30;
}

pub mod alarm {
    pub const RECOVERING: i32 = 0x1;
    pub const LOOPBACK: i32 = 0x2;
    pub const YELLOW: i32 = 0x4;
    pub const RED: i32 = 0x8;
    pub const BLUE: i32 = 0x10;
    /// Loss of signal, of frame alignment or of multiframe alignment.
    pub const LOSS: i32 = 0x700;
}

pub mod signalling {
    pub const NONE: i32 = 0;
    pub const EM: i32 = 0x40;
    pub const CLEAR: i32 = 0x80;
    pub const RAW_HDLC: i32 = 0x180;
    pub const FCS_HDLC: i32 = 0x380;
    pub const BONDED: i32 = 0x800;
    pub const CAS: i32 = 0x8000;
    pub const EM_E1: i32 = 0x2_0000;
    pub const HARD_HDLC: i32 = 0x8_0080;
    pub const MTP2: i32 = 0x10_0380;
}

/// `struct dahdi_bufferinfo`
#[derive(Default)]
#[repr(C)]
pub struct BufferInfo {
    /// Zero sends each buffer as soon as it is written.
    _policies: [c_int; 2],
    count: c_int,
    size: c_int,
    _filled: [c_int; 2],
}

impl BufferInfo {
    pub fn new(count: usize, size: usize) -> Self {
        Self { count: count as c_int, size: size as c_int, ..Self::default() }
    }
}

/// `struct dahdi_params`
#[derive(Default)]
#[repr(C)]
pub struct Params {
    channel: c_int,
    pub span: c_int,
    /// The timeslot.
    pub position: c_int,
    pub signalling: c_int,
    _rest: [c_int; 30],
}

impl Params {
    pub fn of(channel: u16) -> Self {
        Self { channel: channel.into(), ..Self::default() }
    }
}

/// `struct dahdi_spaninfo`
#[repr(C, packed)]
pub struct SpanInfo {
    span: c_int,
    pub name: [u8; 20],
    pub description: [u8; 40],
    pub alarms: c_int,
    _counters: [c_int; 14],
    pub channels: c_int,
    _rest: [u8; 186],
}

impl SpanInfo {
    pub fn of(span: u16) -> Self {
        Self {
            span: span.into(),
            name: [0; _],
            description: [0; _],
            alarms: 0,
            _counters: [0; _],
            channels: 0,
            _rest: [0; _],
        }
    }
}

const _: () = {
    assert!(size_of::<BufferInfo>() == 24);
    assert!(size_of::<Params>() == 136);
    assert!(size_of::<SpanInfo>() == 314);
    assert!(std::mem::offset_of!(SpanInfo, alarms) == 64);
    assert!(std::mem::offset_of!(SpanInfo, channels) == 124);
};

pub fn open(path: &str) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).custom_flags(libc::O_NONBLOCK).open(path)
}

/// Whether a write would return at once, with or without an error, before `limit` passes.
pub fn wait_writable(file: &File, limit: Duration) -> bool {
    let mut entry = libc::pollfd { fd: file.as_raw_fd(), events: libc::POLLOUT, revents: 0 };
    let milliseconds = c_int::try_from(limit.as_micros().div_ceil(1000)).unwrap_or(c_int::MAX);
    // SAFETY: the pointer is to one live `pollfd`, and the count is one.
    unsafe { libc::poll(&raw mut entry, 1, milliseconds) > 0 }
}

#[cfg(all(test, any(target_arch = "x86_64", target_arch = "aarch64")))]
mod tests {
    use super::*;

    #[test]
    fn requests_have_the_numbers_that_the_c_header_gives() {
        let numbers = [
            (GET_PARAMS.0, 0xc088_da05_u32),
            (GETEVENT.0, 0x8004_da08),
            (SPANSTAT.0, 0xc13a_da0a),
            (SET_BUFINFO.0, 0x4018_da1b),
            (AUDIOMODE.0, 0x4004_da20),
            (ECHOCANCEL.0, 0x4004_da21),
            (SPECIFY.0, 0x4004_da26),
            (SETLAW.0, 0x4004_da27),
            (GETRXBITS.0, 0x8004_da2b),
            (SETTXBITS.0, 0x4004_da2b),
            (HDLC_RATE.0, 0x4004_da65),
            (ECHOCANCEL_FAX_MODE.0, 0x4004_da66),
            (BUFFER_EVENTS.0, 0x4004_da69),
        ];
        for (ours, theirs) in numbers {
            assert_eq!(ours as u32, theirs);
        }
    }
}
