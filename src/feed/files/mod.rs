//! The files of `[routes]`: tables that are read again on SIGHUP, and updates that are played once.

mod load;

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::task::Waker;
use std::time::{Duration, Instant};

pub use load::{FilesError, FilesSpec, check_files};
use tracing::{error, info};

use super::{Event, Routes};
use crate::config::Config;
use crate::input::InputError;
use crate::rib::{Excess, FeedId, Reload};
use crate::table::RouteEvent;
use crate::worker::{Threads, Worker};

/// The updates that are applied before the sockets get their turn.
const BURST: usize = 1024;

/// An update with the way to name its place in an error, or `None` after the last.
type Played = Result<Option<(RouteEvent, Blame)>, InputError>;
type Blame = Box<dyn FnOnce(Excess) -> InputError + Send>;

pub struct FileFeed {
    spec: Arc<FilesSpec>,
    loader: Worker<Box<Reload>>,
    is_reload_due: bool,
    /// Whether the table is taking in what the loader has read.
    is_reloading: bool,
    updates: Option<Receiver<Played>>,
}

impl FileFeed {
    /// The tables must be in the RIB already.
    pub fn new(spec: Arc<FilesSpec>, threads: &Threads) -> Self {
        let config = &spec.config;
        let updates = (!config.routes.updates.is_empty()).then(|| {
            let ((played, updates), config) = (sync_channel(BURST), config.clone());
            threads.spawn("plays the updates", move |threads| {
                _ = played.send(play(&config, &played, &threads.waker).map(|()| None));
            });
            updates
        });
        Self {
            spec,
            loader: Worker::new(threads, "reloads the routes"),
            is_reload_due: false,
            is_reloading: false,
            updates,
        }
    }

    /// Reads the tables again, which must suit `spec`.
    pub fn reload(&mut self, spec: &Arc<FilesSpec>) {
        (self.spec, self.is_reload_due) = (spec.clone(), !spec.config.routes.files.is_empty());
    }

    /// Returns whether more are to come.
    fn apply_updates(&self, routes: &mut dyn Routes) -> Result<bool, InputError> {
        for played in self.updates.iter().flat_map(Receiver::try_iter).take(BURST) {
            let Some((event, blame)) = played? else { return Ok(false) };
            routes.apply(FeedId::FILES, Event::Bgp(&event));
            routes.rib().check_feed(FeedId::FILES).map_err(blame)?;
        }
        Ok(true)
    }

    pub fn poll(&mut self, routes: &mut dyn Routes) {
        match self.loader.take() {
            Some(Ok(files)) => {
                routes.apply(FeedId::FILES, Event::Reloaded(files));
                self.is_reloading = true;
            }
            Some(Err(error)) => error!("the old table stays: {error}"),
            None => {}
        }
        if routes.rib().is_reloading() {
            return;
        } else if std::mem::take(&mut self.is_reloading) {
            info!(routes = routes.rib().table().len(), "route files reloaded");
        }
        if !self.loader.is_busy() && std::mem::take(&mut self.is_reload_due) {
            let spec = self.spec.clone();
            self.loader.start(move || {
                load::load_table(&spec).map(Reload::of).map_err(std::io::Error::other)
            });
        }
        match self.apply_updates(routes) {
            Ok(true) => return,
            Ok(false) => info!("all updates have been played"),
            Err(error) => error!("no more updates are played: {error}"),
        }
        self.updates = None;
    }
}

/// Sends each update when its time has come.
fn play(config: &Config, to: &SyncSender<Played>, waker: &Waker) -> Result<(), InputError> {
    let speed = config.routes.speed.as_ref().map_or(1.0, |speed| *speed.get_ref());
    let mut updates = load::open_updates(config)?;
    let (start, mut first) = (Instant::now(), None);
    while let Some(update) = updates.next_update()? {
        if let Some(time) = update.time {
            let offset = time.since(*first.get_or_insert(time)).as_secs_f64() / speed;
            let offset = Duration::try_from_secs_f64(offset).unwrap_or(Duration::MAX);
            std::thread::sleep(offset.saturating_sub(start.elapsed()));
        }
        if to.send(Ok(Some((update.event, Box::new(updates.blame()))))).is_err() {
            break;
        }
        waker.wake_by_ref();
    }
    Ok(())
}
