//! The daemon's log. A thread of its own writes it to standard error, so no other ever waits for that.

mod queue;

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;

use tracing::level_filters::LevelFilter;
use tracing::{Level, warn};
use tracing_subscriber::fmt::format::debug_fn;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, reload};

use self::queue::Queue;
use crate::config::{Log, LogFormat};
use crate::printable;

static QUEUE: OnceLock<Queue> = OnceLock::new();
static LEVEL: OnceLock<reload::Handle<LevelFilter, Registry>> = OnceLock::new();

/// The subscriber hands it each event as one whole line.
struct Sink(&'static Queue, LogFormat);

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let line = String::from_utf8_lossy(bytes);
        self.0.push(match self.1 {
            LogFormat::Text => line.into(),
            LogFormat::Json => printable::json(&line),
        });
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// [`flush`] must come before the process ends.
pub fn start(&Log { level, format }: &Log) {
    let queue = QUEUE.get_or_init(Queue::default);
    let (filter, handle) = reload::Layer::new(LevelFilter::from(level));
    LEVEL.get_or_init(|| handle);
    let log = tracing_subscriber::fmt::layer()
        .with_writer(move || Sink(queue, format))
        .with_target(false)
        .log_internal_errors(false);
    // The usual formatter lets line breaks through, and any control character outside the message.
    let fields = debug_fn(|out, field, value| {
        let value = printable::line(format_args!("{value:?}"));
        if field.name() == "message" {
            out.write_str(&value)
        } else {
            write!(out, "{field}={value}")
        }
    });
    let log = match format {
        LogFormat::Text => {
            log.with_ansi(io::stderr().is_terminal()).fmt_fields(fields.delimited(" ")).boxed()
        }
        LogFormat::Json => log.json().flatten_event(true).boxed(),
    };
    Registry::default().with(filter).with(log).init();
    std::thread::spawn(|| write(queue));
    // The usual hook would wait for standard error, and a panic would then never show in `/healthz`.
    std::panic::set_hook(Box::new(|panic| {
        queue.push(printable::line(panic) + "\n");
        let backtrace = Backtrace::capture();
        if backtrace.status() == BacktraceStatus::Captured {
            queue.push(backtrace.to_string());
        }
        queue.flush();
    }));
}

pub fn set_level(level: Level) {
    LEVEL.get().map(|handle| handle.reload(level));
}

fn write(queue: &Queue) {
    let mut told = 0;
    loop {
        if queue.write_next(&mut io::stderr())
            && let dropped @ 1.. = queue.dropped() - told
        {
            told += dropped;
            warn!(dropped, "standard error has not taken all lines of the log");
        }
    }
}

/// Writes a line to standard error: behind the log if that has started, and otherwise at once.
pub fn tell(line: String) {
    match QUEUE.get() {
        Some(queue) => queue.push(line + "\n"),
        // If that fails there is nowhere left to say so.
        None => _ = writeln!(io::stderr(), "{line}"),
    }
}

/// Gives the reader a few seconds at most to take the lines that wait.
pub fn flush() {
    QUEUE.get().into_iter().for_each(Queue::flush);
}

pub fn dropped_lines() -> u64 {
    QUEUE.get().map_or(0, Queue::dropped)
}
