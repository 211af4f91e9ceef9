//! A cache under the verifier, for the tests of policies and of controls.

use std::net::IpAddr;
use std::num::NonZeroU64;
use std::time::Duration;

use proptest::prelude::*;

use super::{Step, apply};
use crate::cache::{Cache, Controls, Packets};
use crate::policy::{PolicyKind, Settings};
use crate::rib::Rib;
use crate::switch::{Capacity, EntryKind, EntryKinds, Refusal, Switch, Verifier, Write};
use crate::table::{RouteChange, RouteId, Table};

impl Cache {
    pub fn new(kind: &PolicyKind, settings: &Settings) -> Self {
        Self::on(Switch::new(settings.capacity), kind, settings, &Controls::default(), None)
    }

    pub fn packet(
        &mut self,
        table: &Table,
        address: IpAddr,
        route: Option<RouteId>,
    ) -> Result<(bool, &[Write]), Refusal> {
        self.packets(table, &Packets { address, route, count: 1 })
    }

    /// What a restarted agent would keep of the entries.
    pub fn read_back(&self, table: &Table) -> Switch {
        let (old, found) =
            (self.switch(), Vec::from_iter(self.switch().iter().map(|it| it.prefix)));
        Switch::adopt(old.capacity(), table, &found, |at, action| {
            old.get(at).unwrap().action == action
        })
    }
}

/// A cache whose every packet and write is verified.
pub struct Checked {
    pub cache: Cache,
    pub verifier: Verifier,
    alpha: u64,
    pub misses: u64,
}

impl Checked {
    pub fn new(kind: &PolicyKind, settings: &Settings) -> Self {
        let (cache, verifier) = (Cache::new(kind, settings), Verifier::new(settings.capacity));
        Self { cache, verifier, alpha: settings.alpha, misses: 0 }
    }

    pub fn controlled(
        kind: &PolicyKind,
        settings: &Settings,
        controls: &Controls,
        table: &Table,
    ) -> Self {
        let mut checked = Self::new(kind, settings);
        checked.cache = Cache::on(Switch::new(settings.capacity), kind, settings, controls, None);
        checked.verifier.writes(table, checked.cache.adopt(table).unwrap(), None).unwrap();
        checked
    }

    pub fn writes(&self) -> u64 {
        self.cache.switch().counts().writes()
    }

    pub fn named(name: &str, slots: usize, alpha: u64) -> Self {
        let settings = Settings::new(Capacity { slots, ipv6_slots: 1 }, alpha);
        Self::new(&name.parse().unwrap(), &Settings { interval: 1, ..settings })
    }

    pub fn packets(&mut self, table: &Table, address: IpAddr, count: u64) {
        for _ in 0..count {
            let (hit, writes) = self.cache.packet(table, address, table.lookup(address)).unwrap();
            self.misses += u64::from(!hit);
            self.verifier.packet(table, address, hit).unwrap();
            self.verifier.writes(table, writes, None).unwrap();
        }
    }

    pub fn poll(&mut self, table: &Table) {
        let counts = self.cache.take_counts();
        self.verifier.writes(table, self.cache.poll(table, counts, 1).unwrap(), None).unwrap();
    }

    pub fn require(&mut self, required: &crate::cache::Required, table: &Table) {
        self.verifier.writes(table, self.cache.require(required, table).unwrap(), None).unwrap();
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) {
        let writes = self.cache.route_changed(table, change).unwrap();
        self.verifier.writes(table, writes, Some(change)).unwrap();
    }

    /// Polls after every third step.
    pub fn run(&mut self, rib: &mut Rib, steps: &[Step]) {
        for (index, step) in steps.iter().enumerate() {
            if let Step::Packets(address, count) = *step {
                self.packets(rib.table(), address, count);
            }
            apply(rib, step, |table, change| self.route_changed(table, change));
            if index % 3 == 2 {
                self.poll(rib.table());
            }
        }
    }

    pub fn cost(&self) -> u64 {
        self.misses + self.alpha * self.cache.switch().counts().writes()
    }

    pub fn entries(&self, table: &Table) -> Vec<String> {
        let entries = self.cache.switch().iter();
        entries.map(|entry| format!("{} {}", entry.prefix, entry.action.describe(table))).collect()
    }
}

pub fn settings() -> impl Strategy<Value = Settings> {
    let kinds =
        prop::array::uniform2(prop::sample::select(&[EntryKind::Any, EntryKind::Routes][..]));
    let device = (0..3u64, 0..3u64, kinds, any::<bool>());
    (0..14usize, 1..3usize, 1..5u64, 1..4u64, any::<Option<u64>>(), device).prop_map(
        |(slots, ipv6_slots, alpha, interval, sample_seed, (delay, budget, kinds, has_samples))| {
            Settings {
                has_samples,
                entries: EntryKinds(kinds),
                interval,
                sample_seed,
                write_delay: Duration::from_millis(700 * delay),
                write_budget: NonZeroU64::new(budget),
                ..Settings::new(Capacity { slots, ipv6_slots }, alpha)
            }
        },
    )
}

pub fn send(checked: &mut Checked, rib: &Rib, traffic: &[(&str, u64)]) {
    for &(address, count) in traffic {
        checked.packets(rib.table(), address.parse().unwrap(), count);
    }
}

pub const NESTED: [&str; 5] =
    ["10.0.0.0/8 a", "10.1.0.0/16 b", "10.1.1.0/24 c", "10.1.2.0/24 d", "11.0.0.0/8 e"];
