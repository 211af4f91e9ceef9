//! Real data, and results that independent programs computed from it.

use std::fs::{self, File};
use std::io::read_to_string;

use flate2::read::GzDecoder;
use serde_json::Value;

use crate::sandbox::Sandbox;
use crate::shared::shared;

const COUNTERS: [&str; 8] = [
    "misses",
    "installs",
    "evictions",
    "rewrites",
    "flushes",
    "peak_entries",
    "final_entries",
    "cost",
];

fn assert_counters(sandbox: &Sandbox, files: &str, expected: &Value) {
    let (capacity, alpha) = (&expected["capacity"], &expected["alpha"]);
    let results = sandbox
        .run(&format!(
            "replay {files} --capacity {capacity} --alpha {alpha} --verify --format json"
        ))
        .json();
    for counter in COUNTERS {
        assert_eq!(
            results["runs"][0][counter], expected[counter],
            "{counter} of {files} at {capacity}"
        );
    }
}

#[test]
fn tc_gives_the_exact_counters_of_every_small_case() {
    let Some(shared) = shared() else { return };
    let cases: Vec<_> =
        fs::read_dir(shared.join("cases/tc")).unwrap().map(|case| case.unwrap().path()).collect();
    assert!(!cases.is_empty());
    for case in cases {
        let name = case.file_name().unwrap().to_str().unwrap();
        let sandbox = Sandbox::linking(name, &case);
        let expected =
            serde_json::from_slice(&fs::read(case.join("expected.json")).unwrap()).unwrap();
        let files = format!(
            "--routes {name}/routes.txt --updates {name}/updates.txt --traffic {name}/traffic.pcap"
        );
        assert_counters(&sandbox, &files, &expected);
    }
}

#[test]
fn tc_gives_the_exact_counters_on_full_tables_and_a_real_link() {
    let Some(shared) = shared() else { return };
    let sandbox = Sandbox::linking("data", &shared.join("data"));
    let rows = fs::read_to_string(shared.join("cases/no-updates.jsonl")).unwrap();
    let rows = rows.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let rows: Vec<_> = rows.filter(|row| row["policy"] == "tc").collect();
    assert!(!rows.is_empty());
    for row in rows {
        let [table, traffic] = ["table", "traffic"].map(|key| row[key].as_str().unwrap());
        let files =
            format!("--routes data/tables/{table}.txt.gz --traffic data/traffic/{traffic}.pcap.gz");
        assert_counters(&sandbox, &files, &row);
    }
}

#[test]
fn a_table_dump_and_its_updates_give_the_known_number_of_routes() {
    let Some(shared) = shared() else { return };
    let routes = Sandbox::linking("data", &shared.join("data")).run(
        "routes --routes data/tables/jinx-2014.mrt.bz2 --updates data/updates/jinx-2014.mrt.bz2",
    );
    assert_eq!(routes.text().lines().count(), 497_420);
}

#[test]
fn a_recorded_session_gives_exactly_its_final_table() {
    let Some(shared) = shared() else { return };
    let routes = Sandbox::linking("data", &shared.join("data"))
        .run("routes --routes data/updates/pch-2015-session.mrt.gz")
        .text();
    let expected = read_to_string(GzDecoder::new(
        File::open(shared.join("data/tables/pch-2015.txt.gz")).unwrap(),
    ))
    .unwrap();
    let [routes, expected] = [&routes, &expected].map(|text| {
        let mut lines: Vec<_> = text.lines().collect();
        lines.sort_unstable();
        lines
    });
    assert_eq!(routes.len(), expected.len());
    assert_eq!(routes.iter().zip(&expected).find(|(route, expected)| route != expected), None);
}

#[test]
fn on_a_real_link_static_is_exact_and_adaptive_beats_tc_and_lru() {
    let Some(shared) = shared() else { return };
    let sandbox = Sandbox::linking("data", &shared.join("data"));
    let rows = fs::read_to_string(shared.join("cases/no-updates.jsonl")).unwrap();
    let rows: Vec<Value> = rows.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for table in ["pch-2015", "ris-2026"] {
        let results = sandbox
            .run(&format!(
                "replay --routes data/tables/{table}.txt.gz --traffic data/traffic/link-2010.pcap.gz \
                 --policy static,adaptive,tc,lru --capacity 50,200,1000 --alpha 2 --verify --format json"
            ))
            .json();
        let runs: Vec<_> = results["runs"].as_array().unwrap().chunks(3).collect();
        let is_case = |row: &&Value| {
            row["table"] == table && row["policy"] == "static" && row["traffic"] == "link-2010"
        };
        let expected: Vec<_> = rows.iter().filter(is_case).map(|row| &row["misses"]).collect();
        assert_eq!(runs[0].iter().map(|run| &run["misses"]).collect::<Vec<_>>(), expected);
        for ((adaptive, tc), lru) in runs[1].iter().zip(runs[2]).zip(runs[3]) {
            let [adaptive, tc, lru] = [adaptive, tc, lru].map(|run| run["cost"].as_u64().unwrap());
            assert!(adaptive < tc.min(lru), "{table}: {adaptive}, {tc}, {lru}");
        }
    }
}
