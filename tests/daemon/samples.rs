//! Flow samples, from real Open vSwitch and from senders that misbehave.

use std::net::{SocketAddr, UdpSocket};
use std::thread::sleep;
use std::time::Duration;

use serde_json::{Value, json};

use crate::export::{TO_FILE, exported};
use crate::exported::{Exported, config};
use crate::harness::agent::Agent;
use crate::harness::frames::Probe;
use crate::harness::ovs::Ovs;
use crate::harness::sampler::{datagram, examples};
use crate::harness::wait::{eventually, wait_until};
use crate::network::agent_with;
use crate::routes::{Routes, ip};

/// A switch that forwards everything, and exports each packet that it takes.
pub fn exporting(service: &str, to: SocketAddr) -> Ovs {
    let ovs = Ovs::start(10);
    ovs.vsctl("set interface p1 options:ifindex=71 -- set interface p3 options:ifindex=73");
    ovs.ofctl("add-flow br0 actions=output:2");
    let settings = match service {
        "sflow" => "agent=127.0.0.1 sampling=1 polling=1",
        "ipfix" => "sampling=1 obs_domain_id=7",
        _ => "active_timeout=1",
    };
    ovs.vsctl(&format!(
        "-- --id=@it create {service} targets=\"{to}\" {settings} -- set bridge br0 {service}=@it"
    ));
    ovs
}

pub fn send_through(ovs: &Ovs, destinations: &[&str]) {
    let frame = |to: &&str| Probe { id: 0, destination: ip(to) }.arriving();
    ovs.inject(1, &destinations.iter().map(frame).collect::<Vec<_>>());
}

fn fields<const N: usize>(object: &Value, names: [&str; N]) -> Value {
    names.map(|name| object[name].clone()).into()
}

#[test]
fn open_vswitch_fills_the_cache_by_each_protocol() {
    let wanted = [("10.1.0.0/16", 2), ("2001:db8::/36", 3)];
    let routes = Routes::of(&[&wanted[..], &[("10.0.0.0/8", 1)]].concat());
    // IPFIX tells of each packet as it comes and as it leaves, and it counts once. NetFlow v5 knows no IPv6.
    for (service, families, packets) in [("sflow", 2, 40), ("ipfix", 2, 40), ("netflow", 1, 20)] {
        let agent = agent_with(&(config("tc", 10).replace("sflow", service) + TO_FILE), &routes);
        let ovs = exporting(service, agent.address(service));
        send_through(&ovs, &["10.1.0.1", "2001:db8::1"][..families].repeat(20));
        let counts = || fields(&agent.status()["samples"][0], ["packets", "malformed", "lost"]);
        eventually(counts, json!([packets, 0, 0]));
        eventually(|| exported(&agent), Exported::all(&Routes::of(&wanted[..families])));
    }
}

#[test]
fn bad_datagrams_are_counted_and_do_no_harm() {
    let config = config("tc", 10).replace("listen = 0", "listen = 0\nallow = ['127.0.0.1']");
    let agent = agent_with(&(config + TO_FILE), &Routes::of(&[("10.0.0.0/8", 1)]));
    let send = |from: &str, bytes: &[u8]| {
        UdpSocket::bind((from, 0)).unwrap().send_to(bytes, agent.address("sflow")).unwrap();
    };
    let routed = datagram(1, 100, &[ip("10.0.0.1"); 2]);
    send("127.0.0.2", &routed);
    send("127.0.0.1", &routed[..routed.len() - 8]);
    send("127.0.0.1", b"");
    send("127.0.0.1", &examples::ipfix(0, &[examples::set(256, &[10, 0, 0, 1])]));
    for number in [1, 5] {
        send("127.0.0.1", &datagram(number, 100, &[ip("11.0.0.1")]));
    }
    let names = ["datagrams", "denied", "malformed", "without_template", "lost", "packets"];
    eventually(|| fields(&agent.status()["samples"][0], names), json!([6, 1, 2, 1, 3, 200]));
    let seen = fields(&agent.status()["switches"][0], ["misses", "unrouted", "installs"]);
    assert_eq!(seen, json!([200, 200, 0]));
    agent.complaint("not in `allow`");
    assert_eq!(agent.complaint("set alpha")["rate"], 100);
    assert!(agent.get("/metrics").1.contains("rulecache_samples_lost_total{source=\"sflow\"} 3"));
}

#[test]
fn when_samples_stop_the_entries_stay_route_changes_apply_and_the_health_check_says_so() {
    let routes = Routes::of(&[("10.0.0.0/8", 1)]);
    let agents = ["tc", "tc-lazy", "adaptive", "lru", "top-n", "cacheflow"].map(|policy| {
        let config = config(policy, 10).replace("listen = 0", "listen = 0\nmax_silence = 3");
        (policy, agent_with(&(config + TO_FILE), &routes))
    });
    let way = |agent: &Agent, to| exported(agent).next_hop(ip(to)).to_string();
    wait_until("the entries", || {
        agents.iter().for_each(|(_, agent)| agent.sample(100, &[ip("10.0.0.1")]));
        agents.iter().all(|(_, agent)| way(agent, "10.0.0.1") == "192.0.2.1")
    });
    for (policy, agent) in &agents {
        wait_until("the problem", || agent.get("/healthz").1.contains("no samples have come"));
        assert_eq!(agent.status()["switches"][0]["evictions"], 0, "{policy}");
    }
    let changed = Routes::of(&[("10.0.0.0/8", 2), ("10.1.0.0/16", 3)]);
    for (_, agent) in &agents {
        agent.folder.write("routes.txt", changed.text());
        agent.process.signal("HUP");
    }
    for (_, agent) in &agents {
        eventually(|| exported(agent).misrouted(&changed), None);
        agent.sample(1, &[ip("10.0.0.1")]);
        assert!(!agent.get("/healthz").1.contains("no samples"));
    }
}

