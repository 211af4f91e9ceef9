//! Flow samples: sFlow v5, NetFlow v5 and v9, and IPFIX.
//!
//! A [`Decoder`] tells them apart by their first bytes. What it remembers of its senders is
//! bounded, and a malformed datagram yields no sample at all.

#[cfg(test)]
pub(crate) mod examples;
mod ingress;
mod interfaces;
mod netflow;
mod period;
mod rates;
mod record;
mod sequence;
mod sflow;
mod template;
#[cfg(test)]
mod tests;
mod totals;

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::ingress::{Ingress, Point};
pub use self::interfaces::InterfaceCounts;
use self::interfaces::Interfaces;
pub use self::period::Period;
use self::rates::Rates;
pub use self::record::is_dropped;
use self::sequence::Sequences;
use self::template::{Lack, Template};
use self::totals::Totals;
use super::bounded::Bounded;

/// Records that cover this much time tell a policy of packets too late.
pub const LONG_RECORD: Duration = Duration::from_secs(30);

/// Packets to one destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sample {
    pub destination: IpAddr,
    /// How many it stands for, at least 1.
    pub packets: u32,
    /// Their total length, or 0 if that is unknown.
    pub bytes: u64,
    pub period: Period,
}

/// What has come of the datagrams so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SampleCounts {
    pub samples: u64,
    pub packets: u64,
    /// Samples with no IP destination or no packets.
    pub non_ip: u64,
    pub malformed: u64,
    /// Datagrams with data whose template has not come.
    pub without_template: u64,
    /// Datagrams that the sequence numbers show to be missing.
    pub lost: u64,
    /// The rate of the latest sample.
    pub sampling_rate: Option<u64>,
    /// Samples of packets that the sender did not forward.
    #[serde(default)]
    pub discarded: u64,
    /// Samples taken at egress, of packets that count at ingress.
    #[serde(default)]
    pub at_egress: u64,
    /// Samples of packets that entered by an interface which does not count.
    #[serde(default)]
    pub elsewhere: u64,
    /// Records that name a sampler whose rate has not come.
    #[serde(default)]
    pub without_rate: u64,
    /// Records of an event, or of bytes, without a count of packets.
    #[serde(default)]
    pub without_packets: u64,
    /// Records of a client and a server that do not tell which of them the packets went to.
    #[serde(default)]
    pub without_destination: u64,
    #[serde(default)]
    pub longest_record_seconds: u64,
}

/// Why a datagram is of no use.
pub type Malformed = &'static str;
const CUT: Malformed = "a length in it reaches past its end";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Protocol {
    Sflow,
    Netflow5,
    Netflow9,
    Ipfix,
}

impl Protocol {
    fn of(datagram: &[u8]) -> Option<Self> {
        match datagram {
            [0, 0, 0, 5, ..] => Some(Self::Sflow),
            [0, 5, ..] => Some(Self::Netflow5),
            [0, 9, ..] => Some(Self::Netflow9),
            [0, 10, ..] => Some(Self::Ipfix),
            _ => None,
        }
    }
}

/// Whether a UDP payload of `length` bytes that starts with `head` is likely to hold samples.
pub fn looks_like_samples(head: &[u8], length: usize) -> bool {
    let field = |at: usize| Some(usize::from(u16::from_be_bytes(*head.get(at..)?.first_chunk()?)));
    match Protocol::of(head) {
        Some(Protocol::Sflow) => length >= 24 && field(4) == Some(0) && field(6) <= Some(2),
        Some(Protocol::Netflow5) => field(2).is_some_and(|count| length == 24 + 48 * count),
        Some(Protocol::Netflow9) => {
            matches!(field(20), Some(0 | 1 | 256..))
                && field(22).is_some_and(|set| set >= 4 && 20 + set <= length)
        }
        Some(Protocol::Ipfix) => length >= 16 && field(2) == Some(length),
        None => false,
    }
}

