//! The layout of a NetFlow v9 or IPFIX record, reduced to the few fields that are read.

use std::net::IpAddr;

use super::{CUT, Malformed};
use crate::table::Family;
use crate::wire::cursor::Cursor;
use crate::wire::frame::{self, Link};

/// Bounds the memory of a template. Fields that are passed over together are one step.
const MOST_STEPS: usize = 128;
const ENTERPRISE: u16 = 0x8000;
const VARIABLE_LENGTH: u16 = 0xffff;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Netflow9,
    Netflow9Options,
    Ipfix,
    IpfixOptions,
}

/// What a field is read as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Field {
    Unused,
    Destination(Family),
    /// The start of the sampled packet itself.
    Section(Link),
    Packets,
    Bytes,
    /// These two stand in where the usual counts are absent.
    OtherPackets,
    OtherBytes,
    Sampler,
    /// The sampling rate is `(Selected + Skipped) / Selected`, or `Population / Selected`.
    Selected,
    Skipped,
    Population,
    Probability,
}

impl Field {
    /// By the number of its information element, as IANA lists them.
    fn of(element: u16) -> Self {
        match element {
            12 => Self::Destination(Family::V4),
            28 => Self::Destination(Family::V6),
            313 => Self::Section(Link::RawIp),
            315 => Self::Section(Link::Ethernet),
            2 => Self::Packets,
            1 | 312 => Self::Bytes,
            24 | 86 | 298 => Self::OtherPackets,
            23 | 85 | 231 => Self::OtherBytes,
            48 | 302 => Self::Sampler,
            305 | 309 => Self::Selected,
            306 => Self::Skipped,
            34 | 50 | 310 => Self::Population,
            311 => Self::Probability,
            _ => Self::Unused,
        }
    }
}

#[derive(Debug)]
pub struct Template {
    /// Each field with its length; `None` where every record gives the length itself.
    steps: Vec<(Field, Option<u16>)>,
    /// At least 1. Fewer bytes at the end of a set are padding.
    pub shortest_record: usize,
    /// Its records describe the exporter, not flows.
    pub is_options: bool,
}

#[derive(Debug, Default)]
pub struct Record {
    pub destination: Option<IpAddr>,
    pub packets: Option<u64>,
    pub bytes: u64,
    pub sampler: Option<u64>,
    selected: Option<u64>,
    skipped: Option<u64>,
    population: Option<u64>,
}

impl Template {
    /// Reads what follows a template's id. `None` if it has no fields.
    pub fn decode(set: &mut Cursor, dialect: Dialect) -> Result<Option<Self>, Malformed> {
        let first = set.u16().ok_or(CUT)?;
        // The scopes of NetFlow v9 have numbers of their own, and lengths in place of counts.
        let (scopes, fields) = match dialect {
            Dialect::Netflow9Options => (first / 4, first / 4 + set.u16().ok_or(CUT)? / 4),
            Dialect::IpfixOptions if first > 0 => set.u16().map(|_| (0, first)).ok_or(CUT)?,
            _ => (0, first),
        };
        let is_ipfix = matches!(dialect, Dialect::Ipfix | Dialect::IpfixOptions);
        let is_options = matches!(dialect, Dialect::Netflow9Options | Dialect::IpfixOptions);
        let mut template = Self { steps: Vec::new(), shortest_record: 0, is_options };
        for index in 0..fields {
            let (element, length) = set.u16().zip(set.u16()).ok_or(CUT)?;
            if is_ipfix && element & ENTERPRISE != 0 {
                set.u32().ok_or(CUT)?;
            }
            let field = if index < scopes { Field::Unused } else { Field::of(element) };
            template.push(field, (length != VARIABLE_LENGTH).then_some(length))?;
        }
        match (fields, template.shortest_record) {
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

    #[inline]
    pub fn read(&self, set: &mut Cursor) -> Option<Record> {
        let mut record = Record::default();
        for &(field, length) in &self.steps {
            let length = match length {
                Some(length) => length,
                None => match set.u8()? {
                    255 => set.u16()?,
                    short => short.into(),
                },
            };
            record.set(field, set.take(length.into())?);
        }
        Some(record)
    }
}

impl Record {
    #[inline]
    fn set(&mut self, field: Field, value: &[u8]) {
        let number = || value.iter().fold(0, |number, &byte| number << 8 | u64::from(byte));
        match field {
            Field::Unused => {}
            Field::Destination(family) => self.set_destination(Cursor::new(value).address(family)),
            Field::Section(link) => self.set_destination(frame::content(link, value).destination()),
            Field::Packets => self.packets = Some(number()),
            Field::Bytes => self.bytes = number(),
            Field::OtherPackets => self.packets = self.packets.or(Some(number())),
            Field::OtherBytes if self.bytes == 0 => self.bytes = number(),
            Field::OtherBytes => {}
            Field::Sampler => self.sampler = Some(number()),
            Field::Selected => self.selected = Some(number()),
            Field::Skipped => self.skipped = Some(number()),
            Field::Population => self.population = Some(number()).filter(|&all| all > 0),
            Field::Probability => {
                let single = f64::from(f32::from_bits(number() as u32));
                let chance = if value.len() == 4 { single } else { f64::from_bits(number()) };
                self.population = (chance > 0.0).then(|| chance.recip().round() as u64);
            }
        }
    }

    /// Keeps the first destination, which is the outermost, unless it is all zeros: a template for
    /// both families has that in the field of the unused family.
    fn set_destination(&mut self, destination: Option<IpAddr>) {
        self.destination = self.destination.filter(|first| !first.is_unspecified()).or(destination);
    }

    /// The sampling rate, if the record gives one.
    pub fn rate(&self) -> Option<u64> {
        let selected = self.selected.unwrap_or(1).max(1);
        let of_cycle = self.skipped.map(|skipped| skipped.saturating_add(selected));
        Some(self.population.or(of_cycle)? / selected)
    }
}
