//! Tells which column has which role: by the header, and without one only where the values allow
//! no other reading.

use std::ops::Range;

use super::address::address;
use super::roles::{ADDRESS, ROLES, ROUTE_COLUMNS, Role, is_time_name};
use crate::input::text::header::Header;
use crate::input::text::sheet::{Preview, is_prefix};
use crate::input::text::time::{self, Unit};

/// The columns that a message names.
const SHOWN: usize = 12;
/// About the years 2000 to 2050, in seconds since 1970 and in a spreadsheet's days.
const RECENT_SECONDS: Range<f64> = 0.95e9..2.5e9;
const RECENT_DAYS: Range<f64> = 36_526.0..54_789.0;
/// A flow that seems longer has its times in milliseconds.
const LONGEST_FLOW_SECONDS: f64 = 7200.0;
const TO_ROUTES: &str = "if it lists routes, give it to --routes";

#[derive(Clone, Default)]
pub struct Columns {
    roles: [Option<(usize, Unit)>; ROLES.len()],
    /// Those of a file without a header that have no role.
    pub unused: usize,
}

impl Columns {
    #[inline]
    pub fn get(&self, role: Role) -> Option<(usize, Unit)> {
        self.roles[role as usize]
    }

    pub fn has(&self, role: Role) -> bool {
        self.get(role).is_some()
    }

    fn set(&mut self, role: Role, column: Option<usize>) {
        self.roles[role as usize] = column.map(|column| (column, None));
    }

    fn is_used(&self, column: usize) -> bool {
        self.roles.iter().flatten().any(|it| it.0 == column)
    }

    pub fn has_destination(&self) -> bool {
        self.has(Role::Destination) || self.has(Role::Destination6)
    }

    /// Whether a row may stand for several packets.
    pub fn is_weighted(&self) -> bool {
        [Role::Packets, Role::ReversePackets, Role::Rate].into_iter().any(|role| self.has(role))
    }

    /// Which column serves for what.
    pub fn describe(&self, header: &Header) -> String {
        let serves = |role| match role {
            Role::Source | Role::Source6 => self.has(Role::ReversePackets),
            Role::Input | Role::Exporter => self.has(Role::Direction),
            Role::Size => !self.has(Role::Bytes),
            Role::End => !self.has(Role::Duration) || !self.has(Role::Start),
            Role::Destination6 => !header.names.is_empty(),
            _ => true,
        };
        let used = |(role, name, _)| (name, self.get(role).filter(|_| serves(role)).map(|it| it.0));
        header.describe(&ROLES.map(used))
    }

    /// Those that the names alone give.
    pub fn named(header: &Header) -> Self {
        let find = |role: Role, wanted: &str| {
            header.names.iter().enumerate().find_map(|(column, name)| {
                let ending =
                    name.strip_prefix(wanted).filter(|it| role.is_time() || it.is_empty())?;
                Some((column, time::unit(ending)?))
            })
        };
        let roles = ROLES.map(|(role, _, names)| names.iter().find_map(|name| find(role, name)));
        Self { roles, unused: 0 }
    }

    /// `preview` has the first rows below `header`.
    pub fn of_header(header: &Header, preview: &Preview) -> Result<Self, String> {
        let mut columns = Self::named(header);
        let all = || 0..header.names.len();
        let addresses = all().filter(|&column| preview.mostly(column, |it| address(it).is_some()));
        if !columns.has_destination() && addresses.count() <= 1 {
            columns.set(Role::Destination, header.named(ADDRESS));
        }
        if !columns.has_destination() {
            return Err(format!(
                "none of its columns is named as the destination ({}); export that too, or call its column `dst`; {TO_ROUTES}",
                list(header)
            ));
        }
        let start = columns.get(Role::Start).map(|it| it.0);
        let is_whole = |start| {
            Some(start) == header.named(&["date"]) || preview.mostly(start, time::is_evident)
        };
        if start.is_none_or(is_whole) {
            columns.set(Role::Date, None);
        }
        if start.is_none() && !columns.has(Role::End) {
            let is_time = |&column: &usize| {
                let is_meant = is_time_name(&header.names[column])
                    || preview.mostly(column, time::starts_with_date);
                is_meant && !columns.is_used(column) && preview.mostly(column, time::is_evident)
            };
            let start = only(all().filter(is_time))
                .map_err(|_| "several of its columns hold times; call one `time`")?;
            columns.set(Role::Start, start);
        }
        columns.check_times(header, preview)?;
        let is_flows = columns.has(Role::Start) || columns.has(Role::End) || columns.is_weighted();
        let has_prefixes =
            columns.get(Role::Destination).is_some_and(|it| preview.mostly(it.0, is_prefix));
        if has_prefixes || !is_flows && header.named(ROUTE_COLUMNS).is_some() {
            return Err(format!("it has the prefixes or columns of a routing table; {TO_ROUTES}"));
        }
        if columns.has(Role::ReversePackets) && !columns.has(Role::Packets) {
            let [packets, bytes] = [Role::ReversePackets, Role::ReverseBytes]
                .map(|role| columns.roles[role as usize].take());
            columns.set(Role::Packets, packets.map(|it| it.0));
            columns.set(Role::Bytes, columns.get(Role::Bytes).or(bytes).map(|it| it.0));
        }
        // tshark's fields, which have a point in their name, count things inside one packet.
        for column in
            all().filter(|&column| !columns.is_used(column) && !header.titles[column].contains('.'))
        {
            if let Some(role) =
                Role::suggested_by(&header.names[column]).filter(|&role| !columns.has(role))
                && preview.mostly(column, |text| text.starts_with(|c: char| c.is_ascii_digit()))
            {
                let (title, name) = (header.title(column), ROLES[role as usize].1);
                return Err(format!(
                    "its column {title} may give the {name} of each row; if so call it `{}`, and if not remove it",
                    name.replace(' ', "_")
                ));
            }
        }
        Ok(columns)
    }

