//! `tc` against a model that tries every changeset, as section 4 of the paper defines them.

use std::collections::BTreeMap;
use std::net::IpAddr;

use proptest::prelude::*;

use crate::cache::Cache;
use crate::policy::{Miss, Settings};
use crate::rib::Rib;
use crate::switch::{Capacity, Verifier};
use crate::table::{NextHop, Prefix};
use crate::testing::{Step, apply, prefix, property, rib, scenario};

struct ModelRoute {
    next_hop: NextHop,
    cached: bool,
    counter: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Counts {
    installs: u64,
    evictions: u64,
    rewrites: u64,
    flushes: u64,
}

struct Model {
    settings: Settings,
    routes: BTreeMap<Prefix, ModelRoute>,
    counts: Counts,
}

impl Model {
    fn cached(&self) -> Vec<Prefix> {
        self.routes.iter().filter(|(_, route)| route.cached).map(|(&prefix, _)| prefix).collect()
    }

    fn longest(&self, matches: impl Fn(Prefix) -> bool) -> Option<Prefix> {
        self.routes.keys().copied().filter(|&p| matches(p)).max_by_key(|p| p.length())
    }

    /// Every set of routes that are all `cached`, or all not, whose change leaves a subforest.
    fn valid_changesets(&self, cached: bool) -> Vec<Vec<Prefix>> {
        let mut candidates: Vec<_> =
            self.routes.keys().copied().filter(|p| self.routes[p].cached == cached).collect();
        // An eviction needs the routes above, and a fetch those below: consider those first.
        if !cached {
            candidates.reverse();
        }
        let mut sets = vec![Vec::new()];
        for (index, &route) in candidates.iter().enumerate() {
            let needed = |other: &&Prefix| other.covers(route) || route.covers(**other);
            let with_route: Vec<_> = sets
                .iter()
                .filter(|set| candidates[..index].iter().filter(needed).all(|p| set.contains(p)))
                .map(|set| [&set[..], &[route]].concat())
                .collect();
            sets.extend(with_route);
        }
        sets.split_off(1)
    }

    fn apply_largest_saturated(&mut self, cached: bool) {
        let saturated = |set: &Vec<Prefix>| {
            let count: u64 = set.iter().map(|p| self.routes[p].counter).sum();
            count >= self.settings.alpha * set.len() as u64
        };
        match self.valid_changesets(cached).into_iter().filter(saturated).max_by_key(Vec::len) {
            Some(set) if cached => self.evict(&set),
            Some(set) => self.fetch(&set, 0),
            None => {}
        }
    }

    fn evict(&mut self, set: &[Prefix]) {
        for prefix in set {
            let route = self.routes.get_mut(prefix).unwrap();
            (route.cached, route.counter) = (false, 0);
            self.counts.evictions += 1;
        }
    }

    fn fetch(&mut self, set: &[Prefix], counter: u64) {
        let capacity = self.settings.capacity;
        let slots: usize = self.cached().iter().chain(set).map(|&p| capacity.slots_for(p)).sum();
        if slots > capacity.slots {
            self.evict(&self.cached());
            self.routes.values_mut().for_each(|route| route.counter = 0);
            self.counts.flushes += 1;
            return;
        }
        for prefix in set {
            let route = self.routes.get_mut(prefix).unwrap();
            (route.cached, route.counter) = (true, counter);
            self.counts.installs += 1;
        }
    }

    /// Returns whether the packet hit.
    fn packet(&mut self, address: IpAddr) -> bool {
        let Some(prefix) = self.longest(|p| p.contains(address)) else { return false };
        let route = self.routes.get_mut(&prefix).unwrap();
        if route.cached {
            return true;
        }
        route.counter += 1;
        self.apply_largest_saturated(false);
        false
    }

    /// Returns whether the route is still cached after α negative requests.
    fn survives_update(&mut self, prefix: Prefix) -> bool {
        for _ in 0..self.settings.alpha {
            let route = self.routes.get_mut(&prefix).unwrap();
            if route.cached {
                route.counter += 1;
                self.apply_largest_saturated(true);
            }
        }
        self.routes[&prefix].cached
    }

    fn announce(&mut self, prefix: Prefix, next_hop: NextHop) {
        if let Some(route) = self.routes.get_mut(&prefix) {
            let changed = std::mem::replace(&mut route.next_hop, next_hop.clone()) != next_hop;
            if changed && self.survives_update(prefix) {
                self.counts.rewrites += 1;
            }
            return;
        }
        let parent = self.longest(|p| p.covers(prefix));
        self.routes.insert(prefix, ModelRoute { next_hop, cached: false, counter: 0 });
        if parent.is_some_and(|parent| self.routes[&parent].cached) {
            self.fetch(&[prefix], self.settings.alpha);
        }
    }

