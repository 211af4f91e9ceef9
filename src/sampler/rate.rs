//! A sampling rate that suits the traffic: a power of two that gives some thousands of samples a second.

use std::num::NonZeroU32;
use std::time::Duration;

const SAMPLES_A_SECOND: f64 = 2000.0;
/// It is safe at any load, and holds only until the traffic is known.
const FIRST: u32 = 1 << 12;
const HIGHEST: u32 = 1 << 20;
/// The rate rises at once, and falls only after this long, but for the start.
const LULL: Duration = Duration::from_secs(10);
const START: Duration = Duration::from_secs(1);

pub struct Rate {
    pub one_in: u32,
    is_fixed: bool,
    age: Duration,
    /// The samples since the rate was last judged, and that time.
    samples: u64,
    elapsed: Duration,
}

impl Rate {
    pub fn new(fixed: Option<NonZeroU32>) -> Self {
        let (age, samples, elapsed) = Default::default();
        Self {
            one_in: fixed.map_or(FIRST, u32::from),
            is_fixed: fixed.is_some(),
            age,
            samples,
            elapsed,
        }
    }

    /// Takes the `samples` of the time that has `elapsed`, and returns whether the rate has changed.
    pub fn follow(&mut self, samples: u64, elapsed: Duration) -> bool {
        (self.age, self.elapsed) = (self.age + elapsed, self.elapsed + elapsed);
        self.samples += samples;
        let seconds = self.elapsed.as_secs_f64().max(1e-3);
        let load = (self.samples + 1) as f64 / seconds / SAMPLES_A_SECOND;
        let is_flood = load > 2.0 && self.samples as f64 > SAMPLES_A_SECOND;
        if self.is_fixed || !is_flood && self.elapsed < LULL && self.age > START {
            return false;
        }
        (self.samples, self.elapsed) = Default::default();
        // Between these bounds it stays, so that it does not swing.
        if (0.25..=2.0).contains(&load) {
            return false;
        }
        let suiting =
            ((f64::from(self.one_in) * load) as u32).clamp(1, HIGHEST).next_power_of_two();
        std::mem::replace(&mut self.one_in, suiting) != suiting
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rates that it takes in so many `seconds` of this traffic.
    fn follow(rate: &mut Rate, packets_a_second: u64, seconds: u64) -> Vec<u32> {
        let step = |_| {
            let samples = packets_a_second / 10 / u64::from(rate.one_in);
            rate.follow(samples, Duration::from_millis(100)).then_some(rate.one_in)
        };
        (0..10 * seconds).filter_map(step).collect()
    }

    #[test]
    fn it_settles_within_a_second_rises_at_once_and_outlasts_a_pause() {
        let mut rate = Rate::new(None);
        assert_eq!(follow(&mut rate, 300, 1).last(), Some(&1));
        assert_eq!(follow(&mut rate, 300, 60), [0; 0]);
        assert_eq!(follow(&mut rate, 2_000_000, 1).last(), Some(&1024));
        assert_eq!(follow(&mut rate, 3_000_000, 61), [0; 0]);
        assert_eq!(follow(&mut rate, 0, 3), [0; 0]);
        assert_eq!(follow(&mut Rate::new(NonZeroU32::new(7)), 2_000_000, 20), [0; 0]);
    }
}
