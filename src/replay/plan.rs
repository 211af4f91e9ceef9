//! What a replay is to run.

use std::num::NonZeroU64;
use std::time::Duration;

use super::{Align, Export, ReplayError, Size, capacities};
use crate::cache::{Controls, check_pins};
use crate::policy::{Alpha, PolicyKind, Settings};
use crate::switch::Capacity;
use crate::table::Table;

/// The caches to run: every policy at every α and capacity.
#[derive(Clone, Debug)]
pub struct Plan {
    pub policies: Vec<PolicyKind>,
    /// Empty for a sweep that fits the table.
    pub sizes: Vec<Size>,
    /// [`Alpha::Auto`] is left out for the policies that cannot choose.
    pub alphas: Vec<Alpha>,
    /// The writes a second that it stays under.
    pub write_budget: Option<NonZeroU64>,
    pub write_delay: Duration,
    pub sample_one_in: NonZeroU64,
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
            alphas: vec![Alpha::DEFAULT],
            write_budget: None,
            write_delay: Duration::ZERO,
            sample_one_in: NonZeroU64::MIN,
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

    /// Whether a write takes effect at once, and the policies hear of every packet.
    pub fn is_ideal(&self) -> bool {
        self.write_delay.is_zero() && self.sample_one_in == NonZeroU64::MIN
    }

    fn capacities(&self, table: &Table) -> impl Iterator<Item = Capacity> {
        let capacity = |slots| Capacity { slots, ipv6_slots: self.ipv6_slots };
        capacities(&self.sizes, table.len()).into_iter().map(capacity)
    }

    /// For each α that `policy` runs with, the settings of its caches.
    pub(super) fn caches(&self, policy: &PolicyKind, table: &Table) -> Vec<Vec<Settings>> {
        let settings = |capacity, alpha| Settings {
            interval: self.interval,
            sample_seed: self.sample_seed,
            write_delay: self.write_delay,
            ..Settings::with_alpha(capacity, alpha, self.write_budget)
        };
        let alphas = self.alphas.iter().filter(|&&alpha| alpha != Alpha::Auto || policy.learns());
        alphas
            .map(|&alpha| self.capacities(table).map(|it| settings(it, alpha)).collect())
            .collect()
    }

    /// Checks that the pins fit and that the export can express `table`, and returns warnings.
    pub(super) fn check(&self, table: &Table) -> Result<Vec<String>, ReplayError> {
        self.export
            .iter()
            .try_for_each(|export| export.abilities.check_table(table))
            .map_err(ReplayError::Export)?;
        let smallest = self.capacities(table).min_by_key(|it| it.slots);
        let warnings = smallest.map(|capacity| check_pins(&self.controls.pins, table, capacity));
        Ok(warnings.transpose()?.unwrap_or_default())
    }

    /// `rate` is that of the samples which the policies hear.
    pub(super) fn alpha_warning(&self, rate: u64) -> Option<String> {
        let alpha = self.alphas.iter().filter_map(|alpha| alpha.fixed()).min()?;
        (alpha < rate).then(|| {
            format!(
                "with α = {alpha} and one packet in {rate} sampled, one sample pays for a write; set \
                 --alpha to 2 to 4 times the sampling rate"
            )
        })
    }

    /// Whether the traffic has to be read once before the replay, to count each route's packets.
    pub fn needs_hindsight(&self) -> bool {
        self.policies.iter().any(PolicyKind::needs_hindsight)
    }
}
