//! The classic pcap format: one header, then packets of one link type.

use pcap_parser::{
    LegacyPcapBlock, parse_pcap_frame, parse_pcap_frame_be, parse_pcap_frame_modified,
    parse_pcap_header,
};

use super::{Frame, Packet, Sink};
use crate::input::error::Cause;
use crate::input::log::Log;
use crate::input::stream::Stream;
use crate::input::{InputError, MAX_RECORD, Position};
use crate::table::Timestamp;
use crate::wire::frame;
use crate::wire::link::{Link, link_name};

const FILE_HEADER_LENGTH: usize = 24;

#[derive(Clone, Copy)]
enum Variant {
    LittleEndian,
    BigEndian,
    /// With the longer packet header of some old Linux versions.
    Modified,
}

pub struct Pcap {
    variant: Variant,
    link: Link,
    nanos_per_tick: u64,
    /// The frames read so far.
    count: u64,
}

impl Pcap {
    pub fn open(stream: &mut Stream, log: &Log) -> Result<Self, InputError> {
        let Ok((_, header)) = parse_pcap_header(stream.fill(FILE_HEADER_LENGTH)) else {
            let reason = "the file stops inside the pcap header".into();
            return Err(log.error(None, Cause::NothingUsable(reason)));
        };
        stream.consume(FILE_HEADER_LENGTH);
        // The upper bits describe the frame check sequence.
        let link_type = header.network.0 as u16;
        let link = Link::from_link_type(link_type)
            .ok_or_else(|| log.error(None, Cause::UnknownLink(link_name(link_type))))?;
        let variant = if header.is_modified_format() {
            Variant::Modified
        } else if header.is_bigendian() {
            Variant::BigEndian
        } else {
            Variant::LittleEndian
        };
        let nanos_per_tick = if header.is_nanosecond_precision() { 1 } else { 1000 };
        Ok(Self { variant, link, nanos_per_tick, count: 0 })
    }

    pub fn read(&mut self, stream: &mut Stream, sink: &mut Sink) -> Result<(), InputError> {
        loop {
            // One copy of the loop for each variant keeps the choice out of it.
            match self.variant {
                Variant::LittleEndian => self.drain(stream, sink, |i| parse_pcap_frame(i).ok()),
                Variant::BigEndian => self.drain(stream, sink, |i| parse_pcap_frame_be(i).ok()),
                Variant::Modified => {
                    self.drain(stream, sink, |i| parse_pcap_frame_modified(i).ok())
                }
            }?;
            if !sink.has_room() || !self.advance(stream, sink.log)? {
                return Ok(());
            }
        }
    }

    /// Takes the whole, ordinary packets that are in the window.
    fn drain(
        &mut self,
        stream: &mut Stream,
        sink: &mut Sink,
        parse: impl Fn(&[u8]) -> Option<(&[u8], LegacyPcapBlock)>,
    ) -> Result<(), InputError> {
        let window = stream.window();
        let mut rest = window;
        let time = |record: &LegacyPcapBlock| {
            Timestamp::new(record.ts_sec.into(), u64::from(record.ts_usec) * self.nanos_per_tick)
        };
        loop {
            // The usual frames have a loop of their own, whose state stays in registers.
            let (mut batch, link) = (std::mem::take(sink.batch), self.link);
            let (before, full) = (batch.len(), if sink.is_plain() { sink.full } else { 0 });
            while batch.len() < full
                && let Some((after, record)) = parse(rest)
                && record.data.len() <= MAX_RECORD
                && let Some(to) = frame::plain_ipv4(link, record.data)
            {
                batch.push(Packet::one(time(&record), to.into(), record.origlen));
                rest = after;
            }
            self.count += (batch.len() - before) as u64;
            *sink.batch = batch;
            let is_ordinary =
                |record: &LegacyPcapBlock| (1..=MAX_RECORD).contains(&record.data.len());
            let next = parse(rest).filter(|(_, record)| sink.has_room() && is_ordinary(record));
            let Some((after, record)) = next else { break };
            self.count += 1;
            let offset = stream.offset() + (window.len() - rest.len()) as u64;
            let (time, position) = (time(&record), Position::Packet(self.count, offset));
            let (bytes, wire_length) = (record.data, record.origlen);
            sink.put(Frame { link, bytes, time, wire_length, position })?;
            rest = after;
        }
        stream.consume(window.len() - rest.len());
        Ok(())
    }

    /// Deals with whatever stopped `drain`. Returns false at the end.
    fn advance(&mut self, stream: &mut Stream, log: &mut Log) -> Result<bool, InputError> {
        let position = Position::Packet(self.count + 1, stream.offset());
        let header_length = if matches!(self.variant, Variant::Modified) { 24 } else { 16 };
        if !stream.require(header_length, position, log)? {
            return Ok(false);
        }
        let field = std::array::from_fn(|index| stream.window()[8 + index]);
        let captured = match self.variant {
            Variant::BigEndian => u32::from_be_bytes(field),
            Variant::LittleEndian | Variant::Modified => u32::from_le_bytes(field),
        };
        if captured > 0 {
            return stream.require(header_length.saturating_add(captured as usize), position, log);
        }
        // Where captures were joined, the next file's header looks like an empty packet.
        if parse_pcap_header(stream.fill(FILE_HEADER_LENGTH)).is_ok() {
            *self = Self { count: self.count, ..Self::open(stream, log)? };
        } else {
            self.count += 1;
            stream.consume(header_length);
            log.damage(position, "the packet is empty", "skipped")?;
        }
        Ok(true)
    }
}
