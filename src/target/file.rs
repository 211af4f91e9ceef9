//! Keeps the entries in a file, and runs a command after each version.
//!
//! A version counts as in force only once its command has succeeded.

use std::io;
use std::time::Duration;

use super::routes::{self, Exports, Loaded, OwnTable, Transport};
use super::{Event, Exporter, Report, TargetSpec, Task, View, command};
use crate::config::{Config, Export};
use crate::export::{Format, FrrList, Route};
use crate::status::SwitchState;
use crate::table::Timestamp;
use crate::whole_file::{Staged, WriteError};
use crate::wire::netlink::{BGP_PROTOCOL, BIRD_PROTOCOL, MAIN_TABLE};
use crate::worker::Worker;

/// How long FRR may have lost its list unnoticed, while nothing changes.
const CHECK_INTERVAL: Duration = Duration::from_secs(60);

/// The inner error is that of a file, after which the command has not run.
type Outcome = io::Result<Result<(), WriteError>>;

struct File {
    config: Export,
    writer: Worker<Result<(), WriteError>>,
    /// When the writer was last given a version.
    started: Timestamp,
    /// Whether a version is due even if no entry has changed.
    is_stale: bool,
    next_version: Timestamp,
    next_check: Option<Timestamp>,
    /// For FRR: the list that the command last got, and the one that is on its way.
    list: FrrList,
    pending_list: FrrList,
    /// Whether the last command has succeeded.
    is_loaded: bool,
}

pub fn spec(config: &Config) -> Option<TargetSpec> {
    let (section, export) = (config.export.as_ref()?.span(), config.export.clone()?.into_inner());
    let (name, abilities) = (File::KIND.into(), export.format.abilities());
    let exporter = Exporter { name, abilities, section: (section, "this format") };
    Some(routes::spec(config.member(None), exporter, move |with| {
        Ok(File {
            config: export.clone(),
            writer: Worker::new(with.threads, "writes the export"),
            started: with.now,
            is_stale: true,
            next_version: with.now,
            next_check: None,
            list: FrrList::default(),
            pending_list: FrrList::default(),
            is_loaded: false,
        })
    }))
}

/// What goes into the files.
enum Version {
    Routes(Vec<Route>),
    /// With the list that FRR has, if that is known.
    Frr(FrrList, Option<FrrList>),
}

impl Version {
    fn publish(&self, config: &Export) -> Result<(), WriteError> {
        let (list, loaded) = match self {
            Self::Frr(list, loaded) => (list, loaded),
            Self::Routes(routes) => {
                let format = config.format;
                return Staged::write(&config.file, |out| {
                    format.write(out, routes, config.place())
                })?
                .publish();
            }
        };
        let Some(changes_file) = config.changes_file() else {
            return Staged::write(&config.file, |out| list.write_whole(out))?.publish();
        };
        let stage = |path, loaded: Option<&FrrList>| {
            Staged::write(path, |out| match loaded {
                Some(loaded) => list.write_changes(loaded, out),
                None => list.write_whole(out).and_then(|()| list.write_version(out)),
            })
        };
        let both = [stage(&config.file, None)?, stage(changes_file, loaded.as_ref())?];
        both.into_iter().try_for_each(Staged::publish)
    }
}

impl File {
    fn is_list(&self) -> bool {
        !self.config.format.abilities().takes_next_hops
    }

    fn write_if_stale(&mut self, exports: &mut Exports, view: View<'_>, now: Timestamp) {
        let has_changes = exports.take_changes(view).is_some_and(|changes| !changes.is_empty());
        let Some(routes) = (self.is_stale || has_changes).then(|| exports.routes(view)).flatten()
        else {
            return;
        };
        if let Some((loaded, rib_out)) = exports.loaded.as_mut().zip(exports.rib_out.as_ref()) {
            loaded.begin(&rib_out.held);
        }
        let version = if self.config.format == Format::Frr {
            self.pending_list = self.list.next(&routes, |prefix| view.is_pinned(prefix));
            // Routes have changed only inside the subtrees, and a load has FRR walk its table.
            if !self.is_stale && self.pending_list.admits_the_same_as(&self.list) {
                self.next_version = now + self.config.min_interval;
                return self.written(Ok(Ok(())), exports);
            }
            Version::Frr(self.pending_list.clone(), self.is_loaded.then(|| self.list.clone()))
        } else {
            Version::Routes(routes)
        };
        let config = self.config.clone();
        (self.is_stale, self.started) = (false, now);
        self.writer.start(move || match version.publish(&config) {
            Ok(()) => command::run(&config).map(Ok).map_err(io::Error::other),
            unwritten => Ok(unwritten),
        });
    }

