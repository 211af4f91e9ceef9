//! Policies decide which entries the switch holds.
//!
//! A [`Policy`] hears of misses and route changes, and answers through a [`Context`].

mod adaptive;
mod cacheflow;
mod context;
mod drained;
mod hindsight;
mod kind;
mod lru;
mod settings;
pub mod tc;
mod tc_lazy;
#[cfg(test)]
mod tests;
mod top_n;
mod window;

use std::collections::BTreeMap;
use std::net::IpAddr;

pub use context::Context;
use fixedbitset::FixedBitSet;
pub use kind::{Knowledge, POLICIES, ParsePolicyError, PolicyKind};
pub use settings::{Alpha, Settings};

use crate::switch::{Entry, Switch};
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

/// Packets that an entry has forwarded or dropped.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Hits {
    /// The entry, which the switch still holds.
    pub entry: Entry,
    /// At least 1.
    pub packets: u64,
}

/// What the later stages of a cache leave to a policy.
pub struct Spare<'a> {
    /// On the writes of a second, and how many of this second's are left.
    pub(crate) cap: Option<u64>,
    pub(crate) writes: u64,
    /// By their indices, the routes that need none of the policy's entries.
    pub(crate) pinned: Option<&'a FixedBitSet>,
}

/// The numbers that a policy keeps from one run of the daemon to the next, by its own names.
pub type Learnt = BTreeMap<String, f64>;

/// Chooses the entries of one switch.
///
/// When a method returns, the entries must fit, and treat every address as the table does or
/// miss. The order of the writes is not the policy's concern.
pub trait Policy: Send {
    /// Packets have missed.
    fn miss(&mut self, miss: &Miss, context: &mut Context<'_>);

    /// The table has just changed. Entries that are now wrong must be rewritten or evicted.
    fn route_changed(&mut self, change: &RouteChange, context: &mut Context<'_>);

    /// An entry has handled packets. A controller learns this once a second, from its counter.
    fn hit(&mut self, _hits: &Hits, _context: &mut Context<'_>) {}

    /// The counters have all been read, `_seconds` after the last time: 1, unless nothing happened.
    fn polled(&mut self, _seconds: u64, _context: &mut Context<'_>) {}

    /// The first event, where a switch already holds entries. They fit and are right, but may
    /// be another policy's. Those that are not evicted now are this policy's own.
    fn adopt(&mut self, context: &mut Context<'_>) {
        context.switch().iter().for_each(|entry| context.evict(entry.prefix));
    }

    /// Says in a sentence what keeps the switch from handling packets like `miss`.
    fn explain(&self, _miss: &Miss, _table: &Table) -> Option<String> {
        None
    }

    /// A sample of `_packets` has hit. Unlike a counter, it tells their address.
    #[doc(hidden)]
    fn sampled_hit(&mut self, _packets: &Miss, _table: &Table, _switch: &Switch) {}

    /// Follows each poll, again and again while it returns true, to spend what is `_spare`.
    #[doc(hidden)]
    fn fill(&mut self, _spare: &Spare<'_>, _context: &mut Context<'_>) -> bool {
        false
    }

    /// The entries that a forecast has put there, and that have had no traffic.
    #[doc(hidden)]
    fn guesses(&self) -> usize {
        0
    }

    /// The cost of a write, if the policy chooses its own.
    #[doc(hidden)]
    fn alpha(&self) -> Option<u64> {
        None
    }

    /// Gets ready to [adopt](Self::adopt) a switch again, and keeps what it has learnt of the
    /// traffic. Routes may change unheard until then. A policy that returns false is made anew.
    #[doc(hidden)]
    fn restart(&mut self, _settings: &Settings) -> bool {
        false
    }

    /// The switch has another capacity. Evicts entries, and is called again as long as it does and
    /// they do not fit. A policy that returns false [restarts](Self::restart) instead.
    #[doc(hidden)]
    fn resize(&mut self, _context: &mut Context<'_>) -> bool {
        false
    }

    /// What to keep for the next run of the daemon.
    #[doc(hidden)]
    fn save(&self) -> Learnt {
        Learnt::new()
    }

    /// Takes what any policy has saved. The numbers come from a file, and may be anything.
    #[doc(hidden)]
    fn restore(&mut self, _learnt: &Learnt) {}
}
