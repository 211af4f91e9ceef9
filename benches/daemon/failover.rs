//! The time from a port's failure until traffic takes the next path, with the whole table behind
//! that port and with one route.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Instant;

use ipnet::Ipv4Net;

use crate::compare::compare;
use crate::harness::agent::{Agent, PEER_ASN, accepting_bgp, neighbor_section};
use crate::harness::frames::Probe;
use crate::harness::ovs::{BURST, DATAPATH_ID, Ovs};
use crate::harness::scripted_peer::{ScriptedPeer, announcement, withdrawal};
use crate::harness::wait::{PATIENCE, eventually, wait_until};
use crate::table::Table;

/// The routes that the switch holds when the port fails.
const CACHED: usize = 1000;

fn seconds(prefixes: &[Ipv4Net]) -> f64 {
    let hop = |port: u8| Ipv4Addr::new(192, 0, 2, port);
    let feed = |port: u8| IpAddr::from([127, 0, 0, port]);
    let pin = |port| {
        format!(
            "[[next_hop]]\naddress = '{}'\nport = {port}\nmac = '02:00:00:00:00:01'\n",
            hop(port)
        )
    };
    let sections =
        [accepting_bgp(feed(2)), neighbor_section(feed(3), PEER_ASN, ""), pin(2), pin(3)];
    let config = "[cache]\ncapacity = 16000\nalpha = 1\n[openflow]\nlisten = 0\n";
    let agent = Agent::start(&(config.to_owned() + &sections.concat()), &[]);
    let _peers = [2, 3].map(|port| {
        let mut peer =
            ScriptedPeer::establish_as((feed(port), PEER_ASN, port), agent.address("bgp"));
        prefixes.chunks(500).for_each(|some| peer.send(&announcement(some, hop(port), 64502)));
        peer.send(&withdrawal(&[]));
        peer
    });
    let mut ovs = Ovs::start(20_000);
    ovs.connect(agent.address("openflow"));
    eventually(|| agent.switch(DATAPATH_ID)["state"].clone(), "running");
    let frame =
        |prefix: &Ipv4Net| Probe { id: 0, destination: prefix.broadcast().into() }.arriving();
    let busy: Vec<_> =
        prefixes.iter().step_by(prefixes.len().div_ceil(CACHED)).map(frame).collect();
    for burst in busy.chunks(BURST) {
        ovs.inject(1, burst);
        let mut departed = 0;
        wait_until("a burst to leave", || {
            departed += ovs.departures().len();
            departed == burst.len()
        });
    }
    eventually(|| agent.switch(DATAPATH_ID)["pending_writes"].clone(), 0);

    let (last, start) = (&busy[busy.len().saturating_sub(BURST)..], Instant::now());
    ovs.set_port(2, false);
    loop {
        ovs.inject(1, last);
        std::thread::sleep(std::time::Duration::from_millis(5));
        if ovs.departures().iter().filter(|(port, _)| *port == 3).count() >= last.len() {
            return start.elapsed().as_secs_f64();
        }
        assert!(start.elapsed() < PATIENCE, "the traffic did not move");
    }
}

pub fn run(table: &Table) {
    let prefixes: Vec<_> = table.routes.iter().skip(1).map(|&(prefix, _)| prefix).collect();
    let [all, one] = compare([&|| seconds(&prefixes), &|| seconds(&prefixes[..1])]);
    println!(
        "from a port's failure to the next path, for {} routes: {all:.3} s; for one: {one:.3} s; ratio {:.1}",
        prefixes.len(),
        all / one
    );
}
