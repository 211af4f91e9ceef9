//! Replay for users of the library.

use std::num::NonZeroU64;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{Files, Plan, Results, Size, replay_files, replay_generated};
use crate::input::{ReadOptions, RouteFiles, Source};
use crate::policy::{Alpha, PolicyKind};
use crate::rib::RibOptions;

/// Runs policies at several capacities on the same traffic, as `rulecache replay` does.
///
/// `examples/custom_policy.rs` compares a policy of its own with the built-in ones.
#[derive(Clone, Debug)]
#[must_use]
pub struct Comparison {
    plan: Plan,
    updates: Vec<PathBuf>,
}

/// Why a [`Comparison`] failed: a setting, an input, or a policy that broke the invariant.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct ComparisonError(Box<dyn std::error::Error + Send + Sync>);

impl Comparison {
    /// Compares `policies`, whose names must differ.
    pub fn new(policies: impl IntoIterator<Item = PolicyKind>) -> Self {
        let plan = Plan { verify: true, ..Plan::new(policies.into_iter().collect()) };
        Self { plan, updates: Vec::new() }
    }

    /// The slots to try. The default is a sweep that fits the table.
    pub fn capacities(mut self, slots: impl IntoIterator<Item = usize>) -> Self {
        self.plan.sizes = slots.into_iter().map(Size::Slots).collect();
        self
    }

    /// The cost of a write, in misses. The default is 8.
    pub fn alpha(mut self, alpha: u64) -> Self {
        self.plan.alphas = NonZeroU64::new(alpha).map(Alpha::Fixed).into_iter().collect();
        self
    }

    /// Has each write take effect this much after it was decided. The default is at once.
    pub fn write_delay(mut self, delay: Duration) -> Self {
        self.plan.write_delay = delay;
        self
    }

    /// Has the policies hear of every `n`th packet as `n` packets, and of no others.
    pub fn sample_one_in(mut self, n: NonZeroU64) -> Self {
        self.plan.sample_one_in = n;
        self
    }

    /// Leaves the first `seconds` out of the rates.
    pub fn warmup_seconds(mut self, seconds: u64) -> Self {
        self.plan.warmup = seconds;
        self
    }

    /// Whether to check every packet and write against the full table. On by default, since a
    /// policy that misroutes also misses less.
    pub fn verify(mut self, verify: bool) -> Self {
        self.plan.verify = verify;
        self
    }

    /// Adds a file of route updates for [`Self::run_files`].
    pub fn updates(mut self, file: impl AsRef<Path>) -> Self {
        self.updates.push(file.as_ref().into());
        self
    }

    /// Replays a capture on a table, each in any format that `rulecache replay` reads.
    pub fn run_files(
        &self,
        routes: impl AsRef<Path>,
        traffic: impl AsRef<Path>,
    ) -> Result<Results, ComparisonError> {
        let routes = RouteFiles {
            table: Source::from_arg(routes.as_ref()),
            updates: self.updates.iter().map(|file| Source::from_arg(file)).collect(),
            rib: RibOptions::default(),
            read: ReadOptions::default(),
        };
        let files = Files { routes, traffic: vec![Source::from_arg(traffic.as_ref())] };
        replay_files(self.checked_plan()?, &files).map_err(|error| ComparisonError(error.into()))
    }

    /// Replays the table, traffic and updates that `rulecache generate` would write.
    pub fn run_generated(&self, routes: usize, packets: u64) -> Result<Results, ComparisonError> {
        replay_generated(self.checked_plan()?, routes, packets)
            .map_err(|error| ComparisonError(error.into()))
    }

    fn checked_plan(&self) -> Result<&Plan, ComparisonError> {
        let Plan { policies, sizes, alphas, .. } = &self.plan;
        let names = super::distinct(policies.iter().map(|policy| policy.name));
        let problem = if policies.is_empty() {
            "there is no policy to compare; give at least one"
        } else if names.len() < policies.len() {
            "two policies have the same name; give each its own"
        } else if alphas.is_empty() || sizes.contains(&Size::Slots(0)) {
            "alpha and every capacity must be at least 1"
        } else {
            return Ok(&self.plan);
        };
        Err(ComparisonError(problem.into()))
    }
}
