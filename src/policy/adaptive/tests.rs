use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use super::activity::Activity;
use super::blocks::Blocks;
use super::*;
use crate::cache::{Cache, Controls};
use crate::rib::Rib;
use crate::switch::Capacity;
use crate::table::NextHop;
use crate::testing::{Checked, Step, prefix, rib};

const BLOCKS: u32 = 4000;

fn address(block: u32) -> IpAddr {
    Ipv4Addr::from_bits(0x0a00_0000 + (block << 8)).into()
}

/// No two of its routes can be joined.
fn table() -> Rib {
    let lines: Vec<_> = (0..BLOCKS).map(|n| format!("{}/24 h{n}", address(n))).collect();
    rib(&lines.iter().map(String::as_str).collect::<Vec<_>>())
}

/// In each tick ten blocks, taken in turn from `blocks`, get `packets` each. Returns the misses and
/// writes of that time.
fn bursts(
    checked: &mut Checked,
    rib: &Rib,
    blocks: std::ops::Range<u32>,
    packets: u64,
) -> [u64; 2] {
    let before = [checked.misses, checked.writes()];
    for block in blocks {
        checked.packets(rib.table(), address(block), packets);
        if block % 10 == 9 {
            checked.poll(rib.table());
        }
    }
    [checked.misses - before[0], checked.writes() - before[1]]
}

#[test]
fn it_learns_whether_a_first_packet_is_worth_an_entry() {
    let rib = table();
    let [short, long] = [6, 100].map(|packets| {
        let mut adaptive = Checked::named("adaptive", 10_000, 8);
        bursts(&mut adaptive, &rib, 0..1000, packets);
        bursts(&mut adaptive, &rib, 1000..2000, packets)
    });
    assert_eq!([short, long], [[6000, 0], [1000, 1000]]);
}

#[test]
fn it_installs_nothing_for_bursts_that_end_before_a_write_takes_effect() {
    let (rib, capacity) = (table(), Capacity { slots: 10_000, ipv6_slots: 1 });
    let settings = Settings { write_delay: Duration::from_secs(1), ..Settings::new(capacity, 8) };
    let mut adaptive = Checked::new(&"adaptive".parse().unwrap(), &settings);
    bursts(&mut adaptive, &rib, 0..1000, 100);
    assert_eq!(bursts(&mut adaptive, &rib, 1000..2000, 100), [100_000, 0]);
}

#[test]
fn it_unlearns_when_the_traffic_changes() {
    let (rib, mut adaptive) = (table(), Checked::named("adaptive", 20, 8));
    (0..30).for_each(|_| _ = bursts(&mut adaptive, &rib, 0..1000, 20));
    assert!(bursts(&mut adaptive, &rib, 0..1000, 40)[1] > 1000);
    (0..150).for_each(|_| _ = bursts(&mut adaptive, &rib, 0..1000, 1));
    assert_eq!(bursts(&mut adaptive, &rib, 0..1000, 1)[1], 0);
}

#[test]
fn it_gives_up_a_route_whose_changes_cost_more_than_its_packets() {
    let [calm, restless] = [1, 50].map(|changes| {
        let (mut rib, mut adaptive) = (rib(&["10.0.0.0/8 a"]), Checked::named("adaptive", 9, 8));
        for second in 0..20 {
            adaptive.misses = 0;
            for change in 0..changes {
                let next_hop = NextHop::parse(&format!("h{second}-{change}"));
                let packets = Step::Packets(address(0), 100 / changes);
                adaptive.run(&mut rib, &[Step::Announce(prefix("10.0.0.0/8"), next_hop), packets]);
            }
            adaptive.poll(rib.table());
        }
        adaptive.misses
    });
    assert_eq!([calm, restless], [0, 100]);
}

#[test]
fn silence_changes_no_decision() {
    let rib = table();
    let [dense, sparse] = [0, 50].map(|silent_polls| {
        let (mut adaptive, mut rng) =
            (Checked::named("adaptive", 30, 4), fastrand::Rng::with_seed(1));
        for _ in 0..300 {
            let first = 10 * rng.u32(..10) * rng.u32(..10);
            bursts(&mut adaptive, &rib, first..first + 10, rng.u64(1..20));
            (0..silent_polls).for_each(|_| adaptive.poll(rib.table()));
        }
        (adaptive.misses, adaptive.writes(), adaptive.entries(rib.table()))
    });
    assert!(dense.1 > 100);
    assert_eq!(dense, sparse);
}

/// 300 packets a second, by Zipf's law. Each rank passes to another block every 100 s. Returns the
/// misses.
fn drifting(cache: &mut Cache, table: &Table, seconds: std::ops::Range<u32>) -> usize {
    let mut misses = 0;
    for second in seconds {
        let mut rng = fastrand::Rng::with_seed(second.into());
        for _ in 0..300 {
            let rank = f64::from(BLOCKS).powf(rng.f64()) as u32;
            let address = address((rank * 37 + (second + rank * 7) / 100 * 1009) % BLOCKS);
            misses += usize::from(!cache.packet(table, address, table.lookup(address)).unwrap().0);
        }
        let counts = cache.take_counts();
        cache.poll(table, counts, 1).unwrap();
    }
    misses
}

#[test]
fn a_cache_that_restarts_or_recovers_keeps_up_with_one_that_ran_on() {
    let (rib, kind) = (table(), "adaptive".parse().unwrap());
    let (table, settings) = (rib.table(), Settings::new(Capacity { slots: 300, ipv6_slots: 1 }, 4));
    let [mut running, interrupted] = [(); 2].map(|()| {
        let mut cache = Cache::new(&kind, &settings);
        drifting(&mut cache, table, 0..200);
        cache
    });
    let (saved, former) = (interrupted.policy().save(), interrupted.into_policy());
    let starts = [(Learnt::new(), None), (saved, None), (Learnt::new(), Some(former))];
    let [guessing, restarted, recovered] = starts.map(|(learnt, former)| {
        let switch = running.read_back(table);
        let mut cache = Cache::on(switch, &kind, &settings, &Controls::default(), former);
        cache.adopt(table).unwrap();
        cache.policy_mut().restore(&learnt);
        drifting(&mut cache, table, 200..220)
    });
    let (ran_on, one_point) = (drifting(&mut running, table, 200..220), 20 * 300 / 100);
    assert!((restarted..guessing).contains(&(ran_on + one_point)), "{restarted} {guessing}");
    assert!(recovered.abs_diff(ran_on) <= one_point / 10, "{recovered} {ran_on}");
}

#[test]
fn halving_keeps_the_worthier_candidates() {
    let mut candidates = Blocks::<Activity>::default();
    for block in 0..10 {
        let place = candidates.find_or_add(address(block), || Prefix::host(address(block)));
        candidates.records[place].units = block;
    }
    candidates.halve(|activity| activity.units.into());
    let kept = (0..10).filter_map(|block| Some(candidates.around(address(block))?.units));
    assert_eq!((kept.collect::<Vec<_>>(), candidates.records.len()), (vec![5, 6, 7, 8, 9], 5));
}
