//! Reads the time, destination and length of the IP packets in a capture.

mod frames;
mod pcap;
mod pcapng;
#[cfg(test)]
mod tests;
mod text;

use std::collections::VecDeque;
use std::io::Read;
use std::net::IpAddr;

use self::frames::{Frame, Meaning, Sink};
use self::pcap::Pcap;
use self::pcapng::Pcapng;
use self::text::TextPackets;
use super::detect::Kind;
use super::error::Cause;
use super::log::Log;
use super::stream::Stream;
use super::{InputError, ReadOptions, Source, TrafficKind};
use crate::table::Timestamp;
use crate::wire::samples::SampleCounts;

/// One IP packet, or a flow sample that stands for several.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet {
    pub time: Timestamp,
    /// The destination of its outermost IP header.
    pub destination: IpAddr,
    /// The length of its frame on the wire; 0 where text gives none.
    pub bytes: u32,
    /// The packets that it stands for, at least 1.
    pub weight: u32,
}

impl Packet {
    #[inline]
    pub fn one(time: Timestamp, destination: IpAddr, bytes: u32) -> Self {
        Self { time, destination, bytes, weight: 1 }
    }
}

enum Format {
    Pcap(Pcap),
    Pcapng(Pcapng),
    Text(TextPackets),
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

/// Streams the IP packets of a pcap or pcapng capture, or of `[time] address` lines.
pub struct PacketReader {
    stream: Stream,
    log: Log,
    format: Format,
    meaning: Meaning,
    /// Packets read beyond the limit of a call, kept for the next.
    surplus: VecDeque<Packet>,
    non_ip: u64,
    gave_any: bool,
}

impl PacketReader {
    pub fn open(source: &Source, options: &ReadOptions) -> Result<Self, InputError> {
        Self::new(source.open()?, source, options)
    }

    fn new(
        reader: Box<dyn Read + Send>,
        source: &Source,
        options: &ReadOptions,
    ) -> Result<Self, InputError> {
        let mut log = Log::new(source, options.strict);
        let mut stream = Stream::open(reader, options);
        let mut format = match stream.kind(&log)? {
            Kind::Pcap => Format::Pcap(Pcap::open(&mut stream, &log)?),
            Kind::Pcapng => Format::Pcapng(Pcapng::default()),
            Kind::Text => Format::Text(TextPackets::open(&mut stream, &log)?),
            found => {
                let cause = Cause::WrongKind { expected: "traffic as pcap, pcapng or text", found };
                return Err(log.error(None, cause));
            }
        };
        let mut meaning = match (&format, options.traffic) {
            (Format::Text(_), TrafficKind::Samples) => {
                let cause = "this is text, but flow samples are read from a pcap or pcapng capture";
                return Err(log.error(None, Cause::Refused(cause)));
            }
            (Format::Text(_), _) => Meaning::Packets,
            (_, kind) => Meaning::of(kind, options.sampling_rate),
        };
        let (mut first, mut non_ip) = (Vec::new(), 0);
        if matches!(meaning, Meaning::Undecided(_)) {
            let (batch, meaning, non_ip) = (&mut first, &mut meaning, &mut non_ip);
            let mut sink = Sink { batch, full: 0, meaning, non_ip, log: &mut log };
            format.read(&mut stream, &mut sink)?;
            sink.decide(options.sampling_rate)?;
        }
        Ok(Self { stream, log, format, meaning, surplus: first.into(), non_ip, gave_any: false })
    }

    /// Appends `limit` packets to `batch`, or all that are left: none at the end.
    pub fn read(&mut self, batch: &mut Vec<Packet>, limit: usize) -> Result<(), InputError> {
        let before = batch.len();
        let full = before.saturating_add(limit);
        batch.extend(self.surplus.drain(..limit.min(self.surplus.len())));
        let Self { meaning, non_ip, log, .. } = self;
        self.format.read(&mut self.stream, &mut Sink { batch, full, meaning, non_ip, log })?;
        self.surplus.extend(batch.drain(full.min(batch.len())..));
        self.gave_any |= batch.len() > before;
        if !self.gave_any && self.non_ip == 0 {
            self.log.require_sound()?;
        }
        Ok(())
    }

    /// The frames and samples so far that held no IP packet.
    pub fn non_ip(&self) -> u64 {
        self.non_ip + self.meaning.sample_counts().map_or(0, |counts| counts.non_ip)
    }

    /// The flow samples so far, if the capture holds such.
    pub fn samples(&self) -> Option<SampleCounts> {
        self.meaning.sample_counts()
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
