//! What a policy is made for.

use crate::switch::Capacity;

/// What a policy is made for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The room in the switch.
    pub capacity: Capacity,
    /// The cost of a write, in misses. At least 1.
    pub alpha: u64,
    /// The seconds between the choices of a policy that chooses periodically. At least 1.
    pub interval: u64,
    /// The seed of a policy that samples its misses at random, as `tc` can.
    pub sample_seed: Option<u64>,
}

impl Settings {
    pub(crate) const DEFAULT_INTERVAL: u64 = 10;

    #[cfg(test)]
    pub(crate) fn new(capacity: Capacity, alpha: u64) -> Self {
        Self { capacity, alpha, interval: Self::DEFAULT_INTERVAL, sample_seed: None }
    }
}
