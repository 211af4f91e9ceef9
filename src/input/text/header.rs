//! The names of a table's columns, and where they stand if blanks align them.

use std::borrow::Cow;
use std::ops::Range;

use super::fields::{Fields, Separator};

/// The names that are written as several words.
#[rustfmt::skip]
const PHRASES: &[&str] = &[
    "nexthop", "nexthopip", "aspath", "additionalinfo", "datefirstseen", "datelastseen",
    "dateflowstart", "dateflowend", "dateflowreceived", "srcipaddr", "dstipaddr", "srcipaddrport",
    "dstipaddrport", "srcpt", "dstpt", "srcas", "dstas", "inpkt", "outpkt", "inbyte", "outbyte",
    "routerip",
];
const LONGEST_PHRASE: usize = 3;
/// How far a value may stand from an edge of its title.
const SLACK: usize = 2;

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Header {
    /// In lower case and without punctuation.
    pub names: Vec<String>,
    /// The same as they are written.
    pub titles: Vec<String>,
    spans: Vec<Range<usize>>,
}

impl Header {
    pub fn of_titles(titles: Vec<String>) -> Self {
        Self { names: titles.iter().map(|title| name(title)).collect(), titles, spans: Vec::new() }
    }

    /// `words` are the fields of `line`.
    pub fn of(line: &str, words: &Fields, separator: Separator) -> Self {
        if separator != Separator::Blanks {
            return Self::of_titles(words.iter().map(Cow::to_string).collect());
        }
        let (mut titles, mut spans, mut rest) = (Vec::new(), Vec::new(), &words[..]);
        while !rest.is_empty() {
            let is_phrase =
                |&count: &usize| PHRASES.contains(&name(&rest[..count].concat()).as_str());
            let count = (2..=LONGEST_PHRASE.min(rest.len())).rfind(is_phrase).unwrap_or(1);
            titles.push(rest[..count].join(" "));
            let ends = span(line, &rest[0]).zip(span(line, &rest[count - 1]));
            spans.push(ends.map(|(first, last)| first.start..last.end));
            rest = &rest[count..];
        }
        let spans = spans.into_iter().collect::<Option<_>>().unwrap_or_default();
        Self { spans, ..Self::of_titles(titles) }
    }

    /// The column with the earliest of `names`.
    pub fn named(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|wanted| self.names.iter().position(|name| name == wanted))
    }

    pub fn is_named(&self, column: usize, names: &[&str]) -> bool {
        self.names.get(column).is_some_and(|name| names.contains(&name.as_str()))
    }

    /// What a message calls `column`.
    pub fn title(&self, column: usize) -> String {
        let title = self.titles.get(column).map(|title| format!("`{}`", title.escape_debug()));
        title.unwrap_or_else(|| format!("column {}", column + 1))
    }

    /// Which column serves for each role, such as "time `ts`, destination `da`".
    pub fn describe(&self, roles: &[(&str, Option<usize>)]) -> String {
        let used =
            roles.iter().filter_map(|(role, at)| Some(format!("{role} {}", self.title((*at)?))));
        used.collect::<Vec<_>>().join(", ")
    }

    /// The cells of a row that leaves some empty or has blanks in some, if each of its `words`
    /// starts or ends where a title does, or follows the word before it closely.
    pub fn align<'a>(&self, line: &'a str, words: &Fields<'a>) -> Option<Fields<'a>> {
        let mut cells: Vec<Range<usize>> = Vec::new();
        for word in words {
            let word = span(line, word)?;
            let offset = |title: &Range<usize>| {
                title.start.abs_diff(word.start).min(title.end.abs_diff(word.end))
            };
            let free = self.spans.iter().map(offset).zip(0..).skip(cells.len());
            match free.min().filter(|&(offset, _)| offset <= SLACK) {
                Some((_, column)) => {
                    cells.resize(column, 0..0);
                    cells.push(word);
                }
                None => cells.last_mut().filter(|last| last.end + 1 == word.start)?.end = word.end,
            }
        }
        cells.resize(self.spans.len(), 0..0);
        Some(cells.into_iter().map(|cell| line[cell].into()).collect())
    }
}

pub fn name(title: &str) -> String {
    title.to_lowercase().chars().filter(|c| c.is_alphanumeric()).collect()
}

/// Where `word` is in `line`, unless it is a copy.
fn span(line: &str, word: &str) -> Option<Range<usize>> {
    let start = word.as_ptr().addr().checked_sub(line.as_ptr().addr())?;
    (start + word.len() <= line.len()).then_some(start..start + word.len())
}
