//! Asks location servers, ALI and a LoST server about a call, within the call's budget.

mod ali;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tracing::{error, warn};
use url::Url;

use crate::base::{Credentials, TlsFiles, lock};
use crate::call::decision::{Enquiry, Finding};
use crate::config::Config;
use crate::io::http::{self, Client, Method, StatusCode};
use crate::io::tls::Tls;
use crate::location::lost::client::{self as lost_client, Mapping};
use crate::location::{AnswerError, Location, held, lost};
use crate::lrf::mappings::Mappings;
use crate::sip::{Scheme, Uri};
use crate::vpc::{Access, Vpc};

/// The most references that one call may have fetched.
const MAX_REFERENCES: usize = 4;

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Http(#[from] http::Error),
    #[error("the server answered {0}")]
    Status(StatusCode),
    #[error(transparent)]
    Answer(#[from] AnswerError),
    #[error(transparent)]
    Ali(#[from] crate::io::ali::Error),
    #[error("refused: {0}")]
    Refused(String),
    #[error("the answer is about another number")]
    Stranger,
    #[error("the answer holds nothing usable")]
    Empty,
    #[error("skipped, because it has stopped answering")]
    Resting,
}

/// A configured server.
#[derive(Clone)]
struct Server {
    url: Url,
    client: Client,
}

/// One place where a caller's location may be had.
enum Source {
    Reference(Server, Url),
    Number(Server, String),
}

/// Clones share one cache.
#[derive(Clone)]
pub struct Locator(Arc<Shared>);

struct Shared {
    servers: Vec<Server>,
    by_number: Vec<Server>,
    ali: ali::Databases,
    lost: Option<Lost>,
    budget: Duration,
    vpc: Arc<Vpc>,
    /// What stands before the token in this gateway's own references.
    own_prefix: Option<String>,
}

impl Locator {
    pub fn new(config: &Config, vpc: Arc<Vpc>) -> Self {
        let (mut servers, mut by_number) = (Vec::new(), Vec::new());
        for each in &config.location_servers {
            let server = Server::new(config, &each.url.0, &each.tls, &each.credentials);
            by_number.extend(each.by_number.then(|| server.clone()));
            servers.push(server);
        }
        let lost = config.lost.as_ref().map(|lost| Lost {
            server: Server::new(config, &lost.url.0, &lost.tls, &lost.credentials),
            mappings: Mappings::new(lost.cache, lost.retry).into(),
        });
        let own_prefix = config.lrf.as_ref().map(|lrf| format!("{}/location/", lrf.base_url()));
        let budget = config.routing.budget;
        let ali = ali::Databases::new(config);
        Self(Arc::new(Shared { servers, by_number, ali, lost, budget, vpc, own_prefix }))
    }

    /// Whether `locate` could add anything.
    pub fn is_useful(&self, enquiry: &Enquiry) -> bool {
        match enquiry.location {
            Some(_) => self.0.lost.is_some(),
            None => {
                self.own_token(enquiry).is_some()
                    || self.0.ali.can_ask(enquiry.signalled)
                    || !self.sources(enquiry).is_empty()
            }
        }
    }

    /// Returns within the budget, with whatever has been learnt by then.
    pub async fn locate(&self, enquiry: Enquiry) -> Finding {
        let (start, budget) = (Instant::now(), self.0.budget);
        let mut finding = Finding::default();
        if enquiry.location.is_none() {
            finding.location = self.read_own(&enquiry);
        }
        if enquiry.location.is_none() && finding.location.is_none() {
            let mut notes = Vec::new();
            let search = async {
                tokio::select! {
                    Some(found) = self.search(self.sources(&enquiry), &mut notes) => Some(found),
                    Some(found) = self.0.ali.bid(enquiry.signalled, budget, &mut finding) => Some(found),
                    else => None,
                }
            };
            let outcome = timeout(budget, search).await;
            finding.notes.append(&mut notes);
            match outcome {
                Ok(location) => finding.location = location,
                Err(_) => {
                    warn!(?budget, "no location server answered in time");
                    finding.notes.push(format!("no location server answered within {budget:?}"));
                }
            }
        }
        let location = enquiry.location.as_ref().or(finding.location.as_ref());
        let service = if lost::is_sos(&enquiry.service) { &enquiry.service } else { lost::SOS };
        if let Some(lost) = &self.0.lost
            && let Some(question) =
                location.and_then(|at| lost_client::emit_find_service(at, service))
        {
            let patience = budget.saturating_sub(start.elapsed());
            // A server that was left only the dregs of the budget is not to blame.
            let outcome = lost.map(question, patience, patience >= budget / 2).await;
            finding.notes.push(note(&format!("LoST at {}", lost.server.name()), &outcome));
            finding.mapping = outcome.ok();
        }
        finding
    }

    /// Asks ALI again about the call from a trunk that a reference stands for, if it is one.
    pub async fn refresh(&self, token: &str) {
        let vpc = &self.0.vpc;
        if let Some(record) = vpc.find_by_reference(Instant::now(), token)
            && let Some(location) = self.0.ali.rebid(&record).await
        {
            vpc.update(Instant::now(), record.lease, location);
        }
    }

    fn own_token<'a>(&self, enquiry: &'a Enquiry) -> Option<&'a str> {
        let prefix = self.0.own_prefix.as_ref()?;
        enquiry.references.iter().find_map(|uri| uri.as_str().strip_prefix(prefix))
    }

    /// A reference that this gateway gave out needs no request.
    fn read_own(&self, enquiry: &Enquiry) -> Option<Location> {
        let record = self.0.vpc.find_by_reference(Instant::now(), self.own_token(enquiry)?)?;
        let (key, found) = (record.lease.key, record.caller.location.is_some());
        self.0.vpc.note_read(Access { key, peer: "a call".into(), protocol: "held", found });
        record.caller.location.clone()
    }

    fn sources(&self, enquiry: &Enquiry) -> Vec<Source> {
        let references = enquiry.references.iter().filter_map(|uri| self.reference(uri.as_str()));
        let references = references.map(|(server, url)| Source::Reference(server.clone(), url));
        let numbers = self.0.by_number.iter().filter_map(|server| {
            Some(Source::Number(server.clone(), format!("tel:{}", enquiry.number?)))
        });
        references.take(MAX_REFERENCES).chain(numbers).collect()
    }

    /// A location URI, if it lies at a configured server.
    fn reference(&self, uri: &str) -> Option<(&Server, Url)> {
        let url = Url::parse(uri).ok()?;
        let is_at = |server: &&Server| {
            server.url.scheme() == url.scheme() && server.url.origin() == url.origin()
        };
        Some((self.0.servers.iter().find(is_at)?, url))
    }

    /// Asks the sources in order. One that overstays its share of the budget may still answer, but
    /// no longer holds up the next.
    async fn search(&self, sources: Vec<Source>, notes: &mut Vec<String>) -> Option<Location> {
        let share = self.0.budget.checked_div(sources.len().try_into().ok()?)?;
        let (mut sources, mut asked) = (sources.into_iter(), JoinSet::new());
        loop {
            if let Some(source) = sources.next() {
                let locator = self.clone();
                asked.spawn(async move { locator.ask(source).await });
            }
            if let Ok(finished) = timeout(share, asked.join_next()).await
                && let Ok((what, outcome)) = finished?
            {
                notes.push(note(&what, &outcome));
                if let Ok(location) = outcome {
                    return Some(location);
                }
            }
        }
    }

    async fn ask(&self, source: Source) -> (String, Result<Location, Failure>) {
        match source {
            Source::Reference(server, url) => {
                let outcome = server.dereference(&url, self.0.budget).await;
                (format!("location by reference at {}", server.name()), outcome)
            }
            Source::Number(server, device) => {
                let outcome = self.ask_by_number(&server, &device).await;
                (format!("location by number at {}", server.name()), outcome)
            }
        }
    }

    async fn ask_by_number(&self, server: &Server, device: &str) -> Result<Location, Failure> {
        let response = server.post_held(&server.url, Some(device), self.0.budget).await?;
        if let Some(location) = response.location {
            return Ok(location);
        }
        let reference = response.uris.iter().find_map(|uri| self.reference(uri));
        let (server, url) = reference.ok_or(Failure::Empty)?;
        server.dereference(&url, self.0.budget).await
    }
}

