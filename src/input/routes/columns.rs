//! Tells which columns of a table hold the prefix and the next hop: by the header where it
//! says, otherwise by the values, and not at all where they allow two readings.

use super::values;
use crate::input::text::sheet::{
    Preview, Sheet, cell, is_address, is_address_or_prefix, is_prefix,
};
use crate::input::text::time;

#[rustfmt::skip]
pub const PREFIX: &[&str] = &[
    "prefix", "ipprefix", "cidr", "network", "destinationprefix", "subnet", "route", "net",
    "destination", "dest", "dst", "networkaddress", "address", "ipaddress", "addr", "ip",
];
#[rustfmt::skip]
const LENGTH: &[&str] = &[
    "prefixlength", "prefixlen", "masklength", "masklen", "netmask", "subnetmask", "genmask",
    "mask", "length", "len", "plen", "bits", "cidr", "prefix",
];
#[rustfmt::skip]
const NEXT_HOP: &[&str] = &[
    "nexthop", "nexthopip", "nexthopaddress", "nh", "gateway", "gw", "via", "hop",
];
/// What stands for a next hop where no column holds addresses.
#[rustfmt::skip]
const LABEL: &[&str] = &[
    "label", "action", "interface", "iface", "dev", "port", "peer", "asn", "as", "originas",
    "origin", "autonomoussystemnumber",
];
#[rustfmt::skip]
const OTHER: &[&str] = &[
    "", "id", "index", "metric", "distance", "preference", "weight", "protocol", "age", "comment",
    "comments", "description", "note", "notes", "src", "source", "maxlength",
];
const TIME: &[&str] = &["time", "timestamp", "ts", "date"];

const TRAFFIC: &str = "this seems to list packets, as addresses with times; give it to --traffic, \
                       or write each route as address/length";
const WHICH_PREFIX: &str = "this text is in a layout that does not tell which column is the \
    prefix; add a header that names `prefix` and `next_hop`, and `length` if it has a column";
const WHICH_HOP: &str = "this text is in a layout that does not tell which column is the next \
    hop; add a header that names `prefix` and `next_hop`, and put labels with spaces in quotes";
const RANGES: &str = "this seems to list address ranges; rewrite it as `prefix [next-hop]` lines";

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Columns {
    pub prefix: usize,
    pub length: Option<usize>,
    pub next_hop: Option<usize>,
}

impl Columns {
    pub const PLAIN: Self = Self { prefix: 0, length: None, next_hop: Some(1) };

    pub fn find(sheet: &Sheet, preview: &Preview) -> Result<Self, &'static str> {
        if preview.rows.is_empty() {
            return Ok(Self::PLAIN);
        }
        let survey = Survey { sheet, preview };
        let (prefix, length) = survey.prefix()?;
        Ok(Self { prefix, length, next_hop: survey.next_hop(prefix, length)? })
    }
}

struct Survey<'a> {
    sheet: &'a Sheet,
    preview: &'a Preview<'a>,
}

