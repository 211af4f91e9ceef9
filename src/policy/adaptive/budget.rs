//! Finds the lowest α at which the writes stay safely under a cap.

use std::num::NonZeroU64;

/// The share of the cap that the mean is held to, which leaves room for bursts and route changes.
pub const SAFE_SHARE: f64 = 0.8;
/// How strongly a second's excess moves α. The writes answer late, so more would make it swing.
const GAIN: f64 = 0.2;
const RISE_AT_CAP: f64 = 1.5;
const MOST_ALPHA: f64 = 1e9;

pub struct Budget {
    per_second: f64,
    /// All so far, as of the last poll.
    writes: u64,
}

impl Budget {
    pub fn new(cap: NonZeroU64) -> Self {
        Self { per_second: cap.get() as f64, writes: 0 }
    }

    /// The α that follows `alpha`, now that there have been `writes` beside the filler's.
    pub fn next_alpha(&mut self, alpha: f64, writes: u64, seconds: u64) -> f64 {
        let new = writes.saturating_sub(std::mem::replace(&mut self.writes, writes));
        let load = new as f64 / (self.per_second * seconds.max(1) as f64);
        // At the cap the policy hears of no more traffic, so the true excess is unknown.
        let factor = if load >= 1.0 { RISE_AT_CAP } else { 1.0 + GAIN * (load / SAFE_SHARE - 1.0) };
        (alpha * factor).clamp(1.0, MOST_ALPHA)
    }
}
