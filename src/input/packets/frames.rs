//! What the frames of a capture stand for: themselves, the frames that a mirror has wrapped in
//! them, or the flow samples that they carry.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::Packet;
use super::captured::Frame;
use super::copies::Copies;
use super::datagrams::{Datagrams, SharedDecoder};
use super::held::Held;
use crate::input::log::Log;
use crate::input::{InputError, Label, ReadOptions, Remarks, TrafficKind};
use crate::table::Timestamp;
use crate::wire::collector::has_samples;
use crate::wire::frame::{self, Content};
use crate::wire::ip::{Ip, flow_hash};
use crate::wire::link::Link;
use crate::wire::tunnel::{self, Tunnel};

/// The tunnels whose later fragments are known for such.
const MOST_FRAGMENTED: usize = 64;
/// From this share of the packets on, a tunnel is likely to hide the traffic that is meant.
const NEARLY_ALL: f64 = 0.9;
/// A link that carries its own router's samples has fewer such frames.
const MANY_DATAGRAMS: f64 = 0.01;

#[derive(Default)]
enum Meaning {
    Undecided,
    #[default]
    Packets,
    Samples(Datagrams),
}

/// What is known of the frames of one file.
#[derive(Default)]
pub struct Frames {
    meaning: Meaning,
    held: Held,
    /// Whether the held frames have told the meaning, which the others may then belie.
    is_guessed: bool,
    /// The frames with flow samples that were taken for packets.
    datagrams: u64,
    decapsulate: bool,
    labels_flows: bool,
    /// The packets of each kind of tunnel, by whether they were unwrapped.
    tunnels: BTreeMap<(bool, Tunnel), u64>,
    /// The ends and protocol of the tunnels in which a first fragment was unwrapped.
    fragmented: Vec<(IpAddr, IpAddr, u8)>,
    copies: Option<Box<Copies>>,
}

impl Frames {
    pub fn new(options: &ReadOptions) -> Self {
        Self {
            decapsulate: options.decapsulate,
            labels_flows: options.label == Label::Flow,
            ..Self::default()
        }
    }

    /// Holds back the frames that follow, until [`Self::decide`].
    pub fn hold(&mut self) {
        self.meaning = Meaning::Undecided;
    }

    /// Decides from the held frames whether the capture holds packets or samples.
    pub fn decide(&mut self, options: &ReadOptions, decoder: &SharedDecoder) {
        self.is_guessed = options.traffic == TrafficKind::Auto;
        self.meaning = if self.held.is_sampled() || !self.is_guessed {
            Meaning::Samples(Datagrams::new(decoder, options.sampling_rate))
        } else {
            Meaning::Packets
        };
    }

    pub fn is_sampled(&self) -> bool {
        matches!(self.meaning, Meaning::Samples(_))
    }

    pub fn first_held(&self) -> Option<Timestamp> {
        self.held.frames.first().map(|frame| frame.time)
    }

    /// What a file of `format` was taken for.
    pub fn describe(&self, format: &str) -> String {
        let what = if self.is_sampled() { "flow samples" } else { "packets" };
        let unwrapped = self
            .tunnels
            .keys()
            .filter(|key| key.0)
            .map(|key| format!(", unwrapped from {}", key.1));
        let copies = self.copies.iter().filter(|it| it.skipped > 0);
        let copies =
            copies.map(|it| format!(", without {} copies seen on further interfaces", it.skipped));
        format!("{format} of {what}{}", unwrapped.chain(copies).collect::<String>())
    }

    /// A warning if many of `packets` carry flow samples, or nearly all are of one kind of tunnel.
    pub fn doubt(&self, packets: u64) -> Option<String> {
        if self.is_guessed && self.datagrams as f64 > MANY_DATAGRAMS * packets as f64 {
            return Some(format!(
                "{} of its {packets} packets carry flow samples; give --traffic-kind samples to replay those",
                self.datagrams
            ));
        }
        let is_most =
            |count: u64| count as f64 >= NEARLY_ALL * packets as f64 && !self.is_sampled();
        let ((_, tunnel), count) =
            self.tunnels.iter().find(|(key, count)| !key.0 && is_most(**count))?;
        let advice = if self.decapsulate {
            "what they carry is cut off or of an unknown kind"
        } else {
            "give --decapsulate to count the packets inside"
        };
        Some(format!(
            "{count} of its {packets} packets are {tunnel}, and count for the tunnel's end; {advice}"
        ))
    }

