//! Lengths of time as people write them, cut to what can be added to the present.

use std::time::Duration;

use humantime_serde::Serde;
use humantime_serde::re::humantime;
use serde::{Deserialize, Deserializer};

/// A century.
const MAX: Duration = Duration::from_secs(36_525 * 86_400);

pub fn parse(text: &str) -> Result<Duration, humantime::DurationError> {
    Ok(humantime::parse_duration(text)?.min(MAX))
}

/// For a field that is a `Duration`, or an `Option` of one.
pub fn deserialize<'de, D: Deserializer<'de>, T: From<Duration>>(
    deserializer: D,
) -> Result<T, D::Error> {
    Ok(Serde::<Duration>::deserialize(deserializer)?.into_inner().min(MAX).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_endless_wait_is_cut_to_what_the_clock_can_hold() {
        for (text, wait) in
            [("1500ms", Duration::from_millis(1500)), ("18000000000000000000s", MAX)]
        {
            assert_eq!(parse(text), Ok(wait));
            assert_eq!(deserialize(toml::Value::from(text)), Ok(Some(wait)));
        }
    }
}
