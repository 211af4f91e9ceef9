//! Pins and the cap on writes, with every policy.

use std::collections::BTreeSet;
use std::num::NonZeroU64;

use proptest::prelude::*;

use super::*;
use crate::policy::{POLICIES, Settings};
use crate::rib::{PinRules, Rib, RibOptions};
use crate::switch::{Action, Capacity, Entry};
use crate::table::{NextHop, Path, Peer, Prefix, RouteEvent};
use crate::testing::*;

fn controls(pins: &[&str], max_writes: u64) -> Controls {
    let pins = pins.iter().copied().map(prefix).collect();
    Controls { pins, max_writes: NonZeroU64::new(max_writes), ..Controls::default() }
}

fn tc(slots: usize, controls: &Controls, rib: &Rib) -> Checked {
    let settings = Settings::new(Capacity { slots, ipv6_slots: 1 }, 1);
    Checked::controlled(&POLICIES[0], &settings, controls, rib.table())
}

/// The longest of the routes inside `pins`, as far as they fit.
fn pinned(table: &Table, pins: &[Prefix], capacity: Capacity) -> Vec<Entry> {
    let mut routes: Vec<_> =
        table.iter().filter(|(p, _)| pins.iter().any(|pin| pin.covers(*p))).collect();
    routes.sort_by_key(|&(prefix, _)| std::cmp::Reverse((prefix.length(), prefix)));
    let mut used = 0;
    let fitting = routes.into_iter().take_while(|&(prefix, _)| {
        used += capacity.slots_for(prefix);
        used <= capacity.slots
    });
    fitting.map(|(prefix, route)| Entry::new(prefix, Action::of(table, Some(route)))).collect()
}

