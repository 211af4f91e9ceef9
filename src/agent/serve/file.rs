//! Keeps the entries in a file.

use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::shared::Shared;
use crate::agent::config::Export;
use crate::agent::sampled::Sink;
use crate::whole_file::Staged;

/// The least time between two versions.
const PAUSE: Duration = Duration::from_secs(1);

pub struct Exporter {
    shared: Shared,
    config: Export,
    /// Whether the file may differ from what the agent takes it to hold.
    is_stale: bool,
}

impl Exporter {
    pub fn new(shared: Shared, config: Export) -> Self {
        Self { shared, config, is_stale: true }
    }

    /// Runs until `stop` ends, and then writes what has changed since the last version.
    pub async fn run(mut self, stop: impl Future<Output = ()>) {
        tokio::pin!(stop);
        loop {
            let pause = if self.update().await { PAUSE } else { PAUSE / 10 };
            tokio::select! {
                () = sleep(pause) => {}
                () = &mut stop => break,
            }
        }
        self.update().await;
    }

    /// Returns whether it had to write.
    async fn update(&mut self) -> bool {
        let routes = self.shared.sampled(Sink::File, |file, table, _| {
            self.is_stale |= file.has_changes() && !file.take_changes(table).is_empty();
            self.is_stale.then(|| file.routes(table)).flatten()
        });
        let Some(routes) = routes else { return false };
        let (path, format, place) =
            (self.config.file.clone(), self.config.format, self.config.place());
        let written = spawn_blocking(move || {
            Staged::write(&path, |out| format.write(out, &routes, place))?.publish()
        });
        let failure = match written.await {
            Ok(outcome) => outcome.err().map(|error| error.to_string()),
            Err(error) => Some(error.to_string()),
        };
        self.is_stale = failure.is_some();
        self.shared.sampled(Sink::File, |file, _, _| file.set_failure(failure));
        true
    }
}
