//! `rulecache entries`

use std::io::{self, Write};

use anyhow::{Context, Result};

use super::daemon::Daemon;
use super::output;
use crate::agent::summary::{self, NO_SWITCH};
use crate::printable;
use crate::report::{as_text, columns, significant, thousands};
use crate::status::{Entries, EntryStatus, word};
use crate::table::Prefix;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    #[value(alias = "table")]
    Text,
    Csv,
    Json,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Order {
    /// By address
    Prefix,
    /// The busiest first
    Traffic,
}

/// List what each switch of a running daemon holds
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rulecache entries --sort traffic | head
  rulecache entries --prefix 198.51.100.0/22 --format csv")]
pub struct Args {
    /// Only the entries that take addresses of this prefix
    #[arg(long)]
    prefix: Option<Prefix>,
    /// Only this switch, by its name in `status`
    #[arg(long, value_name = "NAME")]
    switch: Option<String>,
    /// The order within each switch
    #[arg(long, value_enum, default_value = "prefix")]
    sort: Order,
    /// For people or for programs
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    #[command(flatten)]
    daemon: Daemon,
}

pub fn run(Args { prefix, switch, sort, format, daemon }: &Args) -> Result<()> {
    let query = [("prefix", prefix.map(|it| it.to_string())), ("switch", switch.clone())];
    let query = Vec::from_iter(query.into_iter().filter_map(|(key, value)| Some((key, value?))));
    let text = daemon.ask("entries", &query)?;
    let mut all: Entries = serde_json::from_str(&text).with_context(|| daemon.is_another())?;
    for switch in all.switches.iter_mut().filter(|_| matches!(sort, Order::Traffic)) {
        switch.entries.sort_by(|a, b| b.packets_per_second.total_cmp(&a.packets_per_second));
    }
    output::print(|out| match format {
        Format::Text => write_text(out, &all),
        Format::Csv => write_csv(out, &all),
        Format::Json => writeln!(out, "{}", printable::json(&serde_json::to_string(&all)?)),
    })
}

fn write_text(out: &mut impl Write, all: &Entries) -> io::Result<()> {
    let row = |entry: &EntryStatus| {
        vec![
            entry.prefix.to_string(),
            printable::line(entry.next_hop.as_deref().unwrap_or("-")),
            word(entry.reason),
            summary::duration(entry.age_seconds),
            significant(entry.packets_per_second, 3),
        ]
    };
    for (index, switch) in all.switches.iter().enumerate() {
        let (gap, count) = (if index == 0 { "" } else { "\n" }, switch.entries.len());
        let noun = if count == 1 { "entry" } else { "entries" };
        writeln!(out, "{gap}{}: {} {noun}", printable::line(&switch.name), thousands(count))?;
        if count > 0 {
            let header = ["prefix", "next hop", "reason", "age", "packets/s"];
            let rows = Vec::from_iter(switch.entries.iter().map(row));
            writeln!(out, "{}", columns(&header, &rows, &[], usize::MAX).0)?;
        }
    }
    if all.switches.is_empty() { writeln!(out, "{NO_SWITCH}") } else { Ok(()) }
}

fn write_csv(out: &mut impl Write, all: &Entries) -> io::Result<()> {
    // Into memory first: the crate would hide which kind of I/O error a closed pipe is.
    let mut text = csv::Writer::from_writer(Vec::new());
    let cell = |text: &str| as_text(&printable::line(text));
    text.write_record([
        "switch",
        "prefix",
        "next_hop",
        "reason",
        "age_seconds",
        "packets_per_second",
    ])?;
    for switch in &all.switches {
        for entry in &switch.entries {
            let (name, next_hop) = (cell(&switch.name), entry.next_hop.as_deref().map(cell));
            let EntryStatus { prefix, reason, age_seconds, packets_per_second, .. } = entry;
            text.serialize((name, prefix, next_hop, reason, age_seconds, packets_per_second))?;
        }
    }
    out.write_all(&text.into_inner().map_err(|error| error.into_error())?)
}
