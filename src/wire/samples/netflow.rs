//! The datagrams of NetFlow v5, NetFlow v9 (RFC 3954) and IPFIX (RFC 7011).

use super::rates::Scope;
use super::record::{Export, Record};
use super::template::{Dialect, Template};
use super::{CUT, Decoder, Exporter, Malformed, Period, Point, Protocol, RawSample};
use crate::wire::cursor::Cursor;

const FIRST_DATA_SET: u16 = 256;

impl Decoder {
    pub(super) fn netflow5(
        &mut self,
        from: Exporter,
        datagram: &[u8],
    ) -> Result<Exporter, Malformed> {
        let (header, records) = datagram.split_first_chunk::<24>().ok_or(CUT)?;
        let count = u16::from_be_bytes([header[2], header[3]]);
        let records = records.as_chunks::<48>().0.get(..count.into()).ok_or(CUT)?;
        // The top two bits are the mode of sampling.
        let rate = u64::from(word(header, 20) & 0x3fff);
        self.raw.extend(records.iter().map(|record| RawSample {
            destination: Some(word(record, 4).to_be_bytes().into()),
            packets: word(record, 16).into(),
            bytes: word(record, 20).into(),
            rate: Some(rate),
            period: Period::of_uptime(word(record, 24), word(record, 28), word(header, 4)),
            input: Some(word(record, 12) >> 16),
            ..RawSample::default()
        }));
        let exporter = Exporter { domain: word(header, 20) >> 16, ..from };
        self.counts.lost += self.sequences.advance(exporter, word(header, 16), count.into());
        Ok(exporter)
    }

    pub(super) fn templated(
        &mut self,
        from: Exporter,
        datagram: &[u8],
    ) -> Result<Exporter, Malformed> {
        let is_ipfix = from.protocol == Protocol::Ipfix;
        let (export, number, domain, mut sets) = header(datagram, is_ipfix).ok_or(CUT)?;
        let exporter = Exporter { domain, ..from };
        let (mut records, mut lacks_template) = (0, false);
        while !is_padding(sets) {
            let (id, body) = next_set(&mut sets).ok_or(CUT)?;
            match (id, is_ipfix) {
                (0, false) => self.learn(exporter, body, Dialect::Netflow9)?,
                (1, false) => self.learn(exporter, body, Dialect::Netflow9Options)?,
                (2, true) => self.learn(exporter, body, Dialect::Ipfix)?,
                (3, true) => self.learn(exporter, body, Dialect::IpfixOptions)?,
                (FIRST_DATA_SET.., _) => match self.data(exporter, export, id, body)? {
                    Some(count) => records += count,
                    None => lacks_template = true,
                },
                _ => {}
            }
        }
        self.counts.without_template += u64::from(lacks_template);
        if is_ipfix && lacks_template {
            self.sequences.forget(exporter);
        } else if !is_ipfix || records > 0 {
            let step = if is_ipfix { records } else { 1 };
            self.counts.lost += self.sequences.advance(exporter, number, step);
        }
        Ok(exporter)
    }

    fn learn(
        &mut self,
        from: Exporter,
        mut set: Cursor,
        dialect: Dialect,
    ) -> Result<(), Malformed> {
        while !is_padding(set) {
            let id = set.u16().ok_or(CUT)?;
            match Template::decode(&mut set, dialect) {
                Ok(Some(template)) if id >= FIRST_DATA_SET => {
                    self.templates.put((from, id), template);
                }
                Ok(Some(_)) => return Err("a template's id is below 256"),
                // Over UDP a withdrawal is to be ignored (RFC 7011, section 8.4).
                Ok(None) => {}
                Err(fault) => {
                    // The data that follows is not in the old layout.
                    self.templates.pop(&(from, id));
                    return Err(fault);
                }
            }
        }
        Ok(())
    }

    /// Returns the number of records, or `None` without a template.
    fn data(
        &mut self,
        from: Exporter,
        export: Export,
        id: u16,
        mut set: Cursor,
    ) -> Result<Option<u32>, Malformed> {
        let Some(template) = self.templates.get(&(from, id)) else { return Ok(None) };
        let mut count = 0;
        while set.rest().len() >= template.shortest_record {
            let mut record = Record::default();
            template.read(&mut set, &mut record).ok_or(CUT)?;
            count += 1;
            if template.is_options {
                if let Some(rate) = record.rate() {
                    let domain = record.domain.unwrap_or(from.domain);
                    self.rates.learn(Exporter { domain, ..from }, record.scope, rate);
                }
                continue;
            }
            let (mut counts, mut period) = (record.counts, record.period(export));
            if template.has_totals {
                (counts, period) =
                    self.totals.news((from, record.key), (counts, period), record.has_ended);
            }
            let input = record.scope.interface;
            let interface = if record.is_egress == Some(true) { record.output } else { input };
            let scope = Scope { interface, template: Some(id), ..record.scope };
            let [there, back] = counts;
            let raw = RawSample {
                destination: record.destination,
                packets: there.packets.unwrap_or(1),
                bytes: there.bytes,
                rate: record.rate().or_else(|| self.rates.of(from, scope)),
                period,
                is_discarded: record.is_discarded,
                point: record.is_egress.map(|is_egress| Point { is_egress, input }),
                input,
                lack: template.lack,
            };
            let packets = back.packets.unwrap_or(0);
            if raw.packets > 0 || packets == 0 {
                self.raw.push(raw);
            }
            if packets > 0 {
                self.raw.push(RawSample {
                    destination: record.source,
                    packets,
                    bytes: back.bytes,
                    input: record.output,
                    ..raw
                });
            }
        }
        Ok(Some(count))
    }
}

fn word<const N: usize>(bytes: &[u8; N], at: usize) -> u32 {
    u32::from_be_bytes(std::array::from_fn(|index| bytes[at + index]))
}

/// The time, the sequence number, the domain and the sets.
fn header(datagram: &[u8], is_ipfix: bool) -> Option<(Export, u32, u32, Cursor<'_>)> {
    let mut rest = Cursor::new(datagram.get(2..)?);
    let length = rest.u16()?;
    let uptime = if is_ipfix {
        rest = Cursor::new(datagram.get(4..length.into())?);
        None
    } else {
        Some(rest.u32()?)
    };
    let export = Export { millis: u64::from(rest.u32()?) * 1000, uptime };
    Some((export, rest.u32()?, rest.u32()?, rest))
}

fn next_set<'a>(sets: &mut Cursor<'a>) -> Option<(u16, Cursor<'a>)> {
    let (id, length) = (sets.u16()?, sets.u16()?);
    Some((id, Cursor::new(sets.take(usize::from(length).checked_sub(4)?)?)))
}

/// Whether only padding is left: a set or template has at least four bytes, and not all are zero.
fn is_padding(bytes: Cursor) -> bool {
    bytes.rest().len() < 4 || bytes.rest().iter().all(|&byte| byte == 0)
}
