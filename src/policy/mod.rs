//! Policies decide which entries the switch holds.
//!
//! A [`Policy`] hears of misses and route changes and answers through a [`Context`]. A [`Cache`]
//! joins one policy to one switch, and is what replay and the daemon drive. Nothing here does
//! I/O or reads a clock.

mod cache;
mod context;
mod tc;

use std::net::IpAddr;
use std::str::FromStr;

pub use cache::{Cache, Outcome, Settings};
pub use context::Context;

use crate::switch::Entry;
use crate::table::{RouteChange, RouteId, Table};

/// Packets that the switch did not forward by itself.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Miss {
    /// Their destination.
    pub address: IpAddr,
    /// The route that the full table has for it.
    pub route: Option<RouteId>,
    /// How many packets this stands for: 1, or the sampling rate.
    pub weight: u64,
}

/// The packets that an entry has matched since the last poll.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Hits {
    /// The entry, which the switch still holds.
    pub entry: Entry,
    /// At least 1.
    pub packets: u64,
}

/// Chooses the entries of one switch.
///
/// When a method returns, the entries must fit, and treat every address as the table does or
/// miss. The order of the writes is not the policy's concern.
pub trait Policy: Send {
    /// Packets have missed.
    fn miss(&mut self, miss: &Miss, context: &mut Context<'_>);

    /// The table has just changed. Entries that are now wrong must be rewritten or evicted.
    fn route_changed(&mut self, change: &RouteChange, context: &mut Context<'_>);

    /// A second has passed. `hits` has the entries that have matched packets in it.
    fn poll(&mut self, _hits: &[Hits], _context: &mut Context<'_>) {}

    /// The first event, where a switch already holds entries. They fit and are right, but may
    /// be another policy's. Those that are not evicted now are this policy's own.
    fn adopt(&mut self, context: &mut Context<'_>) {
        context.switch().iter().for_each(|entry| context.evict(entry.prefix));
    }

    /// Says in a sentence what keeps the switch from handling packets like `miss`.
    fn explain(&self, _miss: &Miss, _table: &Table) -> Option<String> {
        None
    }
}

/// A policy by name, from which any number of caches can be made.
#[derive(Clone, Copy, Debug)]
pub struct PolicyKind {
    pub name: &'static str,
    pub summary: &'static str,
    build: fn(&Settings) -> Box<dyn Policy>,
}

/// The policies that come with rulecache.
pub const POLICIES: &[PolicyKind] = &[PolicyKind {
    name: "tc",
    summary: "Tree Caching, exactly as published",
    build: |settings| Box::new(tc::Tc::new(settings)),
}];

impl PolicyKind {
    pub(crate) fn daemon_default() -> Self {
        POLICIES[0]
    }
}

impl FromStr for PolicyKind {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        POLICIES.iter().find(|kind| kind.name == name).copied().ok_or_else(|| {
            let names: Vec<_> = POLICIES.iter().map(|kind| kind.name).collect();
            format!("unknown policy; expected one of {}", names.join(", "))
        })
    }
}
