//! Results as a table for the terminal.

use std::fmt;

use comfy_table::{CellAlignment, Table, presets};

use super::number::{percent, significant, thousands};
use crate::replay::{InputSummary, Results, Run};

/// That of a pipe, and of the library's results.
pub const DEFAULT_WIDTH: usize = 80;

pub fn wrapped(text: &str, width: usize) -> String {
    let options = textwrap::Options::new(width).break_words(false);
    textwrap::fill(text, options.word_splitter(textwrap::WordSplitter::NoHyphenation))
}

/// Aligned columns: the first to the left, the others to the right. Those that are `dispensable` are
/// left out, in that order, until the rest fit `width`. Returns whether any was, too.
pub fn columns(
    header: &[&str],
    rows: &[Vec<String>],
    dispensable: &[&str],
    width: usize,
) -> (String, bool) {
    let without = |left_out: &[&str]| {
        let kept: Vec<_> =
            (0..header.len()).filter(|&it| !left_out.contains(&header[it])).collect();
        let mut table = Table::new();
        table.load_style(presets::NOTHING);
        table.set_header(kept.iter().map(|&it| header[it]));
        table.add_rows(rows.iter().map(|row| kept.iter().map(|&it| &row[it])));
        for (index, column) in table.column_iter_mut().enumerate() {
            column.set_padding((if index == 0 { 0 } else { 2 }, 0));
            if index > 0 {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        (table.trim_fmt(), !left_out.is_empty())
    };
    let fits = |(text, _): &(String, bool)| text.lines().all(|line| line.chars().count() <= width);
    let fewer = (0..dispensable.len()).map(|count| without(&dispensable[..count]));
    fewer.into_iter().find(fits).unwrap_or_else(|| without(dispensable))
}

type Column<'a> = (&'static str, &'a dyn Fn(&Run) -> String);

/// The header and the rows of all runs. There is a column for α only where several were tried.
pub(super) fn run_sheet(results: &Results) -> (Vec<&'static str>, Vec<Vec<String>>) {
    let mean = |rate: Option<f64>| rate.map_or("n/a".into(), |rate| significant(rate, 2));
    let peak = |rate: Option<u64>| rate.map_or("n/a".into(), thousands);
    let routes = results.input.routes;
    let all: [Column<'_>; 13] = [
        ("policy", &|run| run.policy.clone()),
        ("α", &|run| {
            format!("{}{}", if run.is_alpha_auto { "auto " } else { "" }, thousands(run.alpha))
        }),
        ("capacity", &|run| thousands(run.capacity)),
        ("of\ntable", &|run| percent((routes > 0).then(|| run.capacity as f64 / routes as f64))),
        ("miss\nrate", &|run| percent(run.miss_rate)),
        ("by\nbytes", &|run| percent(run.byte_miss_rate)),
        ("mean\nmisses/s", &|run| mean(run.mean_misses_per_second)),
        ("peak\nmisses/s", &|run| peak(run.peak_misses_per_second)),
        ("mean\nwrites/s", &|run| mean(run.mean_writes_per_second)),
        ("peak\nwrites/s", &|run| peak(run.peak_writes_per_second)),
        ("flushes", &|run| thousands(run.flushes)),
        ("most\nentries", &|run| thousands(run.peak_entries)),
        ("cost", &|run| thousands(run.cost)),
    ];
    let shown = || all.iter().filter(|(name, _)| *name != "α" || !results.has_one_alpha());
    let row = |run| shown().map(|(_, cell)| cell(run)).collect();
    (shown().map(|(name, _)| *name).collect(), results.runs.iter().map(row).collect())
}

/// What the switch was taken to be like.
pub(super) fn assumptions(input: &InputSummary) -> String {
    let delay = match input.write_delay_seconds {
        0.0 => "at once".into(),
        seconds if seconds < 1.0 => format!("after {} ms", significant(seconds * 1000.0, 6)),
        seconds => format!("after {} s", significant(seconds, 6)),
    };
    let heard = match (input.sample_one_in, input.samples) {
        (2.., _) => format!("one packet in {}", thousands(input.sample_one_in)),
        (_, 1..) => "these samples".into(),
        _ => "every packet".into(),
    };
    let doubt = " No real switch is so quick: see --write-delay and --sample-one-in.";
    let doubt = if input.write_delay_seconds == 0.0 { doubt } else { "" };
    format!(
        "This assumes that a write takes effect {delay}, and that the agent sees {heard}.{doubt}"
    )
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
    let alpha = results.runs.first().filter(|_| results.has_one_alpha());
    let alpha = alpha.map_or("α".into(), |run| thousands(run.alpha));
    format!("Peaks are of one second. Cost = misses + {alpha} × writes, over the whole run.")
}

pub fn results_table(results: &Results, width: usize) -> String {
    const DISPENSABLE: [&str; 7] = [
        "of\ntable",
        "flushes",
        "by\nbytes",
        "peak\nmisses/s",
        "mean\nmisses/s",
        "peak\nwrites/s",
        "cost",
    ];
    let (header, rows) = run_sheet(results);
    let (table, is_cut) = columns(&header, &rows, &DISPENSABLE, width);
    let more = if is_cut { " A wider terminal, CSV and JSON have more columns." } else { "" };
    let notes = wrapped(&(table_notes(results) + more), width);
    format!("{}\n\n{table}\n\n{notes}", wrapped(&summary(&results.input), width))
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&results_table(self, DEFAULT_WIDTH))
    }
}
