mod adversary;
mod models;

use std::collections::BTreeSet;

use proptest::prelude::*;

use self::models::Copy;
use super::hp::Hp;
use super::*;
use crate::fabric::Member;
use crate::fabric::tests::{distances, mesh, topologies, topology};
use crate::rib::Rib;
use crate::testing::{Checked, Step, apply, property, rib, scenario};

/// A pager whose files are the routes 10.n.0.0/16.
struct Rig {
    pager: Pager,
    rib: Rib,
    /// That of the misses and detours.
    serving: Cost,
}

fn file(number: u8) -> File {
    Prefix::truncate([10, number, 0, 0].into(), 16)
}

fn pager(placement: Placement, topology: &Topology, slots: usize, alpha: u64) -> Pager {
    let own = if placement == Placement::Rental { usize::MAX } else { slots };
    let (all, alphas) = (vec![own; topology.len()], vec![alpha; topology.len()]);
    let paged =
        Paged { topology, slots: &all, alphas: &alphas, budget: slots as u64 * Member::UNIT_PRICE };
    Pager::new(placement, &paged).unwrap()
}

impl Rig {
    /// For `rental`, `slots` is the budget.
    fn new(placement: Placement, topology: &Topology, slots: usize, alpha: u64) -> Self {
        let routes: Vec<_> = (0..=255).map(|number| format!("{} a", file(number))).collect();
        let rib = rib(&routes.iter().map(String::as_str).collect::<Vec<_>>());
        Self { pager: pager(placement, topology, slots, alpha), rib, serving: 0 }
    }

    fn request(&mut self, (member, number): Copy) {
        let packets = Packets::new(self.rib.table(), file(number).first(), 1);
        let holder = self.pager.packets(self.rib.table(), member, &packets).unwrap();
        self.serving += holder.map_or(MISS, |holder| self.pager.ways.distance(member, holder));
    }

    fn copies(&self) -> BTreeSet<Copy> {
        let number = |entry: Entry| (0..=255).find(|&it| file(it) == entry.prefix).unwrap();
        let switches = self.pager.switches.iter().enumerate();
        switches
            .flat_map(|(member, it)| it.iter().map(move |entry| (member, number(entry))))
            .collect()
    }

    fn run(&mut self, requests: &[Copy]) -> Vec<BTreeSet<Copy>> {
        let after = |&request| {
            self.request(request);
            self.copies()
        };
        requests.iter().map(after).collect()
    }

    fn cost(&self, alpha: u64) -> Cost {
        self.serving
            + alpha * MISS * self.pager.switches.iter().map(|it| it.counts().writes()).sum::<u64>()
    }
}

/// The leaves of a binary tree, whose distance doubles with each level, up to half a miss.
fn hierarchy(depth: usize) -> Topology {
    mesh(1 << depth, |a, b| MISS >> (depth as u32 - (a ^ b).ilog2()))
}

/// Each with its price and its distance.
fn tiers(all: &[(u64, Cost)]) -> Topology {
    let mut chain =
        topology(all.len(), (1..all.len()).map(|it| (it - 1, it, all[it].1 - all[it - 1].1)));
    for (index, (member, tier)) in chain.members.iter_mut().zip(all).enumerate() {
        (member.slot_price, member.is_ingress) = (Some(tier.0 * Member::UNIT_PRICE), index == 0);
    }
    chain
}

fn requests(members: usize, files: u8, most: usize) -> impl Strategy<Value = Vec<Copy>> {
    prop::collection::vec((0..members, 0..files), 0..most)
}

fn among(requests: Vec<Copy>, members: usize) -> Vec<Copy> {
    requests.into_iter().map(|(member, file)| (member % members, file)).collect()
}

fn hp(topology: &Topology, slots: usize, alpha: u64) -> (Hp, Ways) {
    let (slots, alphas, ways) =
        (vec![slots; topology.len()], vec![alpha; topology.len()], Ways::new(topology));
    (Hp::new(&Paged { topology, slots: &slots, alphas: &alphas, budget: 0 }, &ways), ways)
}