/// A stream of datagrams with sequence numbers and templates of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Exporter {
    protocol: Protocol,
    address: IpAddr,
    /// Only IPFIX tells senders apart by their port.
    port: u16,
    /// The observation domain, source id, engine or sub-agent.
    domain: u32,
}

/// What a sample or a flow record says, before the sampling rate is applied.
#[derive(Clone, Copy, Debug, Default)]
struct RawSample {
    destination: Option<IpAddr>,
    packets: u64,
    bytes: u64,
    /// `None` if it is yet to come.
    rate: Option<u64>,
    period: Period,
    is_discarded: bool,
    point: Option<Point>,
    input: Option<u32>,
    lack: Option<Lack>,
}

#[derive(Default)]
pub struct Decoder {
    /// In place of the rate that the sender gives.
    fixed_rate: Option<NonZeroU32>,
    counts: SampleCounts,
    sequences: Sequences,
    templates: Bounded<(Exporter, u16), Template, 16_384>,
    rates: Rates,
    totals: Totals,
    ingress: Ingress,
    pub interfaces: Interfaces,
    raw: Vec<RawSample>,
    samples: Vec<Sample>,
}

impl Decoder {
    pub fn new(fixed_rate: Option<NonZeroU32>) -> Self {
        Self { fixed_rate, ..Self::default() }
    }

    pub fn counts(&self) -> SampleCounts {
        self.counts
    }

    pub fn decode(&mut self, sender: SocketAddr, datagram: &[u8]) -> Result<&[Sample], Malformed> {
        self.raw.clear();
        self.samples.clear();
        let exporter = |protocol| {
            let port = if protocol == Protocol::Ipfix { sender.port() } else { 0 };
            Exporter { protocol, address: sender.ip().to_canonical(), port, domain: 0 }
        };
        let outcome = match Protocol::of(datagram).map(exporter) {
            Some(from) if from.protocol == Protocol::Sflow => self.sflow(from, datagram),
            Some(from) if from.protocol == Protocol::Netflow5 => self.netflow5(from, datagram),
            Some(from) => self.templated(from, datagram),
            None => Err("it is not sFlow v5, NetFlow v5 or v9, or IPFIX"),
        };
        let exporter = outcome.inspect_err(|_| self.counts.malformed += 1)?;
        self.weigh(exporter.address);
        Ok(&self.samples)
    }

    /// Makes samples of the raw ones that count.
    fn weigh(&mut self, sender: IpAddr) {
        let Self { raw, ingress, interfaces, counts, .. } = self;
        raw.iter().filter_map(|raw| raw.point).for_each(|point| ingress.note(sender, point));
        for raw in raw {
            let Some(destination) = raw.destination.filter(|_| raw.packets > 0) else {
                match raw.lack {
                    Some(Lack::Destination) => counts.without_destination += 1,
                    _ => counts.non_ip += 1,
                }
                continue;
            };
            if raw.is_discarded {
                counts.discarded += 1;
            } else if raw.lack.is_some() {
                counts.without_packets += 1;
            } else if raw.point.is_some_and(|point| ingress.is_repeat(sender, point)) {
                counts.at_egress += 1;
            } else {
                let rate = self.fixed_rate.map(|rate| rate.get().into()).or(raw.rate);
                counts.without_rate += u64::from(rate.is_none());
                let rate = rate.unwrap_or(1).max(1);
                let packets = u32::try_from(raw.packets.saturating_mul(rate)).unwrap_or(u32::MAX);
                // Zero is no interface.
                if !interfaces.enter(sender, raw.input.filter(|&it| it > 0), packets) {
                    counts.elsewhere += 1;
                    continue;
                }
                let bytes =
                    raw.bytes.saturating_mul(rate).min(u64::from(packets) * u64::from(u16::MAX));
                self.samples.push(Sample { destination, packets, bytes, period: raw.period });
                counts.samples += 1;
                counts.packets = counts.packets.saturating_add(packets.into());
                counts.sampling_rate = Some(rate);
                counts.longest_record_seconds =
                    counts.longest_record_seconds.max(raw.period.seconds());
            }
        }
        interfaces.end_run();
    }
}
