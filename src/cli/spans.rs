//! `esgw spans`.

use esgw_hardware::dahdi::{self, Status};
use serde_json::{Value, json};

use super::Failure;
use super::output::say;

pub fn list(json: bool) -> Result<(), Failure> {
    let spans = dahdi::spans().map_err(Failure::other)?;
    if json {
        say!("{:#}", spans.iter().map(to_json).collect::<Value>())?;
    } else if spans.is_empty() {
        say!(
            "DAHDI has no spans; load the card's driver, then run `dahdi_span_assignments auto` \
             and `dahdi_cfg`"
        )?;
    } else {
        say!("SPAN  LINE  CHANNELS   STATE         NAME")?;
        for span in &spans {
            say!("{}", row(span))?;
        }
    }
    Ok(())
}

fn line(span: &Status) -> Option<&'static str> {
    match span.channels {
        24 => Some("t1"),
        31 => Some("e1"),
        _ => None,
    }
}

fn row(span: &Status) -> String {
    let range = |first| format!("{first}-{}", usize::from(first) + span.channels - 1);
    format!(
        "{:<5} {:<5} {:<10} {:<13} {} ({})",
        span.span,
        line(span).unwrap_or("-"),
        span.first_channel.map_or("-".into(), range),
        span.alarm.map_or("ok".into(), |alarm| alarm.to_string()),
        span.name,
        span.description,
    )
}

fn to_json(span: &Status) -> Value {
    json!({
        "span": span.span,
        "name": span.name,
        "description": span.description,
        "line": line(span),
        "first_channel": span.first_channel,
        "channels": span.channels,
        "alarm": span.alarm.map(|alarm| alarm.name()),
    })
}
