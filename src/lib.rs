//! Runs a full Internet routing table on a switch that is too small for it.
//!
//! To add a policy, implement [`Policy`], name it with [`PolicyKind::new`] and run it in a
//! [`Comparison`].
//!
//! `docs/architecture.md` describes the modules and how they fit together.

mod agent;
mod cache;
mod cli;
mod config;
mod export;
mod feed;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod input;
mod net;
mod policy;
mod replay;
mod report;
mod rib;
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
