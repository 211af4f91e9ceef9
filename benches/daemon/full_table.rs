//! The full table behind a real switch of 1,000 entries: the hit rate, and the agent's memory.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use serde_json::Value;

use crate::harness::agent::BINARY;
use crate::harness::frames::Probe;
use crate::harness::ovs::{BURST, DATAPATH_ID, Ovs};
use crate::harness::process::output_of;
use crate::harness::wait::{eventually, wait_until};
use crate::table::{self, Table};
use crate::workloads::Workload;

const FLOW_LIMIT: usize = 1000;
const PACKETS: u64 = 500_000;

pub fn run(table: &Table, shared: &Path) {
    let workload = Workload::of_length(shared, table::NAME, "steady", 1, PACKETS);
    let destinations = workload.destinations();

    let agent = table.agent(&format!("capacity = {FLOW_LIMIT}"));
    let mut ovs = Ovs::start(FLOW_LIMIT);
    ovs.connect(agent.address("openflow"));
    eventually(|| agent.switch(DATAPATH_ID)["state"].clone(), "running");
    let start = Instant::now();
    for burst in destinations.chunks(BURST) {
        let frame = |&destination| Probe { id: 0, destination }.arriving();
        ovs.inject(1, &burst.iter().map(frame).collect::<Vec<_>>());
        let mut departed = 0;
        wait_until("a burst to leave", || {
            departed += ovs.departures().len();
            departed == burst.len()
        });
    }

    let (seconds, sent) = (start.elapsed().as_secs_f64(), destinations.len() as f64);
    let switch = agent.switch(DATAPATH_ID);
    let hit_rate = |counters: &Value| 100.0 - 100.0 * counters["misses"].as_f64().unwrap() / sent;
    let mut replay = Command::new(BINARY);
    replay.args(["replay", "--format", "json", "--policy", "tc", "--capacity"]);
    replay.arg(switch["capacity"].to_string()).arg("--routes").arg(&workload.routes);
    let replay: Value =
        serde_json::from_str(&output_of(replay.arg("--traffic").arg(&workload.traffic))).unwrap();
    println!(
        "{} routes behind Open vSwitch with {FLOW_LIMIT} entries, {sent} packets of steady in \
         {seconds:.0} s: {:.1}% hits, {} installs, {} refusals, {:.0} MB; replay: {:.1}% hits",
        table.routes.len(),
        hit_rate(&switch),
        switch["installs"],
        switch["refusals"],
        agent.process.peak_megabytes(),
        hit_rate(&replay["runs"][0]),
    );
}
