//! Keeps the entries in a routing table of the Linux kernel.
//!
//! Each change waits for the answer to the one before. The table is read back at the start, after
//! a refusal, and whenever something else may have changed it: a link that goes down takes its
//! routes with it, and leaves their covers.

mod netlink;

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use rustc_hash::FxHashSet;
use tokio::sync::Notify;
use tokio::time::sleep;

use self::netlink::Routes;
use super::shared::Shared;
use crate::agent::sampled::Sink;
use crate::export::{Change, KernelPlace, Refused};
use crate::table::PrefixMap;

const RETRY_AFTER: Duration = Duration::from_secs(1);
/// For whatever no notice tells of.
const CHECK_INTERVAL: Duration = Duration::from_secs(60);
/// Notices come in bursts, and each reading takes time in proportion to the table.
const SETTLING: Duration = Duration::from_millis(20);

struct Kernel {
    shared: Shared,
    routes: Routes,
    disturbed: Arc<Notify>,
}

/// Fails if the agent may not write routes.
pub async fn start(shared: Shared, place: KernelPlace) -> io::Result<()> {
    let disturbed = Arc::new(Notify::new());
    let routes = Routes::open(place, disturbed.clone()).await?;
    let checked = disturbed.clone();
    tokio::spawn(async move {
        loop {
            sleep(CHECK_INTERVAL).await;
            checked.notify_one();
        }
    });
    tokio::spawn(Kernel { shared, routes, disturbed }.run());
    Ok(())
}

impl Kernel {
    async fn run(self) {
        loop {
            if let Err(error) = self.follow().await {
                let failure = Some(error.to_string());
                self.shared.sampled(Sink::Kernel, |target, _, _| target.set_failure(failure));
                sleep(RETRY_AFTER).await;
            }
        }
    }

    /// Reads the table, and follows the cache until it must be read again.
    async fn follow(&self) -> io::Result<()> {
        let found = self.routes.read().await?;
        self.shared.sampled(Sink::Kernel, |target, table, _| target.found(found, table));
        loop {
            let changes = self.shared.sampled(Sink::Kernel, |target, table, _| {
                if target.has_changes() { target.take_changes(table) } else { Vec::new() }
            });
            if !self.make(changes).await? {
                return Ok(());
            }
            self.shared.sampled(Sink::Kernel, |target, _, _| target.set_failure(None));
            tokio::select! {
                biased;
                () = self.disturbed.notified() => break,
                () = self.shared.kernel.notified() => {}
            }
        }
        sleep(SETTLING).await;
        self.disturbed.notified().now_or_never();
        // A gateway that was refused may have come within reach.
        self.shared.sampled(Sink::Kernel, |target, _, _| target.retry_refused());
        Ok(())
    }

    /// Returns whether all were made. A change is safe only after the earlier ones that it
    /// overlaps, so it is left out if one of those was.
    async fn make(&self, changes: Vec<Change>) -> io::Result<bool> {
        let (mut left_out, mut refusals) = (PrefixMap::default(), FxHashSet::default());
        for change in changes {
            let prefix = change.prefix();
            if left_out.longest_cover(prefix).is_some() || left_out.within(prefix).next().is_some()
            {
                left_out.insert(prefix, ());
            } else if let Err(error) = self.routes.write(&change).await {
                left_out.insert(prefix, ());
                let (what, reason) = refusal(&change, error)?;
                if refusals.insert(what.clone()) {
                    self.shared.sampled(Sink::Kernel, |it, _, now| it.refused(what, reason, now));
                }
            }
        }
        Ok(left_out.len() == 0)
    }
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
