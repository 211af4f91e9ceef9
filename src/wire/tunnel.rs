//! Finds the frame inside a tunnel, or inside the wrapping that a mirror adds.

use std::fmt;

use super::cursor::Cursor;
use super::ip::{GRE, IP_IN_IP, IPV6_IN_IP, Ip, UDP};
use super::link::Link;

const VXLAN: u16 = 4789;
/// The port that Linux uses unless it is told the standard one.
const LINUX_VXLAN: u16 = 8472;
const GENEVE: u16 = 6081;
const TZSP: u16 = 37008;
const ERSPAN: u16 = 0x88be;
const ERSPAN_III: u16 = 0x22eb;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tunnel {
    Erspan,
    Tzsp,
    Gre,
    Vxlan,
    Geneve,
    IpInIp,
}

impl Tunnel {
    /// Whether only mirrors use it.
    pub fn is_mirror(self) -> bool {
        matches!(self, Self::Erspan | Self::Tzsp)
    }
}

impl fmt::Display for Tunnel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Erspan => "ERSPAN",
            Self::Tzsp => "TZSP",
            Self::Gre => "GRE",
            Self::Vxlan => "VXLAN",
            Self::Geneve => "Geneve",
            Self::IpInIp => "IP-in-IP",
        })
    }
}

/// The frame that a tunnel carries. `None` if it is cut off or of an unknown kind.
type Inner<'a> = Option<(Link, &'a [u8])>;

/// Whether [`of`] may find a tunnel. The `port` counts only for UDP.
#[inline]
pub fn is_possible(protocol: u8, port: u16) -> bool {
    let has_port = matches!(port, VXLAN | LINUX_VXLAN | GENEVE | TZSP);
    (protocol == GRE)
        | (protocol == IP_IN_IP)
        | (protocol == IPV6_IN_IP)
        | (protocol == UDP) & has_port
}

pub fn of<'a>(packet: &Ip<'a>) -> Option<(Tunnel, Inner<'a>)> {
    let mut rest = Cursor::new(packet.payload);
    match packet.protocol {
        _ if packet.is_later_fragment => None,
        IP_IN_IP | IPV6_IN_IP => Some((Tunnel::IpInIp, Some((Link::RawIp, packet.payload)))),
        GRE => gre(rest),
        // A port alone may be a client's, so the header has to fit too.
        UDP => match ((rest.u64()? >> 32) as u16, rest.rest()) {
            (VXLAN | LINUX_VXLAN, [flags, ..]) if flags & 0x08 != 0 => {
                Some((Tunnel::Vxlan, rest.take(8).map(|_| (Link::Ethernet, rest.rest()))))
            }
            (GENEVE, [0..0x40, ..]) => Some((Tunnel::Geneve, geneve(rest))),
            (TZSP, [1, 0 | 1, 0, ..]) => Some((Tunnel::Tzsp, tzsp(rest))),
            _ => None,
        },
        _ => None,
    }
}

fn carried(ether_type: u16, rest: Cursor<'_>) -> Inner<'_> {
    Some((Link::from_ether_type(ether_type)?, rest.rest()))
}

/// RFC 2784 and RFC 2890, and draft-foschiano-erspan.
fn gre(mut rest: Cursor<'_>) -> Option<(Tunnel, Inner<'_>)> {
    const CHECKSUM: u16 = 0x8000;
    const KEY: u16 = 0x2000;
    const SEQUENCE: u16 = 0x1000;
    let (flags, ether_type) = (rest.u16()?, rest.u16()?);
    let tunnel =
        if matches!(ether_type, ERSPAN | ERSPAN_III) { Tunnel::Erspan } else { Tunnel::Gre };
    let options = rest.take(4 * (flags & (CHECKSUM | KEY | SEQUENCE)).count_ones() as usize);
    let inner = options.and_then(|_| match ether_type {
        // Type I has no header, and no sequence number in GRE.
        ERSPAN => rest
            .take(if flags & SEQUENCE == 0 { 0 } else { 8 })
            .map(|_| (Link::Ethernet, rest.rest())),
        ERSPAN_III => erspan_iii(rest),
        _ => carried(ether_type, rest),
    });
    Some((tunnel, inner))
}

fn erspan_iii(mut rest: Cursor<'_>) -> Inner<'_> {
    let [.., frame_type, last] = rest.array::<12>()?;
    let has_subheader = last & 1 == 1;
    rest.take(if has_subheader { 8 } else { 0 })?;
    match frame_type >> 2 & 0x1f {
        0 => Some((Link::Ethernet, rest.rest())),
        2 => Some((Link::RawIp, rest.rest())),
        _ => None,
    }
}

/// RFC 8926.
fn geneve(mut rest: Cursor<'_>) -> Inner<'_> {
    let ([option_words, _], ether_type) = (rest.array()?, rest.u16()?);
    rest.take(4 + 4 * usize::from(option_words))?;
    carried(ether_type, rest)
}

fn tzsp(mut rest: Cursor<'_>) -> Inner<'_> {
    const ETHERNET: u8 = 1;
    const PADDING: u8 = 0;
    const END: u8 = 1;
    let [.., link] = rest.array::<4>()?;
    loop {
        match rest.u8()? {
            PADDING => {}
            END => return (link == ETHERNET).then_some((Link::Ethernet, rest.rest())),
            _ => _ = rest.field(false)?,
        }
    }
}
