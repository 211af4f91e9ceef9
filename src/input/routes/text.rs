//! Hands each line of a text file to the parser of its layout.

use std::borrow::Cow;

use super::layout::Layout;
use super::listed::ListedParser;
use super::listing::LineError;
use super::update::{Line, SENT_BY_COLLECTOR, Update};
use super::{Role, bgpdump};
use crate::input::error::Cause;
use crate::input::log::Log;
use crate::input::stream::Stream;
use crate::input::text::encoding::{LEGACY, decode_line};
use crate::input::text::lines::{Head, complaint, line_length};
use crate::input::{InputError, Position};

pub struct TextRoutes {
    layout: Layout,
    number: u64,
    latest: Position,
    ended: bool,
}

impl TextRoutes {
    pub fn open(stream: &mut Stream, role: Role, log: &Log) -> Result<Self, InputError> {
        let head = Head::of(stream);
        let mut layout =
            Layout::of(&head).map_err(|(at, reason)| log.error(at, Cause::Refused(reason)))?;
        if let Layout::Rows(rows) = &mut layout {
            let holds = |line| !matches!(line, Line::Blank | Line::Skipped(_));
            let good = head
                .trial(|line, number| parse(rows, line, number).map(holds))
                .map_err(|(at, complaint)| log.error(at, Cause::UnknownLayout(complaint)))?;
            if good == 0 && head.is_whole && role == Role::Table {
                return Err(log.error(None, Cause::NoRoutes));
            }
        }
        Ok(Self { layout, number: 0, latest: Position::Line(0), ended: false })
    }

    /// Whether this is the output of a router.
    pub fn is_listing(&self) -> bool {
        matches!(self.layout, Layout::Listing(..))
    }

    pub fn position(&self) -> Position {
        self.latest
    }

    pub fn next(
        &mut self,
        stream: &mut Stream,
        log: &mut Log,
    ) -> Result<Option<Update>, InputError> {
        loop {
            if let Layout::Listing(_, found) = &mut self.layout
                && let Some((at, update)) = found.take(log)?
            {
                self.latest = at;
                return Ok(Some(update));
            }
            if self.ended {
                return Ok(None);
            }
            self.number += 1;
            self.latest = Position::Line(self.number);
            if let Some(length) = line_length(stream, self.latest, log)? {
                let update = self.line(&stream.window()[..length], log)?;
                stream.consume(length);
                if update.is_some() {
                    return Ok(update);
                }
            } else {
                self.ended = true;
                if let Layout::Listing(listing, found) = &mut self.layout {
                    listing.end(found);
                }
            }
        }
    }

    #[inline]
    fn line(&mut self, bytes: &[u8], log: &mut Log) -> Result<Option<Update>, InputError> {
        let (line, at) = (decode_line(bytes), self.latest);
        let parsed = match &mut self.layout {
            Layout::Rows(rows) => parse(rows, &line, self.number).map_err(LineError::Damage),
            Layout::Listing(listing, found) => listing.line(&line, at, found).map(|()| Line::Blank),
        };
        match parsed {
            Ok(Line::Event(update)) => {
                if matches!(line, Cow::Owned(_)) {
                    log.tally(at, LEGACY);
                }
                return Ok(Some(update));
            }
            Ok(Line::Blank | Line::NoChange) => {}
            Ok(Line::SentByCollector) => log.tally(at, SENT_BY_COLLECTOR),
            Ok(Line::Skipped(what)) => log.tally(at, what),
            Err(LineError::Damage(reason)) => {
                log.damage(at, complaint(reason, bytes), "skipped")?
            }
            Err(LineError::Refusal(reason)) => return Err(log.error(at, Cause::Refused(reason))),
        }
        Ok(None)
    }
}

#[inline]
fn parse(rows: &mut ListedParser, line: &str, number: u64) -> Result<Line, &'static str> {
    let text = line.trim_ascii();
    if bgpdump::recognises(text) {
        let comment = memchr::memchr(b'#', text.as_bytes()).unwrap_or(text.len());
        return bgpdump::parse(text[..comment].trim_ascii_end());
    }
    rows.parse(line, number)
}
