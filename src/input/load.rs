//! Reads whole route files into a RIB.

use super::error::Cause;
use super::{Ahead, InputError, MergedUpdates, ReadOptions, Remarks, Role, RouteReader, Source};
use crate::rib::{Rib, RibOptions};
use crate::table::{ChangeKind, Prefix, RouteEvent};

const EVENTS_AHEAD: usize = 16_384;
const CONFLICTS_SHOWN: usize = 5;
const PEERS_SHOWN: usize = 20;

fn listed(event: &RouteEvent) -> Option<Prefix> {
    if let RouteEvent::Listed { prefix, .. } = event { Some(*prefix) } else { None }
}

/// Applies all of `source` to `rib`, with the result of the file's own order.
pub fn load_routes(
    rib: &mut Rib,
    source: &Source,
    options: &ReadOptions,
) -> Result<Remarks, InputError> {
    let reader = RouteReader::open(source, Role::Table, options)?;
    let mut events = Ahead::start(reader, |reader, batch: &mut Vec<_>| {
        while batch.len() < EVENTS_AHEAD
            && let Some(update) = reader.next()?
        {
            batch.push((update.event, reader.position()));
        }
        // Routes in order enter the table twice as fast. Those for one prefix keep their order.
        if batch.iter().all(|it| listed(&it.0).is_some()) {
            batch.sort_by_cached_key(|it| listed(&it.0));
        }
        Ok(())
    });
    let mut warnings = Vec::new();
    let mut conflicts = 0;
    while let Some((event, position)) = events.next_item()? {
        rib.apply(event, |table, change| {
            if listed(event).is_some()
                && change.kind == ChangeKind::Rerouted
                && !change.is_pin_only(table)
            {
                conflicts += 1;
                if conflicts <= CONFLICTS_SHOWN {
                    warnings.push(format!(
                        "{source}, {}: {} was listed before with another next hop; this line wins",
                        position, change.prefix
                    ));
                }
            }
        });
        rib.free_next_hops(std::iter::empty);
        rib.check_limits()
            .map_err(|excess| InputError::new(source, Some(*position), Cause::Excess(excess)))?;
    }
    if conflicts > CONFLICTS_SHOWN {
        let more = conflicts - CONFLICTS_SHOWN;
        warnings
            .push(format!("{source}: {more} more lines give an earlier prefix another next hop"));
    }
    let reader = events.finish();
    if let Some(vrf) = options.vrf.as_ref().filter(|_| !reader.names_vrfs()) {
        warnings.push(format!(
            "{source} names no VRF, so all its routes count, not only those of {vrf:?}"
        ));
    }
    let mut remarks = reader.finish();
    remarks.warnings.splice(0..0, warnings);
    Ok(remarks)
}

/// A table file, the update files that follow it, and how to read them.
pub struct RouteFiles {
    pub table: Source,
    pub updates: Vec<Source>,
    pub rib: RibOptions,
    pub read: ReadOptions,
}

impl RouteFiles {
    /// The table before any update.
    pub fn load_table(&self) -> Result<(Rib, Remarks), InputError> {
        let mut rib = Rib::new(self.rib.clone());
        let remarks = load_routes(&mut rib, &self.table, &self.read)?;
        Ok((rib, remarks))
    }

    pub fn open_updates(&self) -> Result<MergedUpdates, InputError> {
        MergedUpdates::open(&self.updates, &self.read)
    }

    /// A warning if `--peer` has selected none of the peers that `rib` has seen.
    pub fn check_peer(&self, rib: &Rib) -> Option<String> {
        let (filter, seen) = rib.unmatched_filter()?;
        let shown = seen.iter().take(PEERS_SHOWN);
        let mut names: Vec<_> = shown.map(|it| format!("{} (AS{})", it.address, it.asn)).collect();
        if seen.len() > PEERS_SHOWN {
            names.push(format!("and {} more", seen.len() - PEERS_SHOWN));
        }
        Some(if seen.is_empty() {
            format!("--peer {filter} has no effect: the routes in {} belong to no peer", self.table)
        } else {
            let names = names.join(", ");
            format!(
                "--peer {filter} matches no peer, so no BGP path is used; the peers are {names}"
            )
        })
    }
}
