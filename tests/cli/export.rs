//! `replay --export`. The programs that read its files are tested with the daemon.

use serde_json::{Value, json};

use crate::sandbox::{Sandbox, capture};

const REPLAY: &str = "replay --routes routes --traffic traffic --alpha 1 --export out";

fn sandbox(routes: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("routes", routes).write("traffic", capture(&[(1, "10.0.0.1"); 9]));
    sandbox
}

fn export(sandbox: &Sandbox, flags: &str) -> String {
    sandbox.run(&format!("{REPLAY} {flags}")).text();
    String::from_utf8(sandbox.read("out")).unwrap()
}

#[test]
fn the_final_entries_go_out_the_most_specific_first_and_a_default_route_in_halves() {
    let sandbox = sandbox("0.0.0.0/0 a\n11.0.0.0/8 \"b \\\"\n");
    let text = "11.0.0.0/8 \"b \\\"\n0.0.0.0/1 a\n128.0.0.0/1 a\n";
    assert_eq!(export(&sandbox, "--capacity 2"), text);
    let json: Value = export(&sandbox, "--capacity 2 --export-format json").parse().unwrap();
    assert_eq!(json["routes"][0], json!({"prefix": "11.0.0.0/8", "next_hop": "\"b \\\""}));
    let list = export(&sandbox, "--capacity 2 --export-format frr");
    let permits: Vec<_> =
        list.lines().filter_map(|line| Some(line.split_once(" permit ")?.1)).collect();
    assert_eq!(permits, ["0.0.0.0/1 le 32", "128.0.0.0/1 le 32"]);
}

#[test]
fn a_punt_goes_to_the_miss_next_hop_and_a_drop_nowhere() {
    let sandbox = sandbox("10.0.0.0/8 a\n10.1.0.0/16 b\n10.1.1.0/24 c\n");
    sandbox.write("traffic", capture(&[(1, "10.0.0.1"), (2, "10.0.0.1"), (20, "10.0.0.1")]));
    let punting = export(&sandbox, "--capacity 2 --policy cacheflow --miss-next-hop 192.0.2.9");
    assert_eq!(punting, "10.1.0.0/16 192.0.2.9\n10.0.0.0/8 a\n");
    sandbox.write("traffic", capture(&[(1, "200.0.0.1"); 50]));
    let flags = "--capacity 2 --policy adaptive --miss-next-hop 192.0.2.9 --format json";
    assert_eq!(sandbox.run(&format!("{REPLAY} {flags}")).json()["runs"][0]["final_entries"], 1);
    assert_eq!(sandbox.read("out"), b"");
}

#[test]
fn what_a_format_cannot_express_is_refused_and_the_old_file_stays() {
    let sandbox = sandbox("10.0.0.0/8 eth0\n");
    sandbox.write("out", "old");
    for (flags, code, cause) in [
        ("--capacity 2,4", 2, "one --policy and one --capacity"),
        ("--capacity 2 --policy cacheflow", 2, "--miss-next-hop"),
        ("--capacity 2 --policy cacheflow --export-format frr", 2, "punt entries"),
        ("--capacity 2 --policy lru --export-format frr", 2, "invents"),
        ("--capacity 2 --export-format bird", 1, "10.0.0.0/8 has \"eth0\""),
        ("--capacity 2 --export-format ip-batch --export-protocol 2", 2, "protocol number"),
    ] {
        let output = sandbox.run(&format!("{REPLAY} {flags}"));
        assert!(output.code == code && output.stderr.contains(cause), "{flags}: {}", output.stderr);
        assert_eq!(sandbox.read("out"), b"old");
    }
}
