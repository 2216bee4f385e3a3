//! Address allow-lists.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use serde::Deserialize;

/// A list of addresses and CIDR blocks. An empty list holds nobody.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub struct Networks(Arc<[IpNet]>);

impl Networks {
    pub fn loopback() -> Self {
        Self(["127.0.0.0/8", "::1/128"].iter().filter_map(|net| net.parse().ok()).collect())
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        // A dual-stack socket reports IPv4 peers as ::ffff:a.b.c.d.
        let address = address.to_canonical();
        self.0.iter().any(|net| net.contains(&address))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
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
        entries.iter().map(parse).collect::<Result<_, _>>().map(Self)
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
