//! BGP as routers speak it: passwords, TTL security, ADD-PATH and extended messages.

use std::fmt::Write;

use crate::harness::agent::{AGENT_ASN, Agent, PEER_ASN, neighbor_section};
use crate::harness::bird::{Bird, UNFILTERED, neighbor, session, statics};
use crate::harness::process::free_address;
use crate::harness::wait::{eventually, wait_until};
use crate::routes::{ip, net};

const SECRET: &str = "correct horse";

/// An agent whose neighbour has `keys`, and a BIRD with `options` and `routes`. One of them connects.
fn pair(
    agent_connects: bool,
    keys: &str,
    options: &str,
    (channel, routes): (&str, &str),
) -> (Agent, Bird) {
    let local = free_address();
    let (listen, port) = if agent_connects {
        ("", format!("port = {}", local.port()))
    } else {
        ("listen = 0", String::new())
    };
    let config = format!(
        "[cache]\ncapacity = 9\n[bgp]\n{listen}\nasn = {AGENT_ASN}\nrouter_id = '192.0.2.254'\nmultipath = 2\n{}",
        neighbor_section(local.ip(), PEER_ASN, &format!("{port}\n{keys}"))
    );
    let start = || Agent::start(&config, &[("key", format!("{SECRET}\r\n").as_bytes())]);
    let bird = |to: String| {
        Bird::run(
            1,
            &(session("agent", (local, PEER_ASN), &format!("{to}; {options}"), channel) + routes),
        )
    };
    if agent_connects {
        let bird = bird(format!("127.0.0.1 as {AGENT_ASN}; passive"));
        (start(), bird)
    } else {
        let agent = start();
        let bird = bird(neighbor(agent.address("bgp"), AGENT_ASN));
        (agent, bird)
    }
}

fn one_route() -> String {
    statics([(net("10.0.0.0/8"), ip("192.0.2.1"), String::new())].into_iter())
}

/// Only the first of the `pairs` of keys and options may get a session, whichever end connects.
fn assert_only_the_first_works(pairs: &[(&str, &str)]) {
    let start = |connects| {
        pairs
            .iter()
            .map(move |(keys, options)| pair(connects, keys, options, (UNFILTERED, &one_route())))
    };
    let all: Vec<_> = [true, false].into_iter().flat_map(start).collect();
    // By then the others have tried more than once.
    wait_until("some attempts", || {
        all.last().unwrap().0.status()["uptime_seconds"].as_u64() > Some(3)
    });
    for (index, (agent, _)) in all.iter().enumerate() {
        eventually(|| agent.status()["routes"].clone(), u8::from(index % pairs.len() == 0));
        let said = ["/status", "/", "/metrics", "/healthz"].map(|path| agent.get(path).1).concat()
            + &agent.process.output();
        assert!(!said.contains(SECRET), "{said}");
    }
}

#[test]
fn a_session_needs_the_same_password_at_both_ends() {
    let (key, option) = (format!("password = '{SECRET}'"), format!("password \"{SECRET}\""));
    assert_only_the_first_works(&[
        ("password_file = 'key'", &option),
        (&key, "password \"other\""),
        (&key, "hold time 90"),
        ("", &option),
    ]);
}

#[test]
fn with_ttl_security_a_neighbour_that_seems_far_away_gets_no_session() {
    assert_only_the_first_works(&[
        ("ttl_security = true", "ttl security on"),
        ("ttl_security = true", "ttl security off"),
        ("", "ttl security on"),
    ]);
}

#[test]
fn several_paths_of_one_neighbour_are_kept_apart() {
    let path = |hop| {
        format!(
            "protocol static p{hop} {{ ipv4; route 10.0.0.0/8 blackhole {{ bgp_next_hop = 192.0.2.{hop}; }}; }}\n"
        )
    };
    let channel = format!("{UNFILTERED} add paths tx;");
    let (agent, bird) =
        pair(false, "add_path = true", "hold time 90", (&channel, &[1, 2].map(path).concat()));
    eventually(|| agent.next_hop("10.0.0.1"), "192.0.2.1+192.0.2.2");
    bird.control("disable p1");
    eventually(|| agent.next_hop("10.0.0.1"), "192.0.2.2");
}

#[test]
fn an_update_of_over_4096_bytes_is_taken() {
    let mut communities = String::new();
    (0..500)
        .for_each(|n| write!(communities, "bgp_large_community.add((64500, 1, {n}));").unwrap());
    let routes = statics([(net("10.0.0.0/8"), ip("192.0.2.1"), communities)].into_iter());
    let (agent, _bird) = pair(false, "", "enable extended messages", (UNFILTERED, &routes));
    eventually(|| agent.next_hop("10.0.0.1"), "192.0.2.1");
}
