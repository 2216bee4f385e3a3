//! What the driver says of its spans and channels, without opening any.

use std::fs::{self, File};

use super::Error;
use super::sys::{self, Params, SpanInfo, alarm};
use crate::Alarm;

const MAX_SPANS: u16 = 128;
const MAX_CHANNELS: u16 = 4096;

/// One of the driver's spans.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    pub span: u16,
    pub name: String,
    pub description: String,
    /// The global number of timeslot 1.
    pub first_channel: Option<u16>,
    pub channels: usize,
    pub alarm: Option<Alarm>,
}

/// Every span that the driver has.
pub fn spans() -> Result<Vec<Status>, Error> {
    let control = Control::open()?;
    let status = |span| {
        let info = control.span(span).ok()?;
        Some(Status {
            span,
            name: text(&info.name),
            description: text(&info.description),
            first_channel: control.first_channel(span),
            channels: info.channels as usize,
            alarm: worst_alarm(info.alarms),
        })
    };
    Ok((1..=MAX_SPANS).filter_map(status).collect())
}

#[derive(Debug)]
pub struct Control(File);

impl Control {
    pub fn open() -> Result<Self, Error> {
        let path = sys::CONTROL;
        sys::open(path).map(Self).map_err(|error| Error::Device { path, error })
    }

    pub fn span(&self, span: u16) -> Result<SpanInfo, Error> {
        sys::SPANSTAT.call(&self.0, SpanInfo::of(span)).map_err(|_| Error::NoSpan(span))
    }

    /// The signalling type of `channel`, if it is that timeslot of that span.
    pub fn signalling(&self, channel: u16, span: u16, timeslot: u16) -> Option<i32> {
        let params = sys::GET_PARAMS.call(&self.0, Params::of(channel)).ok()?;
        (params.span == span.into() && params.position == timeslot.into())
            .then_some(params.signalling)
    }

    /// Probes when sysfs does not say, as in a container.
    pub fn first_channel(&self, span: u16) -> Option<u16> {
        let listed =
            fs::read_to_string(format!("/sys/bus/dahdi_spans/devices/span-{span}/basechan"));
        let listed = listed.ok().and_then(|text| text.trim().parse().ok());
        let mut candidates = listed.into_iter().chain(1..=MAX_CHANNELS);
        candidates.find(|&channel| self.signalling(channel, span, 1).is_some())
    }
}

/// All ones also break framing, so blue comes with red and says more.
pub fn worst_alarm(bits: i32) -> Option<Alarm> {
    [
        (alarm::BLUE, Alarm::Blue),
        (alarm::RED | alarm::LOSS | alarm::RECOVERING, Alarm::Red),
        (alarm::LOOPBACK, Alarm::Loopback),
        (alarm::YELLOW, Alarm::Yellow),
    ]
    .into_iter()
    .find_map(|(mask, alarm)| (bits & mask != 0).then_some(alarm))
}

fn text(field: &[u8]) -> String {
    String::from_utf8_lossy(field.split(|&octet| octet == 0).next().unwrap_or(field)).into()
}
