//! The console's HTTP listener: the page, the API, metrics and health.

mod guard;
mod token;
mod trace;
mod zones;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::task::{JoinSet, spawn_blocking};
use tracing::{info, warn};

use self::token::Token;
use super::control::Control;
use super::monitor::Monitor;
use crate::console::{Settings, Status, page};
use crate::io::http::{self, Method, Request, Response, StatusCode};
use crate::trunk::Order;

const PROMETHEUS: &str = "text/plain; version=0.0.4; charset=utf-8";
const JSON: &str = "application/json";

struct Service {
    settings: Settings,
    token: Token,
    control: Control,
    monitor: Monitor,
}

/// Sent as `{ "error": text }`.
struct Refusal {
    status: StatusCode,
    text: String,
}

impl Refusal {
    fn new(status: StatusCode, text: impl ToString) -> Self {
        Self { status, text: text.to_string() }
    }
}

impl From<Refusal> for Response {
    fn from(refusal: Refusal) -> Self {
        http::response(refusal.status, JSON, json!({ "error": refusal.text }).to_string())
    }
}

/// Opens the listener. One that the configuration does not ask for gives way if its port is taken.
pub async fn start(control: Control, monitor: Monitor, tasks: &mut JoinSet<()>) -> io::Result<()> {
    let config = control.config();
    let settings = config.console.clone().unwrap_or_default();
    let listener = match super::listen("console", settings.listen).await {
        Err(error) if config.console.is_none() => {
            warn!("running without a console: {error}");
            return Ok(());
        }
        listener => listener?,
    };
    let tls = super::server_tls(settings.tls.as_ref())?;
    if tls.is_none() && !settings.listen.ip().is_loopback() {
        warn!("the console's token and callers' data travel in the clear; set `tls` in [console]");
    }
    let token = Token::open(&settings, config.store.dir.as_deref())?;
    let peers = settings.peers.clone();
    let service = Arc::new(Service { settings, token, control, monitor });
    tasks.spawn(http::serve(listener, peers, tls, move |request, peer| {
        let service = service.clone();
        async move { guard::harden(service.answer(&request, peer).await.unwrap_or_else(Into::into)) }
    }));
    Ok(())
}

impl Service {
    async fn answer(&self, request: &Request, peer: SocketAddr) -> Result<Response, Refusal> {
        guard::admit(&self.settings, &self.token, request, peer)?;
        match *request.method() {
            Method::GET => self.get(request).await,
            Method::POST => self.post(request, peer).await,
            _ => Err(Refusal::new(StatusCode::NOT_IMPLEMENTED, "use GET or POST")),
        }
    }

    async fn get(&self, request: &Request) -> Result<Response, Refusal> {
        match request.uri().path() {
            "/healthz" => self.health().await,
            "/metrics" => {
                Ok(http::response(StatusCode::OK, PROMETHEUS, self.monitor.metrics().await))
            }
            "/api/alarms" => reply(&self.monitor.alarms()),
            "/api/status" => reply(&self.status().await?),
            "/api/calls" => reply(&self.control.calls().await),
            "/api/keys" => reply(&self.control.vpc.loans(Instant::now())),
            "/api/trace" => trace::capture(&self.control, request).await,
            "/api/zones" => {
                // A state's boundaries take long enough to write that a call could notice.
                let atlas = self.control.config().atlas.clone();
                spawn_blocking(move || reply(&zones::collection(&atlas))).await.map_err(internal)?
            }
            path => match path.strip_prefix("/api/calls/") {
                Some(id) => {
                    let id = id.parse().map_err(|_| not_found("call"))?;
                    reply(&self.control.call(id).await.ok_or_else(|| not_found("call"))?)
                }
                None => {
                    let (content_type, text) = page::file(path).ok_or_else(|| not_found("path"))?;
                    Ok(http::response(StatusCode::OK, content_type, text))
                }
            },
        }
    }

    async fn post(&self, request: &Request, peer: SocketAddr) -> Result<Response, Refusal> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Maintenance {
            target: String,
            order: Order,
        }

        let failed = |text| Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, text);
        match request.uri().path() {
            "/api/trunk" => {
                let Maintenance { target, order } = body(request)?;
                info!(%peer, ?order, circuits = ?target, "an operator gave an order");
                reply(&self.control.maintain(&target, order).await.map_err(failed)?)
            }
            "/api/listen" => trace::listen(&self.control, request, peer).await,
            "/api/reload" => {
                info!(%peer, "an operator asked for a reload");
                reply(&json!({ "warnings": self.control.reload().await.map_err(failed)? }))
            }
            _ => Err(not_found("path")),
        }
    }

    async fn status(&self) -> Result<Status, Refusal> {
        self.control.status().await.ok_or_else(|| unavailable("signalling does not answer"))
    }

    async fn health(&self) -> Result<Response, Refusal> {
        match self.status().await? {
            Status { is_draining: true, .. } => Err(unavailable("the gateway is draining")),
            Status { can_deliver: false, .. } => {
                Err(unavailable("the default route cannot take a call"))
            }
            _ => reply(&json!({ "can_deliver": true })),
        }
    }
}

fn body<T: DeserializeOwned>(request: &Request) -> Result<T, Refusal> {
    serde_json::from_slice(request.body())
        .map_err(|error| Refusal::new(StatusCode::BAD_REQUEST, error))
}

fn reply(value: &impl Serialize) -> Result<Response, Refusal> {
    Ok(http::response(StatusCode::OK, JSON, serde_json::to_vec(value).map_err(internal)?))
}

fn not_found(what: &str) -> Refusal {
    Refusal::new(StatusCode::NOT_FOUND, format_args!("there is no such {what}"))
}

fn unavailable(reason: &str) -> Refusal {
    Refusal::new(StatusCode::SERVICE_UNAVAILABLE, reason)
}

fn internal(error: impl ToString) -> Refusal {
    Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error)
}
