//! io/sip
