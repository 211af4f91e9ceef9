//! The capture's clock, which tells the measurements when a second or the warm-up ends.
//!
//! It starts at the first packet, so earlier writes are in no rate, and never goes back.

use std::time::Duration;

use super::lane::Lane;
use super::{InputSummary, Plan, Timeline};
use crate::table::Timestamp;

pub(super) struct Clock {
    start: Option<Timestamp>,
    elapsed: Duration,
    warmup: Duration,
    is_warm: bool,
    pub timeline: Option<Timeline>,
}

impl Clock {
    pub fn new(plan: &Plan) -> Self {
        Self {
            start: None,
            elapsed: Duration::ZERO,
            warmup: Duration::from_secs(plan.warmup),
            is_warm: false,
            timeline: plan.details.then(Timeline::new),
        }
    }

    pub fn start(&mut self, packet: Timestamp) {
        self.start.get_or_insert(packet);
    }

    /// What happens next counts for the time `now`.
    pub fn advance(&mut self, now: Timestamp, lanes: &mut [Lane], input: &InputSummary) {
        let Some(start) = self.start else { return };
        let elapsed = now.since(start).max(self.elapsed);
        if elapsed.as_secs() > self.elapsed.as_secs() {
            lanes.iter_mut().for_each(|lane| lane.end_second(input));
        }
        if !self.is_warm && elapsed >= self.warmup {
            self.is_warm = true;
            lanes.iter_mut().for_each(|lane| lane.end_warmup(input, self.timeline.is_some()));
        }
        if let Some(timeline) = &mut self.timeline {
            timeline
                .advance(elapsed, || lanes.iter().flat_map(|lane| lane.totals(input)).collect());
        }
        self.elapsed = elapsed;
    }

    /// When the timeline next has to see the totals.
    pub fn next_mark(&self) -> Option<Timestamp> {
        Some(self.start? + self.timeline.as_ref()?.next_mark())
    }

    /// Ends the measurements, after the last packet.
    pub fn stop(&mut self, lanes: &mut [Lane], input: &mut InputSummary) {
        lanes.iter_mut().for_each(|lane| lane.end_second(input));
        if let Some(timeline) = &mut self.timeline {
            timeline.close(lanes.iter().flat_map(|lane| lane.totals(input)).collect());
        }
        input.seconds = self.elapsed.as_secs_f64();
        input.warmup_seconds = self.warmup.as_secs();
        if self.start.is_some() && !self.is_warm {
            input.warnings.push(format!(
                "the warm-up of {} s is longer than the capture of {:.1} s, so there are no rates; \
                 shorten --warmup",
                input.warmup_seconds, input.seconds
            ));
        }
    }

    /// The time since the warm-up ended.
    pub fn measured(&self) -> Duration {
        self.elapsed.saturating_sub(self.warmup)
    }
}
