//! Q.850 causes as SIP statuses (RFC 3398).

use crate::base::Cause;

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
