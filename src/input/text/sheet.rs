//! Finds the separator, the title and the header of a file of rows that hold addresses.

use std::net::IpAddr;

use super::fields::{Fields, Separator};
use super::header::Header;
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

/// A last column that blanks may leave out.
const OPTIONAL: &[&str] = &["expire", "comment", "description", "note"];

/// What a file's rows are about.
#[derive(Clone, Copy)]
pub struct Subject {
    /// Whether a column's name marks a header.
    pub is_name: fn(&str) -> bool,
    /// Whether a field marks a row of data.
    pub is_value: fn(&str) -> bool,
}

/// What holds for the lines of a file.
#[derive(Clone)]
pub struct Sheet {
    subject: Subject,
    pub separator: Separator,
    /// It has no names if the file has none.
    pub header: Header,
    /// The lines up to this one are title or header.
    preamble: u64,
    /// The number of columns.
    pub width: usize,
}

/// What a line is.
pub enum Row<'a> {
    Data(Fields<'a>),
    Title,
    /// Another header, which holds from here on.
    Header,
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
    pub fn survey(head: &Head, subject: Subject) -> (Self, Preview<'_>) {
        let separator = separator(head, subject);
        let mut sheet =
            Self { subject, separator, header: Header::default(), preamble: 0, width: 1 };
        let lines = head.lines.iter().zip(1..);
        let rows =
            lines.filter_map(|(line, number)| Some((number, line, separator.split(line).ok()?)));
        let mut rows: Vec<_> = rows.filter(|(.., row)| !row.is_empty()).collect();
        let header = rows.iter().take(MAX_TITLE).enumerate().find_map(|(at, (_, line, words))| {
            // A row may lack its address, as that of a frame which is not IP does.
            let is_idle = |row: &Fields| {
                separator != Separator::Blanks
                    && !sheet.has_value(row)
                    && row[0].starts_with(|c: char| c.is_ascii_digit())
            };
            let (_, next_line, next) = rows[at + 1..].iter().find(|it| !is_idle(&it.2))?;
            let header = sheet.header_in(line, words).filter(|_| sheet.has_value(next))?;
            // A sentence may hold the name of a column too.
            let fits = separator != Separator::Blanks
                || header.names.len() <= next.len() + 1
                || header.align(next_line, next).is_some();
            fits.then_some((at, header))
        });
        // Rows above a header would make it the start of a second file, not the end of a title.
        let header =
            header.filter(|(at, _)| !rows[..*at].iter().any(|it| (subject.is_value)(&it.2[0])));
        let is_words = |row: &Fields| {
            !sheet.has_value(row)
                && row[0].starts_with(char::is_alphabetic)
                && !row[0].contains("::")
        };
        let words = rows.iter().take(MAX_TITLE).take_while(|it| is_words(&it.2)).count();
        let title = words
            .checked_sub(1)
            .filter(|_| rows.get(words).is_some_and(|it| sheet.has_value(&it.2)));
        sheet.preamble = header.as_ref().map(|it| it.0).or(title).map_or(0, |at| rows[at].0);
        sheet.header = header.map(|it| it.1).unwrap_or_default();
        rows.retain(|(number, _, row)| *number > sheet.preamble && sheet.has_value(row));
        let first_line = rows.first().map_or(1, |row| row.0);
        let rows: Vec<_> = rows.into_iter().map(|(_, line, row)| sheet.cells(line, row)).collect();
        sheet.width =
            if sheet.has_header() { sheet.header.names.len() } else { usual_width(&rows) };
        (sheet, Preview { rows, first_line })
    }

    pub fn set_header(&mut self, header: Header) {
        (self.width, self.header) = (header.names.len(), header);
    }

    pub fn has_header(&self) -> bool {
        !self.header.names.is_empty()
    }

    /// Whether blanks separate fewer fields than there are columns, so that it is open which lack.
    pub fn is_short(&self, row: &Fields) -> bool {
        let least = self.width - usize::from(self.header.is_named(self.width - 1, OPTIONAL));
        self.separator == Separator::Blanks && row.len() < least
    }

    pub fn row<'a>(&mut self, line: &'a str, number: u64) -> Result<Row<'a>, &'static str> {
        let fields = self.separator.split(line)?;
        if fields.is_empty() {
            return Ok(Row::Nothing);
        }
        // Files that were joined repeat their header, and some tools print one for each family.
        if self.has_header()
            && let Some(header) = self.header_in(line, &fields)
        {
            let known = header.names.iter().filter(|name| (self.subject.is_name)(name)).count();
            if header == self.header {
                return Ok(Row::Nothing);
            } else if number > self.preamble && known > 1 {
                self.set_header(header);
                return Ok(Row::Header);
            }
        }
        Ok(if number > self.preamble { Row::Data(self.cells(line, fields)) } else { Row::Title })
    }

    fn has_value(&self, row: &Fields) -> bool {
        row.iter().any(|field| (self.subject.is_value)(field))
    }

    fn header_in(&self, line: &str, words: &Fields) -> Option<Header> {
        let header = (!self.has_value(words)).then(|| Header::of(line, words, self.separator))?;
        header.names.iter().any(|name| (self.subject.is_name)(name)).then_some(header)
    }

    fn cells<'a>(&self, line: &'a str, fields: Fields<'a>) -> Fields<'a> {
        let is_whole = fields.len() == self.header.names.len();
        if is_whole { fields } else { self.header.align(line, &fields).unwrap_or(fields) }
    }
}

/// The one that sets apart the most values.
fn separator(head: &Head, Subject { is_value, .. }: Subject) -> Separator {
    let is_used = |separator: &Separator| match separator {
        Separator::Blanks => true,
        Separator::Mark(mark) => head.lines.iter().any(|line| line.contains(*mark)),
    };
    // A row of one field counts for any separator. On a tie, a mark that splits no row loses.
    let score = |&separator: &Separator| {
        let rows = head.lines.iter().filter_map(|line| separator.split(line).ok());
        let values = |row: Fields| {
            // One of several fields may be a list of values.
            let is_list = |field: &str| row.len() > 1 && field.split(',').all(is_value);
            let count = |field: &str| {
                if is_list(field) { field.split(',').count() } else { is_value(field).into() }
            };
            (row.iter().map(|field| count(field)).sum::<usize>(), row.len())
        };
        let rows = rows.map(values).filter(|&(values, _)| values > 0);
        rows.fold((0, separator == Separator::Blanks), |(all, splits), (values, fields)| {
            (all + values, splits || fields > 1)
        })
    };
    SEPARATORS.into_iter().filter(is_used).max_by_key(score).unwrap_or(Separator::Blanks)
}

/// A field, which is empty if the row ends before it.
pub fn cell<'a>(row: &'a Fields, column: usize) -> &'a str {
    row.get(column).map_or("", |field| field)
}

/// Whether `text` is one of `words`, in any case.
pub fn is_among(text: &str, words: &[&str]) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(text))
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

/// The most common number of fields, among the rows with more than one.
fn usual_width(rows: &[Fields]) -> usize {
    let mut widths: Vec<_> = rows.iter().map(Vec::len).filter(|&width| width > 1).collect();
    widths.sort_unstable_by(|a, b| b.cmp(a));
    widths.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map_or(1, |run| run[0])
}
