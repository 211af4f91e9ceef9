//! With OpenFlow the agent behaves as a router does.

use std::net::{IpAddr, Ipv6Addr};

use etherparse::icmpv6::NeighborAdvertisementHeader;
use etherparse::{Icmpv6Type, PacketBuilder, SlicedPacket, TransportSlice};

use crate::harness::frames::{Mac, Probe, SENDER, arp_in, mac_text};
use crate::harness::ovs::BURST;
use crate::harness::wait::{eventually, wait_until};
use crate::network::Network;
use crate::routes::{Routes, hop_mac, ip, net, own_mac, pinned};

/// Ports 1 and 4 are interfaces, and the next hops on port 4 are not pinned.
fn network(openflow: &str, routes: &[(&str, u32)]) -> Network {
    let interface = |port, addresses| {
        format!(
            "[[interface]]\nport = {port}\nmac = '{}'\naddresses = {addresses}\n",
            mac_text(own_mac(port))
        )
    };
    let config = format!(
        "{}{}{}[cache]\npolicy = 'tc'\ncapacity = 10\nalpha = 1\n[openflow]\nlisten = 0\n{openflow}\n",
        pinned(2..=3),
        interface(1, "['198.18.0.1/24', '2001:db8:dddd::1/64']"),
        interface(4, "['192.0.2.6/29', '2001:db8:ffff::6/64']"),
    );
    Network::start(&config, Routes::of(routes))
}

fn frame(to: &str, ttl: u8) -> Vec<u8> {
    Probe { id: u64::MAX, destination: ip(to) }.frame(SENDER, own_mac(1), ttl)
}

/// The type, the code and the rest of an ICMP or ICMPv6 message.
fn icmp_in(frame: &[u8]) -> Option<(u8, u8, &[u8])> {
    match SlicedPacket::from_ethernet(frame).ok()?.transport? {
        TransportSlice::Icmpv4(icmp) => Some((icmp.type_u8(), icmp.code_u8(), icmp.payload())),
        TransportSlice::Icmpv6(icmp) => Some((icmp.type_u8(), icmp.code_u8(), icmp.payload())),
        _ => None,
    }
}

#[track_caller]
fn assert_is_answered(network: &mut Network, frame: Vec<u8>, (kind, code): (u8, u8)) {
    network.ovs.inject(1, std::slice::from_ref(&frame));
    let answer = network.expect_frame(1, |it| icmp_in(it) == Some((kind, code, &frame[14..])));
    assert_eq!(answer[..12], [SENDER, own_mac(1)].concat());
}

#[test]
fn an_expired_ttl_is_answered_whether_or_not_its_route_is_cached() {
    let mut network = network("", &[("10.0.0.0/8", 2), ("2001:db8::/36", 3)]);
    for (prefix, to, time_exceeded) in
        [("10.0.0.0/8", "10.0.0.1", 11), ("2001:db8::/36", "2001:db8::1", 3)]
    {
        assert_is_answered(&mut network, frame(to, 1), (time_exceeded, 0));
        assert!(!network.ovs.cached_routes().contains(&net(prefix)));
        network.cache(prefix);
        assert_is_answered(&mut network, frame(to, 1), (time_exceeded, 0));
    }
}

#[test]
fn what_has_no_route_or_no_living_next_hop_is_unreachable_but_not_all_are_told() {
    let mut network = network("", &[("10.0.0.0/8", 4), ("2001:db8::/36", 3)]);
    assert_is_answered(&mut network, frame("11.0.0.1", 9), (3, 0));
    assert_is_answered(&mut network, frame("2001:db9::1", 9), (1, 0));
    network.ovs.set_port(3, false);
    assert_is_answered(&mut network, frame("10.0.0.1", 9), (3, 1));
    assert_is_answered(&mut network, frame("2001:db8::1", 9), (1, 3));

    let (before, start) = (network.count("misses"), std::time::Instant::now());
    for burst in 1..=20 {
        network.ovs.inject(1, &vec![frame("11.0.0.1", 9); BURST]);
        eventually(|| network.count("misses"), before + burst * BURST);
    }
    network.settle();
    let errors = network.other_frames.iter().filter(|(port, _)| *port == 1).count();
    assert!((1..=51 + start.elapsed().as_millis() as usize / 10).contains(&errors), "{errors}");
}

