//! The two things that a one-to-one kernel SCTP socket needs beyond the calls that TCP uses.

use std::io::{self, IoSlice};
use std::os::fd::{AsFd, AsRawFd};

use socket2::{MsgHdr, SockRef};

// From Linux's <linux/sctp.h>.
const SCTP_NODELAY: libc::c_int = 3;
const SCTP_SNDINFO: libc::c_int = 2;
/// The size of `struct sctp_sndinfo`.
const SNDINFO_SIZE: usize = 16;

/// Sends each message at once, without waiting to bundle it with the next.
pub fn set_nodelay(socket: &impl AsFd) -> io::Result<()> {
    let on: libc::c_int = 1;
    let (fd, size) = (socket.as_fd().as_raw_fd(), size_of_val(&on) as libc::socklen_t);
    // SAFETY: the descriptor is borrowed for the call, and the kernel reads `size` octets of `on`.
    let result = unsafe {
        libc::setsockopt(fd, libc::IPPROTO_SCTP, SCTP_NODELAY, (&raw const on).cast(), size)
    };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Sends one whole message on a stream, marked with a payload protocol identifier.
pub fn send(socket: &impl AsFd, stream: u16, protocol: u32, message: &[u8]) -> io::Result<()> {
    // A `struct cmsghdr`, then a `struct sctp_sndinfo` whose other fields are zero.
    let length = size_of::<libc::cmsghdr>() + SNDINFO_SIZE;
    let mut control = [
        &length.to_ne_bytes()[..],
        &libc::IPPROTO_SCTP.to_ne_bytes(),
        &SCTP_SNDINFO.to_ne_bytes(),
        &stream.to_ne_bytes(),
        &[0; 2],
        &protocol.to_be_bytes(),
    ]
    .concat();
    control.resize(length, 0);
    let buffers = [IoSlice::new(message)];
    let header = MsgHdr::new().with_buffers(&buffers).with_control(&control);
    SockRef::from(socket).sendmsg(&header, libc::MSG_NOSIGNAL).map(drop)
}
