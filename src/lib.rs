//! A 9-1-1 legacy interworking gateway: SIP to ISUP and CAMA, with a VPC that answers ALI queries.
//!
//! The product is the `esgw` binary, and this crate offers only its entry point, [`cli::main`].
//! `docs/architecture.md` is the map of the modules.

mod ali;
mod base;
mod bench;
mod call;
mod cas;
pub mod cli;
mod config;
mod console;
mod dsp;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod gateway;
mod io;
mod line;
mod location;
mod lrf;
mod media;
mod sip;
mod ss7;
mod trunk;
mod vpc;
