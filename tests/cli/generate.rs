//! `generate` and `demo`.

use serde_json::json;

use crate::sandbox::Sandbox;

const SMALL: &str = "--table-size 500 --packets 5000 --updates-per-second 1000";

#[test]
fn the_seed_decides_the_files() {
    let sandbox = Sandbox::new();
    for (folder, seed) in [("a", 1), ("b", 1), ("c", 2)] {
        sandbox.run(&format!("generate --out {folder} --seed {seed} {SMALL}")).text();
    }
    for file in ["routes.txt", "updates.txt", "traffic.pcap"] {
        let [a, b, c] = ["a", "b", "c"].map(|folder| sandbox.read(&format!("{folder}/{file}")));
        assert!(a == b && a != c, "{file}");
    }
}

#[test]
fn the_suggested_command_replays_the_files_cleanly() {
    let sandbox = Sandbox::new();
    let advice = sandbox.run(&format!("generate --out w {SMALL}")).stderr;
    let (_, command) = advice.split_once("rulecache ").unwrap();
    let input = &sandbox.run(&format!("{command} --strict --verify --format json")).json()["input"];
    assert_eq!(
        [&input["routes"], &input["packets"], &input["updates"], &input["non_ip"]],
        [500, 5000, 100, 0]
    );
    assert_eq!(input["warnings"], json!([]));
}

#[test]
fn traffic_for_a_given_table_stays_inside_it() {
    let sandbox = Sandbox::new();
    sandbox.write("table", "198.18.0.0/15 a\n2001:db8::1/128 b\n");
    sandbox.run("generate --out . --routes table --packets 2000").text();
    assert!(!sandbox.path("routes.txt").exists());
    let results = sandbox
        .run("replay --routes table --traffic traffic.pcap --capacity 2 --format json")
        .json();
    assert_eq!([&results["input"]["unrouted"], &results["runs"][0]["final_entries"]], [0, 2]);
}

#[test]
fn existing_files_are_replaced_only_on_request() {
    let sandbox = Sandbox::new();
    sandbox.write("updates.txt", "mine");
    assert_eq!(sandbox.run(&format!("generate --out . {SMALL}")).code, 1);
    assert_eq!(sandbox.read("updates.txt"), b"mine");
    sandbox.run(&format!("generate --out . --force {SMALL}")).text();
    assert!(sandbox.read("updates.txt").starts_with(b"BGP4MP"));
}

#[test]
fn the_demo_shows_misses_falling_with_capacity_and_leaves_no_file() {
    let sandbox = Sandbox::new();
    let text = sandbox.run("demo").text();
    let miss_rate = |row: &str| {
        row.split_whitespace().nth(2).unwrap().trim_end_matches('%').parse::<f64>().unwrap()
    };
    let rates: Vec<_> = text.lines().filter(|row| row.starts_with("tc ")).map(miss_rate).collect();
    assert!(rates.len() > 2 && rates.is_sorted_by(|a, b| a > b), "{text}");
    assert_eq!(sandbox.path("").read_dir().unwrap().count(), 0);
}
