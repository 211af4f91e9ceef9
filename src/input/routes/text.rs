//! Cuts a text file into lines, and hands each to the parser of its layout.
//!
//! The start of the file is tried first. If most of it cannot be read, the file is refused as a
//! whole: the few lines that do parse would be an accident of some other layout.

use super::listed::ListedParser;
use super::{Role, SENT_BY_COLLECTOR, Update, bgpdump};
use crate::input::detect::BYTE_ORDER_MARK;
use crate::input::error::Cause;
use crate::input::log::Log;
use crate::input::stream::Stream;
use crate::input::{InputError, MAX_LINE, Position};

/// The bytes that are tried before a file is accepted.
const TRIAL_LENGTH: usize = 64 << 10;
/// The characters of a line that a message quotes.
const QUOTED: usize = 60;

/// What a sound line holds.
pub enum Line {
    Event(Update),
    /// A comment, or nothing at all.
    Blank,
    /// A statement that changes no route.
    NoChange,
    SentByCollector,
}

#[derive(Default)]
pub struct TextRoutes {
    listed: ListedParser,
    number: u64,
}

impl TextRoutes {
    pub fn open(stream: &mut Stream, role: Role, log: &Log) -> Result<Self, InputError> {
        let mut this = Self::default();
        let is_whole = stream.fill(TRIAL_LENGTH).len() < TRIAL_LENGTH && !stream.has_failed();
        let head = &stream.window()[..stream.window().len().min(TRIAL_LENGTH)];
        let (mut good, mut bad, mut first_bad) = (0, 0, None);
        let mut rest = head;
        let lines = std::iter::from_fn(|| {
            let last = (is_whole && !rest.is_empty()).then_some(rest.len());
            rest.split_off(..line_end(rest).or(last)?)
        });
        for (line, number) in lines.zip(1..) {
            match this.parse(line) {
                Ok(Line::Blank) => {}
                Ok(_) => good += 1,
                Err(reason) => {
                    bad += 1;
                    first_bad.get_or_insert_with(|| (number, complaint(reason, line)));
                }
            }
        }
        match first_bad {
            Some((number, complaint)) if bad > good => {
                Err(log.error(Position::Line(number), Cause::UnknownLayout(complaint)))
            }
            None if good == 0 && is_whole && role == Role::Table => {
                Err(log.error(None, Cause::NoRoutes))
            }
            _ => Ok(this),
        }
    }

    pub fn position(&self) -> Position {
        Position::Line(self.number)
    }

    pub fn next(
        &mut self,
        stream: &mut Stream,
        log: &mut Log,
    ) -> Result<Option<Update>, InputError> {
        while let Some(length) = line_length(stream, Position::Line(self.number + 1), log)? {
            self.number += 1;
            let line = &stream.window()[..length];
            let parsed = self.parse(line).map_err(|reason| complaint(reason, line));
            stream.consume(length);
            match parsed {
                Ok(Line::Event(update)) => return Ok(Some(update)),
                Ok(Line::Blank | Line::NoChange) => {}
                Ok(Line::SentByCollector) => log.tally(self.position(), SENT_BY_COLLECTOR),
                Err(complaint) => log.damage(self.position(), complaint, "skipped")?,
            }
        }
        Ok(None)
    }

    fn parse(&mut self, line: &[u8]) -> Result<Line, &'static str> {
        // Files that were joined have byte-order marks in the middle too.
        let line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line);
        let line = without_comment(line).trim_ascii();
        if line.is_empty() {
            return Ok(Line::Blank);
        }
        let line = str::from_utf8(line).map_err(|_| "the line is not UTF-8")?;
        if bgpdump::recognises(line) {
            return bgpdump::parse(line);
        }
        Ok(Line::Event(Update { time: None, event: self.listed.parse(line)? }))
    }
}

/// A comment starts with `#` at the start of a word, or with `;` at the start of a line.
fn without_comment(line: &[u8]) -> &[u8] {
    let starts_comment = |&at: &usize| match line[at] {
        b'#' => at == 0 || line[at - 1].is_ascii_whitespace(),
        _ => line[..at].trim_ascii().is_empty(),
    };
    &line[..memchr::memchr2_iter(b'#', b';', line).find(starts_comment).unwrap_or(line.len())]
}

/// The length of the first line with its LF, CRLF or CR, if `text` is long enough to tell.
fn line_end(text: &[u8]) -> Option<usize> {
    let at = memchr::memchr2(b'\n', b'\r', text)?;
    Some(if text[at] == b'\r' && *text.get(at + 1)? == b'\n' { at + 2 } else { at + 1 })
}

/// Brings the next line into the window, and returns its length with the line end.
fn line_length(
    stream: &mut Stream,
    at: Position,
    log: &mut Log,
) -> Result<Option<usize>, InputError> {
    let mut searched = 0;
    loop {
        let window = stream.fill(searched + 1);
        // A carriage return at the end of the last look may have been half of a line end.
        let resume = searched.saturating_sub(1);
        let end = line_end(&window[resume..]).map(|end| resume + end);
        if end.unwrap_or(window.len()) > MAX_LINE {
            return Err(log.error(at, Cause::TooLong { what: "the line", limit: MAX_LINE }));
        }
        if end.is_some() {
            return Ok(end);
        }
        if window.len() == searched {
            break;
        }
        searched = window.len();
    }
    // Half a line can look like a whole one: 10.0.0.0/24 would become 10.0.0.0/2.
    if searched > 0 && !stream.has_failed() {
        return Ok(Some(searched));
    }
    stream.close(at, log).map(|()| None)
}

fn complaint(reason: &str, line: &[u8]) -> String {
    let line = String::from_utf8_lossy(line.trim_ascii());
    let start: String = line.chars().take(QUOTED).collect();
    format!("{reason}: {start:?}{}", if start.len() < line.len() { "..." } else { "" })
}
