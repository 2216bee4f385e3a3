//! Reaches the console of a running daemon.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs};

use bytes::Bytes;
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, HOST};
use serde_json::Value;
use url::Url;

use super::output::plain_lines;
use super::{Failure, STATE_DIR};
use crate::config::Config;
use crate::console::{self, Settings};
use crate::io::http::{self, Method, StatusCode};

const QUESTION: Duration = Duration::from_secs(15);
/// An order may test circuits or listen to one.
const ORDER: Duration = Duration::from_secs(90);

#[derive(clap::Args)]
#[command(next_help_heading = "Finding the daemon")]
pub struct Daemon {
    /// The daemon's console [default: http://127.0.0.1:9911]
    #[arg(long, value_name = "URL", value_parser = address, global = true)]
    console: Option<SocketAddr>,
    /// The daemon's configuration, which says where its console and token are
    #[arg(long, value_name = "FILE", global = true)]
    config: Option<PathBuf>,
    /// The daemon's state folder, which holds its token [default: /var/lib/esgw]
    #[arg(long, value_name = "DIR", global = true)]
    state_dir: Option<PathBuf>,
    /// A file that holds the console's token; ESGW_TOKEN may hold the token itself
    #[arg(long, value_name = "FILE", global = true)]
    token_file: Option<PathBuf>,
}

impl Daemon {
    pub async fn get(&self, path: &str) -> Result<Bytes, Failure> {
        self.exchange(Method::GET, path, Bytes::new(), QUESTION).await
    }

    pub async fn post(&self, path: &str, json: Value) -> Result<Bytes, Failure> {
        self.exchange(Method::POST, path, json.to_string().into(), ORDER).await
    }

    async fn exchange(
        &self,
        method: Method,
        path: &str,
        body: Bytes,
        patience: Duration,
    ) -> Result<Bytes, Failure> {
        let (server, token) = self.find()?;
        let mut request = hyper::Request::builder()
            .method(method)
            .uri(path)
            .header(HOST, server.to_string())
            .header(CONTENT_TYPE, "application/json");
        if let Some(token) = token {
            request = request.header(AUTHORIZATION, format!("Bearer {}", token.trim()));
        }
        let request = request.body(body).map_err(|_| Failure::Usage("that is no token".into()))?;
        let response = http::download(server, request, patience).await.map_err(|error| {
            Failure::Unreachable(format!(
                "no daemon answers at http://{server} ({error}); start it, or give --console"
            ))
        })?;
        let status = response.status();
        if status.is_success() {
            return Ok(response.into_body());
        }
        let answer: Value = serde_json::from_slice(response.body()).unwrap_or_default();
        let error = plain_lines(answer["error"].as_str().unwrap_or(status.as_str()));
        Err(match status {
            StatusCode::UNAUTHORIZED => Failure::Other(format!(
                "{error}; run as a user who can read the token, or give --state-dir or --token-file"
            )),
            StatusCode::BAD_REQUEST | StatusCode::UNPROCESSABLE_ENTITY => Failure::Usage(error),
            _ => Failure::Other(error),
        })
    }

    /// The console's address, and its token if one can be read.
    fn find(&self) -> Result<(SocketAddr, Option<String>), Failure> {
        let (mut settings, mut state_dir) = (Settings::default(), self.state_dir.clone());
        if let Some(path) = &self.config {
            let config = Config::load(path)?;
            let absent = || Failure::Usage(format!("{} has no [console] table", path.display()));
            settings = config.console.ok_or_else(absent)?;
            if settings.tls.is_some() {
                return Err(Failure::Usage("the commands cannot use a console with `tls`".into()));
            }
            state_dir = state_dir.or(config.store.dir);
        }
        settings.listen = self.console.unwrap_or(settings.listen);
        let server = reachable(settings.listen);
        if let Some(path) = &self.token_file {
            let unread = |error| Failure::Usage(format!("{}: {error}", path.display()));
            return Ok((server, Some(fs::read_to_string(path).map_err(unread)?)));
        }
        // A token that was merely found here is not offered to another machine.
        let is_ours = server.ip().is_loopback() || self.console.is_none();
        let found = || {
            let dirs = [Some(state_dir.as_deref().unwrap_or(Path::new(STATE_DIR))), None];
            let paths = dirs.into_iter().flat_map(|dir| console::token_paths(&settings, dir));
            paths.filter(|_| is_ours).find_map(|path| fs::read_to_string(path).ok())
        };
        Ok((server, env::var("ESGW_TOKEN").ok().or_else(found)))
    }
}

fn reachable(mut listen: SocketAddr) -> SocketAddr {
    if listen.ip().is_unspecified() {
        let (v4, v6) = (Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into());
        listen.set_ip(if listen.is_ipv4() { v4 } else { v6 });
    }
    listen
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let url = Url::parse(text).ok().filter(|url| url.scheme() == "http");
    let url = url.ok_or("write it like http://127.0.0.1:9911")?;
    let addresses = url.socket_addrs(|| None).map_err(|error| error.to_string())?;
    addresses.into_iter().min_by_key(SocketAddr::is_ipv6).ok_or("the name has no address".into())
}
