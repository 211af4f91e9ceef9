//! MRT records (RFC 6396, and RFC 8050 for ADD-PATH) to route events.

mod bgp4mp;
mod table_dump;

use std::net::IpAddr;

use rustc_hash::FxHashMap;

use super::bgp::Families;
use super::cursor::Cursor;
use crate::table::{Community, Peer, RouteEvent, Timestamp};

pub const HEADER_LENGTH: usize = 12;

const TABLE_DUMP: u16 = 12;
const TABLE_DUMP_V2: u16 = 13;
const BGP4MP: u16 = 16;
const BGP4MP_ET: u16 = 17;
/// OSPF and IS-IS.
const OTHER_PROTOCOLS: [u16; 5] = [11, 32, 33, 48, 49];

const MALFORMED: Problem = Problem::Damaged("the MRT record is malformed");

#[derive(Clone, Copy, Debug)]
pub struct Header {
    seconds: u32,
    kind: u16,
    subtype: u16,
    /// The bytes that follow the header.
    pub body_length: usize,
}

impl Header {
    /// Reads the start of `bytes`, if there are enough.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let mut bytes = Cursor::new(bytes);
        let (seconds, kind, subtype) = (bytes.u32()?, bytes.u16()?, bytes.u16()?);
        Some(Self { seconds, kind, subtype, body_length: bytes.u32()? as usize })
    }

    /// Whether RFC 6396 defines the type. MRT has no magic number, so this has to stand in.
    pub fn is_plausible(&self) -> bool {
        let is_bgp = matches!(self.kind, TABLE_DUMP | TABLE_DUMP_V2 | BGP4MP | BGP4MP_ET);
        (is_bgp || OTHER_PROTOCOLS.contains(&self.kind)) && self.subtype < 32
    }
}

/// Why a record was not taken at face value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Problem {
    /// It holds routes that are not IPv4 or IPv6 unicast.
    OtherFamily,
    /// It holds another routing protocol.
    OtherProtocol,
    /// It holds a message that the collector sent, not one that it received.
    SentByCollector,
    /// It uses ADD-PATH without saying so, and was read that way.
    UnlabelledAddPath,
    /// It, or one entry of it, cannot be read.
    Damaged(&'static str),
    /// An attribute is malformed and was ignored.
    Discarded(&'static str),
    /// An attribute is malformed, so the routes were withdrawn.
    Withdrawn(&'static str),
    /// It is of this obsolete kind.
    Obsolete(&'static str),
}

/// Decodes the records of one file, in order.
#[derive(Default)]
pub struct Decoder {
    /// The latest PEER_INDEX_TABLE.
    peers: Vec<Peer>,
    /// The sessions that were found to use ADD-PATH in records that do not say so.
    unlabelled: FxHashMap<IpAddr, Families>,
    pinned: Vec<Community>,
}

/// Where a record's events go, and the communities that pin their paths.
struct Events<'a> {
    list: &'a mut Vec<RouteEvent>,
    pinned: &'a [Community],
}

impl Decoder {
    pub fn new(pinned: Vec<Community>) -> Self {
        Self { pinned, ..Self::default() }
    }

    /// Appends a record's events and returns its time. The events are sound even if a problem
    /// is returned with them.
    pub fn decode(
        &mut self,
        header: Header,
        body: &[u8],
        events: &mut Vec<RouteEvent>,
    ) -> (Timestamp, Option<Problem>) {
        let (mut body, events) =
            (Cursor::new(body), &mut Events { list: events, pinned: &self.pinned });
        let micros = if header.kind == BGP4MP_ET { body.u32().unwrap_or(0) } else { 0 };
        let outcome = match header.kind {
            TABLE_DUMP => table_dump::version_1(header.subtype, body, events),
            TABLE_DUMP_V2 => table_dump::version_2(header.subtype, body, &mut self.peers, events),
            BGP4MP | BGP4MP_ET => {
                bgp4mp::decode(header.subtype, body, &mut self.unlabelled, events)
            }
            kind if OTHER_PROTOCOLS.contains(&kind) => Err(Problem::OtherProtocol),
            _ => Err(Problem::Damaged("the MRT record has an unknown type")),
        };
        (Timestamp::new(header.seconds.into(), u64::from(micros) * 1000), outcome.err())
    }
}
