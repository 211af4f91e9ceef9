//! What the daemon says about itself over HTTP. `docs/monitoring.md` describes each field.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

pub use super::bgp::PeerStatus;
pub use super::samples::SampleStatus;
use crate::policy::MissCounts;
use crate::switch::Write;
use crate::table::Table;

#[derive(Debug, Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub uptime_seconds: u64,
    pub routes: usize,
    pub table_complete: bool,
    pub problems: Vec<String>,
    pub peers: Vec<PeerStatus>,
    pub samples: Vec<SampleStatus>,
    pub switches: Vec<SwitchStatus>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SwitchStatus {
    pub name: String,
    pub target: String,
    pub datapath_id: Option<String>,
    pub state: String,
    pub policy: String,
    pub capacity: usize,
    pub entries: usize,
    pub pinned: usize,
    pub throttled: bool,
    pub pending_writes: usize,
    pub unresolved_next_hops: usize,
    #[serde(flatten)]
    pub counters: Counters,
    pub most_missed: Vec<MissedRouteStatus>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct MissedRouteStatus {
    pub prefix: Option<String>,
    pub recent_misses: u64,
    pub routes_inside: usize,
}

impl MissedRouteStatus {
    pub fn list(counts: &MissCounts, table: &Table) -> Vec<Self> {
        let routes = counts.most_missed(table).into_iter().map(|route| Self {
            prefix: route.prefix.map(|prefix| prefix.to_string()),
            recent_misses: route.misses,
            routes_inside: route.more_specifics,
        });
        routes.collect()
    }
}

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

impl Counters {
    pub fn count(&mut self, write: &Write) {
        *match write {
            Write::Install(_) => &mut self.installs,
            Write::Rewrite(_) => &mut self.rewrites,
            Write::Evict(_) => &mut self.evictions,
        } += 1;
    }

    pub fn writes(&self) -> u64 {
        self.installs + self.evictions + self.rewrites
    }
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
    pub name: String,
    pub datapath_id: Option<String>,
    pub cached: bool,
    pub entry: Option<String>,
    pub forwarding: String,
    pub reason: Option<String>,
}