proptest! {
    #![proptest_config(property(600))]

    #[test]
    fn pins_stay_the_cap_holds_and_nothing_is_misrouted(
        steps in scenario(120),
        settings in settings(),
        pins in prop::collection::vec(nested_prefix(), 0..3),
        cap in 0..4u64,
    ) {
        let controls = Controls { pins, max_writes: NonZeroU64::new(cap), ..Controls::default() };
        for kind in POLICIES {
            let (mut rib, (early, late)) = (Rib::default(), steps.split_at(steps.len().min(8)));
            early.iter().for_each(|step| apply(&mut rib, step, |_, _| ()));
            let mut checked = Checked::controlled(kind, &settings, &controls, rib.table());
            let mut second_began = 0;
            for (index, step) in late.iter().enumerate() {
                let (before, was_right) = (checked.writes(), checked.cache.switch().copy());
                checked.run(&mut rib, std::slice::from_ref(step));
                if cap > 0 && checked.writes() > before.max(second_began + cap) {
                    let is_wrong = |entry: Entry| {
                        let mut needs = was_right.needs(rib.table(), entry.prefix);
                        entry.action != Action::Punt && needs.any(|need| need != entry.action)
                    };
                    prop_assert!(was_right.iter().any(is_wrong), "{} passed the cap for no need", kind.name);
                }
                if !checked.cache.is_behind() {
                    for pin in pinned(rib.table(), &controls.pins, settings.capacity) {
                        prop_assert_eq!(checked.cache.switch().get(pin.prefix), Some(pin));
                    }
                }
                if index % 4 == 3 {
                    second_began = checked.writes();
                    checked.poll(rib.table());
                    prop_assert!(cap == 0 || checked.writes() <= second_began + cap);
                }
            }
            (0..100).for_each(|_| checked.poll(rib.table()));
            prop_assert!(!checked.cache.is_behind(), "{}", kind.name);
        }
    }

    #[test]
    fn pins_by_meaning_follow_the_routes_and_nothing_is_misrouted(
        steps in scenario(120), settings in settings(), named in prop::collection::vec(nested_prefix(), 0..2),
        origins in prop::collection::vec(prop::option::weighted(0.3, 0..2u32), 120),
    ) {
        let controls = Controls { pins: named, follows_table_pins: true, ..Controls::default() };
        let options = RibOptions { pins: PinRules { origins: vec![1], ..PinRules::default() }, ..RibOptions::default() };
        let peer = Peer { address: [192, 0, 2, 1].into(), asn: 9 };
        for kind in POLICIES {
            let (mut rib, mut wanted) = (Rib::new(options.clone()), BTreeSet::new());
            let mut checked = Checked::controlled(kind, &settings, &controls, rib.table());
            for (step, &origin_as) in steps.iter().zip(&origins) {
                let prefix = match *step { Step::Announce(it, _) | Step::Withdraw(it) => Some(it), Step::Packets(..) => None };
                if let Some(prefix) = prefix.filter(|_| origin_as.is_some()) {
                    let path = Path { next_hop: Some(peer.address), origin_as, ..Path::BARE };
                    let event = RouteEvent::Announce { prefix, peer, path_id: 0, path };
                    rib.apply(&event, |table, change| checked.route_changed(table, change));
                } else {
                    // A line of a table replaces the path, and a withdrawal ends it.
                    prefix.inspect(|&prefix| rib.apply(&RouteEvent::Withdraw { prefix, peer, path_id: 0 }, |table, change| checked.route_changed(table, change)));
                    checked.run(&mut rib, std::slice::from_ref(step));
                }
                prefix.inspect(|it| _ = if origin_as == Some(1) { wanted.insert(*it) } else { wanted.remove(it) });
                let areas: Vec<_> = wanted.iter().chain(&controls.pins).copied().collect();
                let pins = pinned(rib.table(), &areas, settings.capacity);
                prop_assert_eq!(checked.cache.pinned().0, pins.len());
                for pin in pins {
                    prop_assert_eq!(checked.cache.switch().get(pin.prefix), Some(pin));
                }
            }
        }
    }

    #[test]
    fn required_pins_and_floors_come_and_go_and_nothing_is_misrouted(
        steps in scenario(120), settings in settings(), cap in 0..3u64,
        demands in prop::collection::vec(prop::array::uniform2(prop::collection::btree_set(nested_prefix(), 0..3)), 12),
    ) {
        for kind in POLICIES {
            let mut rib = Rib::default();
            let mut checked = Checked::controlled(kind, &settings, &controls(&[], cap), rib.table());
            for (steps, [pins, floors]) in steps.chunks(10).zip(&demands) {
                let required = Required { pins: pins.clone(), floors: floors.clone() };
                checked.require(&required, rib.table());
                checked.run(&mut rib, steps);
                (0..if cap > 0 { 30 } else { 1 }).for_each(|_| checked.poll(rib.table()));
                if checked.cache.pinned().1 == 0 {
                    let (table, switch) = (rib.table(), checked.cache.wanted());
                    prop_assert!(floors.iter().all(|&floor| switch.get(floor).is_some() || pins.iter().any(|pin| pin.covers(floor))));
                    for pin in pinned(table, &Vec::from_iter(pins.iter().copied()), settings.capacity) {
                        prop_assert_eq!(switch.get(pin.prefix), Some(pin));
                    }
                }
            }
        }
    }

    #[test]
    fn a_cap_that_is_never_reached_changes_nothing(steps in scenario(100), settings in settings()) {
        for kind in POLICIES {
            let [free, capped] = [0, 10_000].map(|cap| {
                let mut rib = Rib::default();
                let mut checked = Checked::controlled(kind, &settings, &controls(&[], cap), rib.table());
                checked.run(&mut rib, &steps);
                (checked.cost(), checked.entries(rib.table()))
            });
            prop_assert_eq!(free, capped, "{}", kind.name);
        }
    }

    #[test]
    fn a_restart_with_the_same_pins_rewrites_none_of_them(
        steps in scenario(60), settings in settings(), pin in nested_prefix(),
    ) {
        let controls = Controls { pins: vec![pin], ..Controls::default() };
        for kind in POLICIES {
            let mut rib = Rib::default();
            let mut checked = Checked::controlled(kind, &settings, &controls, rib.table());
            checked.run(&mut rib, &steps);
            let switch = checked.cache.read_back(rib.table());
            if switch.len() == checked.cache.switch().len() {
                checked.cache = Cache::on(switch, kind, &settings, &controls, None);
                let writes = checked.cache.adopt(rib.table()).unwrap();
                let pins = pinned(rib.table(), &controls.pins, settings.capacity);
                prop_assert!(!writes.iter().any(|write| pins.iter().any(|pin| pin.prefix == write.prefix())));
                checked.verifier.writes(rib.table(), writes, None).unwrap();
            }
        }
    }
}

#[test]
fn pins_reduce_the_capacity_and_survive_a_flush() {
    let rib = rib(&[&NESTED[..], &["12.0.0.0/8 f"]].concat());
    let mut tc = tc(4, &controls(&["10.1.0.0/16"], 0), &rib);
    send(&mut tc, &rib, &[("10.1.1.1", 9), ("11.0.0.1", 9), ("12.0.0.1", 1)]);
    assert_eq!((tc.misses, tc.cache.flushes()), (2, 1));
    assert_eq!(
        tc.entries(rib.table()),
        ["10.1.0.0/16 forward to b", "10.1.1.0/24 forward to c", "10.1.2.0/24 forward to d"]
    );
}

