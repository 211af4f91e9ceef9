//! Cuts an MRT file into records, and reports those that cannot be used.

use super::update::{SENT_BY_COLLECTOR, Update};
use crate::input::ReadOptions;
use crate::input::error::Cause;
use crate::input::log::Log;
use crate::input::stream::Stream;
use crate::input::{InputError, Position};
use crate::table::{RouteEvent, Timestamp};
use crate::wire::mrt::{Decoder, HEADER_LENGTH, Header, Problem};

#[derive(Default)]
pub struct MrtRoutes {
    decoder: Decoder,
    /// What is left of the current record's events, last first.
    pending: Vec<RouteEvent>,
    time: Timestamp,
    number: u64,
    offset: u64,
}

impl MrtRoutes {
    pub fn new(options: &ReadOptions) -> Self {
        Self { decoder: Decoder::new(options.pinned.clone()), ..Self::default() }
    }

    pub fn position(&self) -> Position {
        Position::Record(self.number, self.offset)
    }

    #[inline]
    pub fn next(
        &mut self,
        stream: &mut Stream,
        log: &mut Log,
    ) -> Result<Option<Update>, InputError> {
        while self.pending.is_empty() && self.read_record(stream, log)? {}
        Ok(self.pending.pop().map(|event| Update { time: Some(self.time), event }))
    }

    /// Returns false at the end.
    fn read_record(&mut self, stream: &mut Stream, log: &mut Log) -> Result<bool, InputError> {
        let position = Position::Record(self.number + 1, stream.offset());
        let Some(header) = Header::decode(stream.fill(HEADER_LENGTH)) else {
            return stream.close(position, log).map(|()| false);
        };
        let length = header.body_length.saturating_add(HEADER_LENGTH);
        if !stream.require(length, position, log)? {
            return Ok(false);
        }
        (self.number, self.offset) = (self.number + 1, stream.offset());
        let body = &stream.window()[HEADER_LENGTH..length];
        let (time, problem) = self.decoder.decode(header, body, &mut self.pending);
        self.time = time;
        self.pending.reverse();
        stream.consume(length);
        problem.map_or(Ok(()), |problem| report(problem, position, log)).map(|()| true)
    }
}

fn report(problem: Problem, at: Position, log: &mut Log) -> Result<(), InputError> {
    let what = match problem {
        Problem::Damaged(reason) => return log.damage(at, reason, "skipped"),
        Problem::Discarded(reason) => return log.damage(at, reason, "the attribute is ignored"),
        Problem::Withdrawn(reason) => return log.damage(at, reason, "its routes are withdrawn"),
        Problem::Obsolete(kind) => return Err(log.error(at, Cause::ObsoleteMrt(kind))),
        Problem::OtherFamily => "records with routes other than IPv4 or IPv6 unicast, skipped",
        Problem::OtherProtocol => "OSPF or IS-IS records, skipped",
        Problem::SentByCollector => SENT_BY_COLLECTOR,
        Problem::UnlabelledAddPath => "sessions with unlabelled ADD-PATH, read as ADD-PATH",
    };
    log.tally(at, what);
    Ok(())
}
