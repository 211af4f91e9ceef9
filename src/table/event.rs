//! What files and BGP sessions say about routes, before the best path is chosen.

use std::net::IpAddr;

use super::{NextHop, Prefix};

/// A BGP neighbour. Its address identifies it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peer {
    pub address: IpAddr,
    pub asn: u32,
}

/// The ORIGIN attribute, most preferred first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    Igp,
    Egp,
    Incomplete,
}

/// The attributes of a BGP path that decide which path is best and where it leads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Path {
    /// Absent in some dumps, for routes that the dumping router originates.
    pub next_hop: Option<IpAddr>,
    pub local_pref: Option<u32>,
    /// As RFC 4271 counts it: a set is 1, and confederation segments are 0.
    pub as_path_len: u16,
    pub origin: Origin,
    /// Zero where absent.
    pub med: u32,
    /// The first AS on the path other than the peer's own.
    pub next_as: Option<u32>,
    /// The last AS on the path; the lowest, if the path ends in a set.
    pub origin_as: Option<u32>,
}

/// One statement about routes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RouteEvent {
    /// A line of a text table. The route belongs to no peer.
    Listed { prefix: Prefix, next_hop: Option<NextHop> },
    /// A peer's path, which replaces its earlier one with the same `path_id` (0 without ADD-PATH).
    Announce { prefix: Prefix, peer: Peer, path_id: u32, path: Path },
    /// A peer takes back one path.
    Withdraw { prefix: Prefix, peer: Peer, path_id: u32 },
    /// A session went down, which withdraws all its paths.
    PeerDown { peer: Peer },
}
