//! The UPDATE messages that the agent sends. Each holds one prefix, since the prefixes of one
//! message may be applied in any order.

use std::net::IpAddr;

use super::attributes::{
    AS_PATH, AS_TRANS, AS4_PATH, COMMUNITIES, LOCAL_PREF, MP_REACH, MP_UNREACH, NEXT_HOP, OPTIONAL,
    ORIGIN, TRANSITIVE,
};
use super::{MessageType, Options};
use crate::table::{BLACKHOLE, Family, Prefix};

pub const NO_EXPORT: u32 = 0xffff_ff01;
const NO_ADVERTISE: u32 = 0xffff_ff02;
/// A low preference and an incomplete origin make our routes lose to any real path to the same
/// prefix, so that the neighbour goes on sending that path to the agent.
const LOW_PREFERENCE: u32 = 1;
const INCOMPLETE: u8 = 2;
const ONE_AS_SEQUENCE: [u8; 2] = [2, 1];

/// Something to tell a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Announcement {
    /// A route with NO_EXPORT. An IPv6 prefix needs an IPv6 next hop.
    Route {
        prefix: Prefix,
        next_hop: IpAddr,
        community: Option<u32>,
        no_advertise: bool,
        is_blackhole: bool,
    },
    Withdrawal(Prefix),
    EndOfRib(Family),
}

impl Announcement {
    pub(super) fn encode(self, own_asn: u32, options: &Options, out: &mut Vec<u8>) {
        let (mut withdrawn, mut attributes, mut announced) = (Vec::new(), Vec::new(), Vec::new());
        let mut add = |flags, kind, parts: &[&[u8]]| {
            let value = parts.concat();
            attributes.extend([flags, kind, value.len() as u8].into_iter().chain(value));
        };
        match self {
            Self::EndOfRib(Family::V4) => {}
            Self::EndOfRib(family) => add(OPTIONAL, MP_UNREACH, &[&unicast(family)]),
            Self::Withdrawal(prefix) if prefix.family() == Family::V4 => withdrawn = packed(prefix),
            Self::Withdrawal(prefix) => {
                add(OPTIONAL, MP_UNREACH, &[&unicast(prefix.family()), &packed(prefix)]);
            }
            Self::Route { prefix, next_hop, community, no_advertise, is_blackhole } => {
                // RFC 7606 wants this attribute first.
                if let IpAddr::V6(next_hop) = next_hop {
                    let (family, next_hop) = (unicast(prefix.family()), next_hop.octets());
                    add(OPTIONAL, MP_REACH, &[&family, &[16], &next_hop, &[0], &packed(prefix)]);
                }
                add(TRANSITIVE, ORIGIN, &[&[INCOMPLETE]]);
                let (long_asn, short_asn) = (own_asn.to_be_bytes(), u16::try_from(own_asn));
                if !options.external {
                    add(TRANSITIVE, AS_PATH, &[]);
                } else if options.four_byte_asns {
                    add(TRANSITIVE, AS_PATH, &[&ONE_AS_SEQUENCE, &long_asn]);
                } else {
                    let asn = short_asn.unwrap_or(AS_TRANS as u16).to_be_bytes();
                    add(TRANSITIVE, AS_PATH, &[&ONE_AS_SEQUENCE, &asn]);
                }
                if let IpAddr::V4(next_hop) = next_hop {
                    add(TRANSITIVE, NEXT_HOP, &[&next_hop.octets()]);
                    announced = packed(prefix);
                }
                if !options.external {
                    add(TRANSITIVE, LOCAL_PREF, &[&LOW_PREFERENCE.to_be_bytes()]);
                }
                let communities = [
                    community,
                    Some(NO_EXPORT),
                    no_advertise.then_some(NO_ADVERTISE),
                    is_blackhole.then_some(BLACKHOLE),
                ]
                .into_iter()
                .flatten();
                let communities: Vec<_> = communities.flat_map(u32::to_be_bytes).collect();
                add(OPTIONAL | TRANSITIVE, COMMUNITIES, &[&communities]);
                if options.external && !options.four_byte_asns && short_asn.is_err() {
                    add(OPTIONAL | TRANSITIVE, AS4_PATH, &[&ONE_AS_SEQUENCE, &long_asn]);
                }
            }
        }
        let length = |field: &[u8]| (field.len() as u16).to_be_bytes();
        let body =
            [&length(&withdrawn), &*withdrawn, &length(&attributes), &attributes, &announced];
        MessageType::Update.encode(&body.concat(), out);
    }
}

/// The AFI and the SAFI.
fn unicast(family: Family) -> [u8; 3] {
    [0, if family == Family::V4 { 1 } else { 2 }, 1]
}

fn packed(prefix: Prefix) -> Vec<u8> {
    let octets = match prefix.first() {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    };
    [&[prefix.length()], &octets[..prefix.length().div_ceil(8).into()]].concat()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::prefix;
    use crate::wire::bgp::Update;

    fn body(announcement: Announcement, asn: u32, options: &Options) -> Vec<u8> {
        let mut out = Vec::new();
        announcement.encode(asn, options, &mut out);
        out.split_off(19)
    }

    #[test]
    fn routes_read_back_in_every_kind_of_session() {
        let routes =
            [("10.1.128.0/17", "192.0.2.1"), ("0.0.0.0/1", "fd00::1"), ("::1/128", "fd00::1")];
        let sessions = [(true, true), (true, false), (false, true), (false, false)];
        for ((text, next_hop), asn) in routes.into_iter().zip([64512, 4_200_000_000, 64512]) {
            for (external, four_byte_asns) in sessions {
                let options = Options { external, four_byte_asns, ..Options::default() };
                let (prefix, next_hop) = (prefix(text), next_hop.parse().unwrap());
                let route = Announcement::Route {
                    prefix,
                    next_hop,
                    community: Some(7),
                    no_advertise: external,
                    is_blackhole: four_byte_asns,
                };
                let bytes = body(route, asn, &options);
                let update = Update::decode(&bytes, &options).unwrap();
                assert_eq!(update.fault, None);
                assert!(update.has_community(7) && update.has_community(NO_EXPORT));
                assert_eq!(update.has_community(NO_ADVERTISE), external);
                assert_eq!(update.has_community(BLACKHOLE), four_byte_asns);
                let group = update.groups().next().unwrap();
                let path = group.path.unwrap();
                assert_eq!(group.prefixes.collect::<Vec<_>>(), [(prefix, 0)]);
                assert_eq!(path.next_hop, Some(next_hop));
                assert_eq!(path.origin_as, external.then_some(asn));

                let bytes = body(Announcement::Withdrawal(prefix), asn, &options);
                let group = Update::decode(&bytes, &options).unwrap().groups().next().unwrap();
                assert_eq!((group.path, group.prefixes.collect()), (None, vec![(prefix, 0)]));
            }
        }
    }

    #[test]
    fn each_family_has_its_end_of_rib() {
        for family in [Family::V4, Family::V6] {
            let bytes = body(Announcement::EndOfRib(family), 1, &Options::default());
            let update = Update::decode(&bytes, &Options::default()).unwrap();
            assert_eq!(update.end_of_rib, Some(family));
        }
    }
}
