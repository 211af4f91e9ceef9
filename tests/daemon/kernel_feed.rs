//! A table of the kernel as the feed, and the main table as the target.

use std::net::IpAddr;
use std::process::Command;

use fastrand::Rng;
use serde_json::json;

use crate::exported::config;
use crate::forwarding_table::ForwardingTable;
use crate::harness::agent::{Agent, BINARY};
use crate::harness::bird::{Bird, UNFILTERED, session};
use crate::harness::frr::Release;
use crate::harness::process::program;
use crate::harness::sandbox::Sandbox;
use crate::harness::wait::{eventually, wait_until};
use crate::linux_router::{Upstream, example, frr, offers, on_demand};
use crate::namespace::{ip_batch, isolated, on_each_frr};
use crate::routes::{Routes, hop, ip};

pub const FED: &str = "[routes]\nkernel_table = 100\n[kernel]\n";
const SECOND_LINK: &str = "link add name up1 type veth peer name far1\nlink set up1 up\n\
                           link set far1 up\naddress add 203.0.113.254/24 dev up1";

fn pinning_all() -> Agent {
    Agent::start(&format!("{}pins = ['0.0.0.0/0', '::/0']\n{FED}", config("tc", 1000)), &[])
}

/// Each line follows `ip route` and its verb.
fn in_table_100(verb: &str, routes: &str) {
    let line = |route: &str| match route.trim().split_once(" nexthop") {
        Some((start, members)) => format!("route {verb} {start} table 100 nexthop{members}\n"),
        None => format!("route {verb} {route} table 100\n"),
    };
    ip_batch(&routes.lines().map(line).collect::<String>());
}

#[track_caller]
fn goes(address: &str, way: &str) {
    eventually(|| ForwardingTable::main().way(address), way);
}

fn table_100() -> ForwardingTable {
    ForwardingTable::of_kernel("100", |_| true)
}

#[test]
fn every_next_hop_of_the_kernel_reaches_the_main_table_and_is_adopted_after_a_restart() {
    isolated(|| {
        ip_batch(SECOND_LINK);
        ip_batch(
            "nexthop add id 1 via 192.0.2.1 dev up0\nnexthop add id 2 via 203.0.113.2 dev up1\n\
             nexthop add id 3 group 1/2,3\nnexthop add id 4 blackhole\nnexthop add id 5 via fe80::5 dev up1",
        );
        in_table_100(
            "add",
            "10.0.0.0/8 via 192.0.2.1\n10.1.0.0/16 dev up1\n10.2.0.0/16 via inet6 fe80::2 dev up1\n\
             10.3.0.0/16 via inet6 2001:db8:ffff::3\n10.4.0.0/16 via 169.254.0.1 dev up1 onlink\n\
             10.5.0.0/16 nexthop via 192.0.2.1 weight 2 nexthop via 169.254.0.1 dev up1 onlink weight 5\n\
             10.6.0.0/16 nhid 1\n10.7.0.0/16 nhid 3\n10.8.0.0/16 nhid 4\n10.9.0.0/16 nhid 5\n\
             blackhole 10.10.0.0/16\nunreachable 10.11.0.0/16\nprohibit 10.12.0.0/16\n\
             10.13.0.0/16 via 192.0.2.1 src 203.0.113.254\n10.14.0.0/16 via 192.0.2.99\n\
             2001:db8::/36 via fe80::1 dev up0\n2001:db8:1::/48 via fe80::1 dev up1\n2001:db8:2::/48 dev up1\n\
             2001:db8:3::/48 nexthop via fe80::1 dev up0 nexthop via fe80::1 dev up1 weight 3\n\
             2001:db8:4::/48 nhid 5\nblackhole 2001:db8:5::/48",
        );
        let agent = pinning_all();
        eventually(ForwardingTable::chosen, table_100());
        let listing = ip_batch("route show proto 114");
        for part in ["weight 5", "weight 3", "src 203.0.113.254", "onlink"] {
            assert!(listing.contains(part), "{part}: {listing}");
        }
        let named =
            ["10.0.0.1", "10.1.0.1", "2001:db8:1::1", "10.7.0.1"].map(|to| agent.next_hop(to));
        assert_eq!(named, ["192.0.2.1", "up1", "fe80::1%up1", "192.0.2.1+203.0.113.2"]);
        drop(agent);

        let agent = pinning_all();
        agent.wait_until_running();
        agent.sample(1, &[ip("10.0.0.1")]);
        let status = agent.status();
        let counts =
            ["adopted", "installs", "rewrites", "evictions"].map(|key| &status["switches"][0][key]);
        assert_eq!(counts, [21, 0, 0, 0]);
        assert_eq!(
            [&status["problems"], &status["feeds"][0]["prefixes"]],
            [&json!([]), &json!(21)]
        );
    });
}

