//! Q.850 causes to and from SIP (RFC 3398).

use crate::base::Cause;
use crate::sip::Ended;

/// The final response for a call that the far end released before answering.
pub fn status_for(cause: Cause) -> u16 {
    match cause.0 {
        1 | 2 | 3 | 26 => 404,
        17 => 486,
        18 => 408,
        16 | 19 | 20 | 31 => 480,
        21 | 55 | 57 | 87 => 403,
        22 | 23 => 410,
        27 => 502,
        28 => 484,
        29 | 79 => 501,
        34 | 38 | 41 | 42 | 47 | 58 | 88 => 503,
        65 | 70 => 488,
        102 => 504,
        _ => 500,
    }
}

/// The cause for a session's end: the peer's own Reason, if it gave one.
pub fn of_ending(why: Ended) -> Cause {
    match why {
        Ended::Bye(cause) | Ended::Cancelled(cause) => cause.unwrap_or(Cause::NORMAL_CLEARING),
        Ended::Rejected(status) => of_status(status),
        Ended::Timeout => Cause::TIMER_EXPIRED,
        Ended::Local => Cause::NORMAL_UNSPECIFIED,
    }
}

fn of_status(status: u16) -> Cause {
    Cause(match status {
        401 | 402 | 403 | 407 | 603 => 21,
        404 | 485 | 604 => 1,
        405 => 63,
        406 | 415 => 79,
        408 | 504 => 102,
        410 => 22,
        480 => 18,
        481 | 500 | 503 => 41,
        484 => 28,
        486 | 600 => 17,
        502 => 38,
        413 | 414 | 420 | 505 | 513 => 127,
        _ => 31,
    })
}

/// Whether a cause blames equipment, not a person who hung up.
pub fn is_fault(cause: Cause) -> bool {
    cause.0 >= 34 || cause == Cause::DESTINATION_OUT_OF_ORDER
}
