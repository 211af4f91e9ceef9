//! Samples the packets that enter this machine by some of its interfaces, on a thread of its own.
//!
//! The kernel picks the samples, and the thread takes them in batches. So the cost follows the
//! samples, and not the packets.

mod links;
mod rate;
mod socket;

use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::num::NonZeroU32;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use self::links::Links;
use self::rate::Rate;
use self::socket::{Packet, PacketSocket};
use crate::wire::samples::{InterfaceCounts, Period, Sample, SampleCounts};
use crate::worker::Threads;

/// Where these samples come from, for the `exporter` of a member.
pub const SENDER: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
/// Between two batches. It is the longest at which the socket's buffer stays mostly empty.
const PAUSES: [Duration; 2] = [Duration::from_millis(1), Duration::from_millis(200)];
/// The agent takes a batch in one turn.
const BATCH: usize = 512;
const QUEUED_BATCHES: usize = 64;
/// Interfaces are made anew, and addresses come and go.
const LINK_INTERVAL: Duration = Duration::from_secs(3);

/// What the thread has found so far.
#[derive(Clone, Default)]
pub struct Findings {
    pub counts: SampleCounts,
    pub interfaces: Vec<InterfaceCounts>,
    /// What keeps it from sampling.
    pub problem: Option<String>,
    /// Why packets may be passing unseen.
    pub blind_spots: Vec<String>,
}

pub struct Sampler {
    batches: Receiver<(Vec<Sample>, Findings)>,
    pub findings: Findings,
}

impl Sampler {
    /// Without `one_in` the rate follows the traffic.
    pub fn start(
        names: &[String],
        one_in: Option<NonZeroU32>,
        threads: &Threads,
    ) -> io::Result<Self> {
        let (links, rate) = (Links::read(names)?, Rate::new(one_in));
        links.problem().map_or(Ok(()), |problem| Err(io::Error::other(problem)))?;
        let socket = PacketSocket::open(&links.indices(), rate.one_in)?;
        let interfaces = names.iter().map(|name| InterfaceCounts {
            sender: SENDER,
            index: None,
            name: Some(name.clone()),
            packets: 0,
            is_counted: true,
        });
        let findings = Findings { interfaces: interfaces.collect(), ..Findings::default() };
        let mut thread = Thread { names: names.into(), links, rate, socket, findings };
        thread.note_links();
        let ((sender, batches), findings) = (sync_channel(QUEUED_BATCHES), thread.findings.clone());
        threads.spawn("samples packets", move |threads| thread.run(&sender, threads));
        Ok(Self { batches, findings })
    }

    pub fn next_batch(&mut self) -> Option<Vec<Sample>> {
        let samples;
        (samples, self.findings) = self.batches.try_recv().ok()?;
        Some(samples)
    }
}

struct Thread {
    names: Vec<String>,
    links: Links,
    rate: Rate,
    socket: PacketSocket,
    findings: Findings,
}

impl Thread {
    fn run(&mut self, to: &SyncSender<(Vec<Sample>, Findings)>, threads: &Threads) {
        let [shortest, longest] = PAUSES;
        let (mut pause, mut last_batch, mut links_read) = (longest, Instant::now(), Instant::now());
        loop {
            let packets = Vec::from_iter(std::iter::from_fn(|| self.socket.receive()).take(BATCH));
            let samples = Vec::from_iter(packets.iter().filter_map(|packet| self.sample(packet)));
            let lost = self.socket.take_lost();
            self.findings.counts.lost += lost;
            let elapsed = std::mem::replace(&mut last_batch, Instant::now()).elapsed();
            let has_new_rate = self.rate.follow(packets.len() as u64 + lost, elapsed);
            if has_new_rate || links_read.elapsed() >= LINK_INTERVAL {
                links_read = Instant::now();
                let outcome = self.renew_filter(has_new_rate);
                self.findings.problem =
                    outcome.map_or_else(|error| Some(error.to_string()), |()| self.links.problem());
            }
            if to.send((samples, self.findings.clone())).is_err() {
                return;
            }
            // The agent's own tick comes soon enough for a batch that has waited this long.
            if pause < longest {
                threads.waker.wake_by_ref();
            }
            let is_filling = lost > 0 || packets.len() > self.socket.room / 4;
            pause = if is_filling { pause / 2 } else { pause * 5 / 4 }.clamp(shortest, longest);
            if packets.len() < BATCH {
                std::thread::sleep(pause);
            }
        }
    }

    fn sample(&mut self, packet: &Packet) -> Option<Sample> {
        let Findings { counts, interfaces, .. } = &mut self.findings;
        let Some((destination, length)) = packet.destination_and_length else {
            counts.non_ip += 1;
            return None;
        };
        let place = self.links.place(packet.interface)?;
        if self.links.is_own(destination) {
            counts.discarded += 1;
            return None;
        }
        // The receiving driver may have merged a flow's packets into one.
        let merged = length.div_ceil(self.links.mtu(place).max(1)).max(1);
        let packets = self.rate.one_in.saturating_mul(merged);
        (counts.samples, counts.packets) =
            (counts.samples + 1, counts.packets + u64::from(packets));
        interfaces[place].packets += u64::from(packets);
        let bytes = u64::from(length) * u64::from(self.rate.one_in);
        Some(Sample { destination, packets, bytes, period: Period::default() })
    }

    fn renew_filter(&mut self, has_new_rate: bool) -> io::Result<()> {
        let former = self.links.indices();
        let read = Links::read(&self.names).map(|links| self.links = links);
        if has_new_rate || self.links.indices() != former {
            self.socket.set_filter(&self.links.indices(), self.rate.one_in)?;
        }
        self.note_links();
        read
    }

    fn note_links(&mut self) {
        for (place, interface) in self.findings.interfaces.iter_mut().enumerate() {
            interface.index = self.links.index(place);
        }
        self.findings.counts.sampling_rate = Some(self.rate.one_in.into());
        self.findings.blind_spots = self.links.blind_spots();
    }
}
