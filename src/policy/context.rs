//! What a policy sees, and how it answers.

use crate::switch::{Decision, Entry, Switch};
use crate::table::{Prefix, Table};

/// A policy's view of the table and the switch during one event, and its decision so far.
pub struct Context<'a> {
    pub(super) table: &'a Table,
    pub(super) switch: &'a Switch,
    pub(super) decision: &'a mut Decision,
    pub(super) flushes: &'a mut u64,
}

impl<'a> Context<'a> {
    /// The full table.
    pub fn table(&self) -> &'a Table {
        self.table
    }

    /// The switch as it was before this event. Decisions take effect when the event ends.
    pub fn switch(&self) -> &'a Switch {
        self.switch
    }

    /// Installs `entry`, or rewrites the entry that has its prefix.
    pub fn put(&mut self, entry: Entry) {
        self.decision.put(entry);
    }

    /// Evicts the entry for `prefix`, if there is one.
    pub fn evict(&mut self, prefix: Prefix) {
        self.decision.evict(prefix);
    }

    /// Counts the end of a phase.
    pub(super) fn count_flush(&mut self) {
        *self.flushes += 1;
    }
}
