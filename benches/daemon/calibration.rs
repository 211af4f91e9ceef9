//! Whether `replay` predicts the daemon's miss rate beside a real switch of 1,000 entries.
//!
//! A first run measures the write delay with traffic whose misses are known but for that delay. A
//! second sends other traffic, and `replay` gets its packets with the times at which they were sent.

use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;
use std::time::Duration;

use crate::harness::ovs::BURST;
use crate::harness::sandbox::Sandbox;
use crate::live::{Live, Way};
use crate::table::{self, Table};
use crate::workloads::Workload;

const CAPACITY: usize = 1000;
const PACKETS: u64 = 600_000;
/// In percentage points.
const TOLERANCE: f64 = 1.0;

pub fn run(table: &Table, shared: &Path) {
    let workload = Workload::of_length(shared, table::NAME, "steady", 1, PACKETS);
    let destinations = workload.destinations();
    println!("| way | delay | policy | live | replay | replay with no delay | peak memory |");
    println!("|---|---|---|---|---|---|---|");
    let mut worst: f64 = 0.0;
    for (name, way, alpha) in [
        ("OpenFlow", Way::OpenFlow, 8),
        ("sFlow to BIRD", Way::Sflow(Duration::from_millis(40)), 20),
        ("the same, slowly", Way::Sflow(Duration::from_secs(2)), 20),
    ] {
        let delay = measure_delay(way);
        for policy in ["tc-lazy", "adaptive"] {
            let cache = format!("policy = '{policy}'\nalpha = {alpha}\nwrite_delay = '{delay:?}'");
            let mut live = Live::start(way, &table.path, CAPACITY, &cache);
            let (times, misses) = live.send(&destinations);
            let megabytes = live.agent.process.peak_megabytes();
            drop(live);

            let folder = Sandbox::linking("routes", &table.path);
            folder.write("traffic", traffic(&times, &destinations));
            let [predicted, ideal] = [delay, Duration::ZERO].map(|delay| {
                let results = folder.run(&format!(
                    "replay --routes routes --traffic traffic --format json --policy {policy} \
                     --capacity {CAPACITY} --alpha {alpha} --write-delay {delay:?} --sample-one-in {}",
                    way.sampling_rate()
                ));
                100.0 * results.json()["runs"][0]["miss_rate"].as_f64().unwrap()
            });
            let real = 100.0 * misses as f64 / destinations.len() as f64;
            worst = worst.max((real - predicted).abs());
            println!(
                "| {name} | {delay:.1?} | {policy} | {real:.1}% | {predicted:.1}% | {ideal:.1}% | \
                 {megabytes:.0} MB |"
            );
        }
    }
    assert!(worst <= TOLERANCE, "replay is off by {worst:.1} points");
}

/// Each address has a route of its own, and one packet in every burst for a while. With α at the
/// sampling rate, `tc` installs that route on hearing of it. Any further miss is due to the delay.
fn measure_delay(way: Way) -> Duration {
    const BURSTS: usize = 4000;
    let (lanes, life) = (BURST, if way == Way::OpenFlow { 100 } else { 1000 });
    let routes = lanes * BURSTS / life;
    let address = |n: usize| Ipv4Addr::from_bits(0xc612_0000 + 2 * n as u32);
    // The lanes change address in turns, so that the writes come evenly.
    let in_burst = |burst: usize| {
        let number = move |lane| (burst + lane * life / lanes) / life * lanes + lane;
        (0..lanes).map(move |lane| address(number(lane) % routes).into())
    };
    let destinations: Vec<IpAddr> = (0..BURSTS).flat_map(in_burst).collect();
    let folder = Sandbox::new();
    let lines: String = (0..routes).map(|n| format!("{}/32 192.0.2.1\n", address(n))).collect();
    folder.write("routes", lines);

    let cache = format!("policy = 'tc'\nalpha = {}", way.sampling_rate());
    let mut live = Live::start(way, &folder.path("routes"), routes, &cache);
    let (times, misses) = live.send(&destinations);
    let gap = times[times.len() - 1] / BURSTS as u32;
    let late = misses as f64 / routes as f64 - way.sampling_rate() as f64;
    // A write that is late for no packet has taken up to one gap.
    Duration::from_micros(gap.mul_f64(late.max(0.0) + 0.5).as_micros() as u64)
}

fn traffic(times: &[Duration], destinations: &[IpAddr]) -> String {
    let mut text = String::new();
    for (time, destination) in times.iter().zip(destinations) {
        writeln!(text, "{:.6} {destination}", time.as_secs_f64()).unwrap();
    }
    text
}