#[test]
fn without_a_target_it_reports_what_each_capacity_would_achieve() {
    let routes = Routes::of(&[("10.0.0.0/8", 1), ("10.1.0.0/16", 2), ("10.2.0.0/16", 3)]);
    let agent = agent_with(&(config("tc", 10) + "[watch]\ncapacities = [1, 3]\n"), &routes);
    // The first sample pays for the cover and both routes inside it, which only three slots hold.
    agent.sample(100, &[ip("10.0.0.1"); 10]);
    let status = agent.status();
    let seen = |index| fields(&status["switches"][index], ["name", "hits", "misses", "entries"]);
    assert_eq!(
        [seen(0), seen(1)],
        [json!(["watch-1", 0, 1000, 0]), json!(["watch-3", 900, 100, 3])]
    );
    assert!(agent.ask("status").contains("they write nothing"));
    assert!(agent.ask("explain 11.0.0.1").contains("watch-1, watch-3:\n"));
    assert_eq!(agent.get("/healthz").0, 200);
}

#[test]
fn with_auto_alpha_rises_while_the_writes_are_at_the_cap() {
    let routes =
        Routes((0..250).map(|n| (format!("10.{n}.0.0/16").parse().unwrap(), 1 + n % 2)).collect());
    let config = config("adaptive", 1000).replace("alpha = 2", "alpha = 'auto'");
    let agent = agent_with(&(config + "max_writes_per_second = 2\n" + TO_FILE), &routes);
    wait_until("a higher α", || {
        agent.sample(100, &routes.edges());
        agent.status()["switches"][0]["alpha"].as_u64() > Some(16)
    });
}

#[test]
fn the_cap_delays_optimising_but_not_a_route_change() {
    let mut routes =
        Routes((0..50).map(|n| (format!("10.{n}.0.0/16").parse().unwrap(), 1)).collect());
    let agent =
        agent_with(&(config("tc", 1000) + "max_writes_per_second = 1\n" + TO_FILE), &routes);
    agent.wait_until_running();
    agent.sample(100, &routes.edges());
    wait_until("the first entry", || !exported(&agent).0.is_empty());
    sleep(Duration::from_secs(1));
    let status = agent.status();
    let allowed = status["uptime_seconds"].as_u64().unwrap() + 2;
    assert!(status["switches"][0]["installs"].as_u64().unwrap() <= allowed, "{status}");

    // At one write a second these would take longer than the test waits.
    let cached = *exported(&agent).0.keys().next().unwrap();
    routes.0.extend(cached.subnets(23).unwrap().step_by(2).map(|inner| (inner, 2)));
    agent.folder.write("routes.txt", routes.text());
    agent.process.signal("HUP");
    eventually(|| exported(&agent).misrouted(&routes), None);
}

#[test]
fn a_record_is_judged_by_the_entries_that_stood_while_it_ran() {
    let agent = agent_with(&(config("tc", 10) + TO_FILE), &Routes::of(&[("10.0.0.0/8", 1)]));
    agent.wait_until_running();
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let counts = || fields(&agent.status()["switches"][0], ["hits", "misses"]);
    // The first half of the record installs the route, an hour too late for the second half.
    socket.send_to(&examples::biflow(3600, 10), agent.address("sflow")).unwrap();
    eventually(counts, json!([0, 20]));
    assert_eq!(agent.complaint("active timeout")["seconds"], 3600);
    wait_until("the entry", || !exported(&agent).0.is_empty());
    // The totals of two seconds more, during which the entry stood.
    sleep(Duration::from_secs(3));
    socket.send_to(&examples::biflow(3602, 110), agent.address("sflow")).unwrap();
    eventually(counts, json!([200, 20]));
    // The entry stands, but did so for hardly any of this hour.
    socket.send_to(&examples::biflow(7200, 120), agent.address("sflow")).unwrap();
    eventually(counts, json!([200, 40]));
}

#[test]
fn only_what_enters_by_the_chosen_interfaces_counts_and_status_lists_them_all() {
    let config = "[cache]\ncapacity = 4\n[sflow]\nlisten = 0\ninterfaces = [71]\n";
    let agent =
        crate::network::agent_with(config, &crate::routes::Routes::of(&[("10.0.0.0/8", 1)]));
    let ovs = exporting("sflow", agent.address("sflow"));
    let frame =
        crate::harness::frames::Probe { id: 0, destination: [10, 0, 0, 1].into() }.arriving();
    ovs.inject(1, &vec![frame.clone(); 10]);
    ovs.inject(3, &vec![frame; 30]);
    let seen = |index, packets, is_counted| serde_json::json!({"sender": "127.0.0.1", "index": index, "name": null, "packets": packets, "is_counted": is_counted});
    eventually(
        || agent.status()["samples"][0]["interfaces"].clone(),
        serde_json::json!([seen(73, 30, false), seen(71, 10, true)]),
    );
    let source = &agent.status()["samples"][0];
    assert_eq!([&source["packets"], &source["elsewhere"]], [10, 30]);
    assert!(agent.ask("status").lines().any(|line| line.starts_with("73") && line.contains("75")));
}
