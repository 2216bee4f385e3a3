//! The queue to the endpoint. Each kind of sender has its own share, so none can crowd out another.

use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use crate::io::capture::{Direction, Tap};
use crate::sip::Flow;

#[derive(Debug, PartialEq)]
pub enum Input {
    Message(Flow, Bytes),
    /// A connection has ended, or a request could not be sent.
    Lost(Flow),
}

type Entry = (Input, Option<OwnedSemaphorePermit>);

pub fn open() -> (Post, Inbox) {
    let (sender, entries) = mpsc::unbounded_channel();
    (Post(sender), Inbox { entries, tap: Tap::default() })
}

#[derive(Debug)]
pub struct Inbox {
    entries: mpsc::UnboundedReceiver<Entry>,
    pub(super) tap: Tap,
}

impl Inbox {
    /// `None` once the transports are gone. Dropping the future loses nothing.
    pub async fn recv(&mut self) -> Option<Input> {
        let (input, _place) = self.entries.recv().await?;
        if let Input::Message(flow, bytes) = &input {
            self.tap.sip(Direction::Received, *flow, bytes);
        }
        Some(input)
    }
}

/// A number of places in the queue.
pub struct Share(Arc<Semaphore>);

impl Share {
    pub fn new(places: usize) -> Self {
        Self(Semaphore::new(places).into())
    }
}

#[derive(Debug)]
pub struct Post(mpsc::UnboundedSender<Entry>);

impl Post {
    /// Waits for a place.
    pub async fn deliver(&self, share: &Share, flow: Flow, bytes: Bytes) {
        let place = share.0.clone().acquire_owned().await.ok();
        let _ = self.0.send((Input::Message(flow, bytes), place));
    }

    /// False if the share is used up.
    pub fn offer(&self, share: &Share, flow: Flow, bytes: &[u8]) -> bool {
        let Ok(place) = share.0.clone().try_acquire_owned() else { return false };
        self.0.send((Input::Message(flow, Bytes::copy_from_slice(bytes)), Some(place))).is_ok()
    }

    /// Needs no place: there is at most one for each connection and each request sent.
    pub fn lost(&self, flow: Flow) {
        let _ = self.0.send((Input::Lost(flow), None));
    }
}
