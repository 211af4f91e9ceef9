//! The layout of a NetFlow v9 or IPFIX record, reduced to the few fields that are read.

use super::record::{Field, Record};
use super::{CUT, Malformed};
use crate::table::Family;
use crate::wire::cursor::Cursor;

/// Bounds the memory of a template. Fields that are passed over together are one step.
const MOST_STEPS: usize = 128;
const ENTERPRISE: u16 = 0x8000;
/// The enterprise whose elements are IANA's for the reverse direction (RFC 5103).
const REVERSE: u32 = 29_305;
const CISCO: u32 = 9;
const VARIABLE_LENGTH: u16 = 0xffff;

/// An enterprise, which is 0 for IANA, and a number.
type Element = (u32, u16);

/// A way to count a flow.
struct Counters {
    /// The packets and the bytes toward the destination, and back.
    elements: [[Element; 2]; 2],
    are_totals: bool,
}

/// A template is read by the first of these whose packets it has, or else whose bytes.
#[rustfmt::skip]
const COUNTERS: [Counters; 5] = [
    Counters { elements: [[(0, 2), (0, 1)], [(REVERSE, 2), (REVERSE, 1)]], are_totals: false },
    Counters { elements: [[(0, 298), (0, 231)], [(0, 299), (0, 232)]], are_totals: false },
    Counters { elements: [[(0, 24), (0, 23)], [(REVERSE, 24), (REVERSE, 23)]], are_totals: false },
    Counters { elements: [[(0, 86), (0, 85)], [(REVERSE, 86), (REVERSE, 85)]], are_totals: true },
    Counters { elements: [[(0, 172), (0, 171)], [(REVERSE, 172), (REVERSE, 171)]], are_totals: true },
];
/// The length of the one frame that a record stands for.
const FRAME_SIZE: Element = (0, 312);

/// The events of firewalls and of NAT.
const EVENTS: [Element; 3] = [(0, 233), (0, 40_005), (0, 230)];
/// The destinations, and the parts of a sampled packet that hold one.
const DESTINATIONS: [Element; 4] = [(0, 12), (0, 28), (0, 313), (0, 315)];

/// What the records of a template lack, so that they cannot count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lack {
    /// They tell of an event or of bytes.
    Packets,
    /// They name a client and a server, and do not count by direction.
    Destination,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Netflow9,
    Netflow9Options,
    Ipfix,
    IpfixOptions,
}

#[derive(Debug, Default)]
pub struct Template {
    /// Each field with its length; `None` where every record gives the length itself.
    steps: Vec<(Field, Option<u16>)>,
    /// At least 1. Fewer bytes at the end of a set are padding.
    pub shortest_record: usize,
    /// Its records describe the exporter, not flows.
    pub is_options: bool,
    /// Its records count from the start of their flow, not from the record before.
    pub has_totals: bool,
    pub lack: Option<Lack>,
}

