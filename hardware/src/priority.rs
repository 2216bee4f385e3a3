//! Real-time scheduling for audio threads.

use std::io;
use std::os::unix::thread::JoinHandleExt;
use std::thread::JoinHandle;

/// Above every ordinary thread, and below the kernel's interrupt threads at 50.
const PRIORITY: i32 = 20;

/// Puts the thread in the first-in, first-out real-time class, if the process is permitted to.
pub fn raise<T>(thread: &JoinHandle<T>) -> io::Result<()> {
    // SAFETY: `sched_param` is plain integers, for which zero is valid.
    let mut parameters: libc::sched_param = unsafe { std::mem::zeroed() };
    parameters.sched_priority = PRIORITY;
    // SAFETY: the borrowed handle keeps the thread id valid, and the parameters outlive the call.
    match unsafe {
        libc::pthread_setschedparam(thread.as_pthread_t() as _, libc::SCHED_FIFO, &parameters)
    } {
        0 => Ok(()),
        code => Err(io::Error::from_raw_os_error(code)),
    }
}
