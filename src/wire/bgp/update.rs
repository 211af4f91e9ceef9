//! UPDATE messages: which prefixes are withdrawn, and which are announced with what path.

use std::net::IpAddr;

use super::attributes::{AS_PATH, Attributes, Context, NEXT_HOP, ORIGIN, read_next_hop};
use super::{Fault, Handling, Nlri, Options, Reset, unicast_family};
use crate::table::{Family, Path, Peer, RouteEvent};
use crate::wire::cursor::Cursor;

/// Prefixes that share a fate.
#[derive(Clone, Debug)]
pub struct Change<'a> {
    /// The prefixes, each with its path identifier.
    pub prefixes: Nlri<'a>,
    /// Their new path, or `None` if they are withdrawn.
    pub path: Option<Path>,
}

/// A decoded UPDATE.
#[derive(Clone, Debug)]
pub struct Update<'a> {
    changes: [Option<Change<'a>>; 4],
    /// The gravest fault. It is already dealt with, and only remains to be logged.
    pub fault: Option<Fault>,
    /// The family whose initial table this message marks as complete (RFC 4724).
    #[cfg_attr(not(test), expect(dead_code, reason = "dumps have no use for it"))]
    pub end_of_rib: Option<Family>,
    /// Whether the message has routes other than IPv4 and IPv6 unicast, which are left out.
    pub other_family: bool,
}

impl<'a> Update<'a> {
    /// Decodes the `body` that follows a message header.
    pub fn decode(body: &'a [u8], options: &Options) -> Result<Self, Reset> {
        let mut body = Cursor::new(body);
        let withdrawn = body.counted().ok_or(Reset::SECTIONS)?;
        let attributes = body.counted().ok_or(Reset::SECTIONS)?;
        let ipv4 = |bytes| Nlri::new(bytes, Family::V4, options.add_path.v4).ok_or(Reset::NETWORK);
        let (withdrawn, announced) = (ipv4(withdrawn)?, ipv4(body.rest())?);
        let mut attributes = Attributes::decode(attributes, options, Context::Message)?;

        let mut other_family = false;
        let mut unicast = |value: Option<&'a [u8]>| {
            let Some(mut value) = value.map(Cursor::new) else { return Ok(None) };
            let (afi, safi) = value.u16().zip(value.u8()).ok_or(Reset::MULTIPROTOCOL)?;
            let family = unicast_family(afi, safi);
            other_family |= family.is_none() && !value.is_empty();
            Ok(family.map(|family| (family, value)))
        };
        let unreach = unicast(attributes.unreach)?
            .map(|(family, value)| prefixes(value, family, options).ok_or(Reset::MULTIPROTOCOL))
            .transpose()?;
        let reach = unicast(attributes.reach)?
            .map(|(family, value)| reachable(value, family, options).ok_or(Reset::MULTIPROTOCOL))
            .transpose()?;

        let announces = !announced.is_empty() || attributes.reach.is_some();
        let path = attributes.path(options);
        if (announces && !(attributes.has(ORIGIN) && attributes.has(AS_PATH)))
            || (!announced.is_empty() && !attributes.has(NEXT_HOP))
        {
            attributes.report(Handling::TreatAsWithdraw, "a mandatory attribute is missing");
        }
        let grave = attributes.fault.filter(|fault| fault.handling == Handling::TreatAsWithdraw);
        if let Some(fault) = grave.filter(|_| !announces) {
            // The prefixes may have been lost in the damage (RFC 7606, section 5.2).
            return Err(Reset::new(3, 1, fault.reason));
        }

