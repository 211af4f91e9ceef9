//! `rulecache status` and `rulecache explain`, which ask a running daemon.

use std::io::{self, Write};
use std::net::IpAddr;

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::daemon::Daemon;
use super::output;
use crate::agent::summary::{self, Sheet};
use crate::printable;
use crate::report::columns;
use crate::status::{Explanation, Status};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Table,
    Json,
}

#[derive(clap::Args)]
struct Question {
    #[command(flatten)]
    daemon: Daemon,
    /// For people or for programs
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

/// Show how a running daemon is doing
#[derive(clap::Args)]
#[command(after_help = "Example:\n  rulecache status --http 127.0.0.1:9653")]
pub struct StatusArgs {
    #[command(flatten)]
    question: Question,
}

/// Show the route of an address, whether it is cached, and what keeps it out
#[derive(clap::Args)]
#[command(after_help = "Example:\n  rulecache explain 198.51.100.7")]
pub struct ExplainArgs {
    /// An IPv4 or IPv6 destination
    address: IpAddr,
    #[command(flatten)]
    question: Question,
}

pub fn status(args: &StatusArgs) -> Result<()> {
    args.question.show("status", write_status)
}

pub fn explain(args: &ExplainArgs) -> Result<()> {
    args.question.show(&format!("explain?address={}", args.address), write_explanation)
}

impl Question {
    fn show<T: DeserializeOwned>(
        &self,
        path: &str,
        write: fn(&mut dyn Write, &T) -> io::Result<()>,
    ) -> Result<()> {
        let text = self.daemon.ask(path, &[])?;
        let value =
            serde_json::from_str(&text).and_then(|value| serde_json::from_value(escaped(value)));
        let value = value.with_context(|| self.daemon.is_another())?;
        output::print(|out| match self.format {
            Format::Table => write(out, &value),
            Format::Json => writeln!(out, "{}", printable::json(&text)),
        })
    }
}

fn escaped(value: Value) -> Value {
    match value {
        Value::String(text) => printable::line(text).into(),
        Value::Array(items) => items.into_iter().map(escaped).collect(),
        Value::Object(fields) => {
            fields.into_iter().map(|(key, field)| (key, escaped(field))).collect()
        }
        other => other,
    }
}

fn write_status(out: &mut dyn Write, status: &Status) -> io::Result<()> {
    writeln!(out, "{}", summary::headline(status))?;
    status.problems.iter().try_for_each(|it| writeln!(out, "problem: {it}"))?;
    status.warnings.iter().try_for_each(|it| writeln!(out, "warning: {it}"))?;
    if status.switches.is_empty() {
        writeln!(out, "\n{}", summary::NO_SWITCH)?;
    } else {
        write_sheet(out, summary::switches(status), &["misses/s", "capacity"])?;
        writeln!(out, "{}", summary::switches_note(status))?;
        write_sheet(out, summary::totals(status), &["shed"])?;
    }
    write_sheet(out, summary::members(status), &["slices detoured"])?;
    write_sheet(out, summary::links(status), &[])?;
    write_sheet(out, summary::samples(status), &["datagrams", "rate", "no template"])?;
    write_sheet(out, summary::interfaces(status), &["source"])?;
    write_sheet(out, summary::peers(status), &["updates", "AS", "for"])?;
    summary::peer_failures(status).try_for_each(|failure| writeln!(out, "{failure}"))
}

fn write_sheet<const N: usize>(
    out: &mut dyn Write,
    (header, rows): Sheet<N>,
    dispensable: &[&str],
) -> io::Result<()> {
    let rows: Vec<_> = rows.into_iter().map(Vec::from).collect();
    if rows.is_empty() {
        return Ok(());
    }
    writeln!(out, "\n{}", columns(&header, &rows, dispensable, output::width()).0)
}

fn write_explanation(out: &mut dyn Write, explanation: &Explanation) -> io::Result<()> {
    writeln!(out, "{}", summary::route(explanation))?;
    for (names, verdict) in summary::verdicts(explanation) {
        writeln!(out, "\n{names}:\n  {verdict}")?;
    }
    if explanation.switches.is_empty() {
        writeln!(out, "{}", summary::NO_SWITCH)?;
    }
    Ok(())
}
