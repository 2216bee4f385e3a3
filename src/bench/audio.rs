//! bench/audio
