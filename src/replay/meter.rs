//! Rates after the warm-up, from running totals that are read once a second.

use std::time::Duration;

/// What a cache has seen and done so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub packets: u64,
    pub bytes: u64,
    pub misses: u64,
    pub missed_bytes: u64,
    pub detours: u64,
    pub writes: u64,
    pub flushes: u64,
    pub entries: usize,
}

#[derive(Default)]
pub(super) struct Meter {
    /// The totals when the warm-up ended.
    start: Option<Totals>,
    last: Totals,
    peak_misses: u64,
    peak_writes: u64,
    /// The totals at the last two times that the packets had doubled.
    marks: [Totals; 2],
}

#[derive(Default)]
pub(super) struct Rates {
    pub misses: u64,
    pub miss_rate: Option<f64>,
    /// Over the last half to three quarters of the packets.
    pub late_miss_rate: Option<f64>,
    pub byte_miss_rate: Option<f64>,
    pub detour_rate: Option<f64>,
    pub mean_misses: Option<f64>,
    pub peak_misses: Option<u64>,
    pub mean_writes: Option<f64>,
    pub peak_writes: Option<u64>,
}

impl Meter {
    pub fn start(&mut self, now: Totals) {
        *self = Self { start: Some(now), last: now, marks: [now; 2], ..Self::default() };
    }

    #[inline]
    pub fn end_second(&mut self, now: Totals) {
        self.peak_misses = self.peak_misses.max(now.misses - self.last.misses);
        self.peak_writes = self.peak_writes.max(now.writes - self.last.writes);
        self.last = now;
        let start = self.start.map_or(0, |start| start.packets);
        if (now.packets - start) / 2 > self.marks[1].packets - start {
            self.marks = [self.marks[1], now];
        }
    }

    /// The rates up to the last second that ended, which was `span` after the start.
    pub fn rates(&self, span: Duration) -> Rates {
        let Some(start) = self.start else { return Rates::default() };
        let share = |part: u64, whole: u64| (whole > 0).then(|| part as f64 / whole as f64);
        let seconds = if span.is_zero() { 1.0 } else { span.as_secs_f64() };
        let (end, misses) = (self.last, self.last.misses - start.misses);
        let mean_misses = misses as f64 / seconds;
        let mean_writes = (end.writes - start.writes) as f64 / seconds;
        Rates {
            misses,
            miss_rate: share(misses, end.packets - start.packets),
            late_miss_rate: share(
                end.misses - self.marks[0].misses,
                end.packets - self.marks[0].packets,
            ),
            byte_miss_rate: share(end.missed_bytes - start.missed_bytes, end.bytes - start.bytes),
            detour_rate: share(end.detours - start.detours, end.packets - start.packets),
            mean_misses: Some(mean_misses),
            mean_writes: Some(mean_writes),
            // Part of a second holds less than its rate.
            peak_misses: Some(self.peak_misses.max(mean_misses.ceil() as u64)),
            peak_writes: Some(self.peak_writes.max(mean_writes.ceil() as u64)),
        }
    }
}
