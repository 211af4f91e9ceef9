//! Why no run meets a goal.

use super::goal::{is_full, rate, writes};
use super::{Answer, Goal, Results, Run};

/// A capture must be measured for this many seconds to say much.
const SHORT_CAPTURE: f64 = 60.0;
/// A miss rate that ends this far below its mean is still falling.
const STILL_FALLING: f64 = 0.9;

/// What keeps the policies that a daemon can run from the goal.
#[derive(Debug)]
pub enum Obstacle<'a> {
    /// This run meets the miss rate, with too many writes.
    WriteRate(&'a Run),
    /// This one leaves slots empty, which a lower α would fill.
    Alpha(&'a Run),
    /// The cold start weighs on this one.
    ShortCapture(&'a Run),
    /// This one has the most slots tried, and fills them.
    Capacity(&'a Run),
}

impl Goal {
    /// Empty if the goal is met, or if nothing was measured.
    pub fn obstacles<'a>(&'a self, results: &'a Results) -> Vec<Obstacle<'a>> {
        let best = self.best().filter(|it| it.capacity.is_none() && it.run.miss_rate.is_some());
        let Some(Answer { run: closest, .. }) = best else { return Vec::new() };
        let real = results.runs.iter().filter(|run| !self.is_reference(run));
        let meeting = real.filter(|run| rate(run) <= self.miss_rate);
        if let Some(run) = meeting.min_by(|a, b| writes(a).total_cmp(&writes(b))) {
            return vec![Obstacle::WriteRate(run)];
        }
        let sweep = results.runs.iter().filter(|run| run.is_like(closest));
        let largest = sweep.max_by_key(|run| run.capacity).unwrap_or(closest);

        let has_writes_to_spare =
            self.write_rate.is_none_or(|most| 2.0 * writes(largest) <= most as f64);
        let is_falling =
            closest.late_miss_rate.is_some_and(|late| late < STILL_FALLING * rate(closest));
        let is_short =
            results.input.seconds - (results.input.warmup_seconds as f64) < SHORT_CAPTURE;
        let of_table = match largest.alpha {
            _ if is_full(largest) => Some(Obstacle::Capacity(largest)),
            _ if !has_writes_to_spare => Some(Obstacle::WriteRate(largest)),
            // With writes to spare, auto lowers α by itself in time.
            2.. if !largest.is_alpha_auto => Some(Obstacle::Alpha(largest)),
            _ => None,
        };
        let of_capture = (is_falling || is_short || of_table.is_none())
            .then_some(Obstacle::ShortCapture(closest));
        of_table.into_iter().chain(of_capture).collect()
    }
}