    /// Settles the unit of NetFlow's `switched` times, and refuses what may be a spreadsheet's days.
    fn check_times(&mut self, header: &Header, preview: &Preview) -> Result<(), String> {
        let numbers = |column| {
            preview.values(column).map(|text| text.replace(',', ".").parse::<f64>().unwrap_or(0.0))
        };
        let is_within = |column, range: Range<f64>| {
            numbers(column).next().is_some()
                && numbers(column).all(|number| range.contains(&number))
        };
        let [start, end] =
            [Role::Start, Role::End].map(|role| self.get(role).map(|(column, _)| column));
        let is_brief = start.zip(end).is_none_or(|(start, end)| {
            numbers(start)
                .zip(numbers(end))
                .all(|(first, last)| last - first <= LONGEST_FLOW_SECONDS)
        });
        for role in [Role::Start, Role::End] {
            let Some((column, unit)) = &mut self.roles[role as usize] else { continue };
            let name = header.names.get(*column).map_or("", String::as_str);
            let is_seconds = ["sec", "epoch", "relative"].iter().any(|word| name.contains(word));
            let is_clock =
                name.contains("date") || numbers(*column).any(|number| number.fract() > 0.0);
            if name.ends_with("switched") && is_brief && is_within(*column, RECENT_SECONDS) {
                *unit = Some(1);
            } else if unit.is_none() && !is_seconds && is_clock && is_within(*column, RECENT_DAYS) {
                return Err(format!(
                    "{} may hold a spreadsheet's serial dates, which count days; format them as \
                     2026-01-31 12:00:00, or call the column `time_s` if they are seconds",
                    header.title(*column)
                ));
            }
        }
        Ok(())
    }

    /// For rows without a header. `is_padded` is whether they start with blanks.
    pub fn of_values(preview: &Preview, width: usize, is_padded: bool) -> Result<Self, String> {
        let with =
            |test: fn(&str) -> bool| (0..width).filter(move |&column| preview.mostly(column, test));
        let advice = "add a header that names `dst`, and any `time`, `packets` and `bytes`";
        if with(is_prefix).next().is_some() {
            return Err(format!("it lists prefixes; {TO_ROUTES}"));
        }
        let is_v6 = |column| {
            preview.values(column).all(|text| text.contains("::") || text.matches(':').count() > 1)
        };
        let is_v4 = |column| {
            preview.values(column).all(|text| address(text).is_some_and(|it| it.is_ipv4()))
        };
        let mut columns = Self::default();
        let (destination, v6) = match with(|text| address(text).is_some()).collect::<Vec<_>>()[..] {
            [] => return Err(format!("no column holds addresses; {TO_ROUTES}")),
            // A column for IPv6 may be empty in all of the first rows.
            [only] => (only, (only + 1 == width).then_some(width)),
            [a, b] if is_v4(a) && is_v6(b) || is_v6(a) && is_v4(b) => (a, Some(b)),
            _ => {
                return Err(format!(
                    "several columns hold addresses, and none is known as the destination; {advice}"
                ));
            }
        };
        columns.set(Role::Destination, Some(destination));
        columns.set(Role::Destination6, v6);
        let others = (0..width).filter(|&column| !columns.is_used(column)).count();
        let start = match only(with(time::is_evident)) {
            Ok(Some(column)) => Some(column),
            Ok(None) if others == 0 => None,
            Ok(None) if others == 1 && destination == 1 && is_clock(preview, is_padded) => Some(0),
            _ => {
                return Err(format!(
                    "the values do not tell which column, if any, is a time or a count; {advice}; {TO_ROUTES}"
                ));
            }
        };
        columns.set(Role::Start, start);
        columns.check_times(&Header::default(), preview)?;
        Ok(Self { unused: others - usize::from(start.is_some()), ..columns })
    }
}

/// Whether the small numbers of the first column are times, and not lengths or `uniq -c`'s counts.
fn is_clock(preview: &Preview, is_padded: bool) -> bool {
    let whole: Vec<u64> = preview.values(0).filter_map(|text| text.parse().ok()).collect();
    let steps_back = whole.windows(2).filter(|pair| pair[1] < pair[0]).count();
    let has_others = preview.values(0).any(|text| text.contains(['.', ',']));
    has_others || !is_padded && steps_back * 100 <= whole.len()
}

fn only(mut columns: impl Iterator<Item = usize>) -> Result<Option<usize>, ()> {
    let first = columns.next();
    columns.next().map_or(Ok(first), |_| Err(()))
}

fn list(header: &Header) -> String {
    let titles: Vec<_> =
        (0..header.names.len().min(SHOWN)).map(|column| header.title(column)).collect();
    titles.join(", ") + if header.names.len() > SHOWN { ", ..." } else { "" }
}
