//! A full table over one BGP session, beside BIRD on the same bytes.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::compare::compare;
use crate::harness::agent::{Agent, accepting_bgp};
use crate::harness::bird::Bird;
use crate::harness::process::{Process, free_address};
use crate::harness::scripted_peer::{ScriptedPeer, announcement, withdrawal};
use crate::harness::wait::PATIENCE;
use crate::table::Table;

/// The table has no AS paths, so each update gets one of its own.
const PREFIXES_IN_AN_UPDATE: usize = 6;
const POLL: Duration = Duration::from_millis(10);

fn stream(table: &Table) -> Vec<u8> {
    let mut by_next_hop = BTreeMap::<_, Vec<_>>::new();
    for &(prefix, next_hop) in &table.routes {
        by_next_hop.entry(next_hop).or_default().push(prefix);
    }
    let updates = by_next_hop.iter().flat_map(|(&next_hop, prefixes)| {
        prefixes.chunks(PREFIXES_IN_AN_UPDATE).map(move |some| (some, next_hop))
    });
    let updates = updates.zip(100_000..).map(|((some, hop), asn)| announcement(some, hop, asn));
    updates.flatten().chain(withdrawal(&[])).collect()
}

/// The seconds from the first update until `has_all`, and the receiver's peak megabytes.
fn feed(
    address: SocketAddr,
    stream: &[u8],
    receiver: &Process,
    has_all: impl Fn() -> bool,
) -> (f64, f64) {
    let mut peer = ScriptedPeer::establish(address);
    let start = Instant::now();
    peer.send(stream);
    while !has_all() {
        assert!(start.elapsed() < PATIENCE, "the table did not arrive");
        sleep(POLL);
    }
    (start.elapsed().as_secs_f64(), receiver.peak_megabytes())
}

pub fn run(table: &Table) {
    let (stream, routes) = (stream(table), table.routes.len());
    let [agent, bird] = compare([
        &|| {
            let bgp = accepting_bgp(Ipv4Addr::LOCALHOST.into());
            let agent = Agent::start(&format!("[cache]\ncapacity = 16000\n{bgp}"), &[]);
            feed(agent.address("bgp"), &stream, &agent.process, || {
                let status = agent.status();
                status["routes"] == routes && status["table_complete"] == true
            })
        },
        &|| {
            let address = free_address();
            let bird = Bird::receiver(address);
            // Unlike `show route count`, this does not walk the table.
            let has_all = || {
                bird.control("show protocols all session").contains(&format!(" {routes} imported"))
            };
            feed(address, &stream, &bird.process, has_all)
        },
    ]);
    println!(
        "{routes} routes over BGP: {:.2} s and {:.0} MB; BIRD: {:.2} s and {:.0} MB; \
         ratios {:.2} and {:.2}",
        agent.0,
        agent.1,
        bird.0,
        bird.1,
        agent.0 / bird.0,
        agent.1 / bird.1
    );
}
