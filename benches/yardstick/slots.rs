//! How well `adaptive` fills a switch from a backbone router's samples, and what that takes.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::measure::measure;
use crate::workloads::{self, Workload};
use crate::{Checks, cases, geometric_mean, runs};

const FLAGS: &str = "--alpha auto --write-delay 1s --max-writes-per-second 100";
const CAP: f64 = 100.0;

fn backbone(shared: &Path, table: &str) -> Command {
    let routes = shared.join(format!("data/tables/{table}.txt.gz"));
    let mut replay = workloads::replay(&routes, &shared.join("data/traffic/backbone-2019.csv.gz"));
    replay.args(FLAGS.split(' ')).args(["--warmup", "1800s"]);
    replay
}

fn number(value: &Value, key: &str) -> f64 {
    value[key].as_f64().unwrap()
}

pub fn all(shared: &Path, checks: &mut Checks) {
    miss_rates(shared, checks);
    time_and_memory(shared, checks);
    churn(shared, checks);
}

fn miss_rates(shared: &Path, checks: &mut Checks) {
    println!("adaptive on a backbone's samples, with {FLAGS} --warmup 1800s.\n");
    println!(
        "| table | entries | capacity | misses | writes/s | ÷ the best other |\n|---|---|---|---|---|---|"
    );
    let (all, mut ratios) = (cases(shared, "slots.jsonl"), Vec::new());
    for rows in all.chunk_by(|a, b| a["table"] == b["table"] && a["entries"] == b["entries"]) {
        let [table, entries] = ["table", "entries"].map(|key| rows[0][key].as_str().unwrap());
        let mut replay = backbone(shared, table);
        replay.args(["--entries", entries]);
        for (run, row) in runs(replay, rows, &["adaptive"])[0].iter().zip(rows) {
            let [rate, writes] =
                ["miss_rate", "mean_writes_per_second"].map(|key| number(run, key));
            let ratio = rate / number(row, "released").min(number(row, "prototype"));
            let (capacity, percent) = (&row["capacity"], 100.0 * rate);
            println!(
                "| {table} | {entries} | {capacity} | {percent:.2}% | {writes:.1} | {ratio:.3} |"
            );
            checks.check(ratio <= 1.15, "it misses at most 1.15 times as much", run);
            ratios.push(ratio);
        }
    }
    let mean = geometric_mean(&ratios);
    println!("| geometric mean | | | | | {mean:.3} |\n");
    checks.check(mean <= 1.0, "the mean is at most 1", &mean.into());
}

/// `RULECACHE_BASELINE` names the binary of a release that does not fill.
fn time_and_memory(shared: &Path, checks: &mut Checks) {
    let mut large = backbone(shared, "ris-2026");
    let peak = measure(large.args(["--policy", "adaptive", "--capacity", "64000"])).peak_megabytes;
    println!("ris-2026 with 64,000 slots takes {peak:.0} MB.");
    checks.check(peak <= 350.0, "it takes at most 350 MB", &peak.into());

    let mut own = backbone(shared, "pch-2015");
    own.args(["--policy", "adaptive", "--capacity", "4000,16000,64000"]);
    let Some(path) = std::env::var_os("RULECACHE_BASELINE") else {
        return println!("Set RULECACHE_BASELINE to an older binary to compare the time.");
    };
    let mut baseline = Command::new(path);
    baseline.args(own.get_args());
    let rounds = [(); 3].map(|()| [&own, &baseline].map(|command| measure(command).seconds));
    let [own, baseline] =
        [0, 1].map(|side| rounds.iter().map(|round| round[side]).fold(f64::MAX, f64::min));
    println!(
        "Three capacities on pch-2015 take {own:.2} s, {:.2} times the baseline.",
        own / baseline
    );
    checks.check(own <= 4.0 * baseline, "it takes at most 4 times as long", &own.into());
}

fn churn(shared: &Path, checks: &mut Checks) {
    let (workload, rows) = (Workload::new(shared, "pch-2015", "churn", 1), [4000, 64_000]);
    let replay = workload.replay(&format!("{FLAGS} --sample-one-in 100 --warmup 60s"));
    for run in &runs(replay, &rows.map(|capacity| json!({"capacity": capacity})), &["adaptive"])[0]
    {
        let writes = number(run, "mean_writes_per_second");
        println!("On churn, {} slots take {writes:.1} writes a second.", run["capacity"]);
        checks.check(writes <= CAP, "the mean is under the cap", run);
    }
    println!();
}
