//! A 9-1-1 legacy interworking gateway. `docs/architecture.md` is the map of these modules.

mod ali;
mod base;
mod bench;
mod cas;
mod dsp;
mod gateway;
mod io;
mod line;
mod location;
mod media;
mod sip;
mod ss7;
mod vpc;
