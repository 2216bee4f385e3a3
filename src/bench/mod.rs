//! The far ends: a caller, a Selective Router and an ALI database.

pub mod ali;
pub mod audio;
pub mod caller;
pub mod decode;
pub mod invite;
pub mod load;
pub mod measure;
pub mod report;
pub mod rig;
pub mod router;
pub mod scenario;
pub mod simulation;
pub mod speed;
pub mod stage;
pub mod traffic;
pub mod trial;
pub mod wav;
pub mod wiring;
