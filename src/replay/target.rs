//! The smallest capacity with which each policy meets a miss rate.

use serde::Serialize;

use super::{Results, Run};

#[derive(Debug, Serialize)]
pub struct Target {
    pub miss_rate: f64,
    pub answers: Vec<Answer>,
}

#[derive(Debug, Serialize)]
pub struct Answer {
    pub policy: String,
    /// The smallest capacity tried that meets the target.
    pub capacity: Option<usize>,
    /// The run at that capacity, or else the one that came closest.
    #[serde(skip)]
    pub run: Run,
}

impl Target {
    pub fn new(results: &Results, miss_rate: f64) -> Self {
        let rate = |run: &Run| run.miss_rate.unwrap_or(f64::INFINITY);
        let answer = |runs: &[Run]| {
            let meets =
                runs.iter().filter(|run| rate(run) <= miss_rate).min_by_key(|run| run.capacity);
            let closest = || runs.iter().min_by(|a, b| rate(a).total_cmp(&rate(b)));
            let run = meets.or_else(closest)?.clone();
            Some(Answer { policy: run.policy.clone(), capacity: meets.map(|r| r.capacity), run })
        };
        Self { miss_rate, answers: results.by_policy().filter_map(answer).collect() }
    }

    /// The answer with the smallest capacity, or else the one that came closest.
    pub fn best(&self) -> Option<&Answer> {
        let slots = |answer: &Answer| answer.capacity.unwrap_or(usize::MAX);
        let rate = |answer: &Answer| answer.run.miss_rate.unwrap_or(f64::INFINITY);
        self.answers.iter().min_by(|a, b| slots(a).cmp(&slots(b)).then(rate(a).total_cmp(&rate(b))))
    }
}
