//! Replays every workload of `cases/yardstick.jsonl`, and fails unless each `tc` counter is exact.

#[path = "../tests/support/shared.rs"]
mod shared;
#[path = "support/workloads.rs"]
mod workloads;

use std::fs;
use std::process::ExitCode;

use serde_json::Value;
use workloads::Workload;

fn main() -> ExitCode {
    let Some(shared) = shared::shared() else { return ExitCode::SUCCESS };
    let rows = fs::read_to_string(shared.join("cases/yardstick.jsonl")).unwrap();
    let rows: Vec<Value> = rows.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let same_workload = |a: &Value, b: &Value| {
        ["table", "profile", "seed", "alpha"].iter().all(|key| a[key] == b[key])
    };
    let mut wrong = 0;
    for rows in rows.chunk_by(same_workload) {
        let [table, profile] = ["table", "profile"].map(|key| rows[0][key].as_str().unwrap());
        let workload = Workload::new(&shared, table, profile, rows[0]["seed"].as_u64().unwrap());
        let capacities: Vec<_> = rows.iter().map(|row| row["capacity"].to_string()).collect();
        let flags = format!("--alpha {} --capacity {}", rows[0]["alpha"], capacities.join(","));
        let output = workload.replay(&flags).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let results: Value = serde_json::from_slice(&output.stdout).unwrap();
        for (index, row) in rows.iter().enumerate() {
            let run = &results["runs"][index];
            let exact = row["tc"]
                .as_object()
                .unwrap()
                .iter()
                .all(|(counter, expected)| run[counter] == *expected);
            if exact {
                println!("{table} {profile} {}: exact", row["capacity"]);
            } else {
                println!(
                    "{table} {profile} {}: expected {}, got {run}",
                    row["capacity"], row["tc"]
                );
                wrong += 1;
            }
        }
    }
    println!("{} passed, {wrong} failed", rows.len() - wrong);
    if wrong == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
