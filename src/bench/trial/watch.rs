//! Keeps the rig running, and notes what it sees.

use std::fmt;
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::{Stop, Trial};
use crate::base::Cause;
use crate::base::ladder::{Actor, Step};
use crate::bench::caller;
use crate::bench::rig::Event;
use crate::bench::router::{self, Arrival};
use crate::cas::{self, Trace};
use crate::sip::{Request, SessionId};
use crate::trunk::Signal;

#[derive(Default)]
pub struct Seen {
    pub session: Option<SessionId>,
    pub is_ringing: bool,
    pub has_early_media: bool,
    pub status: Option<u16>,
    pub ended: bool,
    pub arrival: Option<Arrival>,
    pub idle: bool,
    /// The rest concerns a call that the router placed.
    pub is_from_trunk: bool,
    pub offered: Option<(SessionId, Box<Request>)>,
    pub is_answered: bool,
    pub cause: Option<Cause>,
    pub winks: Vec<Duration>,
    /// What the router had matched when the call moved to its present call taker.
    pub matched_before: u64,
}

impl Trial<'_> {
    pub(super) async fn wait(
        &mut self,
        limit: Duration,
        failure: &str,
        done: impl Fn(&Self) -> bool,
    ) -> Result<(), Stop> {
        let deadline = Instant::now() + limit;
        while !done(self) {
            if Instant::now() > deadline {
                return Err(failure.into());
            }
            self.pump(sleep(Duration::from_millis(10))).await;
        }
        Ok(())
    }

    /// Keeps the rig running, and watches it, until the future is done.
    pub(super) async fn pump<T>(&mut self, future: impl Future<Output = T>) -> T {
        let mut future = std::pin::pin!(future);
        loop {
            tokio::select! {
                biased;
                event = self.rig.next() => self.observe(event),
                output = &mut future => return output,
            }
        }
    }

    fn observe(&mut self, event: Event) {
        let seen = &mut self.seen;
        match event {
            Event::Caller(caller::Event::Message { sent, text }) => {
                let text = text.to_string();
                seen.has_early_media |= text.starts_with("18") && text.contains("(sdp");
                self.exchange(Actor::Sip, sent, text);
            }
            Event::Caller(caller::Event::Response(session, status))
                if seen.session == Some(session) =>
            {
                match status {
                    200.. => seen.status = Some(status),
                    _ => seen.is_ringing |= status > 100,
                }
            }
            Event::Caller(caller::Event::Ended(session)) => {
                seen.ended |= seen.session == Some(session)
            }
            Event::Caller(caller::Event::Offered(session, request)) => {
                seen.offered = Some((session, request))
            }
            Event::Router(router::Event::Answered(_)) => seen.is_answered = true,
            Event::Router(router::Event::Released(_, cause, _)) => seen.cause = Some(cause),
            Event::Router(router::Event::Signal(_, signal)) => {
                if let Signal::Mf(Trace::Received(cas::Step::Wink(length))) = signal {
                    seen.winks.push(length);
                }
                self.exchange(Actor::Router, signal.is_sent(), signal)
            }
            Event::Router(router::Event::Arrived(arrival)) => {
                self.outcome.recording = arrival.recording.clone();
                (seen.arrival, seen.idle) = (Some(arrival), false);
            }
            Event::Router(router::Event::Idle(slot)) => {
                seen.idle |=
                    seen.arrival.as_ref().is_some_and(|arrival| arrival.seizure.slot == slot);
            }
            _ => {}
        }
    }

    fn exchange(&mut self, far_end: Actor, sent: bool, text: impl fmt::Display) {
        if sent {
            self.step(far_end, Actor::Gateway, text)
        } else {
            self.step(Actor::Gateway, far_end, text)
        }
    }

    pub(super) fn step(&mut self, from: Actor, to: Actor, text: impl fmt::Display) {
        self.outcome.steps.push(Step::new(self.began.elapsed(), from, to, text));
    }
}
