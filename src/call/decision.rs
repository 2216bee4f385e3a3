//! Where an emergency call goes, and why.

use crate::base::Number;
use crate::location::Location;
use crate::sip::Uri;

/// What other servers could be asked about a call.
#[derive(Clone, Debug, Default)]
pub struct Enquiry {
    /// Location URIs. They are the caller's word, so only configured servers may be asked.
    pub references: Vec<Uri>,
    pub number: Option<Number>,
    /// What is known already.
    pub location: Option<Location>,
    /// The service URN.
    pub service: String,
}

/// What they said within the budget.
#[derive(Clone, Debug, Default)]
pub struct Finding {
    pub location: Option<Location>,
    /// Where a LoST server would send the call.
    pub mapping: Option<Uri>,
    /// What was asked and what came of it, without locations.
    pub notes: Vec<String>,
}
