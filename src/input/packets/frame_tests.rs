//! Captures of mirrors and tunnels, and of all interfaces of a router at once.

use super::tests::read_with;
use crate::input::ReadOptions;
use crate::wire::samples::examples::{halves, words};

const ETHERNET: u32 = 1;
const SLL: u32 = 113;
const SLL2: u32 = 276;
const COLLECTOR: [u8; 4] = [192, 0, 2, 10];
const INNER: &str = "10.0.0.1 54";

fn ipv4(protocol: u8, fragment: u16, to: [u8; 4], payload: &[u8]) -> Vec<u8> {
    let start =
        halves(&[0x4500, 20 + payload.len() as u16, 7, fragment, 64 << 8 | u16::from(protocol), 0]);
    [&start[..], &[192, 0, 2, 1], &to, payload].concat()
}

fn ethernet(packet: &[u8]) -> Vec<u8> {
    let ether_type = if packet[0] >> 4 == 4 { [8, 0] } else { [0x86, 0xdd] };
    [&[2; 12][..], &ether_type, packet].concat()
}

fn udp(port: u16, payload: &[u8]) -> (u8, Vec<u8>) {
    (17, [&halves(&[5000, port, 8 + payload.len() as u16, 0]), payload].concat())
}

fn capture(link_type: u32, frames: &[Vec<u8>]) -> Vec<u8> {
    let record = |frame: &Vec<u8>| {
        [words(&[1, 0, frame.len() as u32, frame.len() as u32]), frame.clone()].concat()
    };
    words(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 9999, link_type])
        .into_iter()
        .chain(frames.iter().flat_map(record))
        .collect()
}

/// The destination and length of each packet, and the warnings.
fn read(link_type: u32, frames: &[Vec<u8>], decapsulate: bool) -> (Vec<String>, String) {
    let options = ReadOptions { decapsulate, ..ReadOptions::default() };
    let (packets, warnings) = read_with(&capture(link_type, frames), &options).unwrap();
    (
        packets.iter().map(|it| format!("{} {}", it.destination, it.bytes)).collect(),
        warnings.concat(),
    )
}

fn inner() -> Vec<u8> {
    ethernet(&ipv4(6, 0, [10, 0, 0, 1], &[0; 20]))
}

/// The protocol and the payload of a packet that mirrors `frame`.
fn mirrors(frame: &[u8]) -> [(u8, Vec<u8>); 6] {
    let gre = |header: &[u32]| (47, [&words(header), frame].concat());
    [
        gre(&[0x0000_88be]),
        gre(&[0x1000_88be, 1, 0x1000_0001, 0]),
        gre(&[0x1000_22eb, 1, 0x2000_0001, 0, 0]),
        gre(&[0x0000_22eb, 0x2000_0001, 0, 1, 0, 0]),
        udp(37008, &[&[1, 0, 0, 1, 1], frame].concat()),
        udp(37008, &[&[1, 0, 0, 1, 0, 41, 2, 1, 1, 1], frame].concat()),
    ]
}

/// An IP protocol, and what it carries.
type Payload = (u8, Vec<u8>);

fn tunnels() -> [(&'static str, Payload, &'static str); 6] {
    let (frame, packet) = (&inner()[..], &inner()[14..]);
    [
        ("GRE", (47, [&words(&[0xa000_6558, 0, 9]), frame].concat()), INNER),
        ("GRE", (47, [&words(&[0x0000_0800]), packet].concat()), "10.0.0.1 40"),
        ("VXLAN", udp(4789, &[&words(&[0x0800_0000, 0x100]), frame].concat()), INNER),
        ("VXLAN", udp(8472, &[&words(&[0x0800_0000, 0x100]), frame].concat()), INNER),
        ("Geneve", udp(6081, &[&words(&[0x0200_6558, 0x100, 1, 2]), frame].concat()), INNER),
        ("IP-in-IP", (4, packet.into()), "10.0.0.1 40"),
    ]
}

fn outer((protocol, payload): &(u8, Vec<u8>)) -> Vec<u8> {
    ethernet(&ipv4(*protocol, 0, COLLECTOR, payload))
}

