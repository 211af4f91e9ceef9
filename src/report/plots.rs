//! The charts of a replay.

use super::chart::{Axis, Chart, Scale, Series};
use super::number::{significant, thousands};
use crate::replay::{Results, Run, Timeline, Totals};

const MISS_RATE: &str = "misses (% of packets)";

fn by_capacity(
    results: &Results,
    (title, unit): (&'static str, &'static str),
    value: impl Fn(&Run) -> Option<f64>,
) -> Chart {
    let series = |runs: &[Run]| {
        let mut points: Vec<_> =
            runs.iter().filter_map(|run| Some((run.capacity as f64, value(run)?))).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        Series { name: runs[0].policy.clone(), points, marks: Vec::new() }
    };
    Chart {
        x: Axis { title: "capacity (slots)", unit: " slots", scale: Scale::Steps },
        y: Axis { title, unit, scale: Scale::Wide },
        series: results.by_policy().map(series).collect(),
        levels: Vec::new(),
    }
}

pub fn miss_rate(results: &Results, target: f64) -> Chart {
    Chart {
        levels: vec![(target * 100.0, format!("target {}%", significant(target * 100.0, 6)))],
        ..by_capacity(results, (MISS_RATE, "%"), |run| Some(run.miss_rate? * 100.0))
    }
}

pub fn write_rate(results: &Results) -> Chart {
    by_capacity(results, ("mean writes a second", " writes/s"), |run| run.mean_writes_per_second)
}

pub fn cost(results: &Results) -> Chart {
    by_capacity(results, ("cost (misses + α × writes)", ""), |run| Some(run.cost as f64))
}

pub fn entries(results: &Results) -> Chart {
    let level = |name, routes: usize| (routes as f64, format!("{name} {}", thousands(routes)));
    let input = &results.input;
    let levels =
        vec![level("full table", input.routes), level("aggregated", input.aggregated_routes)];
    let peak = |run: &Run| Some(run.peak_entries as f64);
    Chart { levels, ..by_capacity(results, ("entries at the peak", " entries"), peak) }
}

/// The same line, with only the ends of each flat stretch.
fn corners(points: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    let flats = points.chunk_by(|a, b| a.1 == b.1);
    flats.flat_map(|flat| flat[..1].iter().chain(flat[1..].last())).copied().collect()
}

/// The runs at one capacity, over time.
pub struct History<'a> {
    pub results: &'a Results,
    pub timeline: &'a Timeline,
    pub capacity: usize,
}

impl History<'_> {
    pub fn misses(&self) -> Chart {
        self.chart(Axis { title: MISS_RATE, unit: "%", scale: Scale::Wide }, |before, after| {
            let packets = after.packets - before.packets;
            (packets > 0).then(|| (after.misses - before.misses) as f64 * 100.0 / packets as f64)
        })
    }

    pub fn occupancy(&self) -> Chart {
        let y = Axis { title: "entries in the switch", unit: " entries", scale: Scale::Linear };
        self.chart(y, |_, after| Some(after.entries as f64))
    }

    fn chart(&self, y: Axis, value: impl Fn(Totals, Totals) -> Option<f64>) -> Chart {
        let flushes =
            |(time, before, after): (f64, Totals, Totals)| match after.flushes - before.flushes {
                0 => None,
                1 => Some((time, "1 flush".into())),
                count => Some((time, format!("{} flushes", thousands(count)))),
            };
        let point = |(time, before, after)| Some((time, value(before, after)?));
        let series = |(index, run): (usize, &Run)| Series {
            name: run.policy.clone(),
            points: corners(self.timeline.steps(index).filter_map(point).collect()),
            marks: self.timeline.steps(index).filter_map(flushes).collect(),
        };
        let runs = self.results.runs.iter().enumerate();
        Chart {
            x: Axis { title: "seconds since the first packet", unit: " s", scale: Scale::Linear },
            y,
            series: runs.filter(|(_, run)| run.capacity == self.capacity).map(series).collect(),
            levels: Vec::new(),
        }
    }
}
