//! What the agent asks of everything that holds entries, however they get there.

use std::net::IpAddr;

use super::status::{SwitchExplanation, SwitchStatus};
use crate::policy::Cache;
use crate::table::{RouteChange, Table, Timestamp};

/// Any number of switches, each with a cache of its own over the one table.
pub trait Target {
    /// The table is complete. From now on entries are judged and installed.
    fn trust_table(&mut self, table: &Table, now: Timestamp);

    fn route_changed(&mut self, table: &Table, change: &RouteChange);

    /// Runs the timers. It is due several times a second.
    fn tick(&mut self, table: &Table, now: Timestamp);

    fn status(&self, table: &Table) -> Vec<SwitchStatus>;

    /// What `/healthz` should say.
    fn problems(&self) -> Vec<String>;

    fn explain(&self, table: &Table, address: IpAddr) -> Vec<SwitchExplanation>;
}

/// The alarm for pins that have outgrown the switch called `name`.
pub fn pin_problem(name: &str, cache: &Cache) -> Option<String> {
    let (_, left_out) = cache.pinned();
    (left_out > 0).then(|| format!("{name} has no room for {left_out} of the pinned routes"))
}
