//! `status`, `explain`, the HTTP pages, and playing a dump for a lab to watch.

use std::net::Ipv4Addr;

use serde_json::Value;

use crate::harness::agent::{Agent, accepting_bgp};
use crate::harness::ovs::{DATAPATH_ID, Ovs};
use crate::harness::process::free_address;
use crate::harness::sandbox::{Sandbox, announcement, withdrawal};
use crate::harness::scripted_peer::ScriptedPeer;
use crate::harness::wait::{eventually, wait_until};
use crate::network::{Network, ROUTE_FILE, agent_with, config};
use crate::routes::{Routes, ip};

/// 10.1/16 is cached after four misses, and 10/8 is not.
fn network() -> Network {
    let routes = Routes::of(&[("10.0.0.0/8", 2), ("10.1.0.0/16", 3), ("10.2.0.0/16", 4)]);
    let mut network = Network::start(&config("tc", 10, 4), routes);
    network.cache("10.1.0.0/16");
    network
}

#[test]
fn status_shows_the_table_and_the_counters_of_each_switch() {
    let mut network = network();
    network.assert_hits(1, &[ip("10.1.0.1"); 7]);
    eventually(|| network.count("hits"), 7);

    let status: Value = serde_json::from_str(&network.agent.ask("status --format json")).unwrap();
    assert_eq!(status["routes"], 3);
    let counters = ["capacity", "entries", "misses", "hits", "installs"];
    assert_eq!(counters.map(|name| status["switches"][0][name].clone()), [10, 1, 4, 7, 1]);
    let table = network.agent.ask("status");
    assert!(table.contains(&format!("{DATAPATH_ID:016x}")), "{table}");
}

#[test]
fn status_has_recent_rates_and_fits_80_columns() {
    let mut network = network();
    wait_until("a rate of hits", || {
        network.assert_hits(1, &[ip("10.1.0.1"); 7]);
        network.agent.switch(DATAPATH_ID)["recent"]["hit_rate"].as_f64() > Some(0.5)
    });
    let table = network.agent.ask("status");
    assert!(table.contains("writes/s") && table.contains("the last minute"), "{table}");
    assert_eq!(table.lines().find(|line| line.chars().count() > 80), None);
}

#[test]
fn status_names_the_address_at_which_no_agent_answers() {
    let address = free_address().to_string();
    let output = Sandbox::new().run(&format!("status --http {address}"));
    assert_eq!((output.code, output.stdout.as_str()), (1, ""));
    assert!(output.stderr.contains(&address), "{}", output.stderr);
}

#[test]
fn explain_shows_the_route_whether_it_is_cached_and_what_keeps_it_out() {
    let network = network();
    let cached = network.agent.ask("explain 10.1.2.3");
    assert!(cached.contains("10.1.0.0/16") && cached.contains("192.0.2.3"), "{cached}");

    let explain = |address| -> Value {
        serde_json::from_str(&network.agent.ask(&format!("explain {address} --format json")))
            .unwrap()
    };
    assert_eq!(explain("10.1.2.3")["switches"][0]["cached"], true);
    assert_eq!(explain("198.51.100.1")["route"], Value::Null);
    let cover = explain("10.9.0.1");
    assert_eq!(cover["route"]["prefix"], "10.0.0.0/8");
    assert_eq!(cover["route"]["routes_inside"], 2);
    assert_eq!(cover["switches"][0]["cached"], false);
    let reason = cover["switches"][0]["reason"].as_str().unwrap();
    assert!(network.agent.ask("explain 10.9.0.1").contains(reason), "{reason}");
}

#[test]
fn metrics_agree_with_the_status() {
    let (code, page) = network().agent.get("/metrics");
    assert_eq!(code, 200);
    let value = |name: &str| {
        let line = page.lines().find(|line| line.split([' ', '{']).next() == Some(name));
        line.expect(&page).rsplit(' ').next().unwrap().parse::<f64>().unwrap()
    };
    assert_eq!(value("rulecache_routes"), 3.0);
    assert_eq!(value("rulecache_entries"), 1.0);
    assert_eq!(value("rulecache_misses_total"), 4.0);
}

#[test]
fn healthz_fails_while_no_bgp_session_is_up() {
    let config = config("tc", 10, 4) + &accepting_bgp(Ipv4Addr::LOCALHOST.into());
    let agent = agent_with(&config, &Routes::of(&[("10.0.0.0/8", 2)]));
    let (code, problems) = agent.get("/healthz");
    assert_eq!(code, 503);
    assert!(problems.contains("BGP"), "{problems}");
    let peer = ScriptedPeer::establish(agent.address("bgp"));
    eventually(|| agent.get("/healthz").0, 200);
    drop(peer);
    eventually(|| agent.get("/healthz").0, 503);
}

#[test]
fn the_log_has_no_line_for_each_packet() {
    let mut network = network();
    let lines = network.agent.log().len();
    network.assert_forwards(1, &[ip("198.51.100.1"), ip("10.2.0.1")].repeat(250));
    assert!(network.agent.log().len() < lines + 5);
}

#[test]
fn a_dump_of_updates_is_played_at_the_chosen_speed() {
    let mut routes = Routes::of(&[("10.0.0.0/8", 2), ("10.1.0.0/16", 3)]);
    // An hour takes a tenth of a second, and the last update is hours away even so.
    let updates = [
        withdrawal(1000, "10.1.0.0/16"),
        announcement(2800, "10.2.0.0/16", "192.0.2.4"),
        announcement(4600, "10.3.0.0/16", "192.0.2.1"),
        withdrawal(2_000_000_000, "10.0.0.0/8"),
    ];
    let agent = Agent::start(
        &(config("tc", 10, 4) + ROUTE_FILE + "updates = ['updates.txt']\nspeed = 36000.0\n"),
        &[("routes.txt", routes.text().as_bytes()), ("updates.txt", updates.concat().as_bytes())],
    );
    eventually(|| agent.status()["routes"].clone(), 3);
    routes = Routes::of(&[("10.0.0.0/8", 2), ("10.2.0.0/16", 4), ("10.3.0.0/16", 1)]);
    let mut network = Network::join(agent, Ovs::start(100), routes);
    network.assert_forwards(1, &[ip("10.1.0.1")]);
    network.assert_forwards_every_route();
}