#[test]
fn what_cannot_be_carried_is_a_hole_and_the_routes_of_the_agent_are_no_input() {
    isolated(|| {
        in_table_100(
            "add",
            "10.0.0.0/8 via 192.0.2.1\nthrow 10.1.0.0/16\n10.2.0.0/16 encap ip id 7 dst 192.0.2.2 dev up0\n\
             10.3.0.0/16 via 192.0.2.3 mtu 1200\n10.4.0.0/16 tos 0x10 via 192.0.2.4\n\
             10.4.0.0/16 via 192.0.2.5\nlocal 10.5.0.0/16 dev lo\n10.6.0.0/16 via 192.0.2.6 proto 114",
        );
        let agent = pinning_all();
        goes("10.6.0.1", "192.0.2.1 up0");
        (1..=5).for_each(|third| goes(&format!("10.{third}.0.1"), "192.0.2.99 up0"));
        agent.sample(1, &[ip("10.2.0.1")]);
        agent.problem("a hole, 10.2.0.0/16 via encapsulated");
        in_table_100("del", "10.4.0.0/16 tos 0x10");
        goes("10.4.0.1", "192.0.2.5 up0");
    });
}

#[test]
fn routes_that_go_or_change_with_no_notice_of_their_own_are_followed() {
    isolated(|| {
        std::fs::write("/proc/sys/net/ipv4/nexthop_compat_mode", "0").unwrap();
        ip_batch(SECOND_LINK);
        in_table_100("add", "10.0.0.0/8 via 192.0.2.1");
        let agent = pinning_all();
        for cause in ["address del 203.0.113.254/24 dev up1", "link set up1 down"] {
            ip_batch("link set up1 up\naddress replace 203.0.113.254/24 dev up1");
            in_table_100("add", "10.1.0.0/16 via 203.0.113.1");
            goes("10.1.0.1", "203.0.113.1 up1");
            ip_batch(cause);
            eventually(|| agent.next_hop("10.1.0.1"), "192.0.2.1");
            goes("10.1.0.1", "192.0.2.1 up0");
        }
        ip_batch("nexthop add id 1 via 192.0.2.2 dev up0\nnexthop add id 2 via 192.0.2.3 dev up0");
        ip_batch("nexthop add id 3 group 1/2\nroute add 10.2.0.0/16 nhid 3 table 100");
        goes("10.2.0.1", "192.0.2.2 up0+192.0.2.3 up0");
        ip_batch("nexthop replace id 1 via 192.0.2.4 dev up0");
        goes("10.2.0.1", "192.0.2.3 up0+192.0.2.4 up0");
        ip_batch("nexthop del id 2");
        goes("10.2.0.1", "192.0.2.4 up0");
        ip_batch("nexthop del id 1");
        goes("10.2.0.1", "192.0.2.1 up0");
        assert_eq!(agent.status()["routes"], 1);
    });
}

#[test]
fn the_table_is_read_again_after_an_overrun_and_after_a_link_that_is_slow_to_flush() {
    isolated(|| {
        ip_batch(SECOND_LINK);
        in_table_100("add", "10.0.0.0/8 via 192.0.2.1\n10.1.0.0/16 via 192.0.2.2");
        let agent = Agent::start(&format!("{}pins = ['10.0.0.0/8']\n{FED}", config("tc", 10)), &[]);
        goes("10.1.0.1", "192.0.2.2 up0");
        let readings = || agent.status()["feeds"][0]["readings"].as_u64().unwrap();
        let before = readings();
        agent.process.signal("STOP");
        let route =
            |n: u32| format!("{} via 203.0.113.1\n", IpAddr::from((11 << 24 | n).to_be_bytes()));
        in_table_100("add", &(0..150_000).map(route).collect::<String>());
        in_table_100("replace", "10.1.0.0/16 via 192.0.2.3");
        agent.process.signal("CONT");
        goes("10.1.0.1", "192.0.2.3 up0");
        eventually(|| agent.status()["routes"].clone(), 150_002);
        wait_until("another reading", || readings() > before);
        ip_batch("link set up1 down");
        eventually(|| agent.status()["routes"].clone(), 2);
    });
}

