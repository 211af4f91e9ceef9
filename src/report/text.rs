//! Results as a table for the terminal.

use std::fmt;

use comfy_table::{CellAlignment, Table, presets};

use super::number::{percent, significant, thousands};
use crate::replay::{InputSummary, Results, Run};

/// Aligned columns: the first to the left, the others to the right.
pub fn columns<const N: usize>(
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    table.set_header(header).add_rows(rows);
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((if index == 0 { 0 } else { 2 }, 0));
        if index > 0 {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}

#[rustfmt::skip]
pub(super) const RUN_HEADER: [&str; 12] = [
    "policy", "capacity", "of table", "miss rate", "by bytes", "misses/s", "peak", "writes/s",
    "peak", "flushes", "entries", "cost",
];

pub(super) fn run_row(run: &Run, input: &InputSummary) -> [String; 12] {
    let mean = |rate: Option<f64>| rate.map_or("n/a".into(), |rate| significant(rate, 2));
    let peak = |rate: Option<u64>| rate.map_or("n/a".into(), thousands);
    [
        run.policy.clone(),
        thousands(run.capacity),
        percent((input.routes > 0).then(|| run.capacity as f64 / input.routes as f64)),
        percent(run.miss_rate),
        percent(run.byte_miss_rate),
        mean(run.mean_misses_per_second),
        peak(run.peak_misses_per_second),
        mean(run.mean_writes_per_second),
        peak(run.peak_writes_per_second),
        thousands(run.flushes),
        thousands(run.peak_entries),
        thousands(run.cost),
    ]
}

/// What was read, and what the rates cover.
pub(super) fn summary(input: &InputSummary) -> String {
    let mut read = format!(
        "{} routes ({} after lossless aggregation), {} updates, {} packets in {} s",
        thousands(input.routes),
        thousands(input.aggregated_routes),
        thousands(input.updates),
        thousands(input.packets),
        significant(input.seconds, 3),
    );
    if input.unrouted > 0 {
        read += &format!(" ({} without a route)", thousands(input.unrouted));
    }
    if input.samples > 0 {
        read += &format!(", estimated from {} flow samples", thousands(input.samples));
    }
    if input.non_ip > 0 {
        read += &format!(", {} frames that are not IP", thousands(input.non_ip));
    }
    let warmup = match input.warmup_seconds {
        0 => "Rates include the cold start.".into(),
        seconds => format!("Rates leave out the first {} s.", thousands(seconds)),
    };
    format!("{read}.\n{warmup}")
}

pub(super) fn table_notes(results: &Results) -> String {
    format!(
        "Peaks are of one second, and entries the most at once. Cost = misses + {} × writes, over the whole run.",
        thousands(results.runs.first().map_or(0, |run| run.alpha))
    )
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = columns(RUN_HEADER, self.runs.iter().map(|run| run_row(run, &self.input)));
        write!(f, "{}\n\n{rows}\n\n{}", summary(&self.input), table_notes(self))
    }
}
