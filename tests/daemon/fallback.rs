//! Where Open vSwitch sends its misses while no agent runs.

use serde_json::json;

use crate::harness::frames::Probe;
use crate::harness::wait::{eventually, wait_until};
use crate::network::{Network, agent_with, config};
use crate::routes::{Routes, hop_mac, ip, own_mac};

const FALLBACK: &str = "fallback_next_hop = '192.0.2.4'\n";

/// The cached cover has a punt inside it.
fn routes() -> Routes {
    let mut routes = Routes::of(&[
        ("10.0.0.0/8", 1),
        ("10.1.0.0/16", 2),
        ("11.0.0.0/8", 3),
        ("2001:db8::/36", 3),
    ]);
    routes.0.extend((1..20).map(|n| (format!("10.1.{n}.0/24").parse().unwrap(), 3)));
    routes
}

fn assert_leaves_by(network: &mut Network, destination: &str, port: u32) {
    let probe = Probe { id: 0, destination: ip(destination) };
    wait_until(&format!("a packet for {destination} to leave by port {port}"), || {
        network.ovs.inject(4, &[probe.arriving()]);
        network.ovs.sync_datapath();
        network.ovs.departures().contains(&(port, probe.leaving(own_mac(port), hop_mac(port))))
    });
}

#[test]
fn misses_and_punts_go_to_the_fallback_next_hop_after_a_stop_or_a_kill_and_only_then() {
    let config = config("cacheflow", 2, 1).replace("[cache]", "[cache]\ninterval = 1") + FALLBACK;
    let mut network = Network::start(&config, routes());
    for signal in ["TERM", "KILL"] {
        network.cache("10.0.0.0/8");
        network.assert_forwards(1, &["10.1.0.1", "11.0.0.1", "2001:db8::1"].map(ip));
        (0..20).for_each(|_| network.assert_forwards(1, &[ip("10.0.0.1"); 10]));
        assert_eq!(network.agent.status()["problems"], json!([]));
        network.agent.process.signal(signal);
        network.agent.process.exit_code();
        if signal == "TERM" {
            assert!(!network.ovs.ofctl("dump-flows br0 table=1").contains("CONTROLLER"));
        }
        assert!(network.ovs.ofctl("dump-flows br0 ip,nw_dst=10.1.0.0/16").contains("goto_table:1"));
        for (destination, port) in
            [("11.0.0.1", 4), ("10.1.0.1", 4), ("2001:db8::1", 4), ("10.0.0.1", 1)]
        {
            assert_leaves_by(&mut network, destination, port);
        }
        network.hand_over(agent_with(&config, &routes()));
        network.settle();
        assert_eq!(network.count("adopted"), 2);
    }
}

#[test]
fn a_reload_adds_and_removes_the_fallback_and_refuses_one_that_nothing_leads_to() {
    let mut network = Network::start(&config("tc", 5, 1), routes());
    let table_miss = |network: &Network| {
        network.ovs.ofctl("dump-flows br0 table=0").contains("priority=0 actions=goto_table:1")
    };
    network.agent.change("[openflow]\n", &format!("[openflow]\n{FALLBACK}"));
    eventually(|| table_miss(&network), true);
    network.settle();
    network.assert_forwards_every_route();
    network.agent.change("'192.0.2.4'\nlisten", "'192.0.2.44'\nlisten");
    network.agent.problem("nothing leads to this next hop");
    network.agent.change("fallback_next_hop", "#");
    eventually(|| table_miss(&network), false);
    network.settle();
    network.assert_forwards_every_route();
    assert_eq!(network.agent.status()["problems"], json!([]));
}
