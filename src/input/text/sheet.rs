//! Finds the separator, the title and the header of a file of rows that hold addresses.

use std::net::IpAddr;

use super::fields::{Fields, Separator};
use super::lines::Head;

/// Of two that fit equally well, the later one wins.
const SEPARATORS: [Separator; 5] = [
    Separator::Blanks,
    Separator::Mark('|'),
    Separator::Mark(','),
    Separator::Mark(';'),
    Separator::Mark('\t'),
];
/// The rows among which a header is looked for.
const MAX_TITLE: usize = 20;

pub const TITLE: &str = "lines of title above the first row, skipped";

/// What holds for every line of a file.
pub struct Sheet {
    pub separator: Separator,
    /// The names of the columns, in lower case and without punctuation; none without a header.
    names: Vec<String>,
    /// The lines up to this one are title or header.
    preamble: u64,
    /// The number of columns.
    pub width: usize,
}

/// What a line is.
pub enum Row<'a> {
    Data(Fields<'a>),
    Title,
    Nothing,
}

/// The first rows of data, from which the meaning of the columns is told.
pub struct Preview<'a> {
    pub rows: Vec<Fields<'a>>,
    pub first_line: u64,
}

impl Preview<'_> {
    /// Whether most of the values that `column` has pass `test`.
    pub fn mostly(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        let passed = self.values(column).filter(|value| test(value)).count();
        passed > 0 && passed * 2 >= self.values(column).count()
    }

    pub fn values(&self, column: usize) -> impl Iterator<Item = &str> {
        self.rows.iter().map(move |row| cell(row, column)).filter(|value| !value.is_empty())
    }
}

impl Sheet {
    /// A header is known by one of `keys`, the names of the column that matters most.
    pub fn survey<'a>(head: &'a Head, keys: &[&str]) -> (Self, Preview<'a>) {
        let fit = |separator: &Separator| -> usize {
            let rows = head.lines.iter().filter_map(|line| separator.split(line).ok());
            let rows = rows.filter(|row| *separator == Separator::Blanks || row.len() > 1);
            rows.map(|row| row.iter().filter(|field| is_address_or_prefix(field)).count()).sum()
        };
        let is_used = |separator: &Separator| match separator {
            Separator::Blanks => true,
            Separator::Mark(mark) => head.lines.iter().any(|line| line.contains(*mark)),
        };
        // A row of one field counts for any separator. On a tie, a mark that splits no row loses.
        let lone = |separator: &Separator| {
            let rows = head.lines.iter().filter_map(|line| separator.split(line).ok());
            rows.filter(|row| matches!(&row[..], [field] if is_address_or_prefix(field))).count()
        };
        let score = |separator: &Separator| match (separator, fit(separator)) {
            (Separator::Blanks, fit) => (fit, true),
            (_, fit) => (fit + lone(separator), fit > 0),
        };
        let separator = SEPARATORS.into_iter().filter(is_used).max_by_key(score);
        let separator = separator.unwrap_or(Separator::Blanks);

        let split = |(line, number): (&'a String, u64)| Some((number, separator.split(line).ok()?));
        let mut rows: Vec<_> = head.lines.iter().zip(1..).filter_map(split).collect();
        rows.retain(|(_, row)| !row.is_empty());
        let header = rows.windows(2).take(MAX_TITLE).position(|pair| {
            let is_key = |name: &String| keys.contains(&name.as_str());
            let names = names(&pair[0].1, separator);
            !has_address(&pair[0].1)
                && names.iter().any(is_key)
                && has_address(&pair[1].1)
                && (separator != Separator::Blanks || names.len() <= pair[1].1.len() + 1)
        });
        // Rows above a header would make it the start of a second file, not the end of a title.
        let is_row = |(_, row): &(u64, Fields)| is_address_or_prefix(&row[0]);
        let header = header.filter(|&at| !rows[..at].iter().any(is_row));
        let names = header.map(|at| names(&rows[at].1, separator)).unwrap_or_default();
        let title = || {
            let is_words = |(_, row): &&(u64, Fields)| {
                !has_address(row)
                    && row[0].starts_with(char::is_alphabetic)
                    && !row[0].contains("::")
            };
            let count = rows.iter().take(MAX_TITLE).take_while(is_words).count();
            count.checked_sub(1).filter(|_| rows.get(count).is_some_and(|row| has_address(&row.1)))
        };
        let preamble = header.or_else(title).map_or(0, |at| rows[at].0);
        rows.retain(|(number, row)| *number > preamble && has_address(row));
        let first_line = rows.first().map_or(1, |row| row.0);
        let rows: Vec<_> = rows.into_iter().map(|row| row.1).collect();
        let width = if names.is_empty() { usual_width(&rows) } else { names.len() };
        (Self { separator, names, preamble, width }, Preview { rows, first_line })
    }

    pub fn has_header(&self) -> bool {
        !self.names.is_empty()
    }

    /// The column with the earliest of `names`.
    pub fn named(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|wanted| self.names.iter().position(|name| name == wanted))
    }

    pub fn is_named(&self, column: usize, names: &[&str]) -> bool {
        self.names.get(column).is_some_and(|name| names.contains(&name.as_str()))
    }

    pub fn row<'a>(&self, line: &'a str, number: u64) -> Result<Row<'a>, &'static str> {
        let fields = self.separator.split(line)?;
        // Files that were joined repeat their header.
        let is_header = || {
            self.has_header()
                && !has_address(&fields)
                && names(&fields, self.separator) == self.names
        };
        Ok(if fields.is_empty() || is_header() {
            Row::Nothing
        } else if number > self.preamble {
            Row::Data(fields)
        } else {
            Row::Title
        })
    }
}

/// A field, which is empty if the row ends before it.
pub fn cell<'a>(row: &'a Fields, column: usize) -> &'a str {
    row.get(column).map_or("", |field| field)
}

pub fn is_address(text: &str) -> bool {
    text.parse::<IpAddr>().is_ok()
}

pub fn is_prefix(text: &str) -> bool {
    text.split_once('/').is_some_and(|(address, length)| {
        is_address(address) && length.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
    })
}

pub fn is_address_or_prefix(text: &str) -> bool {
    is_address(text) || is_prefix(text)
}

fn has_address(row: &Fields) -> bool {
    row.iter().any(|field| is_address_or_prefix(field))
}

fn names(row: &Fields, separator: Separator) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for field in row {
        let name: String = field.to_lowercase().chars().filter(|c| c.is_alphanumeric()).collect();
        match names.last_mut() {
            Some(last) if separator == Separator::Blanks && last == "next" => last.push_str(&name),
            _ => names.push(name),
        }
    }
    names
}

/// The most common number of fields, among the rows with more than one.
fn usual_width(rows: &[Fields]) -> usize {
    let mut widths: Vec<_> = rows.iter().map(Vec::len).filter(|&width| width > 1).collect();
    widths.sort_unstable_by(|a, b| b.cmp(a));
    widths.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map_or(1, |run| run[0])
}
