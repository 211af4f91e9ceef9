//! Replays the workloads of `cases/yardstick.jsonl` and prints how each policy does beside `tc`.
//! It fails unless every stated result holds. Arguments name the policies; the default is all.

#[path = "../tests/support/shared.rs"]
mod shared;
#[path = "support/workloads.rs"]
mod workloads;

use std::fs;
use std::path::Path;
use std::process::{Command, ExitCode};

use serde_json::Value;
use workloads::Workload;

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
    let mut logarithms = vec![0.0; policies.len()];
    for rows in by_workload(&all) {
        let workload = workload(shared, &rows[0]);
        let runs = runs(workload.replay(&format!("--alpha {}", rows[0]["alpha"])), rows, policies);
        for (index, row) in rows.iter().enumerate() {
            let [table, profile] = ["table", "profile"].map(|key| row[key].as_str().unwrap());
            print!("| {table} | {profile} | {} |", row["capacity"]);
            for (runs, logarithm) in runs.iter().zip(&mut logarithms) {
                let advantage = cost(&row["tc"]) / cost(&runs[index]);
                print!(" {advantage:.2} |");
                *logarithm += advantage.ln() / all.len() as f64;
                checks.against_yardstick(row, &runs[index]);
            }
            println!();
        }
    }
    print!("| geometric mean | | |");
    for (&policy, mean) in policies.iter().zip(logarithms.into_iter().map(f64::exp)) {
        print!(" {mean:.2} |");
        if policy == "adaptive" {
            checks.check(mean >= 2.45, "adaptive has a mean of at least 2.45", &mean.into());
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

fn main() -> ExitCode {
    let Some(shared) = shared::shared() else { return ExitCode::SUCCESS };
    let named: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let named: Vec<_> = named.iter().map(String::as_str).collect();
    let policies = if named.is_empty() { &POLICIES[..] } else { &named };
    let mut checks = Checks::default();
    with_updates(&shared, policies, &mut checks);
    without_updates(&shared, policies, &mut checks);
    checks.failed.iter().for_each(|failure| println!("{failure}"));
    println!("{} passed, {} failed", checks.made - checks.failed.len(), checks.failed.len());
    if checks.failed.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
