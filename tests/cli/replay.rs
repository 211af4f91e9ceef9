//! `replay` and `routes` on files small enough to work out on paper.

use serde_json::{Value, json};

use crate::sandbox::{Sandbox, announcement, capture, withdrawal};

const REPLAY: &str = "replay --routes routes --traffic traffic --capacity 10 --alpha 1";

fn one_route(packets: &[(u32, &str)]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("routes", "10.0.0.0/8 192.0.2.1\n").write("traffic", capture(packets));
    sandbox
}

fn results(sandbox: &Sandbox, flags: &str) -> Value {
    sandbox.run(&format!("{REPLAY} --format json {flags}")).json()
}

#[test]
fn each_format_gives_the_same_counters() {
    let sandbox = one_route(&[(1, "10.0.0.1"), (2, "10.0.0.2"), (3, "10.0.0.3"), (4, "11.0.0.1")]);
    let results = results(&sandbox, "");
    assert_eq!(results["schema_version"], 1);
    let input = json!({"routes": 1, "packets": 4, "non_ip": 0, "unrouted": 1, "updates": 0, "warnings": []});
    let run = json!({"policy": "tc", "capacity": 10, "alpha": 1, "packets": 4, "misses": 2, "installs": 1,
        "evictions": 0, "rewrites": 0, "flushes": 0, "peak_entries": 1, "final_entries": 1, "cost": 3});
    for (actual, expected) in [(&results["input"], input), (&results["runs"][0], run)] {
        for (key, value) in expected.as_object().unwrap() {
            assert_eq!(&actual[key], value, "{key}");
        }
    }
    let csv = sandbox.run(&format!("{REPLAY} --format csv")).text();
    let lines: Vec<_> = csv.lines().collect();
    assert!(lines[0].starts_with("policy,capacity,alpha,packets,misses,installs,evictions,rewrites,flushes,peak_entries,final_entries,cost"));
    assert!(lines[1].starts_with("tc,10,1,4,2,1,0,0,0,1,1,3"));
    assert!(sandbox.run(REPLAY).text().contains("50.00%"));
}

#[test]
fn an_update_goes_before_a_packet_with_the_same_time() {
    let sandbox = one_route(&[(1, "10.0.0.1"), (2, "10.0.0.1"), (3, "10.0.0.1")]);
    sandbox.write("updates", withdrawal(2, "10.0.0.0/8"));
    assert_eq!(results(&sandbox, "--updates updates")["input"]["unrouted"], 2);
}

#[test]
fn updates_after_the_last_packet_still_apply() {
    let sandbox = one_route(&[(1, "10.0.0.1")]);
    sandbox.write("updates", withdrawal(500, "10.0.0.0/8"));
    let results = results(&sandbox, "--updates updates");
    assert_eq!([&results["runs"][0]["evictions"], &results["input"]["final_routes"]], [1, 0]);
}

#[test]
fn updates_from_another_day_warn_until_they_are_aligned() {
    for (packets_start, updates_start) in [(0, 1_000_000), (1_000_000, 0)] {
        let sandbox = one_route(&[1, 2, 3, 4].map(|second| (packets_start + second, "10.0.0.1")));
        let updates = announcement(updates_start, "11.0.0.0/8", "192.0.2.1")
            + &withdrawal(updates_start + 3, "10.0.0.0/8");
        sandbox.write("updates", updates);
        let unaligned = sandbox.run(&format!("{REPLAY} --updates updates"));
        assert!(unaligned.stderr.contains("--align start"), "{}", unaligned.stderr);
        let aligned = results(&sandbox, "--updates updates --align start");
        assert_eq!(aligned["input"]["unrouted"], 1);
        assert_eq!(aligned["input"]["warnings"], json!([]));
    }
}

#[test]
fn update_files_are_merged_by_time_whatever_their_order() {
    let sandbox = one_route(&[]);
    sandbox.write(
        "a",
        announcement(1, "10.0.0.0/8", "192.0.2.2") + &announcement(3, "10.0.0.0/8", "192.0.2.3"),
    );
    sandbox.write("b", withdrawal(2, "10.0.0.0/8"));
    for updates in ["a b", "b --updates a"] {
        assert_eq!(
            sandbox.run(&format!("routes --routes routes --updates {updates}")).text(),
            "10.0.0.0/8 192.0.2.3\n"
        );
    }
}

#[test]
fn traffic_comes_from_standard_input() {
    let output = one_route(&[]).pipe(
        capture(&[(1, "10.0.0.1")]),
        "replay --routes routes --traffic - --capacity 1 --format json",
    );
    assert_eq!(output.json()["input"]["packets"], 1);
}

