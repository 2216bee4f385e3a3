//! Asks ALI databases about a call from a trunk.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::task::JoinSet;
use tokio::time::timeout;

use super::{Failure, note};
use crate::ali::{Found, Outcome, Question, Subject, mlp, serial};
use crate::base::{Networks, Number, lock};
use crate::call::decision::Finding;
use crate::config::{AliServer, Config, SerialEnd};
use crate::io::ali::{self, Error};
use crate::io::http::Client;
use crate::io::tls::Tls;
use crate::location::Location;
use crate::vpc::{Lease, Record, Signalled};

pub struct Databases(Vec<Arc<Database>>);

struct Database {
    settings: AliServer,
    allow: Networks,
    tls: Option<Tls>,
    /// A serial port carries one query at a time.
    port: Arc<tokio::sync::Mutex<()>>,
    rebids: Mutex<BTreeMap<Lease, Instant>>,
}

fn subject(Signalled { calling, reference }: Signalled) -> Option<Subject> {
    let key = |digits: crate::base::Digits| digits.as_str().parse().ok().map(Subject::Key);
    match (calling, reference) {
        (Some(number), None) => {
            number.nanp().and_then(key).or(Some(Subject::Callback { number, esrd: None }))
        }
        (Some(number), esrd) => Some(Subject::Callback { number, esrd }),
        (None, reference) => key(reference?),
    }
}

impl Databases {
    pub fn new(config: &Config) -> Self {
        let database = |settings: &AliServer| Database {
            settings: settings.clone(),
            allow: config.network.allow.clone(),
            tls: settings.tls.as_ref().and_then(|files| Tls::load(files).ok()),
            port: Arc::default(),
            rebids: Mutex::default(),
        };
        Self(config.ali_servers.iter().map(database).map(Arc::new).collect())
    }

    pub fn can_ask(&self, signalled: Option<Signalled>) -> bool {
        !self.0.is_empty() && signalled.and_then(subject).is_some()
    }

    /// Asks them all at once. `finding` keeps a callback number even if no location follows.
    pub async fn bid(
        &self,
        signalled: Option<Signalled>,
        patience: Duration,
        finding: &mut Finding,
    ) -> Option<Location> {
        let (subject, mut asked) = (subject(signalled?)?, JoinSet::new());
        for database in &self.0 {
            let database = database.clone();
            asked.spawn(
                async move { (database.name(), database.ask(subject, false, patience).await) },
            );
        }
        loop {
            let Ok((name, outcome)) = asked.join_next().await? else { continue };
            finding.notes.push(note(&name, &outcome));
            if let Ok(found) = outcome
                && let Some(location) = absorb(found, finding)
            {
                return Some(location);
            }
        }
    }

    /// A fresh location for a call, from those that have not been asked lately.
    pub async fn rebid(&self, record: &Record) -> Option<Location> {
        let signalled = record.caller.signalled?;
        let (subject, mut asked) = (subject(signalled)?, JoinSet::new());
        for database in self.0.iter().filter(|it| it.take_turn(record.lease)).cloned() {
            asked.spawn(async move {
                let outcome = database.ask(subject, true, database.settings.rebid_timeout).await;
                note(&database.name(), &outcome);
                outcome
            });
        }
        // The far end may since have lent the key to somebody else.
        let known = record.caller.callback.filter(|&number| Some(number) != signalled.calling);
        loop {
            if let Ok(Ok(Found { callback, location: Some(location), .. })) =
                asked.join_next().await?
                && agree(known, callback)
            {
                return Some(location);
            }
        }
    }
}

fn agree(one: Option<Number>, other: Option<Number>) -> bool {
    one.zip(other).is_none_or(|(one, other)| one == other)
}

fn absorb(found: Found, finding: &mut Finding) -> Option<Location> {
    let Found { callback, location, esrd, class_of_service, mut details, .. } = found;
    finding.callback = callback.or(finding.callback);
    finding.is_wireless = match class_of_service.as_deref() {
        Some(class) => matches!(class, "WPH1" | "WPH2" | "WRLS" | "MOBL"),
        None => esrd.is_some() || location.as_ref().is_none_or(|it| it.civic.is_none()),
    };
    let (service_type, environment) = match class_of_service.as_deref() {
        Some("RESD") => (Some("POTS"), Some("Residence")),
        Some("BUSN") => (Some("POTS"), Some("Business")),
        Some("PBXR") => (Some("MLTS-local"), Some("Residence")),
        Some("PBXB") => (Some("MLTS-local"), Some("Business")),
        Some("CNTX") => (Some("MLTS-hosted"), None),
        Some("COIN") => (Some("coin"), None),
        _ => (None, None),
    };
    (details.service_type, details.environment) =
        (service_type.map(Into::into), environment.map(Into::into));
    finding.details = details;
    location
}

