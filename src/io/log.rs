//! A bounded queue in front of the log's sink, so that a stalled sink never stalls a call.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{SyncSender, TrySendError, sync_channel};
use std::thread;
use std::time::{Duration, Instant};

const MAX_LINES: usize = 4096;
/// Lines gather for this long, since to wake the thread for each would cost more than writing it.
const PACE: Duration = Duration::from_millis(5);
const BATCH: usize = 256;

static DROPPED: AtomicU64 = AtomicU64::new(0);

/// The lines that found the queue full, or that the sink refused.
pub fn dropped() -> u64 {
    DROPPED.load(Relaxed)
}

enum Entry {
    Line(Vec<u8>),
    /// Dropped, which wakes its receiver, once everything before it is written.
    Mark(#[expect(dead_code, reason = "held until it is dropped")] SyncSender<()>),
}

impl Entry {
    fn line(&self) -> Option<&[u8]> {
        if let Self::Line(line) = self { Some(line) } else { None }
    }
}

/// Each `write` is one line, which is kept or dropped whole.
#[derive(Clone)]
pub struct Queue(SyncSender<Entry>);

impl Queue {
    pub fn spawn(mut sink: impl Write + Send + 'static) -> io::Result<Self> {
        let (queue, entries) = sync_channel(MAX_LINES);
        thread::Builder::new().name("log".into()).spawn(move || {
            while let Ok(first) = entries.recv() {
                let batch: Vec<Entry> =
                    [first].into_iter().chain(entries.try_iter().take(BATCH)).collect();
                let lines: Vec<&[u8]> = batch.iter().filter_map(Entry::line).collect();
                if sink.write_all(&lines.concat()).is_err() {
                    DROPPED.fetch_add(lines.len() as u64, Relaxed);
                }
                if batch.len() <= BATCH {
                    drop(batch);
                    thread::sleep(PACE);
                }
            }
        })?;
        Ok(Self(queue))
    }

    /// Waits until what is queued has been written, but no longer than `patience`.
    pub fn drain(&self, patience: Duration) {
        let deadline = Instant::now() + patience;
        let (mark, passed) = sync_channel(0);
        let mut entry = Entry::Mark(mark);
        while let Err(TrySendError::Full(refused)) = self.0.try_send(entry) {
            if Instant::now() >= deadline {
                return;
            }
            entry = refused;
            thread::sleep(Duration::from_millis(5));
        }
        _ = passed.recv_timeout(deadline.saturating_duration_since(Instant::now()));
    }
}

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.0.try_send(Entry::Line(line.to_vec())).is_err() {
            DROPPED.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_blocked_sink_costs_lines_and_every_line_is_written_or_counted() {
        let (reader, writer) = io::pipe().unwrap();
        let mut queue = Queue::spawn(writer).unwrap();
        for _ in 0..3 * MAX_LINES {
            queue.write_all(&[b'x'; 1000]).unwrap();
        }
        queue.drain(Duration::from_millis(10));
        assert!(dropped() > 0);

        let read = thread::spawn(move || io::read_to_string(reader).unwrap());
        drop(queue);
        assert_eq!(read.join().unwrap().len() / 1000 + dropped() as usize, 3 * MAX_LINES);
    }
}
