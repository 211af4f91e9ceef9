//! Finds the outermost IP destination in a link-layer frame.
//!
//! Only the headers in front of that address are read, so a frame may be cut right after it.

use std::net::{IpAddr, Ipv4Addr};

use super::cursor::Cursor;
use super::ip::UDP;
use super::link::{BRIDGED_ETHERNET, IPV4, IPV6, Link, MPLS, MPLS_MULTICAST};
use super::tunnel;

const PPPOE_SESSION: u16 = 0x8864;
/// The tags of port extenders: Cisco's, and that of IEEE 802.1BR.
const VN_TAG: u16 = 0x8926;
const E_TAG: u16 = 0x893f;
/// Up to here, the type field of Ethernet is a length, and LLC follows.
const MAX_LLC_LENGTH: u16 = 1500;
/// Stands for any protocol that has no EtherType of interest.
const OTHER: u16 = 0xffff;

/// What a frame carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// An IP packet to this destination.
    Ip(IpAddr),
    /// Another protocol, such as ARP.
    NotIp,
    /// The frame ends too early to tell, or its IP header is malformed.
    Unreadable,
}

impl Content {
    pub fn destination(self) -> Option<IpAddr> {
        if let Self::Ip(destination) = self { Some(destination) } else { None }
    }
}

/// Looks behind any VLAN, MPLS and PPPoE headers of `frame`.
#[inline]
pub fn content(link: Link, frame: &[u8]) -> Content {
    walk(link, &mut Cursor::new(frame)).unwrap_or(Content::Unreadable)
}

/// The rest of `frame` from its outermost IP header on.
#[inline]
pub fn ip_packet(link: Link, frame: &[u8]) -> Option<&[u8]> {
    if plain_ipv4(link, frame).is_some() {
        return frame.get(14..);
    }
    let mut rest = Cursor::new(frame);
    walk(link, &mut rest)?.destination().map(|_| rest.rest())
}

/// A shortcut to [`content`] for most frames of most captures: not tunnels, later fragments or
/// what may be flow samples.
#[inline]
pub fn plain_ipv4(link: Link, frame: &[u8]) -> Option<Ipv4Addr> {
    let head = frame.first_chunk::<34>().filter(|_| link == Link::Ethernet)?;
    let is_special = if head[23] == UDP {
        let port = frame.get(36..38).map_or(0, |port| u16::from_be_bytes([port[0], port[1]]));
        tunnel::is_possible(UDP, port)
            || matches!(frame.get(42..46), Some([0, 5 | 9 | 10, ..] | [0, 0, 0, 5]))
    } else {
        tunnel::is_possible(head[23], 0)
    };
    let is_later_fragment = head[20] & 0x1f | head[21] != 0;
    (head[12..15] == [0x08, 0x00, 0x45] && !is_special && !is_later_fragment)
        .then(|| [head[30], head[31], head[32], head[33]].into())
}

/// Each header is consumed by a function that returns the EtherType of what follows it. The IP
/// header is left.
fn walk(link: Link, frame: &mut Cursor) -> Option<Content> {
    let mut ether_type = match link {
        Link::Ethernet => BRIDGED_ETHERNET,
        Link::RawIp => ip_version(frame)?,
        Link::Loopback => loopback(frame)?,
        Link::Sll => type_after(14, frame)?,
        Link::Sll2 => Cursor::new(frame.take(20)?).u16()?,
        Link::Ppp if matches!(frame.rest(), [0x0f | 0x8f, 0, ..]) => type_after(2, frame)?,
        Link::Ppp => ppp(frame)?,
        Link::Pppoe => PPPOE_SESSION,
        Link::Hdlc => type_after(2, frame)?,
        Link::Nflog => nflog(frame)?,
        Link::Mpls => MPLS,
    };
    loop {
        ether_type = match ether_type {
            IPV4 => {
                let header: &[u8; 20] = frame.rest().first_chunk()?;
                let destination = (*header.last_chunk::<4>()?).into();
                return matches!(header[0], 0x45..=0x4f).then_some(Content::Ip(destination));
            }
            IPV6 => {
                let header: &[u8; 40] = frame.rest().first_chunk()?;
                let destination = (*header.last_chunk::<16>()?).into();
                return (header[0] >> 4 == 6).then_some(Content::Ip(destination));
            }
            BRIDGED_ETHERNET => type_after(12, frame)?,
            0x8100 | 0x88a8 | 0x9100 | 0x9200 => type_after(2, frame)?,
            VN_TAG => type_after(4, frame)?,
            E_TAG => type_after(6, frame)?,
            MPLS | MPLS_MULTICAST => mpls(frame)?,
            PPPOE_SESSION => frame.take(6).and_then(|_| ppp(frame))?,
            0..=MAX_LLC_LENGTH if frame.rest().starts_with(&[0xaa, 0xaa, 3, 0, 0, 0]) => {
                type_after(6, frame)?
            }
            _ => return Some(Content::NotIp),
        };
    }
}

fn type_after(skipped: usize, frame: &mut Cursor) -> Option<u16> {
    frame.take(skipped)?;
    frame.u16()
}

fn ip_version(frame: &Cursor) -> Option<u16> {
    Some(match frame.rest().first()? >> 4 {
        4 => IPV4,
        6 => IPV6,
        _ => OTHER,
    })
}

