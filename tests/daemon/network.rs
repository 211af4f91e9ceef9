//! The agent and Open vSwitch together, with every frame that leaves checked against the table.

use std::collections::HashMap;
use std::net::IpAddr;

use serde_json::Value;

use crate::harness::agent::Agent;
use crate::harness::frames::Probe;
use crate::harness::ovs::{BURST, DATAPATH_ID, Ovs, PORTS};
use crate::harness::wait::{wait_for, wait_until};
use crate::routes::{Routes, hop_mac, net, own_mac, pinned};

/// Table-miss, the lease and the drops of martians, when there are no interfaces.
pub const FIXED_ENTRIES: usize = 16;
pub const ROUTE_FILE: &str = "[routes]\nfiles = ['routes.txt']\n";

/// It ends inside `[openflow]`, so more of that section's keys can follow.
pub fn config(policy: &str, capacity: usize, alpha: u64) -> String {
    format!(
        "{}[cache]\npolicy = '{policy}'\ncapacity = {capacity}\nalpha = {alpha}\n\
         [openflow]\nlisten = 0\n",
        pinned(1..=PORTS)
    )
}

pub fn agent_with(config: &str, routes: &Routes) -> Agent {
    Agent::start(&format!("{config}{ROUTE_FILE}"), &[("routes.txt", routes.text().as_bytes())])
}

pub struct Network {
    pub agent: Agent,
    pub ovs: Ovs,
    /// What probes are held to from now on.
    pub routes: Routes,
    /// The frames other than probes that have left, with their ports.
    pub other_frames: Vec<(u32, Vec<u8>)>,
    /// Each probe that has not left, and the port that it may leave on.
    in_flight: HashMap<u64, (Probe, Option<u32>)>,
    sent: u64,
}

impl Network {
    /// An agent with `routes` in a file, and a switch with room to spare.
    pub fn start(config: &str, routes: Routes) -> Self {
        Self::join(agent_with(config, &routes), Ovs::start(1000), routes)
    }

    pub fn join(agent: Agent, ovs: Ovs, routes: Routes) -> Self {
        ovs.connect(agent.address("openflow"));
        let (other_frames, in_flight) = Default::default();
        let mut network = Self { agent, ovs, routes, other_frames, in_flight, sent: 0 };
        network.settle();
        network
    }

    /// Points the switch at another agent.
    pub fn hand_over(&mut self, agent: Agent) {
        self.agent = agent;
        self.ovs.connect(self.agent.address("openflow"));
    }

    pub fn switch(&self) -> Value {
        self.agent.switch(DATAPATH_ID)
    }

    #[track_caller]
    pub fn count(&self, counter: &str) -> usize {
        self.switch()[counter].as_u64().expect("the switch is connected") as usize
    }

    /// Waits until the next packet will see every write so far.
    #[track_caller]
    pub fn settle(&mut self) {
        wait_until("the switch to confirm every write", || {
            let switch = self.switch();
            switch["state"] == "running" && switch["pending_writes"] == 0
        });
        self.ovs.sync_datapath();
        self.check_departures();
    }

    /// Sends one burst, whose packets may be lost but must not go wrong.
    pub fn offer(&mut self, in_port: u32, destinations: &[IpAddr]) -> Vec<u64> {
        let ids: Vec<_> = (self.sent..).take(destinations.len()).collect();
        self.sent += ids.len() as u64;
        let mut frames = Vec::new();
        for (&id, &destination) in ids.iter().zip(destinations) {
            let probe = Probe { id, destination };
            self.in_flight.insert(id, (probe, self.routes.port_for(destination)));
            frames.push(probe.arriving());
        }
        self.ovs.inject(in_port, &frames);
        ids
    }

    /// Sends packets, and requires those with a route to leave once, as the table says.
    #[track_caller]
    pub fn assert_forwards(&mut self, in_port: u32, destinations: &[IpAddr]) {
        for burst in destinations.chunks(BURST) {
            let ids = self.offer(in_port, burst);
            wait_until(&format!("the packets to {burst:?} to leave"), || {
                self.check_departures();
                !ids.iter().any(|id| matches!(self.in_flight.get(id), Some((_, Some(_)))))
            });
        }
    }

    /// The same, and without the agent's help.
    #[track_caller]
    pub fn assert_hits(&mut self, in_port: u32, destinations: &[IpAddr]) {
        self.settle();
        let misses = self.count("misses");
        self.assert_forwards(in_port, destinations);
        assert_eq!(self.count("misses"), misses, "packets to {destinations:?} missed");
    }

    #[track_caller]
    pub fn assert_forwards_every_route(&mut self) {
        self.assert_forwards(1, &self.routes.edges());
        self.settle();
    }

    /// Sends packets to a route until the switch holds it.
    #[track_caller]
    pub fn cache(&mut self, prefix: &str) {
        let prefix = net(prefix);
        wait_until(&format!("{prefix} to be cached"), || {
            self.assert_forwards(1, &[prefix.broadcast()]);
            self.settle();
            self.ovs.cached_routes().contains(&prefix)
        });
    }

    /// Waits for a frame on `port` that is not a probe and that `wanted` accepts.
    #[track_caller]
    pub fn expect_frame(&mut self, port: u32, wanted: impl Fn(&[u8]) -> bool) -> Vec<u8> {
        wait_for("a frame from the agent", || {
            self.check_departures();
            let found = self.other_frames.iter().position(|(on, it)| *on == port && wanted(it));
            Some(self.other_frames.remove(found?).1)
        })
    }

    fn check_departures(&mut self) {
        for (port, frame) in self.ovs.departures() {
            let Some(id) = Probe::id_in(&frame) else {
                self.other_frames.push((port, frame));
                continue;
            };
            let (probe, expected) = self.in_flight.remove(&id).expect("a packet left twice");
            assert_eq!(Some(port), expected, "{probe:?} left on the wrong port");
            assert_eq!(frame, probe.leaving(own_mac(port), hop_mac(port)), "{probe:?}");
        }
    }
}
