//! Hands each line of a text file, or each part of its JSON, to the parser of its layout.

use std::borrow::Cow;

use super::dialects::{self, JsonParser};
use super::found::{Found, Parser};
use super::rows::Rows;
use super::{Role, Update, values};
use crate::input::error::Cause;
use crate::input::log::Log;
use crate::input::stream::Stream;
use crate::input::text::encoding::{LEGACY, decode_line};
use crate::input::text::lines::{Head, LineError, complaint, line_length};
use crate::input::text::{json, terminal};
use crate::input::{InputError, Position, ReadOptions};
use crate::table::{NextHop, RouteEvent};

enum Layout {
    Lines(Box<dyn Parser>),
    Json(Box<dyn JsonParser>),
}

pub struct TextRoutes {
    layout: Layout,
    found: Found,
    number: u64,
    latest: Position,
    ended: bool,
}

impl TextRoutes {
    pub fn open(
        stream: &mut Stream,
        role: Role,
        options: &ReadOptions,
        log: &Log,
    ) -> Result<Self, InputError> {
        let head = Head::of(stream);
        let layout = if json::recognises(stream.window()) {
            Layout::Json(dialects::of_json(stream.window(), log)?)
        } else {
            head.refuse(dialects::UNREAD, log)?;
            Layout::Lines(dialects::of_text(&head).map_or_else(|| rows(&head, role, log), Ok)?)
        };
        Ok(Self {
            layout,
            found: Found::new(options),
            number: 0,
            latest: Position::Line(0),
            ended: false,
        })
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
            if let Some((at, update)) = self.found.take(log)? {
                self.latest = at;
                return Ok(Some(update));
            } else if self.ended {
                return Ok(None);
            }
            let at = Position::Line(self.number + 1);
            if let Some((event, length)) = self.usual_line(stream.window()) {
                if self.found.is_idle() {
                    stream.consume(length);
                    (self.number, self.latest) = (self.number + 1, at);
                    return Ok(Some(Update { time: None, event }));
                } else if self.found.is_open() {
                    self.found.close();
                    continue;
                }
            }
            self.number += 1;
            self.ended = !match &mut self.layout {
                Layout::Lines(parser) => {
                    read_line(&mut **parser, stream, at, &mut self.found, log)?
                }
                Layout::Json(parser) => parser.read(stream, &mut self.found, log)?,
            };
            if self.ended {
                self.found.end().map_err(|cause| log.error(None, Cause::Refused(cause)))?;
            }
        }
    }

    /// The route on the next line and that line's length, if it is the usual one of a full table.
    #[inline]
    fn usual_line(&self, window: &[u8]) -> Option<(RouteEvent, usize)> {
        if !matches!(&self.layout, Layout::Lines(parser) if parser.is_plain()) {
            return None;
        }
        let (prefix, next_hop, rest) = values::ipv4_route(window)?;
        // An indented line would go on with this route.
        let [b'\n', b'0'..=b'9', ..] = rest else { return None };
        let event =
            RouteEvent::Listed { prefix, next_hop: Some(NextHop::Address(next_hop.into())) };
        Some((event, window.len() - rest.len() + 1))
    }

    /// The routes so far that were given though they were not understood.
    pub fn unclear(&self) -> u64 {
        self.found.unclear
    }

    /// Why a table that has come to its end gave no route, unless it holds only BGP's messages.
    pub fn why_empty(&self, log: &Log) -> Option<Cause> {
        let is_bgp = matches!(&self.layout, Layout::Lines(parser) if parser.is_bgp());
        let advice =
            self.found.vrfs.advice().unwrap_or("list the main table, with its best paths".into());
        (!is_bgp).then(|| Cause::NoUsableRoutes(format!("{}; {advice}", log.first_tally())))
    }

    /// What the file was taken for.
    pub fn name(&self) -> String {
        let name = match &self.layout {
            Layout::Lines(parser) => parser.name(),
            Layout::Json(parser) => parser.name().into(),
        };
        self.found.vrfs.chosen().map_or(name.clone(), |vrf| format!("{name}, table {vrf:?}"))
    }

    pub fn names_vrfs(&self) -> bool {
        self.found.vrfs.chosen().is_some()
    }
}

/// The parser of rows, if it can read most of `head`.
fn rows(head: &Head, role: Role, log: &Log) -> Result<Box<dyn Parser>, InputError> {
    let rows = Rows::new(head).map_err(|(at, reason)| log.error(at, Cause::Refused(reason)))?;
    let (mut trial, mut found) = (rows.clone(), Found::default());
    let holds = |line: &str, number| {
        let before = found.count;
        match trial.line(line, Position::Line(number), &mut found) {
            Err(LineError::Damage(reason)) => Err(reason),
            outcome => Ok(outcome.is_err() || found.count > before),
        }
    };
    let good = head
        .trial(holds)
        .map_err(|(at, complaint)| log.error(at, Cause::UnknownLayout(complaint)))?;
    if good == 0 && head.is_whole && role == Role::Table && !rows.is_bgp() {
        return Err(log.error(None, Cause::NoRoutes));
    }
    Ok(Box::new(rows))
}

/// Returns false at the end.
#[inline]
fn read_line(
    parser: &mut dyn Parser,
    stream: &mut Stream,
    at: Position,
    found: &mut Found,
    log: &mut Log,
) -> Result<bool, InputError> {
    let Some(length) = line_length(stream, at, log)? else {
        parser.end(found);
        return Ok(false);
    };
    let (bytes, before) = (&stream.window()[..length], found.count);
    let decoded = decode_line(bytes);
    let line = terminal::clean(&decoded);
    if let Some(command) = terminal::command(&line) {
        // A prompt alone may stand in the middle of paged output.
        if !command.is_empty() {
            parser.end(found);
            found.vrfs.command(command);
        }
    } else {
        match parser.line(&line, at, found) {
            Ok(()) if matches!(decoded, Cow::Owned(_)) && found.count > before => {
                log.tally(at, LEGACY)
            }
            Ok(()) => {}
            Err(LineError::Damage(reason)) => {
                let reason = complaint(reason, bytes);
                if !found.doubt(at, &reason) {
                    log.damage(at, reason, "skipped")?;
                }
            }
            Err(LineError::Refusal(reason)) => return Err(log.error(at, Cause::Refused(reason))),
        }
    }
    stream.consume(length);
    Ok(true)
}
