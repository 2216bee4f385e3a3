//! Address allow-lists.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, RwLock};

use ipnet::IpNet;
use serde::Deserialize;

use super::{lock, read_lock, write_lock};

/// The most peers remembered for the warning that a reload shuts one out.
const MAX_ADMITTED: usize = 1024;

/// A list of addresses and CIDR blocks. An empty list holds nobody. Clones share the list, so that a
/// reload reaches them all.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub struct Networks(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    list: RwLock<Arc<[IpNet]>>,
    admitted: Mutex<BTreeSet<IpAddr>>,
    refusals: AtomicU64,
}

impl PartialEq for Networks {
    fn eq(&self, other: &Self) -> bool {
        self.list() == other.list()
    }
}

impl Networks {
    pub fn loopback() -> Self {
        Self::of(["127.0.0.0/8", "::1/128"].iter().filter_map(|net| net.parse().ok()).collect())
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        // A dual-stack socket reports IPv4 peers as ::ffff:a.b.c.d.
        let address = address.to_canonical();
        read_lock(&self.0.list).iter().any(|net| net.contains(&address))
    }

    /// For `allow`: refuses a configured destination outside it, with the remedy.
    pub fn check_destination(&self, address: IpAddr) -> Result<(), String> {
        if self.contains(address) {
            return Ok(());
        }
        Err(format!("{address} may not be sent to; add it to `allow` in [network]"))
    }

    pub fn is_empty(&self) -> bool {
        self.list().is_empty()
    }

    /// Like `contains`, but remembers who came and counts who was refused.
    pub fn admit(&self, address: IpAddr) -> bool {
        if !self.contains(address) {
            self.0.refusals.fetch_add(1, Relaxed);
            return false;
        }
        let mut admitted = lock(&self.0.admitted);
        if admitted.len() < MAX_ADMITTED {
            admitted.insert(address.to_canonical());
        }
        true
    }

    pub fn refusals(&self) -> u64 {
        self.0.refusals.load(Relaxed)
    }

    /// Forgets and returns some of the peers that were admitted.
    pub fn forget(&self, which: impl Fn(&IpAddr) -> bool) -> Vec<IpAddr> {
        lock(&self.0.admitted).extract_if(.., which).collect()
    }

    pub fn replace(&self, fresh: &Self) {
        let list = fresh.list();
        *write_lock(&self.0.list) = list;
    }

    /// A copy that no reload changes and nobody else locks, as an audio thread needs.
    pub fn detached(&self) -> Self {
        Self::of(self.list())
    }

    fn of(list: Arc<[IpNet]>) -> Self {
        Self(Arc::new(Shared { list: list.into(), ..Shared::default() }))
    }

    fn list(&self) -> Arc<[IpNet]> {
        read_lock(&self.0.list).clone()
    }
}

impl TryFrom<Vec<String>> for Networks {
    type Error = String;

    fn try_from(entries: Vec<String>) -> Result<Self, String> {
        let parse = |entry: &String| {
            let text = entry.trim();
            text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
                format!("\"{entry}\" is not a network; write an address or a block such as \"192.0.2.0/24\"")
            })
        };
        entries.iter().map(parse).collect::<Result<_, _>>().map(Self::of)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holds_addresses_blocks_and_mapped_addresses() {
        let list = Networks::try_from(vec!["192.0.2.7".into(), "198.51.100.0/24".into()]).unwrap();
        let holds = |address: &str| list.contains(address.parse().unwrap());
        assert!(holds("192.0.2.7") && holds("198.51.100.200") && holds("::ffff:192.0.2.7"));
        assert!(!holds("192.0.2.8") && !holds("::1"));
        assert!(Networks::try_from(vec!["gateway.example".into()]).is_err());
    }
}
