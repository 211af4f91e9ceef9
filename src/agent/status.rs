//! What the daemon says about itself over HTTP. `docs/monitoring.md` describes each field.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

pub use super::bgp::PeerStatus;

#[derive(Debug, Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub uptime_seconds: u64,
    pub routes: usize,
    pub table_complete: bool,
    pub problems: Vec<String>,
    pub peers: Vec<PeerStatus>,
    pub switches: Vec<SwitchStatus>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SwitchStatus {
    pub datapath_id: String,
    pub state: String,
    pub policy: String,
    pub capacity: usize,
    pub entries: usize,
    pub pending_writes: usize,
    pub unresolved_next_hops: usize,
    #[serde(flatten)]
    pub counters: Counters,
}

/// They start at zero when the switch connects.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Counters {
    pub hits: u64,
    pub misses: u64,
    pub shed: u64,
    pub unweighed: u64,
    pub unrouted: u64,
    pub unresolved: u64,
    pub discarded: u64,
    pub installs: u64,
    pub evictions: u64,
    pub rewrites: u64,
    pub flushes: u64,
    pub refusals: u64,
    pub adopted: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Explanation {
    pub address: IpAddr,
    pub route: Option<RouteStatus>,
    pub switches: Vec<SwitchExplanation>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct RouteStatus {
    pub prefix: String,
    pub next_hop: Option<String>,
    pub routes_inside: usize,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SwitchExplanation {
    pub datapath_id: String,
    pub cached: bool,
    pub entry: Option<String>,
    pub forwarding: String,
    pub reason: Option<String>,
}
