//! The same random paths go to the agent and to BIRD, and both must choose alike.

use std::net::{IpAddr, Ipv4Addr};

use fastrand::Rng;
use ipnet::Ipv4Net;

use crate::harness::agent::{AGENT_ASN, Agent, neighbor_section};
use crate::harness::bird::{Bird, session};
use crate::harness::process::free_address;
use crate::harness::scripted_peer::{ScriptedPeer, announcement_with, withdrawal};
use crate::harness::wait::{eventually, wait_for};

const PREFIXES: u32 = 1000;
/// The AS and the router id of each peer. Their order differs from that of their addresses.
const PEERS: [(u32, u8); 6] =
    [(AGENT_ASN, 5), (64501, 9), (AGENT_ASN, 2), (64502, 7), (64501, 3), (AGENT_ASN, 8)];

fn attribute(flags: u8, kind: u8, words: &[u32]) -> Vec<u8> {
    let value = words.iter().flat_map(|word| word.to_be_bytes());
    [flags, kind, 4 * words.len() as u8].into_iter().chain(value).collect()
}

/// Each attribute mostly has its usual value, so that the later steps get to decide.
fn random_attributes(asn: u32, next_hop: Ipv4Addr, rng: &mut Rng) -> Vec<u8> {
    let mut rarely = || rng.u8(..8) == 0;
    let (length, origin, is_preferred) = (1 + u8::from(rarely()), u8::from(rarely()), rarely());
    let first = if asn == AGENT_ASN { rng.u32(64501..=64503) } else { asn };
    let path = vec![first.to_be_bytes(); length.into()].concat();
    let mut all = [&[0x40, 1, 1, origin, 0x40, 2, 2 + 4 * length, 2, length][..], &path].concat();
    all.extend(attribute(0x40, 3, &[next_hop.into()]));
    if rng.bool() {
        all.extend(attribute(0x80, 4, &[rng.u32(..3)]));
    }
    if asn == AGENT_ASN {
        all.extend(attribute(0x40, 5, &[100 + u32::from(is_preferred)]));
        if rng.bool() {
            all.extend(attribute(0x80, 9, &[Ipv4Addr::new(192, 0, 2, rng.u8(4..6)).into()]));
            all.extend(attribute(0x80, 10, &vec![1; rng.usize(1..3)]));
        }
    }
    all
}

#[test]
fn the_agent_chooses_the_path_that_bird_does() {
    let (rng, bird_address) = (&mut Rng::with_seed(1), free_address());
    let peers = PEERS.map(|(asn, id)| (free_address().ip(), asn, id));
    let mut config = format!(
        "[cache]\ncapacity = 1\n[bgp]\nlisten = 0\nasn = {AGENT_ASN}\nrouter_id = '192.0.2.254'\n"
    );
    let mut protocols = String::new();
    for (address, asn, id) in peers {
        config += &neighbor_section(address, asn, "");
        let neighbor = format!("{address} as {asn}; passive; deterministic med");
        let local = (bird_address, AGENT_ASN);
        protocols += &session(&format!("peer{id}"), local, &neighbor, "import all; export none;");
    }
    let (agent, bird) = (Agent::start(&config, &[]), Bird::run(253, &protocols));

    let (mut sessions, mut sent) = (Vec::new(), 0);
    for peer @ (_, asn, id) in peers {
        let mut stream = Vec::new();
        for number in 0..PREFIXES {
            let prefix = Ipv4Net::new((10 << 24 | number << 8).into(), 24).unwrap();
            if rng.bool() {
                let attributes = random_attributes(asn, Ipv4Addr::new(198, 18, 0, id), rng);
                stream.extend(announcement_with(&[prefix], &attributes));
                sent += 1;
            }
        }
        stream.extend(withdrawal(&[]));
        for address in [agent.address("bgp"), bird_address] {
            sessions.push(ScriptedPeer::establish_as(peer, address));
            sessions.last_mut().unwrap().send(&stream);
        }
    }
    eventually(|| agent.status()["table_complete"].clone(), true);
    let paths = wait_for("BIRD's table", || Some(bird.paths()).filter(|it| it.len() == sent));
    let best: Vec<_> = paths.iter().filter(|path| path.is_best).collect();
    assert_eq!(agent.status()["routes"], best.len());
    for path in best {
        let chosen: IpAddr =
            agent.route(path.prefix.addr())["next_hop"].as_str().unwrap().parse().unwrap();
        let rivals = || paths.iter().filter(|it| it.prefix == path.prefix).collect::<Vec<_>>();
        assert_eq!(chosen, path.next_hop(), "{:#?}", rivals());
    }
}
