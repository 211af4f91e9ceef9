//! The pcapng format: sections of blocks, with a link type and a clock for each interface.
//!
//! `pcap-parser` reads the interface descriptions. Packet blocks are read here, because it
//! allocates for the options of each, and does not know the obsolete packet block.

use pcap_parser::{
    EPB_MAGIC, IDB_MAGIC, OptionCode, SHB_MAGIC, SPB_MAGIC, parse_interfacedescriptionblock_be,
    parse_interfacedescriptionblock_le,
};

use super::{Frame, Sink};
use crate::input::stream::Stream;
use crate::input::{InputError, Position};
use crate::table::Timestamp;
use crate::wire::link::{Link, link_name};

const OBSOLETE_PACKET: u32 = 2;
/// A type, and the length at both ends.
const MIN_BLOCK: usize = 12;
const MAX_INTERFACES: usize = 1 << 16;
const NANOS_PER_SECOND: u64 = 1_000_000_000;

struct Interface {
    /// The error is the complaint about a link type that cannot be read.
    link: Result<Link, String>,
    snap_length: u32,
    ticks_per_second: u64,
    offset_seconds: i64,
}

impl Interface {
    fn decode(block: &[u8], big_endian: bool) -> Option<Self> {
        let parse = if big_endian {
            parse_interfacedescriptionblock_be
        } else {
            parse_interfacedescriptionblock_le
        };
        let (_, description) = parse(block).ok()?;
        // The crate's own readings ignore binary resolutions and the byte order.
        let option = |code| description.options.iter().find(|option| option.code == code);
        let ticks_per_second = match description.if_tsresol {
            exponent @ ..0x80 => 10u64.checked_pow(exponent.into())?,
            exponent => 2u64.checked_pow((exponent & 0x7f).into())?,
        };
        let offset_seconds = match option(OptionCode::IfTsoffset) {
            Some(option) if big_endian => i64::from_be_bytes(*option.value().first_chunk()?),
            Some(option) => i64::from_le_bytes(*option.value().first_chunk()?),
            None => 0,
        };
        let link_type = description.linktype.0 as u16;
        let link = Link::from_link_type(link_type)
            .ok_or_else(|| format!("the link type {} cannot be read", link_name(link_type)));
        Some(Self { link, snap_length: description.snaplen, ticks_per_second, offset_seconds })
    }

    fn time(&self, ticks: u64) -> Timestamp {
        let (seconds, fraction) = (ticks / self.ticks_per_second, ticks % self.ticks_per_second);
        let nanos =
            u128::from(fraction) * u128::from(NANOS_PER_SECOND) / u128::from(self.ticks_per_second);
        Timestamp::new(seconds.saturating_add_signed(self.offset_seconds), nanos as u64)
    }
}

/// The content of a packet block of any kind.
struct PacketBlock<'a> {
    interface: &'a Interface,
    ticks: Option<u64>,
    wire_length: u32,
    frame: &'a [u8],
}

#[derive(Default)]
pub struct Pcapng {
    big_endian: bool,
    /// `None` keeps the number of an interface whose description is damaged.
    interfaces: Vec<Option<Interface>>,
    /// The blocks read so far.
    count: u64,
    /// The time of the latest packet, which also serves for those that have none.
    time: Timestamp,
}

impl Pcapng {
    pub fn read(&mut self, stream: &mut Stream, sink: &mut Sink) -> Result<(), InputError> {
        while sink.has_room() {
            let position = Position::Block(self.count + 1, stream.offset());
            if !stream.require(MIN_BLOCK, position, sink.log)? {
                break;
            }
            let header = self.start_block(stream.window());
            if let Some((_, length)) = header
                && !stream.require(length, position, sink.log)?
            {
                break;
            }
            let window = stream.window();
            let Some((kind, length)) =
                header.filter(|&(_, length)| window[4..8] == window[length - 4..length])
            else {
                // Without a length that can be trusted, the next block cannot be found.
                stream.abandon();
                return sink.log.stop(position, "the block's header is damaged");
            };
            self.count += 1;
            let outcome = self.take_block(kind, &window[..length], position, sink);
            stream.consume(length);
            outcome?;
        }
        Ok(())
    }

