//! Makes packets of the cells of one row.

use std::net::{IpAddr, Ipv4Addr};
use std::num::NonZeroU32;
use std::time::Duration;

use super::address::{address, is_station};
use super::columns::Columns;
use super::roles::Role;
use crate::input::packets::Packet;
use crate::input::text::fields::Fields;
use crate::input::text::sheet::{cell, is_among};
use crate::input::text::{number, time};
use crate::table::Timestamp;
use crate::wire::samples::{Ingress, Point, is_dropped};

/// The time between the packets of a file that has none.
const PACE_MICROS: u64 = 10;
const MOST_PACKETS: u64 = 1 << 40;
/// What tools write for a value that they lack.
const ABSENT: [&str; 5] = ["", "-", "null", "NULL", "N/A"];
const DISCARDS: [&str; 7] = ["deny", "denied", "drop", "dropped", "reject", "block", "blocked"];
const NO_TIME: &str = "expected a time since 1970, or one such as 2026-01-31T12:00:00";
pub const SHORTENED: &str =
    "nfdump has shortened this IPv6 address; run it again with -6, or with -o csv";

/// What a row has given.
#[derive(Default)]
pub struct Yield {
    pub packets: Vec<Packet>,
    /// What to say about the row.
    pub notes: Vec<&'static str>,
    pub is_non_ip: bool,
    pub rate: Option<u64>,
}

/// What carries over from row to row.
#[derive(Default)]
pub struct Flows {
    pub fixed_rate: Option<NonZeroU32>,
    /// Whether `1,000` is 1 rather than 1000.
    pub has_decimal_comma: bool,
    /// Whether some of the file's JSON objects count packets, so that the others are mere events.
    pub has_counts: bool,
    pub clock: Timestamp,
    /// Made for the first row that has a direction.
    ingress: Option<Ingress>,
}

#[derive(Clone, Copy)]
struct Row<'a> {
    columns: &'a Columns,
    cells: &'a Fields<'a>,
}

impl<'a> Row<'a> {
    #[inline]
    fn get(self, role: Role) -> Option<(&'a str, time::Unit)> {
        let (column, unit) = self.columns.get(role)?;
        Some((cell(self.cells, column), unit)).filter(|it| !ABSENT.contains(&it.0))
    }

    #[inline]
    fn text(self, role: Role) -> Option<&'a str> {
        self.get(role).map(|it| it.0)
    }

    /// The first of two columns that holds an address. `None` if the row is not about IP.
    fn address(self, roles: [Role; 2]) -> Result<Option<IpAddr>, &'static str> {
        let mut zeros = None;
        for text in roles.into_iter().filter_map(|role| self.text(role)) {
            match address(text) {
                Some(found) if found.is_unspecified() => zeros = Some(found),
                Some(found) => return Ok(Some(found)),
                None if is_station(text) => {}
                None if text.contains("..") && text.contains(':') => return Err(SHORTENED),
                None => return Err("expected an IP address"),
            }
        }
        // Flow tools give 0.0.0.0 for what is not IP.
        Ok(zeros.filter(|_| !self.columns.is_weighted()))
    }
}

