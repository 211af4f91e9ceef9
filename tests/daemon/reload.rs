//! SIGHUP with another configuration, beside real BIRDs and Open vSwitch.

use std::io::Read;
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::announce::received;
use crate::bmp::station;
use crate::export::exported;
use crate::exported::{Exported, config};
use crate::harness::agent::{AGENT_ASN, Agent, PEER_ASN, accepting_bgp, neighbor_section};
use crate::harness::bird::{Bird, UNFILTERED, neighbor, session, statics};
use crate::harness::process::free_address;
use crate::harness::wait::{PATIENCE, eventually, wait_until};
use crate::network::{self, Network, agent_with};
use crate::routes::{Routes, ip, net, pinned};

const TO_FILE: &str = "[export]\nfile = 'out'\nmin_interval = '10ms'\n";

fn flat(count: u32) -> Routes {
    Routes((1..=count).map(|n| (net(&format!("10.{n}.0.0/16")), 1 + n % 4)).collect())
}

fn sessions(agent: &Agent) -> Vec<Value> {
    agent.status()["peers"]
        .as_array()
        .unwrap()
        .iter()
        .map(|peer| json!([peer["state"], peer["sessions"]]))
        .collect()
}

#[test]
fn neighbours_come_change_and_go_and_no_other_session_is_lost() {
    let [first, second, receiver] = [(); 3].map(|()| free_address());
    let agent = Agent::start(
        &(config("tc", 20) + "pins = ['0.0.0.0/0']\n" + &accepting_bgp(first.ip())),
        &[],
    );
    let (bgp, up) = (agent.address("bgp"), json!(["established", 1]));
    let (own, more) = (Routes::of(&[("10.0.0.0/8", 1)]), Routes::of(&[("10.1.0.0/16", 2)]));
    let _first = Bird::speaker(first, Some(bgp), &own.with_hops());
    let signed = |password: &str| {
        let to = format!("{}; password \"{password}\"", neighbor(bgp, AGENT_ASN));
        let routes = more.with_hops().into_iter().map(|(prefix, hop)| (prefix, hop, String::new()));
        Bird::run(2, &(session("agent", (second, PEER_ASN), &to, UNFILTERED) + &statics(routes)))
    };
    eventually(|| sessions(&agent), [up.clone()]);

    let feeding = neighbor_section(second.ip(), PEER_ASN, "password = 'one secret'");
    let receiving = neighbor_section(receiver.ip(), PEER_ASN, "announce = true");
    agent.reload(|text| text + &feeding + &receiving);
    let (feeder, switch) = (signed("one secret"), Bird::switch(receiver, PEER_ASN, bgp));
    let both = Exported::all(&Routes::of(&[("10.0.0.0/8", 1), ("10.1.0.0/16", 2)]));
    eventually(|| received(&switch), both.clone());
    assert_eq!(agent.status()["switches"].as_array().unwrap().len(), 1);

    agent.change("one secret", "two secret");
    eventually(|| received(&switch), Exported::all(&own));
    drop(feeder);
    let feeder = signed("two secret");
    eventually(|| received(&switch), both);
    assert_eq!(sessions(&agent), [up.clone(), up.clone(), up.clone()]);
    assert!(!agent.process.output().contains("secret"));

    agent.change(&feeding.replace("one", "two"), "");
    eventually(|| received(&switch), Exported::all(&own));
    wait_until("the notification", || {
        feeder.control("show protocols").contains("Administrative shutdown")
    });
    agent.change(&receiving, "");
    eventually(|| received(&switch), Exported::default());
    assert_eq!((sessions(&agent), agent.status()["problems"].take()), (vec![up], json!([])));
}

#[test]
fn a_smaller_capacity_keeps_the_busiest_entries_and_a_drain_keeps_to_the_cap() {
    let routes = flat(30);
    let agent = agent_with(&(config("tc", 30) + TO_FILE), &routes);
    agent.wait_until_running();
    agent.sample(10, &routes.edges());
    eventually(|| exported(&agent), Exported::all(&routes));
    let busy = Routes(routes.0.clone().into_iter().skip(3).step_by(2).collect());
    agent.sample(100_000, &busy.edges());
    wait_until("the counts", || {
        agent.ask("entries --sort traffic").lines().nth(2).unwrap().starts_with("10.4.")
    });
    agent.change("'tc'\ncapacity = 30", "'tc-lazy'\ncapacity = 14");
    eventually(|| exported(&agent), Exported::all(&busy));
    assert!(agent.process.output().contains("[cache] capacity is 14, and was 30"));

    agent.change(
        "[cache]",
        "[cache]\ndrain = true\nmax_writes_per_second = 4\npins = '10.4.0.0/16'",
    );
    let (mut counts, switch) = (vec![14], || agent.status()["switches"][0].take());
    wait_until("the drain", || {
        let switch = switch();
        counts.push(switch["entries"].as_u64().unwrap());
        assert!(switch["drain"] == "draining" || switch["entries"] == 1, "{switch}");
        switch["drain"] == "drained"
    });
    assert!(
        counts.iter().all(|count| [14, 10, 6, 2, 1].contains(count)) && counts.contains(&6),
        "{counts:?}"
    );
    agent.sample(100_000, &routes.edges());
    assert_eq!((exported(&agent).0.len(), agent.get("/healthz").0), (1, 200));
}

