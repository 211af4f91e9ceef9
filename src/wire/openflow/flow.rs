//! Matches, instructions and actions, in both directions.

use std::net::IpAddr;

use bytes::BufMut;
use ipnet::IpNet;

use super::{CONTROLLER_PORT, measured, structures};
use crate::table::{Family, Prefix};
use crate::wire::cursor::Cursor;
use crate::wire::host::Egress;
use crate::wire::mac::Mac;

const OXM_MATCH: u16 = 1;
const BASIC_CLASS: u16 = 0x8000;
const IN_PORT: u8 = 0;
const ETH_DST: u8 = 3;
const ETH_SRC: u8 = 4;
const ETH_TYPE: u8 = 5;
const IP_PROTO: u8 = 10;
const IPV4_SRC: u8 = 11;
const IPV4_DST: u8 = 12;
const IPV6_SRC: u8 = 26;
const IPV6_DST: u8 = 27;
const ICMPV6_TYPE: u8 = 29;

const IPV4: &[u8] = &[0x08, 0x00];
const ARP: &[u8] = &[0x08, 0x06];
const IPV6: &[u8] = &[0x86, 0xdd];
/// For local experiments (IEEE 802), so that no packet has it.
const LEASE: &[u8] = &[0x88, 0xb5];
/// The value and the mask of a broadcast or multicast address.
const GROUP_BIT: &[u8] = &[1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0];
const ICMPV6: &[u8] = &[58];
/// NXM_OF_IN_PORT with the value 0. Open vSwitch refuses to set the standard field.
const NO_IN_PORT: &[u8] = &[0, 0, 0, 2, 0, 0];

const GOTO_TABLE: u16 = 1;
const APPLY_ACTIONS: u16 = 4;
const METER: u16 = 6;
const OUTPUT: u16 = 0;
const GROUP: u16 = 22;
const DECREMENT_TTL: u16 = 24;
const SET_FIELD: u16 = 25;
pub(super) const WHOLE_FRAME: u16 = 0xffff;

/// The packets that an entry is for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Match {
    All,
    Arp,
    Icmpv6(u8),
    Destination(Prefix),
    Source(Prefix),
    /// IP in a link-layer broadcast or multicast.
    ToGroup(Family),
    /// No packet. It names the controller that holds the switch; without a name, any.
    Lease(Option<Mac>),
    /// Any other fields, as the switch gave them.
    Other(Vec<u8>),
}

/// What an entry does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Treatment {
    Group(u32),
    Drop,
    Controller {
        meter: Option<u32>,
    },
    /// Goes on in this later table.
    Table(u8),
    /// Routes without a group. It is never decoded.
    Forward {
        egress: Egress,
        hairpin: bool,
    },
}

/// An entry as the switch reports it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flow {
    pub cookie: u64,
    pub priority: u16,
    pub matches: Match,
    /// `None` if it does something else, or will time out.
    pub treatment: Option<Treatment>,
    pub packets: u64,
}

#[inline]
fn put_field(out: &mut Vec<u8>, field: u8, value: &[u8], mask: &[u8]) {
    out.put_u16(BASIC_CLASS);
    out.put_slice(&[field << 1 | u8::from(!mask.is_empty()), (value.len() + mask.len()) as u8]);
    out.put_slice(value);
    out.put_slice(mask);
}

/// The basic fields, each as its number and its value followed by any mask.
fn fields(bytes: &[u8]) -> impl Iterator<Item = Option<(u8, &[u8])>> {
    let mut cursor = Cursor::new(bytes);
    std::iter::from_fn(move || {
        let class = cursor.u16()?;
        let field = cursor.array().and_then(|[field, length]| {
            cursor.take(length.into()).map(|value| (field >> 1, value))
        });
        Some(field.filter(|_| class == BASIC_CLASS))
    })
}

/// Takes a match with its padding, and returns its fields.
pub(super) fn take_match<'a>(cursor: &mut Cursor<'a>) -> Option<&'a [u8]> {
    let (_, length) = (cursor.u16()?, usize::from(cursor.u16()?));
    let fields = cursor.take(length.checked_sub(4)?)?;
    cursor.take(length.next_multiple_of(8) - length)?;
    Some(fields)
}

pub(super) fn in_port(match_fields: &[u8]) -> Option<u32> {
    let (_, port) = fields(match_fields).flatten().find(|&(field, _)| field == IN_PORT)?;
    Cursor::new(port).u32()
}

