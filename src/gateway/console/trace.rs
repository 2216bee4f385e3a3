//! The routes that hand out captures and recordings.

use std::net::SocketAddr;
use std::time::Duration;

use jiff::Timestamp;
use serde::Deserialize;
use tokio::task::spawn_blocking;
use tracing::info;

use super::{Refusal, body, internal, not_found, unavailable};
use crate::base::Slot;
use crate::call::Record;
use crate::config::Config;
use crate::gateway::control::Control;
use crate::io::capture::recording::MAX_LENGTH;
use crate::io::capture::{Call, Circuit, Loan, pcapng};
use crate::io::http::{self, Request, Response, StatusCode};

pub async fn capture(control: &Control, request: &Request) -> Result<Response, Refusal> {
    if !control.tap.is_on() {
        return Err(Refusal::new(StatusCode::CONFLICT, "tracing is off; set `buffer` in [trace]"));
    }
    let query = request.uri().query().and_then(|query| query.split_once('='));
    let (tap, config) = (control.tap.clone(), control.config());
    let file = match query.map(|(name, value)| (name, value.parse::<u64>())) {
        Some(("last", Ok(seconds))) => {
            let start = Timestamp::now().checked_sub(Duration::from_secs(seconds));
            let start = start.unwrap_or(Timestamp::MIN);
            spawn_blocking(move || pcapng(&tap.since(start)))
        }
        Some(("call", Ok(id))) => {
            let record = control.call(id).await.ok_or_else(|| not_found("call"))?;
            let is_successor = |other: &&Record| other.key == record.key && other.id > record.id;
            let calls = control.calls().await;
            let reused = calls.iter().filter(is_successor).map(|other| other.began).min();
            spawn_blocking(move || {
                pcapng(&describe(&record, reused, &config).select(&tap.since(Timestamp::MIN)))
            })
        }
        _ => return Err(bad_request("ask for ?call=ID or ?last=SECONDS")),
    };
    Ok(http::response(StatusCode::OK, "application/x-pcapng", file.await.map_err(internal)?))
}

/// `reused` is when the next call with the same key began.
fn describe<'a>(record: &'a Record, reused: Option<Timestamp>, config: &'a Config) -> Call<'a> {
    let after = |elapsed| record.began.checked_add(elapsed).unwrap_or(Timestamp::MAX);
    let circuit = config.trunk_groups.iter().find_map(|group| {
        let (_, cic) = group.members().find(|&(slot, _)| Some(slot) == record.circuit)?;
        let seized = after(Duration::from_micros(record.seized_us.unwrap_or(0)));
        Some(Circuit { point_code: group.isup.as_ref()?.point_code, cic: cic?, seized })
    });
    let until = reused.unwrap_or(Timestamp::MAX);
    Call {
        began: record.began,
        ended: record.ended_ms.map_or(Timestamp::MAX, |ms| after(Duration::from_millis(ms))),
        call_id: record.call_id.as_deref(),
        circuit,
        loan: record.key.zip(config.e2.as_ref()).map(|(key, e2)| Loan {
            key,
            until,
            table: &e2.table,
        }),
    }
}

pub async fn listen(
    control: &Control,
    request: &Request,
    peer: SocketAddr,
) -> Result<Response, Refusal> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Order {
        circuit: String,
        seconds: u64,
    }

    let Order { circuit, seconds } = body(request)?;
    let length = Duration::from_secs(seconds);
    if length.is_zero() || length > MAX_LENGTH {
        return Err(bad_request(format_args!("record for 1 to {} seconds", MAX_LENGTH.as_secs())));
    }
    let config = control.config();
    let mut slots =
        config.trunk_groups.iter().flat_map(|group| group.members()).map(|(slot, _)| slot);
    let Slot { span, timeslot } =
        slots.find(|slot| slot.to_string() == circuit).ok_or_else(|| not_found("circuit"))?;
    let settings =
        config.spans.iter().find(|each| each.id == span).ok_or_else(|| not_found("span"))?;
    let recorder = control.with_lines(move |lines| lines.recorder(span)).await.flatten();
    let recorder = recorder.ok_or_else(|| unavailable("signalling does not answer"))?;
    let session = recorder.start(timeslot, settings.law(), length).ok_or_else(|| {
        Refusal::new(StatusCode::CONFLICT, "this span is being recorded; wait for that to end")
    })?;
    info!(%peer, %circuit, seconds, "an operator is recording a circuit's tones");
    Ok(http::response(StatusCode::OK, "audio/wav", session.finish().await))
}

fn bad_request(text: impl ToString) -> Refusal {
    Refusal::new(StatusCode::BAD_REQUEST, text)
}
