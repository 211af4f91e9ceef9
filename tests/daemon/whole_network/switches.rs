//! The three kinds of switch, each with its agent's configuration and a way to probe it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use fastrand::Rng;
use ipnet::IpNet;

use super::routers::{FEEDS, LINKS, ROUTER, Table, Verdict, address, gateway};
use crate::exported::{self, miss_hop};
use crate::harness::agent::{AGENT_ASN, Agent, PEER_ASN, neighbor_section};
use crate::harness::bird::{Bird, UNFILTERED, neighbor, session};
use crate::harness::frames::{Probe, mac_text};
use crate::harness::ovs::{BURST, Ovs};
use crate::harness::wait::wait_for;
use crate::namespace::{ip_batch, listed, own_routes};
use crate::routes::{hop_mac, net};

pub const SWITCH: u8 = 6;
const CAPACITY: usize = 25;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    OpenFlow,
    Kernel,
    Bgp,
}

pub fn agent_address(number: usize) -> SocketAddr {
    address(10 + number as u8)
}

fn controller(number: usize) -> SocketAddr {
    (agent_address(number).ip(), 6653).into()
}

impl Kind {
    pub fn agents(self) -> usize {
        if self == Self::OpenFlow { 2 } else { 1 }
    }

    pub fn router_asn(self) -> u32 {
        if self == Self::Bgp { AGENT_ASN } else { PEER_ASN }
    }

    /// Each start has another policy.
    pub fn agent(self, number: usize, rng: &mut Rng) -> Agent {
        let policy = rng.choice(["tc", "tc-lazy", "adaptive", "cacheflow"]).unwrap();
        let mut config = exported::config(policy, CAPACITY);
        config += &format!(
            "[bgp]\nlisten = '{}'\nasn = {AGENT_ASN}\nrouter_id = '192.0.2.25{number}'\n",
            agent_address(number)
        );
        let feeds = if self == Self::Bgp { &[(ROUTER, AGENT_ASN)][..] } else { &FEEDS };
        config
            .extend(feeds.iter().map(|&(last, asn)| neighbor_section(address(last).ip(), asn, "")));
        config += &match self {
            Self::OpenFlow => {
                let pinned = |(family, port)| {
                    let (address, mac) = (gateway(net(family), port), mac_text(hop_mac(port)));
                    format!("[[next_hop]]\naddress = '{address}'\nport = {port}\nmac = '{mac}'\n")
                };
                let hops = LINKS.flat_map(|link| [("0.0.0.0/0", link), ("::/0", link)]).map(pinned);
                format!(
                    "[openflow]\nlisten = '{}'\n{}",
                    controller(number),
                    hops.collect::<String>()
                )
            }
            Self::Kernel => "[kernel]\n".into(),
            Self::Bgp => {
                let keys = "announce = true\nallow_invented_prefixes = true";
                neighbor_section(address(SWITCH).ip(), AGENT_ASN, keys)
            }
        };
        Agent::start(&config, &[])
    }
}

/// What became of a probe.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    Via(IpAddr),
    /// It went along the default route, so the router decides.
    ToRouter,
    Lost,
}

impl Way {
    pub fn suits(self, verdict: Verdict) -> bool {
        match (self, verdict) {
            (Self::ToRouter, _) => true,
            (Self::Via(next_hop), verdict) => verdict == Verdict::Via(next_hop),
            (Self::Lost, verdict) => !matches!(verdict, Verdict::Via(_)),
        }
    }
}

enum Device {
    OpenFlow(Ovs),
    Kernel,
    Bgp(Bird),
}

pub struct Switch {
    device: Device,
    sent: u64,
    /// The probes that it has forwarded by itself.
    pub hits: usize,
}

impl Switch {
    pub fn new(kind: Kind) -> Self {
        let device = match kind {
            Kind::OpenFlow => {
                let ovs = Ovs::start(100);
                ovs.connect_all(&[controller(0), controller(1)]);
                ovs.appctl("upcall/disable-megaflows", &[]);
                Device::OpenFlow(ovs)
            }
            Kind::Kernel => Device::Kernel,
            Kind::Bgp => {
                // It would reflect the agent's routes to the router, and has no filter against that.
                let to = |name, address, options| {
                    let channel = UNFILTERED.replace("export all", "export where source = RTS_BGP");
                    session(
                        name,
                        (self::address(SWITCH), AGENT_ASN),
                        &(neighbor(address, AGENT_ASN) + options),
                        &channel,
                    )
                };
                let sessions = to("agent", agent_address(0), "; rr client")
                    + &to("judge", address(ROUTER), "");
                Device::Bgp(Bird::run(
                    SWITCH,
                    &(sessions + "protocol direct { ipv4; ipv6; check link; }"),
                ))
            }
        };
        Self { device, sent: 0, hits: 0 }
    }

