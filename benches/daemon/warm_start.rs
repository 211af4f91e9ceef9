//! The hit rate after a restart with a state file, beside that of an agent which has run on, and
//! that of one which starts cold. All get the same samples, at the pace of the traffic.

use std::net::IpAddr;
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::harness::agent::Agent;
use crate::harness::sandbox::Sandbox;
use crate::table::{self, Table};
use crate::workloads::Workload;

const POLICIES: [&str; 2] = ["tc-lazy", "adaptive"];
const ONE_IN: usize = 100;
const SAMPLES_A_SECOND: usize = 1000;
const SECONDS_BEFORE: usize = 120;
const WINDOW_SECONDS: usize = 5;

fn start(table: &Table, policy: &str, state: &Path) -> Agent {
    let config = format!(
        "[routes]\nfiles = [{:?}]\n[sflow]\nlisten = 0\n[export]\nfile = 'out'\n[cache]\ncapacity = 4000\n\
         policy = '{policy}'\nalpha = 400\nmiss_next_hops = ['192.0.2.99']\nstate_file = {state:?}\n",
        table.path
    );
    let agent = Agent::start(&config, &[]);
    agent.wait_until_running();
    agent
}

/// Returns each agent's hit rate in percent.
fn send(agents: &[&Agent], samples: &[IpAddr]) -> Vec<f64> {
    let hits = || agents.iter().map(|it| it.status()["switches"][0]["hits"].as_f64().unwrap());
    let (before, start): (Vec<_>, _) = (hits().collect(), Instant::now());
    for (tenth, some) in (1..).zip(samples.chunks(SAMPLES_A_SECOND / 10)) {
        agents.iter().for_each(|agent| agent.sample(ONE_IN as u32, some));
        sleep((Duration::from_millis(100) * tenth).saturating_sub(start.elapsed()));
    }
    let packets = (samples.len() * ONE_IN) as f64;
    hits().zip(before).map(|(after, before)| 100.0 * (after - before) / packets).collect()
}

pub fn run(table: &Table, shared: &Path) {
    let all = Workload::new(shared, table::NAME, "steady", 1).destinations();
    let samples: Vec<_> = all.into_iter().step_by(ONE_IN).collect();
    let (early, late) = samples.split_at(SECONDS_BEFORE * SAMPLES_A_SECOND);
    let folder = Sandbox::new();
    let state = |policy, role| folder.path(&format!("{policy}-{role}"));
    let all = |role| POLICIES.map(|policy| start(table, policy, &state(policy, role)));
    let (running, mut stopped) = (all("running"), all("warm"));
    send(&Vec::from_iter(running.iter().chain(&stopped)), early);
    for agent in &mut stopped {
        agent.process.signal("TERM");
        agent.process.exit_code();
    }
    let (warm, cold) = (all("warm"), all("cold"));
    let agents = Vec::from_iter(running.iter().chain(&warm).chain(&cold));
    println!("| policy | seconds after | ran on | warm | cold |\n|---|---|---|---|---|");
    for (index, window) in late.chunks(WINDOW_SECONDS * SAMPLES_A_SECOND).take(8).enumerate() {
        let (rates, from) = (send(&agents, window), index * WINDOW_SECONDS);
        for (number, policy) in POLICIES.iter().enumerate() {
            let [ran_on, warm, cold] = [0, 1, 2].map(|role| rates[role * POLICIES.len() + number]);
            println!(
                "| {policy} | {from} to {} | {ran_on:.1}% | {warm:.1}% | {cold:.1}% |",
                from + WINDOW_SECONDS
            );
        }
    }
}
