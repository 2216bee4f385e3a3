//! Room for the sockets of many calls.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

/// Descriptors that the kernel's table is made ready for.
const READY: libc::rlim_t = 16_384;

/// Raises the limit on open files as far as is permitted, and grows the kernel's table now. Once a
/// process has threads, each growth stops its caller for some milliseconds.
pub fn reserve() -> io::Result<()> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` outlives the call.
    check(unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) })?;
    limit.rlim_cur = limit.rlim_max;
    // SAFETY: as above.
    check(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &limit) })?;

    let (any, highest) = (File::open("/dev/null")?, limit.rlim_cur.min(READY) as libc::c_int - 1);
    // SAFETY: `any` is open, and the command takes an integer.
    let copy = check(unsafe { libc::fcntl(any.as_raw_fd(), libc::F_DUPFD_CLOEXEC, highest) })?;
    // SAFETY: the descriptor is new, so nothing else owns it.
    drop(unsafe { OwnedFd::from_raw_fd(copy) });
    Ok(())
}

fn check(result: libc::c_int) -> io::Result<libc::c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}
