//! Reads routing tables and updates, whatever their format, as one stream of events.

mod bgpdump;
mod bird;
mod columns;
mod ip_json;
mod ip_route;
mod kernel;
mod layout;
mod listed;
mod listing;
mod mrt;
mod show_bgp;
#[cfg(test)]
mod tests;
mod text;
#[cfg(test)]
mod text_tests;
mod update;
mod values;

use std::io::Read;

use self::ip_json::JsonRoutes;
use self::mrt::MrtRoutes;
use self::text::TextRoutes;
pub use self::update::Update;
use super::detect::Kind;
use super::error::Cause;
use super::log::Log;
use super::stream::Stream;
use super::{InputError, Position, ReadOptions, Source};
use crate::table::RouteEvent;

enum Format {
    Mrt(MrtRoutes),
    Text(TextRoutes),
    Json(Box<JsonRoutes>),
}

/// What a file is read for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// A file that is empty or has only comments is an error.
    Table,
    /// The file may have none.
    Updates,
}

/// Streams the events of an MRT or text file.
pub struct RouteReader {
    stream: Stream,
    log: Log,
    format: Format,
    gave_any: bool,
    needs_routes: bool,
}

impl RouteReader {
    pub fn open(source: &Source, role: Role, options: &ReadOptions) -> Result<Self, InputError> {
        Self::new(source.open()?, role, source, options)
    }

    fn new(
        reader: Box<dyn Read + Send>,
        role: Role,
        source: &Source,
        options: &ReadOptions,
    ) -> Result<Self, InputError> {
        let log = Log::new(source, options.strict);
        let mut stream = Stream::open(reader, options);
        let format = match (stream.kind(&log)?, role) {
            (Kind::Mrt, _) => Format::Mrt(MrtRoutes::default()),
            (Kind::Text, _) if ip_json::recognises(stream.window()) => Format::Json(Box::default()),
            (Kind::Text, _) | (Kind::Empty, Role::Updates) => {
                Format::Text(TextRoutes::open(&mut stream, role, &log)?)
            }
            (found, _) => {
                let cause = Cause::WrongKind { expected: "routes as MRT or text", found };
                return Err(log.error(None, cause));
            }
        };
        let is_listing = match &format {
            Format::Mrt(_) => false,
            Format::Text(text) => text.is_listing(),
            Format::Json(_) => true,
        };
        let needs_routes = is_listing && role == Role::Table;
        Ok(Self { stream, log, format, gave_any: false, needs_routes })
    }

    pub fn next(&mut self) -> Result<Option<Update>, InputError> {
        let mut update = match &mut self.format {
            Format::Mrt(mrt) => mrt.next(&mut self.stream, &mut self.log)?,
            Format::Text(text) => text.next(&mut self.stream, &mut self.log)?,
            Format::Json(json) => json.next(&mut self.stream, &mut self.log)?,
        };
        // `bgpdump -m` prints an absent local preference as 0, and a dump must agree with its text.
        if let Some(Update { event: RouteEvent::Announce { path, .. }, .. }) = &mut update {
            path.local_pref = path.local_pref.filter(|&preference| preference != 0);
        }
        self.gave_any |= update.is_some();
        if !self.gave_any {
            self.log.require_sound()?;
            if self.needs_routes {
                return Err(self.log.error(None, Cause::NoUsableRoutes));
            }
        }
        Ok(update)
    }

    /// Where the event last returned came from.
    pub fn position(&self) -> Position {
        match &self.format {
            Format::Mrt(mrt) => mrt.position(),
            Format::Text(text) => text.position(),
            Format::Json(json) => json.position(),
        }
    }

    /// The warnings, each naming the file.
    pub fn finish(self) -> Vec<String> {
        self.log.finish()
    }
}