    fn written(&mut self, outcome: Outcome, exports: &mut Exports) {
        if !matches!(outcome, Ok(Err(_))) {
            (self.list, self.is_loaded) = (std::mem::take(&mut self.pending_list), outcome.is_ok());
            let loaded = exports.loaded.get_or_insert_default();
            if self.is_loaded {
                loaded.succeed()
            } else {
                loaded.fail(self.config.format.is_atomic())
            }
            exports.events.push_back(Event::Loaded);
        }
        let failure = outcome.and_then(|written| written.map_err(io::Error::other)).err();
        self.is_stale |= failure.is_some();
        exports.set_failure(failure.map(|error| error.to_string()));
    }

    /// A list stands for its last version, so that its cache goes on where it has stopped.
    fn read_back(&mut self, exports: &mut Exports) {
        // A router that has lost its session may have restarted, and lost its list too.
        self.is_stale = true;
        if exports.loaded.is_none() {
            exports.loaded = Some(Loaded::default());
            exports.events.push_back(Event::Loaded);
        }
        let held =
            exports.rib_out.iter().filter(|_| self.is_list()).flat_map(|out| out.held.iter());
        exports.events.push_back(Event::Found(held.map(|entry| entry.prefix).collect(), None));
    }
}

impl Transport for File {
    const KIND: &str = "file";
    const ON_STOP: &str = "the file stays, and no longer follows the routes";
    const IS_READABLE: bool = true;
    const KEEPS_UNREAD_ENTRIES: bool = true;

    fn is_local(&self) -> bool {
        matches!(self.config.format, Format::Bird | Format::IpBatch)
    }

    fn own_table(&self) -> Option<OwnTable> {
        let (format, place) = (self.config.format, self.config.place());
        let (table, chosen_protocol) = match format {
            Format::IpBatch => (place.table, place.protocol),
            Format::Bird | Format::BirdList | Format::BirdFilter => (MAIN_TABLE, BIRD_PROTOCOL),
            Format::Frr | Format::Eos | Format::Text | Format::Json => (MAIN_TABLE, BGP_PROTOCOL),
        };
        let is_usual = !matches!(format, Format::Eos | Format::Text | Format::Json);
        let has_own_discards = matches!(format, Format::BirdList | Format::BirdFilter);
        let own = OwnTable { table, chosen_protocol, has_own_discards, needs_default: false };
        self.config.own_routes.unwrap_or(is_usual).then_some(own)
    }

    fn handle(&mut self, task: Task<'_>, exports: &mut Exports, now: Timestamp) {
        match task {
            Task::ReadBack => self.read_back(exports),
            Task::Flush(view) => {
                if let Some(outcome) = self.writer.take() {
                    self.written(outcome, exports);
                    self.next_version = now + self.config.min_interval;
                    self.next_check = self.config.changes_file().map(|_| now + CHECK_INTERVAL);
                } else if !self.writer.is_busy() && now >= self.next_version {
                    self.is_stale |= self.next_check.is_some_and(|due| now >= due);
                    self.write_if_stale(exports, view, now);
                }
            }
            Task::ShutDown(view) => {
                self.writer.wait().into_iter().for_each(|outcome| self.written(outcome, exports));
                self.write_if_stale(exports, view, now);
                self.writer.wait().into_iter().for_each(|outcome| self.written(outcome, exports));
            }
            _ => {}
        }
    }

    /// The wait for `min_interval` is the operator's choice, and does not count.
    fn oldest_write(&self, now: Timestamp) -> Duration {
        if self.writer.is_busy() { now.since(self.started) } else { Duration::ZERO }
    }

    fn report(&self, report: &mut Report, _: Timestamp) {
        if report.switch.state == SwitchState::Waiting && self.is_loaded {
            report.problems.push("keeps its last list until the table is complete".into());
        }
    }
}