        let end_of_rib = match (attributes.count, &unreach) {
            _ if announces || !withdrawn.is_empty() => None,
            (0, _) => Some(Family::V4),
            (1, Some(unreach)) if unreach.is_empty() => Some(unreach.family()),
            _ => None,
        };
        let path = grave.is_none().then_some(path);
        let changes = [
            Some(Change { prefixes: withdrawn, path: None }),
            unreach.map(|prefixes| Change { prefixes, path: None }),
            Some(Change { prefixes: announced, path }),
            reach.map(|(next_hop, prefixes)| Change {
                prefixes,
                path: path.map(|path| Path { next_hop: Some(next_hop), ..path }),
            }),
        ];
        Ok(Self { changes, fault: attributes.fault, end_of_rib, other_family })
    }

    /// The changes in the order to apply them: withdrawals first.
    pub fn changes(&self) -> impl Iterator<Item = Change<'a>> {
        self.changes.iter().flatten().filter(|change| !change.prefixes.is_empty()).cloned()
    }

    /// The changes as one event for each prefix.
    pub fn events(&self, peer: Peer) -> impl Iterator<Item = RouteEvent> {
        self.changes().flat_map(move |Change { prefixes, path }| {
            prefixes.map(move |(prefix, path_id)| match path {
                Some(path) => RouteEvent::Announce { prefix, peer, path_id, path },
                None => RouteEvent::Withdraw { prefix, peer, path_id },
            })
        })
    }
}

fn prefixes<'a>(value: Cursor<'a>, family: Family, options: &Options) -> Option<Nlri<'a>> {
    Nlri::new(value.rest(), family, options.add_path.covers(family))
}

