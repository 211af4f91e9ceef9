//! A progress bar on standard error, shown only on a terminal and only for long work.

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::input::Source;

const REFRESH: Duration = Duration::from_millis(200);

/// The bytes in `sources`, unless one is a pipe.
pub fn total_bytes<'a>(sources: impl IntoIterator<Item = &'a Source>) -> Option<u64> {
    let size = |source: &Source| {
        let Source::File(path) = source else { return None };
        path.metadata().ok().filter(|file| file.is_file()).map(|file| file.len())
    };
    sources.into_iter().map(size).sum()
}

/// Runs `work`, which counts `done` up to `total`; with no total, `done` is shown as bytes.
pub fn while_showing<T>(
    label: &'static str,
    done: &AtomicU64,
    total: Option<u64>,
    work: impl FnOnce() -> T,
) -> T {
    if !io::stderr().is_terminal() {
        return work();
    }
    let (working, finished) = channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            let template = match total {
                Some(_) => "{prefix} {wide_bar} {percent:>3}%, {eta} left",
                None => "{prefix} {spinner} {bytes}, {elapsed}",
            };
            let style = ProgressStyle::with_template(template)
                .unwrap_or_else(|_| ProgressStyle::default_bar());
            let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
            let bar = bar.with_style(style).with_prefix(label);
            while finished.recv_timeout(REFRESH) == Err(RecvTimeoutError::Timeout) {
                bar.set_position(done.load(Ordering::Relaxed));
                bar.tick();
            }
            bar.finish_and_clear();
        });
        // Dropped when `work` returns or panics, which ends the thread above.
        let _working = working;
        work()
    })
}
