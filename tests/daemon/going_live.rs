//! The three networks of `docs/going-live.md`, with the files of `config/` at both ends.

use std::net::Ipv4Addr;
use std::os::unix::fs::symlink;
use std::process::Command;

use etherparse::ArpOperation;
use serde_json::json;

use crate::announce::received;
use crate::bmp::frr_with_peers;
use crate::exported::{Exported, config};
use crate::harness::agent::{Agent, BINARY, PEER_ASN};
use crate::harness::bird::{Bird, UNFILTERED, neighbor, session, statics};
use crate::harness::frames::{Probe, arp, arp_in};
use crate::harness::frr::Release;
use crate::harness::ovs::Ovs;
use crate::harness::process::free_address;
use crate::harness::sandbox::Sandbox;
use crate::harness::wait::{eventually, wait_until};
use crate::linux_router::example;
use crate::linux_router::on_demand;
use crate::namespace::{assert_kernel_follows, ip_batch, isolated, on_each_frr};
use crate::network::agent_with;
use crate::routes::{Routes, hop_mac, ip, net};
use crate::samples::{exporting, send_through};

fn run(config: &str) -> Agent {
    let agent = Agent::spawn(Command::new(BINARY), config, &[]);
    wait_until("the table", || {
        agent.status()["table_complete"] == true && agent.status()["routes"] != 0
    });
    agent
}

/// The big router, with routes that an eBGP feed would hide.
fn router(routes: &Routes) -> Bird {
    // Open vSwitch cannot choose its source address.
    ip_batch(
        "address add 192.0.2.1/32 dev lo\naddress add 192.0.2.2/32 dev lo\n\
         route add local 192.0.2.10 dev lo src 192.0.2.2",
    );
    let no_export = |(prefix, hop)| (prefix, hop, "bgp_community.add((65535,65281));".into());
    Bird::run(
        1,
        &(example("routers/bird-router.conf")
            + &statics(routes.with_hops().into_iter().map(no_export))),
    )
}

#[test]
fn an_openflow_switch_routes_by_the_table_of_the_router() {
    isolated(|| {
        let _router = router(&Routes::of(&[("10.1.0.0/16", 4)]));
        let (agent, mut ovs) = (run(&example("openflow.toml")), Ovs::start(100));
        ovs.connect(agent.address("openflow"));
        agent.wait_until_running();
        let (probe, own) = (Probe { id: 0, destination: ip("10.1.0.1") }, [2, 0, 0, 0, 2, 1]);
        let next_hop = Ipv4Addr::new(192, 0, 2, 4);
        wait_until("a packet to leave, and its route to be cached", || {
            ovs.inject(2, &[probe.arriving()]);
            let frames = ovs.departures();
            if frames.iter().any(|it| arp_in(&it.1) == Some((ArpOperation::REQUEST, next_hop))) {
                ovs.inject(
                    1,
                    &[arp(
                        ArpOperation::REPLY,
                        (hop_mac(4), next_hop),
                        (own, [192, 0, 2, 2].into()),
                    )],
                );
            }
            frames.contains(&(1, probe.leaving(own, hop_mac(4))))
                && ovs.cached_routes() == [net("10.1.0.0/16")]
        });
        assert_eq!(agent.status()["problems"], json!([]));
    });
}

#[test]
fn a_switch_that_takes_routes_goes_from_watching_to_live() {
    isolated(|| {
        let wanted = [("198.51.100.0/24", 3), ("10.1.0.0/16", 4), ("2001:db8::/36", 3)];
        let _router = router(&Routes::of(&[&wanted[..], &[("10.0.0.0/8", 3)]].concat()));
        let switch = Bird::run(2, &example("routers/bird-switch.conf"));
        let ovs = exporting("sflow", "192.0.2.10:6343".parse().unwrap());
        ovs.vsctl("set sflow br0 sampling=10");
        let send_until = |what, holds: &dyn Fn() -> bool| {
            wait_until(what, || {
                (0..20).for_each(|_| send_through(&ovs, &["10.1.0.1", "2001:db8::1"].repeat(25)));
                holds()
            });
        };

        let agent = run(&example("watch.toml"));
        send_until("hits", &|| agent.status()["switches"][4]["hits"] != 0);
        assert_eq!(received(&switch), Exported::default());
        drop(agent);

        let agent = run(&on_demand(&example("live.toml")));
        eventually(|| received(&switch), Exported::all(&Routes::of(&wanted[..1])));
        send_until("the routes", &|| received(&switch) == Exported::all(&Routes::of(&wanted)));
        assert_eq!(agent.status()["problems"], json!([]));
        assert!(!agent.process.output().contains("eBGP"));
        drop(agent);

        let _agent = run(&example("live.toml"));
        let all = [&wanted[..], &[("10.0.0.0/8", 3)]].concat();
        eventually(|| received(&switch), Exported::all(&Routes::of(&all)));
    });
}

/// The prefixes that `protocol` has put into the kernel.
pub fn in_hardware(protocol: &str) -> Vec<String> {
    let routes = ip_batch(&format!("route show table all proto {protocol}"));
    routes.lines().map(|line| line.split(' ').next().unwrap().into()).collect()
}

on_each_frr!(frr_goes_from_watching_to_filtering_its_own_table);

