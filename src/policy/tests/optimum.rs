//! The policies against the exact offline optimum on tiny trees, and against the adversary of the
//! paper's appendix C. With `--nocapture` these print the ratios in `docs/algorithm.md`.

use std::net::IpAddr;

use super::*;
use crate::table::Prefix;

/// The least cost of any algorithm that knows `requests`, starts empty and holds a subforest of at
/// most `slots` routes. A request is the index of a route, and a number of packets.
fn optimum(routes: &[Prefix], slots: usize, alpha: u64, requests: &[(usize, u64)]) -> u64 {
    let has = |set: usize, route: usize| set >> route & 1 == 1;
    let is_valid = |set: usize| {
        let lacks =
            |top: usize| (0..routes.len()).any(|r| routes[top].covers(routes[r]) && !has(set, r));
        set.count_ones() as usize <= slots
            && !(0..routes.len()).any(|top| has(set, top) && lacks(top))
    };
    let valid: Vec<_> = (0..1 << routes.len()).map(is_valid).collect();
    let mut costs = vec![u64::MAX / 2; valid.len()];
    costs[0] = 0;
    for &(route, packets) in requests {
        // Moving costs α for each route that differs. Within a run of packets it gains nothing.
        for bit in 0..routes.len() {
            for set in 0..costs.len() {
                costs[set] = costs[set].min(costs[set ^ 1 << bit] + alpha);
            }
        }
        for (set, cost) in costs.iter_mut().enumerate() {
            *cost = if valid[set] {
                *cost + if has(set, route) { 0 } else { packets }
            } else {
                u64::MAX / 2
            };
        }
    }
    costs.into_iter().min().unwrap()
}

fn table_of(routes: &[Prefix]) -> Rib {
    let mut rib = Rib::default();
    for &route in routes {
        apply(&mut rib, &Step::Announce(route, NextHop::parse(&route.to_string())), |_, _| ());
    }
    rib
}

#[test]
fn the_optimum_is_right_where_it_can_be_worked_out() {
    let routes = ["10.0.0.0/8", "10.1.0.0/16"].map(prefix);
    assert_eq!(optimum(&routes, 2, 4, &[(0, 7)]), 7);
    assert_eq!(optimum(&routes, 2, 4, &[(0, 9)]), 8);
    assert_eq!(optimum(&routes, 1, 4, &[(0, 9), (1, 9)]), 9 + 4);
}

#[test]
fn no_subforest_policy_beats_the_optimum() {
    let (mut rng, mut ratios) = (fastrand::Rng::with_seed(1), Vec::new());
    for _ in 0..300 {
        let mut routes: Vec<_> = (0..8)
            .map(|_| Prefix::truncate([rng.u8(..8) << 5, 0, 0, 0].into(), rng.u8(..=3)))
            .collect();
        routes.sort();
        routes.dedup();
        let (rib, slots, alpha) = (table_of(&routes), rng.usize(1..=6), rng.u64(1..=4));
        let table = rib.table();
        let traffic: Vec<(IpAddr, _)> =
            (0..100).map(|_| ([rng.u8(..8) << 5, 0, 0, 0].into(), rng.u64(1..12))).collect();
        let traffic: Vec<_> =
            traffic.into_iter().filter(|&(to, _)| table.lookup(to).is_some()).collect();
        let requests: Vec<_> =
            traffic.iter().map(|&(to, n)| (table.lookup(to).unwrap().index(), n)).collect();
        let mut totals = vec![0; routes.len()];
        requests.iter().for_each(|&(route, packets)| totals[route] += packets);

        let best = optimum(&routes, slots, alpha, &requests);
        for kind in POLICIES.iter().filter(|kind| kind.is_subforest()) {
            let mut checked = Checked::named(kind.name, slots, alpha);
            checked
                .verifier
                .writes(table, checked.cache.foresee(table, &totals).unwrap(), None)
                .unwrap();
            for &(address, packets) in &traffic {
                checked.packets(table, address, packets);
                checked.poll(table);
            }
            assert!(checked.cost() >= best, "{}", kind.name);
            ratios.extend((kind.name == "tc").then(|| checked.cost() as f64 / best as f64));
        }
    }
    let mean = ratios.iter().sum::<f64>() / ratios.len() as f64;
    let worst = ratios.iter().copied().fold(0.0, f64::max);
    println!("tc on random trees: mean {mean:.2}, worst {worst:.2}");
}

#[test]
fn the_adversarys_ratio_grows_with_the_capacity() {
    const ALPHA: u64 = 4;
    let ratios = [1, 2, 4, 8].map(|slots| {
        let leaves: Vec<_> =
            (0..=slots).map(|n| Prefix::truncate([n as u8, 0, 0, 0].into(), 8)).collect();
        let (rib, mut tc) = (table_of(&leaves), Checked::named("tc", slots, ALPHA));
        let (mut requests, mut last_asked) = (Vec::new(), vec![0; leaves.len()]);
        for round in 1..=900 {
            // One leaf more than fits, and always α requests to one that is not cached.
            let uncached =
                (0..=slots).filter(|&leaf| tc.cache.switch().get(leaves[leaf]).is_none());
            let leaf = uncached.min_by_key(|&leaf| last_asked[leaf]).unwrap();
            last_asked[leaf] = round;
            tc.packets(rib.table(), leaves[leaf].first(), ALPHA);
            requests.push((leaf, ALPHA));
        }
        let ratio = tc.cost() as f64 / optimum(&leaves, slots, ALPHA, &requests) as f64;
        println!("tc against the adversary at capacity {slots}: {ratio:.2}");
        assert!(ratio >= slots as f64);
        ratio
    });
    assert!(ratios.is_sorted());
}