    pub fn kind(&self) -> Kind {
        match self.device {
            Device::OpenFlow(_) => Kind::OpenFlow,
            Device::Kernel => Kind::Kernel,
            Device::Bgp(_) => Kind::Bgp,
        }
    }

    pub fn restart(&mut self) {
        match &mut self.device {
            Device::OpenFlow(ovs) => {
                ovs.restart();
                ovs.appctl("upcall/disable-megaflows", &[]);
            }
            Device::Kernel => drop(ip_batch("route flush table all proto 114")),
            Device::Bgp(bird) => bird.restart(&[]),
        }
    }

    /// The other kinds are on the router's own links.
    pub fn set_links(&self, down: &BTreeSet<u32>) {
        if let Device::OpenFlow(ovs) = &self.device {
            LINKS.for_each(|link| ovs.set_port(link, !down.contains(&link)));
        }
    }

    /// `None` unless exactly one agent runs it. A probe that `table` has a path for counts as lost
    /// after `patience`.
    pub fn probe(
        &mut self,
        agents: &[Agent],
        table: &Table,
        probes: &[IpAddr],
        patience: Duration,
    ) -> Option<Vec<Way>> {
        let status = |agent: &Agent| agent.status()["switches"][0].clone();
        let is_running = |agent: &&Agent| {
            let status = status(agent);
            status["state"] == "running" && status["pending_writes"] == 0
        };
        let [agent] = agents.iter().filter(is_running).collect::<Vec<_>>()[..] else { return None };
        let routes = match &mut self.device {
            Device::OpenFlow(ovs) => {
                let misses = || status(agent)["misses"].as_u64().unwrap_or(0) as usize;
                let (first, before) = (self.sent, misses());
                self.sent += probes.len() as u64;
                let ways = send(ovs, first, table, probes, patience);
                self.hits += probes.len().saturating_sub(misses().saturating_sub(before));
                return Some(ways);
            }
            Device::Kernel => {
                agent.sample(2, probes);
                steady(|| {
                    let dead = listed(true).into_iter().filter(|line| line.contains("linkdown"));
                    let dead: Vec<_> = dead.collect();
                    let is_dead =
                        |via: IpAddr| dead.iter().any(|line| line.contains(&format!(" {via} ")));
                    own_routes()
                        .0
                        .into_iter()
                        .map(|(to, via)| (to, Some(via).filter(|&it| !is_dead(it))))
                        .collect()
                })
            }
            Device::Bgp(bird) => {
                agent.sample(2, probes);
                steady(|| {
                    bird.paths()
                        .iter()
                        .map(|it| (it.prefix, it.is_reachable.then(|| it.next_hop())))
                        .collect()
                })
            }
        };
        let way = |&address: &IpAddr| {
            let matching = routes.iter().filter(|(prefix, _)| prefix.contains(&address));
            match matching.max_by_key(|(prefix, _)| prefix.prefix_len()) {
                Some((_, None)) => Way::Lost,
                Some((_, &Some(next_hop))) if next_hop != miss_hop(address) => Way::Via(next_hop),
                _ => Way::ToRouter,
            }
        };
        let ways: Vec<_> = probes.iter().map(way).collect();
        self.hits += ways.iter().filter(|way| matches!(way, Way::Via(_))).count();
        Some(ways)
    }
}

/// A switch's routes, with no next hop where that is dead.
type Held = BTreeMap<IpNet, Option<IpAddr>>;

/// A listing takes time, and may mix two states. Two that are equal do not.
fn steady(read: impl Fn() -> Held) -> Held {
    wait_for("the routes to stand still", || Some(read()).filter(|first| *first == read()))
}

fn send(
    ovs: &mut Ovs,
    first: u64,
    table: &Table,
    probes: &[IpAddr],
    patience: Duration,
) -> Vec<Way> {
    ovs.sync_datapath();
    let mut ways = vec![Way::Lost; probes.len()];
    let numbered: Vec<_> =
        (first..).zip(probes).map(|(id, &destination)| Probe { id, destination }).collect();
    for burst in numbered.chunks(BURST) {
        ovs.inject(1, &burst.iter().map(|probe| probe.arriving()).collect::<Vec<_>>());
        let start = Instant::now();
        loop {
            for (port, frame) in ovs.departures() {
                let Some(index) = Probe::id_in(&frame).unwrap().checked_sub(first) else {
                    continue;
                };
                let way = Way::Via(gateway(probes[index as usize].into(), port));
                assert_eq!(
                    std::mem::replace(&mut ways[index as usize], way),
                    Way::Lost,
                    "it left twice"
                );
            }
            let is_due = |probe: &Probe| {
                ways[(probe.id - first) as usize] == Way::Lost
                    && matches!(table.verdict(probe.destination), Verdict::Via(_))
            };
            if !burst.iter().any(is_due) {
                break;
            } else if start.elapsed() > patience {
                return ways;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    }
    ways
}
