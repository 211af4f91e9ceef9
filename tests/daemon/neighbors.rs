//! Next hops on an `[[interface]]`, which the agent resolves itself.

use std::net::Ipv4Addr;

use etherparse::ArpOperation;

use crate::harness::frames::{Mac, arp, arp_in, mac_text};
use crate::harness::ovs::BURST;
use crate::harness::wait::wait_until;
use crate::network::Network;
use crate::routes::{Routes, hop_mac, ip, net, own_mac, pinned};

const AGENT: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 6);
const NEIGHBOR: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 4);

/// The next hops on ports 1 to 3 are pinned, and the one on port 4 is not.
fn network(openflow: &str, routes: &[(&str, u32)]) -> Network {
    let config = format!(
        "{}[[interface]]\nport = 4\nmac = '{}'\naddresses = ['{AGENT}/29']\n\
         [cache]\npolicy = 'tc'\ncapacity = 10\nalpha = 1\n[openflow]\nlisten = 0\n{openflow}\n",
        pinned(1..=3),
        mac_text(own_mac(4)),
    );
    Network::start(&config, Routes::of(routes))
}

fn assert_answers_arp(network: &mut Network) {
    let (agent, neighbor) = ((own_mac(4), AGENT), (hop_mac(4), NEIGHBOR));
    network.ovs.inject(4, &[arp(ArpOperation::REQUEST, neighbor, ([0; 6], AGENT))]);
    let reply = network.expect_frame(4, |it| arp_in(it) == Some((ArpOperation::REPLY, NEIGHBOR)));
    assert!(reply.starts_with(&arp(ArpOperation::REPLY, agent, neighbor)), "{reply:?}");
}

/// Plays the neighbour, and waits until the switch knows its address.
fn answer_arp(network: &mut Network) {
    network.expect_frame(4, |it| arp_in(it) == Some((ArpOperation::REQUEST, NEIGHBOR)));
    announce_mac(network, hop_mac(4));
}

fn announce_mac(network: &Network, mac: Mac) {
    network.ovs.inject(4, &[arp(ArpOperation::REPLY, (mac, NEIGHBOR), (own_mac(4), AGENT))]);
    let groups = || network.ovs.ofctl("dump-groups br0");
    wait_until("a group with the address", || groups().contains(&mac_text(mac)));
}

#[test]
fn an_unresolved_next_hop_hides_its_parent_until_arp_resolves_it() {
    let mut network = network("", &[("10.0.0.0/8", 2), ("10.1.0.0/16", 4)]);
    network.cache("10.0.0.0/8");
    assert!(network.ovs.cached_routes().contains(&net("10.1.0.0/16")));

    let misses = network.count("misses");
    network.offer(1, &[ip("10.1.0.1"); 3]);
    wait_until("the packets to reach the agent", || network.count("misses") == misses + 3);
    network.assert_hits(1, &[ip("10.2.0.1")]);

    answer_arp(&mut network);
    network.assert_hits(1, &[ip("10.1.0.1"), ip("10.2.0.1")]);
}

#[test]
fn a_new_mac_address_changes_one_group_and_no_entry() {
    let mut network = network("", &[("10.1.0.0/16", 4), ("10.2.0.0/16", 4)]);
    network.offer(1, &[ip("10.1.0.1")]);
    answer_arp(&mut network);
    network.cache("10.1.0.0/16");
    network.cache("10.2.0.0/16");
    let flows = network.ovs.flows();

    announce_mac(&network, [2, 0, 0, 0, 9, 9]);
    assert!(!network.ovs.ofctl("dump-groups br0").contains(&mac_text(hop_mac(4))));
    assert_eq!(network.ovs.flows(), flows);
}

#[test]
fn arp_is_answered_while_the_meter_drops_misses() {
    let mut network = network("max_misses_per_second = 1", &[("10.0.0.0/8", 2)]);
    for _ in 0..10 {
        network.offer(4, &[ip("198.51.100.1"); BURST]);
        assert_answers_arp(&mut network);
    }
    assert!(network.count("misses") < 5 * BURST);
}
