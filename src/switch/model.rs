//! A model of a capacity-limited TCAM: it takes writes one at a time and matches addresses.

use std::net::IpAddr;

use fixedbitset::FixedBitSet;

use super::{Action, Capacity, Entry, Write};
use crate::table::{Prefix, PrefixMap, RouteId};

/// Why the switch cannot take a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("there is no room for {0}")]
    Full(Prefix),
    #[error("{0} is already installed")]
    Present(Prefix),
    #[error("{0} is not installed")]
    Absent(Prefix),
}

/// The writes that a switch has taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct WriteCounts {
    pub installs: u64,
    pub evictions: u64,
    pub rewrites: u64,
    pub peak_entries: usize,
}

impl WriteCounts {
    pub fn total(&self) -> u64 {
        self.installs + self.evictions + self.rewrites
    }
}

#[derive(Clone, Copy)]
struct Stored {
    action: Action,
    route: Option<RouteId>,
}

fn entry((prefix, Stored { action, route }): (Prefix, Stored)) -> Entry {
    Entry { prefix, action, route }
}

/// The entries that a switch holds.
pub struct Switch {
    capacity: Capacity,
    used: usize,
    entries: PrefixMap<Stored>,
    copied_routes: FixedBitSet,
    counts: WriteCounts,
}

impl Switch {
    pub(crate) fn new(capacity: Capacity) -> Self {
        Self {
            capacity,
            used: 0,
            entries: PrefixMap::default(),
            copied_routes: FixedBitSet::new(),
            counts: WriteCounts::default(),
        }
    }

    /// The room in all.
    pub fn capacity(&self) -> Capacity {
        self.capacity
    }

    /// The slots that no entry takes.
    pub fn free_slots(&self) -> usize {
        self.capacity.slots.saturating_sub(self.used)
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether there is no entry.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The entry for exactly `prefix`.
    pub fn get(&self, prefix: Prefix) -> Option<Entry> {
        self.entries.get(prefix).map(|stored| entry((prefix, stored)))
    }

    /// Whether an entry is a copy of `route`.
    #[inline]
    pub fn holds(&self, route: RouteId) -> bool {
        self.copied_routes.contains(route.index())
    }

    /// The entries that cover `prefix`, itself included, shortest first.
    pub fn covers(&self, prefix: Prefix) -> impl Iterator<Item = Entry> {
        self.entries.covers(prefix).map(entry)
    }

    /// The entries inside `prefix`, itself included, in the order of their prefixes.
    pub fn within(&self, prefix: Prefix) -> impl Iterator<Item = Entry> {
        self.entries.within(prefix).map(entry)
    }

    /// All entries, in the order of their prefixes.
    pub fn iter(&self) -> impl Iterator<Item = Entry> {
        self.entries.iter().map(entry)
    }

    /// What the switch does with a packet for `address`. Where no entry matches, it punts.
    pub(crate) fn action(&self, address: IpAddr) -> Action {
        self.entries.lookup(address).map_or(Action::Punt, |stored| stored.action)
    }

    pub(crate) fn counts(&self) -> WriteCounts {
        self.counts
    }

    pub(crate) fn apply(&mut self, write: Write) -> Result<(), Refusal> {
        let prefix = write.prefix();
        let slots = self.capacity.slots_for(prefix);
        match write {
            Write::Install(_) if self.entries.get(prefix).is_some() => {
                return Err(Refusal::Present(prefix));
            }
            Write::Install(_) if slots > self.free_slots() => return Err(Refusal::Full(prefix)),
            Write::Install(entry) => {
                self.store(entry);
                self.used += slots;
                self.counts.installs += 1;
                self.counts.peak_entries = self.counts.peak_entries.max(self.len());
            }
            Write::Rewrite(entry) => {
                self.discard(prefix)?;
                self.store(entry);
                self.counts.rewrites += 1;
            }
            Write::Evict(_) => {
                self.discard(prefix)?;
                self.used -= slots;
                self.counts.evictions += 1;
            }
        }
        Ok(())
    }

    /// Notes which route an entry is a copy of, where the switch itself needs no write.
    pub(super) fn relabel(&mut self, entry: Entry) -> Result<(), Refusal> {
        self.discard(entry.prefix)?;
        self.store(entry);
        Ok(())
    }

    fn store(&mut self, Entry { prefix, action, route }: Entry) {
        self.entries.insert(prefix, Stored { action, route });
        if let Some(route) = route {
            self.copied_routes.grow_and_insert(route.index());
        }
    }

    fn discard(&mut self, prefix: Prefix) -> Result<(), Refusal> {
        let stored = self.entries.remove(prefix).ok_or(Refusal::Absent(prefix))?;
        if let Some(route) = stored.route {
            self.copied_routes.remove(route.index());
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::prefix;

    fn install(text: &str, action: Action) -> Write {
        Write::Install(Entry::new(prefix(text), action))
    }

    #[test]
    fn the_longest_entry_wins_and_no_entry_is_a_miss() {
        let mut switch = Switch::new(Capacity { slots: 3, ipv6_slots: 1 });
        switch.apply(install("10.0.0.0/8", Action::Drop)).unwrap();
        switch.apply(install("10.1.0.0/16", Action::Punt)).unwrap();
        assert_eq!(switch.action([10, 0, 255, 255].into()), Action::Drop);
        assert_eq!(switch.action([10, 1, 0, 0].into()), Action::Punt);
        assert_eq!(switch.action([11, 0, 0, 0].into()), Action::Punt);
    }

    #[test]
    fn writes_that_a_real_switch_could_not_take_are_refused() {
        let mut switch = Switch::new(Capacity { slots: 3, ipv6_slots: 2 });
        let (v4, v6) = (prefix("10.0.0.0/8"), prefix("2001:db8::/32"));
        switch.apply(install("::/0", Action::Drop)).unwrap();
        assert_eq!(switch.apply(install("2001:db8::/32", Action::Drop)), Err(Refusal::Full(v6)));
        assert_eq!(switch.apply(Write::Evict(v4)), Err(Refusal::Absent(v4)));
        assert_eq!(switch.apply(install("10.0.0.0/8", Action::Drop)), Ok(()));
        assert_eq!(switch.apply(install("10.0.0.0/8", Action::Drop)), Err(Refusal::Present(v4)));
        assert_eq!((switch.len(), switch.free_slots()), (2, 0));
    }
}
