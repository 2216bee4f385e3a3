//! Why a call ended, in the terms of Q.850.

use std::fmt;

/// A Q.850 cause value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Cause(pub u8);

macro_rules! causes {
    ($($name:ident = $value:literal, $text:literal;)*) => {
        impl Cause {
            $(pub const $name: Self = Self($value);)*

            pub fn text(self) -> &'static str {
                match self {
                    $(Self::$name => $text,)*
                    _ => "other cause",
                }
            }
        }
    };
}

causes! {
    UNALLOCATED_NUMBER = 1, "unallocated number";
    NO_ROUTE = 3, "no route to destination";
    NORMAL_CLEARING = 16, "normal call clearing";
    USER_BUSY = 17, "user busy";
    NO_USER_RESPONDING = 18, "no user responding";
    NO_ANSWER = 19, "no answer from user";
    CALL_REJECTED = 21, "call rejected";
    DESTINATION_OUT_OF_ORDER = 27, "destination out of order";
    INVALID_NUMBER_FORMAT = 28, "invalid number format";
    NORMAL_UNSPECIFIED = 31, "normal, unspecified";
    NO_CIRCUIT = 34, "no circuit available";
    NETWORK_OUT_OF_ORDER = 38, "network out of order";
    TEMPORARY_FAILURE = 41, "temporary failure";
    CONGESTION = 42, "switching equipment congestion";
    CIRCUIT_UNAVAILABLE = 44, "requested circuit not available";
    RESOURCE_UNAVAILABLE = 47, "resource unavailable";
    INVALID_MESSAGE = 95, "invalid message";
    UNKNOWN_MESSAGE = 97, "message type not implemented";
    UNKNOWN_PARAMETER = 99, "parameter not implemented";
    INVALID_PARAMETER = 100, "invalid parameter contents";
    TIMER_EXPIRED = 102, "recovery on timer expiry";
    PROTOCOL_ERROR = 111, "protocol error";
    INTERWORKING = 127, "interworking, unspecified";
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cause {} ({})", self.0, self.text())
    }
}
