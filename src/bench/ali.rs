//! bench/ali
