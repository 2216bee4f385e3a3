//! ali
