//! What the daemon says about itself over HTTP. `docs/monitoring.md` describes each field.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::fabric::Placement;
use crate::site::MemberState;
use crate::switch::Counters;
use crate::wire::bmp::View;
use crate::wire::samples::{InterfaceCounts, SampleCounts};

/// A state as JSON spells it.
pub fn word(state: impl Serialize) -> String {
    let value = serde_json::to_value(state).unwrap_or_default();
    value.as_str().unwrap_or_default().into()
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub uptime_seconds: u64,
    pub routes: usize,
    pub table_complete: bool,
    pub problems: Vec<String>,
    /// What may make the figures wrong, but is no fault.
    #[serde(default)]
    pub warnings: Vec<String>,
    #[serde(default)]
    pub longest_turn_seconds: f64,
    #[serde(default)]
    pub dropped_log_lines: u64,
    pub peers: Vec<PeerStatus>,
    #[serde(default)]
    pub bmp: Vec<SenderStatus>,
    #[serde(default)]
    pub feeds: Vec<FeedStatus>,
    pub samples: Vec<SampleStatus>,
    pub switches: Vec<SwitchStatus>,
    #[serde(default)]
    pub fabric: Option<FabricStatus>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct FabricStatus {
    pub placement: Placement,
    pub members: Vec<MemberStatus>,
    pub links: Vec<LinkStatus>,
    pub slices: Vec<SliceStatus>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct MemberStatus {
    pub name: String,
    pub state: MemberState,
    /// Those that it owns.
    pub slices: usize,
    pub detoured_slices: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LinkStatus {
    pub between: [String; 2],
    pub cost: f64,
    pub up: bool,
    pub detours: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SliceStatus {
    pub prefix: String,
    /// One for each pool.
    pub owners: Vec<String>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct SwitchStatus {
    pub name: String,
    pub target: String,
    pub datapath_id: Option<String>,
    pub state: SwitchState,
    pub policy: String,
    /// The one in use, which the policy may have chosen.
    #[serde(default)]
    pub alpha: u64,
    pub capacity: usize,
    pub entries: usize,
    pub pinned: usize,
    pub throttled: bool,
    /// `None` unless `[cache] drain` is set.
    #[serde(default)]
    pub drain: Option<Drain>,
    pub pending_writes: usize,
    /// The age of the oldest write that is not confirmed.
    #[serde(default)]
    pub oldest_write_seconds: u64,
    pub unresolved_next_hops: usize,
    #[serde(flatten)]
    pub counters: Counters,
    pub most_missed: Vec<MissedRouteStatus>,
    /// `None` in the first seconds.
    pub recent: Option<Rates>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Drain {
    Draining,
    /// The switch holds only the pins.
    Drained,
}

/// Those of about the last minute.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rates {
    pub hit_rate: Option<f64>,
    pub misses_per_second: f64,
    pub writes_per_second: f64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct MissedRouteStatus {
    pub prefix: Option<String>,
    pub recent_misses: u64,
    pub routes_inside: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SwitchState {
    #[default]
    Reading,
    Waiting,
    Running,
    Standby,
    Watching,
    Disconnected,
    Failing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SessionState {
    Idle,
    Connecting,
    Opening,
    Established,
    // BGP has neither of the last two.
    Loading,
    Lost,
}

/// What `/status` says about any router. Counters run across sessions.
#[derive(Serialize, Deserialize, Clone, Debug)]
pub struct SessionStatus {
    pub address: IpAddr,
    pub state: SessionState,
    pub prefixes: usize,
    #[serde(default)]
    pub rejected_prefixes: usize,
    pub updates: u64,
    /// Those that the session survived.
    pub malformed_updates: u64,
    pub sessions: u64,
    pub established_seconds: Option<u64>,
    pub last_error: Option<String>,
}

/// A BGP neighbour.
#[derive(Serialize, Deserialize, Clone, Debug)]
pub struct PeerStatus {
    #[serde(flatten)]
    pub session: SessionStatus,
    pub asn: u32,
    /// Whether it gets the entries, instead of feeding the table.
    pub announce: bool,
}

/// A router that sends BMP.
#[derive(Serialize, Deserialize, Clone, Debug)]
pub struct SenderStatus {
    #[serde(flatten)]
    pub session: SessionStatus,
    pub name: String,
    pub view: Option<View>,
}

/// A forwarding table that feeds the agent.
#[derive(Serialize, Deserialize, Clone, Debug)]
pub struct FeedStatus {
    pub name: String,
    /// "kernel" or "fpm".
    pub kind: String,
    pub state: SessionState,
    pub prefixes: usize,
    pub updates: u64,
    /// How often the whole table has come.
    pub readings: u64,
    pub established_seconds: Option<u64>,
    pub last_error: Option<String>,
}

/// What `/status` says about one source of samples.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SampleStatus {
    /// "sflow", "ipfix", "netflow" or "sampler".
    pub service: String,
    pub datagrams: u64,
    pub denied: u64,
    #[serde(flatten)]
    pub counts: SampleCounts,
    pub seconds_since_sample: Option<u64>,
    /// The busiest first.
    #[serde(default)]
    pub interfaces: Vec<InterfaceCounts>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Entries {
    pub switches: Vec<SwitchEntries>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SwitchEntries {
    pub name: String,
    pub entries: Vec<EntryStatus>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct EntryStatus {
    pub prefix: ipnet::IpNet,
    pub next_hop: Option<String>,
    pub reason: EntryReason,
    pub age_seconds: u64,
    pub packets_per_second: f64,
}

/// Why a switch has an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum EntryReason {
    Pin,
    Policy,
    Punt,
    Detour,
    /// It was read back, and leads to no next hop of the table.
    Found,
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

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct SwitchExplanation {
    pub name: String,
    pub datapath_id: Option<String>,
    pub cached: bool,
    pub entry: Option<String>,
    pub forwarding: String,
    pub reason: Option<String>,
    /// In a fabric, the members that a packet visits, from this one on.
    #[serde(default)]
    pub way: Vec<String>,
}
