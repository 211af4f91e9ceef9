//! Reads the time, destination and length of the IP packets in a capture.

mod pcap;
mod pcapng;
#[cfg(test)]
mod tests;
mod text;

use std::io::Read;
use std::net::IpAddr;

use self::pcap::Pcap;
use self::pcapng::Pcapng;
use self::text::TextPackets;
use super::detect::Kind;
use super::error::Cause;
use super::log::Log;
use super::stream::Stream;
use super::{InputError, Position, ReadOptions, Source};
use crate::table::Timestamp;
use crate::wire::frame::{self, Content, Link};

/// One IP packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet {
    /// When it was captured.
    pub time: Timestamp,
    /// The destination of its outermost IP header.
    pub destination: IpAddr,
    /// The length of its frame on the wire; 0 where text gives none.
    pub bytes: u32,
}

enum Format {
    Pcap(Pcap),
    Pcapng(Pcapng),
    Text(TextPackets),
}

/// Where a format's reader puts what it finds.
struct Sink<'a> {
    batch: &'a mut Vec<Packet>,
    /// The length at which the batch is full.
    full: usize,
    non_ip: &'a mut u64,
    log: &'a mut Log,
}

impl Sink<'_> {
    fn has_room(&self) -> bool {
        self.batch.len() < self.full
    }

    #[inline]
    fn put_frame(
        &mut self,
        link: Link,
        frame: &[u8],
        time: Timestamp,
        bytes: u32,
        position: impl FnOnce() -> Position,
    ) {
        match frame::plain_ipv4(link, frame) {
            Some(to) => self.batch.push(Packet { time, destination: to.into(), bytes }),
            None => self.put(frame::content(link, frame), time, bytes, position()),
        }
    }

    #[inline(never)]
    fn put(&mut self, content: Content, time: Timestamp, bytes: u32, position: Position) {
        match content {
            Content::Ip(destination) => self.batch.push(Packet { time, destination, bytes }),
            Content::NotIp => *self.non_ip += 1,
            Content::Unreadable => {
                *self.non_ip += 1;
                let what = "frames cut or malformed before the IP destination, counted as non-IP";
                self.log.tally(position, what);
            }
        }
    }
}

/// Streams the IP packets of a pcap or pcapng capture, or of `[time] address` lines.
pub struct PacketReader {
    stream: Stream,
    log: Log,
    format: Format,
    non_ip: u64,
    gave_any: bool,
}

impl PacketReader {
    /// Opens a capture.
    pub fn open(source: &Source, options: &ReadOptions) -> Result<Self, InputError> {
        let reader = source.open().map_err(|cause| InputError::new(source, None, cause))?;
        Self::new(reader, source, options)
    }

    fn new(
        reader: Box<dyn Read + Send>,
        source: &Source,
        options: &ReadOptions,
    ) -> Result<Self, InputError> {
        let log = Log::new(source, options.strict);
        let mut stream = Stream::open(reader, options);
        let format = match stream.kind(&log)? {
            Kind::Pcap => Format::Pcap(Pcap::open(&mut stream, &log)?),
            Kind::Pcapng => Format::Pcapng(Pcapng::default()),
            Kind::Text => Format::Text(TextPackets::open(&mut stream, &log)?),
            found => {
                let cause = Cause::WrongKind { expected: "traffic as pcap, pcapng or text", found };
                return Err(log.error(None, cause));
            }
        };
        Ok(Self { stream, log, format, non_ip: 0, gave_any: false })
    }

    /// Appends `limit` packets to `batch`, or all that are left: none at the end.
    pub fn read(&mut self, batch: &mut Vec<Packet>, limit: usize) -> Result<(), InputError> {
        let before = batch.len();
        let full = before.saturating_add(limit);
        let mut sink = Sink { batch, full, non_ip: &mut self.non_ip, log: &mut self.log };
        match &mut self.format {
            Format::Pcap(pcap) => pcap.read(&mut self.stream, &mut sink)?,
            Format::Pcapng(pcapng) => pcapng.read(&mut self.stream, &mut sink)?,
            Format::Text(text) => text.read(&mut self.stream, &mut sink)?,
        }
        self.gave_any |= batch.len() > before;
        if !self.gave_any && self.non_ip == 0 {
            self.log.require_sound()?;
        }
        Ok(())
    }

    /// The frames so far that held no IP packet.
    pub fn non_ip(&self) -> u64 {
        self.non_ip
    }

    /// The warnings, each naming the file.
    pub fn finish(self) -> Vec<String> {
        self.log.finish()
    }
}

/// The name and number of a link type that cannot be read.
fn link_name(number: u16) -> String {
    let name = match number {
        6 => "Token Ring",
        10 => "FDDI",
        100 | 106 | 123 => "ATM",
        105 | 119 | 127 | 163 => "IEEE 802.11",
        107 => "Frame Relay",
        187 | 201 | 251 => "Bluetooth",
        189 | 220 | 249 => "USB",
        192 => "PPI",
        197 => "ERF",
        227 => "CAN",
        253 => "Netlink",
        258 => "PKTAP",
        _ => return number.to_string(),
    };
    format!("{number} ({name})")
}
