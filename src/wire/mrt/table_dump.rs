//! Snapshots of a routing table: TABLE_DUMP and TABLE_DUMP_V2 records.

use super::{Events, MALFORMED, Problem};
use crate::table::{Family, Peer, Prefix, RouteEvent};
use crate::wire::bgp::{Options, address_family, dumped_path, read_prefix, unicast_family};
use crate::wire::cursor::Cursor;

const UNKNOWN_SUBTYPE: Problem = Problem::Damaged("the table dump record has an unknown subtype");

/// One peer's path to one prefix, with its attributes still encoded.
struct RibEntry<'a> {
    prefix: Prefix,
    peer: Peer,
    path_id: u32,
    attributes: &'a [u8],
}

impl RibEntry<'_> {
    fn announce(self, four_byte_asns: bool, events: &mut Events) -> Result<(), Problem> {
        let Self { prefix, peer, path_id, attributes } = self;
        let options = Options { peer_asn: peer.asn, four_byte_asns, ..Options::default() };
        let path = dumped_path(attributes, prefix.family(), &options, events.pinned)
            .map_err(Problem::Damaged)?;
        events.list.push(RouteEvent::Announce { prefix, peer, path_id, path });
        Ok(())
    }
}

pub fn version_1(subtype: u16, body: Cursor, events: &mut Events) -> Result<(), Problem> {
    let family = address_family(subtype).ok_or(UNKNOWN_SUBTYPE)?;
    version_1_entry(body, family).ok_or(MALFORMED)?.announce(false, events)
}

fn version_1_entry(mut body: Cursor, family: Family) -> Option<RibEntry> {
    let _view_and_sequence = body.u32()?;
    let prefix = Prefix::new(body.address(family)?, body.u8()?)?;
    let _status_and_age = body.take(5)?;
    let peer = Peer { address: body.address(family)?, asn: body.asn(false)? };
    let attributes = body.counted()?;
    body.is_empty().then_some(RibEntry { prefix, peer, path_id: 0, attributes })
}

/// Where a RIB record keeps path identifiers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum PathIds {
    Absent,
    InEntries,
    BeforePrefix,
}

pub fn version_2(
    subtype: u16,
    mut body: Cursor,
    peers: &mut Vec<Peer>,
    events: &mut Events,
) -> Result<(), Problem> {
    let (family, path_ids) = match subtype {
        1 => {
            // After a damaged index, the previous one would credit routes to the wrong peers.
            peers.clear();
            *peers = peer_index(body).ok_or(MALFORMED)?;
            return Ok(());
        }
        2 => (Some(Family::V4), PathIds::Absent),
        4 => (Some(Family::V6), PathIds::Absent),
        6 => (None, PathIds::Absent),
        8 => (Some(Family::V4), PathIds::InEntries),
        10 => (Some(Family::V6), PathIds::InEntries),
        12 => (None, PathIds::BeforePrefix),
        3 | 5 | 9 | 11 => return Err(Problem::OtherFamily),
        // The geographic positions of the peers.
        7 => return Ok(()),
        _ => return Err(UNKNOWN_SUBTYPE),
    };
    let _sequence = body.u32().ok_or(MALFORMED)?;
    let family = match family {
        Some(family) => family,
        None => {
            let (afi, safi) = body.u16().zip(body.u8()).ok_or(MALFORMED)?;
            unicast_family(afi, safi).ok_or(Problem::OtherFamily)?
        }
    };
    let before = events.list.len();
    rib(body, family, path_ids, peers, events).unwrap_or_else(|| {
        // When the lengths do not add up, even the prefix is in doubt.
        events.list.truncate(before);
        Err(MALFORMED)
    })
}

/// `None` if the record is malformed as a whole; an error if single entries are.
fn rib(
    mut body: Cursor,
    family: Family,
    path_ids: PathIds,
    peers: &[Peer],
    events: &mut Events,
) -> Option<Result<(), Problem>> {
    let shared_id = if path_ids == PathIds::BeforePrefix { body.u32()? } else { 0 };
    let prefix = read_prefix(&mut body, family)?;
    let mut outcome = Ok(());
    for _ in 0..body.u16()? {
        let (index, _age) = (body.u16()?, body.u32()?);
        let path_id = if path_ids == PathIds::InEntries { body.u32()? } else { shared_id };
        let attributes = body.counted()?;
        outcome = outcome.and(match peers.get(usize::from(index)) {
            Some(&peer) => RibEntry { prefix, peer, path_id, attributes }.announce(true, events),
            None => Err(Problem::Damaged("a route's peer is not in the PEER_INDEX_TABLE")),
        });
    }
    body.is_empty().then_some(outcome)
}

fn peer_index(mut body: Cursor) -> Option<Vec<Peer>> {
    let (_collector_id, _view_name) = (body.u32()?, body.counted()?);
    (0..body.u16()?)
        .map(|_| {
            let (flags, _router_id) = (body.u8()?, body.u32()?);
            let family = if flags & 1 == 0 { Family::V4 } else { Family::V6 };
            Some(Peer { address: body.address(family)?, asn: body.asn(flags & 2 != 0)? })
        })
        .collect()
}
