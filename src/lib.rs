//! Runs a full Internet routing table on a switch that is too small for it.
//!
//! This library is for writing a caching policy and comparing it with the built-in ones.
//!
//! - The [`Table`] has every route. Routes form a forest by containment, and have dense [`RouteId`]s.
//! - The [`Switch`] holds a few [`Entry`]s, each a [`Prefix`] and an [`Action`]. It must treat every
//!   address as the table does, or miss.
//! - A [`Policy`] hears of each [`Miss`] and [`RouteChange`], and of [`Hits`] once a second. It says
//!   through its [`Context`] which entries it wants, and they are written in a safe order.
//! - A [`PolicyKind`] names a policy, and makes one from the [`Settings`] of each cache.
//! - A [`Comparison`] replays traffic through them, checks every write, and gives the [`Results`].
//!
//! ```
//! use rulecache::{Comparison, Context, Entry, Miss, Policy, PolicyKind, RouteChange};
//!
//! /// Keeps the first routes that miss, have nothing inside them and are at most this long.
//! struct Short(u8);
//!
//! impl Policy for Short {
//!     fn miss(&mut self, miss: &Miss, context: &mut Context<'_>) {
//!         let table = context.table();
//!         let suits = |&it: &_| table.subtree_size(it) == 1 && table.prefix(it).length() <= self.0;
//!         if let Some(route) = miss.route.filter(suits).filter(|_| context.switch().free_slots() > 0) {
//!             context.put(Entry::of_route(table, route));
//!         }
//!     }
//!
//!     fn route_changed(&mut self, change: &RouteChange, context: &mut Context<'_>) {
//!         context.switch().covers(change.prefix).for_each(|entry| context.evict(entry.prefix));
//!     }
//! }
//!
//! let short = |n| PolicyKind::from_fn(format!("short-{n}"), move |_| Box::new(Short(n)));
//! let results = Comparison::new([0, 24].map(short)).capacities([100]).run_generated(1000, 10_000)?;
//! assert!(results.runs[1].misses < results.runs[0].misses);
//! # Ok::<(), rulecache::ComparisonError>(())
//! ```

mod agent;
mod cache;
mod cli;
mod config;
mod export;
mod fabric;
mod feed;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod input;
mod log;
mod net;
#[cfg(target_os = "linux")]
mod netlink;
mod policy;
mod printable;
mod quantity;
mod replay;
mod report;
mod rib;
#[cfg(target_os = "linux")]
mod sampler;
mod site;
mod slice;
mod status;
mod switch;
mod table;
mod target;
#[cfg(test)]
mod testing;
mod whole_file;
mod wire;
mod worker;
mod workload;

pub use cli::run_command_line;
pub use policy::{Context, Hits, Miss, ParsePolicyError, Policy, PolicyKind, Settings};
pub use replay::{Comparison, ComparisonError, InputSummary, Results, Run};
pub use switch::{Action, Capacity, Entry, Switch};
pub use table::{
    ChangeKind, Family, NextHopId, ParsePrefixError, Prefix, RouteChange, RouteId, Table,
};
