//! Recognises the frames that a collector gets: flow samples, and sessions of BGP and BMP.

use std::net::SocketAddr;

use super::cursor::Cursor;
use super::frame;
use super::ip::{Ip, UDP};
use super::link::Link;
use super::samples::looks_like_samples;

const UDP_HEADER: u16 = 8;
/// That of BGP, and the usual ones of BMP.
const SESSION_PORTS: [u16; 3] = [179, 1790, 11_019];

pub fn has_samples(link: Link, frame: &[u8]) -> bool {
    datagram(link, frame).is_some()
}

/// The sender, the payload and its length on the wire, if it looks like samples.
pub fn datagram(link: Link, frame: &[u8]) -> Option<(SocketAddr, &[u8], usize)> {
    let ip = Ip::of(frame::ip_packet(link, frame)?)?;
    let mut udp = Cursor::new(ip.payload);
    let (port, _, length, _) = (udp.u16()?, udp.u16()?, udp.u16()?, udp.u16()?);
    let length = length.checked_sub(UDP_HEADER)?.into();
    let is_it =
        ip.protocol == UDP && !ip.is_later_fragment && looks_like_samples(udp.rest(), length);
    is_it.then_some(((ip.source, port).into(), udp.rest(), length))
}

/// Whether a TCP `segment` has a port of BGP or BMP, or starts with one of their messages.
pub fn is_of_session(segment: &[u8]) -> bool {
    let [a, b, c, d, _, _, _, _, _, _, _, _, offset, ..] = *segment else { return false };
    let data = segment.get(usize::from(offset >> 4) * 4..).unwrap_or_default();
    let is_known = |port| SESSION_PORTS.contains(&u16::from_be_bytes(port));
    // BMP of version 3 has a length and a type, and BGP a marker.
    let is_message = matches!(data, [3, 0, _, _, _, 0..=6, ..]) || data.starts_with(&[0xff; 16]);
    is_message || is_known([a, b]) || is_known([c, d])
}
