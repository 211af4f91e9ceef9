//! A workload as files: a pcap of headers, and `bgpdump -m` lines.

use std::io::{self, Write};
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use etherparse::{EtherType, Ethernet2Header, IpNumber, Ipv4Header, Ipv6Header, UdpHeader};

use super::Workload;
use crate::input::Packet;
use crate::table::{Path, Peer, RouteEvent, Timestamp};

const PCAP_MAGIC: u32 = 0xa1b2_c3d4;
/// Major version 2, minor version 4.
const PCAP_VERSION: u32 = 4 << 16 | 2;
const SNAP_LENGTH: u32 = 64;
const LINKTYPE_ETHERNET: u32 = 1;
const DISCARD_PORT: u16 = 9;

fn since_epoch(time: Timestamp) -> Duration {
    time.since(Timestamp::default())
}

fn write_words(out: &mut impl Write, words: &[u32]) -> io::Result<()> {
    words.iter().try_for_each(|word| out.write_all(&word.to_le_bytes()))
}

/// Writes each packet cut after its UDP header. `written` is called after each.
pub fn write_capture(
    out: &mut impl Write,
    workload: &Workload,
    mut written: impl FnMut(),
) -> io::Result<()> {
    write_words(out, &[PCAP_MAGIC, PCAP_VERSION, 0, 0, SNAP_LENGTH, LINKTYPE_ETHERNET])?;
    let mut frame = Vec::new();
    for packet in workload.packets() {
        frame.clear();
        write_headers(&mut frame, &packet)?;
        let time = since_epoch(packet.time);
        let (seconds, micros) = (time.as_secs() as u32, time.subsec_micros());
        write_words(out, &[seconds, micros, frame.len() as u32, packet.bytes as u32])?;
        out.write_all(&frame)?;
        written();
    }
    Ok(())
}

fn write_headers(frame: &mut Vec<u8>, packet: &Packet) -> io::Result<()> {
    let ether_type = if packet.destination.is_ipv4() { EtherType::IPV4 } else { EtherType::IPV6 };
    Ethernet2Header { source: [2, 0, 0, 0, 0, 1], destination: [2, 0, 0, 0, 0, 2], ether_type }
        .write(frame)?;
    let after =
        |ip_header: usize| (packet.bytes as usize - Ethernet2Header::LEN - ip_header) as u16;
    let length = match packet.destination {
        IpAddr::V4(destination) => {
            let length = after(Ipv4Header::MIN_LEN);
            Ipv4Header::new(length, 64, IpNumber::UDP, [198, 51, 100, 1], destination.octets())
                .map_err(io::Error::other)?
                .write(frame)?;
            length
        }
        IpAddr::V6(destination) => {
            let header = Ipv6Header {
                payload_length: after(Ipv6Header::LEN),
                next_header: IpNumber::UDP,
                hop_limit: 64,
                source: Ipv6Addr::new(0x2001, 0xdb8, 1, 0, 0, 0, 0, 1).octets(),
                destination: destination.octets(),
                ..Ipv6Header::default()
            };
            header.write(frame)?;
            header.payload_length
        }
    };
    UdpHeader { source_port: DISCARD_PORT, destination_port: DISCARD_PORT, length, checksum: 0 }
        .write(frame)
}

pub fn write_updates(out: &mut impl Write, workload: &Workload) -> io::Result<()> {
    for update in workload.updates() {
        let time = since_epoch(update.time.unwrap_or_default());
        write!(out, "BGP4MP_ET|{}.{:06}|", time.as_secs(), time.subsec_micros())?;
        match update.event {
            RouteEvent::Announce {
                prefix, peer, path: Path { next_hop: Some(hop), .. }, ..
            } => {
                let Peer { address, asn } = peer;
                writeln!(out, "A|{address}|{asn}|{prefix}|{asn}|IGP|{hop}|0|0||NAG||")?;
            }
            RouteEvent::Withdraw { prefix, peer: Peer { address, asn }, .. } => {
                writeln!(out, "W|{address}|{asn}|{prefix}")?;
            }
            other => return Err(io::Error::other(format!("cannot write {other:?}"))),
        }
    }
    Ok(())
}
