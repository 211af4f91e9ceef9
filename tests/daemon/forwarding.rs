//! Packets through real Open vSwitch leave as the full table says.

use fastrand::Rng;

use crate::harness::ovs::{BURST, Ovs, PORTS};
use crate::harness::wait::{eventually, wait_until};
use crate::network::{FIXED_ENTRIES, Network, agent_with, config};
use crate::routes::{Routes, address_in, ip, net};

fn forwards_nested_routes(capacity: usize, flow_limit: usize) {
    let rng = &mut Rng::with_seed(1);
    let mut routes = Routes::nested(300, rng);
    routes.0.insert(net("0.0.0.0/0"), 3);
    let agent = agent_with(&config("tc", capacity, 2), &routes);
    let mut network = Network::join(agent, Ovs::start(flow_limit), routes.clone());
    let capacity = capacity.min(flow_limit - FIXED_ENTRIES);
    assert_eq!(network.count("capacity"), capacity);

    // Without the default route, whose addresses include multicast.
    routes.0.remove(&net("0.0.0.0/0"));
    let mut hit_families = Vec::new();
    for in_port in (1..=PORTS).cycle().take(32) {
        network.assert_forwards(in_port, &routes.traffic(2 * BURST, rng));
        network.assert_forwards(in_port, &[ip("198.51.100.1"), ip("2001:db8:8000::1")]);
        network.settle();
        let cached = network.ovs.cached_routes();
        assert!(cached.len() <= capacity, "{} entries", cached.len());
        assert_eq!(network.count("entries"), cached.len());
        let hits: Vec<_> = cached.iter().map(|&prefix| address_in(prefix, rng)).collect();
        network.assert_hits(in_port, &hits);
        hit_families.extend(hits.iter().map(|address| address.is_ipv4()));
    }
    network.assert_forwards_every_route();
    assert!(hit_families.contains(&true) && hit_families.contains(&false));
    assert!(network.count("evictions") > 0, "it never filled the switch");
    assert_eq!(network.count("unrouted"), 32);
    assert_eq!((network.count("refusals"), network.count("shed")), (0, 0));
    assert_eq!(network.other_frames, []);
}

#[test]
fn packets_follow_the_full_table_within_the_limit_of_the_switch() {
    forwards_nested_routes(1000, FIXED_ENTRIES + 40);
}

#[test]
fn packets_follow_the_full_table_within_the_configured_capacity() {
    forwards_nested_routes(25, 1000);
}

#[test]
fn packets_follow_the_full_table_under_every_other_policy() {
    for policy in ["tc-lazy", "adaptive", "lru", "top-n", "cacheflow"] {
        let rng = &mut Rng::with_seed(2);
        let routes = Routes::nested(300, rng);
        let config = config(policy, 25, 2).replace("[cache]", "[cache]\ninterval = 1");
        let mut network = Network::start(&config, routes.clone());
        wait_until(&format!("{policy} to hit and to evict"), || {
            network.assert_forwards(1, &routes.traffic(2 * BURST, rng));
            network.assert_forwards(2, &[ip("198.51.100.1")]);
            network.settle();
            assert!(network.ovs.cached_routes().len() <= 25, "{policy}");
            network.count("hits") > 0 && network.count("evictions") > 0
        });
        network.assert_forwards_every_route();
        assert_eq!(network.count("refusals"), 0, "{policy}");
    }
}

#[test]
fn packets_go_back_through_their_in_port_both_as_misses_and_as_hits() {
    let routes = Routes::of(&[("10.0.0.0/8", 2), ("2001:db8::/36", 2)]);
    let mut network = Network::start(&config("tc", 10, 1), routes);
    let destinations = [ip("10.0.0.1"), ip("2001:db8::1")];
    network.assert_forwards(2, &destinations);
    assert_eq!(network.count("misses"), 2);
    network.assert_hits(2, &destinations);
}

#[test]
fn cached_default_routes_rank_above_table_miss_and_below_other_routes() {
    let routes = Routes::of(&[("0.0.0.0/0", 2), ("10.0.0.0/8", 3), ("::/0", 4)]);
    let mut network = Network::start(&config("tc", 10, 1), routes);
    let destinations = [ip("198.51.100.1"), ip("10.0.0.1"), ip("2001:db8::1")];
    network.assert_forwards(1, &destinations);
    network.assert_hits(1, &destinations);
}

#[test]
fn foreign_entries_are_left_alone_and_reduce_the_capacity() {
    let rng = &mut Rng::with_seed(2);
    let routes = Routes::nested(100, rng);
    let config = config("tc", 1000, 1);
    let mut network =
        Network::join(agent_with(&config, &routes), Ovs::start(FIXED_ENTRIES + 16), routes.clone());
    network.agent.process.kill();
    network.ovs.ofctl("add-group br0 group_id=7,type=indirect,bucket=output:3");
    for flow in ["priority=124,ip,nw_dst=198.51.100.0/24", "priority=9,arp", "table=1,ip"] {
        network.ovs.ofctl(&format!("add-flow br0 cookie=0x99,{flow},actions=group:7"));
    }
    let foreign = |ovs: &Ovs| ovs.ofctl("--no-stats --sort dump-flows br0 cookie=0x99/-1");
    let before = foreign(&network.ovs);
    assert_eq!(before.lines().count(), 3);

    network.hand_over(agent_with(&config, &routes));
    network.settle();
    assert_eq!(network.count("capacity"), 16 - 2);
    network.assert_forwards(1, &routes.traffic(500, rng));
    network.settle();
    assert!(network.count("flushes") > 0);
    assert_eq!(network.count("refusals"), 0);
    assert_eq!(foreign(&network.ovs), before);
}

#[test]
fn the_meter_drops_excess_misses_and_no_hits() {
    const FLOOD: usize = 40 * BURST;
    let config = config("tc", 10, 1) + "max_misses_per_second = 5\n";
    let mut network = Network::start(&config, Routes::of(&[("10.0.0.0/8", 2)]));
    network.cache("10.0.0.0/8");
    let before = network.count("misses");
    for _ in 0..FLOOD / BURST {
        network.offer(1, &[ip("198.51.100.1"); BURST]);
        network.assert_forwards(1, &[ip("10.0.0.1"); BURST]);
    }
    let dropped = || {
        let stats = network.ovs.ofctl("meter-stats br0");
        let band = stats.split_once("0: packet_count:").expect(&stats).1;
        band.split(' ').next().unwrap().parse::<usize>().unwrap()
    };
    eventually(|| network.count("misses") - before + dropped(), FLOOD);
    assert!(dropped() > FLOOD / 2, "only {} were dropped", dropped());
}
