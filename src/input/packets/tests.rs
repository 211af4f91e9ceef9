//! Captures built in memory.

use super::*;
use crate::input::tests::{Outcome, Trickle, check_mutations, gzip, source, strict};
use crate::wire::samples::examples::words as big;

const PACKET: [u8; 20] = [0x45, 0, 0, 20, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 192, 0, 2, 7];
const RAW_IP: u32 = 101;
const WIRELESS: u32 = 105;

pub fn read_with(bytes: &[u8], options: &ReadOptions) -> Outcome<Packet> {
    let run = || -> Result<_, InputError> {
        let mut reader = PacketReader::new(
            Box::new(Trickle::new(bytes)),
            &source(),
            options,
            &SharedDecoder::default(),
        )?;
        let mut packets = Vec::new();
        loop {
            let before = packets.len();
            reader.read(&mut packets, 2)?;
            assert!(packets.len() <= before + 2);
            if packets.len() == before {
                return Ok((packets, reader.finish().warnings));
            }
        }
    };
    run().map_err(|error| error.to_string())
}

fn read(bytes: &[u8]) -> Outcome<Packet> {
    read_with(bytes, &ReadOptions::default())
}

/// What every sample holds: a packet at 7.5 s, with 1,500 bytes on the wire.
fn expected(count: usize) -> Vec<Packet> {
    let time = Timestamp::new(7, 500_000_000);
    vec![Packet::one(time, [192, 0, 2, 7].into(), 1500); count]
}

fn little(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn pcap(link_type: u32, count: usize) -> Vec<u8> {
    let record = [&little(&[7, 500_000, 20, 1500])[..], &PACKET].concat();
    [little(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 16, link_type]), record.repeat(count)].concat()
}

fn block(kind: u32, words: &[u32], data: &[u8]) -> Vec<u8> {
    let length = (12 + 4 * words.len() + data.len()) as u32;
    [&big(&[kind, length]), &big(words), data, &big(&[length])].concat()
}

/// Big-endian, with a clock that ticks 1,024 times a second and is offset by 5 s.
fn pcapng() -> Vec<u8> {
    let clock = [0x0009_0001, 0x8a00_0000, 0x000e_0008, 0, 5, 0];
    [
        block(0x0a0d_0d0a, &[0x1a2b_3c4d, 0x0001_0000, u32::MAX, u32::MAX], &[]),
        block(1, &[RAW_IP << 16, 20], &big(&clock)),
        block(1, &[WIRELESS << 16, 0], &[]),
        block(6, &[0, 0, 2560, 20, 1500], &PACKET),
        block(2, &[9, 0, 2560, 20, 1500], &PACKET),
    ]
    .concat()
}

#[test]
fn joined_captures_of_different_byte_orders_and_clocks_read_as_one() {
    let header = [0xa1b2_3c4d, 0x0002_0004, 0, 0, 64, RAW_IP];
    let nanos = [&big(&header)[..], &big(&[7, 500_000_000, 20, 1500]), &PACKET].concat();
    assert_eq!(read(&[gzip(&pcap(RAW_IP, 4)), gzip(&nanos)].concat()), Ok((expected(5), vec![])));
}

#[test]
fn pcapng_times_follow_the_resolution_and_offset_of_the_interface() {
    assert_eq!(read(&pcapng().repeat(2)), Ok((expected(4), vec![])));
}

#[test]
fn a_simple_packet_block_takes_the_time_of_the_packet_before() {
    let (packets, warnings) = read(&[pcapng(), block(3, &[1500], &PACKET)].concat()).unwrap();
    assert_eq!(packets, expected(3));
    assert!(warnings[0].contains("without a time"));
}

#[test]
fn half_a_last_packet_is_a_warning_or_if_strict_an_error() {
    let bytes = &pcap(RAW_IP, 3)[..120];
    let place = "sample, packet 3 at byte 96: the file stops midway";
    let (packets, warnings) = read(bytes).unwrap();
    assert_eq!(packets, expected(2));
    assert!(warnings[0].starts_with(place), "{warnings:?}");
    assert!(read_with(bytes, &strict()).unwrap_err().starts_with(place));
}

