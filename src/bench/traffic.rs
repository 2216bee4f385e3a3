//! A trickle of varied calls, so that a console has something to show.

use std::io;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;

use super::invite::Invite;
use super::rig::{Event, Rig};
use super::router::{self, Conduct};
use super::{ali, caller};
use crate::base::{Cause, Key, Timers};
use crate::io::until;
use crate::sip::SessionId;

/// The router turns away one call in this many.
const REFUSAL_EVERY: u32 = 30;
const FIRST_REFUSAL: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Due {
    NextCall,
    Query(Key),
    HangUp(SessionId),
}

/// Places calls like `model` from all over the bench's zones. Returns only if one cannot be placed.
/// `model` itself goes by ISUP, the one trunk on which a router can say that it refuses.
pub async fn run(rig: &mut Rig, model: &Invite) -> io::Result<()> {
    let (mut timers, mut queries) = (Timers::default(), JoinSet::new());
    let mut turns = (0..REFUSAL_EVERY).cycle();
    let mut refused = None;
    timers.start(Due::NextCall, Instant::now());
    loop {
        tokio::select! {
            event = rig.next() => match event {
                Event::Router(router::Event::Arrived(router::Arrival { key: Some(key), .. })) => {
                    timers.start(Due::Query(key), after(1.0, 2.0));
                }
                Event::Caller(caller::Event::Ended(session)) if refused == Some(session) => {
                    refused = None;
                }
                _ => {}
            },
            () = until(timers.next_deadline()) => {}
        }
        while queries.try_join_next().is_some() {}
        while let Some(due) = timers.pop_expired(Instant::now()) {
            match due {
                Due::NextCall => {
                    let (mut invite, is_refused) =
                        (vary(model), turns.next() == Some(FIRST_REFUSAL));
                    if is_refused {
                        invite.position = model.position;
                    }
                    let session = rig.caller.call(&invite)?;
                    refused = is_refused.then_some(session).or(refused);
                    timers.start(Due::HangUp(session), after(10.0, 35.0));
                    timers.start(Due::NextCall, after(2.0, 6.0));
                }
                Due::Query(key) => {
                    if let Some(e2) = rig.gateway.e2.clone() {
                        queries.spawn(
                            async move { _ = ali::query_e2(e2.listen, key, &e2.table).await },
                        );
                    }
                }
                Due::HangUp(session) => rig.caller.hang_up(session),
            }
        }
        rig.exchange.router.set_conduct(Conduct {
            release: refused.map(|_| Cause::TEMPORARY_FAILURE.0),
            ring: Duration::from_secs_f64(between(0.5, 3.0)),
            ..Conduct::default()
        });
    }
}

/// One caller in eight brings no location.
fn vary(model: &Invite) -> Invite {
    Invite {
        callback: format!("+131255501{}", fastrand::u8(10..100)).parse().ok(),
        position: (fastrand::u8(..8) > 0).then(|| [between(41.0, 42.5), between(-88.5, -87.5)]),
        radius: Some(between(10.0, 200.0).round()),
        ..model.clone()
    }
}

fn between(low: f64, high: f64) -> f64 {
    low + (high - low) * fastrand::f64()
}

fn after(low_s: f64, high_s: f64) -> Instant {
    Instant::now() + Duration::from_secs_f64(between(low_s, high_s))
}
