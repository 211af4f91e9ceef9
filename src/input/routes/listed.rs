//! Parses the rows of a table: `prefix [next-hop]` lines, CSV and the like.

use super::columns::Columns;
use super::update::{Line, Update};
use super::values::{self, Labels, NO_PREFIX};
use crate::input::text::fields::{Fields, Separator};
use crate::input::text::sheet::{Row, Sheet, TITLE, cell, is_address};
use crate::table::{NextHop, Prefix, RouteEvent};

pub struct ListedParser {
    sheet: Sheet,
    columns: Columns,
    /// Whether the layout is `prefix [next-hop]`.
    is_plain: bool,
    labels: Labels,
}

impl ListedParser {
    pub fn new(sheet: Sheet, columns: Columns) -> Self {
        let is_plain = columns == Columns::PLAIN
            && sheet.width <= 2
            && matches!(sheet.separator, Separator::Blanks | Separator::Mark('\t'));
        Self { sheet, columns, is_plain, labels: Labels::default() }
    }

    #[inline]
    pub fn parse(&mut self, line: &str, number: u64) -> Result<Line, &'static str> {
        let (prefix, next_hop) = match self.tidy(line) {
            Some(route) => route,
            None => match self.sheet.row(line, number)? {
                Row::Data(row) => self.route(&row)?,
                Row::Title => return Ok(Line::Skipped(TITLE)),
                Row::Nothing => return Ok(Line::Blank),
            },
        };
        Ok(Line::Event(Update { time: None, event: RouteEvent::Listed { prefix, next_hop } }))
    }

    /// The usual line, read without allocating.
    #[inline]
    fn tidy(&self, line: &str) -> Option<(Prefix, Option<NextHop>)> {
        if self.is_plain
            && let Some((prefix, next_hop)) = values::ipv4_route(line)
        {
            return Some((prefix, Some(NextHop::Address(next_hop.into()))));
        }
        let mut words = self.is_plain.then(|| line.split_ascii_whitespace())?;
        let prefix = words.next()?.parse().ok()?;
        let Some(word) = words.next() else { return Some((prefix, None)) };
        let next_hop = self.labels.known(word)?;
        words.next().is_none().then_some((prefix, Some(next_hop)))
    }

    fn route(&mut self, row: &Fields) -> Result<(Prefix, Option<NextHop>), &'static str> {
        let text = cell(row, self.columns.prefix);
        let length = self.columns.length.map(|column| cell(row, column));
        let prefix = match length {
            None => values::prefix(text)?,
            Some("") if text.contains('/') => values::prefix(text)?,
            Some(length) => match text.split_once('/') {
                None => values::with_length(text, length).ok_or(NO_PREFIX)?,
                Some(_) => Some(values::prefix(text)?)
                    .filter(|prefix| Some(prefix.length()) == values::length(length))
                    .ok_or("the prefix and the length column disagree")?,
            },
        };
        let width = self.sheet.width.max(2);
        let has_blanks = self.sheet.separator == Separator::Blanks;
        if row.len() > width {
            return Err("the line has too many fields; put a next hop with a separator in quotes");
        }
        // Blanks do not show which field is missing.
        let lacks_only_hop = self.columns.next_hop == Some(row.len()) && row.len() + 1 == width;
        if has_blanks && row.len() < self.sheet.width && !lacks_only_hop {
            return Err("the line has too few fields");
        }
        let hop = self.columns.next_hop.map_or("", |column| cell(row, column));
        if length.is_none() && is_address(text) && self.could_be_length(hop) {
            return Err(
                "what follows the address could be its length or mask; write address/length",
            );
        }
        Ok((prefix, (!hop.is_empty()).then(|| self.labels.next_hop(hop)).transpose()?))
    }

    fn could_be_length(&self, hop: &str) -> bool {
        let is_mask = ["255.", "0."].iter().any(|start| hop.starts_with(start)) && hop != "0.0.0.0";
        is_mask || (!self.sheet.has_header() && values::length(hop).is_some())
    }
}
