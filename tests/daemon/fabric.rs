//! Several Open vSwitch bridges as one cache, with every frame that leaves checked against the table.

use std::collections::HashMap;
use std::net::IpAddr;

use fastrand::Rng;
use serde_json::Value;

use crate::harness::agent::Agent;
use crate::harness::frames::Probe;
use crate::harness::ovs::{BURST, Ovs};
use crate::harness::sandbox::Sandbox;
use crate::harness::wait::{eventually, wait_until};
use crate::network::{agent_with, config};
use crate::routes::{Routes, net};

/// Each bridge has its own process. Port 11 + n joins bridge n to the next.
struct Line {
    agent: Agent,
    bridges: Vec<Option<Ovs>>,
    routes: Routes,
    /// The port of each probe that has not left.
    in_flight: HashMap<u64, u32>,
    sent: u64,
    _sockets: Sandbox,
}

impl Line {
    fn join(agent: Agent, count: usize, routes: Routes) -> Self {
        let (sockets, bridges) =
            (Sandbox::new(), Vec::from_iter((0..count).map(|_| Ovs::start(200_000))));
        for (index, bridge) in bridges.iter().enumerate() {
            bridge.vsctl(&format!("set bridge br0 other_config:datapath-id={:016x}", index + 1));
            let ends = [
                (index.checked_sub(1), "stream=unix"),
                ((index + 1 < count).then_some(index), "pstream=punix"),
            ];
            for (link, kind) in ends.into_iter().filter_map(|(link, kind)| Some((link?, kind))) {
                let (port, socket) = (11 + link, sockets.path(&link.to_string()));
                bridge.vsctl(&format!(
                    "add-port br0 p{port} -- set interface p{port} type=dummy ofport_request={port} options:{kind}:{}",
                    socket.display()
                ));
            }
            if index > 0 {
                let port = [format!("p{}", 10 + index)];
                wait_until("the link", || {
                    bridge.appctl("netdev-dummy/conn-state", &port).contains(": connected")
                });
            }
            bridge.connect(agent.address("openflow"));
        }
        let bridges = bridges.into_iter().map(Some).collect();
        let mut line =
            Self { agent, bridges, routes, in_flight: HashMap::new(), sent: 0, _sockets: sockets };
        line.settle(&vec!["pooled"; count]);
        line
    }

    #[track_caller]
    fn settle(&mut self, states: &[&str]) {
        eventually(|| self.column("/fabric/members", "state"), Value::from(states));
        wait_until("every write", || {
            self.column("/switches", "pending_writes").as_array().unwrap().iter().all(|it| it == 0)
        });
        self.bridges.iter().flatten().for_each(Ovs::sync_datapath);
    }

    fn column(&self, list: &str, field: &str) -> Value {
        self.agent
            .status()
            .pointer(list)
            .unwrap()
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it[field].clone())
            .collect()
    }

    fn count(&self, name: &str, counter: &str) -> u64 {
        let status = self.agent.status();
        status["switches"].as_array().unwrap().iter().find(|it| it["name"] == name).unwrap()
            [counter]
            .as_u64()
            .unwrap()
    }

    /// They may be lost, but must not go wrong.
    fn offer(&mut self, bridge: usize, destinations: &[IpAddr]) -> Vec<u64> {
        let probes: Vec<_> = (self.sent..)
            .zip(destinations)
            .map(|(id, &destination)| Probe { id, destination })
            .collect();
        self.sent += probes.len() as u64;
        self.in_flight
            .extend(probes.iter().map(|it| (it.id, self.routes.port_for(it.destination).unwrap())));
        self.bridges[bridge]
            .as_ref()
            .unwrap()
            .inject(4, &Vec::from_iter(probes.iter().map(|it| it.arriving())));
        probes.iter().map(|it| it.id).collect()
    }

    #[track_caller]
    fn assert_forwards(&mut self, bridge: usize, destinations: &[IpAddr]) {
        for burst in destinations.chunks(BURST) {
            let ids = self.offer(bridge, burst);
            wait_until("the packets to leave", || {
                for (port, frame) in self.bridges.iter_mut().flatten().flat_map(Ovs::departures) {
                    let expected = self.in_flight.remove(&Probe::id_in(&frame).unwrap());
                    assert_eq!(expected, Some(port), "a packet left twice or by a wrong port");
                }
                !ids.iter().any(|id| self.in_flight.contains_key(id))
            });
        }
    }
}

