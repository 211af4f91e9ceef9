use std::net::{IpAddr, Ipv4Addr};
use std::num::NonZeroU64;

use proptest::prelude::*;

use super::choice::{Prices, any_entries};
use super::demand::{Demand, Seen};
use super::trie::{Area, Builder};
use crate::cache::Controls;
use crate::policy::{Alpha, Settings};
use crate::rib::Rib;
use crate::switch::{Action, Capacity, EntryKind};
use crate::table::{Family, NextHop, Prefix, Table};
use crate::testing::*;

fn auto(slots: usize, cap: u64) -> Settings {
    let capacity = Capacity { slots, ipv6_slots: 2 };
    Settings {
        has_samples: true,
        ..Settings::with_alpha(capacity, Alpha::Auto, NonZeroU64::new(cap))
    }
}

fn adaptive(settings: &Settings, pins: &[Prefix], table: &Table) -> Checked {
    let controls =
        Controls { pins: pins.into(), max_writes: settings.write_budget, ..Controls::default() };
    Checked::controlled(&"adaptive".parse().unwrap(), settings, &controls, table)
}

fn hits(checked: &Checked, address: IpAddr) -> bool {
    checked.verifier.action(address) != Action::Punt
}

fn misses_something_routed(checked: &Checked, table: &Table) -> bool {
    let mut edges = edge_addresses(table.iter().map(|(prefix, _)| prefix)).into_iter();
    edges.any(|address| table.lookup(address).is_some() && !hits(checked, address))
}

fn table_of(steps: &[Step]) -> Rib {
    let mut rib = Rib::default();
    steps.iter().for_each(|step| apply(&mut rib, step, |_, _| ()));
    rib
}

/// The least cost of `leaves`, each an action and its traffic, under `cover`. It tries every action
/// at every prefix.
fn by_search(leaves: &[(Action, f32)], cover: Action, actions: &[Action], price: f32) -> f32 {
    let below = |cover| match *leaves {
        [(_, weight)] if cover == Action::Punt => weight,
        [(action, _)] => {
            if cover == action {
                0.0
            } else {
                f32::INFINITY
            }
        }
        _ => {
            leaves.chunks(leaves.len() / 2).map(|half| by_search(half, cover, actions, price)).sum()
        }
    };
    actions.iter().map(|&action| price + below(action)).fold(below(cover), f32::min)
}

/// The sixteenths of IPv4, in which [`nested_prefix`] ends.
fn sixteenths() -> impl Iterator<Item = Prefix> {
    (0..16).map(|n| Prefix::truncate(Ipv4Addr::from_bits(n << 28).into(), 4))
}