fn frr_goes_from_watching_to_filtering_its_own_table(release: Release) {
    let (frr, _peers) = frr_with_peers(
        release,
        &[&[
            ("10.0.0.0/8", "192.0.2.1", ""),
            ("10.1.0.0/16", "192.0.2.2", ""),
            ("11.0.0.0/8", "192.0.2.3", "bgp_community.add((64500, 7));"),
            ("12.0.0.0/8", "192.0.2.4", ""),
            ("2001:db8::/36", "2001:db8:ffff::2", ""),
        ]],
    );
    eventually(|| in_hardware("bgp").len(), 5);
    frr.configure(&example("routers/frr-bmp.conf"));
    let agent = run(&on_demand(&example("watch-bmp.toml")));
    agent.sample(1000, &[ip("12.0.0.1"); 9]);
    assert_eq!(agent.status()["switches"][0]["hits"], 5000);
    drop(agent);

    let folder = Sandbox::new();
    let live = example("filter.toml")
        .replace("/var/lib/rulecache/", folder.path("").to_str().unwrap())
        .replace(
            "\"vtysh\",",
            &frr.vtysh_words().iter().map(|word| format!("{word:?},")).collect::<String>(),
        )
        .replace("\"10s\"", "\"1s\"");
    let agent = run(&on_demand(&live));
    frr.configure(&example("routers/frr-filter.conf"));
    eventually(|| in_hardware("bgp"), ["11.0.0.0/8"]);
    agent.sample(9000, &["10.0.0.1", "2001:db8::1"].map(ip));
    eventually(|| in_hardware("bgp"), ["10.0.0.0/8", "10.1.0.0/16", "11.0.0.0/8", "2001:db8::/36"]);
    assert_eq!(agent.status()["problems"], json!([]));
    drop(agent);

    let _agent = run(&live);
    eventually(|| in_hardware("bgp").len(), 5);
}

#[test]
fn bird_filters_its_own_table_if_the_agent_starts_first() {
    bird_filters_and_admits_an_unseen_route("bird-filter", true);
}

#[test]
fn bird_filters_its_own_table_if_it_starts_before_the_list_and_its_folder_are_there() {
    bird_filters_and_admits_an_unseen_route("bird-filter", false);
}

#[test]
fn bird_filters_its_own_table_by_the_function_of_bird_list() {
    bird_filters_and_admits_an_unseen_route("bird-list", true);
}

fn bird_filters_and_admits_an_unseen_route(format: &str, is_agent_first: bool) {
    isolated(|| {
        let mut routes = Routes::of(&[
            ("10.0.0.0/8", 1),
            ("10.1.0.0/16", 2),
            ("12.0.0.0/8", 4),
            ("2001:db8::/36", 3),
        ]);
        let (folder, upstream, own) = (Sandbox::new(), free_address(), free_address());
        let (list, socket) = (folder.path("rulecache/list.conf"), folder.path("bird.ctl"));
        let export = format!(
            "[export]\nfile = {list:?}\nformat = '{format}'\ncommand = ['/usr/sbin/birdc', '-s', {socket:?}, 'configure']\n"
        );
        let start_agent = |routes: &Routes| {
            std::fs::create_dir(folder.path("rulecache")).unwrap();
            agent_with(&(config("tc", 20) + &export), routes)
        };
        let early =
            is_agent_first.then(|| start_agent(&routes)).inspect(|agent| agent.problem("birdc"));

        let peering = |local, other| {
            session("peer", (local, PEER_ASN), &neighbor(other, PEER_ASN), UNFILTERED)
        };
        let table = |routes: &Routes| {
            peering(upstream, own)
                + &statics(
                    routes
                        .with_hops()
                        .into_iter()
                        .map(|(prefix, hop)| (prefix, hop, String::new())),
                )
        };
        let router = Bird::run(1, &table(&routes));
        let mut filter = example("routers/bird-filter.conf");
        if format == "bird-list" {
            let include = "include \"/var/lib/rulecach[e]/list.conf\";";
            filter = format!(
                "{include}\n{}",
                filter.replace(include, "if rulecache_admits() then accept;")
            );
        }
        let filter = filter.replace("/var/lib/", folder.path("").to_str().unwrap());
        let switch =
            Bird::run(2, &(filter + "protocol direct { ipv4; ipv6; }\n" + &peering(own, upstream)));
        symlink(switch.socket(), socket).unwrap();
        let of_bgp = || {
            Vec::from_iter(
                in_hardware("bird")
                    .into_iter()
                    .filter(|it| !it.contains("ffff") && !it.starts_with("192.")),
            )
        };
        wait_until("the routes", || {
            switch.paths().iter().filter(|it| it.is_reachable).count() >= 4
        });
        assert_eq!(of_bgp(), [""; 0]);

        let agent = early.unwrap_or_else(|| start_agent(&routes));
        agent.wait_until_running();
        agent.sample(100, &["10.0.0.1", "2001:db8::1"].map(ip));
        eventually(of_bgp, ["10.0.0.0/8", "10.1.0.0/16", "2001:db8::/36"]);
        routes.0.insert(net("10.2.0.0/16"), 3);
        router.configure(&table(&routes));
        eventually(|| of_bgp().len(), 4);
        assert!(assert_kernel_follows(&routes) > 0);
        assert_eq!(agent.status()["problems"], json!([]));
    });
}
