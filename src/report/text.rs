//! Results as a table for the terminal.

use std::io::{self, Write};

use comfy_table::{CellAlignment, Table, presets};

use super::number::{percent, thousands};
use crate::replay::Results;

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

pub fn write_table(out: &mut impl Write, results: &Results) -> io::Result<()> {
    let input = &results.input;
    write!(
        out,
        "{} routes, {} updates, {} packets",
        thousands(input.routes),
        thousands(input.updates),
        thousands(input.packets)
    )?;
    if input.unrouted > 0 {
        write!(out, " ({} without a route)", thousands(input.unrouted))?;
    }
    if input.non_ip > 0 {
        write!(out, ", {} frames that are not IP", thousands(input.non_ip))?;
    }
    writeln!(out, "\n")?;

    let header = [
        "policy",
        "capacity",
        "of table",
        "miss rate",
        "misses",
        "writes",
        "flushes",
        "entries used",
        "cost",
    ];
    let rows = results.runs.iter().map(|run| {
        let share_of_table = (input.routes > 0).then(|| run.capacity as f64 / input.routes as f64);
        [
            run.policy.to_owned(),
            thousands(run.capacity),
            percent(share_of_table),
            percent(run.miss_rate()),
            thousands(run.misses),
            thousands(run.writes()),
            thousands(run.flushes),
            thousands(run.peak_entries),
            thousands(run.cost),
        ]
    });
    writeln!(out, "{}", columns(header, rows))?;
    if let Some(run) = results.runs.first() {
        writeln!(
            out,
            "\ncost = misses + {} × writes; entries used is the peak.",
            thousands(run.alpha)
        )?;
    }
    Ok(())
}
