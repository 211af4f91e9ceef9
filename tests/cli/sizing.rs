//! Sweeps, rates and the answer, on files small enough to work out on paper.

use serde_json::{Value, json};

use crate::sandbox::{Sandbox, capture, withdrawal};

const REPLAY: &str = "replay --routes routes --traffic traffic --alpha 1";
const A: &str = "10.0.0.1";
const B: &str = "11.0.0.1";
const UNROUTED: &str = "99.0.0.1";

fn files(packets: &[(u32, &str)]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("routes", "10.0.0.0/8 a\n11.0.0.0/8 a\n12.0.0.0/8 b\n13.0.0.0/8 c\n");
    sandbox.write("traffic", capture(packets));
    sandbox
}

fn results(sandbox: &Sandbox, flags: &str) -> Value {
    sandbox.run(&format!("{REPLAY} --format json {flags}")).json()
}

fn column(results: &Value, field: &str) -> Value {
    results["runs"].as_array().unwrap().iter().map(|run| run[field].clone()).collect()
}

/// Mean and peak misses a second, then the same for writes.
fn rates(results: &Value) -> Value {
    let fields = ["mean_misses", "peak_misses", "mean_writes", "peak_writes"];
    fields.iter().map(|field| results["runs"][0][format!("{field}_per_second")].clone()).collect()
}

#[test]
fn runs_go_policy_by_policy_with_each_capacity_once() {
    let sandbox = files(&[(1, A)]);
    let sweep = results(&sandbox, "--policy lru,tc,lru --capacity 1k,50%,1..3");
    assert_eq!(column(&sweep, "capacity"), json!([1000, 2, 1, 3, 1000, 2, 1, 3]));
    assert_eq!([&sweep["runs"][3]["policy"], &sweep["runs"][4]["policy"]], ["lru", "tc"]);
    assert_eq!(sweep["input"]["aggregated_routes"], 3);
    assert_eq!(column(&results(&sandbox, ""), "capacity"), json!([1, 2, 4]));
    assert_eq!(
        column(&results(&sandbox, "--policy all --capacity 1"), "policy"),
        json!(["tc", "tc-lazy", "adaptive", "lru", "top-n", "cacheflow", "static"])
    );
}

#[test]
fn too_many_caches_are_refused_before_any_file_is_read() {
    let output = Sandbox::new().run(&format!("{REPLAY} --policy all --capacity 1..1m,3..1m"));
    assert_eq!(output.code, 2);
    assert!(output.stderr.contains("256 caches"), "{}", output.stderr);
}

#[test]
fn a_warm_up_changes_the_rates_and_no_counter() {
    let sandbox = files(&[(0, A), (0, B), (1, A), (2, UNROUTED), (4, A)]);
    let cold = results(&sandbox, "--capacity 4");
    assert_eq!(cold["runs"][0]["miss_rate"], 0.6);
    assert_eq!(rates(&cold), json!([0.75, 2, 0.5, 2]));
    let warm = results(&sandbox, "--capacity 4 --warmup 2s");
    assert_eq!(warm["runs"][0]["miss_rate"], 0.5);
    assert_eq!(rates(&warm), json!([0.5, 1, 0.0, 0]));
    for counter in ["packets", "misses", "installs", "cost", "missed_bytes"] {
        assert_eq!(column(&warm, counter), column(&cold, counter));
    }
}

#[test]
fn bytes_are_those_on_the_wire() {
    let mut traffic = capture(&[(0, A), (0, A)]);
    // The original length of the first packet.
    traffic[36] = 60;
    let results = results(files(&[]).write("traffic", traffic), "--capacity 4");
    assert_eq!([&results["input"]["bytes"], &results["runs"][0]["missed_bytes"]], [80, 60]);
    assert_eq!(results["runs"][0]["byte_miss_rate"], 0.75);
}

