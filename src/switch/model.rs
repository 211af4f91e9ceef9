//! A model of a capacity-limited TCAM: it takes writes one at a time and matches addresses.

use std::net::IpAddr;

use fixedbitset::{Block, FixedBitSet};
use prefetch_index::prefetch_index;

use super::{Action, Capacity, Counters, Entry, Write};
use crate::table::{Memo, Prefix, PrefixMap, RouteId};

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

/// Where an entry is kept, for as long as it is installed.
type Place = u32;

/// The entries that a switch holds.
pub struct Switch {
    capacity: Capacity,
    used: usize,
    places: PrefixMap<Place>,
    memo: Memo<Place>,
    entries: Vec<Entry>,
    /// What each place has matched since its counter was last taken.
    packets: Vec<u64>,
    /// By the index of each copied route. It is large, so it grows only as [`Self::count_route`] needs.
    places_of_routes: Vec<Place>,
    free: Vec<Place>,
    /// The places of the punt and detour entries.
    punts: FixedBitSet,
    /// The places whose counters may be above zero.
    counted: Vec<Place>,
    copied_routes: FixedBitSet,
    /// Of these it keeps the writes.
    counts: Counters,
    peak_entries: usize,
}

impl Switch {
    pub(crate) fn new(capacity: Capacity) -> Self {
        Self {
            capacity,
            used: 0,
            places: PrefixMap::default(),
            memo: Memo::default(),
            entries: Vec::new(),
            packets: Vec::new(),
            places_of_routes: Vec::new(),
            free: Vec::new(),
            punts: FixedBitSet::new(),
            counted: Vec::new(),
            copied_routes: FixedBitSet::new(),
            counts: Counters::default(),
            peak_entries: 0,
        }
    }

    /// The same entries without their routes, and no writes counted.
    pub(crate) fn copy(&self) -> Self {
        let mut copy = Self::new(self.capacity);
        let installs = self.iter().map(|entry| Write::Install(entry).without_route());
        installs.for_each(|install| copy.apply(install).expect("they fit in the original"));
        copy.with_counts(Counters::default())
    }

    /// The entries at and above `prefixes`, with as many free slots as there are here. A decision on
    /// those prefixes comes to the same writes in it.
    pub(crate) fn excerpt(&self, prefixes: impl IntoIterator<Item = Prefix>) -> Self {
        let mut excerpt = Self::new(Capacity { slots: usize::MAX, ..self.capacity });
        for entry in prefixes.into_iter().flat_map(|prefix| self.covers(prefix)) {
            // A cover comes once for each prefix inside it.
            _ = excerpt.apply(Write::Install(entry));
        }
        excerpt.resize(excerpt.used + self.free_slots());
        excerpt
    }

    pub(crate) fn with_counts(self, counts: Counters) -> Self {
        Self { counts, ..self }
    }

    pub(crate) fn set_counts(&mut self, counts: Counters) {
        self.counts = counts;
    }

    /// Evicts nothing, even if the entries no longer fit.
    pub(crate) fn resize(&mut self, slots: usize) {
        self.capacity.slots = slots;
    }

    /// Takes as few slots as hold its entries, but no fewer than `slots`.
    pub(crate) fn shrink_toward(&mut self, slots: usize) {
        self.capacity.slots = slots.max(self.used);
    }

    /// The room in all.
    pub fn capacity(&self) -> Capacity {
        self.capacity
    }

    /// The slots that no entry takes.
    pub fn free_slots(&self) -> usize {
        self.capacity.slots.saturating_sub(self.used)
    }

    /// The slots that the entries take beyond the capacity, after it has been lowered.
    pub(crate) fn excess_slots(&self) -> usize {
        self.used.saturating_sub(self.capacity.slots)
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.places.len()
    }

    /// Whether there is no entry.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The entry for exactly `prefix`.
    pub fn get(&self, prefix: Prefix) -> Option<Entry> {
        self.places.get(prefix).map(|place| self.entry(place))
    }

    /// Whether an entry is a copy of `route`.
    #[inline]
    pub fn holds(&self, route: RouteId) -> bool {
        self.copied_routes.contains(route.index())
    }

    /// The entries that cover `prefix`, itself included, shortest first.
    pub fn covers(&self, prefix: Prefix) -> impl Iterator<Item = Entry> {
        self.places.covers(prefix).map(|(_, place)| self.entry(place))
    }

    /// The longest other entry that covers `prefix`.
    pub(crate) fn above(&self, prefix: Prefix) -> Option<Entry> {
        self.covers(prefix).filter(|cover| cover.prefix != prefix).last()
    }

    /// The entries inside `prefix`, itself included, in the order of their prefixes.
    pub fn within(&self, prefix: Prefix) -> impl Iterator<Item = Entry> {
        self.places.within(prefix).map(|(_, place)| self.entry(place))
    }

    /// All entries, in the order of their prefixes.
    pub fn iter(&self) -> impl Iterator<Item = Entry> {
        self.places.iter().map(|(_, place)| self.entry(place))
    }

    /// The same from the first after `last` on.
    pub(crate) fn after(&self, last: Option<Prefix>) -> impl Iterator<Item = Entry> {
        self.places.after(last).map(|(_, place)| self.entry(place))
    }

    /// What the switch does with a packet for `address`. Where no entry matches, it punts.
    pub(crate) fn action(&self, address: IpAddr) -> Action {
        self.matching(address).map_or(Action::Punt, |entry| entry.action)
    }

    /// The longest entry that contains `address`.
    #[inline]
    pub(crate) fn matching(&self, address: IpAddr) -> Option<Entry> {
        self.places.lookup(address).map(|place| self.entry(place))
    }

