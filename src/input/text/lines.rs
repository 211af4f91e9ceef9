//! Cuts a stream into lines.

use super::encoding::decode_line;
use super::terminal;
use crate::input::error::Cause;
use crate::input::log::Log;
use crate::input::stream::Stream;
use crate::input::{InputError, MAX_LINE, Position};

/// The bytes from which the layout of a file is told.
const HEAD_LENGTH: usize = 64 << 10;
/// The characters of a line that a message quotes.
const QUOTED: usize = 60;

/// Why a line is of no use.
pub enum LineError {
    /// The line is skipped.
    Damage(&'static str),
    /// The file cannot be used.
    Refusal(String),
}

impl From<&'static str> for LineError {
    fn from(reason: &'static str) -> Self {
        Self::Damage(reason)
    }
}

/// A kind of text that is recognised only to be refused by name.
pub struct Unread {
    /// What one of its lines holds. After `^` the line starts so, and after `!` it lacks that.
    pub signs: &'static [&'static str],
    pub name: &'static str,
    /// The command that gives a readable form.
    pub instead: &'static str,
}

impl Unread {
    pub fn cause(&self) -> Cause {
        let Self { name, instead, .. } = self;
        Cause::Refused(format!("this is {name}, which is not read; give the output of `{instead}`"))
    }
}

/// The first lines of a file, without prompts and pager marks. They stay in the stream.
pub struct Head {
    pub lines: Vec<String>,
    /// Whether the file has no others.
    pub is_whole: bool,
}

impl Head {
    pub fn of(stream: &mut Stream) -> Self {
        let is_whole = stream.fill(HEAD_LENGTH).len() < HEAD_LENGTH && !stream.has_failed();
        let mut rest = &stream.window()[..stream.window().len().min(HEAD_LENGTH)];
        let lines = std::iter::from_fn(|| {
            let last = (is_whole && !rest.is_empty()).then_some(rest.len());
            rest.split_off(..line_end(rest).or(last)?)
        });
        let shown = |line| {
            let line = terminal::clean(&decode_line(line)).into_owned();
            if terminal::command(&line).is_some() { String::new() } else { line }
        };
        Self { lines: lines.map(shown).collect(), is_whole }
    }

    /// The number of the first line that is no comment and passes `test`.
    pub fn find(&self, test: impl Fn(&str) -> bool) -> Option<Position> {
        let is_it = |line: &String| !line.starts_with(['#', ';']) && test(line);
        self.lines.iter().position(is_it).map(|index| Position::Line(index as u64 + 1))
    }

    /// Fails if a line shows the file to be one of `all`.
    pub fn refuse(&self, all: &[Unread], log: &Log) -> Result<(), InputError> {
        let shows = |line: &str, sign: &str| match sign.split_at_checked(1) {
            Some(("^", start)) => line.starts_with(start),
            Some(("!", absent)) => !line.contains(absent),
            _ => line.contains(sign),
        };
        let place = |it: &Unread| self.find(|line| it.signs.iter().all(|sign| shows(line, sign)));
        let Some((at, it)) = all.iter().find_map(|it| Some((place(it)?, it))) else {
            return Ok(());
        };
        Err(log.error(at, it.cause()))
    }

    /// Tries `parse`, which says whether a line held anything, and counts those that did. Fails
    /// with the first bad line if most are bad: the rest would be an accident of another layout.
    pub fn trial(
        &self,
        mut parse: impl FnMut(&str, u64) -> Result<bool, &'static str>,
    ) -> Result<usize, (Position, String)> {
        let (mut good, mut bad, mut first_bad) = (0, 0, None);
        for (line, number) in self.lines.iter().zip(1..) {
            match parse(line, number) {
                Ok(held) => good += usize::from(held),
                Err(reason) => {
                    bad += 1;
                    first_bad.get_or_insert_with(|| {
                        (Position::Line(number), complaint(reason, line.as_bytes()))
                    });
                }
            }
        }
        first_bad.filter(|_| bad > good).map_or(Ok(good), Err)
    }
}

/// The length of the first line with its LF, CRLF or CR, if `text` is long enough to tell.
fn line_end(text: &[u8]) -> Option<usize> {
    let at = memchr::memchr2(b'\n', b'\r', text)?;
    Some(if text[at] == b'\r' && *text.get(at + 1)? == b'\n' { at + 2 } else { at + 1 })
}

/// Brings the next line into the window, and returns its length with the line end.
#[inline]
pub fn line_length(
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

pub fn complaint(reason: &str, line: &[u8]) -> String {
    let line = String::from_utf8_lossy(line.trim_ascii());
    let start: String = line.chars().take(QUOTED).collect();
    format!("{reason}: {start:?}{}", if start.len() < line.len() { "..." } else { "" })
}
