//! What a replay measured. The field names are those of the JSON and CSV output.

use serde::Serialize;

use super::{FabricRun, Timeline};
use crate::cache::MissedRoute;
use crate::export::Route;
use crate::switch::EntryKind;

/// The outcome of a replay. It displays as a table.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Results {
    /// What was read.
    pub input: InputSummary,
    /// One run for each policy, α and capacity.
    pub runs: Vec<Run>,
    /// Those of `adaptive` once more, with the other kind of entries.
    #[serde(skip)]
    pub(crate) other_runs: Vec<Run>,
    #[serde(skip)]
    pub(crate) timeline: Option<Timeline>,
    #[serde(skip)]
    pub(crate) exported: Vec<Route>,
}

impl Results {
    pub(crate) fn by_policy(&self) -> impl Iterator<Item = &[Run]> {
        self.runs.chunk_by(|a, b| a.policy == b.policy)
    }

    pub(crate) fn has_one_alpha(&self) -> bool {
        self.runs.iter().all(|run| !run.is_alpha_auto && run.alpha == self.runs[0].alpha)
    }
}

/// What a replay read.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct InputSummary {
    /// Routes before the first update.
    pub routes: usize,
    /// IP packets.
    pub packets: u64,
    /// The flows and flow samples that stand for packets, if the traffic came as such.
    pub samples: u64,
    /// Frames that hold no IP packet. They count nowhere else.
    pub non_ip: u64,
    /// Packets for which the table had no route.
    pub unrouted: u64,
    /// Announcements and withdrawals, one for each prefix.
    pub updates: u64,
    /// Routes after the last update.
    pub final_routes: usize,
    /// The fewest routes that forward exactly as those before the first update do.
    pub aggregated_routes: usize,
    /// The length on the wire of the frames that hold IP packets.
    pub bytes: u64,
    /// The time from the first packet to the last.
    pub seconds: f64,
    /// The time after the first packet that the rates leave out.
    pub warmup_seconds: u64,
    /// The time that a write was given to take effect.
    pub write_delay_seconds: f64,
    /// The policies heard of one packet in this many.
    pub sample_one_in: u64,
    /// What each file was taken for, and which of its columns served.
    pub read_as: Vec<String>,
    /// Whatever was skipped or looks wrong.
    pub warnings: Vec<String>,
    /// The unrouted packets, if the switch has no entry that drops.
    #[serde(skip)]
    pub(crate) certain_misses: u64,
    /// The slots for the routes before the first update: aggregated, and as they are.
    #[serde(skip)]
    pub(crate) table_slots: [usize; 2],
}

impl InputSummary {
    /// With so many slots a switch holds the whole table.
    pub(crate) fn whole_slots(&self, entries: EntryKind) -> usize {
        self.table_slots[usize::from(entries == EntryKind::Routes)]
    }
}

/// One policy at one α and one capacity.
///
/// Counters cover the whole run. Rates cover the time from the end of the warm-up to the last
/// packet, and are `None` if that holds no packet.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Run {
    /// The name of the policy.
    pub policy: String,
    /// The slots that it could fill.
    pub capacity: usize,
    /// The cost of a write, in misses. If the policy chose it, the last one.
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
    /// The bytes of the packets that missed.
    pub missed_bytes: u64,
    /// The share of packets that missed, from 0 to 1.
    pub miss_rate: Option<f64>,
    /// The share of bytes that missed, from 0 to 1.
    pub byte_miss_rate: Option<f64>,
    /// Misses a second, on average.
    pub mean_misses_per_second: Option<f64>,
    /// Misses in the worst second.
    pub peak_misses_per_second: Option<u64>,
    /// Writes a second, on average.
    pub mean_writes_per_second: Option<f64>,
    /// Writes in the worst second.
    pub peak_writes_per_second: Option<u64>,
    /// Whether the policy chose α.
    pub is_alpha_auto: bool,
    /// The kind that it wrote.
    #[serde(skip)]
    pub(crate) entries: EntryKind,
    /// The entries at the end that were installed on a forecast, and have had no traffic.
    #[serde(skip)]
    pub(crate) guesses: usize,
    /// The writes a second that it kept under.
    #[serde(skip)]
    pub(crate) write_cap: Option<u64>,
    /// The miss rate toward the end.
    #[serde(skip)]
    pub(crate) late_miss_rate: Option<f64>,
    /// The misses after the warm-up.
    #[serde(skip)]
    pub(crate) measured_misses: u64,
    #[serde(skip)]
    pub(crate) most_missed: Vec<MissedRoute>,
    #[serde(skip)]
    pub(crate) fabric: Option<FabricRun>,
}

impl Run {
    /// Whether the two differ in nothing but their capacity.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        let setting = |run: &Self| (!run.is_alpha_auto).then_some(run.alpha);
        self.policy == other.policy && setting(self) == setting(other)
    }

    /// Installs, evictions and rewrites.
    pub fn writes(&self) -> u64 {
        self.installs + self.evictions + self.rewrites
    }
}
