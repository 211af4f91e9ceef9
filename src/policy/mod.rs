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

pub use cache::{Cache, Settings};
pub use context::Context;

use crate::table::{RouteChange, RouteId};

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

/// Chooses the entries of one switch.
///
/// When a method returns, the entries must fit, and treat every address as the table does or
/// miss. The order of the writes is not the policy's concern.
pub trait Policy: Send {
    /// Packets have missed.
    fn miss(&mut self, miss: &Miss, context: &mut Context<'_>);

    /// The table has just changed. Entries that are now wrong must be rewritten or evicted.
    fn route_changed(&mut self, change: &RouteChange, context: &mut Context<'_>);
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
