//! The smallest capacity with which each policy meets a miss rate.

use serde::Serialize;

use super::{Results, Run};
use crate::policy::PolicyKind;

#[derive(Debug, Serialize)]
pub struct Goal {
    pub miss_rate: f64,
    pub answers: Vec<Answer>,
}

#[derive(Debug, Serialize)]
pub struct Answer {
    pub policy: String,
    /// The smallest capacity tried that meets the goal.
    pub capacity: Option<usize>,
    /// The run at that capacity, or else the one that came closest.
    #[serde(skip)]
    pub run: Run,
}

/// A run without a rate meets no goal.
fn rate(run: &Run) -> f64 {
    run.miss_rate.unwrap_or(f64::INFINITY)
}

impl Goal {
    pub fn new(results: &Results, miss_rate: f64) -> Self {
        let answer = |runs: &[Run]| {
            let meets =
                runs.iter().filter(|run| rate(run) <= miss_rate).min_by_key(|run| run.capacity);
            let closest = || runs.iter().min_by(|a, b| rate(a).total_cmp(&rate(b)));
            let run = meets.or_else(closest)?.clone();
            Some(Answer { policy: run.policy.clone(), capacity: meets.map(|r| r.capacity), run })
        };
        Self { miss_rate, answers: results.by_policy().filter_map(answer).collect() }
    }

    /// The answer with the smallest capacity, or else the one that came closest. A policy that
    /// needs hindsight cannot be deployed, so it yields to the others.
    pub fn best(&self) -> Option<&Answer> {
        let rank = |answer: &Answer| {
            let kind = answer.policy.parse::<PolicyKind>();
            let has_hindsight = kind.is_ok_and(|kind| kind.needs_hindsight());
            (answer.capacity.is_none(), has_hindsight, answer.capacity)
        };

        self.answers
            .iter()
            .min_by(|a, b| rank(a).cmp(&rank(b)).then(rate(&a.run).total_cmp(&rate(&b.run))))
    }
}