impl Template {
    /// Reads what follows a template's id. `None` if it has no fields.
    pub fn decode(set: &mut Cursor, dialect: Dialect) -> Result<Option<Self>, Malformed> {
        let fields = fields(set, dialect).ok_or(CUT)?;
        let has = |element: Element| fields.iter().any(|field| field.0 == element);
        let with = |index: usize| COUNTERS.iter().find(|it| has(it.elements[0][index]));
        let lacks_destination = !DESTINATIONS.into_iter().any(has);
        let has_roles = lacks_destination && fields.iter().any(|field| role(field.0).is_some());
        let is_connection =
            has_roles || lacks_destination && COUNTERS[1].elements[0].into_iter().any(has);
        let by_role = Some(&COUNTERS[1]).filter(|it| has_roles && has(it.elements[0][0]));
        let counters = by_role.or(with(0)).or(with(1)).unwrap_or(&COUNTERS[0]);
        let [[packets, bytes], [packets_back, bytes_back]] = counters.elements;
        let is_options = matches!(dialect, Dialect::Netflow9Options | Dialect::IpfixOptions);
        let has_totals = counters.are_totals && has(packets);
        // What cannot matter is passed over, which saves time for each record.
        let has_direction = has((0, 61));
        let is_needed = |field: &Field| match field {
            Field::Source(_) => has_totals || has(packets_back),
            Field::Key | Field::EndReason => has_totals,
            Field::Output => has_totals || has_direction || has(packets_back),
            _ => true,
        };
        // Without any counter or event, or with the packet itself, a record is of one packet.
        let is_flow = (has(bytes) || EVENTS.into_iter().any(has))
            && !DESTINATIONS[2..].iter().any(|&section| has(section));
        let lack = match (is_connection && by_role.is_none(), is_flow && !has(packets)) {
            (true, _) => Some(Lack::Destination),
            (_, is_uncounted) => is_uncounted.then_some(Lack::Packets),
        };
        let mut template = Self { is_options, has_totals, lack, ..Self::default() };
        for &(element, length) in &fields {
            let field = match element {
                _ if element == packets => Field::Packets(0),
                _ if element == bytes || element == FRAME_SIZE => Field::Bytes(0),
                _ if element == packets_back => Field::Packets(1),
                _ if element == bytes_back => Field::Bytes(1),
                _ if by_role.is_some() && role(element).is_some() => {
                    role(element).unwrap_or(Field::Unused)
                }
                (0, number) => Field::of(number),
                _ => Field::Unused,
            };
            let field = if is_needed(&field) { field } else { Field::Unused };
            template.push(field, (length != VARIABLE_LENGTH).then_some(length))?;
        }
        match (fields.len(), template.shortest_record) {
            (0, _) => Ok(None),
            (_, 0) => Err("a template's fields are all empty"),
            _ => Ok(Some(template)),
        }
    }

    fn push(&mut self, field: Field, length: Option<u16>) -> Result<(), Malformed> {
        self.shortest_record += usize::from(length.unwrap_or(1));
        if let (Some((Field::Unused, Some(run))), Field::Unused) = (self.steps.last_mut(), field)
            && let Some(longer) = length.and_then(|length| run.checked_add(length))
        {
            *run = longer;
        } else if self.steps.len() == MOST_STEPS {
            return Err("a template has too many fields of variable length");
        } else if length != Some(0) {
            self.steps.push((field, length));
        }
        Ok(())
    }

    /// Fills in `record`, which must be empty.
    #[inline]
    pub fn read(&self, set: &mut Cursor, record: &mut Record) -> Option<()> {
        for &(field, length) in &self.steps {
            let length = match length {
                Some(length) => length,
                None => match set.u8()? {
                    255 => set.u16()?,
                    short => short.into(),
                },
            };
            let value = set.take(length.into())?;
            record.set(field, value);
            if self.has_totals && field.is_key() {
                record.add_to_key(value);
            }
        }
        Some(())
    }
}

/// Cisco's IPv4 client and server, as the ends of the packets that the client sends.
fn role(element: Element) -> Option<Field> {
    Some(match element {
        (CISCO, 12_236) | (0, 45_004) => Field::Source(Family::V4),
        (CISCO, 12_237) | (0, 45_005) => Field::Destination(Family::V4),
        _ => return None,
    })
}

/// Each element with its length.
fn fields(set: &mut Cursor, dialect: Dialect) -> Option<Vec<(Element, u16)>> {
    let first = set.u16()?;
    // The scopes of NetFlow v9 have numbers of their own, and lengths in place of counts.
    let (scopes, count) = match dialect {
        Dialect::Netflow9Options => (first / 4, first / 4 + set.u16()? / 4),
        Dialect::IpfixOptions if first > 0 => set.u16().map(|_| (0, first))?,
        _ => (0, first),
    };
    let is_ipfix = matches!(dialect, Dialect::Ipfix | Dialect::IpfixOptions);
    let field = |index| {
        let (number, length) = (set.u16()?, set.u16()?);
        let element = match (index < scopes, number) {
            (true, 2) => (0, 10),
            (true, 5) => (0, 145),
            (true, _) => (0, 0),
            _ if is_ipfix && number & ENTERPRISE != 0 => (set.u32()?, number & !ENTERPRISE),
            _ => (0, number),
        };
        Some((element, length))
    };
    (0..count).map(field).collect()
}
