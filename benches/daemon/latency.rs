//! The time from a BGP update to its flow-mod while misses pour in, beside a bare round trip.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use ipnet::Ipv4Net;

use crate::harness::agent::accepting_bgp;
use crate::harness::frames::Probe;
use crate::harness::scripted_peer::{ScriptedPeer, announcement};
use crate::harness::scripted_switch::{FLOW_MOD, ScriptedSwitch, Sender, packet_in, priority_in};
use crate::harness::wait::PATIENCE;
use crate::table::Table;

const MISSES_A_MILLISECOND: usize = 20;
const SECONDS: u64 = 8;
/// Not a whole number of milliseconds, so that samples fall anywhere between two bursts.
const PAUSE: Duration = Duration::from_micros(2300);
/// So high that the load installs nothing, and every flow-mod is the answer to an update.
const ALPHA: usize = 1000;
/// The table has no route inside it. Each update adds a host route, which must be installed.
const COVER: &str = "198.18.0.0/15";
const HOST_PRIORITY: u16 = 132;
const NEXT_HOP: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);

fn send_load(sender: &Sender, misses: &[Vec<u8>]) {
    let start = Instant::now();
    for (millisecond, burst) in (0..).zip(misses.chunks(MISSES_A_MILLISECOND)) {
        sleep(Duration::from_millis(millisecond).saturating_sub(start.elapsed()));
        sender.send(&burst.concat()).unwrap();
    }
}

/// A connection to a thread that sends back what it gets.
fn echo() -> TcpStream {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let near = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let (mut far, _) = listener.accept().unwrap();
    near.set_nodelay(true).unwrap();
    far.set_nodelay(true).unwrap();
    thread::spawn(move || {
        let mut bytes = [0; 4096];
        while let Ok(length @ 1..) = far.read(&mut bytes) {
            far.write_all(&bytes[..length]).unwrap();
        }
    });
    near
}

fn pause(switch: &mut ScriptedSwitch) {
    let start = Instant::now();
    switch.serve(|_, _| ()).unwrap();
    sleep(PAUSE.saturating_sub(start.elapsed()));
}

fn until_host_route(switch: &mut ScriptedSwitch, start: Instant) -> Duration {
    let mut arrival = None;
    loop {
        let note = |kind, body: &[u8]| {
            if kind == FLOW_MOD && priority_in(body) == HOST_PRIORITY {
                arrival = Some(start.elapsed());
            }
        };
        switch.serve(note).unwrap();
        match arrival {
            Some(elapsed) => return elapsed,
            None => assert!(start.elapsed() < PATIENCE, "an update caused no flow-mod"),
        }
    }
}

/// The median and the 99th percentile, in microseconds.
fn percentiles(mut samples: Vec<Duration>) -> [f64; 2] {
    samples.sort();
    [50, 99].map(|percent| samples[samples.len() * percent / 100].as_secs_f64() * 1e6)
}

pub fn run(table: &Table) {
    let bgp = accepting_bgp(Ipv4Addr::LOCALHOST.into());
    let agent = table.agent(&format!("capacity = 16000\nalpha = {ALPHA}\n{bgp}"));
    let mut peer = ScriptedPeer::complete(agent.address("bgp"));
    let cover: Ipv4Net = COVER.parse().unwrap();
    peer.send(&announcement(&[cover], NEXT_HOP, 64502));
    let mut switch = ScriptedSwitch::connect(agent.address("openflow"), 1);
    switch.serve_until("the cover", || {
        agent.switch(1)["state"] == "running" && agent.status()["peers"][0]["prefixes"] == 1
    });
    let miss = packet_in(&Probe { id: 0, destination: cover.addr().into() }.arriving());
    switch.sender.send(&miss.repeat(ALPHA)).unwrap();
    switch.serve_until("the cover to be cached", || agent.switch(1)["entries"] == 1);

    let misses = table.misses(SECONDS * 1000 * MISSES_A_MILLISECOND as u64);
    let sender = switch.sender.clone();
    let load = thread::spawn(move || send_load(&sender, &misses));
    let (mut echo, mut updates, mut round_trips) = (echo(), Vec::new(), Vec::new());
    for host in cover.hosts().take_while(|_| !load.is_finished()) {
        let mut update = announcement(&[host.into()], NEXT_HOP, 64502);
        pause(&mut switch);
        let start = Instant::now();
        peer.send(&update);
        updates.push(until_host_route(&mut switch, start));

        pause(&mut switch);
        let start = Instant::now();
        echo.write_all(&update).unwrap();
        echo.read_exact(&mut update).unwrap();
        round_trips.push(start.elapsed());
    }
    load.join().unwrap();
    assert_eq!(agent.switch(1)["shed"], 0);

    let count = updates.len();
    let ([median, tail], [bare_median, bare_tail]) =
        (percentiles(updates), percentiles(round_trips));
    println!(
        "BGP update to flow-mod under {MISSES_A_MILLISECOND},000 misses a second, {count} samples: \
         p50 {median:.0} µs, p99 {tail:.0} µs; loopback round trip: p50 {bare_median:.0} µs, \
         p99 {bare_tail:.0} µs; ratios {:.2} and {:.2}",
        median / bare_median,
        tail / bare_tail
    );
}
