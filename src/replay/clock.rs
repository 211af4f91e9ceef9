//! The capture's clock, which tells the measurements when a second or the warm-up ends.
//!
//! It starts at the first packet, so earlier writes are in no rate, and never goes back.

use std::time::Duration;

use super::lane::Lane;
use super::{InputSummary, Plan, Timeline};
use crate::cache::PollTimer;
use crate::table::Timestamp;

pub(super) struct Clock {
    start: Option<Timestamp>,
    now: Timestamp,
    /// Tells when a whole second has ended.
    second: PollTimer,
    warmup: Duration,
    is_warm: bool,
    pub timeline: Option<Timeline>,
}

impl Clock {
    pub fn new(plan: &Plan) -> Self {
        Self {
            start: None,
            now: Timestamp::default(),
            second: PollTimer(Timestamp::default()),
            warmup: Duration::from_secs(plan.warmup),
            is_warm: false,
            timeline: plan.details.then(Timeline::new),
        }
    }

    #[inline]
    pub fn start(&mut self, packet: Timestamp) {
        if self.start.is_none() {
            (self.start, self.now, self.second) = (Some(packet), packet, PollTimer(packet));
        }
    }

    fn elapsed(&self) -> Duration {
        self.start.map_or(Duration::ZERO, |start| self.now.since(start))
    }

    /// What happens next counts for the time `now`.
    #[inline]
    pub fn advance(&mut self, now: Timestamp, lanes: &mut [Lane], input: &InputSummary) {
        if self.start.is_none() {
            return;
        }
        self.now = self.now.max(now);
        if self.second.due(now).is_some() {
            lanes.iter_mut().for_each(|lane| lane.end_second(input));
        }
        if !self.is_warm || self.timeline.is_some() {
            self.mark(lanes, input);
        }
    }

    /// Ends the warm-up, and sets the timeline's marks, as far as they are due.
    fn mark(&mut self, lanes: &mut [Lane], input: &InputSummary) {
        let elapsed = self.elapsed();
        if !self.is_warm && elapsed >= self.warmup {
            self.is_warm = true;
            lanes.iter_mut().for_each(|lane| lane.end_warmup(input, self.timeline.is_some()));
        }
        if let Some(timeline) = &mut self.timeline {
            timeline
                .advance(elapsed, || lanes.iter().flat_map(|lane| lane.totals(input)).collect());
        }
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
        input.seconds = self.elapsed().as_secs_f64();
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
        self.elapsed().saturating_sub(self.warmup)
    }
}
