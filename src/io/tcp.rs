//! io/tcp