#[test]
fn pins_that_outgrow_the_switch_lose_their_cover_until_there_is_room_again() {
    let mut rib = rib(&NESTED);
    let mut tc = tc(3, &controls(&["10.1.0.0/16"], 0), &rib);
    tc.run(&mut rib, &[Step::Announce(prefix("10.1.3.0/24"), NextHop::parse("x"))]);
    assert_eq!((tc.cache.pinned(), tc.cache.switch().get(prefix("10.1.0.0/16"))), ((3, 1), None));
    tc.run(&mut rib, &[Step::Withdraw(prefix("10.1.1.0/24"))]);
    assert_eq!((tc.cache.pinned(), tc.cache.switch().len()), ((3, 0), 3));
}

#[test]
fn pins_are_checked_with_the_routes_inside_them() {
    let rib = rib(&NESTED);
    let check = |pins: &[&str], slots| {
        let capacity = Capacity { slots, ipv6_slots: 1 };
        check_pins(&controls(pins, 0).pins, rib.table(), capacity)
    };
    assert!(check(&["10.1.1.0/24", "10.1.0.0/16"], 3).unwrap().is_empty());
    assert!(check(&["10.1.0.0/16"], 2).unwrap_err().to_string().contains("need 3 slots"));
    assert!(check(&["10.9.0.0/16"], 2).unwrap()[0].ends_with("pin 10.0.0.0/8"));
}

#[test]
fn a_large_fetch_takes_several_seconds_and_a_new_next_hop_does_not_wait() {
    let mut rib = rib(&NESTED);
    let mut tc = tc(9, &controls(&[], 1), &rib);
    send(&mut tc, &rib, &[("10.0.0.1", 4)]);
    assert_eq!(tc.entries(rib.table()), ["10.1.2.0/24 forward to d"]);
    let (mut writes, step) = (vec![], Step::Announce(prefix("10.1.2.0/24"), NextHop::parse("x")));
    apply(&mut rib, &step, |table, change| {
        writes.extend(tc.cache.route_changed(table, change).unwrap())
    });
    assert!(matches!(writes[..], [Write::Rewrite(_)]), "{writes:?}");
    let sizes = [(); 4].map(|()| {
        tc.cache.poll(rib.table(), Vec::new(), 1).unwrap();
        tc.cache.switch().len()
    });
    assert_eq!(sizes, [2, 3, 4, 4]);
}

#[test]
fn a_new_route_inside_a_pin_goes_in_beyond_the_cap() {
    let mut rib = rib(&["10.0.0.0/8 a", "11.0.0.0/8 b"]);
    let mut tc = tc(2, &controls(&["10.0.0.0/8"], 1), &rib);
    tc.poll(rib.table());
    send(&mut tc, &rib, &[("11.0.0.1", 1)]);
    tc.run(&mut rib, &[Step::Announce(prefix("10.1.0.0/16"), NextHop::parse("c"))]);
    assert_eq!(tc.entries(rib.table()), ["10.0.0.0/8 forward to a", "10.1.0.0/16 forward to c"]);
}

#[test]
fn pins_that_arrive_take_their_slots_and_leave_the_policy_its_counters() {
    let routes = Vec::from_iter((11..=20).map(|first| format!("{first}.0.0.0/8 a")));
    let mut rib = rib(&Vec::from_iter(routes.iter().map(String::as_str)));
    let settings = Settings::new(Capacity { slots: 10, ipv6_slots: 1 }, 4);
    let mut tc =
        Checked::controlled(&POLICIES[0], &settings, &controls(&["10.0.0.0/8"], 0), rib.table());
    send(&mut tc, &rib, &[("11.0.0.1", 3), ("12.0.0.1", 4)]);
    let pin = |second| Step::Announce(prefix(&format!("10.{second}.0.0/16")), NextHop::parse("b"));
    tc.run(&mut rib, &Vec::from_iter((0..6).map(pin)));
    send(&mut tc, &rib, &[("11.0.0.1", 9), ("12.0.0.1", 9)]);
    assert_eq!((tc.misses, tc.cache.switch().len()), (8, 8));
    tc.run(&mut rib, &Vec::from_iter((6..8).map(pin)));
    assert_eq!((tc.cache.switch().len(), tc.cache.flushes()), (9, 0));
}