/// The part of MP_REACH_NLRI that follows the family.
fn reachable<'a>(
    mut value: Cursor<'a>,
    family: Family,
    options: &Options,
) -> Option<(IpAddr, Nlri<'a>)> {
    // IPv4 may be routed through an IPv6 next hop (RFC 8950), but not the reverse.
    let next_hop = read_next_hop(&mut value).filter(|hop| family == Family::V4 || hop.is_ipv6())?;
    let _reserved = value.u8()?;
    Some((next_hop, prefixes(value, family, options)?))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::bgp::AddPath;
    use crate::wire::bgp::samples::{attribute, mandatory, update};

    const OPTIONS: Options = Options {
        peer_asn: 64500,
        four_byte_asns: true,
        add_path: AddPath { v4: false, v6: false },
        external: false,
    };

    fn changes(body: &[u8], options: &Options) -> Vec<(String, u32, Option<Path>)> {
        let update = Update::decode(body, options).unwrap();
        let each =
            |Change { prefixes, path }| prefixes.map(move |(p, id)| (p.to_string(), id, path));
        update.changes().flat_map(each).collect()
    }

    fn announce_with(extra: &[u8]) -> Vec<u8> {
        update(&[], &[extra, &mandatory()].concat(), &[8, 10])
    }

    #[test]
    fn a_default_route_among_other_prefixes_is_not_taken_for_a_path_identifier() {
        let found = changes(&update(&[8, 9], &mandatory(), &[0, 16, 10, 1, 7, 11]), &OPTIONS);
        let found: Vec<_> = found.iter().map(|(p, _, path)| (&p[..], path.is_some())).collect();
        let announced = ["0.0.0.0/0", "10.1.0.0/16", "10.0.0.0/7"].map(|prefix| (prefix, true));
        assert_eq!(found, [&[("9.0.0.0/8", false)][..], &announced].concat());
    }

    #[test]
    fn path_identifiers_are_read_for_the_negotiated_family_only() {
        let reach = [&[0, 2, 1, 32][..], &[0x20; 16], &[0xfe; 16], &[0, 0, 0, 0, 7, 8, 0x20]];
        let body = announce_with(&attribute(0x80, 14, &reach.concat()));
        let found =
            changes(&body, &Options { add_path: AddPath { v4: false, v6: true }, ..OPTIONS });
        assert_eq!((&found[0].0[..], found[0].1), ("10.0.0.0/8", 0));
        assert_eq!((&found[1].0[..], found[1].1), ("2000::/8", 7));
        assert_eq!(found[1].2.unwrap().next_hop, Some([0x20; 16].into()));
    }

    #[test]
    fn as4_path_replaces_the_end_of_a_two_byte_path() {
        let as_path = attribute(0x40, 2, &[2, 3, 0xfb, 0xf4, 0x5b, 0xa0, 0x5b, 0xa0]);
        let as4_path = attribute(0xc0, 17, &[2, 1, 0, 1, 0, 0, 1, 2, 0, 3, 0, 0, 0, 2, 0, 0]);
        let body = announce_with(&[as_path, as4_path].concat());
        let path = changes(&body, &Options { four_byte_asns: false, ..OPTIONS })[0].2.unwrap();
        assert_eq!((path.as_path_len, path.next_as), (3, Some(0x10000)));
        assert_eq!(path.origin_as, Some(0x20000));
    }

    #[test]
    fn the_local_preference_of_an_external_peer_is_ignored() {
        let body = announce_with(&attribute(0x40, 5, &[0, 0, 0, 200]));
        let seen = |external| changes(&body, &Options { external, ..OPTIONS })[0].2.unwrap();
        assert_eq!((seen(false).local_pref, seen(true).local_pref), (Some(200), None));
    }

    #[test]
    fn a_malformed_attribute_is_discarded_or_withdraws_the_routes() {
        use Handling::{AttributeDiscard, TreatAsWithdraw};
        for (body, handling) in [
            (announce_with(&attribute(0x40, 1, &[3])), TreatAsWithdraw),
            (announce_with(&attribute(0xc0, 1, &[0])), TreatAsWithdraw),
            (announce_with(&attribute(0x40, 2, &[2, 0])), TreatAsWithdraw),
            (announce_with(&attribute(0x80, 4, &[1])), TreatAsWithdraw),
            (announce_with(&attribute(0xc0, 8, &[])), TreatAsWithdraw),
            (announce_with(&[0xc0, 99, 200]), TreatAsWithdraw),
            (update(&[], &attribute(0x40, 1, &[0]), &[8, 10]), TreatAsWithdraw),
            (announce_with(&attribute(0x40, 1, &[1])), AttributeDiscard),
            (announce_with(&attribute(0x40, 6, &[1])), AttributeDiscard),
            (announce_with(&attribute(0xc0, 7, &[0; 6])), AttributeDiscard),
        ] {
            let fault = Update::decode(&body, &OPTIONS).unwrap().fault;
            assert_eq!(fault.map(|fault| fault.handling), Some(handling), "{body:?}");
            assert_eq!(changes(&body, &OPTIONS)[0].2.is_some(), handling == AttributeDiscard);
        }
    }

    #[test]
    fn a_message_whose_prefixes_are_unknown_resets_the_session() {
        for (body, subcode) in [
            (vec![0, 9, 0, 0], 1),
            (announce_with(&attribute(0x80, 15, &[0, 2, 1]).repeat(2)), 1),
            (update(&[], &attribute(0x40, 1, &[3]), &[]), 1),
            (announce_with(&attribute(0x40, 99, &[])), 2),
            (announce_with(&attribute(0x80, 14, &[0, 2, 1, 3, 0, 0, 0, 0])), 9),
            (update(&[], &mandatory(), &[33, 1, 2, 3, 4, 5]), 10),
        ] {
            let reset = Update::decode(&body, &OPTIONS).unwrap_err();
            assert_eq!((reset.code, reset.subcode), (3, subcode), "{body:?}");
        }
    }

    #[test]
    fn end_of_rib_is_recognised_for_both_families() {
        let end = |body: Vec<u8>| Update::decode(&body, &OPTIONS).unwrap().end_of_rib;
        assert_eq!(end(update(&[], &[], &[])), Some(Family::V4));
        assert_eq!(end(update(&[], &attribute(0x80, 15, &[0, 2, 1]), &[])), Some(Family::V6));
        assert_eq!(end(update(&[8, 10], &[], &[])), None);
    }
}