#[test]
fn martians_and_link_layer_broadcasts_are_not_forwarded_even_by_a_cached_default_route() {
    let mut network = network("", &[("0.0.0.0/0", 2), ("::/0", 2)]);
    let between = |from, to| {
        let mut frame = frame(to, 9);
        match ip(from) {
            IpAddr::V4(from) => frame[26..30].copy_from_slice(&from.octets()),
            IpAddr::V6(from) => frame[22..38].copy_from_slice(&from.octets()),
        }
        frame
    };
    let v4 = ["0.0.0.1", "127.0.0.1", "169.254.0.1", "224.0.0.1", "240.0.0.1", "255.255.255.255"];
    let v6 = ["::", "::1", "::ffff:10.0.0.1", "fe80::1", "ff02::1"];
    let mut frames = Vec::new();
    for (martians, good) in [(&v4[..], "10.0.0.1"), (&v6, "2001:db8::1")] {
        frames.extend(martians.iter().flat_map(|&it| [between(it, good), between(good, it)]));
        frames.push([&[0xff; 6], &frame(good, 9)[6..]].concat());
    }
    // Any probe that leaves unannounced fails the test.
    for _ in 0..8 {
        network.ovs.inject(1, &frames);
        network.assert_forwards(1, &[ip("10.0.0.1"), ip("2001:db8::1")]);
        network.settle();
    }
    network.assert_hits(1, &[ip("10.0.0.1"), ip("2001:db8::1")]);
    assert!(network.other_frames.is_empty());
}

#[test]
fn neither_an_unresolved_next_hop_nor_a_martian_gets_past_the_meter() {
    let mut network = network("max_misses_per_second = 5", &[("10.0.0.0/8", 4), ("11.0.0.0/8", 2)]);
    network.cache("11.0.0.0/8");
    wait_until("the entry", || {
        network.offer(2, &[ip("10.0.0.1")]);
        network.settle();
        network.ovs.cached_routes().contains(&net("10.0.0.0/8"))
    });
    network.settle();
    for _ in 0..40 {
        network.offer(2, &[ip("10.0.0.1"), ip("240.0.0.1")].repeat(BURST / 2));
        network.assert_forwards(2, &[ip("11.0.0.1")]);
    }
    assert!(network.count("misses") < 250, "{} of 2,000", network.count("misses"));
    let class_e =
        network.ovs.flows().into_iter().find(|it| it.field("nw_dst") == Some("224.0.0.0/3"));
    assert_eq!(class_e.unwrap().field("actions"), Some("drop"));
}

#[test]
fn a_scan_of_one_interface_does_not_stop_arp_on_another() {
    let mut network = network("", &[("10.0.0.0/8", 2)]);
    let unused: Vec<_> = (2..1202).map(|host| ip(&format!("2001:db8:dddd::{host:x}"))).collect();
    for (bursts, burst) in (1..).zip(unused.chunks(BURST)) {
        network.offer(2, burst);
        eventually(|| network.count("misses"), bursts * BURST);
    }
    network.offer(2, &[ip("192.0.2.5")]);
    network.expect_frame(4, |it| arp_in(it).is_some_and(|(_, asked)| asked == ip("192.0.2.5")));
}

fn advertise(network: &Network, mac: Mac, r#override: bool) {
    let [from, to] =
        ["2001:db8:ffff::4", "2001:db8:ffff::6"].map(|it| it.parse::<Ipv6Addr>().unwrap().octets());
    let flags = NeighborAdvertisementHeader { router: true, solicited: true, r#override };
    let ip = PacketBuilder::ethernet2(mac, own_mac(4)).ipv6(from, to, 255);
    let (icmp, mut frame) = (ip.icmpv6(Icmpv6Type::NeighborAdvertisement(flags)), Vec::new());
    icmp.write(&mut frame, &[&from[..], &[2, 1], &mac].concat()).unwrap();
    network.ovs.inject(4, &[frame]);
}

#[test]
fn a_neighbour_is_replaced_only_with_the_override_flag_and_is_asked_again_when_its_link_returns() {
    let mut network = network("", &[("2001:db8::/36", 4)]);
    let is_solicitation = |frame: &[u8]| icmp_in(frame).is_some_and(|it| it.0 == 135);
    let has_group_for =
        |network: &Network, mac| network.ovs.ofctl("dump-groups br0").contains(&mac_text(mac));
    network.offer(1, &[ip("2001:db8::1")]);
    network.expect_frame(4, is_solicitation);
    advertise(&network, hop_mac(4), false);
    wait_until("the group", || has_group_for(&network, hop_mac(4)));

    advertise(&network, hop_mac(9), false);
    // This answer comes after the agent has heard that.
    assert_is_answered(&mut network, frame("11.0.0.1", 9), (3, 0));
    network.assert_hits(1, &[ip("2001:db8::1")]);
    advertise(&network, hop_mac(9), true);
    wait_until("the new address", || has_group_for(&network, hop_mac(9)));

    network.ovs.set_port(4, false);
    wait_until("the group to punt", || !has_group_for(&network, hop_mac(9)));
    network.settle();
    network.other_frames.clear();
    network.ovs.set_port(4, true);
    network.expect_frame(4, is_solicitation);
    advertise(&network, hop_mac(4), true);
    wait_until("the first address again", || has_group_for(&network, hop_mac(4)));
}