impl Survey<'_> {
    fn with(&self, test: impl Fn(&str) -> bool) -> Vec<usize> {
        (0..self.sheet.width).filter(|&column| self.preview.mostly(column, &test)).collect()
    }

    fn named(&self, names: &[&str], test: impl Fn(&str) -> bool) -> Option<usize> {
        let mut columns = names.iter().filter_map(|name| self.sheet.named(&[name]));
        columns.find(|&column| self.preview.mostly(column, &test))
    }

    fn is_mask(&self, column: usize) -> bool {
        self.preview.mostly(column, |text| text.starts_with("255."))
    }

    /// The columns of the prefix and of its length.
    fn prefix(&self) -> Result<(usize, Option<usize>), &'static str> {
        let named = self.named(PREFIX, is_address_or_prefix);
        let has_prefixes = |&column: &usize| self.preview.values(column).any(is_prefix);
        let mut written = self.with(is_address_or_prefix);
        // One stray prefix among next hops is damage, not a second column of prefixes.
        let usual = self.with(is_prefix);
        written.retain(|column| usual.contains(column) || usual.is_empty() && has_prefixes(column));
        let length = self.named(LENGTH, |text| values::length(text).is_some());
        match (named, &written[..]) {
            (Some(column), _) if written.contains(&column) => return Ok((column, None)),
            (_, &[column]) => return Ok((column, None)),
            (_, []) => {}
            _ => return Err(WHICH_PREFIX),
        }
        let has_times = self.sheet.named(TIME).is_some() || !self.with(time::is_evident).is_empty();
        let has_mask =
            length.is_some_and(|column| !self.sheet.is_named(column, &["length", "len"]));
        if has_times && !has_mask && self.sheet.named(NEXT_HOP).is_none() {
            return Err(TRAFFIC);
        }
        match named {
            Some(column) if length.is_some() => Ok((column, length)),
            _ => self.bare_addresses(named),
        }
    }

    fn bare_addresses(&self, named: Option<usize>) -> Result<(usize, Option<usize>), &'static str> {
        let is_length = |text: &str| values::length(text).is_some();
        let mut lengths = self.with(is_length);
        lengths.retain(|&at| {
            ![NEXT_HOP, LABEL, OTHER].iter().any(|names| self.sheet.is_named(at, names))
        });
        let mut addresses = named.map_or_else(|| self.with(is_address), |column| vec![column]);
        addresses.retain(|column| !lengths.contains(column) || self.sheet.width == 1);
        let mut pairs =
            addresses.iter().flat_map(|&at| lengths.iter().map(move |&length| (at, length)));
        let fitting: Vec<_> = pairs.clone().filter(|&pair| self.fit(pair)).collect();
        let is_adjacent = |&(at, length): &(usize, usize)| length == at + 1;
        let pair = match fitting[..] {
            [(1, 0)] if self.sheet.width == 2 && !self.is_mask(0) => None,
            [pair] => Some(pair),
            [] => pairs.find(|pair| is_adjacent(pair) && self.is_mask(pair.1)),
            _ => fitting.into_iter().find(is_adjacent),
        };
        let ends_block = |text: &str| text.ends_with(".255") || text.ends_with(":ffff");
        let starts_with_time = self.preview.mostly(0, |text| time::parse(text).is_some());
        match (pair, &addresses[..]) {
            (Some((at, length)), _) => Ok((at, Some(length))),
            (None, [1]) if starts_with_time && named.is_none() => Err(TRAFFIC),
            (None, &[_, last, ..]) if self.preview.mostly(last, ends_block) => Err(RANGES),
            _ if self.sheet.width == 1 => Ok((0, None)),
            _ if !lengths.is_empty() => Err(WHICH_PREFIX),
            (None, &[at]) if named.is_some() || self.sheet.width == 2 => Ok((at, None)),
            (None, [0, 1]) if self.sheet.width == 2 => Ok((0, None)),
            _ => Err(WHICH_PREFIX),
        }
    }

    /// Whether most rows make a prefix without host bits of these two columns.
    fn fit(&self, (at, length): (usize, usize)) -> bool {
        let fitting = self.preview.rows.iter().filter(|row| {
            let prefix = values::with_length(cell(row, at), cell(row, length));
            prefix.is_some_and(|prefix| Ok(prefix.first()) == cell(row, at).parse())
        });
        at != length && fitting.count() * 2 > self.preview.rows.len()
    }

    fn next_hop(
        &self,
        prefix: usize,
        length: Option<usize>,
    ) -> Result<Option<usize>, &'static str> {
        let is_free = |&column: &usize| {
            column != prefix && Some(column) != length && !self.sheet.is_named(column, OTHER)
        };
        if let Some(column) = self.sheet.named(NEXT_HOP) {
            return Ok(Some(column));
        }
        if self.sheet.width == 1 {
            return Ok(Some(1));
        }
        let is_spare = |&at: &usize| self.preview.values(at).next().is_some() && !self.is_mask(at);
        let free: Vec<_> = (0..self.sheet.width).filter(is_free).filter(is_spare).collect();
        let mut addresses = self.with(is_address);
        addresses.retain(|column| free.contains(column));
        match (&addresses[..], self.sheet.named(LABEL), &free[..]) {
            (&[column], ..) | ([], Some(column), _) | ([], None, &[column]) => Ok(Some(column)),
            ([], None, []) => Ok(None),
            _ => Err(WHICH_HOP),
        }
    }
}