/// The address family is in the byte order of the capturing host, and its number for IPv6
/// depends on that host's system. Some drivers write an EtherType in its place.
fn loopback(frame: &mut Cursor) -> Option<u16> {
    let family = frame.u32()?;
    Some(match family.min(family.swap_bytes()) {
        2 => IPV4,
        10 | 23 | 24 | 28 | 30 => IPV6,
        _ if matches!(family as u16, IPV4 | IPV6) => family as u16,
        _ => OTHER,
    })
}

fn ppp(frame: &mut Cursor) -> Option<u16> {
    if frame.rest().starts_with(&[0xff, 0x03]) {
        frame.take(2)?;
    }
    // An odd first byte is a protocol number compressed to one byte.
    let first = frame.u8()?;
    let protocol = if first & 1 == 1 { [0, first] } else { [first, frame.u8()?] };
    Some(match u16::from_be_bytes(protocol) {
        0x0021 => IPV4,
        0x0057 => IPV6,
        0x0281 | 0x0283 => MPLS,
        _ => OTHER,
    })
}

/// MPLS does not name its payload, so the first four bits of the payload have to tell.
fn mpls(frame: &mut Cursor) -> Option<u16> {
    const BOTTOM_OF_STACK: u32 = 0x100;
    while frame.u32()? & BOTTOM_OF_STACK == 0 {}
    if frame.rest().first()? >> 4 == 0 {
        // The control word of a pseudowire.
        return frame.take(4).map(|_| BRIDGED_ETHERNET);
    }
    ip_version(frame)
}

fn nflog(frame: &mut Cursor) -> Option<u16> {
    const PAYLOAD: u16 = 9;
    let ether_type = match frame.array::<4>()?[0] {
        2 => IPV4,
        10 => IPV6,
        _ => return Some(OTHER),
    };
    loop {
        let (length, kind) = (frame.u16()?, frame.u16()?);
        // Fields are in the capturing host's byte order, which their small type numbers give away.
        let (length, kind) =
            if kind > 0xff { (length.swap_bytes(), kind.swap_bytes()) } else { (length, kind) };
        if kind == PAYLOAD {
            return Some(ether_type);
        }
        frame.take(usize::from(length).next_multiple_of(4).checked_sub(4)?)?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PACKET: [u8; 20] = [0x45, 0, 0, 20, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 192, 0, 2, 7];

    fn ethernet(rest: &[u8]) -> Vec<u8> {
        [&[2; 12], rest].concat()
    }

    fn headers() -> Vec<(Link, Vec<u8>)> {
        let pseudowire = [&[0x88, 0x47, 0, 1, 1, 64, 0, 0, 0, 0], &ethernet(&[8, 0])[..]].concat();
        vec![
            (Link::Ethernet, ethernet(&[8, 0])),
            (Link::Ethernet, ethernet(&[0x88, 0xa8, 0, 1, 0x81, 0, 0, 2, 8, 0])),
            (Link::Ethernet, ethernet(&[0x88, 0x47, 0, 1, 0, 64, 0, 2, 1, 64])),
            (Link::Ethernet, ethernet(&[0x89, 0x26, 0x80, 1, 0, 2, 0x81, 0, 0, 2, 8, 0])),
            (Link::Ethernet, ethernet(&[0x89, 0x3f, 0, 0, 0, 1, 0, 0, 8, 0])),
            (Link::Ethernet, ethernet(&pseudowire)),
            (Link::Ethernet, ethernet(&[0x88, 0x64, 0x11, 0, 0, 1, 0, 22, 0, 0x21])),
            (Link::Ethernet, ethernet(&[0, 28, 0xaa, 0xaa, 3, 0, 0, 0, 8, 0])),
            (Link::RawIp, vec![]),
            (Link::Mpls, vec![0, 2, 1, 64]),
            (Link::Loopback, vec![2, 0, 0, 0]),
            (Link::Loopback, vec![0, 0, 0, 2]),
            (Link::Loopback, vec![0, 0, 8, 0]),
            (Link::Sll, [&[0; 14][..], &[8, 0]].concat()),
            (Link::Sll2, [&[8, 0][..], &[0; 18]].concat()),
            (Link::Ppp, vec![0xff, 3, 0, 0x21]),
            (Link::Ppp, vec![0x21]),
            (Link::Hdlc, vec![0x0f, 0, 8, 0]),
            (Link::Nflog, vec![2, 0, 0, 0, 5, 0, 10, 0, 0, 0, 0, 0, 24, 0, 9, 0]),
        ]
    }

    #[test]
    fn the_destination_is_found_behind_every_kind_of_header() {
        for (link, header) in headers() {
            let frame = [&header[..], &PACKET].concat();
            assert_eq!(content(link, &frame), Content::Ip([192, 0, 2, 7].into()), "{header:?}");
            assert_eq!(ip_packet(link, &frame), Some(&PACKET[..]));
        }
    }

    #[test]
    fn a_frame_cut_inside_its_ip_header_is_unreadable() {
        for (link, header) in headers() {
            for kept in 0..PACKET.len() {
                let frame = [&header[..], &PACKET[..kept]].concat();
                assert_eq!(content(link, &frame), Content::Unreadable, "{frame:?}");
            }
        }
    }

    #[test]
    fn arp_is_not_ip() {
        assert_eq!(content(Link::Ethernet, &ethernet(&[8, 6, 0, 1])), Content::NotIp);
    }
}
