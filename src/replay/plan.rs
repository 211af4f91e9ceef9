//! What a replay is to run.

use super::{Align, Export, ReplayError, Size, capacities};
use crate::cache::{Controls, check_pins};
use crate::policy::{PolicyKind, Settings};
use crate::switch::Capacity;
use crate::table::Table;

/// The caches to run: every policy at every capacity.
#[derive(Clone, Debug)]
pub struct Plan {
    pub policies: Vec<PolicyKind>,
    /// Empty for a sweep that fits the table.
    pub sizes: Vec<Size>,
    pub alpha: u64,
    pub ipv6_slots: usize,
    pub interval: u64,
    pub sample_seed: Option<u64>,
    pub controls: Controls,
    pub verify: bool,
    pub align: Align,
    /// The seconds after the first packet that the rates leave out.
    pub warmup: u64,
    /// Whether to collect the timeline and the most-missed routes.
    pub details: bool,
    /// For the first cache.
    pub export: Option<Export>,
    /// Whether a packet may stand for several.
    pub is_sampled: bool,
}

impl Plan {
    pub fn new(policies: Vec<PolicyKind>) -> Self {
        Self {
            policies,
            sizes: Vec::new(),
            alpha: 8,
            ipv6_slots: 1,
            interval: Settings::DEFAULT_INTERVAL,
            sample_seed: None,
            controls: Controls::default(),
            verify: false,
            align: Align::Clock,
            warmup: 0,
            details: false,
            export: None,
            is_sampled: false,
        }
    }

    /// The settings of each policy's caches.
    pub(super) fn caches(&self, table: &Table) -> Vec<Settings> {
        let settings = |slots| Settings {
            capacity: Capacity { slots, ipv6_slots: self.ipv6_slots },
            alpha: self.alpha,
            interval: self.interval,
            sample_seed: self.sample_seed,
        };
        capacities(&self.sizes, table.len()).into_iter().map(settings).collect()
    }

    /// Checks that the pins fit and that the export can express `table`, and returns warnings.
    pub(super) fn check(&self, table: &Table) -> Result<Vec<String>, ReplayError> {
        self.export.iter().try_for_each(|export| export.abilities.check_table(table))?;
        let smallest =
            self.caches(table).into_iter().map(|it| it.capacity).min_by_key(|it| it.slots);
        let warnings = smallest.map(|capacity| check_pins(&self.controls.pins, table, capacity));
        Ok(warnings.transpose()?.unwrap_or_default())
    }

    /// Whether the traffic has to be read once before the replay, to count each route's packets.
    pub fn needs_hindsight(&self) -> bool {
        self.policies.iter().any(PolicyKind::needs_hindsight)
    }
}
