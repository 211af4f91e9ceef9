//! Ports of real Open vSwitch go down and come back.

use crate::harness::agent::{AGENT_ASN, Agent, accepting_bgp, neighbor_section};
use crate::harness::bird::{Bird, UNFILTERED, neighbor, session, statics};
use crate::harness::ovs::Ovs;
use crate::harness::process::free_address;
use crate::harness::wait::{eventually, wait_until};
use crate::network::{Network, config};
use crate::routes::{Routes, hop, ip, net};

/// Two feeds, with the same routes on port 2, which is preferred, and on port 3.
fn two_feeds(policy: &str, prefixes: &[&str]) -> (Network, [Bird; 2]) {
    let feeds = [(free_address(), 64500, 2), (free_address(), 64501, 3)];
    let bgp = accepting_bgp(feeds[0].0.ip()) + &neighbor_section(feeds[1].0.ip(), 64501, "");
    let agent = Agent::start(&(config(policy, 10, 1) + &bgp), &[]);
    let birds = feeds.map(|(local, asn, port)| {
        let routes = prefixes.iter().map(|it| (net(it), hop(net(it), port), String::new()));
        let to_agent = neighbor(agent.address("bgp"), AGENT_ASN);
        Bird::run(
            port as u8,
            &(session("agent", (local, asn), &to_agent, UNFILTERED) + &statics(routes)),
        )
    });
    let routes = Routes(prefixes.iter().map(|it| (net(it), 2)).collect());
    (Network::join(agent, Ovs::start(100), routes), birds)
}

#[test]
fn traffic_takes_the_next_path_while_a_port_is_down_or_gone() {
    for policy in ["tc", "tc-lazy", "adaptive"] {
        let (mut network, _feeds) =
            two_feeds(policy, &["10.0.0.0/8", "11.0.0.0/8", "2001:db8::/36"]);
        let assert_all_leave_by = |network: &mut Network, port| {
            network.routes.0.values_mut().for_each(|it| *it = port);
            eventually(
                || network.agent.route(ip("10.0.0.1"))["next_hop"].clone(),
                format!("192.0.2.{port}"),
            );
            network.settle();
            network.assert_forwards_every_route();
            network.cache("2001:db8::/36");
        };
        assert_all_leave_by(&mut network, 2);
        network.ovs.set_port(2, false);
        assert_all_leave_by(&mut network, 3);
        assert_eq!(network.agent.get("/healthz").0, 200);
        network.ovs.set_port(2, true);
        assert_all_leave_by(&mut network, 2);
        network.ovs.vsctl("del-port br0 p2");
        assert_all_leave_by(&mut network, 3);
        network.agent.problem("has no port 2");
    }
}

#[test]
fn a_route_with_no_other_path_is_a_hole_until_its_port_is_back() {
    let routes = Routes::of(&[("10.0.0.0/8", 2), ("10.1.0.0/16", 3)]);
    let mut network = Network::start(&config("tc", 10, 1), routes);
    network.cache("10.0.0.0/8");
    network.ovs.set_port(3, false);
    wait_until("a packet for the hole", || {
        network.offer(1, &[ip("10.1.0.1")]);
        network.settle();
        network.count("to_holes") > 0
    });
    network.agent.problem("10.1.0.0/16 via 192.0.2.3: its next hop is dead");
    assert!(network.agent.ask("explain 10.1.0.1").contains("it is a hole"));
    network.assert_hits(1, &[ip("10.0.0.1")]);

    network.ovs.set_port(3, true);
    eventually(|| network.agent.get("/healthz").0, 200);
    network.assert_hits(1, &network.routes.edges());
}

#[test]
fn a_pinned_route_to_a_port_that_the_switch_cannot_have_costs_only_itself() {
    let config = config("tc", 10, 1).replace("[cache]", "[cache]\npins = '10.0.0.0/8'");
    let routes = Routes::of(&[("10.0.0.0/8", 2), ("10.1.0.0/16", 4), ("11.0.0.0/8", 3)]);
    let mut network = Network::start(&config.replace("port = 4", "port = 70000"), routes);
    network.offer(1, &[ip("10.1.0.1")]);
    network.assert_forwards(1, &[ip("11.0.0.1")]);
    network.assert_hits(1, &[ip("10.0.0.1"), ip("11.0.0.1")]);
    network.agent.problem("has no port 70000");
}
