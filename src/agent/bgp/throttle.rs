//! Keeps a peer from flooding the log.

use std::time::Duration;

use crate::table::Timestamp;

const INTERVAL: Duration = Duration::from_secs(10);

/// Lets one line through in each interval.
#[derive(Debug, Default)]
pub struct Throttle {
    quiet_until: Timestamp,
    suppressed: u64,
}

impl Throttle {
    /// If a line may be logged now, the number held back since the last one.
    pub fn admit(&mut self, now: Timestamp) -> Option<u64> {
        if now < self.quiet_until {
            self.suppressed += 1;
            return None;
        }
        self.quiet_until = now + INTERVAL;
        Some(std::mem::take(&mut self.suppressed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_that_are_held_back_are_counted_in_the_next() {
        let mut throttle = Throttle::default();
        let admitted = [0, 1, 9, 10].map(|now| throttle.admit(Timestamp::new(now, 0)));
        assert_eq!(admitted, [Some(0), None, None, Some(2)]);
    }
}
