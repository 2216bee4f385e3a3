//! A stub resolver for next hops, whose cache outlasts its servers.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde::Deserialize;
use simple_dns::rdata::RData;
use simple_dns::{CLASS, Name, Packet, PacketFlag, Question, RCODE, TYPE};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UdpSocket;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tracing::warn;

use super::tcp;
use crate::base::{Networks, lock};

const PORT: u16 = 53;
const MAX_DATAGRAM: usize = 4096;
const MAX_RECORDS: usize = 16;
const MAX_ALIASES: usize = 8;
const MAX_ENTRIES: usize = 4096;
const MAX_TTL: u32 = 3600;
/// How long the absence of a record, or of any answer, is remembered.
const RETRY: Duration = Duration::from_secs(5);
/// How long the servers have before an expired answer is used (RFC 8767).
const STALE_AFTER: Duration = Duration::from_millis(150);
/// The pause before the next server is asked too.
const STAGGER: Duration = Duration::from_millis(100);
const ROUNDS: usize = 2;
const PATIENCE: Duration = Duration::from_secs(2);

/// `[dns]`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Recursive servers, in order. If absent, those of /etc/resolv.conf.
    pub servers: Option<Vec<Server>>,
}

/// An IP address, with or without a port.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Server(pub SocketAddr);

