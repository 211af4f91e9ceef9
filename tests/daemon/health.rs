//! `/healthz` and the log tell the truth.

use crate::export::{TO_FILE, exported};
use crate::exported::{self, Exported, MISS_PORT};
use crate::harness::agent::{AGENT_ASN, Agent, PEER_ASN, accepting_bgp, neighbor_section};
use crate::harness::bird::{Bird, neighbor, session, statics};
use crate::harness::ovs::{DATAPATH_ID, Ovs};
use crate::harness::process::free_address;
use crate::harness::wait::eventually;
use crate::network::{Network, ROUTE_FILE, agent_with, config};
use crate::routes::{Routes, ip, net};

#[test]
fn a_switch_that_has_gone_is_a_problem_until_sighup_and_a_configured_one_until_it_comes() {
    for is_named in [false, true] {
        let named =
            if is_named { format!("datapath_ids = [{DATAPATH_ID}]\n") } else { String::new() };
        let routes = Routes::of(&[("10.0.0.0/8", 2)]);
        let agent = agent_with(&(config("tc", 10, 1) + &named), &routes);
        let code_without_it = if is_named { 503 } else { 200 };
        assert_eq!(agent.get("/healthz").0, code_without_it);
        let Network { agent, ovs, .. } = Network::join(agent, Ovs::start(100), routes);
        assert_eq!(agent.get("/healthz").0, 200);
        drop(ovs);
        agent.problem(&format!("the switch {DATAPATH_ID:016x} is not connected"));
        agent.process.signal("HUP");
        eventually(|| agent.process.output().contains("reloaded"), true);
        assert_eq!(agent.get("/healthz").0, code_without_it);
    }
}

#[test]
fn a_router_that_makes_itself_every_next_hop_is_a_problem() {
    let feed = free_address();
    let agent =
        Agent::start(&(exported::config("tc", 10) + TO_FILE + &accepting_bgp(feed.ip())), &[]);
    let prefixes = net("10.0.0.0/12").subnets(24).unwrap();
    let table = statics(prefixes.map(|prefix| (prefix, ip("192.0.2.1"), String::new())));
    let with = |next_hop: &str| {
        let to_agent = neighbor(agent.address("bgp"), AGENT_ASN);
        session(
            "agent",
            (feed, PEER_ASN),
            &to_agent,
            &format!("export all; import none; {next_hop};"),
        ) + &table
    };
    let bird = Bird::run(1, &with(&format!("next hop self; next hop address 192.0.2.{MISS_PORT}")));
    agent.problem("nearly every route leads to the miss next hop");
    bird.configure(&with("next hop keep"));
    eventually(|| agent.get("/healthz").0, 200);
}

#[test]
fn a_next_hop_that_is_ipv4_mapped_or_the_agent_itself_is_a_hole() {
    let table =
        b"2001:db8::/36 2001:db8:ffff::1\n2001:db8:1::/48 ::ffff:192.0.2.2\n10.0.0.0/8 127.0.0.1\n";
    let config =
        exported::config("tc", 10) + "pins = ['::/0', '10.0.0.0/8']\n" + TO_FILE + ROUTE_FILE;
    let agent = Agent::start(&config, &[("routes.txt", table)]);
    let expected = Routes::of(&[("2001:db8::/36", 1), ("2001:db8:1::/48", MISS_PORT)]);
    eventually(|| exported(&agent), Exported::all(&expected));
    agent.sample(1, &[ip("2001:db8:1::1")]);
    agent.problem("2001:db8:1::/48 via ::ffff:192.0.2.2: its next hop is unusable");
}

#[test]
fn on_stopping_each_target_says_what_becomes_of_its_routes() {
    let receiver = neighbor_section(free_address().ip(), PEER_ASN, "announce = true");
    let bgp = accepting_bgp(free_address().ip()) + &receiver;
    let mut agent = Agent::start(&(exported::config("tc", 10) + TO_FILE + &bgp), &[]);
    agent.status();
    agent.process.signal("TERM");
    assert_eq!(agent.process.exit_code(), Some(0));
    let log = agent.log();
    let stays = log.iter().filter(|line| line["message"].as_str().unwrap().contains(" stay"));
    assert_eq!(stays.map(|line| &line["switch"]).collect::<Vec<_>>(), ["file"]);
    assert!(agent.process.output().contains("the neighbour drops the routes"));
}
