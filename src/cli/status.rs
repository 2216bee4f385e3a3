//! `esgw status`, `alarms`, `keys`, `calls` and `reload`.

use serde::Deserialize;
use serde_json::{Value, json};

use super::client::Daemon;
use super::output::{self, Table, or_dash, plain, say, text};
use super::{Failure, records};
use crate::base::Slot;
use crate::base::ladder::{Ladder, Step};
use crate::call::Record;

#[derive(clap::Args)]
pub struct Arguments {
    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,
    #[command(flatten)]
    pub daemon: Daemon,
}

impl Arguments {
    pub async fn get(&self, path: &str) -> Result<Value, Failure> {
        parse(&self.daemon.get(path).await?)
    }

    pub async fn post(&self, path: &str, body: Value) -> Result<Value, Failure> {
        parse(&self.daemon.post(path, body).await?)
    }

    /// Prints the JSON, or has it printed for people.
    pub fn show(
        &self,
        answer: &Value,
        for_people: impl FnOnce() -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        if self.json { Ok(say!("{answer:#}")?) } else { for_people() }
    }
}

fn parse(body: &[u8]) -> Result<Value, Failure> {
    serde_json::from_slice(body).map_err(unreadable)
}

fn unreadable(error: serde_json::Error) -> Failure {
    Failure::other(format!("cannot read the daemon's answer; is it another version? ({error})"))
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// A row for each item of a list. A column is a heading and the field beneath it.
pub fn table<const N: usize>(list: &Value, columns: [(&str, &str); N]) -> Table {
    let cell = |value| Slot::deserialize(value).map_or_else(|_| text(value), |at| at.to_string());
    let rows = items(list).iter().map(|item| columns.map(|(_, field)| cell(&item[field])));
    Table::new(columns.map(|(heading, _)| heading), rows)
}

pub async fn status(arguments: Arguments) -> Result<(), Failure> {
    let mut status = arguments.get("/api/status").await?;
    let alarms = arguments.get("/api/alarms").await?;
    if let Some(fields) = status.as_object_mut() {
        fields.insert("alarms".into(), alarms);
    }
    arguments.show(&status, || describe(&status))?;
    if status["can_deliver"] == true { Ok(()) } else { Err(Failure::Shown) }
}

fn describe(status: &Value) -> Result<(), Failure> {
    let is_down = |route: &&Value| route["can_deliver"] == false;
    let down = items(&status["routes"]).iter().filter(is_down).map(|route| text(&route["name"]));
    let down = down.collect::<Vec<_>>().join(", ");
    match (status["is_draining"] == true, status["can_deliver"] == true) {
        (true, _) => say!("DRAINING: new calls are refused."),
        (_, false) => say!("9-1-1 calls CANNOT be delivered."),
        _ if down.is_empty() => say!("9-1-1 calls can be delivered."),
        _ => say!("9-1-1 calls can be delivered, but NOT on these routes: {down}."),
    }?;
    let minutes = status["uptime_s"].as_u64().unwrap_or_default() / 60;
    let up = format!("{}d {:02}:{:02}", minutes / 1440, minutes / 60 % 24, minutes % 60);
    say!("esgw {}, up {up}, active calls: {}", text(&status["version"]), status["active_calls"])?;
    if let Some(error) = status["last_reload_error"].as_str() {
        say!("The last reload failed: {}", plain(error))?;
    }
    let tables = [
        alarm_table(&status["alarms"]),
        table(&status["routes"], [("ROUTE", "name"), ("CAN DELIVER", "can_deliver")]),
        table(
            &status["trunk_groups"],
            [
                ("TRUNK GROUP", "name"),
                ("CIRCUITS", "circuits"),
                ("IDLE", "idle"),
                ("BUSY", "busy"),
                ("SUSPECT", "suspect"),
                ("OUT OF SERVICE", "out_of_service"),
            ],
        ),
        table(
            &status["spans"],
            [
                ("SPAN", "id"),
                ("ALARM", "alarm"),
                ("SLIPS", "slips"),
                ("UNDERRUNS", "underruns"),
                ("GAPS", "gaps"),
            ],
        ),
        table(
            &status["links"],
            [
                ("LINK", "slot"),
                ("ADJACENT", "adjacent"),
                ("UP", "up"),
                ("STATE", "state"),
                ("LAST FAILURE", "last_failure"),
            ],
        ),
        table(
            &status["associations"],
            [
                ("ASSOCIATION", "id"),
                ("ADDRESS", "address"),
                ("STATE", "state"),
                ("LAST FAILURE", "last_failure"),
            ],
        ),
        table(
            &status["pools"],
            [
                ("POOL", "name"),
                ("FREE", "free"),
                ("IN CALL", "in_call"),
                ("HELD OVER", "held_over"),
                ("LEVEL", "level"),
            ],
        ),
    ];
    for table in tables.iter().filter(|table| !table.is_empty()) {
        output::print(format_args!("\n{table}"))?;
    }
    Ok(())
}

fn alarm_table(alarms: &Value) -> Table {
    let row = |alarm: &Value| {
        let [severity, name, subject, since, what] =
            ["severity", "name", "subject", "since", "text"].map(|field| text(&alarm[field]));
        [severity, name, subject, since.parse().map_or(since, output::time), what]
    };
    Table::new(["SEVERITY", "ALARM", "SUBJECT", "SINCE", "TEXT"], items(alarms).iter().map(row))
}

pub async fn alarms(arguments: Arguments) -> Result<(), Failure> {
    let alarms = arguments.get("/api/alarms").await?;
    arguments.show(&alarms, || Ok(alarm_table(&alarms).print_or("No alarms.")?))?;
    let is_minor = |alarm: &Value| alarm["severity"] == "minor";
    if items(&alarms).iter().all(is_minor) { Ok(()) } else { Err(Failure::Shown) }
}

pub async fn keys(arguments: Arguments) -> Result<(), Failure> {
    let keys = arguments.get("/api/keys").await?;
    let columns = [("KEY", "key"), ("CALLBACK", "callback"), ("CALL ENDED", "is_released")];
    arguments.show(&keys, || Ok(table(&keys, columns).print_or("No key is in use.")?))
}

pub async fn calls(id: Option<u64>, arguments: Arguments) -> Result<(), Failure> {
    let Some(id) = id else {
        let calls = arguments.get("/api/calls").await?;
        return arguments.show(&calls, || {
            let calls = Vec::<Record>::deserialize(&calls).map_err(unreadable)?;
            Ok(Table::new(records::HEADINGS, calls.iter().map(records::row))
                .print_or("No calls.")?)
        });
    };
    let call = arguments.get(&format!("/api/calls/{id}")).await?;
    arguments.show(&call, || {
        let call = Record::deserialize(&call).map_err(unreadable)?;
        say!("{}", Table::new(records::HEADINGS, [records::row(&call)]))?;
        say!("Call-ID   {}", plain(&or_dash(call.call_id.as_ref())))?;
        say!("Peer      {}", or_dash(call.peer))?;
        say!("Location  {}", plain(&or_dash(call.location.as_ref())))?;
        say!("Cause     {}\n", or_dash(call.cause))?;
        let steps = call.steps.into_iter().map(|step| Step { text: plain(&step.text), ..step });
        Ok(output::print(Ladder(&steps.collect::<Vec<_>>()))?)
    })
}

pub async fn reload(arguments: Arguments) -> Result<(), Failure> {
    let answer = arguments.post("/api/reload", json!({})).await?;
    arguments.show(&answer, || {
        for warning in items(&answer["warnings"]) {
            say!("warning: {}", text(warning))?;
        }
        Ok(say!("The new configuration is in force.")?)
    })
}
