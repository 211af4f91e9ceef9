//! The errors that a router sends about a packet which it drops (RFC 1812 and RFC 4443).

use std::net::IpAddr;

use etherparse::{
    Icmpv4Type, Icmpv6Type, IpNumber, LaxNetSlice, LaxSlicedPacket, PacketBuilder, icmpv4, icmpv6,
};

use super::host::{OWN_TTL, Station};

const ETHERNET_HEADER: usize = 14;
/// What fits 576 bytes in IPv4, and 1,280 in IPv6, beside the error's own headers.
const QUOTED_V4: usize = 576 - 28;
const QUOTED_V6: usize = 1280 - 48;
const REDIRECT_V6: u8 = 137;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    TimeExceeded,
    NoRoute,
    /// The next hop or the host does not answer.
    NoNeighbor,
}

/// The frame in which `own` tells the sender of `frame`, which must be routable. `None` if that is
/// tagged, of the other family, an error itself, or a later fragment.
pub fn error(cause: Cause, own: Station, frame: &[u8]) -> Option<Vec<u8>> {
    let packet = LaxSlicedPacket::from_ethernet(frame).ok().filter(|it| it.link_exts.is_empty())?;
    let ethernet = PacketBuilder::ethernet2(own.mac.0, *frame.get(6..)?.first_chunk()?);
    let quote = |length: usize| &frame[ETHERNET_HEADER..frame.len().min(ETHERNET_HEADER + length)];
    let payload = packet.ip_payload()?;
    let mut answer = Vec::new();
    match (own.address, packet.net.as_ref()?) {
        (IpAddr::V4(from), LaxNetSlice::Ipv4(ip)) => {
            let is_error = payload.ip_number == IpNumber::ICMP
                && matches!(payload.payload, [] | [3 | 4 | 5 | 11 | 12, ..]);
            if is_error || ip.header().fragments_offset().value() > 0 {
                return None;
            }
            let unreachable = Icmpv4Type::DestinationUnreachable;
            let kind = match cause {
                Cause::TimeExceeded => {
                    Icmpv4Type::TimeExceeded(icmpv4::TimeExceededCode::TtlExceededInTransit)
                }
                Cause::NoRoute => unreachable(icmpv4::DestUnreachableHeader::Network),
                Cause::NoNeighbor => unreachable(icmpv4::DestUnreachableHeader::Host),
            };
            let quote = quote(QUOTED_V4.min(ip.header().total_len().into()));
            let ip = ethernet.ipv4(from.octets(), ip.header().source(), OWN_TTL);
            ip.icmpv4(kind).write(&mut answer, quote).ok()?;
        }
        (IpAddr::V6(from), LaxNetSlice::Ipv6(ip)) => {
            if payload.ip_number == IpNumber::IPV6_ICMP
                && matches!(payload.payload, [] | [..128 | REDIRECT_V6, ..])
            {
                return None;
            }
            let unreachable = Icmpv6Type::DestinationUnreachable;
            let kind = match cause {
                Cause::TimeExceeded => {
                    Icmpv6Type::TimeExceeded(icmpv6::TimeExceededCode::HopLimitExceeded)
                }
                Cause::NoRoute => unreachable(icmpv6::DestUnreachableCode::NoRoute),
                Cause::NoNeighbor => unreachable(icmpv6::DestUnreachableCode::Address),
            };
            let quote = quote(QUOTED_V6.min(40 + usize::from(ip.header().payload_length())));
            let ip = ethernet.ipv6(from.octets(), ip.header().source(), OWN_TTL);
            ip.icmpv6(kind).write(&mut answer, quote).ok()?;
        }
        _ => return None,
    }
    Some(answer)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::mac::Mac;

    #[test]
    fn an_error_quotes_as_much_as_fits_and_is_itself_never_answered() {
        let ethernet = || PacketBuilder::ethernet2([2; 6], [4; 6]);
        for (ip, own, headers, most) in [
            (ethernet().ipv4([10; 4], [11; 4], 1), "192.0.2.1", 28, 576),
            (ethernet().ipv6([0x20; 16], [0x21; 16], 1), "2001:db8::1", 48, 1280),
        ] {
            let (own, mut frame) =
                (Station { address: own.parse().unwrap(), mac: Mac([6; 6]) }, vec![]);
            ip.udp(1, 2).write(&mut frame, &[7; 1400]).unwrap();
            let answer = error(Cause::TimeExceeded, own, &frame).unwrap();
            assert_eq!(answer[..12], [[2; 6], [6; 6]].concat());
            assert_eq!(answer[14 + headers..], frame[14..14 + most - headers]);
            assert_eq!(error(Cause::NoRoute, own, &answer), None);
        }
    }

    #[test]
    fn a_later_fragment_is_not_answered() {
        let own = Station { address: [192, 0, 2, 1].into(), mac: Mac([6; 6]) };
        let (ip, mut frame) =
            (PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([10; 4], [11; 4], 1), vec![]);
        ip.udp(1, 2).write(&mut frame, &[]).unwrap();
        frame[21] = 1;
        assert_eq!(error(Cause::TimeExceeded, own, &frame), None);
    }
}
