//! The daemon beside real Open vSwitch, with traffic at an even pace.

use std::net::IpAddr;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use ipnet::{IpNet, Ipv4Net};
use prefix_trie::PrefixMap;

use crate::harness::agent::{AGENT_ASN, Agent, neighbor_section};
use crate::harness::bird::Bird;
use crate::harness::frames::Probe;
use crate::harness::ovs::{BURST, Ovs};
use crate::harness::process::free_address;
use crate::harness::wait::{eventually, wait_until};

/// The time from one burst to the next.
const GAP: Duration = Duration::from_millis(5);

const MISS_NEXT_HOP: [u8; 4] = [192, 0, 2, 99];

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    OpenFlow,
    /// Open vSwitch sends samples, and BIRD gets the entries. Its table is read at this interval,
    /// as by a switch that copies it to its hardware.
    Sflow(Duration),
}

impl Way {
    pub fn sampling_rate(self) -> u64 {
        if self == Self::OpenFlow { 1 } else { 10 }
    }
}

pub struct Live {
    pub agent: Agent,
    ovs: Ovs,
    bird: Option<(Bird, Duration)>,
}

impl Live {
    /// `cache` has more keys for that section.
    pub fn start(way: Way, routes: &Path, capacity: usize, cache: &str) -> Self {
        let common =
            format!("[routes]\nfiles = [{routes:?}]\n[cache]\ncapacity = {capacity}\n{cache}\n");
        // The agent's fixed entries need room too.
        let ovs = Ovs::start(capacity + 100);
        let (agent, bird) = match way {
            Way::OpenFlow => {
                let sections = "[openflow]\nlisten = 0\n\
                            [[next_hop]]\naddress = '*'\nport = 2\nmac = '02:00:00:00:00:02'";
                let agent = Agent::start(&(common + sections), &[]);
                ovs.connect(agent.address("openflow"));
                (agent, None)
            }
            Way::Sflow(interval) => {
                let (local, miss) = (free_address(), IpAddr::from(MISS_NEXT_HOP));
                let sections = format!(
                    "miss_next_hops = ['{miss}']\n[sflow]\nlisten = 0\n\
                 [bgp]\nlisten = 0\nasn = {AGENT_ASN}\nrouter_id = '192.0.2.254'\n{}",
                    neighbor_section(
                        local.ip(),
                        AGENT_ASN,
                        "announce = true\nallow_invented_prefixes = true"
                    )
                );
                let agent = Agent::start(&(common + &sections), &[]);
                ovs.ofctl("add-flow br0 actions=output:2");
                ovs.vsctl(&format!(
                    "-- --id=@it create sflow targets=\"{}\" agent=127.0.0.1 sampling={} \
                 -- set bridge br0 sflow=@it",
                    agent.address("sflow"),
                    way.sampling_rate()
                ));
                let bird = Bird::switch(local, AGENT_ASN, agent.address("bgp"));
                (agent, Some((bird, interval)))
            }
        };
        eventually(|| agent.status()["switches"][0]["state"].clone(), "running");
        Self { agent, ovs, bird }
    }

    /// Returns the time at which each packet was sent, and how many missed. With BIRD, a packet is
    /// judged by the last reading of its table.
    pub fn send(&mut self, destinations: &[IpAddr]) -> (Vec<Duration>, u64) {
        let (Self { agent, ovs, bird }, start) = (self, Instant::now());
        let Some((bird, interval)) = bird else {
            let times = inject(ovs, destinations, start);
            return (times, agent.status()["switches"][0]["misses"].as_u64().unwrap());
        };
        let is_over = AtomicBool::new(false);
        let read_tables = || {
            let mut tables = vec![(Duration::ZERO, PrefixMap::new())];
            while !is_over.load(Ordering::Relaxed) && start.elapsed() < Duration::from_secs(600) {
                tables.push((start.elapsed(), forwarding(bird)));
                sleep(*interval);
            }
            tables
        };
        let (times, tables) = scope(|scope| {
            let reader = scope.spawn(read_tables);
            let times = inject(ovs, destinations, start);
            is_over.store(true, Ordering::Relaxed);
            (times, reader.join().unwrap())
        });
        let misses = times.iter().zip(destinations).filter(|&(time, &destination)| {
            let (_, table) = &tables[tables.partition_point(|(read, _)| read <= time) - 1];
            let IpAddr::V4(address) = destination else { panic!("the traffic is IPv4") };
            table.get_lpm(&address.into()).is_none_or(|(_, &forwards)| !forwards)
        });
        let misses = misses.count() as u64;
        (times, misses)
    }
}

/// For each of BIRD's routes, whether it leads elsewhere than a miss would.
fn forwarding(bird: &Bird) -> PrefixMap<Ipv4Net, bool> {
    let paths = bird.paths().into_iter().filter_map(|path| match path.prefix {
        IpNet::V4(prefix) => Some((prefix, path.next_hop() != IpAddr::from(MISS_NEXT_HOP))),
        IpNet::V6(_) => None,
    });
    paths.collect()
}

/// A burst waits for the one before it to leave, so that none is dropped.
fn inject(ovs: &mut Ovs, destinations: &[IpAddr], start: Instant) -> Vec<Duration> {
    let mut times = Vec::new();
    for burst in destinations.chunks(BURST) {
        let frame = |&destination| Probe { id: 0, destination }.arriving();
        let frames: Vec<_> = burst.iter().map(frame).collect();
        let due = times.last().map_or(Duration::ZERO, |&last| last + GAP);
        sleep(due.saturating_sub(start.elapsed()));
        times.resize(times.len() + burst.len(), start.elapsed());
        ovs.inject(1, &frames);
        let mut departed = 0;
        wait_until("a burst to leave", || {
            departed += ovs.departures().len();
            departed == burst.len()
        });
    }
    times
}
