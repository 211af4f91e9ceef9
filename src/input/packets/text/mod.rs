//! Reads `[time] address` lines, and the columns and JSON that flow tools export.

mod address;
mod columns;
mod flow;
mod objects;
mod roles;
mod rows;
#[cfg(test)]
mod tests;
mod tools;

use self::columns::Columns;
use self::flow::{Flows, SHORTENED, Yield};
use self::objects::{Layouts, Object};
use self::roles::Role;
use self::rows::Rows;
use self::tools::{Tool, UNREAD};
use super::Sink;
use crate::input::error::Cause;
use crate::input::log::Log;
use crate::input::stream::Stream;
use crate::input::text::encoding::decode_line;
use crate::input::text::lines::{Head, LineError, complaint, line_length};
use crate::input::text::{header, json, terminal};
use crate::input::{InputError, Position, ReadOptions};
use crate::table::Timestamp;

const NEW_COUNTS: &str = "from here on its rows have a count, which those above lack; give the parts as files of their own";

enum Layout {
    Lines { rows: Box<Rows>, number: u64 },
    Json { records: json::Records, layouts: Layouts, has_no_destination: bool },
}

pub struct TextPackets {
    layout: Layout,
    flows: Flows,
    out: Yield,
    /// Whether a row may stand for several packets.
    pub is_weighted: bool,
}

fn refusal(reason: impl std::fmt::Display) -> Cause {
    Cause::Refused(format!("this text cannot be read as traffic: {reason}"))
}

impl TextPackets {
    pub fn open(
        stream: &mut Stream,
        options: &ReadOptions,
        log: &mut Log,
    ) -> Result<Self, InputError> {
        let head = Head::of(stream);
        head.refuse(UNREAD, log)?;
        let mut flows = Flows::default();
        flows.fixed_rate = options.sampling_rate;
        let (layout, is_weighted) = if json::recognises(stream.window()) {
            let text = String::from_utf8_lossy(stream.window());
            let keys = text
                .split(':')
                .filter_map(|start| start.trim_end().strip_suffix('"')?.rsplit('"').next());
            let keys = Vec::from_iter(keys.map(header::name));
            let has = |role: Role| keys.iter().any(|key| role.names().contains(&key.as_str()));
            let has_no_destination = !has(Role::Destination) && !has(Role::Destination6);
            flows.has_counts = has(Role::Packets);
            (
                Layout::Json {
                    records: json::Records::default(),
                    layouts: Layouts::default(),
                    has_no_destination,
                },
                true,
            )
        } else {
            let rows = Box::new(survey(&head, &mut flows, log)?);
            let is_weighted = rows.columns.as_ref().is_some_and(Columns::is_weighted);
            (Layout::Lines { rows, number: 0 }, is_weighted || options.sampling_rate.is_some())
        };
        Ok(Self { layout, flows, out: Yield::default(), is_weighted })
    }

    /// What the file was taken for.
    pub fn name(&self) -> String {
        match &self.layout {
            Layout::Lines { rows, .. } => rows.name(),
            Layout::Json { layouts, .. } => {
                format!("JSON with {}", layouts.described.as_deref().unwrap_or("no flows"))
            }
        }
    }

    pub fn read(&mut self, stream: &mut Stream, sink: &mut Sink) -> Result<(), InputError> {
        while sink.has_room()
            && let Some(at) = self.read_row(stream, sink.log)?
        {
            let Yield { packets, notes, is_non_ip, rate } = &mut self.out;
            if !self.is_weighted && packets.iter().any(|packet| packet.weight > 1) {
                return Err(sink.log.error(at, refusal(NEW_COUNTS)));
            }
            let counts = &mut *sink.counts;
            counts.non_ip += u64::from(std::mem::take(is_non_ip));
            if let Some(rate) = rate.take().filter(|_| self.is_weighted) {
                counts.samples += 1;
                counts.sampling_rate = counts.sampling_rate.max(Some(rate));
            }
            notes.dedup();
            notes.drain(..).for_each(|note| sink.log.tally(at, note));
            sink.batch.append(packets);
        }
        Ok(())
    }

    /// Puts what the next row gives in `self.out`, and returns its place.
    fn read_row(
        &mut self,
        stream: &mut Stream,
        log: &mut Log,
    ) -> Result<Option<Position>, InputError> {
        let Self { flows, out, .. } = self;
        let (at, damage) = match &mut self.layout {
            Layout::Lines { rows, number } => {
                let at = Position::Line(*number + 1);
                let Some(length) = line_length(stream, at, log)? else { return Ok(None) };
                *number += 1;
                let bytes = &stream.window()[..length];
                let decoded = decode_line(bytes);
                let line = terminal::clean(&decoded);
                let is_prompt = terminal::command(&line).is_some();
                let damage =
                    match rows.line(if is_prompt { "" } else { &line }, *number, flows, out) {
                        Ok(()) => None,
                        Err(LineError::Damage(SHORTENED)) => {
                            return Err(log.error(at, refusal(SHORTENED)));
                        }
                        Err(LineError::Damage(reason)) => Some(complaint(reason, bytes)),
                        Err(LineError::Refusal(reason)) => {
                            return Err(log.error(at, refusal(reason)));
                        }
                    };
                stream.consume(length);
                (at, damage)
            }
            Layout::Json { records, layouts, has_no_destination } => {
                let Some((at, object)) = records.next::<Object>(stream, log)? else {
                    return Ok(None);
                };
                let columns = layouts
                    .columns(&object, *has_no_destination)
                    .map_err(|it| log.error(at, refusal(it)))?;
                let cells = object.values.iter().map(Into::into).collect();
                (at, flows.read(columns, &cells, out).err().map(String::from))
            }
        };
        if let Some(damage) = damage {
            *out = Yield::default();
            log.damage(at, damage, "skipped")?;
        }
        Ok(Some(at))
    }
}

/// The parser of rows, if it can read most of `head`. `flows` learns from those rows at which
/// interfaces packets are counted.
fn survey(head: &Head, flows: &mut Flows, log: &mut Log) -> Result<Rows, InputError> {
    let tool = Tool::of(head).map_err(|unread| log.error(None, unread.cause()))?;
    let rows = Rows::new(tool, head).map_err(|(at, reason)| log.error(at, refusal(reason)))?;
    flows.has_decimal_comma = rows.has_decimal_comma();
    let mut trial = rows.clone();
    let holds = |line: &str, number| {
        let mut out = Yield::default();
        match trial.line(line, number, flows, &mut out) {
            Err(LineError::Damage(reason)) if reason != SHORTENED => Err(reason),
            outcome => Ok(outcome.is_err() || !out.packets.is_empty()),
        }
    };
    head.trial(holds).map_err(|(at, reason)| log.error(at, Cause::UnknownTraffic(reason)))?;
    flows.clock = Timestamp::default();
    if let Some(unused @ 1..) = rows.columns.as_ref().map(|columns| columns.unused) {
        log.doubt(format_args!(
            "no header names its columns, so {unused} of them are not used and each line is one \
             packet; if one counts packets, add a header that names `time`, `dst` and `packets`"
        ));
    }
    Ok(rows)
}
