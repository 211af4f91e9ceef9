//! Routes from real BIRD steer the traffic through real Open vSwitch.

use crate::harness::agent::{AGENT_ASN, Agent, PEER_ASN, accepting_bgp};
use crate::harness::bird::Bird;
use crate::harness::process::free_address;
use crate::harness::wait::eventually;
use crate::network::{Network, config};
use crate::routes::{Routes, ip};

const COVERS: [(&str, u32); 2] = [("10.0.0.0/8", 2), ("2001:db8::/36", 2)];

fn network(bgp: &str) -> Network {
    Network::start(&(config("tc", 10, 2) + bgp), Routes::of(&COVERS))
}

/// Checks the traffic once the agent has `learnt` and nothing else from BGP.
#[track_caller]
fn assert_follows(network: &mut Network, learnt: &[(&str, u32)]) {
    network.routes = Routes::of(&[&COVERS, learnt].concat());
    eventually(|| network.agent.status()["routes"].clone(), network.routes.0.len());
    network.settle();
    network.assert_forwards(1, &["10.1.0.1", "10.2.0.1", "2001:db8:1::1", "2001:db8:2::1"].map(ip));
}

fn assert_more_specifics_move_traffic(mut network: Network, mut bird: Bird) {
    let inside = [("10.1.0.0/16", 3), ("2001:db8:1::/48", 4)];
    let peer = |agent: &Agent| agent.status()["peers"][0].clone();
    let cache_covers = |network: &mut Network| COVERS.map(|(prefix, _)| network.cache(prefix));
    eventually(|| peer(&network.agent)["state"].clone(), "established");

    cache_covers(&mut network);
    bird.announce(&Routes::of(&inside).with_hops());
    assert_follows(&mut network, &inside);
    network.assert_hits(1, &network.routes.edges());
    assert_eq!(peer(&network.agent)["prefixes"], 2);
    assert_eq!(peer(&network.agent)["asn"], PEER_ASN);

    bird.announce(&[]);
    assert_follows(&mut network, &[]);

    cache_covers(&mut network);
    bird.announce(&Routes::of(&inside).with_hops());
    assert_follows(&mut network, &inside);

    bird.control("disable session");
    assert_follows(&mut network, &[]);
    bird.control("enable session");
    assert_follows(&mut network, &inside);

    cache_covers(&mut network);
    bird.process.kill();
    assert_follows(&mut network, &[]);
    assert_ne!(peer(&network.agent)["state"], "established");
}

#[test]
fn a_more_specific_from_a_neighbour_that_connects_moves_traffic_while_it_lasts() {
    let address = free_address();
    let network = network(&accepting_bgp(address.ip()));
    let bird = Bird::speaker(address, Some(network.agent.address("bgp")), &[]);
    assert_more_specifics_move_traffic(network, bird);
}

#[test]
fn a_more_specific_from_a_neighbour_that_listens_moves_traffic_while_it_lasts() {
    let address = free_address();
    let bird = Bird::speaker(address, None, &[]);
    let network = network(&format!(
        "[bgp]\nasn = {AGENT_ASN}\nrouter_id = '192.0.2.254'\n\
         [[bgp.neighbor]]\naddress = '{}'\nport = {}\nasn = {PEER_ASN}\nlocal_address = '127.0.0.1'\n",
        address.ip(),
        address.port()
    ));
    assert_eq!(network.agent.listening("bgp"), None);
    assert_more_specifics_move_traffic(network, bird);
}

#[test]
fn a_static_route_outranks_bgp() {
    let address = free_address();
    let fixed = "[[route]]\nprefix = '10.1.0.0/16'\nnext_hop = '192.0.2.4'\n";
    let mut network = network(&(accepting_bgp(address.ip()) + fixed));
    let _bird = Bird::speaker(
        address,
        Some(network.agent.address("bgp")),
        &Routes::of(&[("10.1.0.0/16", 3), ("10.2.0.0/16", 3)]).with_hops(),
    );
    eventually(|| network.agent.status()["peers"][0]["prefixes"].clone(), 2);
    assert_follows(&mut network, &[("10.1.0.0/16", 4), ("10.2.0.0/16", 3)]);
}

#[test]
fn a_peer_that_is_not_a_neighbour_is_refused() {
    let config = config("tc", 10, 2) + &accepting_bgp(free_address().ip());
    let agent = Agent::start(&config, &[]);
    let stranger = free_address();
    let bird =
        Bird::speaker(stranger, Some(agent.address("bgp")), &Routes::of(&COVERS).with_hops());
    assert_eq!(agent.complaint("BGP connection refused")["remote"], stranger.ip().to_string());
    assert!(!bird.control("show protocols session").contains("Established"));
    assert_eq!(agent.status()["routes"], 0);
}
