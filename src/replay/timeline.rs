//! The totals of every cache at even steps, which widen so that their number stays bounded.

use std::time::Duration;

use super::meter::Totals;

const MOST_MARKS: u128 = 128;
/// Doubles to exactly one second, so that long steps hold equally many polls.
const FIRST_STEP: Duration = Duration::from_nanos(1_000_000_000 / 512);

#[derive(Clone, Debug)]
pub struct Timeline {
    step: Duration,
    /// For each multiple of the step, the totals of each cache.
    marks: Vec<Vec<Totals>>,
}

impl Timeline {
    pub(super) fn new() -> Self {
        Self { step: FIRST_STEP, marks: Vec::new() }
    }

    /// How long after the first packet the next mark is due.
    pub(super) fn next_mark(&self) -> Duration {
        self.step * self.marks.len() as u32
    }

    /// Sets the marks that are due at `elapsed`.
    pub(super) fn advance(&mut self, elapsed: Duration, totals: impl Fn() -> Vec<Totals>) {
        while elapsed.as_nanos() >= MOST_MARKS * self.step.as_nanos() {
            self.marks = self.marks.drain(..).step_by(2).collect();
            self.step *= 2;
        }
        while self.next_mark() <= elapsed {
            self.marks.push(totals());
        }
    }

    /// Ends the last step, which may be cut short.
    pub(super) fn close(&mut self, totals: Vec<Totals>) {
        self.marks.push(totals);
    }

    /// For each step of one run: its start in seconds, and the totals before and after it.
    pub fn steps(&self, run: usize) -> impl Iterator<Item = (f64, Totals, Totals)> {
        let pairs = self.marks.windows(2).enumerate();
        pairs.map(move |(n, pair)| (n as f64 * self.step.as_secs_f64(), pair[0][run], pair[1][run]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn jumps_in_time_lose_nothing_and_take_no_room() {
        let totals = |misses| vec![Totals { misses, ..Totals::default() }];
        let mut timeline = Timeline::new();
        for (misses, seconds) in (0..).zip([0, 1, 500, 3, 4_000_000_000, 7]) {
            timeline.advance(Duration::from_secs(seconds), || totals(misses));
        }
        timeline.close(totals(6));
        let misses: Vec<_> = timeline.steps(0).map(|(_, a, b)| b.misses - a.misses).collect();
        assert!((64..=128).contains(&misses.len()));
        assert_eq!((misses[0], misses[misses.len() - 1], misses.iter().sum()), (4, 2, 6));
    }
}