#[test]
fn a_sweep_gives_what_each_capacity_gives_alone() {
    let sandbox = Sandbox::new();
    sandbox
        .run("generate --out . --table-size 2000 --packets 30000 --updates-per-second 2000")
        .text();
    let runs = |capacity: &str| {
        let files = "--routes routes.txt --updates updates.txt --traffic traffic.pcap";
        let results = sandbox.run(&format!(
            "replay {files} --capacity {capacity} --ipv6-slots 2 --verify --format json"
        ));
        results.json()["runs"].as_array().unwrap().clone()
    };
    assert_eq!(runs("20,300,5000"), [runs("20"), runs("300"), runs("5000")].concat());
}

#[test]
fn the_later_of_two_lines_wins_with_a_warning_if_they_differ() {
    let sandbox = Sandbox::new();
    sandbox.write("routes", "10.0.0.0/8 a\n10.0.0.0/8 a\n2001:db8::/32\n10.0.0.0/8 b\n");
    let output = sandbox.run("routes --routes routes");
    assert_eq!(output.stderr.matches("warning").count(), 1);
    assert!(output.stderr.contains("routes, line 4: 10.0.0.0/8"), "{}", output.stderr);
    assert_eq!(output.text(), "10.0.0.0/8 b\n2001:db8::/32\n");
}

#[test]
fn peer_and_next_hop_flags_shape_the_table() {
    let sandbox = Sandbox::new();
    sandbox.write("dump", announcement(1, "10.0.0.0/8", "192.0.2.1"));
    assert_eq!(
        sandbox.run("routes --routes dump --next-hop next-as").text(),
        "10.0.0.0/8 AS64501\n"
    );
    assert_eq!(
        sandbox.run("routes --routes dump --peer 64500 --next-hop origin-as").text(),
        "10.0.0.0/8 AS64502\n"
    );
    assert!(
        sandbox
            .run("routes --routes dump --peer 64999")
            .stderr
            .contains("the peers are 192.0.2.254 (AS64500)")
    );
}

#[test]
fn a_capture_that_says_nothing_about_the_table_warns() {
    let empty = one_route(&[]).run(REPLAY);
    assert!(empty.stderr.contains("no packets"), "{}", empty.stderr);
    assert!(empty.text().contains("n/a"));
    assert!(one_route(&[(1, "11.0.0.1")]).run(REPLAY).stderr.contains("have no route"));
}

#[test]
fn every_kind_of_line_end_gives_the_same_table() {
    let lines =
        announcement(1, "10.0.0.0/8", "192.0.2.1") + &announcement(2, "11.0.0.0/8", "192.0.2.2");
    for end in ["\n", "\r\n", "\r"] {
        let output = Sandbox::new()
            .write("dump", lines.replace('\n', end))
            .run("routes --routes dump --strict");
        assert_eq!(output.text(), "10.0.0.0/8 192.0.2.1\n11.0.0.0/8 192.0.2.2\n");
    }
}

#[test]
fn several_captures_go_in_time_order_whatever_their_names() {
    let sandbox = Sandbox::new();
    sandbox.write("table", "10.0.0.0/8 a\n11.0.0.0/8 b\n");
    let packets =
        [(1, "10.0.0.1"), (2, "10.0.0.1"), (3, "11.0.0.1"), (4, "11.0.0.1"), (5, "10.0.0.1")];
    sandbox.write("whole", capture(&packets));
    sandbox.write("a", capture(&[packets[2], packets[4]])).write("b", capture(&packets[..2]));
    let run = |traffic: &str| {
        let flags = "--routes table --capacity 1 --alpha 1 --policy all --format json";
        let command = format!("replay --traffic {traffic} {flags}");
        let mut results = sandbox.pipe(capture(&packets[3..4]), &command).json();
        results["input"]["read_as"].take();
        results
    };
    assert_eq!(run("a - --traffic b"), run("whole"));
}

#[test]
fn the_results_are_the_same_on_any_number_of_cores_and_with_verification() {
    let sandbox = Sandbox::new();
    sandbox.run("generate --out . --table-size 3000 --packets 120000").text();
    let run = |threads: &str, flags: &str| {
        let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_rulecache"));
        command.current_dir(sandbox.path(".")).env("RAYON_NUM_THREADS", threads);
        let files = "--routes routes.txt --updates updates.txt --traffic traffic.pcap";
        let line = format!(
            "replay {files} --policy all --interval 1 --capacity 50,400 --format json {flags}"
        );
        String::from_utf8(command.args(line.split_whitespace()).unwrap().stdout).unwrap()
    };
    assert_eq!(run("5", ""), run("1", "--verify"));
}
