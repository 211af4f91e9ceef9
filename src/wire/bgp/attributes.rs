//! Path attributes: decodes those that a route needs, and grades faults as RFC 7606 does.

use std::net::IpAddr;

use super::{AsPathSummary, Fault, Handling, Options, Reset, as_path};
use crate::table::{Community, Family, Origin, Path, Sender, Tags};
use crate::wire::cursor::Cursor;

pub const ORIGIN: u8 = 1;
pub const AS_PATH: u8 = 2;
pub const NEXT_HOP: u8 = 3;
pub const MED: u8 = 4;
pub const LOCAL_PREF: u8 = 5;
pub const ATOMIC_AGGREGATE: u8 = 6;
pub const AGGREGATOR: u8 = 7;
pub const COMMUNITIES: u8 = 8;
pub const ORIGINATOR_ID: u8 = 9;
pub const CLUSTER_LIST: u8 = 10;
pub const MP_REACH: u8 = 14;
pub const MP_UNREACH: u8 = 15;
pub const EXTENDED_COMMUNITIES: u8 = 16;
pub const AS4_PATH: u8 = 17;
pub const AS4_AGGREGATOR: u8 = 18;
pub const IPV6_EXTENDED_COMMUNITIES: u8 = 25;
pub const LARGE_COMMUNITIES: u8 = 32;

pub const OPTIONAL: u8 = 0x80;
pub const TRANSITIVE: u8 = 0x40;
const EXTENDED_LENGTH: u8 = 0x10;

/// Stands in for a four-byte AS number in a two-byte field.
pub const AS_TRANS: u32 = 23456;

/// Where attributes come from. Routers write table dumps from their own structures, with
/// arbitrary flags and empty lists, so there only the values in use are checked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Container {
    Message,
    TableDump,
}

/// The values of the two attributes that hold communities.
#[derive(Clone, Copy, Debug, Default)]
pub struct Communities<'a> {
    standard: &'a [u8],
    large: &'a [u8],
}

impl Communities<'_> {
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Community> {
        let standard = self.standard.as_chunks().0.iter().map(|&it| u32::from_be_bytes(it));
        let large = self.large.as_chunks().0.as_chunks().0.iter();
        let large = large.map(|words: &[_; 3]| Community::Large(words.map(u32::from_be_bytes)));
        standard.map(Community::Standard).chain(large)
    }
}

/// The attributes of one message or table entry.
#[derive(Default)]
pub struct Attributes<'a> {
    origin: Option<Origin>,
    as_path: Option<&'a [u8]>,
    as4_path: Option<&'a [u8]>,
    aggregator_asn: Option<u32>,
    as4_aggregator: bool,
    originator: Option<&'a [u8]>,
    cluster_list: &'a [u8],
    med: Option<u32>,
    local_pref: Option<u32>,
    pub next_hop: Option<IpAddr>,
    pub communities: Communities<'a>,
    pub reach: Option<&'a [u8]>,
    pub unreach: Option<&'a [u8]>,
    pub count: usize,
    /// A bit for each type below 64 that has appeared.
    seen: u64,
    /// The first of the gravest faults.
    pub fault: Option<Fault>,
}

impl<'a> Attributes<'a> {
    #[inline]
    pub fn decode(bytes: &'a [u8], options: &Options, container: Container) -> Result<Self, Reset> {
        let mut this = Self::default();
        let mut bytes = Cursor::new(bytes);
        while !bytes.is_empty() {
            this.count += 1;
            let is_multiprotocol = matches!(bytes.rest(), [_, MP_REACH | MP_UNREACH, ..]);
            let Some((flags, kind, value)) = split_attribute(&mut bytes) else {
                if is_multiprotocol {
                    return Err(Reset::MULTIPROTOCOL);
                }
                this.report(Handling::TreatAsWithdraw, "an attribute overruns the attribute list");
                break;
            };
            if this.has(kind) {
                if is_multiprotocol {
                    return Err(Reset::REPEATED);
                }
                this.report(Handling::AttributeDiscard, "an attribute appears twice");
                continue;
            }
            this.seen |= bit(kind);
            if options.external && matches!(kind, LOCAL_PREF | ORIGINATOR_ID | CLUSTER_LIST) {
                continue;
            }
            if container == Container::Message && !this.check(flags, kind, value.len(), options)? {
                continue;
            }
            if let Err(reason) = this.store(kind, value, options) {
                this.report(Handling::TreatAsWithdraw, reason);
            }
        }
        Ok(this)
    }

    pub fn has(&self, kind: u8) -> bool {
        self.seen & bit(kind) != 0
    }

    pub fn report(&mut self, handling: Handling, reason: &'static str) {
        if self.fault.is_none_or(|fault| fault.handling < handling) {
            self.fault = Some(Fault { handling, reason });
        }
    }