    fn withdraw(&mut self, prefix: Prefix) {
        if !self.routes.contains_key(&prefix) {
            return;
        }
        if self.survives_update(prefix) {
            self.evict(&[prefix]);
        }
        self.routes.remove(&prefix);
        // The rule is the highest ancestor whose whole uncached subtree is saturated.
        let uncached = |top: Prefix| -> Vec<Prefix> {
            self.routes
                .keys()
                .copied()
                .filter(|&p| top.covers(p) && !self.routes[&p].cached)
                .collect()
        };
        let ancestors = self.routes.keys().filter(|p| p.covers(prefix) && !self.routes[p].cached);
        let highest = ancestors.map(|&top| uncached(top)).find(|set| {
            let count: u64 = set.iter().map(|p| self.routes[p].counter).sum();
            count >= self.settings.alpha * set.len() as u64
        });
        if let Some(set) = highest {
            self.fetch(&set, 0);
        }
    }
}

fn tc(slots: usize, ipv6_slots: usize, alpha: u64) -> (Settings, Cache) {
    let settings = Settings::new(Capacity { slots, ipv6_slots }, alpha);
    (settings, Cache::new(&"tc".parse().unwrap(), &settings))
}

fn miss(cache: &mut Cache, rib: &Rib, address: &str, weight: u64) -> Vec<String> {
    let address = address.parse().unwrap();
    let miss = Miss { address, route: rib.table().lookup(address), weight };
    cache.miss(rib.table(), &miss).unwrap().iter().map(|write| write.to_string()).collect()
}

proptest! {
    #![proptest_config(property(600))]

    #[test]
    fn tc_does_what_the_definition_says_and_never_misroutes(
        steps in scenario(120), slots in 0..20usize, ipv6_slots in 1..3usize, alpha in 1..5u64,
    ) {
        let (settings, mut cache) = tc(slots, ipv6_slots, alpha);
        let mut model = Model { settings, routes: BTreeMap::new(), counts: Counts::default() };
        let mut verifier = Verifier::new(settings.capacity);
        let mut rib = Rib::default();
        for step in steps {
            match step.clone() {
                Step::Packets(address, count) => for _ in 0..count {
                    let (table, route) = (rib.table(), rib.table().lookup(address));
                    let hit = cache.hits(address, route);
                    prop_assert_eq!(hit, model.packet(address));
                    verifier.packet(table, address, hit).unwrap();
                    if !hit {
                        let writes = cache.miss(table, &Miss { address, route, weight: 1 }).unwrap();
                        verifier.writes(table, writes, None).unwrap();
                    }
                },
                // The model's search is exponential in the size of the table.
                Step::Announce(prefix, _) if model.routes.len() >= 13 && !model.routes.contains_key(&prefix) => continue,
                Step::Announce(prefix, next_hop) => model.announce(prefix, next_hop),
                Step::Withdraw(prefix) => model.withdraw(prefix),
            }
            apply(&mut rib, &step, |table, change| {
                let writes = cache.route_changed(table, change).unwrap();
                verifier.writes(table, writes, Some(change)).unwrap();
            });
            let entries: Vec<_> = cache.switch().iter().map(|entry| entry.prefix).collect();
            prop_assert_eq!(entries, model.cached());
            let writes = cache.switch().counts();
            let counts = Counts {
                installs: writes.installs,
                evictions: writes.evictions,
                rewrites: writes.rewrites,
                flushes: cache.flushes(),
            };
            prop_assert_eq!(counts, model.counts);
        }
    }
}

#[test]
fn a_heavy_sample_fetches_what_its_packets_would_one_by_one() {
    let rib = rib(&["10.0.0.0/8 a", "10.1.0.0/16 b", "10.2.0.0/16 c"]);
    let (_, mut cache) = tc(10, 1, 4);
    assert_eq!(miss(&mut cache, &rib, "10.1.0.1", 1000), ["the install of 10.1.0.0/16"]);
    assert_eq!(miss(&mut cache, &rib, "10.0.0.1", 7), [""; 0]);
    assert_eq!(miss(&mut cache, &rib, "10.0.0.1", 1).len(), 2);
}

#[test]
fn an_update_is_one_step_even_if_alpha_is_astronomical() {
    let mut rib = rib(&["10.0.0.0/8 a"]);
    let (_, mut cache) = tc(10, 1, u64::MAX);
    assert_eq!(miss(&mut cache, &rib, "10.0.0.1", u64::MAX), ["the install of 10.0.0.0/8"]);
    apply(&mut rib, &Step::Announce(prefix("10.0.0.0/8"), NextHop::parse("b")), |table, change| {
        cache.route_changed(table, change).unwrap();
    });
    assert!(cache.switch().is_empty());
}

#[test]
fn the_worked_example_in_the_docs_holds() {
    let mut rib =
        rib(&["10.0.0.0/8 a", "10.1.0.0/16 b", "10.1.1.0/24 c", "10.2.0.0/16 d", "192.0.2.0/24 e"]);
    let (_, mut cache) = tc(4, 1, 2);
    let reroute = |cache: &mut Cache, rib: &mut Rib, text| {
        let mut writes = Vec::new();
        apply(rib, &Step::Announce(prefix(text), NextHop::parse("new")), |table, change| {
            writes.extend(
                cache.route_changed(table, change).unwrap().iter().map(|write| write.to_string()),
            );
        });
        writes
    };
    assert_eq!(miss(&mut cache, &rib, "10.1.1.1", 2), ["the install of 10.1.1.0/24"]);
    for (address, packets) in [("10.0.0.1", 3), ("10.1.0.1", 1), ("10.2.0.1", 1)] {
        assert_eq!(miss(&mut cache, &rib, address, packets), [""; 0]);
    }
    assert_eq!(
        miss(&mut cache, &rib, "10.0.0.1", 1),
        ["the install of 10.2.0.0/16", "the install of 10.1.0.0/16", "the install of 10.0.0.0/8"]
    );
    assert_eq!(reroute(&mut cache, &mut rib, "10.1.1.0/24"), ["the rewrite of 10.1.1.0/24"]);
    assert_eq!(reroute(&mut cache, &mut rib, "10.0.0.0/8"), ["the eviction of 10.0.0.0/8"]);
    assert_eq!(miss(&mut cache, &rib, "192.0.2.1", 2), ["the install of 192.0.2.0/24"]);
    assert_eq!(miss(&mut cache, &rib, "10.0.0.1", 2).len(), 4);
    assert_eq!(
        (cache.flushes(), cache.switch().len(), cache.switch().counts().writes()),
        (1, 0, 11)
    );
}
