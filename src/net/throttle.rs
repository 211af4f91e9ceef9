//! Keeps a peer from flooding the log.

use std::time::Duration;

use crate::table::Timestamp;

const INTERVAL: Duration = Duration::from_secs(10);
const MAX_TOPICS: usize = 8;

/// Lets one line through in each interval.
#[derive(Debug, Default)]
pub struct Throttle {
    quiet_until: Timestamp,
    suppressed: u64,
    /// What has been logged in this interval.
    topics: Vec<String>,
}

impl Throttle {
    /// If a line may be logged now, the number held back since the last one.
    pub fn admit(&mut self, now: Timestamp) -> Option<u64> {
        self.admit_distinct("", now)
    }

    /// The same, but a few lines get through if their topics differ.
    pub fn admit_distinct(&mut self, topic: &str, now: Timestamp) -> Option<u64> {
        if now >= self.quiet_until {
            self.quiet_until = now + INTERVAL;
            self.topics.clear();
        }
        if self.topics.len() >= MAX_TOPICS || self.topics.iter().any(|seen| seen == topic) {
            self.suppressed += 1;
            return None;
        }
        self.topics.push(topic.into());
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
