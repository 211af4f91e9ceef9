//! `rulecache entries`

use serde_json::{Value, json};

use crate::exported::config;
use crate::harness::agent::Agent;
use crate::harness::wait::{eventually, wait_until};
use crate::network::{self, Network, ROUTE_FILE};
use crate::routes::{Routes, ip};

const TO_FILE: &str = "[export]\nfile = 'out'\nmin_interval = '10ms'\n";

/// Those of the first switch, each as the texts of its `fields`.
fn listed(agent: &Agent, flags: &str, fields: &[&str]) -> Vec<String> {
    let all: Value =
        serde_json::from_str(&agent.ask(&format!("entries --format json{flags}"))).unwrap();
    let line = |entry: &Value| {
        Vec::from_iter(fields.iter().map(|&it| entry[it].as_str().unwrap_or("-"))).join(" ")
    };
    all["switches"][0]["entries"].as_array().unwrap().iter().map(line).collect()
}

#[test]
fn each_entry_has_its_next_hop_and_its_reason_and_the_list_can_be_narrowed_and_sorted() {
    let routes =
        "10.0.0.0/8 192.0.2.1\n10.1.0.0/16 192.0.2.2\n10.1.1.0/24 192.0.2.3\n11.0.0.0/8 =cmd\n";
    let config = config("cacheflow", 3) + "pins = ['11.0.0.0/8']\n" + TO_FILE + ROUTE_FILE;
    let agent = Agent::start(&config, &[("routes.txt", routes.as_bytes())]);
    let all = ["10.0.0.0/8 192.0.2.1 policy", "10.1.0.0/16 192.0.2.99 punt", "11.0.0.0/8 =cmd pin"];
    wait_until("the entries", || {
        agent.sample(10, &[ip("10.0.0.1")]);
        listed(&agent, "", &["prefix", "next_hop", "reason"]) == all
    });
    agent.sample(1_000_000, &["11.0.0.1", "11.0.0.1", "11.0.0.1", "10.0.0.1"].map(ip));
    eventually(|| listed(&agent, " --sort traffic", &["reason"]), ["pin", "policy", "punt"]);
    for (prefix, reasons) in
        [("10.0.0.0/8", &["policy", "punt"][..]), ("10.1.2.0/24", &["punt"]), ("12.0.0.0/8", &[])]
    {
        assert_eq!(
            listed(&agent, &format!(" --switch file --prefix {prefix}"), &["reason"]),
            reasons
        );
    }
    let csv = agent.ask("entries --format csv");
    assert!(csv.starts_with(
        "switch,prefix,next_hop,reason,age_seconds,packets_per_second\nfile,10.0.0.0/8,"
    ));
    assert!(csv.contains("file,11.0.0.0/8,'=cmd,pin,"), "{csv}");
    assert!(agent.ask("entries").starts_with("file: 3 entries\nprefix  "));
    let unknown =
        agent.folder.run(&format!("entries --switch x&y --http {}", agent.address("http")));
    assert!(
        unknown.code == 1 && unknown.stderr.contains("no switch is named \"x&y\"; there are: file")
    );
}

#[test]
fn a_list_of_many_turns_has_each_entry_once() {
    let prefixes = Vec::from_iter((0..2000).map(|n| format!("10.{}.{}.0/24", n / 250, n % 250)));
    let routes = String::from_iter(prefixes.iter().map(|prefix| format!("{prefix} 192.0.2.1\n")));
    let config = config("tc", 2000) + "pins = ['10.0.0.0/8']\n" + TO_FILE + ROUTE_FILE;
    let agent = Agent::start(&config, &[("routes.txt", routes.as_bytes())]);
    eventually(|| listed(&agent, "", &["prefix"]), prefixes.clone());
    assert_eq!(listed(&agent, " --prefix 10.4.0.0/14", &["prefix"]), prefixes[1000..]);
    assert_eq!(listed(&agent, " --prefix 10.0.0.0/14", &["prefix"]), prefixes[..1000]);
}

#[test]
fn the_counters_of_an_openflow_switch_give_the_traffic() {
    let mut network = Network::start(
        &network::config("tc", 5, 1),
        Routes::of(&[("10.0.0.0/8", 1), ("11.0.0.0/8", 2)]),
    );
    ["10.0.0.0/8", "11.0.0.0/8"].into_iter().for_each(|prefix| network.cache(prefix));
    network.assert_hits(1, &[ip("11.0.0.1"); 50]);
    eventually(
        || listed(&network.agent, " --sort traffic", &["next_hop"]),
        ["192.0.2.2", "192.0.2.1"],
    );
    assert_eq!(network.agent.status()["problems"], json!([]));
}