impl Flows {
    pub fn read(
        &mut self,
        columns: &Columns,
        cells: &Fields,
        out: &mut Yield,
    ) -> Result<(), &'static str> {
        let row = Row { columns, cells };
        let Some(destination) = row.address([Role::Destination, Role::Destination6])? else {
            out.is_non_ip = true;
            out.notes.push("rows without an IP destination, counted as non-IP");
            return Ok(());
        };
        let point = if self.has_decimal_comma { ',' } else { '.' };
        let mut count = |role| {
            let Some(text) = row.text(role) else { return Ok(None) };
            out.notes.extend(
                number::is_rounded(text)
                    .then_some("counts that may be rounded; nfdump gives them whole with -N"),
            );
            number::count(text, point).map(Some).ok_or(
                "expected a whole number of packets or bytes, or a sampling rate such as 1000",
            )
        };
        let packets = match count(Role::Packets)? {
            None if columns.has(Role::Packets) => return Err("the number of packets is missing"),
            None if self.has_counts => {
                out.notes.push("records without the count of packets that others have, skipped");
                return Ok(());
            }
            packets => packets.unwrap_or(1),
        };
        let bytes =
            count(Role::Bytes)?.or(count(Role::Size)?.map(|size| size.saturating_mul(packets)));
        let back = (count(Role::ReversePackets)?.unwrap_or(0), count(Role::ReverseBytes)?);
        let rate = self
            .fixed_rate
            .map(|rate| rate.get().into())
            .or(count(Role::Rate)?)
            .unwrap_or(1)
            .max(1);
        if columns.has(Role::Rate) && row.text(Role::Rate).is_none() && self.fixed_rate.is_none() {
            out.notes.push("flows whose sampling rate is empty, counted as not sampled");
        }
        let all = packets.saturating_add(back.0).saturating_mul(rate);
        if all > MOST_PACKETS {
            return Err("the flow has more than 2^40 packets");
        }
        let source = if back.0 > 0 { row.address([Role::Source, Role::Source6])? } else { None };
        let (time, end) = self.period(row, all, &mut out.notes)?;
        if let Some(note) =
            self.exclusion(row).or((all == 0).then_some("flows of no packets, skipped"))
        {
            out.notes.push(note);
            return Ok(());
        } else if back.0 > 0 && source.is_none() {
            out.notes.push(
                "flows with packets back to a source that is not given, counted without those",
            );
        }
        if (end > time || bytes > Some(u16::MAX.into())) && !columns.has(Role::Packets) {
            out.notes.push("flows without a number of packets, counted as one; export that too");
        } else if packets > 1 && !columns.has(Role::Duration) && !columns.has(Role::End) {
            out.notes
                .push("flows without an end or duration, whose packets all hit or miss at once");
        }
        out.rate = Some(rate);
        for (destination, (packets, bytes)) in
            [(Some(destination), (packets, bytes)), (source, back)]
        {
            let Some(destination) = destination else { continue };
            let (mut packets, mut all_bytes) =
                (packets * rate, bytes.unwrap_or(0).saturating_mul(rate));
            while packets > 0 {
                let weight = u32::try_from(packets).unwrap_or(u32::MAX);
                let bytes = if packets == u64::from(weight) {
                    all_bytes
                } else {
                    all_bytes / packets * u64::from(weight)
                };
                out.packets.push(Packet { time, end, destination, bytes, weight, label: 0 });
                (packets, all_bytes) = (packets - u64::from(weight), all_bytes - bytes);
            }
        }
        Ok(())
    }

    /// The times of the first and the last of `packets`.
    fn period(
        &mut self,
        row: Row,
        packets: u64,
        notes: &mut Vec<&'static str>,
    ) -> Result<(Timestamp, Timestamp), &'static str> {
        let start = match (row.text(Role::Date), row.get(Role::Start)) {
            (Some(date), Some((clock, _))) => {
                Some(time::parse(&format!("{date}T{clock}"), None).ok_or(NO_TIME)?)
            }
            (_, start) => {
                start.map(|(text, unit)| time::parse(text, unit).ok_or(NO_TIME)).transpose()?
            }
        };
        // pmacct writes zeros for a flow that has no end.
        let end = row.get(Role::End).filter(|it| !it.0.starts_with("0000-"));
        let end = end.map(|(text, unit)| time::parse(text, unit).ok_or(NO_TIME)).transpose()?;
        let duration = row.get(Role::Duration).map(|(text, unit)| time::duration(text, unit));
        let duration = duration
            .map(|it| it.ok_or("expected a duration, such as 1.5 or 00:01:30"))
            .transpose()?;
        self.clock = match start.or(end.map(|end| end - duration.unwrap_or_default())) {
            Some(start) => start,
            None if row.columns.has(Role::Start) || row.columns.has(Role::End) => {
                notes.push("lines without a time, given that of the line before");
                self.clock
            }
            None => {
                notes.push("lines without a time, taken as 100,000 packets a second");
                self.clock + Duration::from_micros(PACE_MICROS * packets)
            }
        };
        // The duration is the more exact, in nfdump's CSV.
        let end = duration.map(|duration| self.clock + duration).or(end).unwrap_or(self.clock);
        if end < self.clock && end > Timestamp::new(86_400, 0) {
            notes.push("flows that end before they start, counted at their start");
        }
        Ok((self.clock, end.max(self.clock)))
    }

    /// Why the packets of `row` do not count, if they do not.
    fn exclusion(&mut self, row: Row) -> Option<&'static str> {
        if row
            .text(Role::Verdict)
            .is_some_and(|text| text.parse().map_or(is_among(text, &DISCARDS), is_dropped))
        {
            return Some("flows that were discarded, skipped");
        }
        let direction = row.text(Role::Direction)?;
        let is_egress = is_among(direction, &["1", "e", "egress"]);
        if !is_egress && !is_among(direction, &["0", "i", "ingress"]) {
            return None;
        }
        let point =
            Point { is_egress, input: row.text(Role::Input).and_then(|text| text.parse().ok()) };
        let sender =
            row.text(Role::Exporter).and_then(address).unwrap_or(Ipv4Addr::UNSPECIFIED.into());
        let ingress = self.ingress.get_or_insert_default();
        ingress.note(sender, point);
        ingress
            .is_repeat(sender, point)
            .then_some("flows at egress of packets that count at ingress, skipped")
    }
}