/// A capture with each kind of wrapping, and one of all interfaces.
pub fn captures() -> [Vec<u8>; 2] {
    let all = mirrors(&inner()).into_iter().chain(tunnels().map(|it| it.1));
    let any = [sll2(1, 0, &inner()[14..]), sll2(2, 4, &inner()[14..])];
    [capture(ETHERNET, &all.map(|it| outer(&it)).collect::<Vec<_>>()), capture(SLL2, &any)]
}

#[test]
fn a_mirrored_frame_counts_with_its_own_destination_and_length_over_either_family() {
    for mirror in mirrors(&inner()) {
        let options = [mirror.0, 0, 1, 4, 0, 0, 0, 0];
        let ipv6 = [&words(&[6 << 28, 60 << 8])[..], &[0x20; 32], &options, &mirror.1].concat();
        assert_eq!(
            read(ETHERNET, &[outer(&mirror), ethernet(&ipv6)], false),
            (vec![INNER.into(); 2], String::new())
        );
    }
}

#[test]
fn a_mirrored_frame_in_fragments_counts_once() {
    for (protocol, payload) in mirrors(&inner()) {
        let (first, rest) = payload.split_at(payload.len() - 9);
        let frames = [ipv4(protocol, 0x2000, COLLECTOR, first), ipv4(protocol, 7, COLLECTOR, rest)];
        assert_eq!(read(ETHERNET, &frames.map(|it| ethernet(&it)), false).0, [INNER]);
    }
}

#[test]
fn a_tunnel_is_opened_only_on_request_and_named_if_it_is_nearly_all() {
    for (name, tunnel, expected) in tunnels() {
        let frame = outer(&tunnel);
        let (packets, warning) = read(ETHERNET, std::slice::from_ref(&frame), false);
        assert_eq!(packets, [format!("192.0.2.10 {}", frame.len())]);
        assert!(warning.contains(name) && warning.contains("--decapsulate"), "{warning}");
        assert_eq!(read(ETHERNET, &[frame.clone(), inner()], false).1, "");
        let mirrored = outer(&mirrors(&frame)[1]);
        assert_eq!(
            read(ETHERNET, &[frame, mirrored], true),
            (vec![expected.into(); 2], String::new())
        );
    }
}

fn sll2(interface: u32, kind: u32, packet: &[u8]) -> Vec<u8> {
    [&words(&[0x0800_0000, interface, 1 << 16 | kind << 8 | 6, 0, 0]), packet].concat()
}

#[test]
fn a_packet_counts_once_on_however_many_interfaces_it_is_seen() {
    let packet = |to: u8| ipv4(6, 0, [10, 0, 0, to], &[to; 20]);
    let forwarded = |to: u8, (at, byte): (usize, u8)| {
        let mut packet = packet(to);
        (packet[8], packet[at]) = (63, byte);
        packet
    };
    let (same, source_nat, destination_nat) = ((1, 0), (15, 99), (19, 99));
    let frames = [
        // Two equal packets, in by a port and its bridge, and out by another port.
        [1, 1, 2, 2]
            .map(|interface| sll2(interface, 0, &packet(1)))
            .concat()
            .chunks(60)
            .map(Vec::from)
            .collect(),
        vec![sll2(3, 4, &forwarded(1, same)); 2],
        vec![sll2(1, 0, &packet(2)), sll2(3, 4, &forwarded(2, source_nat))],
        vec![sll2(1, 0, &packet(3)), sll2(3, 4, &forwarded(3, destination_nat))],
        // One to the router, and one from it.
        vec![sll2(1, 0, &packet(4)), sll2(1, 4, &packet(5))],
    ];
    let expected = [1, 1, 2, 3, 4, 5].map(|to| format!("10.0.0.{to} 60"));
    assert_eq!(read(SLL2, &frames.concat(), false).0, expected);
    let sll = |kind: u32| [words(&[kind << 16 | 1, 6 << 16, 0, 0x0800]), packet(1)].concat();
    assert_eq!(read(SLL, &[0, 4, 0, 4].map(sll), false).0.len(), 2);
}
