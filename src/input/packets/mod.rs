//! Reads the time, destination and length of IP packets, from a capture or from text.

mod captured;
mod copies;
mod datagrams;
#[cfg(test)]
pub mod frame_tests;
mod frames;
mod held;
mod pcap;
mod pcapng;
mod spread;
#[cfg(test)]
mod tests;
mod text;

use std::collections::VecDeque;
use std::io::Read;
use std::net::IpAddr;

use self::captured::Frame;
pub use self::datagrams::SharedDecoder;
use self::frames::{Frames, Sink};
use self::pcap::Pcap;
use self::pcapng::Pcapng;
pub use self::spread::Spread;
use self::text::TextPackets;
use super::detect::Kind;
use super::error::Cause;
use super::log::Log;
use super::stream::Stream;
use super::{InputError, ReadOptions, Remarks, Source, TrafficKind};
use crate::table::Timestamp;

/// One IP packet, or a flow or sample that stands for several.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet {
    pub time: Timestamp,
    /// The time of the last of them.
    pub end: Timestamp,
    /// The destination of its outermost IP header.
    pub destination: IpAddr,
    /// The length of all their frames on the wire; 0 where text gives none.
    pub bytes: u64,
    /// The packets that it stands for, at least 1.
    pub weight: u32,
    /// As [`ReadOptions::label`] asks.
    pub label: u16,
}

impl Packet {
    #[inline]
    pub fn one(time: Timestamp, destination: IpAddr, bytes: u32) -> Self {
        Self { time, end: time, destination, bytes: bytes.into(), weight: 1, label: 0 }
    }
}

enum Format {
    Pcap(Pcap),
    Pcapng(Pcapng),
    Text(Box<TextPackets>),
}

impl Format {
    fn read(&mut self, stream: &mut Stream, sink: &mut Sink) -> Result<(), InputError> {
        match self {
            Self::Pcap(pcap) => pcap.read(stream, sink),
            Self::Pcapng(pcapng) => pcapng.read(stream, sink),
            Self::Text(text) => text.read(stream, sink),
        }
    }
}

/// Streams the packets and flows of one file, in its own order.
pub struct PacketReader {
    stream: Stream,
    log: Log,
    format: Format,
    frames: Frames,
    /// Packets read beyond the limit of a call, kept for the next.
    surplus: VecDeque<Packet>,
    given: u64,
    /// The counts only. The log has the rest.
    counts: Remarks,
}

impl PacketReader {
    pub fn new(
        reader: Box<dyn Read + Send>,
        source: &Source,
        options: &ReadOptions,
        decoder: &SharedDecoder,
    ) -> Result<Self, InputError> {
        let mut log = Log::new(source, options.strict);
        let mut stream = Stream::open(reader, options);
        let mut format = match stream.kind(&log)? {
            Kind::Pcap => Format::Pcap(Pcap::open(&mut stream, &log)?),
            Kind::Pcapng => Format::Pcapng(Pcapng::default()),
            Kind::Text if options.traffic == TrafficKind::Samples => {
                let cause = "this is text, but flow samples are read from a pcap or pcapng capture";
                return Err(log.error(None, Cause::Refused(cause.into())));
            }
            Kind::Text => {
                Format::Text(Box::new(TextPackets::open(&mut stream, options, &mut log)?))
            }
            found => {
                let cause = Cause::WrongKind { expected: "traffic as pcap, pcapng or text", found };
                return Err(log.error(None, cause));
            }
        };
        let (mut frames, mut counts) = (Frames::new(options), Remarks::default());
        if !matches!(format, Format::Text(_)) && options.traffic != TrafficKind::Packets {
            frames.hold();
            let (batch, counts, log) = (&mut Vec::new(), &mut counts, &mut log);
            format.read(
                &mut stream,
                &mut Sink { batch, full: 0, frames: &mut frames, counts, log },
            )?;
            frames.decide(options, decoder);
        }
        Ok(Self { stream, log, format, frames, surplus: VecDeque::new(), given: 0, counts })
    }

    /// Appends `limit` packets to `batch`, or all that are left: none at the end.
    pub fn read(&mut self, batch: &mut Vec<Packet>, limit: usize) -> Result<(), InputError> {
        let before = batch.len();
        let full = before.saturating_add(limit);
        batch.extend(self.surplus.drain(..limit.min(self.surplus.len())));
        let Self { frames, counts, log, .. } = self;
        let mut sink = Sink { batch, full, frames, counts, log };
        sink.release()?;
        self.format.read(&mut self.stream, &mut sink)?;
        self.surplus.extend(batch.drain(full.min(batch.len())..));
        self.given += (batch.len() - before) as u64;
        if self.given == 0
            && limit > 0
            && let Some(what) = datagrams::UNUSABLE.iter().find(|what| self.log.has_tallied(what))
        {
            let advice = "have the sender export each flow's destination and count of packets";
            return Err(self
                .log
                .error(None, Cause::Refused(format!("no record can be used ({what}); {advice}"))));
        } else if self.given == 0 && self.counts.non_ip == 0 && limit > 0 {
            self.log.require_sound()?;
        }
        Ok(())
    }

    pub fn is_text(&self) -> bool {
        matches!(self.format, Format::Text(_))
    }

    /// Whether what it gives may stand for several packets.
    pub fn is_sampled(&self) -> bool {
        self.frames.is_sampled() || matches!(&self.format, Format::Text(text) if text.is_weighted)
    }

    /// For a capture of flow samples of which nothing has been read, the time at which it starts.
    pub fn first_datagram(&self) -> Option<Timestamp> {
        self.frames.first_held().filter(|_| self.frames.is_sampled())
    }

    pub fn finish(mut self) -> Remarks {
        self.frames.doubt(self.given).into_iter().for_each(|doubt| self.log.doubt(doubt));
        self.counts.add(self.log.finish(match &self.format {
            Format::Pcap(_) => self.frames.describe("pcap"),
            Format::Pcapng(_) => self.frames.describe("pcapng"),
            Format::Text(text) => text.name(),
        }));
        self.counts
    }
}
