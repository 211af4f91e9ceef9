//! Tells which columns of a table hold the prefix and the next hop: by the header where it
//! says, otherwise by the values, and not at all where they allow two readings.

use super::paths::PathColumns;
use super::values;
use crate::input::text::sheet::{
    Preview, Sheet, Subject, cell, is_address, is_address_or_prefix, is_prefix,
};
use crate::input::text::time;

#[rustfmt::skip]
pub const PREFIX: &[&str] = &[
    "prefix", "ipprefix", "cidr", "network", "destinationprefix", "destinationmask", "dstaddress",
    "subnet", "route", "net", "destination", "dest", "dst", "networkaddress", "address",
    "ipaddress", "addr", "ip",
];
/// The names that can only mean the length of the prefix.
#[rustfmt::skip]
const MASK: &[&str] = &[
    "prefixlength", "prefixlen", "masklength", "masklen", "netmask", "subnetmask", "genmask", "mask", "plen",
];
const LENGTH: &[&str] = &["length", "len", "bits", "cidr", "prefix"];
#[rustfmt::skip]
const NEXT_HOP: &[&str] = &[
    "nexthop", "nexthopip", "nexthopaddress", "nexthopaddr", "nexthops", "nh", "gateway", "gw", "via", "hop",
];
/// What stands for a next hop where no column holds addresses.
#[rustfmt::skip]
const LABEL: &[&str] = &[
    "label", "action", "port", "peer", "asn", "as", "originas", "origin", "autonomoussystemnumber",
];
#[rustfmt::skip]
const OTHER: &[&str] = &[
    "", "id", "index", "no", "age", "uptime", "comment", "comments", "description", "note", "notes",
    "src", "source", "prefsrc", "maxlength",
];
const TIME: &[&str] = &["time", "timestamp", "ts", "date"];

pub const ROUTES: Subject = Subject {
    is_name: |name| PREFIX.contains(&name) || NEXT_HOP.contains(&name),
    is_value: |text| is_address_or_prefix(text) || is_default(text),
};

const TRAFFIC: &str = "this seems to list packets, as addresses with times; give it to --traffic, \
                       or write each route as address/length";
const WHICH_PREFIX: &str = "this text is in a layout that does not tell which column is the \
    prefix; add a header that names `prefix` and `next_hop`, and `length` if it has a column";
const WHICH_HOP: &str = "this text is in a layout that does not tell which column is the next \
    hop; add a header that names `prefix` and `next_hop`, and put labels with spaces in quotes";
const RANGES: &str = "this seems to list address ranges; rewrite it as `prefix [next-hop]` lines";

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Columns {
    pub prefix: usize,
    pub length: Option<usize>,
    pub next_hop: Option<usize>,
    pub paths: PathColumns,
}

pub fn is_default(text: &str) -> bool {
    text.eq_ignore_ascii_case("default")
}

impl Columns {
    /// Those of `prefix [next-hop]`.
    pub fn plain() -> Self {
        Self { next_hop: Some(1), ..Self::default() }
    }

    pub fn find(sheet: &Sheet, mut preview: Preview) -> Result<Self, String> {
        let named = sheet.header.named(PREFIX);
        // `default` shows neither a length nor its lack, and an address alone no column.
        let rows = &mut preview.rows;
        let is_telling = |row: &_| {
            !is_default(cell(row, named.unwrap_or(0))) && (row.len() > 1 || sheet.width == 1)
        };
        if rows.iter().any(is_telling) {
            rows.retain(is_telling);
        } else if let Some(first) = rows
            .first_mut()
            .and_then(|row| row.get_mut(named.unwrap_or(0)))
            .filter(|it| is_default(it))
        {
            *first = "0.0.0.0/0".into();
        } else if rows.is_empty() {
            return Ok(Self::plain());
        }
        let paths = PathColumns::of(&sheet.header)?;
        let survey = Survey { sheet, preview: &preview, paths: &paths };
        let (prefix, length) = match (named, sheet.header.named(MASK)) {
            (Some(column), mask) if mask.is_some() || paths.is_kernel() => (column, mask),
            _ => survey.prefix()?,
        };
        Ok(Self { prefix, length, next_hop: survey.next_hop(prefix, length)?, paths })
    }

    /// Which column serves for what.
    pub fn describe(&self, sheet: &Sheet) -> String {
        let next_hop = self.next_hop.filter(|&column| column < sheet.width);
        let roles =
            [("prefix", Some(self.prefix)), ("length", self.length), ("next hop", next_hop)];
        sheet.header.describe(&[&roles[..], &self.paths.roles()].concat())
    }
}

struct Survey<'a> {
    sheet: &'a Sheet,
    preview: &'a Preview<'a>,
    paths: &'a PathColumns,
}

impl Survey<'_> {
    fn with(&self, test: impl Fn(&str) -> bool) -> Vec<usize> {
        (0..self.sheet.width).filter(|&column| self.preview.mostly(column, &test)).collect()
    }

    fn named(&self, names: &[&str], test: impl Fn(&str) -> bool) -> Option<usize> {
        let mut columns = names.iter().filter_map(|name| self.sheet.header.named(&[name]));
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
        let length = self.named(&[MASK, LENGTH].concat(), |text| values::length(text).is_some());
        match (named, &written[..]) {
            (Some(column), _) if written.contains(&column) => return Ok((column, None)),
            (_, &[column]) => return Ok((column, None)),
            (_, []) => {}
            _ => return Err(WHICH_PREFIX),
        }
        let has_times =
            self.sheet.header.named(TIME).is_some() || !self.with(time::is_evident).is_empty();
        let has_mask =
            length.is_some_and(|column| !self.sheet.header.is_named(column, &["length", "len"]));
        if has_times && !has_mask && self.sheet.header.named(NEXT_HOP).is_none() {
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
            ![NEXT_HOP, LABEL, OTHER].iter().any(|names| self.sheet.header.is_named(at, names))
                && !self.paths.has(at)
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
        let starts_with_time = self.preview.mostly(0, |text| time::parse(text, None).is_some());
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
            column != prefix
                && Some(column) != length
                && !self.sheet.header.is_named(column, OTHER)
                && !self.paths.has(column)
        };
        if let Some(column) = self.sheet.header.named(NEXT_HOP) {
            return Ok(Some(column));
        }
        if self.sheet.width == 1 {
            return Ok(Some(1));
        }
        let is_spare = |&at: &usize| self.preview.values(at).next().is_some() && !self.is_mask(at);
        let free: Vec<_> = (0..self.sheet.width).filter(is_free).filter(is_spare).collect();
        let mut addresses = self.with(is_address);
        addresses.retain(|column| free.contains(column));
        match (&addresses[..], self.sheet.header.named(LABEL), &free[..]) {
            ([], ..)
                if self.paths.interface.is_some()
                    && self.sheet.header.named(&["label", "action"]).is_none() =>
            {
                Ok(None)
            }
            (&[column], ..) | ([], Some(column), _) | ([], None, &[column]) => Ok(Some(column)),
            ([], None, []) => Ok(None),
            _ => Err(WHICH_HOP),
        }
    }
}
