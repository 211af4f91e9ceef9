//! How a cache with other settings takes over from one that runs, with no reading of the switch.

use std::num::NonZeroU64;

use super::busiest::busiest;
use super::detours::{DetourStage, Detours};
use super::pacer::Pacer;
use super::{Cache, Outcome};
use crate::policy::Policy;
use crate::switch::{Action, Capacity, Counters, Entry, Switch, Write};
use crate::table::{Prefix, Table};

/// What a cache leaves behind, beside its policy.
pub struct Legacy {
    wanted: Switch,
    /// What the switch holds, without the detours.
    paced: Switch,
    /// The writes of the present second.
    spent: u64,
    detours: Option<Box<DetourStage>>,
}

impl Legacy {
    /// The entries that the next policy starts on. `pinned` is a cache with only the next pins.
    pub fn entries_beside(
        &self,
        pinned: &Cache,
        table: &Table,
        traffic: impl Fn(Prefix) -> f64,
    ) -> Switch {
        let is_pinned = |prefix| {
            let route = table.longest_cover(prefix);
            pinned.pins.as_ref().zip(route).is_some_and(|(pins, route)| pins.holds(route))
        };
        let of_entry = |Entry { prefix, action, .. }| {
            (action != Action::Punt && !is_pinned(prefix)).then(|| traffic(prefix))
        };
        let kept = busiest(&self.wanted, pinned.chosen.switch.capacity(), of_entry);
        let mut switch = Switch::new(pinned.wanted().capacity());
        for Entry { prefix, action, .. } in kept {
            let route =
                table.find(prefix).filter(|&route| action == Action::of(table, Some(route)));
            switch
                .apply(Write::Install(Entry { prefix, action, route }))
                .expect("they were chosen to fit");
        }
        switch.with_counts(Counters::default())
    }
}

impl Cache {
    pub(super) fn end(self) -> (Box<dyn Policy>, Legacy) {
        let paced = self.paced().copy();
        let spent = self.pacer.map_or(0, |pacer| pacer.spent());
        let wanted = self.pins.map_or(self.chosen.switch, |pins| pins.switch);
        (self.chosen.policy, Legacy { wanted, paced, spent, detours: self.detours })
    }

    /// For a cache with no pacer that has just adopted its entries: takes the switch from those of
    /// `legacy` to them. It has `detour_slots` in a pool, and keeps the detours if it `may_detour`.
    pub(super) fn succeed(
        &mut self,
        legacy: Legacy,
        max_writes: Option<NonZeroU64>,
        (detour_slots, may_detour): (usize, bool),
    ) -> Outcome<'_> {
        let mut pacer = Pacer::new(max_writes.map_or(u64::MAX, NonZeroU64::get), legacy.paced);
        pacer.turn_to(self.wanted(), legacy.spent)?;
        self.detours = legacy.detours;
        if let Some(stage) = &mut self.detours {
            let Capacity { slots, .. } = pacer.switch.capacity();
            stage.switch.resize(slots + stage.slots.max(detour_slots));
            stage.switch.set_counts(Counters::default());
            if std::mem::replace(&mut stage.slots, detour_slots) > detour_slots || !may_detour {
                stage.set(Detours::new());
            }
            stage.writes.clear();
            stage.follow(&pacer.writes, &pacer.switch)?;
        }
        self.chosen.writes = std::mem::take(&mut pacer.writes);
        match (max_writes, &mut self.pins) {
            (Some(_), _) => self.pacer = Some(Box::new(pacer)),
            (None, Some(pins)) => pins.switch.set_counts(pacer.switch.counts()),
            (None, None) => self.chosen.switch.set_counts(pacer.switch.counts()),
        }
        Ok(self.detours.as_ref().map_or(&self.chosen.writes, |stage| &stage.writes))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::cache::{Controls, Driver, Packets, Traffic};
    use crate::policy::{POLICIES, PolicyKind, Settings};
    use crate::rib::Rib;
    use crate::switch::Verifier;
    use crate::table::Timestamp;
    use crate::testing::*;

    type Configuration = (PolicyKind, Settings, Controls);

    fn configuration() -> impl Strategy<Value = Configuration> {
        let pins = prop::collection::vec(nested_prefix(), 0..2);
        (prop::sample::select(POLICIES), settings(), pins, 0..4u64, prop::bool::weighted(0.2))
            .prop_map(|(kind, mut settings, pins, cap, drain)| {
                settings.capacity.ipv6_slots = 2;
                let max_writes = NonZeroU64::new(cap);
                (kind, settings, Controls { pins, max_writes, drain, follows_table_pins: false })
            })
    }