#[test]
fn a_warm_up_longer_than_the_capture_meets_no_target() {
    let results = results(&files(&[(0, A), (1, A)]), "--warmup 5m --target-miss-rate 100%");
    assert_eq!(column(&results, "miss_rate"), json!([null, null, null]));
    assert_eq!(results["target"]["answers"], json!([{"policy": "tc", "capacity": null}]));
    assert!(results["input"]["warnings"][0].as_str().unwrap().contains("--warmup"));
}

#[test]
fn writes_before_the_first_packet_and_after_the_last_are_in_no_rate() {
    let sandbox = files(&[(5, A), (6, B)]);
    sandbox.write("updates", withdrawal(500, "10.0.0.0/8"));
    let results = results(&sandbox, "--policy static --capacity 2 --updates updates");
    assert_eq!([&results["runs"][0]["installs"], &results["runs"][0]["evictions"]], [2, 1]);
    assert_eq!(rates(&results), json!([0.0, 0, 0.0, 0]));
}

#[test]
fn updates_in_a_silence_count_for_their_own_second() {
    let sandbox = files(&[(0, A), (1, B), (8, UNROUTED)]);
    sandbox.write("updates", withdrawal(3, "10.0.0.0/8") + &withdrawal(5, "11.0.0.0/8"));
    let results = results(&sandbox, "--capacity 2 --updates updates");
    assert_eq!(rates(&results), json!([0.375, 1, 0.5, 1]));
}

#[test]
fn the_answer_is_the_smallest_capacity_that_meets_the_target() {
    let sandbox = files(&[(0, A), (0, B), (1, A), (1, B)]);
    let run = |flags: &str| sandbox.run(&format!("{REPLAY} --capacity 4,1,2 {flags}"));
    let met = run("--target-miss-rate 50%").text();
    let answer = "A capacity of 2 is enough for a miss rate of at most 50%, with tc at α = 1.\n  \
        tc: the smallest that meets it is 2, missing 50.00%\n";
    assert!(met.contains(answer), "{met}");
    assert!(met.ends_with("[cache]\ncapacity = 2\npolicy = \"tc\"\nalpha = 1\n"), "{met}");
    let with_static = run("--target-miss-rate 50% --policy static,tc").text();
    assert!(with_static.contains(
        "with tc at α = 1.\n  static (reference only): the smallest that meets it is 1,"
    ));
    let unmet = run("--target-miss-rate 1%").text();
    assert!(unmet.contains("No capacity tried has a miss rate of at most 1%."), "{unmet}");
    assert_eq!(
        run("--target-miss-rate 50% --format json").json()["target"],
        json!({"miss_rate": 0.5, "answers": [{"policy": "tc", "capacity": 2}]})
    );
    let csv = run("--target-miss-rate 50% --format csv");
    assert!(csv.stderr.contains("meets it is 2"));
    assert_eq!(csv.text().lines().count(), 4);
}

#[test]
fn a_report_changes_no_result_when_time_jumps() {
    let sandbox = files(&[(9, A), (3, B), (4_000_000_000, A), (10, UNROUTED)]);
    assert_eq!(
        results(&sandbox, "--policy all --report out.html"),
        results(&sandbox, "--policy all")
    );
    let page = String::from_utf8(sandbox.read("out.html")).unwrap();
    assert!(page.len() < 100_000 && !page.contains("NaN"));
}

#[test]
fn a_report_that_cannot_be_written_fails_first_and_harms_nothing() {
    let sandbox = files(&[(1, A)]);
    for (report, code, words) in [
        ("nowhere/out.html", 1, "cannot write nowhere/out.html"),
        (".", 1, "not a regular file"),
        ("./traffic", 2, "would replace traffic"),
        ("out.html", 1, "absent"),
    ] {
        let output = sandbox.run(&format!("{REPLAY} --updates absent --report {report}"));
        assert_eq!(output.code, code);
        assert!(output.stderr.contains(words), "{}", output.stderr);
    }
    assert_eq!(sandbox.path("").read_dir().unwrap().count(), 2);
}
