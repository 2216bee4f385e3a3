//! Sets the stage for a scenario: the gateway's configuration, and the location server that it may ask.

use std::error::Error;
use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use tokio::net::TcpListener;
use tokio::task::JoinSet;
use toml::{Table, Value};

use super::scenario::Scenario;
use super::wiring;
use crate::base::Networks;
use crate::config::{BENCH_FILES, Config};
use crate::io::http::{self, StatusCode};
use crate::location::{Position, Shape, pidf};

/// The location server lasts as long as this.
pub struct Stage {
    pub config: Config,
    pub scenario: Scenario,
    _server: JoinSet<()>,
}

impl Stage {
    pub async fn set(mut scenario: Scenario) -> Result<Self, Box<dyn Error>> {
        let [(name, bench), ..] = BENCH_FILES;
        let mut table: Table = bench.parse()?;
        merge(&mut table, scenario.gateway.clone());
        let (mut text, mut server) = (table.to_string(), JoinSet::new());
        if let Some([latitude, longitude]) = scenario.server {
            let listener = TcpListener::bind("127.0.0.1:0").await?;
            let url = format!("http://{}", listener.local_addr()?);
            for text in
                scenario.invite.iter_mut().flat_map(|invite| &mut invite.headers).chain([&mut text])
            {
                *text = text.replace("{server}", &url);
            }
            let position =
                Position::new(latitude, longitude).ok_or("`server` is not a position")?;
            let answer =
                move |request: http::Request, _| std::future::ready(locate(&request, position));
            server.spawn(http::serve(listener, Networks::loopback(), None, answer));
        }
        let folder = std::env::temp_dir().join(format!("esgw-suite-{:016x}", fastrand::u64(..)));
        DirBuilder::new().mode(0o700).create(&folder)?;
        let own = scenario.files.iter().map(|(name, text)| (name.as_str(), text.as_str()));
        let files: Vec<_> =
            BENCH_FILES.into_iter().chain(own).chain([(name, text.as_str())]).collect();
        let written = files.into_iter().try_for_each(|(name, text)| {
            fs::write(folder.join(Path::new(name).file_name().unwrap_or_default()), text)
        });
        let config = written.map(|()| Config::load(&folder.join(name)));
        fs::remove_dir_all(&folder)?;
        let mut config = config??;
        wiring::move_to_free_ports(&mut config)?;
        Ok(Self { config, scenario, _server: server })
    }
}

/// Tables merge key by key. In a list of tables, one with the same `name` merges and any other is added.
/// Other lists, and an empty one, replace what was there.
fn merge(base: &mut Table, changes: Table) {
    for (key, change) in changes {
        match (base.get_mut(&key), change) {
            (Some(Value::Table(table)), Value::Table(change)) => merge(table, change),
            (Some(Value::Array(tables)), Value::Array(changes))
                if !changes.is_empty()
                    && changes.iter().all(|change| change.get("name").is_some()) =>
            {
                for change in changes {
                    match (
                        tables.iter_mut().find(|table| table.get("name") == change.get("name")),
                        change,
                    ) {
                        (Some(Value::Table(table)), Value::Table(change)) => merge(table, change),
                        (_, change) => tables.push(change),
                    }
                }
            }
            (_, change) => drop(base.insert(key, change)),
        }
    }
}

/// Answers MLP with MLP, and anything else with a PIDF-LO.
fn locate(request: &http::Request, position: Position) -> http::Response {
    let query = String::from_utf8_lossy(request.body());
    let msid = query
        .find("<msid ")
        .zip(query.find("</msid>"))
        .and_then(|(start, end)| query.get(start..end));
    let Some(msid) = msid else {
        let document =
            pidf::emit("pres:caller@bench.invalid", &Shape::around(position, Some(20.0)).into());
        return http::response(StatusCode::OK, "application/pidf+xml", document);
    };
    let (x, y) = (position.latitude(), position.longitude());
    let shape = format!(
        "<CircularArea><coord><X>{x}</X><Y>{y}</Y></coord><radius>20</radius></CircularArea>"
    );
    let time = jiff::Timestamp::now().strftime("%Y%m%d%H%M%S");
    let answer = format!(
        "<eme_pos>{msid}</msid><pd><time>{time}</time><shape>{shape}</shape></pd></eme_pos>"
    );
    http::response(
        StatusCode::OK,
        "text/xml",
        format!("<svc_result><eme_lia>{answer}</eme_lia></svc_result>"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn named_tables_merge_and_an_empty_list_replaces() {
        let table = |text: &str| text.parse::<Table>().unwrap();
        let mut base = table("a = [1]\nb = [{ name = 'x', c = 1, d = 1 }]");
        merge(&mut base, table("a = []\nb = [{ name = 'x', c = 2 }, { name = 'y' }]"));
        assert_eq!(base, table("a = []\nb = [{ name = 'x', c = 2, d = 1 }, { name = 'y' }]"));
    }
}