fn note<T>(what: &str, outcome: &Result<T, Failure>) -> String {
    match outcome {
        Ok(_) => format!("{what}: found"),
        Err(failure) => {
            warn!(%failure, "{what} failed");
            format!("{what}: {failure}")
        }
    }
}

impl Server {
    fn new(
        config: &Config,
        url: &Url,
        tls: &Option<TlsFiles>,
        credentials: &Option<Credentials>,
    ) -> Self {
        // The files were good when the configuration was checked. Calls go on without the server.
        let load =
            |files| Tls::load(files).inspect_err(|fault| error!(%url, %fault, "no TLS")).ok();
        let client = Client::new(config.network.allow.clone(), tls.as_ref().and_then(load));
        Self { url: url.clone(), client: client.with_credentials(credentials.clone()) }
    }

    /// Without the path, which in a reference is as good as the location.
    fn name(&self) -> String {
        self.url.origin().ascii_serialization()
    }

    async fn dereference(&self, url: &Url, patience: Duration) -> Result<Location, Failure> {
        match self.post_held(url, None, patience).await {
            Ok(held::Response { location: Some(location), .. }) => Ok(location),
            Err(failure @ Failure::Http(http::Error::Connect(_) | http::Error::Timeout(_))) => {
                Err(failure)
            }
            // A plain web server that holds a PIDF-LO knows nothing of HELD.
            _ => {
                let response = self.client.request(Method::GET, url, "", "", patience).await?;
                held::Response::parse(successful(&response)?)?.location.ok_or(Failure::Empty)
            }
        }
    }

