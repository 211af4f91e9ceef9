//! Results as a table for the terminal.

use std::io::{self, Write};

use comfy_table::{CellAlignment, Table, presets};

use super::number::{percent, thousands};
use crate::replay::Results;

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

    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    table.set_header([
        "policy",
        "capacity",
        "of table",
        "miss rate",
        "misses",
        "writes",
        "flushes",
        "entries used",
        "cost",
    ]);
    for run in &results.runs {
        let share_of_table = (input.routes > 0).then(|| run.capacity as f64 / input.routes as f64);
        table.add_row([
            run.policy.to_owned(),
            thousands(run.capacity),
            percent(share_of_table),
            percent(run.miss_rate()),
            thousands(run.misses),
            thousands(run.writes()),
            thousands(run.flushes),
            thousands(run.peak_entries),
            thousands(run.cost),
        ]);
    }
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((if index == 0 { 0 } else { 2 }, 0));
        if index > 0 {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    writeln!(out, "{}", table.trim_fmt())?;
    if let Some(run) = results.runs.first() {
        writeln!(
            out,
            "\ncost = misses + {} × writes; entries used is the peak.",
            thousands(run.alpha)
        )?;
    }
    Ok(())
}
