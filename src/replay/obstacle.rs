//! Why no run meets a goal.

use super::goal::{is_full, rate, writes};
use super::{Answer, Goal, InputSummary, Results, Run};

/// A capture must be measured for this many seconds to say much.
const SHORT_CAPTURE: f64 = 60.0;
/// A miss rate that ends this far below its mean is still falling.
const STILL_FALLING: f64 = 0.9;
/// An automatic α holds the writes to 80% of the cap, so from this share on the cap is felt.
pub const NEAR_CAP: f64 = 0.7;

/// What keeps the policies that a daemon can run from the goal.
#[derive(Debug)]
pub enum Obstacle<'a> {
    /// This run meets the miss rate with too many writes, or has too few left to fill its slots.
    WriteRate(&'a Run),
    /// So large a share of the packets has no route, and those miss whatever the switch holds.
    Unrouted(f64),
    /// This one has the most slots tried, and fills them.
    Capacity(&'a Run),
    /// This one writes about as much as the cap lets it.
    WriteCap(&'a Run, u64),
    /// This one leaves slots empty, which a lower α would fill.
    Alpha(&'a Run),
    /// Samples have shown this one too few addresses for its slots.
    Sampling(&'a Run),
    /// The cold start weighs on this one.
    ShortCapture(&'a Run),
    /// This one leaves slots empty, since it installs only what has missed.
    NoFilling(&'a Run),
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
        let mut all = self.of_switch(largest, &results.input);

        let (mean, late) = (rate(closest), closest.late_miss_rate.unwrap_or(f64::INFINITY));
        // Beside another obstacle, a fall counts only if it goes half of the way to the goal.
        let is_falling = late < STILL_FALLING * mean
            && (all.is_empty() || late < f64::midpoint(mean, self.miss_rate));
        let measured = results.input.seconds - results.input.warmup_seconds as f64;
        all.extend(
            (is_falling || measured < SHORT_CAPTURE).then_some(Obstacle::ShortCapture(closest)),
        );
        let is_left_empty = !is_full(largest) && !largest.is_alpha_auto;
        all.extend(is_left_empty.then_some(Obstacle::NoFilling(largest)));
        all
    }

    /// Those that lie in the switch and its samples.
    fn of_switch<'a>(&self, run: &'a Run, input: &InputSummary) -> Vec<Obstacle<'a>> {
        let unrouted = input.certain_misses as f64 / input.packets as f64;
        let is_whole = run.is_alpha_auto && run.capacity >= input.whole_slots(run.entries);
        let uses = |share: f64, most: &u64| writes(run) > share * *most as f64;
        let of_writes = match (is_full(run), run.write_cap) {
            (is_full, Some(cap)) if uses(if is_full { NEAR_CAP } else { 0.5 }, &cap) => {
                Some(Obstacle::WriteCap(run, cap))
            }
            (false, _) if self.write_rate.is_some_and(|most| uses(0.5, &most)) => {
                Some(Obstacle::WriteRate(run))
            }
            // With writes to spare, auto lowers α by itself in time.
            (false, _) if run.alpha > 1 && !run.is_alpha_auto => Some(Obstacle::Alpha(run)),
            _ => None,
        };
        let is_guessing =
            2 * run.guesses > run.final_entries || !is_full(run) && of_writes.is_none();
        let is_sampled = input.sample_one_in > 1 || input.samples > 0;
        let all = [
            (unrouted > self.miss_rate).then_some(Obstacle::Unrouted(unrouted)),
            (is_full(run) && !is_whole).then_some(Obstacle::Capacity(run)),
            of_writes,
            (is_sampled && is_guessing && !is_whole).then_some(Obstacle::Sampling(run)),
        ];
        all.into_iter().flatten().collect()
    }
}