impl Match {
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        measured(out, 2, |out| {
            out.put_slice(&[0, OXM_MATCH as u8, 0, 0]);
            match self {
                Self::All => {}
                Self::Arp => put_field(out, ETH_TYPE, ARP, &[]),
                Self::Icmpv6(kind) => {
                    put_field(out, ETH_TYPE, IPV6, &[]);
                    put_field(out, IP_PROTO, ICMPV6, &[]);
                    put_field(out, ICMPV6_TYPE, &[*kind], &[]);
                }
                Self::Destination(prefix) => put_prefix(out, *prefix, [IPV4_DST, IPV6_DST]),
                Self::Source(prefix) => put_prefix(out, *prefix, [IPV4_SRC, IPV6_SRC]),
                Self::ToGroup(family) => {
                    put_field(out, ETH_DST, &GROUP_BIT[..6], &GROUP_BIT[6..]);
                    put_field(out, ETH_TYPE, if *family == Family::V4 { IPV4 } else { IPV6 }, &[]);
                }
                Self::Lease(holder) => {
                    holder.iter().for_each(|holder| put_field(out, ETH_SRC, &holder.0, &[]));
                    put_field(out, ETH_TYPE, LEASE, &[]);
                }
                Self::Other(fields) => out.put_slice(fields),
            }
        });
        out.resize(start + (out.len() - start).next_multiple_of(8), 0);
    }

    fn decode(bytes: &[u8]) -> Self {
        let known = fields(bytes).collect::<Option<Vec<_>>>().and_then(|mut fields| {
            fields.sort_unstable();
            Some(match fields[..] {
                [] => Self::All,
                [(ETH_TYPE, ARP)] => Self::Arp,
                [(ETH_TYPE, IPV4)] => Self::Destination(Prefix::all(Family::V4)),
                [(ETH_TYPE, IPV6)] => Self::Destination(Prefix::all(Family::V6)),
                [(ETH_TYPE, IPV4), (IPV4_DST, value)] => {
                    Self::Destination(masked(Family::V4, value)?)
                }
                [(ETH_TYPE, IPV6), (IPV6_DST, value)] => {
                    Self::Destination(masked(Family::V6, value)?)
                }
                [(ETH_TYPE, IPV4), (IPV4_SRC, value)] => Self::Source(masked(Family::V4, value)?),
                [(ETH_TYPE, IPV6), (IPV6_SRC, value)] => Self::Source(masked(Family::V6, value)?),
                [(ETH_DST, GROUP_BIT), (ETH_TYPE, IPV4)] => Self::ToGroup(Family::V4),
                [(ETH_DST, GROUP_BIT), (ETH_TYPE, IPV6)] => Self::ToGroup(Family::V6),
                [(ETH_SRC, holder), (ETH_TYPE, LEASE)] => {
                    Self::Lease(Some(Mac(holder.try_into().ok()?)))
                }
                [(ETH_TYPE, IPV6), (IP_PROTO, ICMPV6), (ICMPV6_TYPE, &[kind])] => {
                    Self::Icmpv6(kind)
                }
                _ => return None,
            })
        });
        known.unwrap_or_else(|| Self::Other(bytes.into()))
    }
}

fn put_prefix(out: &mut Vec<u8>, prefix: Prefix, [v4_field, v6_field]: [u8; 2]) {
    let mut put = |ether_type, field, address: &[u8], mask: &[u8]| {
        put_field(out, ETH_TYPE, ether_type, &[]);
        match prefix.length() {
            0 => {}
            length if length == prefix.family().bits() => put_field(out, field, address, &[]),
            _ => put_field(out, field, address, mask),
        }
    };
    match prefix.into() {
        IpNet::V4(net) => put(IPV4, v4_field, &net.addr().octets(), &net.netmask().octets()),
        IpNet::V6(net) => put(IPV6, v6_field, &net.addr().octets(), &net.netmask().octets()),
    }
}

fn masked(family: Family, value: &[u8]) -> Option<Prefix> {
    let mut cursor = Cursor::new(value);
    let address: IpAddr = cursor.address(family)?;
    let length = match cursor.address(family) {
        Some(mask) => ipnet::ip_mask_to_prefix(mask).ok()?,
        None => family.bits(),
    };
    Prefix::new(address, length)
}

#[inline]
fn put_structure(out: &mut Vec<u8>, kind: u16, write: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    measured(out, 2, |out| {
        out.put_u32(u32::from(kind) << 16);
        write(out);
        out.resize(start + (out.len() - start).next_multiple_of(8), 0);
    });
}

/// Instructions or actions, each as its kind and its body.
fn typed(bytes: &[u8]) -> Option<Vec<(u16, &[u8])>> {
    let split = |whole: &[u8]| u16::from_be_bytes([whole[0], whole[1]]);
    Some(structures(bytes, 2)?.into_iter().map(|whole| (split(whole), &whole[4..])).collect())
}

#[inline]
pub(super) fn put_output(out: &mut Vec<u8>, port: u32) {
    put_structure(out, OUTPUT, |out| {
        out.put_u32(port);
        out.put_u16(WHOLE_FRAME);
    });
}

pub(super) fn put_group(out: &mut Vec<u8>, group: u32) {
    put_structure(out, GROUP, |out| out.put_u32(group));
}