#[test]
fn an_unknown_link_type_is_named() {
    assert!(read(&pcap(WIRELESS, 1)).unwrap_err().contains("105 (IEEE 802.11)"));
    let mixed = [pcapng(), block(6, &[1, 0, 0, 20, 20], &PACKET)].concat();
    assert!(read(&mixed).unwrap().1[0].contains("105 (IEEE 802.11)"));
}

#[test]
fn a_wrong_or_oversized_file_is_refused_with_the_reason() {
    assert!(read(b"10.0.0.0/8\n").unwrap_err().contains("--routes"));
    assert!(read(b"").unwrap_err().contains("is empty"));
    let huge = [pcap(RAW_IP, 1), little(&[7, 0, u32::MAX, 0])].concat();
    assert!(read(&huge).unwrap_err().contains("limit of 16 MiB"));
}

#[test]
fn mutated_captures_never_panic_and_every_complaint_names_the_file() {
    for original in [pcap(RAW_IP, 3), pcap(1, 3), pcapng()] {
        check_mutations(&original, read);
    }
}

#[test]
fn interfaces_of_one_section_have_their_own_link_type_and_clock() {
    let ethernet = [&[2; 12][..], &[8, 0], &PACKET, &[0; 2]].concat();
    let more = [block(1, &[1 << 16, 0], &[]), block(6, &[2, 0, 7_500_000, 34, 1500], &ethernet)];
    assert_eq!(read(&[pcapng(), more.concat()].concat()), Ok((expected(3), vec![])));
}

fn times(bytes: &[u8]) -> Vec<Timestamp> {
    read(bytes).unwrap().0.iter().map(|packet| packet.time).collect()
}

#[test]
fn a_time_that_steps_back_is_passed_on() {
    let bytes = [&pcap(RAW_IP, 1)[..], &little(&[3, 0, 20, 1500]), &PACKET].concat();
    assert_eq!(times(&bytes), [Timestamp::new(7, 500_000_000), Timestamp::new(3, 0)]);
}

#[test]
fn text_gives_the_same_packet_however_it_spells_time_and_columns() {
    let time = Timestamp::new(1_700_000_000, 500_000_000);
    let packet = Packet::one(time, [192, 0, 2, 7].into(), 0);
    for text in [
        "1700000000.5 192.0.2.7\n",
        "# flows\r\n192.0.2.7;1700000000,500\r\n",
        "2023-11-14 22:13:20.5 192.0.2.7",
        "2023-11-14T23:13:20.5+01:00,192.0.2.7\n",
        "1700000000500 192.0.2.7\n",
        "ts,sa,da\n2023-11-14 22:13:20.500,10.0.0.1,192.0.2.7\n",
        "Date,Time,Dst IP\n2023-11-14,22:13:20.5,192.0.2.7\n",
        "frame.time_epoch\tip.dst\tipv6.dst\n1700000000.500000000\t192.0.2.7\t\n",
    ] {
        assert_eq!(read(text.as_bytes()), Ok((vec![packet], vec![])), "{text}");
    }
}

#[test]
fn a_line_without_a_time_follows_the_one_before() {
    assert_eq!(times(b"192.0.2.7\n::1\n"), [10_000, 20_000].map(|nanos| Timestamp::new(0, nanos)));
    assert_eq!(times(b"7 192.0.2.7\n::1\n"), [Timestamp::new(7, 0); 2]);
}

#[test]
fn tables_and_ambiguous_text_are_not_taken_for_traffic() {
    for (text, advice) in [
        ("10.0.0.0/8 192.0.2.1\n", "--routes"),
        ("10.0.0.0\t8\t64500\n", "--routes"),
        ("network,mask,gateway\n10.0.0.0,8,eth0\n", "--routes"),
        ("BGP4MP|1700000000|W|192.0.2.9|64500|10.0.0.0/8\n", "--routes"),
        ("1700000000,10.0.0.1,192.0.2.7\n", "`dst`"),
        ("time,dst\n01/02/2024 10:00,192.0.2.7\n", "line 2"),
    ] {
        let error = read(text.as_bytes()).unwrap_err();
        assert!(error.contains(advice), "{text}: {error}");
    }
}