    /// Checks the flags, and the lengths of attributes that are not decoded. Returns whether the
    /// attribute is to be kept.
    fn check(
        &mut self,
        flags: u8,
        kind: u8,
        size: usize,
        options: &Options,
    ) -> Result<bool, Reset> {
        use Handling::{AttributeDiscard as Discard, TreatAsWithdraw as Withdraw};
        const BOTH: u8 = OPTIONAL | TRANSITIVE;
        let list_of = |item: usize| size > 0 && size.is_multiple_of(item);
        let (category, fits, handling) = match kind {
            ORIGIN | AS_PATH | NEXT_HOP | LOCAL_PREF => (TRANSITIVE, true, Withdraw),
            MED => (OPTIONAL, true, Withdraw),
            // Their prefixes cannot be trusted, so nothing can be withdrawn (section 5.3).
            MP_REACH | MP_UNREACH => {
                let shortest = if kind == MP_REACH { 5 } else { 3 };
                let is_sound = flags & BOTH == OPTIONAL && size >= shortest;
                return if is_sound { Ok(true) } else { Err(Reset::MULTIPROTOCOL) };
            }
            ATOMIC_AGGREGATE => (TRANSITIVE, size == 0, Discard),
            AGGREGATOR => (BOTH, size == if options.four_byte_asns { 8 } else { 6 }, Discard),
            COMMUNITIES => (BOTH, list_of(4), Withdraw),
            ORIGINATOR_ID => (OPTIONAL, size == 4, Withdraw),
            CLUSTER_LIST => (OPTIONAL, list_of(4), Withdraw),
            EXTENDED_COMMUNITIES => (BOTH, list_of(8), Withdraw),
            AS4_PATH => (BOTH, true, Discard),
            AS4_AGGREGATOR => (BOTH, size == 8, Discard),
            IPV6_EXTENDED_COMMUNITIES => (BOTH, list_of(20), Withdraw),
            LARGE_COMMUNITIES => (BOTH, list_of(12), Withdraw),
            _ if flags & OPTIONAL == 0 => return Err(Reset::WELL_KNOWN),
            _ => return Ok(false),
        };
        if flags & BOTH != category {
            // Section 3 (c), from which RFC 6793 exempts its own attributes.
            let is_exempt = matches!(kind, AS4_PATH | AS4_AGGREGATOR);
            let handling = if is_exempt { Discard } else { Withdraw };
            self.report(handling, "an attribute has the wrong flags");
        } else if !fits {
            self.report(handling, "an attribute has an impossible length");
        } else {
            return Ok(true);
        }
        Ok(false)
    }

