//! The smallest capacity with which each policy meets a miss rate, within a rate of writes. In a
//! fabric each placement of a policy has an answer of its own.

use serde::Serialize;

use super::{Plan, Results, Run};
use crate::fabric::Placement;

/// A policy that never fills this share of the slots is held back by something else.
pub const NEARLY_FULL: f64 = 0.9;

#[derive(Debug, Serialize)]
pub struct Goal {
    pub miss_rate: f64,
    /// The mean writes a second that an answer may use.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub write_rate: Option<u64>,
    pub answers: Vec<Answer>,
    /// That of `adaptive` with the other kind of entries, if it ran so.
    #[serde(skip)]
    pub other: Option<Answer>,
}

#[derive(Debug, Serialize)]
pub struct Answer {
    pub policy: String,
    /// The smallest capacity tried that meets the goal.
    pub capacity: Option<usize>,
    /// That of the run, where several were tried.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alpha: Option<u64>,
    /// Whether the policy knows more than a daemon can, so that it is never recommended.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_reference: bool,
    /// The run at that capacity, or else the one that came closest.
    #[serde(skip)]
    pub run: Run,
}

/// Why a run that meets the goal might not in a longer capture.
#[derive(Debug)]
pub enum Doubt<'a> {
    /// Toward the end it misses too much.
    Rising(&'a Run),
    /// It has not had to evict for room, which any table smaller than the routes may come to.
    NeverFull(&'a Run),
}

/// A run without a rate meets no goal.
pub(super) fn rate(run: &Run) -> f64 {
    run.miss_rate.unwrap_or(f64::INFINITY)
}

pub(super) fn is_full(run: &Run) -> bool {
    run.peak_entries as f64 >= NEARLY_FULL * run.capacity as f64
}

pub(super) fn writes(run: &Run) -> f64 {
    run.mean_writes_per_second.unwrap_or(0.0)
}

fn placement(run: &Run) -> Option<Placement> {
    run.fabric.as_ref().map(|fabric| fabric.placement)
}

/// What decides between runs that meet the goal with as many slots. A fabric pays for detours too.
fn expense(run: &Run) -> f64 {
    if run.fabric.is_some() { run.cost as f64 } else { writes(run) }
}

impl Goal {
    pub fn new(results: &Results, plan: &Plan, miss_rate: f64, write_rate: Option<u64>) -> Self {
        let goal = Self { miss_rate, write_rate, answers: Vec::new(), other: None };
        let answer = |runs: &[Run]| {
            let run = runs.iter().min_by(|a, b| goal.compare(a, b))?.clone();
            let is_reference = placement(&run).is_some_and(Placement::is_reference)
                || plan.policies.iter().any(|kind| kind.name == run.policy && kind.is_reference());
            Some(Answer {
                policy: run.policy.clone(),
                capacity: goal.is_met_by(&run).then_some(run.capacity),
                alpha: (!results.has_one_alpha()).then_some(run.alpha),
                is_reference,
                run,
            })
        };
        let sweeps =
            results.by_policy().flat_map(|runs| runs.chunk_by(|a, b| placement(a) == placement(b)));
        let (answers, other) = (sweeps.filter_map(answer).collect(), answer(&results.other_runs));
        Self { answers, other, ..goal }
    }

    pub fn allows_writes(&self, run: &Run) -> bool {
        self.write_rate.is_none_or(|most| writes(run) <= most as f64)
    }

    fn is_met_by(&self, run: &Run) -> bool {
        rate(run) <= self.miss_rate && self.allows_writes(run)
    }

    /// The better run is the less.
    fn compare(&self, a: &Run, b: &Run) -> std::cmp::Ordering {
        let key = |run| match self.is_met_by(run) {
            true => (0, run.capacity, expense(run)),
            false if self.allows_writes(run) => (1, 0, rate(run)),
            false => (2, 0, writes(run)),
        };
        let (a, b) = (key(a), key(b));
        (a.0, a.1).cmp(&(b.0, b.1)).then(a.2.total_cmp(&b.2))
    }

    /// Of the policies that a daemon can run: the one that meets the goal with the smallest capacity,
    /// or else the one that came closest.
    pub fn best(&self) -> Option<&Answer> {
        self.answers
            .iter()
            .filter(|it| !it.is_reference)
            .min_by(|a, b| self.compare(&a.run, &b.run))
    }

    /// The run of the best answer, if that meets the goal.
    pub fn recommended(&self) -> Option<&Run> {
        self.best().filter(|it| it.capacity.is_some()).map(|it| &it.run)
    }

    /// The smallest answer of `wanted` that meets the goal. A reference comes only where no policy
    /// that a daemon can run does.
    pub fn met_by(&self, wanted: Placement) -> Option<&Answer> {
        self.answers
            .iter()
            .filter(|answer| answer.capacity.is_some() && placement(&answer.run) == Some(wanted))
            .min_by(|a, b| a.is_reference.cmp(&b.is_reference).then(self.compare(&a.run, &b.run)))
    }

    pub fn is_reference(&self, run: &Run) -> bool {
        self.answers.iter().any(|it| it.policy == run.policy && it.is_reference)
    }

    pub fn doubt(&self, results: &Results) -> Option<Doubt<'_>> {
        let run = self.recommended()?;
        if run.late_miss_rate.is_some_and(|late| late > self.miss_rate) {
            return Some(Doubt::Rising(run));
        }
        let whole = if run.is_alpha_auto {
            results.input.whole_slots(run.entries)
        } else {
            results.input.routes
        };
        let is_untried = !is_full(run) && run.flushes == 0 && run.capacity < whole;
        is_untried.then_some(Doubt::NeverFull(run))
    }
}