#[test]
fn after_any_edits_the_main_table_has_the_route_that_the_kernel_would_choose() {
    isolated(|| {
        let (rng, folder) = (&mut Rng::with_seed(1), Sandbox::new());
        let (prefixes, _agent) = (Routes::nested(12, rng), pinning_all());
        for _ in 0..40 {
            let mut edit = |_| {
                let (prefix, metric) = (prefixes.any(rng), rng.u8(1..3));
                let verb =
                    rng.choice(["add", "append", "prepend", "replace", "del", "del"]).unwrap();
                let [one, other] = [rng.u32(1..3), rng.u32(3..5)].map(|port| hop(prefix, port));
                let route = format!("{prefix} table 100 metric {metric}");
                match rng.u8(..5) {
                    0 => format!("route {verb} {route} nexthop via {one} nexthop via {other}\n"),
                    1 => format!("route {verb} blackhole {route}\n"),
                    2 if verb == "del" => format!("route del {route}\n"),
                    _ => format!("route {verb} {route} via {one}\n"),
                }
            };
            folder.write("batch", (0..10).map(&mut edit).collect::<String>());
            // The kernel refuses many of them.
            program("ip").args(["-force", "-batch"]).arg(folder.path("batch")).output().unwrap();
            eventually(ForwardingTable::chosen, table_100());
        }
        assert!(table_100().0.len() > 6);
    });
}

#[test]
fn a_main_table_without_a_default_route_is_a_problem() {
    isolated(|| {
        in_table_100("add", "2001:db8::/36 via 2001:db8:ffff::1");
        ip_batch("route del ::/0");
        let agent = Agent::start(&(config("tc", 10) + FED), &[]);
        agent.problem("has no route for ::/0");
        ip_batch("route add ::/0 via 2001:db8:ffff::99");
        eventually(|| agent.get("/healthz").0, 200);
    });
}

/// Runs `linux.toml` beside a routing suite that gets the routes of `upstream`.
fn goes_live(upstream: &Upstream) {
    ip_batch("route del 0.0.0.0/0\nroute del ::/0");
    let mut routes = vec![
        ("0.0.0.0/0", "192.0.2.99"),
        ("::/0", "2001:db8:ffff::99"),
        ("10.0.0.0/8", "192.0.2.1"),
        ("10.1.0.0/16", "192.0.2.2"),
        ("12.0.0.0/8", "192.0.2.4"),
        ("2001:db8::/36", "2001:db8:ffff::3"),
    ];
    upstream.announce(&offers(&routes));
    eventually(|| table_100().0.len(), 4);
    let folder = Sandbox::new();
    let live =
        example("linux.toml").replace("/var/lib/rulecache/", folder.path("").to_str().unwrap());
    let agent = Agent::spawn(Command::new(BINARY), &on_demand(&live), &[]);
    agent.wait_until_running();
    goes("10.0.0.1", "192.0.2.99 up0");
    agent.sample(9000, &["10.0.0.1", "2001:db8::1"].map(ip));
    goes("10.0.0.1", "192.0.2.1 up0");
    goes("2001:db8::1", "2001:db8:ffff::3 up0");
    routes.extend([("10.2.0.0/16", "192.0.2.3")]);
    routes.retain(|route| route.0 != "10.1.0.0/16");
    upstream.announce(&offers(&routes));
    goes("10.2.0.1", "192.0.2.3 up0");
    goes("10.1.0.1", "192.0.2.1 up0");
    goes("12.0.0.1", "192.0.2.99 up0");
    assert_eq!(agent.status()["problems"], json!([]));
    assert!(agent.ask("status").contains("kernel feed"));
    drop(agent);

    let _agent = Agent::spawn(Command::new(BINARY), &live, &[]);
    goes("12.0.0.1", "192.0.2.4 up0");
    routes.retain(|route| route.0 != "10.2.0.0/16");
    routes.push(("12.1.0.0/16", "192.0.2.2"));
    upstream.announce(&offers(&routes));
    goes("12.1.0.1", "192.0.2.2 up0");
    goes("10.2.0.1", "192.0.2.1 up0");
    goes("13.0.0.1", "192.0.2.99 up0");
}

on_each_frr!(frr_keeps_its_routes_in_table_100_and_the_busy_ones_reach_main);

fn frr_keeps_its_routes_in_table_100_and_the_busy_ones_reach_main(release: Release) {
    let upstream = Upstream::start(1);
    let _frr = frr(release, "zebra", &example("routers/frr-table.conf"));
    goes_live(&upstream);
}

#[test]
fn bird_keeps_its_routes_in_table_100_and_the_busy_ones_reach_main() {
    isolated(|| {
        let (upstream, local) = (Upstream::start(1), (([192, 0, 2, 200], 1179).into(), 64500));
        let peering = session("up", local, "192.0.2.201 port 1180 as 64501; passive", UNFILTERED);
        let _bird = Bird::run(200, &(example("routers/bird-table.conf") + &peering));
        goes_live(&upstream);
    });
}
