//! A replay of a generated workload, which needs no file.

use super::traffic::Generated;
use super::{Plan, ReplayError, Results, count_packets, replay};
use crate::workload::{Profile, Workload, synthetic_table};

/// Uses the defaults of `rulecache generate`.
pub fn replay_generated(plan: &Plan, routes: usize, packets: u64) -> Result<Results, ReplayError> {
    let profile =
        Profile { seed: 1, packets, packets_per_second: 50_000, updates_per_second: 20, skew: 1.3 };
    let mut rib = synthetic_table(routes, profile.seed);
    let workload = Workload::new(rib.table(), profile).ok_or(ReplayError::NoRoutes)?;
    let traffic = || Generated::new(workload.packets());
    let hindsight = if plan.needs_hindsight() {
        count_packets(rib.table(), &mut traffic())?
    } else {
        Vec::new()
    };
    replay(plan, &mut rib, &hindsight, workload.updates().map(Ok), &mut traffic())
}