#[test]
fn every_packet_leaves_a_line_of_three_once_by_the_right_port_also_while_one_is_removed() {
    let mut rng = Rng::with_seed(1);
    let routes = Routes::nested(300, &mut rng);
    let members: String = ["a", "b", "c"]
        .iter()
        .zip(1..)
        .map(|(name, id)| format!("[[switch]]\nname = '{name}'\ndatapath_id = {id}\n"))
        .collect();
    let links = "[[link]]\nbetween = ['a', 'b']\nports = [11, 11]\n[[link]]\nbetween = ['b', 'c']\nports = [12, 12]\n";
    let config = config("adaptive", 80, 1).replace("[cache]", "[cache]\nplacement = 'pooled'")
        + &members
        + links;
    let mut line = Line::join(agent_with(&config, &routes), 3, routes.clone());
    for bridge in [0, 1, 2, 0] {
        line.assert_forwards(bridge, &[routes.traffic(300, &mut rng), routes.edges()].concat());
    }
    line.settle(&["pooled"; 3]);
    wait_until("the counters", || {
        ["a", "b", "c"].iter().all(|it| line.count(it, "detours") > 0 && line.count(it, "hits") > 0)
    });
    let explained =
        routes.edges().into_iter().map(|address| line.agent.ask(&format!("explain {address}")));
    assert!(
        explained
            .step_by(7)
            .any(|text| text.contains("detours to b, then to c; there: out of port"))
    );
    assert!(
        line.agent.ask("status").contains("slices owned")
            && line.agent.get("/").1.contains("Slices")
    );
    assert!(line.agent.get("/metrics").1.contains("rulecache_link_up{link=\"2/b/c\"} 1"));

    line.offer(0, &routes.traffic(BURST, &mut rng));
    line.bridges[2] = None;
    line.offer(1, &routes.traffic(BURST, &mut rng));
    line.agent.problem("the switch c is not connected");
    line.settle(&["pooled", "pooled", "away"]);
    for bridge in [0, 1] {
        line.assert_forwards(bridge, &routes.edges());
    }
}

#[test]
fn the_example_of_tiers_leaves_to_the_server_what_the_switch_in_front_lacks() {
    let routes =
        Routes(net("10.0.0.0/13").subnets(24).unwrap().zip([1, 2].into_iter().cycle()).collect());
    let example = include_str!("../../config/tiers.toml").replace("listen = 6653", "listen = 0");
    // So that one packet earns a route its slot.
    let example = example.replace("\"adaptive\"", "'tc'").replace("\"auto\"", "1");
    let agent = Agent::start(
        example.split("[http]").next().unwrap(),
        &[("routes.txt", routes.text().as_bytes())],
    );
    let mut line = Line::join(agent, 2, routes.clone());
    let quiet: Vec<_> = routes.0.keys().take(1200).map(|it| it.addr()).collect();
    // The server comes to hold more than the front could, and the front copies what is busiest.
    wait_until("both tiers to fill", || {
        line.assert_forwards(0, &[&quiet[..], &quiet[..1].repeat(300)].concat());
        line.count("server", "entries") > 1000 && line.count("front", "hits") > 0
    });
    line.settle(&["pooled"; 2]);
    let misses = line.count("server", "misses");
    wait_until("a round in which most packets hit", || {
        let before = line.count("server", "misses");
        line.assert_forwards(0, &quiet);
        line.count("server", "misses") - before < 200
    });
    assert!(misses > 0 && line.count("server", "hits") + line.count("front", "detours") > 0);
    assert_eq!(line.count("front", "misses"), 0);
    println!("{}", line.agent.ask("status"));
}
