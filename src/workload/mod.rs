//! Seeded synthetic tables, traffic and updates. The same seed gives the same workload.
//!
//! The model has the shape of real data (nested routes, a few popular destinations, flows of very
//! unequal length) but is fitted to no network. `docs/commands.md` describes it.

mod files;
mod popularity;
mod routes;
mod traffic;
mod updates;

use std::time::Duration;

use fastrand::Rng;

pub use files::{write_capture, write_updates};
use popularity::Popularity;
pub use routes::synthetic_table;

use crate::input::{Packet, Update};
use crate::table::{Table, Timestamp};

/// 2026-01-01 00:00:00 UTC.
const START_SECONDS: u64 = 1_767_225_600;

#[derive(Clone, Copy, Debug)]
pub struct Profile {
    pub seed: u64,
    pub packets: u64,
    pub packets_per_second: u64,
    pub updates_per_second: u64,
    /// The exponent of the Zipf law by which flows pick routes.
    pub skew: f64,
}

/// Traffic and updates for one table.
pub struct Workload {
    profile: Profile,
    popularity: Popularity,
}

impl Workload {
    /// `None` if the table is empty.
    pub fn new(table: &Table, profile: Profile) -> Option<Self> {
        let popularity =
            Popularity::new(table, profile.skew, &mut rng_for(profile.seed, Purpose::Ranking))?;
        Some(Self { profile, popularity })
    }

    pub fn packets(&self) -> impl Iterator<Item = Packet> {
        let mut flows =
            traffic::Flows::new(&self.popularity, rng_for(self.profile.seed, Purpose::Traffic));
        (0..self.profile.packets)
            .map(move |n| flows.packet(time_of(n, self.profile.packets_per_second)))
    }

    pub fn updates(&self) -> impl Iterator<Item = Update> {
        let Profile { seed, packets, packets_per_second, updates_per_second, .. } = self.profile;
        let count = packets.saturating_mul(updates_per_second) / packets_per_second;
        let mut churn = updates::Churn::new(&self.popularity, rng_for(seed, Purpose::Updates));
        (0..count).map(move |n| Update {
            time: Some(time_of(n, updates_per_second)),
            event: churn.event(),
        })
    }
}

#[derive(Clone, Copy)]
enum Purpose {
    Table,
    Ranking,
    Traffic,
    Updates,
}

/// Each purpose has random numbers of its own, so that more updates leave the traffic as it was.
fn rng_for(seed: u64, purpose: Purpose) -> Rng {
    let mut root = Rng::with_seed(seed);
    (0..purpose as u8).fold(root.fork(), |_, _| root.fork())
}

/// In whole microseconds, which is what the files hold.
fn time_of(event: u64, per_second: u64) -> Timestamp {
    let micros = u128::from(event) * 1_000_000 / u128::from(per_second);
    Timestamp::new(START_SECONDS, 0) + Duration::from_micros(micros as u64)
}
