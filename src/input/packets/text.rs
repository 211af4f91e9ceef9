//! Reads `[time] address` lines, and the tables that flow tools export. A line is one packet.

use std::time::Duration;

use super::{Packet, Sink};
use crate::input::error::Cause;
use crate::input::log::Log;
use crate::input::stream::Stream;
use crate::input::text::encoding::decode_line;
use crate::input::text::fields::Separator;
use crate::input::text::lines::{Head, complaint, line_length};
use crate::input::text::sheet::{Preview, Row, Sheet, TITLE, cell, is_address, is_prefix};
use crate::input::text::time;
use crate::input::{InputError, Position};
use crate::table::Timestamp;

#[rustfmt::skip]
const DESTINATION: &[&str] = &[
    "dst", "da", "dstip", "ipdst", "dstaddr", "dstaddress", "dstipaddr", "daddr", "dip", "destip",
    "destinationip", "destinationaddress", "destinationipv4address", "ipv4dstaddr", "idresph",
    "destination", "dest", "ipv6dst", "address", "ipaddress", "addr", "ip",
];
/// Where a tool gives IPv6 a column of its own.
const DESTINATION_V6: &[&str] = &["ipv6dst", "destinationipv6address", "ipv6dstaddr"];
#[rustfmt::skip]
const TIME: &[&str] = &[
    "time", "timestamp", "ts", "frametimeepoch", "epoch", "datetime", "stime", "start", "starttime",
    "timestampstart", "first", "firstseen", "datefirstseen", "frametimerelative", "seconds", "date",
];
const BYTES: &[&str] = &["bytes", "ibyt", "inbytes", "octets", "framelen", "length", "size"];
const PACKETS: &[&str] = &["packets", "pkts", "ipkt", "inpkts", "inpackets", "count"];
const ROUTE_COLUMNS: &[&str] = &["netmask", "genmask", "mask", "prefixlength", "prefixlen"];
const NEXT_HOP: &[&str] = &["nexthop", "gateway"];
/// The time between the packets of a file that has none.
const PACE: Duration = Duration::from_micros(10);

pub struct TextPackets {
    columns: Columns,
    number: u64,
    clock: Timestamp,
}

struct Columns {
    sheet: Sheet,
    destination: usize,
    destination_v6: Option<usize>,
    /// The day, where the time has only hours.
    date: Option<usize>,
    time: Option<usize>,
    bytes: Option<usize>,
    packets: Option<usize>,
}

/// The packet of a line, and what to say about the line.
type Parsed = (Option<Packet>, Option<&'static str>);

impl TextPackets {
    pub fn open(stream: &mut Stream, log: &Log) -> Result<Self, InputError> {
        let refuse = |at, reason| log.error(at, Cause::UnknownTraffic(reason));
        let head = Head::of(stream);
        let (sheet, mut preview) = Sheet::survey(&head, DESTINATION);
        // An address alone says nothing about the columns of the other lines.
        preview.rows.retain(|row| row.len() > 1 || sheet.width == 1 || sheet.has_header());
        let columns = Columns::find(sheet, &preview)
            .map_err(|reason| refuse(Position::Line(preview.first_line), reason.into()))?;
        let clock = Timestamp::default();
        head.trial(|line, number| Ok(columns.parse(line, number, clock)?.0.is_some()))
            .map_err(|(at, reason)| refuse(at, reason))?;
        Ok(Self { columns, number: 0, clock })
    }

    pub fn read(&mut self, stream: &mut Stream, sink: &mut Sink) -> Result<(), InputError> {
        while sink.has_room() {
            let at = Position::Line(self.number + 1);
            let Some(length) = line_length(stream, at, sink.log)? else { break };
            self.number += 1;
            let line = &stream.window()[..length];
            match self.columns.parse(&decode_line(line), self.number, self.clock) {
                Ok((packet, note)) => {
                    self.clock = packet.map_or(self.clock, |packet| packet.time);
                    sink.batch.extend(packet);
                    if let Some(note) = note {
                        sink.log.tally(at, note);
                    }
                }
                Err(reason) => sink.log.damage(at, complaint(reason, line), "skipped")?,
            }
            stream.consume(length);
        }
        Ok(())
    }
}

impl Columns {
    fn find(sheet: Sheet, preview: &Preview) -> Result<Self, &'static str> {
        let with = |test: fn(&str) -> bool| -> Vec<usize> {
            (0..sheet.width).filter(|&column| preview.mostly(column, test)).collect()
        };
        let destination = match (sheet.named(DESTINATION), &with(is_address)[..]) {
            (Some(column), _) if !preview.mostly(column, is_prefix) => column,
            _ if !with(is_prefix).is_empty() => return Err("it lists prefixes"),
            (_, &[column]) => column,
            (_, []) => return Err("no column holds addresses"),
            _ => return Err("several columns hold addresses, and no header calls one `dst`"),
        };
        let time = match (sheet.named(TIME), &with(time::is_evident)[..]) {
            (Some(column), _) | (None, &[column]) => Some(column),
            (None, []) if sheet.width == 1 || sheet.has_header() => None,
            (None, []) if (sheet.width, destination) == (2, 1) => Some(0),
            _ => return Err("no header calls a column `time`, and the values do not tell"),
        };
        let is_table = sheet.named(ROUTE_COLUMNS).or(sheet.named(NEXT_HOP)).is_some();
        if time.is_none() && is_table {
            return Err("it has the columns of a routing table");
        }
        let date = sheet.named(&["date"]).filter(|&date| {
            time.is_some_and(|time| time != date && !preview.mostly(time, time::is_evident))
        });
        let (bytes, packets) = (sheet.named(BYTES), sheet.named(PACKETS));
        let destination_v6 = sheet.named(DESTINATION_V6);
        Ok(Self { sheet, destination, destination_v6, date, time, bytes, packets })
    }

    fn parse(&self, line: &str, number: u64, before: Timestamp) -> Result<Parsed, &'static str> {
        let row = match self.sheet.row(line, number)? {
            Row::Data(row) => row,
            Row::Title => return Ok((None, Some(TITLE))),
            Row::Nothing => return Ok((None, None)),
        };
        let is_bare = row.len() == 1 && !self.sheet.has_header();
        let is_shifted = self.sheet.separator == Separator::Blanks && row.len() < self.sheet.width;
        if row.len() > self.sheet.width || (is_shifted && !is_bare) {
            return Err("the line has another number of fields than the first ones");
        }
        let field = |column: Option<usize>| {
            column.map(|column| cell(&row, column)).filter(|text| !text.is_empty() && !is_bare)
        };
        let destination = field(Some(self.destination)).or(field(self.destination_v6));
        let destination = if is_bare { &row[0] } else { destination.unwrap_or_default() };
        let destination = destination.parse().map_err(|_| "expected a destination address")?;
        let (time, note) = match (field(self.date), field(self.time)) {
            (Some(date), Some(clock)) => (time::parse(&format!("{date}T{clock}")), None),
            (None, Some(text)) => (time::parse(text), None),
            _ if self.time.is_some() => {
                (Some(before), Some("lines without a time, given that of the line before"))
            }
            _ => (Some(before + PACE), Some("lines without a time, taken as 100,000 a second")),
        };
        let time =
            time.ok_or("expected seconds since 1970, or a time such as 2026-01-31T12:00:00")?;
        let is_flow = field(self.packets).is_some_and(|count| count != "1");
        let note = is_flow.then_some("flows of several packets, counted as one each").or(note);
        let bytes = field(self.bytes).and_then(|text| text.parse().ok()).unwrap_or(0);
        Ok((Some(Packet::one(time, destination, bytes)), note))
    }
}
