//! The counters of each capacity over the run, in bounded memory.

use std::time::Duration;

use crate::report::{columns, percent, significant, thousands};
use crate::status::Status;
use crate::switch::Counters;

const MOST_READINGS: usize = 1024;

struct Reading {
    time: Duration,
    counters: Vec<Counters>,
    samples: u64,
}

#[derive(Default)]
pub struct Record {
    pub status: Status,
    /// From when the table was complete. The older ones are thinned out.
    readings: Vec<Reading>,
}

pub struct Row {
    pub capacity: usize,
    pub entries: usize,
    /// `None` without packets.
    pub miss_rate: Option<f64>,
    pub writes_per_second: f64,
}

/// The time from one reading to the last.
#[derive(Default)]
pub struct Span {
    pub seconds: f64,
    pub samples: u64,
    /// The smallest first.
    pub rows: Vec<Row>,
}

impl Record {
    pub fn add(&mut self, status: Status, time: Option<Duration>) {
        let counters = status.switches.iter().map(|switch| switch.counters).collect();
        let samples = status.samples.iter().map(|source| source.counts.samples).sum();
        self.readings.extend(time.map(|time| Reading { time, counters, samples }));
        if self.readings.len() > MOST_READINGS {
            // Each that stays is at least this far from the one before, or among the newest.
            let gap = self.elapsed() / (MOST_READINGS as u32 / 4);
            let recent = self.readings[MOST_READINGS - MOST_READINGS / 4].time;
            self.readings
                .dedup_by(|later, kept| later.time < recent && later.time < kept.time + gap);
        }
        self.status = status;
    }

    pub fn elapsed(&self) -> Duration {
        self.readings.last().map(|last| last.time).unwrap_or_default()
    }

    /// About the last `length`.
    pub fn last(&self, length: Duration) -> Span {
        let start = self.elapsed().saturating_sub(length);
        let first =
            self.readings.iter().rfind(|reading| reading.time <= start).or(self.readings.first());
        let Some((first, last)) = first.zip(self.readings.last()) else { return Span::default() };
        let seconds = (last.time - first.time).as_secs_f64();
        let all = self.status.switches.iter().zip(&first.counters).zip(&last.counters);
        let rows = all.map(|((switch, old), new)| {
            let (hits, misses) = ((new.hits - old.hits) as f64, (new.misses - old.misses) as f64);
            Row {
                capacity: switch.capacity,
                entries: switch.entries,
                miss_rate: (hits + misses > 0.0).then(|| misses / (hits + misses)),
                writes_per_second: (new.writes() - old.writes()) as f64 / seconds.max(1.0),
            }
        });
        Span { seconds, samples: last.samples - first.samples, rows: rows.collect() }
    }

    /// The later half of the run, or more if that has no sample.
    pub fn warm(&self) -> Span {
        let half = self.last(self.elapsed() / 2);
        if half.samples > 0 { half } else { self.last(self.elapsed()) }
    }
}

impl Span {
    pub fn table(&self, width: usize) -> String {
        let row = |row: &Row| {
            let hit_rate = percent(row.miss_rate.map(|rate| 1.0 - rate));
            vec![
                thousands(row.capacity),
                hit_rate,
                significant(row.writes_per_second, 3),
                thousands(row.entries),
            ]
        };
        let rows = Vec::from_iter(self.rows.iter().map(row));
        columns(&["capacity", "hit rate", "writes/s", "entries"], &rows, &["entries"], width).0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::status::SwitchStatus;

    #[test]
    fn a_long_run_keeps_few_readings_and_both_its_last_seconds_and_its_later_half() {
        let mut record = Record::default();
        for second in 0..=100_000 {
            let counters =
                Counters { misses: second.min(50_000), hits: second, ..Counters::default() };
            let switches = vec![SwitchStatus { counters, ..SwitchStatus::default() }];
            record.add(Status { switches, ..Status::default() }, Some(Duration::from_secs(second)));
            assert!(record.readings.len() <= MOST_READINGS);
        }
        assert_eq!(record.last(Duration::from_secs(10)).seconds, 10.0);
        let half = record.last(record.elapsed() / 2);
        assert!(
            (50_000.0..51_000.0).contains(&half.seconds) && half.rows[0].miss_rate < Some(0.02)
        );
    }
}
