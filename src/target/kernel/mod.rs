//! Keeps the entries in a routing table of the Linux kernel.
//!
//! Each change waits for the answer to the one before. The table is read back at the start, after
//! a refusal, and whenever something else may have changed it: a link that goes down takes its
//! routes with it, and leaves their covers.

mod netlink;
mod socket;

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Waker;
use std::time::Duration;

use rustc_hash::FxHashMap;
use tracing::warn;

use self::netlink::Routes;
use super::routes::{Exports, Transport};
use super::{Event, View};
use crate::export::{Abilities, Change, KernelPlace, Refused, RibOut};
use crate::net::Throttle;
use crate::table::{Prefix, PrefixMap, Timestamp};
use crate::worker::Worker;

const RETRY_AFTER_FAILURE: Duration = Duration::from_secs(1);
/// How long the agent does without a route or a gateway that was refused.
const RETRY_AFTER_REFUSAL: Duration = Duration::from_secs(30);
/// The table is read this often in any case, since some changes come with no notice.
const CHECK_INTERVAL: Duration = Duration::from_secs(60);
/// Notices come in bursts, and each reading takes time in proportion to the table.
const SETTLING: Duration = Duration::from_millis(20);

enum Done {
    Read(Vec<(Prefix, Option<IpAddr>)>),
    /// What was refused, and why.
    Wrote(FxHashMap<Refused, String>),
}

pub struct Kernel {
    routes: Arc<Routes>,
    worker: Worker<io::Result<Done>>,
    /// Whether something else may have changed the routes since they were read.
    is_disturbed: Arc<AtomicBool>,
    /// Whether the driver waits for a reading.
    is_asked: bool,
    /// Nothing is written until the table has been read, which is due at this time.
    read_at: Option<Timestamp>,
    next_check: Timestamp,
    /// The time of the first refusal that still holds, and the reason for the last.
    refusal: Option<(Timestamp, String)>,
    log: Throttle,
}

impl Kernel {
    /// Fails if the agent may not write routes.
    pub fn open(place: KernelPlace, waker: &Waker) -> io::Result<Self> {
        let (is_disturbed, worker) = (Arc::new(AtomicBool::new(false)), Worker::new(waker));
        let (flag, waker) = (is_disturbed.clone(), waker.clone());
        let routes = Arc::new(Routes::open(place, move || {
            flag.store(true, Ordering::SeqCst);
            waker.wake_by_ref();
        })?);
        let (is_asked, read_at, next_check, refusal, log) = Default::default();
        Ok(Self { routes, worker, is_disturbed, is_asked, read_at, next_check, refusal, log })
    }

    fn finish(&mut self, done: Done, exports: &mut Exports, view: View<'_>, now: Timestamp) {
        let Some(rib_out) = &mut exports.rib_out else { return };
        match done {
            Done::Read(found) => {
                rib_out.found(&found, view.table);
                if std::mem::take(&mut self.is_asked) {
                    exports.events.push(Event::Found(found.iter().map(|it| it.0).collect(), None));
                }
                self.read_at = None;
            }
            Done::Wrote(refusals) if refusals.is_empty() => exports.set_failure(None),
            Done::Wrote(refusals) => {
                for (what, reason) in refusals {
                    exports.counters.refusals += 1;
                    if let Some(suppressed) = self.log.admit(now) {
                        warn!(switch = exports.name, reason, suppressed, "a route is refused");
                    }
                    rib_out.refuse(what);
                    self.refusal = Some((self.refusal.take().map_or(now, |it| it.0), reason));
                }
                self.read_at = Some(now);
            }
        }
    }

    fn read(&mut self, pause: Duration) {
        let (routes, is_disturbed) = (self.routes.clone(), self.is_disturbed.clone());
        self.worker.start(move || {
            std::thread::sleep(pause);
            is_disturbed.fetch_and(pause.is_zero(), Ordering::SeqCst);
            routes.read().map(Done::Read)
        });
    }

    fn retry_refused(&mut self, exports: &mut Exports) {
        self.refusal = None;
        exports.rib_out.iter_mut().for_each(RibOut::retry_refused);
    }
}

impl Transport for Kernel {
    const KIND: &str = "kernel";

    fn abilities(&self) -> Option<Abilities> {
        Some(Abilities::ROUTER)
    }

    fn read_back(&mut self) -> bool {
        (self.is_asked, self.read_at) = (true, Some(Timestamp::default()));
        true
    }

    fn flush(&mut self, exports: &mut Exports, view: View<'_>, now: Timestamp) {
        let done = self.worker.take();
        // Writes follow each reading, so that a stream of notices cannot hold them up.
        let is_fresh = matches!(done, Some(Ok(Done::Read(_))));
        match done {
            Some(Ok(done)) => self.finish(done, exports, view, now),
            Some(Err(error)) => {
                exports.set_failure(Some(error.to_string()));
                self.read_at = Some(now + RETRY_AFTER_FAILURE);
            }
            None if self.worker.is_busy() => return,
            None => {}
        }
        if self.refusal.as_ref().is_some_and(|(since, _)| now >= *since + RETRY_AFTER_REFUSAL) {
            self.retry_refused(exports);
        }
        if let Some(due) = self.read_at {
            if now >= due {
                self.next_check = now + CHECK_INTERVAL;
                self.read(Duration::ZERO);
            }
        } else if !is_fresh && (self.is_disturbed.load(Ordering::SeqCst) || now >= self.next_check)
        {
            // A gateway that was refused may have come within reach.
            self.retry_refused(exports);
            self.next_check = now + CHECK_INTERVAL;
            self.read(SETTLING);
        } else if let Some(changes) = exports.take_changes(view) {
            let routes = self.routes.clone();
            self.worker.start(move || write(&routes, changes).map(Done::Wrote));
        }
    }

    fn problem(&self) -> Option<String> {
        self.refusal.as_ref().map(|(_, reason)| format!("refuses {reason}"))
    }
}

/// A change is safe only after the earlier ones that it overlaps, so it is left out if one of
/// those was.
fn write(routes: &Routes, changes: Vec<Change>) -> io::Result<FxHashMap<Refused, String>> {
    let (mut left_out, mut refusals) = (PrefixMap::default(), FxHashMap::default());
    for change in changes {
        let prefix = change.prefix();
        if left_out.overlaps(prefix) {
            left_out.insert(prefix, ());
        } else if let Err(error) = routes.write(&change) {
            left_out.insert(prefix, ());
            refusals.extend([refusal(&change, error)?]);
        }
    }
    Ok(refusals)
}

/// What to do without, and why. An error that concerns no single route is passed on.
fn refusal(change: &Change, error: io::Error) -> io::Result<(Refused, String)> {
    let (Change::Add(route) | Change::Replace(route)) = change else { return Err(error) };
    let (prefix, gateway) = (route.prefix, route.gateway()?);
    match error.kind() {
        ErrorKind::NetworkUnreachable
        | ErrorKind::HostUnreachable
        | ErrorKind::NetworkDown
        | ErrorKind::InvalidInput => Ok((
            Refused::Gateway(prefix.family(), gateway),
            format!(
                "routes via {gateway}, which must be a neighbour on a link that is up: {error}"
            ),
        )),
        ErrorKind::AlreadyExists => Ok((
            Refused::Prefix(prefix),
            format!("{prefix}, since another route has that prefix and metric"),
        )),
        ErrorKind::PermissionDenied => Err(error),
        _ => Ok((Refused::Prefix(prefix), format!("{prefix}: {error}"))),
    }
}