#[test]
fn a_bad_file_or_a_key_that_needs_a_restart_changes_nothing_until_a_good_one_is_read() {
    let agent = agent_with(&(config("tc", 5) + TO_FILE), &flat(30));
    for (bad, cause) in [
        ("ipv6_slots = 2", "[cache] ipv6_slots needs a restart"),
        ("colour = 2", "agent.toml, line 6: unknown field `colour`"),
        ("pins = '10.0.0.0/8'", "the pins need 30 slots"),
    ] {
        agent.change("capacity = 5", &format!("capacity = 9\n{bad}"));
        agent.problem(cause);
        assert_eq!(agent.status()["switches"][0]["capacity"], 5);
        agent.change(&format!("capacity = 9\n{bad}"), "capacity = 5");
        assert_eq!(agent.get("/healthz").0, 200);
    }
}

#[test]
fn allow_lists_miss_next_hops_static_routes_and_the_log_level_take_effect() {
    let agent = station("");
    let mut sender = TcpStream::connect(agent.address("bmp")).unwrap();
    sender.set_read_timeout(Some(PATIENCE / 2)).unwrap();
    agent.change("[bmp]", "[bmp]\nallow = '192.0.2.0/24'");
    assert_eq!(sender.read(&mut [0]).unwrap(), 0);

    let routes = Routes::of(&[("10.0.0.0/8", 1), ("10.1.0.0/16", 2), ("10.1.1.0/24", 3)]);
    let agent = agent_with(&(config("cacheflow", 2) + TO_FILE), &routes);
    let via = |address| exported(&agent).next_hop(ip(address));
    wait_until("a punt", || {
        agent.sample(100, &[ip("10.0.0.1")]);
        agent.status()["switches"][0]["entries"] == 2
    });
    agent.change("192.0.2.99", "192.0.2.98");
    eventually(|| via("10.1.0.1"), ip("192.0.2.98"));
    agent.reload(|text| text + "[[route]]\nprefix = '10.0.0.0/8'\nnext_hop = '192.0.2.4'\n");
    eventually(|| via("10.0.0.1"), ip("192.0.2.4"));

    agent.change("[sflow]", "[sflow]\nallow = '192.0.2.0/24'");
    agent.change("[log]", "[log]\nlevel = 'error'");
    let complaints = agent.complaints().len();
    agent.sample(1, &[ip("10.0.0.1")]);
    assert_eq!(
        (&agent.status()["samples"][0]["denied"], agent.complaints().len()),
        (&json!(1), complaints)
    );
}

#[test]
fn an_openflow_switch_follows_its_next_hops_and_keeps_its_connection() {
    let routes = Routes::of(&[("10.0.0.0/8", 1), ("10.1.0.0/16", 2), ("11.0.0.0/8", 3)]);
    let mut network = Network::start(&network::config("tc", 9, 1), routes);
    ["10.0.0.0/8", "11.0.0.0/8"].into_iter().for_each(|prefix| network.cache(prefix));
    // The first next hop goes, and the third moves behind its port.
    let moved = pinned([1]).replace("192.0.2.1'", "192.0.2.3'").replace("::1'", "::3'");
    network.agent.reload(|text| text.replace(&pinned([1]), "").replace(&pinned([3]), &moved));
    network.routes = Routes::of(&[("10.1.0.0/16", 2), ("11.0.0.0/8", 1)]);
    network.assert_hits(4, &["10.1.0.1", "11.0.0.1"].map(ip));
    network.offer(4, &[ip("10.0.0.1")]);
    network.agent.problem("has traffic for a hole, 10.0.0.0/8");
    network.settle();

    network
        .agent
        .reload(|text| text + &moved.replace("192.0.2.3'", "192.0.2.1'").replace("::3'", "::1'"));
    network.routes.0.insert(net("10.0.0.0/8"), 1);
    network.assert_hits(4, &["10.0.0.1", "11.0.0.1"].map(ip));
    assert_eq!(network.agent.process.output().matches("switch connected").count(), 1);
    network.agent.change("[openflow]", "[openflow]\ndatapath_ids = [999]");
    network.agent.complaint("is not in datapath_ids");
}
