//! Which paths of a file count, and what counts as their next hop.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use crate::table::{NextHop, Path, Peer};

/// What counts as the next hop of a BGP path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum NextHopRule {
    /// The path's next-hop address
    #[default]
    Address,
    /// The peer that sent it
    Peer,
    /// The first AS after the peer's own
    NextAs,
    /// The AS that originates it
    OriginAs,
}

impl NextHopRule {
    pub(super) fn next_hop(self, peer: Peer, path: &Path) -> Option<NextHop> {
        match self {
            Self::Address => path.next_hop.map(NextHop::Address),
            Self::Peer => Some(NextHop::Address(peer.address)),
            Self::NextAs => Some(NextHop::Asn(path.next_as.unwrap_or(peer.asn))),
            Self::OriginAs => Some(NextHop::Asn(path.origin_as.unwrap_or(peer.asn))),
        }
    }
}

/// Selects the peers whose paths count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PeerFilter {
    Address(IpAddr),
    Asn(u32),
}

impl PeerFilter {
    pub(super) fn matches(self, peer: Peer) -> bool {
        self == Self::Address(peer.address) || self == Self::Asn(peer.asn)
    }
}

impl FromStr for PeerFilter {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let asn = text.to_ascii_lowercase().trim_start_matches("as").parse().map(Self::Asn);
        asn.or_else(|_| text.parse().map(Self::Address))
            .map_err(|_| "expected an IP address or an AS number, such as 192.0.2.1 or 64500")
    }
}

impl fmt::Display for PeerFilter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Asn(asn) => write!(f, "AS{asn}"),
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct RibOptions {
    pub peer: Option<PeerFilter>,
    pub next_hop: NextHopRule,
}
