//! Reads routing tables and updates, whatever their format, as one stream of events.

mod bgpdump;
mod columns;
#[cfg(test)]
mod dialect_tests;
mod dialects;
mod elements;
mod found;
mod mrt;
mod paths;
mod rows;
#[cfg(test)]
mod tests;
mod text;
#[cfg(test)]
mod text_tests;
mod update;
mod values;
mod vrfs;

use std::io::Read;

use self::mrt::MrtRoutes;
use self::text::TextRoutes;
pub use self::update::Update;
use super::detect::Kind;
use super::error::Cause;
use super::log::Log;
use super::stream::Stream;
use super::{InputError, Position, ReadOptions, Remarks, Source};
use crate::table::RouteEvent;

enum Format {
    Mrt(MrtRoutes),
    Text(Box<TextRoutes>),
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
    given: u64,
    role: Role,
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
            (Kind::Mrt, _) => Format::Mrt(MrtRoutes::new(options)),

            (Kind::Text, _) | (Kind::Empty, Role::Updates) => {
                Format::Text(Box::new(TextRoutes::open(&mut stream, role, options, &log)?))
            }
            (found, _) => {
                let cause = Cause::WrongKind { expected: "routes as MRT or text", found };
                return Err(log.error(None, cause));
            }
        };
        Ok(Self { stream, log, format, given: 0, role })
    }

    pub fn next(&mut self) -> Result<Option<Update>, InputError> {
        let mut update = match &mut self.format {
            Format::Mrt(mrt) => mrt.next(&mut self.stream, &mut self.log)?,
            Format::Text(text) => text.next(&mut self.stream, &mut self.log)?,
        };
        // `bgpdump -m` prints an absent local preference as 0, and a dump must agree with its text.
        if let Some(Update { event: RouteEvent::Announce { path, .. }, .. }) = &mut update {
            path.local_pref = path.local_pref.filter(|&preference| preference != 0);
        }
        self.given += u64::from(update.is_some());
        let unclear = if let Format::Text(text) = &self.format { text.unclear() } else { 0 };
        if update.is_none() && self.given == unclear {
            self.log.require_sound()?;
            if let (Format::Text(text), Role::Table) = (&self.format, self.role)
                && let Some(cause) = text.why_empty(&self.log)
            {
                return Err(self.log.error(None, cause));
            }
        }
        Ok(update)
    }

    /// Where the event last returned came from.
    pub fn position(&self) -> Position {
        match &self.format {
            Format::Mrt(mrt) => mrt.position(),
            Format::Text(text) => text.position(),
        }
    }

    /// Whether the routes so far were in a table that has a name.
    pub fn names_vrfs(&self) -> bool {
        matches!(&self.format, Format::Text(text) if text.names_vrfs())
    }

    pub fn finish(self) -> Remarks {
        self.log.finish(match &self.format {
            Format::Mrt(_) => "MRT".into(),
            Format::Text(text) => text.name(),
        })
    }
}
