//! io/span
