//! The far ends: a caller, a Selective Router and an ALI database.

pub mod ali;
pub mod audio;
