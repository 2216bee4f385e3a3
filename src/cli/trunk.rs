//! `esgw trunk`.

use serde_json::{Value, json};

use super::Failure;
use super::output::{Table, text};
use super::status::{self, items, table};

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    common: status::Arguments,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List every circuit and link with its state (the default)
    List,
    /// Let calls finish, and take no new ones in either direction
    Block(Target),
    /// Return blocked or drained circuits to service
    Unblock(Target),
    /// Force circuits to idle; this ends any call on them
    Reset(Target),
    /// Let calls finish, and offer the circuits no new ones
    Drain(Target),
    /// Test idle circuits; exit 1 if any fails
    Test(Target),
}

#[derive(clap::Args)]
struct Target {
    /// A trunk group's name, a circuit or link such as 1/3, or a span such as "span 1"
    #[arg(required = true, num_args = 1..=2)]
    target: Vec<String>,
}

pub async fn run(Arguments { command, common }: Arguments) -> Result<(), Failure> {
    let (order, Target { target }) = match command.unwrap_or(Command::List) {
        Command::List => return list(&common).await,
        Command::Block(target) => ("block", target),
        Command::Unblock(target) => ("unblock", target),
        Command::Reset(target) => ("reset", target),
        Command::Drain(target) => ("drain", target),
        Command::Test(target) => ("test", target),
    };
    let order = json!({ "target": target.join(" "), "order": order });
    let outcomes = common.post("/api/trunk", order).await?;
    let columns = [("CIRCUIT", "circuit"), ("OK", "ok"), ("RESULT", "text")];
    common.show(&outcomes, || Ok(table(&outcomes, columns).print_or("No circuits.")?))?;
    let is_ok = |outcome: &Value| outcome["ok"] == true;
    if items(&outcomes).iter().all(is_ok) { Ok(()) } else { Err(Failure::Shown) }
}

async fn list(common: &status::Arguments) -> Result<(), Failure> {
    let status = common.get("/api/status").await?;
    let mut circuits = Vec::new();
    for span in items(&status["spans"]) {
        let used = items(&span["timeslots"]).iter().filter(|slot| slot["state"] != "unused");
        for mut fields in used.filter_map(Value::as_object).cloned() {
            fields.insert("span".into(), span["id"].clone());
            circuits.push(Value::Object(fields));
        }
    }
    let circuits = Value::Array(circuits);
    common.show(&circuits, || {
        let rows = items(&circuits).iter().map(|slot| {
            let [span, timeslot, group, state, call, detail] =
                ["span", "timeslot", "trunk_group", "state", "call", "detail"]
                    .map(|field| text(&slot[field]));
            [format!("{span}/{timeslot}"), group, state, call, detail]
        });
        let headings = ["CIRCUIT", "TRUNK GROUP", "STATE", "CALL", "DETAIL"];
        Ok(Table::new(headings, rows).print_or("No circuits.")?)
    })
}
