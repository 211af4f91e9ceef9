//! Keeps the entries in a file.

use std::task::Waker;
use std::time::Duration;

use super::View;
use super::routes::{Exports, Transport};
use crate::config::Export;
use crate::export::{Abilities, Format};
use crate::table::Timestamp;
use crate::whole_file::{Staged, WriteError};
use crate::worker::Worker;

/// The least time between two versions.
const PAUSE: Duration = Duration::from_secs(1);

pub struct File {
    config: Export,
    writer: Worker<Result<(), WriteError>>,
    /// Whether the file may differ from what the agent takes it to hold.
    is_stale: bool,
    next_version: Timestamp,
}

impl File {
    pub fn new(config: &Export, waker: &Waker) -> Self {
        let (config, next_version) = (config.clone(), Timestamp::default());
        Self { config, writer: Worker::new(waker), is_stale: true, next_version }
    }

    fn write_if_stale(&mut self, exports: &mut Exports, view: View<'_>) {
        self.is_stale |= exports.take_changes(view).is_some_and(|changes| !changes.is_empty());
        if let Some(routes) = self.is_stale.then(|| exports.routes(view)).flatten() {
            let (path, format, place) =
                (self.config.file.clone(), self.config.format, self.config.place());
            self.writer.start(move || {
                Staged::write(&path, |out| format.write(out, &routes, place))?.publish()
            });
        }
    }

    fn written(&mut self, outcome: Result<(), WriteError>, exports: &mut Exports) {
        self.is_stale = outcome.is_err();
        exports.set_failure(outcome.err().map(|error| error.to_string()));
    }
}

impl Transport for File {
    const KIND: &str = "file";
    const ON_STOP: &str = "the file stays, and no longer follows the routes";

    fn abilities(&self) -> Option<Abilities> {
        Some(self.config.format.abilities())
    }

    fn is_local(&self) -> bool {
        matches!(self.config.format, Format::Bird | Format::IpBatch)
    }

    fn flush(&mut self, exports: &mut Exports, view: View<'_>, now: Timestamp) {
        if let Some(outcome) = self.writer.take() {
            self.written(outcome, exports);
            self.next_version = now + PAUSE;
        } else if !self.writer.is_busy() && now >= self.next_version {
            self.write_if_stale(exports, view);
        }
    }

    fn shut_down(&mut self, exports: &mut Exports, view: View<'_>) {
        self.writer.wait().into_iter().for_each(|outcome| self.written(outcome, exports));
        self.write_if_stale(exports, view);
        self.writer.wait().into_iter().for_each(|outcome| self.written(outcome, exports));
    }
}