    fn started((kind, settings, controls): Configuration, table: &Table) -> (Driver, Vec<Write>) {
        let mut driver = Driver::new(kind, settings, controls);
        driver.trust_table();
        let writes = driver.start(table, (Vec::new(), None), |_, _| false, Timestamp::default());
        (driver, writes.unwrap().unwrap().concat())
    }

    fn poll<'a>(driver: &'a mut Driver, table: &Table) -> &'a [Write] {
        let hits = driver.cache_mut().unwrap().take_counts();
        driver.hear(table, Traffic::Counted(hits, 1)).unwrap()
    }

    proptest! {
        #![proptest_config(property(400))]

        #[test]
        fn any_settings_follow_any_others_within_the_cap_and_nothing_is_misrouted(
            steps in scenario(120), first in configuration(),
            later in prop::collection::vec((configuration(), any::<bool>()), 8),
        ) {
            let mut rib = Rib::default();
            let (mut driver, _) = started(first, rib.table());
            let (mut verifier, mut made) = (Verifier::new(Capacity { slots: 13, ipv6_slots: 2 }), 0);
            let mut verify = |table: &Table, writes: &[Write], change: Option<&_>| {
                verifier.writes(table, writes, change).unwrap();
                made += writes.len() as u64;
                writes.len() as u64
            };
            for (steps, (next, settles)) in steps.chunks(15).zip(later) {
                for step in steps {
                    if let Step::Packets(address, count) = *step {
                        let (table, packets) = (rib.table(), Packets::new(rib.table(), address, count));
                        verify(table, driver.hear(table, Traffic::Passing(&packets)).unwrap(), None);
                        verify(table, poll(&mut driver, table), None);
                    }
                    apply(&mut rib, step, |table, change| {
                        let writes = driver.event(|cache| cache.route_changed(table, change));
                        verify(table, writes.unwrap(), Some(change));
                    });
                }
                let (table, cap) = (rib.table(), next.2.max_writes.map_or(u64::MAX, NonZeroU64::get));
                let traffic = |prefix: Prefix| f64::from(prefix.length() % 5);
                prop_assert!(verify(table, driver.configure(next.clone(), table, traffic).unwrap(), None) <= cap);
                prop_assert_eq!(driver.capacity(), next.1.capacity.slots);
                if settles {
                    for _ in 0..60 {
                        prop_assert!(verify(table, poll(&mut driver, table), None) <= cap);
                    }
                    let (cache, pinned) = (driver.cache().unwrap(), started((PolicyKind::DRAINED, next.1, next.2.clone()), table).0);
                    let (held, pins) = (cache.switch(), pinned.cache().unwrap().wanted());
                    prop_assert!(pins.iter().all(|pin| held.get(pin.prefix) == Some(pin)));
                    prop_assert!(!next.2.drain || held.len() == pins.len());
                    prop_assert_eq!((held.capacity(), held.excess_slots()), (next.1.capacity, 0));
                }
            }
            prop_assert_eq!(driver.counters().writes(), made);
        }
    }

    #[test]
    fn every_policy_keeps_its_busiest_entries_in_fewer_slots() {
        let routes = Vec::from_iter((1..=8).map(|n| format!("{n}.0.0.0/8 hop{n}")));
        let rib = rib(&Vec::from_iter(routes.iter().map(String::as_str)));
        let (table, busy) = (rib.table(), ["3.0.0.0/8", "6.0.0.0/8"].map(prefix));
        for &kind in POLICIES.iter().filter(|kind| !kind.needs_hindsight()) {
            let with = |slots| {
                let settings = Settings::new(Capacity { slots, ipv6_slots: 1 }, 1);
                (kind, Settings { interval: 1, ..settings }, Controls::default())
            };
            let (mut driver, _) = started(with(8), table);
            for (prefix, _) in table.iter() {
                driver
                    .hear(table, Traffic::Passing(&Packets::new(table, prefix.first(), 99)))
                    .unwrap();
                driver
                    .hear(table, Traffic::Passing(&Packets::new(table, prefix.first(), 99)))
                    .unwrap();
            }
            poll(&mut driver, table);
            let traffic = |prefix| if busy.contains(&prefix) { 9.0 } else { 1.0 };
            assert_eq!(driver.configure(with(8), table, traffic).unwrap(), [], "{}", kind.name);
            assert_eq!(
                driver.configure(with(2), table, traffic).unwrap().len(),
                6,
                "{}",
                kind.name
            );
            let held = driver.cache().unwrap().switch().iter().map(|entry| entry.prefix);
            assert_eq!(Vec::from_iter(held), busy, "{}", kind.name);
        }
    }
}