    /// The type and length of the block that `head` starts. A section header takes effect here,
    /// since its own length is in the byte order that it sets.
    fn start_block(&mut self, head: &[u8]) -> Option<(u32, usize)> {
        let kind = self.word(head, 0)?;
        if kind == SHB_MAGIC {
            self.big_endian = match head.get(8..12)? {
                [0x1a, 0x2b, 0x3c, 0x4d] => true,
                [0x4d, 0x3c, 0x2b, 0x1a] => false,
                _ => return None,
            };
            self.interfaces.clear();
        }
        let length = self.word(head, 4)? as usize;
        (length >= MIN_BLOCK && length.is_multiple_of(4)).then_some((kind, length))
    }

    fn take_block(
        &mut self,
        kind: u32,
        block: &[u8],
        position: Position,
        sink: &mut Sink,
    ) -> Result<(), InputError> {
        let body = &block[8..block.len() - 4];
        let packet = match kind {
            EPB_MAGIC | OBSOLETE_PACKET => self.timed_packet(kind, body),
            SPB_MAGIC => self.simple_packet(body),
            IDB_MAGIC => return self.add_interface(block, position, sink),
            // Names, statistics and the like.
            _ => return Ok(()),
        };
        let Some(PacketBlock { interface, ticks, wire_length, frame }) = packet else {
            let reason = "the packet block is malformed, or its interface is not described";
            return sink.log.damage(position, reason, "skipped");
        };
        let link = match &interface.link {
            Ok(link) => *link,
            Err(complaint) => return sink.log.damage(position, complaint, "skipped"),
        };
        if ticks.is_none() {
            sink.log.tally(position, "packets without a time, given the one before");
        }
        let time = ticks.map_or(self.time, |ticks| interface.time(ticks));
        sink.put(Frame { link, bytes: frame, time, wire_length, position })?;
        self.time = time;
        Ok(())
    }

    fn add_interface(
        &mut self,
        block: &[u8],
        at: Position,
        sink: &mut Sink,
    ) -> Result<(), InputError> {
        if self.interfaces.len() == MAX_INTERFACES {
            return sink.log.damage(at, "the section has over 65,536 interfaces", "skipped");
        }
        self.interfaces.push(Interface::decode(block, self.big_endian));
        match self.interfaces.last() {
            Some(None) => sink.log.damage(at, "the interface description is malformed", "skipped"),
            _ => Ok(()),
        }
    }

    fn timed_packet<'a>(&'a self, kind: u32, body: &'a [u8]) -> Option<PacketBlock<'a>> {
        // The obsolete block shares the first word between the interface and a count of drops.
        let number = match (kind, self.word(body, 0)?) {
            (OBSOLETE_PACKET, word) if self.big_endian => word >> 16,
            (OBSOLETE_PACKET, word) => word & 0xffff,
            (_, word) => word,
        };
        Some(PacketBlock {
            interface: self.interfaces.get(number as usize)?.as_ref()?,
            ticks: Some(u64::from(self.word(body, 4)?) << 32 | u64::from(self.word(body, 8)?)),
            wire_length: self.word(body, 16)?,
            frame: body.get(20..)?.get(..self.word(body, 12)? as usize)?,
        })
    }

    fn simple_packet<'a>(&'a self, body: &'a [u8]) -> Option<PacketBlock<'a>> {
        let interface = self.interfaces.first()?.as_ref()?;
        let wire_length = self.word(body, 0)?;
        let captured = match interface.snap_length {
            0 => wire_length,
            snap_length => wire_length.min(snap_length),
        };
        let padded = body.get(4..)?;
        let frame = padded.get(..captured as usize).unwrap_or(padded);
        Some(PacketBlock { interface, ticks: None, wire_length, frame })
    }

    fn word(&self, bytes: &[u8], at: usize) -> Option<u32> {
        let word = *bytes.get(at..)?.first_chunk()?;
        Some(if self.big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) })
    }
}
