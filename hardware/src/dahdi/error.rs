//! Why a span cannot be opened, and what to do about it.

use std::io::{self, ErrorKind};

use super::Usage;
use super::sys::signalling;

/// Each message ends with the remedy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("cannot open {path}: {error}; {}", device_remedy(.error))]
    Device { path: &'static str, error: io::Error },
    #[error(
        "DAHDI has no span {0}; `esgw spans` lists those it has. If a card is missing, load its \
         driver, then run `dahdi_span_assignments auto` and `dahdi_cfg`"
    )]
    NoSpan(u16),
    #[error(
        "DAHDI span {span} has {found} channels, not {wanted}; correct `line` (a T1 has 24, an E1 \
         31), or the card's T1/E1 mode"
    )]
    ChannelCount { span: u16, found: usize, wanted: usize },
    #[error(
        "DAHDI channel {channel} is not timeslot {timeslot} of DAHDI span {span}; remove \
         `first_channel`, or set it as `esgw spans` shows"
    )]
    Misplaced { channel: u16, span: u16, timeslot: u16 },
    #[error(
        "DAHDI channel {channel} is {}; put `{}={channel}{}` in /etc/dahdi/system.conf and run \
         `dahdi_cfg`",
        describe(*.found), .usage.keyword(), idle_bits(*.usage, *.e1)
    )]
    Signalling { channel: u16, found: i32, usage: Usage, e1: bool },
    #[error(
        "DAHDI channel {0} is busy; stop the program that has it, or leave its timeslot out of \
         this configuration. A range after `clear=` or `fcshdlc=` bonds channels: use `bchan=` or \
         `dchan=`"
    )]
    Busy(u16),
    #[error(
        "DAHDI channel {0} has no echo canceller; put `echocanceller=mg2,{0}` (or `hwec`) in \
         /etc/dahdi/system.conf and run `dahdi_cfg`, or set `echo_canceller = false`"
    )]
    NoEchoCanceller(u16),
    #[error(
        "DAHDI channel {channel} cannot be set up: {error}; run `dahdi_cfg -vv`, and see `dmesg`"
    )]
    Channel { channel: u16, error: io::Error },
}

fn device_remedy(error: &io::Error) -> &'static str {
    match error.kind() {
        ErrorKind::PermissionDenied => {
            "add this user to the group that owns the files in /dev/dahdi"
        }
        _ => "install DAHDI, load the card's driver with `modprobe`, and run `dahdi_cfg`",
    }
}

fn idle_bits(usage: Usage, e1: bool) -> &'static str {
    match (usage, e1) {
        (Usage::Cas, false) => ":0000",
        (Usage::Cas, true) => ":0101",
        _ => "",
    }
}

fn describe(found: i32) -> &'static str {
    match found {
        signalling::NONE => "not configured",
        signalling::EM => "set to e&m",
        signalling::EM_E1 => "set to e&me1",
        signalling::CAS => "set to cas",
        signalling::CLEAR => "set to bchan",
        signalling::RAW_HDLC => "set to rawhdlc",
        signalling::FCS_HDLC => "set to dchan",
        signalling::HARD_HDLC => "set to hardhdlc",
        signalling::MTP2 => "set to mtp2",
        signalling::BONDED => "bonded to another channel",
        _ => "set to another kind of signalling",
    }
}