proptest! {
    #![proptest_config(property(200))]

    #[test]
    fn no_other_entries_cost_less_than_the_chosen(
        steps in scenario(20), weights in prop::array::uniform16(0..6u8), price in 1..9u8,
    ) {
        let (rib, all, price) = (table_of(&steps), Prefix::all(Family::V4), f32::from(price) / 2.0);
        let table = rib.table();
        let routes = Vec::from_iter(table.within(all));
        let seen = sixteenths().zip(weights).map(|(cell, it)| Seen { cell, share: it.into(), tick: 0 });
        let seen = Vec::from_iter(seen);
        let area = Area { prefix: all, routes: &routes, held: &[], seen: &seen, pinned: None, is_of_routes: false };
        let prices = Prices { slots: price, write: 0.0, upkeep: 0.0, most_actions: usize::MAX };
        let chosen = any_entries(&area, &Builder::new(&area, table).build(0.0, 0.0), Action::Punt, prices);

        let leaf = |seen: &Seen| (Action::of(table, table.lookup(seen.cell.first())), seen.share);
        let mut cost = price * chosen.len() as f32;
        for seen in &seen {
            let entry = chosen.iter().rfind(|chosen| chosen.entry.prefix.covers(seen.cell));
            match entry.map_or(Action::Punt, |chosen| chosen.entry.action) {
                Action::Punt => cost += seen.share,
                action => prop_assert_eq!(action, leaf(seen).0),
            }
        }
        let (leaves, mut actions) = (Vec::from_iter(seen.iter().map(leaf)), vec![Action::Punt]);
        for &(action, _) in &leaves {
            actions.extend((!actions.contains(&action)).then_some(action));
        }
        prop_assert_eq!(cost, by_search(&leaves, Action::Punt, &actions, price));
    }

    #[test]
    fn a_table_that_just_fits_is_held_whole_whatever_came_before(
        steps in scenario(60), takes_any: bool, has_samples: bool,
    ) {
        let last = table_of(&steps);
        let sizes = crate::replay::table_sizes(last.table().snapshot());
        let (kind, [v4, v6]) =
            if takes_any { (EntryKind::Any, sizes.aggregated) } else { (EntryKind::Routes, sizes.given) };
        let settings = Settings { entries: kind.into(), has_samples, ..auto(v4 + 2 * v6, 10) };
        let mut rib = Rib::default();
        let mut checked = adaptive(&settings, &[], rib.table());
        checked.run(&mut rib, &steps);
        (0..100).for_each(|_| checked.poll(rib.table()));
        prop_assert!(!misses_something_routed(&checked, rib.table()), "{:?}", checked.entries(rib.table()));
    }

    #[test]
    fn a_table_with_room_stays_whole_through_every_change(
        first in scenario(1), steps in scenario(60), takes_any: bool,
        pins in prop::collection::vec(nested_prefix(), 0..2),
    ) {
        let kind = if takes_any { EntryKind::Any } else { EntryKind::Routes };
        let mut rib = table_of(&first);
        let mut checked = adaptive(&Settings { entries: kind.into(), ..auto(300, 1000) }, &pins, rib.table());
        checked.poll(rib.table());
        for step in steps.chunks(3) {
            checked.run(&mut rib, step);
            prop_assert!(!misses_something_routed(&checked, rib.table()), "{:?}", checked.entries(rib.table()));
        }
    }

    #[test]
    fn a_switch_of_whole_routes_gets_nothing_else(steps in scenario(120), settings in settings()) {
        let mut rib = Rib::default();
        let mut checked = adaptive(&Settings { entries: EntryKind::Routes.into(), ..settings }, &[], rib.table());
        for step in steps.chunks(3) {
            checked.run(&mut rib, step);
            let (switch, table) = (checked.cache.wanted(), rib.table());
            for entry in switch.iter() {
                prop_assert_eq!(entry.action, Action::of(table, table.find(entry.prefix)));
                prop_assert!(table.find(entry.prefix).is_some());
                prop_assert!(table.within(entry.prefix).all(|(inner, _)| switch.get(inner).is_some()));
            }
        }
    }
}

const ROUTES: u32 = 4096;

fn address(route: u32) -> IpAddr {
    Ipv4Addr::from_bits(0x0a00_0000 + (route << 8)).into()
}

/// No two of its routes can be joined.
fn wide_table() -> Rib {
    let lines = Vec::from_iter((0..ROUTES).map(|n| format!("{}/24 h{n}", address(n))));
    rib(&Vec::from_iter(lines.iter().map(String::as_str)))
}

/// Each second has two packets, to any of the first `active` routes.
fn trickle(checked: &mut Checked, table: &Table, active: u32, seconds: u32) {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..seconds {
        (0..2).for_each(|_| checked.packets(table, address(rng.u32(..active)), 1));
        checked.poll(table);
    }
}

#[test]
fn spare_slots_go_to_the_neighbours_of_what_was_sampled() {
    let rib = wide_table();
    for (kind, has_samples) in
        [(EntryKind::Any, true), (EntryKind::Routes, true), (EntryKind::Any, false)]
    {
        let settings = Settings { entries: kind.into(), has_samples, ..auto(1200, 50) };
        let mut checked = adaptive(&settings, &[], rib.table());
        // They show under a third of the routes in use.
        trickle(&mut checked, rib.table(), 1024, 200);
        let held = (0..1024).filter(|&route| hits(&checked, address(route))).count();
        assert!(held > 970, "{kind:?} {has_samples}: {held}");
    }
}

