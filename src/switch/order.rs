//! Turns a policy's decision into writes, in an order that never misroutes.
//!
//! If the entries are right before the decision and after it, they are right after every write:
//!
//! 1. Evictions go first, covering entries before those inside them, as long as the addresses
//!    fall to a miss or to the entry that has them in the end.
//! 2. Installs and rewrites follow, the most specific first, so an entry only ever matches
//!    addresses that it keeps.
//! 3. The other evictions, which would have exposed addresses to the wrong cover, go last.
//!
//! If step 2 needs the slots of step 3, the covers go first and are installed again.

use super::{Action, Entry, Refusal, Switch, Write};
use crate::table::{Prefix, PrefixMap};

/// The entries that a policy wants changed, in any order. The last word on a prefix counts.
#[derive(Default)]
pub struct Decision {
    wishes: Vec<(Prefix, Option<Entry>)>,
    puts: Vec<Entry>,
    evictions: Vec<Prefix>,
}

impl Decision {
    pub fn is_empty(&self) -> bool {
        self.wishes.is_empty()
    }

    /// Installs `entry`, or rewrites the one with its prefix.
    pub fn put(&mut self, entry: Entry) {
        self.wishes.push((entry.prefix, Some(entry)));
    }

    /// Evicts the entry for `prefix`, if there is one.
    pub fn evict(&mut self, prefix: Prefix) {
        self.wishes.push((prefix, None));
    }

    /// Puts an entry with `action`, or without one evicts.
    pub fn set(&mut self, prefix: Prefix, action: Option<Action>) {
        self.wishes.push((prefix, action.map(|action| Entry::new(prefix, action))));
    }

    /// Makes the changes to `switch` and appends them to `writes`, leaving the decision empty.
    /// A decision that does not fit changes nothing.
    pub fn carry_out(
        &mut self,
        switch: &mut Switch,
        writes: &mut Vec<Write>,
    ) -> Result<(), Refusal> {
        let slots_to_install = self.compare_with(switch)?;
        let Self { puts, evictions, .. } = self;
        let mut order = Sequencer { switch, writes, puts, slots_to_install, pending: None };
        let mut held_back = Vec::new();
        for &prefix in evictions.iter() {
            if order.may_evict(prefix, evictions) {
                order.write(Write::Evict(prefix))?;
            } else {
                held_back.push(prefix);
            }
        }
        let mut held_back = held_back.into_iter();
        while order.slots_to_install > order.switch.free_slots()
            && let Some(prefix) = held_back.next()
        {
            order.evict_with_covers(prefix)?;
        }
        order.put_all()?;
        held_back.try_for_each(|prefix| order.write(Write::Evict(prefix)))
    }

    /// Sorts the wishes into puts and evictions, and returns the slots that the installs take.
    fn compare_with(&mut self, switch: &Switch) -> Result<usize, Refusal> {
        self.puts.clear();
        self.evictions.clear();
        self.wishes.reverse();
        self.wishes.sort_by_key(|&(prefix, _)| depth_order(prefix));
        self.wishes.dedup_by_key(|&mut (prefix, _)| prefix);
        let (mut taken, mut freed) = (0usize, 0);
        let mut last_install = None;
        for (prefix, wish) in self.wishes.drain(..) {
            let slots = switch.capacity().slots_for(prefix);
            match (switch.get(prefix), wish) {
                (None, Some(entry)) => {
                    self.puts.push(entry);
                    taken = taken.saturating_add(slots);
                    last_install = Some(prefix);
                }
                (Some(old), Some(entry)) if old != entry => self.puts.push(entry),
                (Some(_), None) => {
                    self.evictions.push(prefix);
                    freed += slots;
                }
                _ => {}
            }
        }
        match last_install {
            Some(prefix) if taken > switch.free_slots().saturating_add(freed) => {
                Err(Refusal::Full(prefix))
            }
            _ => Ok(taken),
        }
    }
}

/// Shortest first. Prefixes of one length never overlap, so a target can send them together.
fn depth_order(prefix: Prefix) -> (u8, Prefix) {
    (prefix.length(), prefix)
}

/// Makes the writes of one decision.
struct Sequencer<'a> {
    switch: &'a mut Switch,
    writes: &'a mut Vec<Write>,
    puts: &'a mut Vec<Entry>,
    slots_to_install: usize,
    /// The prefixes of `puts`. Few decisions need them, so they are indexed on demand.
    pending: Option<PrefixMap<()>>,
}

