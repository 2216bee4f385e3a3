//! How the router treats the calls that arrive, well or badly.

use std::time::Duration;

use clap::ValueEnum;
use serde::Deserialize;

#[derive(Clone, Debug, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
pub struct Conduct {
    /// How long a call rings before it is answered
    #[arg(long, value_name = "TIME", default_value = "200ms", value_parser = crate::base::wait::parse)]
    #[serde(with = "crate::base::wait")]
    pub ring: Duration,
    /// What the call taker says
    #[arg(long, value_enum, default_value_t)]
    pub audio: Sound,
    /// Ring, and never answer
    #[arg(long)]
    pub no_answer: bool,
    /// Refuse calls with this Q.850 cause
    #[arg(long, value_name = "CAUSE", value_parser = clap::value_parser!(u8).range(1..128))]
    pub release: Option<u8>,
    /// The reply to an MF seizure
    #[arg(long, value_enum, default_value_t)]
    pub wink: Wink,
    /// Return no tone in an ISUP continuity check
    #[arg(long)]
    pub fail_continuity: bool,
    /// Do this one second after the answer
    #[arg(long, value_enum, value_name = "FAULT")]
    pub mid_call: Option<MidCall>,
    /// Invert this share of the bits sent in every timeslot, such as 1e-5
    #[arg(long, value_name = "RATIO", default_value_t = 0.0, value_parser = parse_ratio)]
    pub bit_errors: f64,
    /// Misbehave on only this many seizures, then behave
    #[arg(long, value_name = "COUNT")]
    pub times: Option<u32>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Sound {
    /// The signal that `bench call` checks
    #[default]
    Probe,
    /// Whatever the caller says
    Echo,
    /// Nothing
    Silence,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Wink {
    /// As the trunk group's settings say
    #[default]
    Normal,
    /// Just after the trunk group's `wink_timeout`
    Late,
    /// Half the trunk group's `wink_min`
    Short,
    /// No wink at all
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum MidCall {
    /// Reset the circuit
    Reset,
    /// Block the circuit for three seconds
    Block,
    /// Send nothing on the circuit's span for three seconds
    SpanAlarm,
}

impl Default for Conduct {
    fn default() -> Self {
        Self {
            ring: Duration::from_millis(200),
            audio: Sound::Probe,
            no_answer: false,
            release: None,
            wink: Wink::Normal,
            fail_continuity: false,
            mid_call: None,
            bit_errors: 0.0,
            times: None,
        }
    }
}

impl Conduct {
    /// The same, without its faults.
    pub(super) fn reformed(&self) -> Self {
        Self { ring: self.ring, audio: self.audio, ..Self::default() }
    }
}

fn parse_ratio(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|ratio| (0.0..=1.0).contains(ratio)).ok_or("give a number from 0 to 1")
}
