//! From a SIP URI to addresses and transports (RFC 3263, without NAPTR).

use std::net::SocketAddr;

use tokio::task::JoinSet;

use crate::io::dns::{Kind, Record, Resolver};
use crate::sip::{Transport, Uri};

/// So that one name cannot use up all the attempts of a call.
const MAX_ADDRESSES: usize = 4;

/// The parts of a URI that say where it is.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Destination {
    host: String,
    port: Option<u16>,
    /// Best first.
    transports: &'static [Transport],
}

/// One server, by one transport.
#[derive(Clone, Debug)]
pub struct Target {
    pub transport: Transport,
    pub addresses: Vec<SocketAddr>,
    priority: u16,
    weight: u16,
}

impl Destination {
    pub fn of(uri: &Uri) -> Option<Self> {
        let named = uri.param("transport").map(str::to_ascii_lowercase);
        let transports: &[_] = match named.as_deref() {
            _ if uri.is_secure() => &[Transport::Tls],
            Some("udp") => &[Transport::Udp],
            Some("tcp") => &[Transport::Tcp],
            _ => &[Transport::Tcp, Transport::Udp],
        };
        Some(Self { host: uri.host()?.into(), port: uri.port(), transports })
    }

    /// The targets of an IP address.
    pub fn literal(&self) -> Option<Vec<Target>> {
        Some(self.at(&[SocketAddr::new(self.host.parse().ok()?, 0)]))
    }

    fn at(&self, hosts: &[SocketAddr]) -> Vec<Target> {
        let target = |&transport: &Transport| {
            let port = self.port.unwrap_or(transport.default_port());
            let addresses = hosts.iter().map(|host| SocketAddr::new(host.ip(), port)).collect();
            Target { transport, addresses, priority: 0, weight: 0 }
        };
        self.transports.iter().map(target).collect()
    }

    /// `None` if DNS has not answered.
    pub async fn resolve(&self, resolver: &Resolver) -> Option<Vec<Target>> {
        let services = async |transport, prefix: &str| {
            if self.port.is_some() || !self.transports.contains(&transport) {
                return Some(Vec::new());
            }
            let records = resolver.look_up(&format!("{prefix}.{}", self.host), Kind::Srv).await?;
            Some(records.into_iter().map(|record| (transport, record)).collect())
        };
        let (tls, tcp, udp) = tokio::join!(
            services(Transport::Tls, "_sips._tcp"),
            services(Transport::Tcp, "_sip._tcp"),
            services(Transport::Udp, "_sip._udp"),
        );
        let is_complete = tls.is_some() && tcp.is_some() && udp.is_some();
        let mut targets = JoinSet::new();
        for (transport, record) in [tls, tcp, udp].into_iter().flatten().flatten() {
            let Record::Service { priority, weight, port, target } = record else { continue };
            let resolver = resolver.clone();
            targets.spawn(async move {
                let addresses = addresses(&resolver, &target, port).await?;
                Some(Target { transport, addresses, priority, weight })
            });
        }
        if targets.is_empty() {
            let hosts = addresses(resolver, &self.host, 0).await?;
            return (is_complete || !hosts.is_empty()).then(|| self.at(&hosts));
        }
        let targets: Vec<_> = targets.join_all().await.into_iter().flatten().collect();
        (!targets.is_empty()).then_some(targets)
    }
}

async fn addresses(resolver: &Resolver, name: &str, port: u16) -> Option<Vec<SocketAddr>> {
    // The root as a target says that the service is not offered.
    if matches!(name, "" | ".") {
        return Some(Vec::new());
    }
    let (v4, v6) =
        tokio::join!(resolver.look_up(name, Kind::A), resolver.look_up(name, Kind::Aaaa));
    let is_complete = v4.is_some() && v6.is_some();
    let records = [v4, v6].into_iter().flatten().flat_map(|it| it.into_iter().take(MAX_ADDRESSES));
    let addresses: Vec<_> = records
        .filter_map(|record| match record {
            Record::Address(address) => Some(SocketAddr::new(address, port)),
            Record::Service { .. } => None,
        })
        .collect();
    (is_complete || !addresses.is_empty()).then_some(addresses)
}

/// Streams before datagrams, then by priority, then by a draw that follows the weights (RFC 2782).
pub fn order(targets: &mut [Target], rng: &mut fastrand::Rng) {
    targets.sort_by_cached_key(|target| {
        // Of exponential waits, each is the shortest in proportion to its rate.
        let wait = -(1.0 - rng.f64()).ln() / (f64::from(target.weight) + 1e-3);
        (!target.transport.is_reliable(), target.priority, wait.abs().to_bits())
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_share_the_calls_within_a_priority() {
        let mut targets = [(1, 30), (1, 10), (2, 1000)].map(|(priority, weight)| Target {
            transport: Transport::Tcp,
            addresses: Vec::new(),
            priority,
            weight,
        });
        let (mut rng, mut heavier) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..1000 {
            order(&mut targets, &mut rng);
            assert_eq!(targets[2].priority, 2);
            heavier += usize::from(targets[0].weight == 30);
        }
        assert!((700..800).contains(&heavier), "{heavier}");
    }
}
