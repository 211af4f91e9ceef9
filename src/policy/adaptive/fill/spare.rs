//! The writes that traffic and route changes leave over.

use super::super::budget::SAFE_SHARE;

/// More would keep a target from taking the writes that traffic asks for.
const MOST_IN_A_POLL: f64 = 2000.0;
/// The means are of about so many polls.
const WRITES_MEMORY: f64 = 10.0;
const CHANGES_MEMORY: f64 = 60.0;

#[derive(Default)]
pub struct Ledger {
    /// The switch's writes that were the filler's.
    pub own: u64,
    /// The others, as of the last poll: in all, and a second.
    others: u64,
    last: f64,
    mean: f64,
    /// The route changes since then, and their mean.
    pub changes: u64,
    pub mean_changes: f64,
}

impl Ledger {
    /// The switch counts its writes from zero again.
    pub fn restart(&mut self) {
        (self.own, self.others) = (0, 0);
    }

    pub fn poll(&mut self, writes: u64, seconds: u64) {
        let (others, seconds) = (writes.saturating_sub(self.own), seconds.max(1) as f64);
        self.last =
            others.saturating_sub(std::mem::replace(&mut self.others, others)) as f64 / seconds;
        self.mean += (self.last - self.mean) / WRITES_MEMORY;
        // A table that is lost or loaded all at once says nothing of the changes to come.
        let changes = (std::mem::take(&mut self.changes) as f64 / seconds)
            .min(8.0 * self.mean_changes + 10.0);
        self.mean_changes += (changes - self.mean_changes) / CHANGES_MEMORY;
    }

    /// Those of a second. The rest of the `cap` stays free for a burst.
    pub fn unused(&self, cap: Option<u64>) -> f64 {
        let unused = cap.map_or(f64::MAX, |cap| SAFE_SHARE * cap as f64 - self.mean.max(self.last));
        unused.round().clamp(0.0, MOST_IN_A_POLL)
    }
}