    #[inline]
    fn store(&mut self, kind: u8, value: &'a [u8], options: &Options) -> Result<(), &'static str> {
        let word = |reason| <[u8; 4]>::try_from(value).map_err(|_| reason);
        // RFC 7607 makes an attribute with AS 0 malformed.
        let (is_live, wide) = (options.receiver.is_some(), options.four_byte_asns);
        let starts_with_zero = |wide| is_live && Cursor::new(value).asn(wide) == Some(0);
        let has_zero = |wide| is_live && as_path::contains(value, wide, 0);
        match kind {
            AS_PATH if has_zero(wide) => return Err("AS_PATH holds AS 0"),
            AS4_PATH if has_zero(true) => {
                self.report(Handling::AttributeDiscard, "AS4_PATH holds AS 0");
            }
            AGGREGATOR | AS4_AGGREGATOR if starts_with_zero(wide || kind == AS4_AGGREGATOR) => {
                self.report(Handling::AttributeDiscard, "the aggregator is AS 0");
            }
            ORIGIN => {
                self.origin = Some(match value {
                    [0] => Origin::Igp,
                    [1] => Origin::Egp,
                    [2] => Origin::Incomplete,
                    _ => return Err("ORIGIN is malformed"),
                });
            }
            AS_PATH => self.as_path = Some(value),
            NEXT_HOP => self.next_hop = Some(word("NEXT_HOP is malformed")?.into()),
            MED => self.med = Some(u32::from_be_bytes(word("MULTI_EXIT_DISC is malformed")?)),
            LOCAL_PREF => {
                self.local_pref = Some(u32::from_be_bytes(word("LOCAL_PREF is malformed")?));
            }
            AGGREGATOR => self.aggregator_asn = Cursor::new(value).asn(options.four_byte_asns),
            AS4_AGGREGATOR => self.as4_aggregator = true,
            ORIGINATOR_ID => self.originator = Some(value),
            CLUSTER_LIST => self.cluster_list = value,
            COMMUNITIES => self.communities.standard = value,
            LARGE_COMMUNITIES => self.communities.large = value,
            MP_REACH => self.reach = Some(value),
            MP_UNREACH => self.unreach = Some(value),
            AS4_PATH if !options.four_byte_asns => self.as4_path = Some(value),
            _ => {}
        }
        Ok(())
    }

    /// The path, with the next hop of NEXT_HOP. Reports a malformed AS path.
    #[inline]
    pub fn path(&mut self, options: &Options) -> Path {
        let summary = self.as_path_summary(options).unwrap_or_else(|| {
            self.report(Handling::TreatAsWithdraw, "AS_PATH is malformed");
            AsPathSummary::new(options.peer_asn)
        });
        Path {
            next_hop: self.next_hop,
            local_pref: self.local_pref,
            as_path_len: summary.length,
            origin: self.origin.unwrap_or(Origin::Incomplete),
            med: self.med.unwrap_or(0),
            first_as: summary.first_as,
            next_as: summary.next_as,
            origin_as: summary.origin_as,
            sender: if options.is_live() { self.sender(options) } else { Sender::UNKNOWN },
            tags: Tags::NONE,
        }
    }

    fn sender(&self, options: &Options) -> Sender {
        let originator = self.originator.and_then(|id| Cursor::new(id).u32());
        Sender {
            is_internal: !options.external,
            router_id: originator.unwrap_or(options.router_id),
            reflections: u8::try_from(self.cluster_list.len() / 4).unwrap_or(u8::MAX),
        }
    }

    /// Whether the route has been through the receiver's AS, or was reflected back to it.
    pub fn is_loop(&self, options: &Options) -> bool {
        let Some(receiver) = options.receiver else { return false };
        let crosses = |path: Option<&[u8]>, four_bytes| {
            path.is_some_and(|path| as_path::contains(path, four_bytes, receiver.asn))
        };
        crosses(self.as_path, options.four_byte_asns)
            || crosses(self.as4_path, true)
            || self.originator == Some(&receiver.router_id.octets())
    }

    fn as_path_summary(&mut self, options: &Options) -> Option<AsPathSummary> {
        let as_path = self.as_path.unwrap_or_default();
        let empty = AsPathSummary::new(options.peer_asn);
        let summary = empty.extended(as_path, options.four_byte_asns, u16::MAX)?;
        // A two-byte speaker that aggregated the route has left AS4_PATH out of date.
        let stale = self.as4_aggregator && self.aggregator_asn.is_some_and(|asn| asn != AS_TRANS);
        let Some(as4_path) = self.as4_path.filter(|_| !stale) else { return Some(summary) };
        summary.merged(as_path, as4_path).or_else(|| {
            self.report(Handling::AttributeDiscard, "AS4_PATH is malformed");
            Some(summary)
        })
    }
}

fn bit(kind: u8) -> u64 {
    1u64.checked_shl(kind.into()).unwrap_or(0)
}

#[inline]
pub fn split_attribute<'a>(bytes: &mut Cursor<'a>) -> Option<(u8, u8, &'a [u8])> {
    let [flags, kind] = bytes.array()?;
    Some((flags, kind, bytes.field(flags & EXTENDED_LENGTH != 0)?))
}

/// Reads the next hop of MP_REACH_NLRI with its length. Of a global and a link-local address,
/// the global one counts, unless it is `::`.
pub fn read_next_hop(bytes: &mut Cursor) -> Option<IpAddr> {
    let mut addresses = Cursor::new(bytes.field(false)?);
    let family = match addresses.rest().len() {
        4 => Family::V4,
        16 | 32 => Family::V6,
        _ => return None,
    };
    let global = addresses.address(family)?;
    Some(addresses.address(family).filter(|_| global.is_unspecified()).unwrap_or(global))
}

/// The path of a table dump's entry for a prefix of `family`. Any attribute may be absent.
#[inline]
pub fn dumped_path(
    bytes: &[u8],
    family: Family,
    options: &Options,
    pinned: &[Community],
) -> Result<Path, &'static str> {
    let mut attributes =
        Attributes::decode(bytes, options, Container::TableDump).map_err(|reset| reset.reason)?;
    let mut path =
        Path { tags: Tags::of(attributes.communities.iter(), pinned), ..attributes.path(options) };
    if let Some(Fault { handling: Handling::TreatAsWithdraw, reason }) = attributes.fault {
        return Err(reason);
    }
    if let Some(reach) = attributes.reach
        && (family == Family::V6 || path.next_hop.is_none())
    {
        // RFC 6396 keeps only the next hop, but some routers write the whole attribute.
        let next_hop = match reach {
            [0] | [0, _, _, 0, ..] => return Ok(path),
            [0, _, _, rest @ ..] => rest,
            abbreviated => abbreviated,
        };
        let next_hop = read_next_hop(&mut Cursor::new(next_hop));
        path.next_hop = Some(next_hop.ok_or(Reset::MULTIPROTOCOL.reason)?);
    }
    Ok(path)
}
