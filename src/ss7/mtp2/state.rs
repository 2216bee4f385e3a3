//! What a link is doing, and why it last stopped.

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    OutOfService,
    NotAligned,
    Aligned,
    Proving,
    AlignedReady,
    InService,
    /// Aligned, but level 3 at one end takes no messages.
    ProcessorOutage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[serde(rename_all = "kebab-case")]
pub enum Failure {
    #[error("the span is in alarm")]
    Alarm,
    #[error("the far end does not align")]
    Alignment,
    #[error("too many signal units are damaged")]
    ErrorRate,
    #[error("the far end took the link out of service")]
    FarEnd,
    #[error("the far end's processor stays out")]
    Outage,
    #[error("the far end stays busy")]
    Congestion,
    #[error("the far end does not acknowledge")]
    Acknowledgement,
    #[error("the far end's sequence numbers are impossible")]
    Sequence,
    #[error("the link test failed; check point codes, network indicator and link code")]
    LinkTest,
}