impl Database {
    fn name(&self) -> String {
        match &self.settings {
            AliServer { e2: Some(address), .. } => format!("ALI by E2 at {address}"),
            AliServer { mlp: Some(url), .. } => {
                format!("ALI by MLP at {}", url.0.origin().ascii_serialization())
            }
            AliServer { serial: Some(SerialEnd::Tcp(address)), .. } => {
                format!("serial ALI at {address}")
            }
            AliServer { serial: Some(SerialEnd::Device(path)), .. } => {
                format!("serial ALI at {}", path.display())
            }
            _ => "ALI".into(),
        }
    }

    fn take_turn(&self, lease: Lease) -> bool {
        let mut rebids = lock(&self.rebids);
        rebids.retain(|_, asked| asked.elapsed() < self.settings.rebid_interval);
        !rebids.contains_key(&lease) && rebids.insert(lease, Instant::now()).is_none()
    }

    async fn ask(
        &self,
        subject: Subject,
        wants_update: bool,
        patience: Duration,
    ) -> Result<Found, Failure> {
        let question =
            Question { subject, wants_update, credentials: self.settings.credentials.clone() };
        let answer = timeout(patience, self.exchange(&question, patience)).await;
        let (outcome, is_about) = answer.map_err(|_| Error::Timeout(patience))??;
        let found = outcome.map_err(|refusal| Failure::Refused(refusal.text))?;
        let asked = match subject {
            Subject::Key(_) => None,
            Subject::Callback { number, .. } => Some(number),
        };
        if !is_about || !agree(asked, found.callback) {
            return Err(Failure::Stranger);
        }
        if found.location.is_none() && found.callback.is_none() {
            Err(Failure::Empty)
        } else {
            Ok(found)
        }
    }

    /// With whether the answer repeats the number that was asked about.
    async fn exchange(
        &self,
        question: &Question,
        patience: Duration,
    ) -> Result<(Outcome, bool), Error> {
        let (settings, subject) = (&self.settings, question.subject);
        if settings.tls.is_some() && self.tls.is_none() {
            return Err(io::Error::other("its TLS files cannot be read").into());
        }
        if let Some(address) = settings.e2 {
            // E2 does not repeat a key, but the transaction has the connection to itself.
            let exchange =
                ali::query_e2(&self.at(address)?, &settings.table, question, patience).await?;
            return Ok((exchange.outcome, true));
        }
        if let Some(url) = &settings.mlp {
            let client = Client::new(self.allow.clone(), self.tls.clone());
            let exchange = ali::query_mlp(&client, &url.0, question, patience).await?;
            return Ok((exchange.outcome, mlp::client::is_about(&exchange.response, subject)));
        }
        let link = settings.serial_settings();
        let response = match settings.serial.as_ref().ok_or(Error::Unaskable)? {
            SerialEnd::Tcp(address) => {
                ali::query_serial(&self.at(*address)?, &link, subject, patience).await?.response
            }
            SerialEnd::Device(path) => self.ask_device(path, subject, patience).await?,
        };
        let outcome = serial::client::decode(&response, &link).ok_or(Error::Unreadable)?;
        Ok((outcome, serial::client::is_about(&response, &link, subject)))
    }

    async fn ask_device(
        &self,
        path: &Path,
        subject: Subject,
        patience: Duration,
    ) -> Result<Vec<u8>, Error> {
        let request = serial::client::request(subject).ok_or(Error::Unaskable)?;
        let (path, AliServer { baud, framing, .. }) = (path.to_owned(), self.settings.clone());
        let turn = self.port.clone().lock_owned().await;
        let ask = move || {
            let _turn = turn;
            crate::io::serial::ask(&path, baud, framing, &request, serial::client::frame, patience)
        };
        Ok(tokio::task::spawn_blocking(ask).await.map_err(io::Error::other)??)
    }

    fn at(&self, address: SocketAddr) -> io::Result<ali::Server> {
        let server = self
            .allow
            .contains(address.ip())
            .then(|| ali::Server { address, tls: self.tls.clone() });
        server.ok_or_else(|| io::Error::other("its address is outside `allow`"))
    }
}