impl TryFrom<String> for Server {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let address = text.parse().or_else(|_| text.parse().map(|ip| SocketAddr::new(ip, PORT)));
        address.map(Self).or(Err("write a DNS server as an IP address, with or without a port"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Srv,
    A,
    Aaaa,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Record {
    Service { priority: u16, weight: u16, port: u16, target: String },
    Address(IpAddr),
}

#[derive(Clone)]
struct Entry {
    /// `None` if no server has ever answered.
    records: Option<Vec<Record>>,
    expires: Instant,
}

#[derive(Debug, PartialEq)]
pub enum Reply {
    Records(Vec<Record>, Duration),
    Truncated,
    Failure,
}

/// Clones share one cache.
#[derive(Clone)]
pub struct Resolver {
    servers: Arc<[Server]>,
    allow: Networks,
    cache: Arc<Mutex<BTreeMap<(String, Kind), Entry>>>,
}

impl Resolver {
    pub fn new(settings: &Settings, allow: &Networks) -> Self {
        let system = || {
            let text = std::fs::read_to_string("/etc/resolv.conf").unwrap_or_default();
            let listed = text.lines().filter_map(|line| line.strip_prefix("nameserver"));
            listed
                .filter_map(|rest| rest.split_whitespace().next()?.to_owned().try_into().ok())
                .collect()
        };
        let servers = settings.servers.clone().unwrap_or_else(system);
        Self { servers: servers.into(), allow: allow.clone(), cache: Arc::default() }
    }

    /// Empty if there is no such record, and `None` if no server has ever said.
    pub async fn look_up(&self, name: &str, kind: Kind) -> Option<Vec<Record>> {
        let key = (name.trim_end_matches('.').to_ascii_lowercase(), kind);
        let stale = match lock(&self.cache).get(&key).cloned() {
            Some(entry) if entry.expires > Instant::now() => return entry.records,
            entry => entry.and_then(|entry| entry.records),
        };
        // In a task of its own, so that an answer too late for this caller serves the next.
        let refresh = tokio::spawn(self.clone().refresh(key));
        match stale {
            Some(_) => {
                timeout(STALE_AFTER, refresh).await.ok().and_then(|done| done.ok()?).or(stale)
            }
            None => refresh.await.ok()?,
        }
    }

    async fn refresh(self, key: (String, Kind)) -> Option<Vec<Record>> {
        if let Some(entry) = lock(&self.cache).get_mut(&key) {
            entry.expires = Instant::now() + RETRY;
        }
        let answer = self.ask_all(&key.0, key.1).await;
        let (now, mut cache) = (Instant::now(), lock(&self.cache));
        if cache.len() >= MAX_ENTRIES && !cache.contains_key(&key) {
            let oldest = cache.iter().min_by_key(|(_, entry)| entry.expires);
            if let Some(oldest) = oldest.map(|(key, _)| key.clone()) {
                cache.remove(&oldest);
            }
        }
        let entry = cache.entry(key).or_insert_with_key(|(name, kind)| {
            if answer.is_none() {
                warn!(name, ?kind, "no DNS server inside `allow` answers");
            }
            Entry { records: None, expires: now + RETRY }
        });
        if let Some((records, lifetime)) = answer {
            *entry = Entry { records: Some(records), expires: now + lifetime };
        }
        entry.records.clone()
    }

    async fn ask_all(&self, name: &str, kind: Kind) -> Option<(Vec<Record>, Duration)> {
        let allowed = self.servers.iter().filter(|server| self.allow.contains(server.0.ip()));
        let (mut turns, mut asked) =
            (allowed.collect::<Vec<_>>().repeat(ROUNDS).into_iter(), JoinSet::new());
        loop {
            if let Some(&Server(server)) = turns.next() {
                asked.spawn(timeout(PATIENCE, ask(server, name.to_owned(), kind)));
            }
            if let Ok(finished) = timeout(STAGGER, asked.join_next()).await
                && let Ok(Ok(Ok(Reply::Records(records, lifetime)))) = finished?
            {
                return Some((records, lifetime));
            }
        }
    }
}

impl From<Kind> for TYPE {
    fn from(kind: Kind) -> Self {
        match kind {
            Kind::Srv => Self::SRV,
            Kind::A => Self::A,
            Kind::Aaaa => Self::AAAA,
        }
    }
}

/// Each query has a random identifier and a port of its own, so that an answer is hard to forge.
async fn ask(server: SocketAddr, name: String, kind: Kind) -> io::Result<Reply> {
    let id = getrandom::u32().map_err(|error| io::Error::other(error.to_string()))? as u16;
    let mut query = Packet::new_query(id);
    query.set_flags(PacketFlag::RECURSION_DESIRED);
    let subject = Name::new(&name).map_err(io::Error::other)?;
    query.questions.push(Question::new(subject, TYPE::from(kind).into(), CLASS::IN.into(), false));
    let query = query.build_bytes_vec().map_err(io::Error::other)?;

    let any: IpAddr =
        if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0)).await?;
    socket.connect(server).await?;
    socket.send(&query).await?;
    let mut octets = vec![0; MAX_DATAGRAM];
    loop {
        let length = socket.recv(&mut octets).await?;
        match read(&octets[..length], id, &name, kind) {
            Some(Reply::Truncated) => break,
            Some(reply) => return Ok(reply),
            None => {}
        }
    }
    let mut stream = tcp::connect(server).await?;
    stream.write_all(&[&(query.len() as u16).to_be_bytes(), &query[..]].concat()).await?;
    octets.resize(stream.read_u16().await?.into(), 0);
    stream.read_exact(&mut octets).await?;
    Ok(read(&octets, id, &name, kind).unwrap_or(Reply::Failure))
}

/// `None` unless the message answers this very question.
pub fn read(octets: &[u8], id: u16, name: &str, kind: Kind) -> Option<Reply> {
    const RESPONSE: u8 = 0x80;
    const TRUNCATED: u8 = 0x02;
    let &[high, low, flags, ..] = octets else { return None };
    if [high, low] != id.to_be_bytes() || flags & RESPONSE == 0 {
        return None;
    }
    // A truncated message may end in the middle of a record.
    if flags & TRUNCATED != 0 {
        return Some(Reply::Truncated);
    }
    let packet = Packet::parse(octets).ok()?;
    let is = |one: &Name, other: &str| one.to_string().eq_ignore_ascii_case(other);
    packet
        .questions
        .first()
        .filter(|it| is(&it.qname, name) && it.qtype == TYPE::from(kind).into())?;
    if !matches!(packet.rcode(), RCODE::NoError | RCODE::NameError) {
        return Some(Reply::Failure);
    }
    let mut owner = name.to_owned();
    for _ in 0..MAX_ALIASES {
        let alias = packet.answers.iter().find_map(|answer| match &answer.rdata {
            RData::CNAME(alias) if is(&answer.name, &owner) => Some(alias.0.to_string()),
            _ => None,
        });
        let Some(alias) = alias else { break };
        owner = alias;
    }
    let answers = packet.answers.iter().filter(|answer| is(&answer.name, &owner));
    let mut records: Vec<_> = answers
        .filter_map(|answer| match (&answer.rdata, kind) {
            (RData::A(a), Kind::A) => Some(Record::Address(Ipv4Addr::from(a.address).into())),
            (RData::AAAA(a), Kind::Aaaa) => Some(Record::Address(Ipv6Addr::from(a.address).into())),
            (RData::SRV(srv), Kind::Srv) => Some(Record::Service {
                priority: srv.priority,
                weight: srv.weight,
                port: srv.port,
                target: srv.target.to_string(),
            }),
            _ => None,
        })
        .collect();
    records.sort_by_key(|record| match record {
        Record::Service { priority, .. } => *priority,
        Record::Address(_) => 0,
    });
    records.truncate(MAX_RECORDS);
    let ttl = packet.answers.iter().map(|answer| answer.ttl.clamp(1, MAX_TTL)).min();
    Some(Reply::Records(records, ttl.map_or(RETRY, |ttl| Duration::from_secs(ttl.into()))))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// a.test is an alias of b.test, which is 192.0.2.1. The last record belongs to neither.
    const ANSWER: &[u8] = b"\0\x07\x81\x80\0\x01\0\x03\0\0\0\0\x01a\x04test\0\0\x01\0\x01\
        \xc0\x0c\0\x05\0\x01\0\0\0\x3c\0\x04\x01b\xc0\x0e\
        \xc0\x24\0\x01\0\x01\0\0\0\x1e\0\x04\xc0\0\x02\x01\
        \xc0\x0e\0\x01\0\x01\0\0\0\x3c\0\x04\xc0\0\x02\x02";

    #[test]
    fn only_the_answer_to_the_question_is_read() {
        let address = vec![Record::Address([192, 0, 2, 1].into())];
        let expected = Reply::Records(address, Duration::from_secs(30));
        assert_eq!(read(ANSWER, 7, "a.test", Kind::A), Some(expected));
        assert_eq!(read(ANSWER, 8, "a.test", Kind::A), None);
        assert_eq!(read(ANSWER, 7, "b.test", Kind::A), None);
        assert_eq!(read(ANSWER, 7, "a.test", Kind::Srv), None);
    }

    #[test]
    fn a_damaged_answer_yields_no_more_addresses_than_it_holds() {
        for octets in crate::base::testing::mutations(1, &[ANSWER], 2000) {
            if let Some(Reply::Records(records, lifetime)) = read(&octets, 7, "a.test", Kind::A) {
                assert!(records.len() <= 3 && lifetime.as_secs() <= MAX_TTL.into());
            }
        }
    }
}