impl Sequencer<'_> {
    fn write(&mut self, write: Write) -> Result<(), Refusal> {
        self.switch.apply(write)?;
        self.writes.push(write);
        Ok(())
    }

    fn pending(&mut self) -> &mut PrefixMap<()> {
        self.pending.get_or_insert_with(|| {
            let mut pending = PrefixMap::default();
            for entry in self.puts.iter() {
                pending.insert(entry.prefix, ());
            }
            pending
        })
    }

    /// Whether the addresses of `prefix` can be left to the entry above it before any put.
    fn may_evict(&mut self, prefix: Prefix, evictions: &[Prefix]) -> bool {
        if self.puts.is_empty() {
            return true;
        }
        let cover = self.switch.above(prefix);
        let Some(cover) = cover.filter(|cover| !cover.action.passes_on()) else {
            return true;
        };
        let pending = self.pending();
        evictions.binary_search_by_key(&depth_order(cover.prefix), |&p| depth_order(p)).is_err()
            && pending.within(prefix).next().is_none()
            && pending.longest_cover(prefix).is_none_or(|(put, ())| !cover.prefix.covers(put))
    }

    fn evict_with_covers(&mut self, prefix: Prefix) -> Result<(), Refusal> {
        for entry in self.switch.covers(prefix).collect::<Vec<_>>() {
            self.write(Write::Evict(entry.prefix))?;
            if entry.prefix != prefix {
                self.slots_to_install += self.switch.capacity().slots_for(entry.prefix);
                if self.pending().insert(entry.prefix, ()).is_none() {
                    self.puts.push(entry);
                }
            }
        }
        Ok(())
    }

    fn put_all(&mut self) -> Result<(), Refusal> {
        self.puts.sort_by_key(|entry| depth_order(entry.prefix));
        while let Some(entry) = self.puts.pop() {
            match self.switch.get(entry.prefix) {
                None => self.write(Write::Install(entry))?,
                Some(old) if old.action != entry.action => self.write(Write::Rewrite(entry))?,
                Some(_) => self.switch.relabel(entry)?,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;
    use crate::switch::Capacity;
    use crate::testing::{edge_addresses, nested_prefix, prefix, property, rib};

    type Entries = BTreeMap<Prefix, Action>;

    fn actions() -> [Action; 4] {
        let rib = rib(&["10.0.0.0/8 a", "11.0.0.0/8 b"]);
        let forward = |text| Action::of(rib.table(), rib.table().find(prefix(text)));
        [Action::Punt, Action::Drop, forward("10.0.0.0/8"), forward("11.0.0.0/8")]
    }

    fn filled(entries: &Entries, slots: usize) -> Switch {
        let mut switch = Switch::new(Capacity { slots, ipv6_slots: 1 });
        for (&prefix, &action) in entries {
            switch.apply(Write::Install(Entry::new(prefix, action))).unwrap();
        }
        switch
    }

    fn plan(from: &Entries, to: &Entries, slots: usize) -> Result<Vec<Write>, Refusal> {
        let mut decision = Decision::default();
        from.keys().for_each(|&prefix| decision.evict(prefix));
        to.iter().for_each(|(&prefix, &action)| decision.put(Entry::new(prefix, action)));
        let mut writes = Vec::new();
        decision.carry_out(&mut filled(from, slots), &mut writes).map(|()| writes)
    }

    fn entries() -> impl Strategy<Value = Entries> {
        prop::collection::btree_map(
            nested_prefix(),
            prop::sample::select(actions().to_vec()),
            0..10,
        )
    }

    proptest! {
        #![proptest_config(property(5000))]

        #[test]
        fn every_address_keeps_its_old_action_gets_its_new_one_or_misses(
            kept in entries(), mut from in entries(), mut to in entries(), spare in 0..3usize,
        ) {
            from.extend(&kept);
            to.extend(&kept);
            let slots = from.len().max(to.len()) + spare;
            let (before, after) = (filled(&from, slots), filled(&to, slots));
            let addresses = edge_addresses(from.keys().chain(to.keys()).copied());
            let mut switch = filled(&from, slots);
            for write in plan(&from, &to, slots).unwrap() {
                switch.apply(write).unwrap();
                for &address in &addresses {
                    let allowed = [before.action(address), after.action(address), Action::Punt];
                    prop_assert!(allowed.contains(&switch.action(address)), "{address} after {write}");
                }
            }
            prop_assert!(switch.iter().eq(after.iter()));
        }
    }

    #[test]
    fn a_punt_takes_over_first_and_without_a_slot_for_it_the_cover_goes_first() {
        let [punt, _, a, b] = actions();
        let (cover, inner, wider) =
            (prefix("10.0.0.0/8"), prefix("10.0.0.0/24"), prefix("10.0.0.0/16"));
        let from = Entries::from([(cover, a), (inner, b)]);
        let to = Entries::from([(cover, a), (wider, punt)]);
        let install = |prefix, action| Write::Install(Entry::new(prefix, action));
        assert_eq!(plan(&from, &to, 3).unwrap(), [install(wider, punt), Write::Evict(inner)]);
        assert_eq!(
            plan(&from, &to, 2).unwrap(),
            [Write::Evict(cover), Write::Evict(inner), install(wider, punt), install(cover, a)]
        );
    }

    #[test]
    fn a_decision_that_does_not_fit_is_refused() {
        let to = Entries::from([(prefix("10.0.0.0/8"), Action::Drop)]);
        assert_eq!(plan(&Entries::new(), &to, 0), Err(Refusal::Full(prefix("10.0.0.0/8"))));
    }
}
