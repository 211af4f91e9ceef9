//! No entry rests on a table that is partial, or on a route that was rejected.

use std::net::{Ipv4Addr, SocketAddr};

use ipnet::IpNet;

use crate::exported::{Exported, MISS_PORT, config};
use crate::harness::agent::{AGENT_ASN, Agent, PEER_ASN, accepting_bgp};
use crate::harness::bird::{Bird, UNFILTERED, neighbor, session, statics};
use crate::harness::process::free_address;
use crate::harness::scripted_peer::{ScriptedPeer, announcement, withdrawal};
use crate::harness::wait::{eventually, wait_until};
use crate::namespace::{Monitor, ip_batch, isolated, own_routes};
use crate::routes::{Routes, ip, net};

/// An agent that pins every route in the kernel.
fn agent(feed: SocketAddr) -> Agent {
    let pins = "pins = ['0.0.0.0/0', '::/0']\n[kernel]\n";
    Agent::start(&(config("tc", 10_000) + pins + &accepting_bgp(feed.ip())), &[])
}

fn to_agent(local: SocketAddr, agent: &Agent, options: &str) -> String {
    session(
        "agent",
        (local, PEER_ASN),
        &(neighbor(agent.address("bgp"), AGENT_ASN) + options),
        UNFILTERED,
    )
}

fn table(routes: &Routes) -> String {
    statics(routes.with_hops().into_iter().map(|(to, via)| (to, via, String::new())))
}

#[test]
fn no_cover_goes_out_without_its_more_specifics_however_often_the_session_restarts() {
    isolated(|| {
        for options in ["", "; graceful restart off"] {
            let covers = net("10.0.0.0/12").subnets(16).unwrap();
            let inner = |cover: IpNet| (cover.subnets(24).unwrap().nth(7).unwrap(), 2);
            let routes = Routes(covers.flat_map(|cover| [(cover, 1), inner(cover)]).collect());
            let (feed, monitor) = (free_address(), Monitor::start());
            let agent = agent(feed);
            let bird = Bird::run(1, &(to_agent(feed, &agent, options) + &table(&routes)));
            for _ in 0..2 {
                eventually(own_routes, Exported::all(&routes));
                bird.control("disable agent");
                eventually(own_routes, Exported::default());
                bird.control("enable agent");
            }
            drop(agent);
            monitor.states().iter().for_each(|state| assert_eq!(state.misrouted(&routes), None));
            ip_batch("route flush table all proto 114");
        }
    });
}

#[test]
fn a_second_session_that_stalls_in_mid_table_exports_nothing() {
    isolated(|| {
        let agent = agent((Ipv4Addr::LOCALHOST, 0).into());
        let announce = |text: &str, last| {
            announcement(&[text.parse().unwrap()], Ipv4Addr::new(192, 0, 2, last), 1)
        };
        let routes = Routes::of(&[("10.0.0.0/8", 1), ("10.1.1.0/24", 2)]);
        for _ in 0..2 {
            let (monitor, mut peer) =
                (Monitor::start(), ScriptedPeer::establish(agent.address("bgp")));
            peer.send(&announce("10.0.0.0/8", 1));
            eventually(|| agent.status()["routes"].clone(), 1);
            agent.sample(100, &[ip("10.1.1.1"); 500]);
            assert_eq!(
                (agent.status()["table_complete"].take(), monitor.states()),
                (false.into(), vec![])
            );
            peer.send(&[announce("10.1.1.0/24", 2), withdrawal(&[])].concat());
            eventually(own_routes, Exported::all(&routes));
            drop(peer);
            eventually(own_routes, Exported::default());
        }
    });
}

#[test]
fn a_route_that_is_rejected_or_has_no_real_gateway_misses_and_never_follows_its_cover() {
    isolated(|| {
        let feed = free_address();
        let agent = agent(feed);
        let looped = format!("bgp_path.prepend({AGENT_ASN});");
        let routes = [
            ("10.0.0.0/8", "192.0.2.1", ""),
            ("2001:db8::/36", "2001:db8:ffff::1", ""),
            ("10.1.0.0/24", "192.0.2.2", &*looped),
            ("10.2.0.0/24", "192.0.2.254", ""),
            ("2001:db8:1::/48", "2001:db8:ffff::fe", ""),
        ];
        let table = statics(routes.iter().map(|&(to, via, more)| (net(to), ip(via), more.into())));
        let _bird = Bird::run(1, &(to_agent(feed, &agent, "") + &table));
        let ports = routes.iter().zip([1, 1, MISS_PORT, MISS_PORT, MISS_PORT]);
        eventually(
            own_routes,
            Exported::all(&Routes(ports.map(|(it, port)| (net(it.0), port)).collect())),
        );
        assert_eq!(agent.get("/healthz").0, 200);
        assert_eq!(agent.status()["peers"][0]["rejected_prefixes"], 1);
        for (address, problem) in
            [("10.1.0.1", "its path was rejected"), ("10.2.0.1", "is unusable")]
        {
            agent.sample(10, &[ip(address)]);
            agent.problem(problem);
        }
        assert_eq!(agent.status()["switches"][0]["to_holes"], 20);
    });
}

#[test]
fn a_router_that_restarts_gracefully_is_let_in_and_its_routes_stay_meanwhile() {
    isolated(|| {
        let (feed, mut routes) =
            (free_address(), Routes::of(&[("10.0.0.0/8", 1), ("10.1.0.0/16", 2)]));
        let agent = agent(feed);
        let session = to_agent(feed, &agent, "; graceful restart on");
        let mut bird = Bird::run(1, &(session.clone() + &table(&routes)));
        eventually(own_routes, Exported::all(&routes));
        let monitor = Monitor::start();
        let is_back = |sessions: u64| {
            let status = agent.status();
            status["peers"][0]["sessions"] == sessions && status["table_complete"] == true
        };

        bird.process.kill();
        agent.problem("no BGP session");
        bird.restart(&["-R"]);
        wait_until("the second session", || is_back(2));
        assert_eq!(monitor.states(), []);

        // A frozen router's connection stays open, as after a cut in its power.
        bird.process.signal("STOP");
        routes.0.remove(&net("10.1.0.0/16"));
        let elsewhere = SocketAddr::new(feed.ip(), feed.port() ^ 1);
        let _reborn =
            Bird::run(1, &(to_agent(elsewhere, &agent, "; graceful restart on") + &table(&routes)));
        wait_until("the third session", || is_back(3));
        eventually(own_routes, Exported::all(&routes));
    });
}
