//! The agent and the switch come back into step after either fails.

use fastrand::Rng;

use crate::harness::agent::{Agent, accepting_bgp};
use crate::harness::bird::Bird;
use crate::harness::ovs::{BURST, Ovs};
use crate::harness::process::free_address;
use crate::harness::wait::{eventually, wait_until};
use crate::network::{FIXED_ENTRIES, Network, agent_with, config};
use crate::routes::{Routes, ip, net};

const BEFORE: [(&str, u32); 6] = [
    ("10.1.0.0/16", 2),
    ("10.1.1.0/24", 3),
    ("10.2.0.0/16", 2),
    ("10.3.0.0/16", 2),
    ("10.4.0.0/16", 2),
    ("2001:db8::/36", 4),
];
/// 10.2/16 has moved, 10.3/16 has gone, and 10.4/16 has a new route inside it.
const AFTER: [(&str, u32); 6] = [
    ("10.1.0.0/16", 2),
    ("10.1.1.0/24", 3),
    ("10.2.0.0/16", 3),
    ("10.4.0.0/16", 2),
    ("10.4.4.0/24", 4),
    ("2001:db8::/36", 4),
];
const STILL_RIGHT: [&str; 3] = ["10.1.0.0/16", "10.1.1.0/24", "2001:db8::/36"];

/// The switch holds all of `BEFORE`, and its agent is dead.
fn orphaned_switch() -> Network {
    let mut network = Network::start(&config("tc", 10, 2), Routes::of(&BEFORE));
    for (prefix, _) in BEFORE {
        network.cache(prefix);
    }
    network.agent.process.kill();
    network
}

fn assert_kept_only_what_is_right(network: &mut Network) {
    network.routes = Routes::of(&AFTER);
    network.settle();
    let mut cached = network.ovs.cached_routes();
    cached.sort();
    assert_eq!(cached, STILL_RIGHT.map(net));
    assert_eq!((network.count("adopted"), network.count("entries")), (3, 3));
    network.assert_hits(1, &STILL_RIGHT.map(|prefix| net(prefix).broadcast()));
    network.assert_forwards(1, &[ip("10.3.0.1")]);
    network.assert_forwards_every_route();
}

fn assert_no_cover_is_above_a_hole(network: &Network) {
    let cached = network.ovs.cached_routes();
    assert_eq!(network.count("entries"), cached.len());
    for route in network.routes.0.keys().filter(|route| !cached.contains(route)) {
        let cover = cached.iter().find(|cover| cover.contains(route));
        assert_eq!(cover, None, "{route} is not cached");
    }
}

#[test]
fn a_restarted_agent_adopts_the_right_entries_and_removes_the_rest() {
    let mut network = orphaned_switch();
    network.assert_forwards(1, &network.routes.edges());
    network.hand_over(agent_with(&config("tc", 10, 2), &Routes::of(&AFTER)));
    assert_kept_only_what_is_right(&mut network);
}

#[test]
fn with_only_bgp_a_restarted_agent_judges_no_entry_before_end_of_rib() {
    let mut network = orphaned_switch();
    let entries = network.ovs.cached_routes();
    let address = free_address();
    network.hand_over(Agent::start(&(config("tc", 10, 2) + &accepting_bgp(address.ip())), &[]));
    eventually(|| network.switch()["state"].clone(), "waiting");
    assert_eq!(network.agent.status()["table_complete"], false);
    network.ovs.sync_datapath();
    network.assert_forwards(1, &network.routes.edges());
    assert_eq!(network.ovs.cached_routes(), entries);

    let _bird =
        Bird::speaker(address, Some(network.agent.address("bgp")), &Routes::of(&AFTER).with_hops());
    eventually(|| network.agent.status()["table_complete"].clone(), true);
    assert_kept_only_what_is_right(&mut network);
}

#[test]
fn with_only_bgp_and_no_end_of_rib_the_wait_times_out() {
    let mut network = orphaned_switch();
    let bgp = accepting_bgp(free_address().ip()).replace("[bgp]", "[bgp]\nend_of_rib_timeout = 1");
    network.hand_over(Agent::start(&(config("tc", 10, 2) + &bgp), &[]));
    network.settle();
    assert_eq!(network.ovs.cached_routes(), []);
}

#[test]
fn a_restarted_agent_with_less_capacity_keeps_no_cover_above_a_hole() {
    let mut network = orphaned_switch();
    network.hand_over(agent_with(&config("tc", 2, 2), &network.routes));
    network.settle();
    assert!(network.ovs.cached_routes().len() <= 2);
    assert_no_cover_is_above_a_hole(&network);
    network.assert_forwards_every_route();
}

#[test]
fn a_restarted_switch_is_filled_again() {
    let mut network = Network::start(&config("tc", 10, 2), Routes::of(&BEFORE));
    network.cache("10.1.0.0/16");
    network.ovs.restart();
    eventually(|| network.switch()["misses"].clone(), 0);
    network.settle();
    assert_eq!(network.ovs.ofctl("--no-stats dump-flows br0").lines().count(), FIXED_ENTRIES);
    assert_eq!(network.count("entries"), 0);
    network.cache("10.1.0.0/16");
    network.assert_hits(1, &[ip("10.1.0.1"), ip("10.1.1.1")]);
}

#[test]
fn a_connection_that_drops_amid_writes_is_reconciled() {
    let rng = &mut Rng::with_seed(3);
    let mut network = Network::start(&config("tc", 500, 1), Routes::nested(400, rng));
    for _ in 0..2 {
        network.assert_forwards(1, &network.routes.traffic(BURST, rng));
        network.settle();
        // The agent wakes to a burst of misses just as the switch hangs up.
        network.agent.process.signal("STOP");
        network.offer(1, &network.routes.traffic(BURST, rng));
        network.agent.process.signal("CONT");
        network.ovs.appctl("bridge/reconnect", &[]);
        eventually(|| network.switch()["misses"].clone(), 0);
        network.settle();
        assert!(network.count("adopted") > 0);
        assert_no_cover_is_above_a_hole(&network);
    }
    network.assert_forwards_every_route();
}

#[test]
fn a_full_table_lowers_the_capacity_and_leaves_no_cover_above_the_hole() {
    let mut routes = Routes::of(&[("10.0.0.0/8", 1), ("172.16.0.0/12", 2)]);
    routes.0.extend((0..12).map(|n| (net(&format!("10.{n}.0.0/16")), 2 + n % 3)));
    let agent = agent_with(&config("tc", 50, 1), &routes);
    let mut network = Network::join(agent, Ovs::start(100), routes);
    network.ovs.set_flow_limit(FIXED_ENTRIES + 8);

    // The /8 is fetched with all twelve routes inside it, of which eight fit.
    wait_until("a refusal", || {
        network.assert_forwards(1, &[ip("10.255.0.1")]);
        network.settle();
        network.count("refusals") > 0
    });
    network.agent.complaint("capacity");
    assert_eq!(network.count("capacity"), 8);
    assert_no_cover_is_above_a_hole(&network);

    let refusals = network.count("refusals");
    network.assert_forwards_every_route();
    network.cache("172.16.0.0/12");
    assert_no_cover_is_above_a_hole(&network);
    assert_eq!(network.count("refusals"), refusals);
}
