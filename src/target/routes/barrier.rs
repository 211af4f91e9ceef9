//! When routes may be taken to have arrived. BGP has no acknowledgement, so this goes by time.

use std::time::Duration;

use crate::table::Timestamp;

/// What a switch gets to put a route to use, unless `write_delay` is longer.
const LEAST_DELAY: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Default)]
pub enum Barrier {
    /// The transport has not asked for the changes yet.
    Raised,
    /// It has them, but its socket does not.
    Queued,
    /// They have taken effect by this time.
    Sent(Timestamp),
    #[default]
    None,
}

impl Barrier {
    pub fn advance(
        &mut self,
        (has_changes, is_drained): (bool, bool),
        delay: Duration,
        now: Timestamp,
    ) {
        if matches!(self, Self::Raised) && !has_changes {
            *self = Self::Queued;
        }
        if matches!(self, Self::Queued) && is_drained {
            *self = Self::Sent(now + delay.max(LEAST_DELAY));
        }
    }

    pub fn is_passed(self, now: Timestamp) -> bool {
        match self {
            Self::Raised | Self::Queued => false,
            Self::Sent(due) => now >= due,
            Self::None => true,
        }
    }
}
