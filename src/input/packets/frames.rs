//! What the frames of a capture stand for: themselves, or the flow samples that they carry.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;

use etherparse::{LaxNetSlice, LaxSlicedPacket, TransportSlice};

use super::Packet;
use crate::input::TrafficKind;
use crate::input::log::Log;
use crate::input::{InputError, Position};
use crate::table::Timestamp;
use crate::wire::frame::{self, Content, Link};
use crate::wire::samples::{Decoder, SampleCounts, looks_like_samples};

/// How many IP frames are looked at to tell whether a capture holds packets or samples.
const TELLING_FRAMES: usize = 32;
/// A held frame is cut to this length, which is more than any datagram needs.
const LONGEST_HELD: usize = 1 << 17;
const UDP_HEADER: usize = 8;

/// A frame of a capture, which may be cut.
#[derive(Clone, Copy)]
pub struct Frame<B> {
    pub link: Link,
    pub bytes: B,
    pub time: Timestamp,
    pub wire_length: u32,
    pub position: Position,
}

impl<B> Frame<B> {
    fn with<T>(&self, bytes: T) -> Frame<T> {
        let Self { link, time, wire_length, position, .. } = *self;
        Frame { link, bytes, time, wire_length, position }
    }
}

pub enum Meaning {
    /// Holds the first IP frames, until there are enough to decide by.
    Undecided(Vec<Frame<Vec<u8>>>),
    Packets,
    Samples(Box<Decoder>),
}

impl Meaning {
    pub fn of(kind: TrafficKind, sampling_rate: Option<NonZeroU32>) -> Self {
        match kind {
            TrafficKind::Auto => Self::Undecided(Vec::new()),
            TrafficKind::Packets => Self::Packets,
            TrafficKind::Samples => Self::Samples(Box::new(Decoder::new(sampling_rate))),
        }
    }

    pub fn sample_counts(&self) -> Option<SampleCounts> {
        if let Self::Samples(decoder) = self { Some(decoder.counts()) } else { None }
    }
}

/// Where a format's reader puts what it finds.
pub struct Sink<'a> {
    pub batch: &'a mut Vec<Packet>,
    /// The length at which the batch is full. The samples of one datagram may go beyond it.
    pub full: usize,
    pub meaning: &'a mut Meaning,
    pub non_ip: &'a mut u64,
    pub log: &'a mut Log,
}

impl Sink<'_> {
    pub fn has_room(&self) -> bool {
        match &*self.meaning {
            Meaning::Undecided(held) => held.len() < TELLING_FRAMES,
            _ => self.batch.len() < self.full,
        }
    }

    /// Whether a reader may add a packet for each IP frame by itself.
    pub fn is_plain(&self) -> bool {
        matches!(self.meaning, Meaning::Packets)
    }

    #[inline]
    pub fn put(&mut self, frame: Frame<&[u8]>) -> Result<(), InputError> {
        match frame::plain_ipv4(frame.link, frame.bytes).filter(|_| self.is_plain()) {
            Some(to) => self.batch.push(Packet::one(frame.time, to.into(), frame.wire_length)),
            None => self.put_any(frame)?,
        }
        Ok(())
    }

    #[inline(never)]
    fn put_any(&mut self, frame: Frame<&[u8]>) -> Result<(), InputError> {
        match (frame::content(frame.link, frame.bytes), &mut *self.meaning) {
            (Content::NotIp, _) => *self.non_ip += 1,
            (Content::Unreadable, _) => {
                *self.non_ip += 1;
                let what = "frames cut or malformed before the IP destination, counted as non-IP";
                self.log.tally(frame.position, what);
            }
            (Content::Ip(to), Meaning::Packets) => {
                self.batch.push(Packet::one(frame.time, to, frame.wire_length));
            }
            (Content::Ip(_), Meaning::Undecided(held)) => {
                held.push(frame.with(frame.bytes[..frame.bytes.len().min(LONGEST_HELD)].into()));
            }
            (Content::Ip(_), Meaning::Samples(decoder)) => {
                return put_samples(frame, decoder, self.batch, self.log);
            }
        }
        Ok(())
    }

    /// Decides from the held frames whether the capture holds packets or samples, then puts them.
    pub fn decide(&mut self, sampling_rate: Option<NonZeroU32>) -> Result<(), InputError> {
        let Meaning::Undecided(held) = self.meaning else { return Ok(()) };
        let held = std::mem::take(held);
        let samples = held.iter().filter(|it| Datagram::of_samples(it.link, &it.bytes).is_some());
        let is_sampled = samples.count() * 2 >= held.len().max(1);
        let kind = if is_sampled { TrafficKind::Samples } else { TrafficKind::Packets };
        *self.meaning = Meaning::of(kind, sampling_rate);
        held.iter().try_for_each(|frame| self.put(frame.with(&frame.bytes[..])))
    }
}

fn put_samples(
    frame: Frame<&[u8]>,
    decoder: &mut Decoder,
    batch: &mut Vec<Packet>,
    log: &mut Log,
) -> Result<(), InputError> {
    let Frame { time, position, .. } = frame;
    let Some(datagram) = Datagram::of_samples(frame.link, frame.bytes) else {
        log.tally(position, "IP packets or fragments that carry no flow samples, skipped");
        return Ok(());
    };
    if datagram.payload.len() < datagram.length {
        return log.damage(position, "the datagram is cut by the snap length", "skipped");
    }
    let before = decoder.counts();
    match decoder.decode(datagram.sender, datagram.payload) {
        Ok(samples) => batch.extend(samples.iter().map(|sample| Packet {
            time,
            destination: sample.destination,
            bytes: sample.bytes_each,
            weight: sample.packets,
        })),
        Err(why) => log.damage(position, format!("the datagram is malformed: {why}"), "skipped")?,
    }
    let after = decoder.counts();
    if after.without_template > before.without_template {
        log.tally(position, "datagrams with data before its template, which is skipped");
    }
    log.tally_many(position, "datagrams lost, by the sequence numbers", after.lost - before.lost);
    Ok(())
}

struct Datagram<'a> {
    sender: SocketAddr,
    payload: &'a [u8],
    /// The payload's length on the wire, before the capture cut it.
    length: usize,
}

impl<'a> Datagram<'a> {
    fn of_samples(link: Link, frame: &'a [u8]) -> Option<Self> {
        let packet = LaxSlicedPacket::from_ip(frame::ip_packet(link, frame)?).ok()?;
        let TransportSlice::Udp(udp) = packet.transport? else { return None };
        let address: IpAddr = match packet.net? {
            LaxNetSlice::Ipv4(ip) => ip.header().source_addr().into(),
            LaxNetSlice::Ipv6(ip) => ip.header().source_addr().into(),
            LaxNetSlice::Arp(_) => return None,
        };
        let (payload, length) = (udp.payload(), usize::from(udp.length()).checked_sub(UDP_HEADER)?);
        let sender = (address, udp.source_port()).into();
        looks_like_samples(payload, length).then_some(Self { sender, payload, length })
    }
}