    /// The frame without what a mirror has put around it and, if asked for, without one tunnel.
    /// `None` for a later fragment of such a frame.
    fn unwrap<'a>(&mut self, mut frame: Frame<&'a [u8]>) -> Option<Frame<&'a [u8]>> {
        let mut decapsulate = self.decapsulate;
        while let Some(outer) = frame::ip_packet(frame.link, frame.bytes).and_then(Ip::of) {
            let ends = (outer.source, outer.destination, outer.protocol);
            if outer.is_later_fragment && self.fragmented.contains(&ends) {
                return None;
            }
            let Some((tunnel, inner)) = tunnel::of(&outer) else { break };
            let inner = inner.filter(|_| tunnel.is_mirror() || std::mem::take(&mut decapsulate));
            *self.tunnels.entry((inner.is_some(), tunnel)).or_default() += 1;
            let Some((link, bytes)) = inner else { break };
            let mut wire_length =
                frame.wire_length.saturating_sub((frame.bytes.len() - bytes.len()) as u32);
            if outer.has_more_fragments {
                if !self.fragmented.contains(&ends) {
                    self.fragmented.truncate(MOST_FRAGMENTED - 1);
                    self.fragmented.insert(0, ends);
                }
                let whole =
                    |packet: &[u8]| Some(bytes.len() - packet.len() + Ip::of(packet)?.length);
                wire_length = frame::ip_packet(link, bytes)
                    .and_then(whole)
                    .map_or(wire_length, |it| it as u32);
            }
            frame = Frame { link, bytes, wire_length, ..frame };
        }
        Some(frame)
    }
}

/// Where a format's reader puts what it finds.
pub struct Sink<'a> {
    pub batch: &'a mut Vec<Packet>,
    /// The length at which the batch is full. The samples of one datagram may go beyond it.
    pub full: usize,
    pub frames: &'a mut Frames,
    pub counts: &'a mut Remarks,
    pub log: &'a mut Log,
}

impl Sink<'_> {
    pub fn has_room(&self) -> bool {
        match self.frames.meaning {
            Meaning::Undecided => self.frames.held.has_room(),
            _ => self.batch.len() < self.full,
        }
    }

    /// Whether a reader may add a packet by itself for each frame that [`frame::plain_ipv4`] takes.
    pub fn is_plain(&self) -> bool {
        matches!(self.frames.meaning, Meaning::Packets) && !self.frames.labels_flows
    }

    #[inline]
    fn push(&mut self, frame: Frame<&[u8]>, to: IpAddr) {
        let packet = self.frames.labels_flows.then(|| frame::ip_packet(frame.link, frame.bytes));
        let label = packet.flatten().map_or(0, flow_hash);
        self.batch.push(Packet { label, ..Packet::one(frame.time, to, frame.wire_length) });
    }

    #[inline]
    pub fn put(&mut self, frame: Frame<&[u8]>) -> Result<(), InputError> {
        let holds_packets = matches!(self.frames.meaning, Meaning::Packets);
        match frame::plain_ipv4(frame.link, frame.bytes).filter(|_| holds_packets) {
            Some(to) => self.push(frame, to.into()),
            None => self.put_any(frame)?,
        }
        Ok(())
    }

    /// Puts the frames that were held.
    pub fn release(&mut self) -> Result<(), InputError> {
        let held = std::mem::take(&mut self.frames.held).frames;
        held.iter().try_for_each(|frame| self.put_unwrapped(frame.with(&frame.bytes[..])))
    }

    #[inline(never)]
    fn put_any(&mut self, frame: Frame<&[u8]>) -> Result<(), InputError> {
        if matches!(frame.link, Link::Sll | Link::Sll2)
            && self.frames.copies.get_or_insert_default().is_copy(&frame)
        {
            return Ok(());
        }
        self.frames.unwrap(frame).map_or(Ok(()), |frame| self.put_unwrapped(frame))
    }

    fn put_unwrapped(&mut self, frame: Frame<&[u8]>) -> Result<(), InputError> {
        match (frame::content(frame.link, frame.bytes), &self.frames.meaning) {
            (Content::NotIp, _) => self.counts.non_ip += 1,
            (Content::Unreadable, _) => {
                self.counts.non_ip += 1;
                let what = "frames cut or malformed before the IP destination, counted as non-IP";
                self.log.tally(frame.position, what);
            }
            (Content::Ip(to), Meaning::Packets) => {
                self.frames.datagrams += u64::from(has_samples(frame.link, frame.bytes));
                self.push(frame, to);
            }
            (Content::Ip(_), Meaning::Undecided) => self.frames.held.push(frame),
            (Content::Ip(_), Meaning::Samples(datagrams)) => {
                return datagrams.put(frame, self.batch, self.counts, self.log);
            }
        }
        Ok(())
    }
}