impl Treatment {
    pub(super) fn encode(self, out: &mut Vec<u8>) {
        if let Self::Controller { meter: Some(meter) } = self {
            put_structure(out, METER, |out| out.put_u32(meter));
        }
        if let Self::Table(table) = self {
            put_structure(out, GOTO_TABLE, |out| out.put_u8(table));
        } else if self != Self::Drop {
            put_structure(out, APPLY_ACTIONS, |out| {
                out.put_u32(0);
                match self {
                    Self::Group(group) => put_group(out, group),
                    Self::Forward { egress, hairpin } => egress.encode(hairpin, out),
                    _ => put_output(out, CONTROLLER_PORT),
                }
            });
        }
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let number = |body| Cursor::new(body).u32();
        let (meter, actions) = match typed(bytes)?[..] {
            [] => return Some(Self::Drop),
            [(GOTO_TABLE, &[table, ..])] => return Some(Self::Table(table)),
            [(APPLY_ACTIONS, actions)] => (None, actions),
            [(METER, meter), (APPLY_ACTIONS, actions)] => (number(meter), actions),
            _ => return None,
        };
        match typed(actions.get(4..)?)?[..] {
            [(GROUP, group)] if meter.is_none() => number(group).map(Self::Group),
            [(OUTPUT, port)] if number(port)? == CONTROLLER_PORT => {
                Some(Self::Controller { meter })
            }
            _ => None,
        }
    }
}

impl Flow {
    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut cursor = Cursor::new(bytes.get(12..)?);
        let (priority, timeouts) = (cursor.u16()?, cursor.u32()?);
        cursor.take(6)?;
        let (cookie, packets, _bytes) = (cursor.u64()?, cursor.u64()?, cursor.u64()?);
        let matches = Match::decode(take_match(&mut cursor)?);
        let treatment = Treatment::decode(cursor.rest()).filter(|_| timeouts == 0);
        // All ones stands for a counter that the switch does not keep.
        let packets = if packets == u64::MAX { 0 } else { packets };
        Some(Self { cookie, priority, matches, treatment, packets })
    }
}

impl Egress {
    /// A switch drops what is output to the port that it came from, unless `hairpin` clears that.
    #[inline]
    pub(super) fn encode(self, hairpin: bool, out: &mut Vec<u8>) {
        put_structure(out, DECREMENT_TTL, |_| ());
        put_structure(out, SET_FIELD, |out| put_field(out, ETH_SRC, &self.source.0, &[]));
        put_structure(out, SET_FIELD, |out| put_field(out, ETH_DST, &self.destination.0, &[]));
        if hairpin {
            put_structure(out, SET_FIELD, |out| out.put_slice(NO_IN_PORT));
        }
        put_output(out, self.port);
    }

    pub(super) fn decode(actions: &[u8]) -> Option<Self> {
        let (mut port, mut source, mut destination) = (None, None, None);
        for (kind, body) in typed(actions)? {
            match (kind, fields(body).next().flatten()) {
                (OUTPUT, _) => port = Cursor::new(body).u32(),
                (SET_FIELD, Some((ETH_SRC, mac))) => source = mac.try_into().ok().map(Mac),
                (SET_FIELD, Some((ETH_DST, mac))) => destination = mac.try_into().ok().map(Mac),
                _ => {}
            }
        }
        Some(Self { port: port?, source: source?, destination: destination? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::prefix;

    #[test]
    fn matches_and_treatments_read_back_as_written() {
        let prefixes = ["0.0.0.0/0", "10.128.0.0/9", "10.0.0.1/32", "::/0", "fe00::/7", "::1/128"];
        let destinations = prefixes.map(|text| Match::Destination(prefix(text)));
        let vlan = Match::Other(vec![0x80, 0, 12, 2, 0x10, 7]);
        let sources = ["127.0.0.0/8", "::/64"].map(|text| Match::Source(prefix(text)));
        let (group, lease) = (Match::ToGroup(Family::V6), Match::Lease(Some(Mac([2; 6]))));
        let others = [Match::All, Match::Arp, Match::Icmpv6(135), vlan, group, lease];
        for matches in others.iter().chain(&destinations).chain(&sources) {
            let mut bytes = Vec::new();
            matches.encode(&mut bytes);
            let mut cursor = Cursor::new(&bytes);
            assert_eq!(Match::decode(take_match(&mut cursor).unwrap()), *matches);
            assert!(cursor.is_empty());
        }
        let punts = [None, Some(3)].map(|meter| Treatment::Controller { meter });
        for treatment in [Treatment::Drop, Treatment::Group(9), punts[0], punts[1]] {
            let mut bytes = Vec::new();
            treatment.encode(&mut bytes);
            assert_eq!(Treatment::decode(&bytes), Some(treatment));
        }
    }

    #[test]
    fn a_mask_with_holes_is_no_prefix() {
        let mut bytes = Vec::new();
        put_field(&mut bytes, ETH_TYPE, IPV4, &[]);
        put_field(&mut bytes, IPV4_DST, &[10, 0, 1, 0], &[255, 0, 255, 0]);
        assert_eq!(Match::decode(&bytes), Match::Other(bytes));
    }
}
