//! The figures while `watch` runs, on standard error. A terminal has them redrawn in place.

use std::io::{IsTerminal, stderr};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::record::Record;
use crate::agent::summary;
use crate::report::{DEFAULT_WIDTH, thousands, wrapped};
use crate::status::Status;
use crate::{log, printable};

const RECENT: Duration = Duration::from_secs(10);
/// For a file or a pipe, which keeps every version: at first, and at most.
const INTERVALS: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(60)];

pub struct Screen {
    is_terminal: bool,
    /// Those that the next version replaces.
    lines: usize,
    shown: Option<Instant>,
}

/// The problems and the warnings, a paragraph each.
pub fn remarks(status: &Status, width: usize) -> impl Iterator<Item = String> {
    let problems = status.problems.iter().map(|problem| format!("problem: {problem}"));
    let warnings = status.warnings.iter().map(|warning| format!("warning: {warning}"));
    problems.chain(warnings).map(move |remark| wrapped(&printable::line(remark), width))
}

impl Screen {
    pub fn new() -> Self {
        let is_dumb = std::env::var_os("TERM").is_none_or(|kind| kind == "dumb");
        Self { is_terminal: stderr().is_terminal() && !is_dumb, lines: 0, shown: None }
    }

    pub fn show(&mut self, record: &Record, page: Option<SocketAddr>) {
        let interval = (record.elapsed() / 4).clamp(INTERVALS[0], INTERVALS[1]);
        if !self.is_terminal && self.shown.is_some_and(|shown| shown.elapsed() < interval) {
            return;
        }
        self.shown = Some(Instant::now());
        let size = terminal_size::terminal_size_of(stderr());
        let (width, status) =
            (size.map_or(DEFAULT_WIDTH, |(width, _)| width.0.into()), &record.status);
        let rate = status.samples.iter().find_map(|source| source.counts.sampling_rate);
        let rate = thousands(rate.unwrap_or(1));
        let mut parts =
            vec![wrapped(&format!("{}, sampling 1 in {rate}", summary::headline(status)), width)];
        parts.extend(remarks(status, width));
        let span = record.last(RECENT);
        if span.seconds > 0.0 {
            parts.push(span.table(width));
            parts.push(wrapped(
                &format!(
                    "Rates are those of the last {:.0} s. Ctrl-C gives the answer.",
                    span.seconds
                ),
                width,
            ));
        }
        parts.extend(
            page.map(|address| wrapped(&format!("The page is at http://{address}/"), width)),
        );
        let text = parts.join("\n") + "\n";
        log::tell(self.eraser() + &text);
        self.lines = if self.is_terminal { text.lines().count() + 1 } else { 0 };
    }

    pub fn clear(&mut self) {
        if self.lines > 0 {
            log::tell(self.eraser());
        }
    }

    /// Moves the cursor up to the first line, and clears all below.
    fn eraser(&self) -> String {
        if self.lines == 0 { String::new() } else { format!("\r\x1b[{}A\x1b[J", self.lines) }
    }
}
