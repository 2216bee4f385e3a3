//! The wiring: sockets, tasks, threads, start and stop.

pub mod ali;