#[test]
fn a_fixed_alpha_fills_only_where_the_misses_would_pay() {
    let (rib, capacity) = (wide_table(), Capacity { slots: 3000, ipv6_slots: 1 });
    let mut checked = adaptive(&Settings::new(capacity, 50), &[], rib.table());
    trickle(&mut checked, rib.table(), 1024, 200);
    assert_eq!(checked.writes(), 0);
}

#[test]
fn a_switch_full_of_filler_takes_a_busy_route_at_once() {
    let rib = wide_table();
    for has_samples in [true, false] {
        let mut checked = adaptive(&Settings { has_samples, ..auto(500, 50) }, &[], rib.table());
        trickle(&mut checked, rib.table(), 1024, 100);
        assert!(checked.cache.switch().len() > 490 && !hits(&checked, address(4000)));
        checked.packets(rib.table(), address(4000), 20);
        assert!(hits(&checked, address(4000)), "{has_samples}");
    }
}

#[test]
fn bursts_are_told_from_routes_that_are_merely_busy() {
    let (rib, mut rng) = (wide_table(), fastrand::Rng::with_seed(1));
    let (mut steady, mut bursty) = (Demand::default(), Demand::default());
    for tick in 0..200 {
        for flow in 0..20 {
            let popular = rng.u32(..ROUTES) >> rng.u32(..10);
            for (demand, route) in [(&mut steady, popular), (&mut bursty, tick / 5 * 20 + flow)] {
                let (to, table) = (address(route), rib.table());
                demand.count((to, table.lookup(to)), 1.0, table, tick);
            }
        }
    }
    let shares = [steady, bursty].map(|demand| demand.burst_share());
    assert!(shares[0] < 0.02 && shares[1] > 0.6, "{shares:?}");
}

#[test]
fn a_full_switch_follows_long_flows_amid_steady_traffic() {
    const FLOWS: u32 = 50;
    let (rib, mut rng) = (wide_table(), fastrand::Rng::with_seed(1));
    let mut checked = adaptive(&auto(100, 100), &[], rib.table());
    let mut held = 0;
    for second in 0..400 {
        // Each lasts for 20 s, to a route that has had no traffic.
        for flow in 0..FLOWS {
            let to = address(1024 + (second + flow) / 20 * FLOWS + flow);
            held += u32::from(second >= 300 && hits(&checked, to));
            (0..3).for_each(|_| checked.packets(rib.table(), to, 1));
        }
        (0..100).for_each(|_| checked.packets(rib.table(), address(rng.u32(..200)), 1));
        checked.poll(rib.table());
    }
    assert!(held > 90 * FLOWS, "{held}");
}

const CAP: u64 = 20;

/// The mean writes of a second and the entries at the end, with so many `packets` and five times
/// the cap in route changes every second.
fn in_heavy_churn(packets: u32) -> (u64, usize) {
    let (mut rib, mut rng) = (wide_table(), fastrand::Rng::with_seed(1));
    let mut checked = adaptive(&auto(ROUTES as usize, CAP), &[], rib.table());
    let mut before = 0;
    for second in 0..600 {
        before = if second == 300 { checked.writes() } else { before };
        for _ in 0..5 * CAP {
            let (route, hop) =
                (Prefix::truncate(address(rng.u32(..ROUTES)), 24), format!("n{}", rng.u16(..)));
            checked.run(&mut rib, &[Step::Announce(route, NextHop::parse(&hop))]);
        }
        (0..packets).for_each(|_| checked.packets(rib.table(), address(rng.u32(..ROUTES)), 1));
        checked.poll(rib.table());
    }
    ((checked.writes() - before).div_ceil(300), checked.cache.switch().len())
}

#[test]
fn filler_and_the_route_changes_that_it_brings_stay_under_the_cap() {
    let (writes, entries) = in_heavy_churn(300);
    assert!(writes <= CAP && entries > 50, "{writes} {entries}");
}

#[test]
fn routes_that_change_more_often_than_they_are_used_get_no_filler() {
    let (writes, entries) = in_heavy_churn(20);
    assert!(writes <= CAP / 4 && entries <= 50, "{writes} {entries}");
}