proptest! {
    #![proptest_config(property(80))]

    #[test]
    fn on_one_member_hlru_and_rental_are_lru(steps in scenario(60), slots in 1..6usize) {
        for placement in [Placement::Hlru, Placement::Rental] {
            let (mut pager, mut rib) = (pager(placement, &topology(1, []), slots, 1), Rib::default());
            let mut lru = Checked::named("lru", slots, 1);
            for step in &steps {
                if let Step::Packets(address, count) = *step {
                    pager.packets(rib.table(), 0, &Packets::new(rib.table(), address, count)).unwrap();
                    lru.packets(rib.table(), address, count);
                }
                apply(&mut rib, step, |table, change| {
                    pager.route_changed(table, change).unwrap();
                    lru.route_changed(table, change);
                });
                let switch = &pager.switches[0];
                prop_assert_eq!((switch.len(), switch.counts().writes()), (lru.entries(rib.table()).len(), lru.writes()));
            }
        }
    }

    #[test]
    fn hlru_is_its_plain_model(depth in 0..3usize, slots in 1..7usize, requests in requests(4, 14, 80)) {
        let requests = among(requests, 1 << depth);
        let states = Rig::new(Placement::Hlru, &hierarchy(depth), slots, 1).run(&requests);
        prop_assert_eq!(states, models::hlru(depth, slots, &requests));
    }

    #[test]
    fn hp_is_its_plain_model(topology in topologies(6), slots in 1..9usize, alpha in 1..3u64, requests in requests(6, 9, 120)) {
        let (requests, (hp, _)) = (among(requests, topology.len()), hp(&topology, slots, alpha));
        let clusters = hp.leaders.iter().map(|it| models::Cache { slots: it.cache.free.clone(), files: vec![] });
        let expected = models::hp(clusters.collect(), &hp.chains, &distances(&topology), alpha as usize, &requests);
        prop_assert_eq!(Rig::new(Placement::Hp, &topology, slots, alpha).run(&requests), expected);
    }

    #[test]
    fn hp_keeps_lemma_4_3(topology in topologies(8), slots in 1..9usize, requests in requests(8, 9, 120)) {
        let ((mut hp, ways), mut copies) = (hp(&topology, slots, 2), Copies::default());
        let shares: Vec<_> = hp.leaders.iter().map(|it| it.cache.free.clone()).collect();
        for (member, number) in among(requests, topology.len()) {
            let (asked, copy) = (file(number), ways.nearest(member, copies.holders(file(number))));
            if copy.is_none_or(|(holder, _)| holder != member) {
                let cluster = &hp.leaders[hp.leader(member, copy.map_or(MISS, |it| it.1))].members;
                prop_assert!(cluster.contains(&member) && copies.holders(asked).all(|it| !cluster.contains(&it)), "claim 2");
            }
            hp.request(&Request { file: asked, member, count: 1, copy }, &mut copies);
            for (leader, share) in hp.leaders.iter().zip(&shares) {
                let held: Vec<_> = (0..9).filter_map(|it| Some((leader.cache.holder(file(it))?, file(it)))).collect();
                prop_assert!(held.iter().all(|&(it, file)| leader.members.contains(&it) && copies.holds(it, file)), "claim 1");
                let is_within = |&(member, slots): &(usize, usize)| held.iter().filter(|it| it.0 == member).count() <= slots;
                prop_assert!(share.iter().all(is_within), "claim 3");
            }
        }
    }

    #[test]
    fn a_sparse_cover_holds_every_neighbourhood_and_overlaps_little(topology in topologies(16), radius in 0..200_000u64) {
        let around = |row: Vec<Cost>| (0..row.len()).filter(|&it| row[it] <= radius).collect();
        let neighbourhoods: Vec<_> = distances(&topology).into_iter().map(around).collect();
        let covers = cover::sparse_cover(&neighbourhoods);
        let (clusters, k) = (BTreeSet::from_iter(&covers), topology.len().ilog2() as usize + 1);
        for member in 0..topology.len() {
            prop_assert!(neighbourhoods[member].is_subset(&covers[member]));
            prop_assert!(clusters.iter().filter(|it| it.contains(&member)).count() <= 2 * k);
        }
    }

    #[test]
    fn rental_is_its_plain_model_and_keeps_containment_and_its_budget(
        count in 1..4usize, budget in 13..60u64, requests in requests(1, 20, 150),
    ) {
        let all = &[(8, 0), (4, 64_000), (1, 256_000)][..count];
        let states = Rig::new(Placement::Rental, &tiers(all), budget as usize, 1).run(&requests);
        for copies in &states {
            prop_assert!(copies.iter().all(|&(tier, file)| (tier..count).all(|later| copies.contains(&(later, file)))));
            prop_assert!(copies.iter().map(|&(tier, _)| all[tier].0).sum::<u64>() <= budget);
        }
        prop_assert_eq!(states, models::rental(all, budget, &requests));
    }

    /// With as many slots they cannot beat it. With more, their misses and detours stay within twice
    /// its whole cost, as LRU's do with twice the slots. HP waits for α packets, and the optimum pays α.
    #[test]
    fn each_lies_between_the_offline_optimum_and_twice_that(requests in requests(2, 5, 40), alpha in 1..3u64) {
        let (link, at_front) = (MISS / 4, among(requests.clone(), 1));
        let (pair, chain) = (topology(2, [(0, 1, link)]), tiers(&[(1, 0), (1, link)]));
        for (placement, topology, requests) in [(Placement::Hlru, &pair, &requests), (Placement::Hp, &pair, &requests), (Placement::Rental, &chain, &at_front)] {
            let cost = |slots| {
                let mut rig = Rig::new(placement, topology, slots, alpha);
                requests.iter().for_each(|&request| rig.request(request));
                (rig.cost(alpha), rig.serving)
            };
            let (same, more) = if placement == Placement::Rental { (2, 8) } else { (1, 4) };
            let optimum = models::optimum([1, 1], link, alpha, requests);
            prop_assert!(cost(same).0 >= optimum && cost(more).1 <= 2 * optimum, "{placement:?}");
        }
    }
}
