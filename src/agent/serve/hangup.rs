//! Reads the configuration again on SIGHUP, on a thread of its own, since a file can block.

use std::io;
use std::path::PathBuf;
use std::sync::mpsc::{SyncSender, sync_channel};

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc::{Receiver, channel};

use crate::agent::Setup;
use crate::config::Config;

/// `None` for a configuration that came by a pipe, and cannot be read twice.
pub type Reading = Option<Result<Setup, String>>;

pub struct Hangups {
    signal: Signal,
    requests: SyncSender<()>,
    readings: Receiver<Reading>,
}

impl Hangups {
    pub fn catch(path: PathBuf) -> io::Result<Self> {
        let ((requests, asked), (read, readings)) = (sync_channel(1), channel(1));
        let is_file = path.is_file();
        std::thread::spawn(move || {
            for () in asked {
                let setup = is_file.then(|| Config::load(&path, Setup::resolve));
                // The second line of an error only quotes the file.
                let first_line = |text: String| text.lines().next().unwrap_or_default().into();
                _ = read.blocking_send(
                    setup.map(|it| it.map_err(|error| first_line(error.to_string()))),
                );
            }
        });
        Ok(Self { signal: signal(SignalKind::hangup())?, requests, readings })
    }

    /// Signals that come during a reading share the next.
    pub async fn next(&mut self) -> Reading {
        loop {
            tokio::select! {
                _ = self.signal.recv() => self.requests.try_send(()).unwrap_or_default(),
                Some(reading) = self.readings.recv() => return reading,
            }
        }
    }
}
