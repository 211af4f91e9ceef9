//! What a policy is made for.

use std::num::NonZeroU64;
use std::time::Duration;

use crate::switch::{Capacity, EntryKinds};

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
    /// The time from a decision until its writes take effect.
    pub write_delay: Duration,
    /// The writes a second that a policy is to stay under by choosing α, starting from `alpha`.
    pub(crate) write_budget: Option<NonZeroU64>,
    /// Whether the policy hears only a random share of the packets to some addresses.
    pub(crate) is_thinned: bool,
    /// Whether the policy hears of hits too by samples, each with its address.
    pub(crate) has_samples: bool,
    /// For a policy that can do with either kind.
    pub(crate) entries: EntryKinds,
}

/// The cost of a write, as the user gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alpha {
    Fixed(NonZeroU64),
    /// The lowest that keeps the writes under a cap. Only `adaptive` can find it.
    Auto,
}

impl Alpha {
    pub const DEFAULT: Self = Self::Fixed(NonZeroU64::new(8).unwrap());

    pub fn fixed(self) -> Option<u64> {
        if let Self::Fixed(alpha) = self { Some(alpha.get()) } else { None }
    }
}

impl Settings {
    pub(crate) const DEFAULT_INTERVAL: u64 = 10;

    /// `cap` is the writes a second that [`Alpha::Auto`] stays under.
    pub(crate) fn with_alpha(capacity: Capacity, alpha: Alpha, cap: Option<NonZeroU64>) -> Self {
        let first = alpha.fixed().or(Alpha::DEFAULT.fixed()).unwrap_or(1);
        Self { write_budget: cap.filter(|_| alpha == Alpha::Auto), ..Self::new(capacity, first) }
    }

    pub(crate) fn new(capacity: Capacity, alpha: u64) -> Self {
        Self {
            capacity,
            alpha,
            interval: Self::DEFAULT_INTERVAL,
            sample_seed: None,
            write_delay: Duration::ZERO,
            write_budget: None,
            is_thinned: false,
            has_samples: false,
            entries: EntryKinds::default(),
        }
    }
}
