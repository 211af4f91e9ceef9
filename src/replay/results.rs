//! What a replay measured. The field names are those of the JSON and CSV output.

use serde::Serialize;

/// The outcome of a replay.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Results {
    /// What was read.
    pub input: InputSummary,
    /// One run for each policy and capacity.
    pub runs: Vec<Run>,
}

/// What a replay read.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct InputSummary {
    /// Routes before the first update.
    pub routes: usize,
    /// IP packets.
    pub packets: u64,
    /// Frames that hold no IP packet. They count nowhere else.
    pub non_ip: u64,
    /// Packets for which the table had no route.
    pub unrouted: u64,
    /// Announcements and withdrawals, one for each prefix.
    pub updates: u64,
    /// Routes after the last update.
    pub final_routes: usize,
    /// Whatever was skipped or looks wrong.
    pub warnings: Vec<String>,
}

/// The counters of one policy at one capacity.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Run {
    /// The name of the policy.
    pub policy: &'static str,
    /// The slots that it could fill.
    pub capacity: usize,
    /// The cost of a write, in misses.
    pub alpha: u64,
    /// IP packets.
    pub packets: u64,
    /// Packets that the switch did not forward by itself.
    pub misses: u64,
    /// Entries added.
    pub installs: u64,
    /// Entries removed.
    pub evictions: u64,
    /// Entries given another action.
    pub rewrites: u64,
    /// Times that Tree Caching ended a phase.
    pub flushes: u64,
    /// The most entries at any time.
    pub peak_entries: usize,
    /// The entries at the end.
    pub final_entries: usize,
    /// Misses + α × writes.
    pub cost: u128,
}

impl Run {
    /// Installs, evictions and rewrites.
    pub fn writes(&self) -> u64 {
        self.installs + self.evictions + self.rewrites
    }

    /// The share of packets that missed, or `None` if there were no packets.
    pub fn miss_rate(&self) -> Option<f64> {
        (self.packets > 0).then(|| self.misses as f64 / self.packets as f64)
    }
}
