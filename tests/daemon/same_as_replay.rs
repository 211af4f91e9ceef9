//! What `replay` measures is what the daemon does.

use std::net::{IpAddr, Ipv4Addr};

use fastrand::Rng;
use ipnet::IpNet;

use crate::harness::agent::accepting_bgp;
use crate::harness::ovs::PORTS;
use crate::harness::sandbox;
use crate::harness::scripted_peer::{self, ScriptedPeer};
use crate::harness::wait::eventually;
use crate::network::{Network, config};
use crate::routes::{Routes, address_in, hop, net, prefix_in};

const CAPACITY: usize = 12;
const ALPHA: u64 = 2;
const EVENTS: u32 = 600;

/// Gives each event to the daemon, and writes it down for `replay`.
struct Recorder {
    network: Network,
    peer: ScriptedPeer,
    packets: Vec<(u32, String)>,
    updates: Vec<String>,
}

impl Recorder {
    fn packet(&mut self, second: u32, destination: IpAddr) {
        self.packets.push((second, destination.to_string()));
        self.network.assert_forwards(1, &[destination]);
    }

    /// No port means a withdrawal.
    fn update(&mut self, second: u32, prefix: IpNet, port: Option<u32>) {
        let IpNet::V4(v4) = prefix else { unreachable!("the table is IPv4") };
        if let Some(port) = port {
            let next_hop = hop(prefix, port).to_string();
            self.network.routes.0.insert(prefix, port);
            self.updates.push(sandbox::announcement(second, &v4.to_string(), &next_hop));
            self.peer.send(&scripted_peer::announcement(&[v4], next_hop.parse().unwrap(), 64502));
        } else {
            self.network.routes.0.remove(&prefix);
            self.updates.push(sandbox::withdrawal(second, &v4.to_string()));
            self.peer.send(&scripted_peer::withdrawal(&[v4]));
        }
        eventually(
            || self.network.agent.status()["peers"][0]["updates"].clone(),
            // And End-of-RIB.
            self.updates.len() + 1,
        );
    }
}

#[test]
fn for_the_same_events_the_daemon_and_replay_make_the_same_writes() {
    let rng = &mut Rng::with_seed(5);
    let root = net("10.0.0.0/8");
    let routes = Routes::of(&[("10.0.0.0/8", 1)]).grown_to(20, rng);
    let config = config("tc", CAPACITY, ALPHA) + &accepting_bgp(Ipv4Addr::LOCALHOST.into());
    let network = Network::start(&config, routes);
    let peer = ScriptedPeer::complete(network.agent.address("bgp"));
    let mut recorder = Recorder { network, peer, packets: Vec::new(), updates: Vec::new() };
    for second in 1..=EVENTS {
        let prefix = recorder.network.routes.any(rng);
        match rng.u8(..20) {
            0 => recorder.update(second, prefix_in(prefix, rng), Some(rng.u32(1..=PORTS))),
            // The root stays, so that every packet leaves and can be waited for.
            1 if prefix != root => recorder.update(second, prefix, None),
            2..=5 => recorder.update(second, prefix, Some(rng.u32(1..=PORTS))),
            _ => recorder.packet(second, address_in(prefix, rng)),
        }
        recorder.network.settle();
    }

    let Recorder { network, packets, updates, .. } = &recorder;
    let packets: Vec<_> = packets.iter().map(|(second, to)| (*second, to.as_str())).collect();
    let folder = &network.agent.folder;
    folder.write("traffic.pcap", sandbox::capture(&packets)).write("updates.txt", updates.concat());
    let report = folder.run(&format!(
        "replay --routes routes.txt --updates updates.txt --traffic traffic.pcap \
         --policy tc --capacity {CAPACITY} --alpha {ALPHA} --format json"
    ));
    let (replay, daemon) = (&report.json()["runs"][0], network.switch());
    for counter in ["misses", "installs", "evictions", "rewrites", "flushes"] {
        assert_eq!(daemon[counter], replay[counter], "{counter}: {daemon} {replay}");
        assert_ne!(daemon[counter], 0, "the events cause no {counter}");
    }
    assert_eq!(replay["final_entries"], network.ovs.cached_routes().len());
}
