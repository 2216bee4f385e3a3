//! Session timers (RFC 4028).
//!
//! A timer runs only if the other side asks for one. A missed refresh does not end the call, as the
//! RFC would have it: this end sends a refresh of its own to learn whether the peer is there.

use std::time::{Duration, Instant};

use super::{Endpoint, Phase, Timer, lists};
use crate::sip::syntax::with_params;
use crate::sip::transaction::TIMEOUT;
use crate::sip::{Entity, Method, Reply, Request, Response, SessionId};

/// A shorter interval is agreed to, because 422 would delay the call, but is timed as this.
const MIN_INTERVAL: Duration = Duration::from_secs(2);
/// The wait before another try when a refresh meets another offer.
const RETRY: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug)]
pub struct SessionTimer {
    seconds: u32,
    /// Whether this end is the refresher.
    ours: bool,
}

impl SessionTimer {
    fn wait(self) -> Duration {
        let interval = Duration::from_secs(self.seconds.into()).max(MIN_INTERVAL);
        if self.ours { interval / 2 } else { interval - TIMEOUT.min(interval / 3) }
    }
}

/// The interval and, if a refresher is named, whether it is the UAC.
fn session_expires(message: &Entity) -> Option<(u32, Option<bool>)> {
    let (seconds, params) = with_params(message.header("Session-Expires")?);
    let by_uac = params.get("refresher").map(|who| who.eq_ignore_ascii_case("uac"));
    Some((seconds.parse().ok()?, by_uac))
}

fn set_session_expires(message: &mut Entity, seconds: u32, by_uac: bool) {
    let refresher = if by_uac { "uac" } else { "uas" };
    message.set_header("Session-Expires", format_args!("{seconds};refresher={refresher}"));
}

/// Agrees to the timer that an INVITE or UPDATE asks for, and says so in its 2xx.
pub fn grant(request: &Entity, reply: &mut Reply) -> Option<SessionTimer> {
    let (seconds, by_uac) = session_expires(request)?;
    let supported = lists(request, "Supported", "timer") || lists(request, "Require", "timer");
    let by_uac = supported && by_uac.unwrap_or(true);
    set_session_expires(reply, seconds, by_uac);
    if supported {
        reply.add_header("Require", "timer");
    }
    Some(SessionTimer { seconds, ours: !by_uac })
}

/// Names the running timer in this end's re-INVITE or UPDATE, which would otherwise stop it.
pub fn propose(timer: SessionTimer, request: &mut Request) {
    set_session_expires(request, timer.seconds, timer.ours);
}

impl Endpoint {
    pub(super) fn set_session_timer(
        &mut self,
        now: Instant,
        id: SessionId,
        timer: Option<SessionTimer>,
    ) {
        let session = self.sessions.get_mut(&id).filter(|s| s.phase == Phase::Confirmed);
        let Some(session) = session else { return };
        session.timer = timer;
        match timer {
            Some(timer) => self.timers.start(Timer::Refresh(id), now + timer.wait()),
            None => self.timers.stop(Timer::Refresh(id)),
        }
    }

    /// Takes what the end of this end's INVITE or UPDATE means for the timer.
    pub(super) fn note_refresh(
        &mut self,
        now: Instant,
        id: SessionId,
        request: &Request,
        response: Option<&Response>,
    ) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let running = session.timer;
        let timer = match response {
            Some(response) if response.is_success() => {
                session.local_sdp = request.sdp().or(session.local_sdp.take());
                session.note_allow(response);
                // A peer that knows nothing of timers leaves the refreshing to this end.
                let asked = session_expires(request).map(|(seconds, _)| (seconds, None));
                (session_expires(response).or(asked))
                    .map(|(seconds, by_uac)| SessionTimer { seconds, ours: by_uac.unwrap_or(true) })
            }
            Some(response) if running.is_some() && matches!(response.status, 422 | 491) => {
                let least = response.header("Min-SE").and_then(|v| with_params(v).0.parse().ok());
                if let Some((timer, least)) = session.timer.as_mut().zip(least) {
                    timer.seconds = timer.seconds.max(least);
                }
                return self.timers.start(Timer::Refresh(id), now + RETRY);
            }
            Some(response)
                if request.method == Method::Update && matches!(response.status, 405 | 501) =>
            {
                session.takes_update = false;
                return self.timers.start(Timer::Refresh(id), now);
            }
            // A failure refreshes nothing, so a deadline that is still ahead stands.
            _ if self.timers.is_running(Timer::Refresh(id)) => return,
            _ => running,
        };
        self.set_session_timer(now, id, timer);
    }

    /// Refreshes the session, because it is this end's turn or because the peer has missed its own.
    pub(super) fn refresh(&mut self, now: Instant, id: SessionId) {
        let session = self.sessions.get(&id).filter(|s| s.is_live() && s.timer.is_some());
        let Some(session) = session else { return };
        let request = match session.local_sdp.clone().filter(|_| !session.takes_update) {
            Some(sdp) => session.dialog.blank(Method::Invite).with_sdp(sdp),
            None if session.takes_update => session.dialog.blank(Method::Update),
            None => session.dialog.blank(Method::Invite),
        };
        if session.refreshing.is_none()
            && let Some(sent) = self.send_request(now, id, request)
        {
            self.sessions.entry(id).and_modify(|session| session.refreshing = Some(sent));
        } else {
            self.timers.start(Timer::Refresh(id), now + RETRY);
        }
    }
}
