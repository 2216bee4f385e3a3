//! An RS-232 port on a thread of its own.

use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use serialport::{DataBits, Parity, SerialPortBuilder};
use tokio::sync::oneshot;

use crate::ali::serial::Framing;

/// How soon the thread notices that it should stop.
const READ_TIMEOUT: Duration = Duration::from_millis(250);
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);
const REOPEN: Duration = Duration::from_secs(1);

/// Writes back what `respond` makes of each read, and reopens the port whenever it is lost or
/// missing. Runs until the future is dropped.
pub async fn serve(
    device: &Path,
    baud: u32,
    framing: Framing,
    mut respond: impl FnMut(&[u8]) -> Vec<u8> + Send + 'static,
) {
    let device = device.display().to_string();
    let port = describe(&device, baud, framing);
    let owner = Arc::new(());
    let wanted = Arc::downgrade(&owner);
    let (alive, ended) = oneshot::channel::<()>();
    let thread = std::thread::Builder::new().name("serial".into()).spawn(move || {
        let _alive = alive;
        let mut is_reported = false;
        while wanted.strong_count() > 0 {
            let opened = || {
                tracing::info!(device, "serial port open");
                is_reported = false;
            };
            if let Err(error) = run(&port, &wanted, opened, &mut respond) {
                if !std::mem::replace(&mut is_reported, true) {
                    tracing::warn!(device, %error, "serial port unavailable; retrying");
                }
                std::thread::sleep(REOPEN);
            }
        }
    });
    match thread {
        Ok(_) => _ = ended.await,
        Err(error) => tracing::error!(%error, "cannot start the serial port's thread"),
    }
}

/// Sends `request`, and blocks until `frame` gives the length of the reply.
pub fn ask(
    device: &Path,
    baud: u32,
    framing: Framing,
    request: &[u8],
    frame: fn(&[u8]) -> Option<usize>,
    patience: Duration,
) -> io::Result<Vec<u8>> {
    let deadline = Instant::now() + patience;
    let mut port = describe(&device.to_string_lossy(), baud, framing).timeout(patience).open()?;
    port.write_all(request)?;
    let mut reply = Vec::new();
    while frame(&reply).is_none() {
        let left = deadline.checked_duration_since(Instant::now()).ok_or(ErrorKind::TimedOut)?;
        port.set_timeout(left)?;
        let mut octet = [0];
        port.read_exact(&mut octet)?;
        reply.extend(octet);
    }
    Ok(reply)
}

fn describe(device: &str, baud: u32, framing: Framing) -> SerialPortBuilder {
    let (bits, parity) = match framing {
        Framing::EightNone => (DataBits::Eight, Parity::None),
        Framing::SevenEven => (DataBits::Seven, Parity::Even),
        Framing::SevenOdd => (DataBits::Seven, Parity::Odd),
    };
    serialport::new(device, baud).data_bits(bits).parity(parity)
}

fn run(
    port: &SerialPortBuilder,
    wanted: &Weak<()>,
    opened: impl FnOnce(),
    respond: &mut impl FnMut(&[u8]) -> Vec<u8>,
) -> io::Result<()> {
    let mut port = port.clone().open()?;
    opened();
    let mut buffer = [0; 64];
    while wanted.strong_count() > 0 {
        port.set_timeout(READ_TIMEOUT)?;
        let length = match port.read(&mut buffer) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Err(error) if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::Interrupted) => {
                continue;
            }
            read => read?,
        };
        port.set_timeout(WRITE_TIMEOUT)?;
        port.write_all(&respond(&buffer[..length]))?;
    }
    Ok(())
}