    async fn post_held(
        &self,
        url: &Url,
        device: Option<&str>,
        patience: Duration,
    ) -> Result<held::Response, Failure> {
        let request = held::emit_request(device);
        let response =
            self.client.request(Method::POST, url, held::CONTENT_TYPE, request, patience).await?;
        Ok(held::Response::parse(successful(&response)?)?)
    }
}

fn successful(response: &http::Response) -> Result<&[u8], Failure> {
    let status = response.status();
    if status.is_success() { Ok(response.body()) } else { Err(Failure::Status(status)) }
}

struct Lost {
    server: Server,
    mappings: Mutex<Mappings>,
}

impl Lost {
    async fn map(
        &self,
        question: String,
        patience: Duration,
        is_fair: bool,
    ) -> Result<Uri, Failure> {
        if let Some(uri) = lock(&self.mappings).get(Instant::now(), &question) {
            return Ok(uri);
        }
        if !lock(&self.mappings).try_server(Instant::now()) {
            return Err(Failure::Resting);
        }
        let Server { url, client } = &self.server;
        let response =
            client.request(Method::POST, url, lost::CONTENT_TYPE, question.clone(), patience).await;
        match response {
            Ok(_) => lock(&self.mappings).handle_answer(),
            Err(_) if is_fair => lock(&self.mappings).handle_failure(),
            Err(_) => {}
        }
        let mapping = Mapping::parse(successful(&response?)?)?;
        let mut uris = mapping.uris.iter().filter_map(|uri| uri.parse::<Uri>().ok());
        let uri = uris.find(|uri| matches!(uri.scheme(), Scheme::Sip | Scheme::Sips | Scheme::Tel));
        let uri = uri.ok_or(Failure::Empty)?;
        let lifetime = mapping.expires.map(|expires| expires.duration_since(Timestamp::now()));
        if let Some(Ok(lifetime)) = lifetime.map(Duration::try_from) {
            lock(&self.mappings).insert(Instant::now(), &question, uri.clone(), lifetime);
        }
        Ok(uri)
    }
}
