//! Two feeds, a router, the agent and a switch, struck at random. The judge is the router's table.
//!
//! `RULECACHE_FAULTS` sets the number of faults, and `RULECACHE_SEED` the seed.

mod routers;
mod switches;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use fastrand::Rng;

use self::routers::{LINKS, Routers, Verdict};
use self::switches::{Kind, Switch};
use crate::harness::agent::Agent;
use crate::harness::wait::{PATIENCE, eventually, wait_for, wait_until};
use crate::namespace::isolated;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    Routes,
    Carrier,
    Shutdown,
    Session,
    Feed,
    Agent,
    Switch,
}

/// Each round has all of these, in a random order.
const FAULTS: [Fault; 10] = {
    use Fault::*;
    [Routes, Routes, Routes, Carrier, Carrier, Shutdown, Session, Feed, Agent, Switch]
};

#[derive(Debug, Default)]
struct Tally {
    faults: BTreeMap<Fault, usize>,
    probes: usize,
    /// Those that the switch forwarded by itself, and those that had no path.
    hits: usize,
    pathless: usize,
    longest_settling: Duration,
}

struct World {
    routers: Routers,
    switch: Switch,
    agents: Vec<Agent>,
    rng: Rng,
    tally: Tally,
}

impl World {
    fn new(kind: Kind, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let routers = Routers::new(kind, &mut rng);
        let agents = (0..kind.agents()).map(|number| kind.agent(number, &mut rng)).collect();
        Self { routers, switch: Switch::new(kind), agents, rng, tally: Tally::default() }
    }

    fn strike(&mut self, fault: Fault) {
        let Self { routers, switch, agents, rng, .. } = self;
        match fault {
            Fault::Routes => routers.change_routes(rng),
            Fault::Carrier | Fault::Shutdown => {
                // Links come back about as often as they fail.
                let down = rng.choice(routers.down.clone()).filter(|_| rng.bool());
                let link = down.unwrap_or_else(|| rng.u32(LINKS));
                routers.toggle_link(link, fault == Fault::Shutdown);
            }
            Fault::Session => routers.restart_sessions(rng),
            Fault::Feed => routers.restart_feed(rng),
            Fault::Agent => {
                let number = rng.usize(..agents.len());
                agents[number].process.kill();
                // The table moves on while it is away.
                routers.change_routes(rng);
                agents[number] = switch.kind().agent(number, rng);
            }
            Fault::Switch => switch.restart(),
        }
        switch.set_links(&routers.down);
        *self.tally.faults.entry(fault).or_default() += 1;
    }

    /// Waits until the router has all paths, the agents have their tables, and a round of probes
    /// goes right.
    fn settle(&mut self) {
        wait_until("the router", || self.routers.has_all_paths());
        wait_until("the sessions", || self.routers.is_feeding(&self.agents));
        let table = self.routers.table();
        for agent in &self.agents {
            let knows = |&address: &IpAddr| match table.verdict(address) {
                Verdict::Via(next_hop) => agent.route(address)["next_hop"] == next_hop.to_string(),
                Verdict::NoRoute => agent.route(address).is_null(),
                Verdict::Dead | Verdict::Looped => !agent.route(address).is_null(),
            };
            // A standby has not asked the switch about its ports yet.
            let counts = || agent.status()["switches"][0]["state"] != "standby";
            eventually(|| table.borders().into_iter().find(|it| !knows(it) && counts()), None);
        }
        wait_until("the switch to follow the router", || {
            let ways = self.switch.probe(
                &self.agents,
                &table,
                &table.borders(),
                Duration::from_millis(300),
            );
            ways.is_some_and(|ways| {
                table.borders().iter().zip(ways).all(|(&to, way)| way.suits(table.verdict(to)))
            })
        });
    }

    /// No second chance here: busy traffic changes the cache, and every probe must go right.
    fn judge(&mut self, after: &str) {
        let table = self.routers.table();
        for _ in 0..3 {
            let mut probes = table.traffic(&mut self.rng);
            probes.extend(table.borders());
            let ways = wait_for("a switch that runs", || {
                self.switch.probe(&self.agents, &table, &probes, PATIENCE)
            });
            for (&address, way) in probes.iter().zip(ways) {
                let verdict = table.verdict(address);
                assert!(
                    way.suits(verdict),
                    "after {after}, {address} goes {way:?}; the router says {verdict:?}"
                );
                self.tally.pathless += usize::from(!matches!(verdict, Verdict::Via(_)));
            }
            self.tally.probes += probes.len();
        }
        self.tally.hits = self.switch.hits;
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect(name))
}

fn survive(kind: Kind) {
    isolated(|| {
        let mut world = World::new(kind, setting("RULECACHE_SEED", 1));
        world.settle();
        world.judge("the start");
        let mut due = Vec::new();
        for number in 1..=setting("RULECACHE_FAULTS", FAULTS.len() as u64) {
            if due.is_empty() {
                due = FAULTS.to_vec();
                world.rng.shuffle(&mut due);
            }
            let (fault, start) = (due.pop().unwrap(), Instant::now());
            eprintln!("fault {number}: {fault:?}");
            world.strike(fault);
            world.settle();
            world.tally.longest_settling = world.tally.longest_settling.max(start.elapsed());
            world.judge(&format!("fault {number}, {fault:?}"));
        }
        println!("{kind:?}: {:?}", world.tally);
        assert!(world.tally.hits > 0 && world.tally.pathless < world.tally.probes * 3 / 4);
    });
}

#[test]
fn by_openflow_no_probe_is_misrouted_or_lost() {
    survive(Kind::OpenFlow);
}

#[test]
fn by_samples_to_the_kernel_no_probe_is_misrouted_or_lost() {
    survive(Kind::Kernel);
}

#[test]
fn by_bgp_no_probe_is_misrouted_or_lost() {
    survive(Kind::Bgp);
}
