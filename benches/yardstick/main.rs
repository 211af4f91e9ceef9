//! Replays modelled traffic and real requests, and prints how each policy does beside `tc`. It
//! fails unless every stated result holds. Arguments name the policies and the parts (`modelled`,
//! `requests`, `sampled`, `slots`); the default is all.

#[path = "../support/measure.rs"]
mod measure;
#[path = "../../tests/support/shared.rs"]
mod shared;
mod slots;
#[path = "../support/workloads.rs"]
mod workloads;

use std::fs;
use std::path::Path;
use std::process::{Command, ExitCode};

use serde_json::{Value, json};
use tempfile::TempDir;
use workloads::Workload;

const PARTS: [&str; 4] = ["modelled", "requests", "sampled", "slots"];
const POLICIES: [&str; 7] = ["tc", "tc-lazy", "adaptive", "lru", "top-n", "cacheflow", "static"];

fn cases(shared: &Path, name: &str) -> Vec<Value> {
    let text = fs::read_to_string(shared.join("cases").join(name)).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn by_workload(rows: &[Value]) -> impl Iterator<Item = &[Value]> {
    rows.chunk_by(|a, b| ["table", "profile", "seed"].iter().all(|key| a[key] == b[key]))
}

fn workload(shared: &Path, row: &Value) -> Workload {
    let [table, profile] = ["table", "profile"].map(|key| row[key].as_str().unwrap());
    Workload::new(shared, table, profile, row["seed"].as_u64().unwrap())
}

/// For each policy, its run at the capacity of each row.
fn runs(mut replay: Command, rows: &[Value], policies: &[&str]) -> Vec<Vec<Value>> {
    let capacities: Vec<_> = rows.iter().map(|row| row["capacity"].to_string()).collect();
    replay.args(["--capacity", &capacities.join(","), "--policy", &policies.join(",")]);
    let output = replay.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let results: Value = serde_json::from_slice(&output.stdout).unwrap();
    results["runs"].as_array().unwrap().chunks(rows.len()).map(<[_]>::to_vec).collect()
}

fn cost(run: &Value) -> f64 {
    run["cost"].as_f64().unwrap()
}

fn geometric_mean(all: &[f64]) -> f64 {
    (all.iter().map(|it| it.ln()).sum::<f64>() / all.len() as f64).exp()
}

#[derive(Default)]
struct Checks {
    made: usize,
    failed: Vec<String>,
}

impl Checks {
    fn check(&mut self, holds: bool, claim: &str, run: &Value) {
        self.made += 1;
        self.failed.extend((!holds).then(|| format!("not so: {claim}: {run}")));
    }

    fn against_yardstick(&mut self, row: &Value, run: &Value) {
        let lru = row["lru_cost"].as_f64().unwrap();
        match run["policy"].as_str().unwrap() {
            "tc" => {
                let mut counters = row["tc"].as_object().unwrap().iter();
                self.check(counters.all(|(name, value)| run[name] == *value), "tc is exact", run);
            }
            "lru" => self.check((cost(run) / lru - 1.0).abs() <= 0.02, "lru is within 2%", run),
            "adaptive" => {
                self.check(cost(run) < lru.min(cost(&row["tc"])), "it beats tc and lru", run);
            }
            _ => {}
        }
    }
}

fn with_updates(shared: &Path, policies: &[&str], checks: &mut Checks) {
    println!("The cost of tc divided by each policy's; more is better.\n");
    println!("| table | traffic | capacity | {} |", policies.join(" | "));
    println!("|---|---|---|{}", "---|".repeat(policies.len()));
    let all = cases(shared, "yardstick.jsonl");
    let mut advantages = vec![Vec::new(); policies.len()];
    for rows in by_workload(&all) {
        let workload = workload(shared, &rows[0]);
        let runs = runs(workload.replay(&format!("--alpha {}", rows[0]["alpha"])), rows, policies);
        for (index, row) in rows.iter().enumerate() {
            let [table, profile] = ["table", "profile"].map(|key| row[key].as_str().unwrap());
            print!("| {table} | {profile} | {} |", row["capacity"]);
            for (runs, advantages) in runs.iter().zip(&mut advantages) {
                let advantage = cost(&row["tc"]) / cost(&runs[index]);
                print!(" {advantage:.2} |");
                advantages.push(advantage);
                checks.against_yardstick(row, &runs[index]);
            }
            println!();
        }
    }
    print!("| geometric mean | | |");
    for (&policy, mean) in policies.iter().zip(advantages.iter().map(|its| geometric_mean(its))) {
        print!(" {mean:.2} |");
        if policy == "adaptive" {
            checks.check(mean >= 2.75, "adaptive has a mean of at least 2.75", &mean.into());
        }
    }
    println!("\n");
}

fn without_updates(shared: &Path, policies: &[&str], checks: &mut Checks) {
    let mut all = cases(shared, "no-updates.jsonl");
    all.retain(|row| row["profile"].is_string());
    for rows in by_workload(&all) {
        let workload = workload(shared, &rows[0]);
        if policies.contains(&"static") {
            for (row, run) in
                rows.iter().zip(&runs(workload.without_updates(), rows, &["static"])[0])
            {
                checks.check(run["misses"] == row["misses"], "static is exact", run);
            }
        }
        if policies.contains(&"tc-lazy") && rows[0]["profile"] == "steady" {
            let runs = runs(workload.without_updates(), &rows[1..3], &["tc", "tc-lazy"]);
            for (tc, lazy) in runs[0].iter().zip(&runs[1]) {
                let advantage = cost(tc) / cost(lazy);
                println!("tc-lazy on steady without updates at {}: {advantage:.2}", tc["capacity"]);
                checks.check(advantage >= 1.4, "tc-lazy is 1.4 times as good as tc", lazy);
            }
        }
    }
}

/// The packets of the replies to a log's requests, as `time address` lines.
fn write_replies(shared: &Path, log: &str, pace: &str, path: &Path) {
    let mut tool = Command::new("python3");
    tool.arg(shared.join("tools/requests")).arg(pace);
    workloads::pipe(&shared.join(format!("data/requests/{log}.txt.gz")), &mut tool, path);
}

fn requests(shared: &Path, policies: &[&str], checks: &mut Checks) {
    println!("The same on real requests: geometric means over α and capacity.\n");
    println!(
        "| log | pace | {} |\n|---|---|{}",
        policies.join(" | "),
        "---|".repeat(policies.len())
    );
    let (all, folder) = (cases(shared, "requests.jsonl"), TempDir::new().unwrap());
    let traffic = folder.path().join("traffic.txt");
    let (mut advantages, mut behind) = (vec![Vec::new(); policies.len()], Vec::new());
    let means = |advantages: &[Vec<f64>], last: usize| -> String {
        let mean = |its: &Vec<f64>| format!(" {:.2} |", geometric_mean(&its[its.len() - last..]));
        advantages.iter().map(mean).collect()
    };
    for of_log in all.chunk_by(|a, b| a["log"] == b["log"] && a["pace"] == b["pace"]) {
        let [log, pace] = ["log", "pace"].map(|key| of_log[0][key].as_str().unwrap());
        write_replies(shared, log, pace, &traffic);
        for rows in of_log.chunk_by(|a, b| a["alpha"] == b["alpha"]) {
            let mut replay =
                workloads::replay(&shared.join("data/tables/pch-2015.txt.gz"), &traffic);
            replay.args(["--alpha", &rows[0]["alpha"].to_string()]);
            for (runs, advantages) in runs(replay, rows, policies).iter().zip(&mut advantages) {
                for (run, row) in runs.iter().zip(rows) {
                    let [tc, lru] = ["tc_cost", "lru_cost"].map(|key| row[key].as_f64().unwrap());
                    advantages.push(tc / cost(run));
                    if run["policy"] == "adaptive" && cost(run) > tc.min(lru) {
                        behind.push((cost(run) / tc.min(lru), row));
                    }
                }
            }
        }
        println!("| {log} | {pace} |{}", means(&advantages, of_log.len()));
    }
    println!("| geometric mean | |{}\n", means(&advantages, all.len()));
    if let Some(index) = policies.iter().position(|&policy| policy == "adaptive") {
        let mean = geometric_mean(&advantages[index]);
        checks.check(mean >= 2.96, "adaptive has a mean of at least 2.96", &mean.into());
        checks.check(behind.len() <= 2, "it is behind in at most 2 rows", &behind.len().into());
        for (times, row) in behind {
            println!("adaptive costs {times:.2} times as much as tc or lru in {row}\n");
            checks.check(times <= 1.4, "it is behind by at most 1.4 times", row);
        }
    }
}

/// A switch that sends samples and takes its time.
fn sampled(shared: &Path, checks: &mut Checks) {
    const FLAGS: &str = "--sample-one-in 100 --alpha 400 --write-delay 1s";
    let policies = ["tc", "tc-lazy", "adaptive", "lru", "top-n", "cacheflow"];
    println!("The same with {FLAGS}.\n");
    println!("| traffic | capacity | {} |", policies[1..].join(" | "));
    println!("|---|---|{}", "---|".repeat(policies.len() - 1));
    let rows = [1000, 4000, 16000].map(|capacity| json!({"capacity": capacity}));
    for profile in ["steady", "drift"] {
        let runs =
            runs(Workload::new(shared, "pch-2015", profile, 1).replay(FLAGS), &rows, &policies);
        for (index, row) in rows.iter().enumerate() {
            let costs: Vec<_> = runs.iter().map(|runs| cost(&runs[index])).collect();
            let cells: String =
                costs[1..].iter().map(|it| format!(" {:.2} |", costs[0] / it)).collect();
            println!("| {profile} | {} |{cells}", row["capacity"]);
            let as_good = costs.iter().filter(|&&other| other <= costs[2]).count();
            checks.check(as_good == 1, "adaptive is ahead of every other", &runs[2][index]);
        }
    }
    println!();
}

fn main() -> ExitCode {
    let Some(shared) = shared::shared() else { return ExitCode::SUCCESS };
    let named: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let (parts, named): (Vec<_>, Vec<_>) =
        named.iter().map(String::as_str).partition(|word| PARTS.contains(word));
    let is_chosen = |part| parts.is_empty() || parts.contains(&part);
    let policies = if named.is_empty() { &POLICIES[..] } else { &named };
    let mut checks = Checks::default();
    if is_chosen("modelled") {
        with_updates(&shared, policies, &mut checks);
        without_updates(&shared, policies, &mut checks);
    }
    if is_chosen("requests") {
        requests(&shared, policies, &mut checks);
    }
    if is_chosen("sampled") {
        sampled(&shared, &mut checks);
    }
    if is_chosen("slots") {
        slots::all(&shared, &mut checks);
    }
    checks.failed.iter().for_each(|failure| println!("{failure}"));
    println!("{} passed, {} failed", checks.made - checks.failed.len(), checks.failed.len());
    if checks.failed.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
