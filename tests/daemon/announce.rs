//! One real BIRD feeds the table, and another receives the entries.

use crate::exported::{Exported, config};
use crate::harness::agent::{AGENT_ASN, Agent, PEER_ASN, accepting_bgp, neighbor_section};
use crate::harness::bird::{Bird, UNFILTERED, neighbor, session, statics};
use crate::harness::process::free_address;
use crate::harness::wait::{eventually, wait_until};

use crate::routes::{Routes, ip, net};

/// What a BIRD has learnt by BGP.
pub fn received(bird: &Bird) -> Exported {
    Exported(bird.paths().iter().map(|path| (path.prefix, path.next_hop())).collect())
}

struct Setup {
    agent: Agent,
    router: Bird,
    switch: Bird,
}

/// `keys` go into the switch's section.
fn start(policy: &str, switch_asn: u32, keys: &str, routes: &Routes) -> Setup {
    let (router, switch) = (free_address(), free_address());
    let receiver = neighbor_section(switch.ip(), switch_asn, &format!("announce = true\n{keys}"));
    let agent = Agent::start(&(config(policy, 20) + &accepting_bgp(router.ip()) + &receiver), &[]);
    let bgp = agent.address("bgp");
    let router = Bird::speaker(router, Some(bgp), &routes.with_hops());
    let switch = Bird::switch(switch, switch_asn, bgp);
    agent.wait_until_running();
    Setup { agent, router, switch }
}

#[test]
fn the_receiver_gets_the_original_next_hops_with_no_export_and_follows_route_changes() {
    for asn in [PEER_ASN, AGENT_ASN] {
        let mut table = vec![("10.0.0.0/8", 1), ("10.1.0.0/16", 2), ("2001:db8::/36", 3)];
        let unused = ("11.0.0.0/8", 4);
        let with_unused = |table: &[_]| Routes::of(&[table, &[unused]].concat());
        let Setup { agent, mut router, switch } =
            start("tc", asn, "community = '64512:7'", &with_unused(&table));
        agent.sample(100, &["10.0.0.1", "2001:db8::1"].map(ip));
        eventually(|| received(&switch), Exported::all(&Routes::of(&table)));
        let marked = "show route count where (65535,65281) ~ bgp_community && (65535,65282) ~ bgp_community \
             && (64512,7) ~ bgp_community";
        assert!(switch.control(marked).contains("Total: 3 of"), "{}", switch.control(marked));

        table[1].1 = 4;
        table.push(("10.2.0.0/16", 3));
        router.announce(&with_unused(&table).with_hops());
        eventually(|| received(&switch), Exported::all(&Routes::of(&table)));

        // The switch offers a default route of its own, and whatever it has learnt.
        assert_eq!(agent.status()["routes"], 5);
        assert_eq!(received(&router), Exported::default());
        router.process.kill();
        eventually(|| received(&switch), Exported::default());
        assert_eq!(agent.status()["routes"], 0);
    }
}

#[test]
fn a_receiver_that_asks_again_or_comes_back_gets_its_routes() {
    let routes = Routes::of(&[("10.0.0.0/8", 1), ("10.1.0.0/16", 2)]);
    let Setup { agent, router: _router, switch } = start("tc-lazy", PEER_ASN, "", &routes);
    let fill = || {
        agent.sample(100, &routes.edges());
        eventually(|| received(&switch), Exported::all(&routes));
    };
    fill();
    switch.control("reload in session");
    // The columns are received, rejected, filtered, ignored and accepted.
    wait_until("the routes again", || {
        let shown = switch.control("show protocols all session");
        let words: Vec<_> = shown.split_whitespace().collect();
        words.join(" ").contains("Import updates: 4 0 0 2 2")
    });
    switch.control("disable session");
    wait_until("the problem", || agent.get("/healthz").1.contains("is not connected"));
    switch.control("enable session");
    agent.wait_until_running();
    fill();
}

#[test]
fn punts_and_invented_prefixes_misroute_nothing_at_the_receiver() {
    for policy in ["cacheflow", "adaptive"] {
        // The cover does not fit with all that is inside it.
        let mut routes = Routes::of(&[("10.0.0.0/8", 1), ("10.1.0.0/16", 2)]);
        routes.0.extend(net("10.1.0.0/19").subnets(24).unwrap().zip([3, 4].repeat(16)));
        let setup = start(policy, PEER_ASN, "allow_invented_prefixes = true", &routes);
        let is_no_route =
            |(prefix, next_hop)| Exported::all(&routes).0.get(&prefix) != Some(&next_hop);
        wait_until("an entry that is no route", || {
            setup.agent.sample(3, &[ip("10.0.0.1"); 10]);
            received(&setup.switch).0.into_iter().any(is_no_route)
        });
        // BIRD may answer in the middle of a batch.
        eventually(|| received(&setup.switch).misrouted(&routes), None);
    }
}

#[test]
fn a_switch_passes_no_route_back_to_the_router_and_an_alarm_says_so_if_it_does() {
    for no_advertise in [true, false] {
        let (router_address, switch_address) = (free_address(), free_address());
        let keys =
            format!("announce = true\n{}", if no_advertise { "" } else { "no_advertise = false" });
        let bgp = accepting_bgp(router_address.ip())
            + &neighbor_section(switch_address.ip(), PEER_ASN, &keys);
        let agent = Agent::start(&(config("tc", 20) + &bgp), &[]);
        agent.complaint("feeds by eBGP");
        let sessions = |local, other| {
            let to = |name, address, asn, channel: String| {
                session(name, (local, PEER_ASN), &neighbor(address, asn), &channel)
            };
            let export = if local == router_address { "export none;" } else { "export all;" };
            to("agent", agent.address("bgp"), AGENT_ASN, UNFILTERED.to_owned())
                + &to("between", other, PEER_ASN, format!("import all; {export} next hop keep;"))
        };
        let routes = Routes::of(&[("10.0.0.0/8", 1)]);
        let table =
            statics(routes.with_hops().into_iter().map(|(to, via)| (to, via, String::new())));
        let router = Bird::run(1, &(sessions(router_address, switch_address) + &table));
        let switch = Bird::run(2, &sessions(switch_address, router_address));
        wait_until("all sessions", || {
            switch.control("show protocols").matches("Established").count() == 2
                && agent.status()["switches"][0]["state"] == "running"
        });
        let has_alarm = || agent.get("/healthz").1.contains("10.0.0.0/8 changes each time");
        wait_until("hits or an alarm", || {
            agent.sample(100, &[ip("10.0.0.1")]);
            has_alarm()
                || no_advertise && agent.status()["switches"][0]["hits"].as_u64() > Some(2000)
        });
        assert_eq!(has_alarm(), !no_advertise);
        if no_advertise {
            assert_eq!(agent.status()["switches"][0]["evictions"], 0);
            assert_eq!(
                [received(&switch), received(&router)],
                [Exported::all(&routes), Exported::default()]
            );
        }
    }
}
