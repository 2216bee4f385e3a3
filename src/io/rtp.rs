//! io/rtp