    #[inline(always)]
    fn handler(&mut self, address: IpAddr) -> Option<Place> {
        let handles = |&place: &Place| !self.punts.contains(place as usize);
        self.memo.get(address, &self.places).filter(handles)
    }

    /// Whether a packet for `address` is forwarded or dropped.
    #[inline]
    pub(crate) fn handles(&mut self, address: IpAddr) -> bool {
        self.handler(address).is_some()
    }

    /// Has the processor load what it takes to match `address`.
    #[inline]
    pub(crate) fn prefetch(&self, address: IpAddr) {
        self.memo.prefetch(address);
    }

    /// The same for [`Self::holds`].
    #[inline]
    pub(crate) fn prefetch_route(&self, route: RouteId) {
        prefetch_index(self.copied_routes.as_slice(), route.index() / Block::BITS as usize);
    }

    /// The same for [`Self::count_route`].
    #[inline]
    pub(crate) fn prefetch_place(&self, route: RouteId) {
        prefetch_index(&self.places_of_routes, route.index());
    }

    /// The entry that forwards or drops a packet for `address`, unless it misses.
    #[inline]
    pub(crate) fn handling(&mut self, address: IpAddr) -> Option<Entry> {
        self.handler(address).map(|place| self.entry(place))
    }

    /// Counts packets for `address` in their entry, and returns true, unless they miss.
    #[inline(always)]
    pub(crate) fn count_packets(&mut self, address: IpAddr, count: u64) -> bool {
        self.handler(address).map(|place| self.count(place, count)).is_some()
    }

    /// The same in whichever entry matches, a punt too.
    #[inline]
    pub(crate) fn count_match(&mut self, address: IpAddr, count: u64) {
        if let Some(place) = self.memo.get(address, &self.places) {
            self.count(place, count);
        }
    }

    /// The same as [`Self::count_packets`] for packets that follow `route`, where entries are whole subtrees of routes.
    #[inline]
    pub(crate) fn count_route(&mut self, route: RouteId, count: u64) -> bool {
        if !self.holds(route) {
            return false;
        }
        let place = self.places_of_routes.get(route.index()).copied();
        let place = place.unwrap_or_else(|| self.index_routes(route));
        self.count(place, count);
        true
    }

    /// Returns the place of `route`.
    #[cold]
    fn index_routes(&mut self, route: RouteId) -> Place {
        self.places_of_routes = vec![0; self.copied_routes.len().next_power_of_two()];
        for (_, place) in self.places.iter() {
            if let Some(route) = self.entries[place as usize].route {
                self.places_of_routes[route.index()] = place;
            }
        }
        self.places_of_routes[route.index()]
    }

    #[inline]
    fn count(&mut self, place: Place, count: u64) {
        let packets = &mut self.packets[place as usize];
        if *packets == 0 {
            self.counted.push(place);
        }
        *packets = packets.saturating_add(count);
    }

    /// The entries that have counted packets since the last call, with their number.
    pub(crate) fn take_counts(&mut self) -> impl Iterator<Item = (Entry, u64)> {
        self.counted.drain(..).filter_map(|place| {
            let packets = std::mem::take(&mut self.packets[place as usize]);
            (packets > 0).then(|| (self.entries[place as usize], packets))
        })
    }

    fn entry(&self, place: Place) -> Entry {
        self.entries[place as usize]
    }

    pub(crate) fn counts(&self) -> Counters {
        self.counts
    }

    pub(crate) fn peak_entries(&self) -> usize {
        self.peak_entries
    }

    pub(crate) fn apply(&mut self, write: Write) -> Result<(), Refusal> {
        let prefix = write.prefix();
        let slots = self.capacity.slots_for(prefix);
        match write {
            Write::Install(_) if self.places.get(prefix).is_some() => {
                return Err(Refusal::Present(prefix));
            }
            Write::Install(_) if slots > self.free_slots() => return Err(Refusal::Full(prefix)),
            Write::Install(entry) => {
                let place = self.free.pop().unwrap_or_else(|| {
                    self.entries.push(entry);
                    self.packets.push(0);
                    self.entries.len() as Place - 1
                });
                self.places.insert(prefix, place);
                self.memo.forget(prefix);
                self.store(place, entry);
                self.used += slots;
                self.counts.installs += 1;
                self.peak_entries = self.peak_entries.max(self.len());
            }
            Write::Rewrite(entry) => {
                self.relabel(entry)?;
                self.counts.rewrites += 1;
            }
            Write::Evict(_) => {
                let place = self.places.remove(prefix).ok_or(Refusal::Absent(prefix))?;
                self.unmark(place);
                self.packets[place as usize] = 0;
                self.free.push(place);
                self.memo.forget(prefix);
                self.used -= slots;
                self.counts.evictions += 1;
            }
        }
        Ok(())
    }

    /// Replaces an entry without counting a write, as when only the route that it copies changes.
    pub(super) fn relabel(&mut self, entry: Entry) -> Result<(), Refusal> {
        let place = self.places.get(entry.prefix).ok_or(Refusal::Absent(entry.prefix))?;
        self.unmark(place);
        self.store(place, entry);
        Ok(())
    }

    fn store(&mut self, place: Place, entry: Entry) {
        self.entries[place as usize] = entry;
        self.punts.grow(self.entries.len());
        self.punts.set(place as usize, entry.action.passes_on());
        if let Some(route) = entry.route {
            self.copied_routes.grow_and_insert(route.index());
            if let Some(known) = self.places_of_routes.get_mut(route.index()) {
                *known = place;
            }
        }
    }

    fn unmark(&mut self, place: Place) {
        if let Some(route) = self.entry(place).route {
            self.copied_routes.remove(route.index());
        }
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
