//! Several switches as one cache: what pooling gains, all placements on four topologies, and scale.
//! An argument picks one of `pooling`, `placements` and `scale`.

#[path = "support/compare.rs"]
mod compare;
#[path = "support/measure.rs"]
mod measure;
#[path = "../tests/support/shared.rs"]
mod shared;
#[allow(dead_code, reason = "the other benchmarks use the rest")]
#[path = "support/workloads.rs"]
mod workloads;

use std::fmt::Write;
use std::path::Path;
use std::process::Command;

use compare::compare;
use measure::measure;
use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};
use workloads::Workload;

const STEADY: (&str, &str, u64) = ("pch-2015", "steady", 1);

/// `cost` says which members are linked, and `more` adds keys to a member.
fn fabric(
    members: usize,
    cost: impl Fn(usize, usize) -> Option<f64>,
    more: impl Fn(usize) -> &'static str,
) -> NamedTempFile {
    let (file, mut text) = (NamedTempFile::new().unwrap(), String::new());
    for b in 0..members {
        writeln!(text, "[[switch]]\nname = 'm{b}'\n{}", more(b)).unwrap();
        for (a, cost) in (0..b).filter_map(|a| Some((a, cost(a, b)?))) {
            writeln!(text, "[[link]]\nbetween = ['m{a}', 'm{b}']\ncost = {cost}").unwrap();
        }
    }
    std::fs::write(&file, text).unwrap();
    file
}

fn rack(members: usize, cost: f64) -> NamedTempFile {
    fabric(members, |_, _| Some(cost), |_| "")
}

/// One workload is spread over the members, and each of several enters its own.
fn replay(workloads: &[Workload], fabric: &NamedTempFile, flags: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rulecache"));
    command.args(["replay", "--format", "json", "--routes"]).arg(&workloads[0].routes);
    command.arg("--fabric").arg(fabric.path()).args(flags.split_whitespace());
    match workloads {
        [one] => command.arg("--traffic").arg(&one.traffic),
        all => command.args(
            all.iter().enumerate().map(|(n, it)| format!("--at=m{n}={}", it.traffic.display())),
        ),
    };
    command
}

fn runs(command: &mut Command) -> Vec<Value> {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_value(serde_json::from_slice::<Value>(&output.stdout).unwrap()["runs"].take())
        .unwrap()
}

fn number(run: &Value, field: &str) -> f64 {
    run[field].as_f64().unwrap()
}

fn pooling(shared: &Path) {
    let sites = [1, 2, 3, 4].map(|site| Workload::of_site(shared, STEADY, 5_000_000, Some(site)));
    // Another seed makes other routes popular.
    let strangers =
        [1, 2, 3, 4].map(|seed| Workload::of_length(shared, STEADY.0, STEADY.1, seed, 5_000_000));
    let mut one = workloads::replay(&sites[0].routes, &sites[0].traffic);
    one.args(sites[1..].iter().map(|it| &it.traffic)).args([
        "--policy",
        "adaptive",
        "--capacity",
        "4k,16k",
    ]);
    let one = runs(&mut one);
    println!(
        "| sites | link | slots each | missed alone | pooled | pooled ÷ one switch with all slots | cost alone ÷ pooled |"
    );
    println!("|---|---|---|---|---|---|---|");
    for (name, workloads, cost) in [
        ("alike", &sites, 0.05),
        ("alike", &sites, 0.25),
        ("alike", &sites, 0.9),
        ("unlike", &strangers, 0.05),
    ] {
        let all = runs(&mut replay(
            workloads,
            &rack(4, cost),
            "--placement alone,pooled --policy adaptive --capacity 1k,4k",
        ));
        for ((alone, pooled), one) in all[..2].iter().zip(&all[2..]).zip(&one) {
            let of_one = (name == "alike")
                .then(|| format!("{:.2}", number(pooled, "misses") / number(one, "misses")));
            println!(
                "| {name} | {cost} | {} | {:.1}% | {:.1}% | {} | {:.2} |",
                alone["capacity"],
                100.0 * number(alone, "miss_rate"),
                100.0 * number(pooled, "miss_rate"),
                of_one.unwrap_or_default(),
                number(alone, "cost") / number(pooled, "cost")
            );
        }
    }
}

fn placements(shared: &Path) {
    let workload = [Workload::of_length(shared, STEADY.0, STEADY.1, STEADY.2, 5_000_000)];
    let tier =
        |member| ["slot_price = 50", "slot_price = 1\ncapacity = 100000\ningress = false"][member];
    let all = [
        ("rack", rack(8, 0.05), ""),
        (
            "rack, pod, site",
            fabric(8, |a, b| Some([0.01, 0.04, 0.16][(a ^ b).ilog2() as usize]), |_| ""),
            "",
        ),
        ("ring", fabric(8, |a, b| matches!(b - a, 1 | 7).then_some(0.05), |_| ""), ""),
        ("two tiers", fabric(2, |_, _| Some(0.05), tier), ",rental"),
    ];
    println!(
        "| topology | placement | missed | detours a packet | writes a packet | cost a packet |\n|---|---|---|---|---|---|"
    );
    for (name, fabric, more) in &all {
        for run in runs(&mut replay(
            &workload,
            fabric,
            &format!("--policy adaptive --capacity 1k --placement alone,pooled,hlru,hp{more}"),
        )) {
            let each = |field| number(&run, field) / number(&run, "packets");
            let (placement, writes) =
                (run["placement"].as_str().unwrap(), each("installs") + each("evictions"));
            println!(
                "| {name} | `{placement}` | {:.1}% | {:.2} | {writes:.3} | {:.3} |",
                100.0 * each("misses"),
                each("detours"),
                each("cost")
            );
        }
    }
}

fn scale(shared: &Path) {
    let (workload, members) = ([Workload::new(shared, "ris-2026", "steady", 1)], rack(64, 0.05));
    for policy in ["tc", "adaptive"] {
        let flags = format!("--policy {policy} --capacity 4k");
        let [many, one] = compare([
            &|| measure(&replay(&workload, &members, &format!("{flags} --placement pooled"))),
            &|| measure(workload[0].without_updates().args(flags.split(' '))),
        ]);
        println!(
            "64 members with {policy}: {:.2} s and {:.0} MB; one switch: {:.2} s; ratio {:.2}",
            many.seconds,
            many.peak_megabytes,
            one.seconds,
            many.seconds / one.seconds
        );
    }
    // With one packet and a small table, nearly all the time goes to the plan and its detours.
    let folder = TempDir::new().unwrap();
    let mut generate = Command::new(env!("CARGO_BIN_EXE_rulecache"));
    measure(
        generate
            .args(["generate", "--table-size", "2000", "--packets", "1", "--out"])
            .arg(folder.path()),
    );
    let plan = |members: usize| {
        let grid = fabric(
            members,
            |a, b| (b - a == 16 || b - a == 1 && b % 16 != 0).then_some(0.01),
            |_| "",
        );
        let mut command = workloads::replay(
            &folder.path().join("routes.txt"),
            &folder.path().join("traffic.pcap"),
        );
        measure(
            command
                .args(["--placement", "pooled", "--capacity", "4k", "--fabric"])
                .arg(grid.path()),
        )
        .seconds
    };
    let [few, many] = compare([&|| plan(128), &|| plan(1280)]);
    println!("planning a grid of 128: {few:.3} s; of 1,280: {many:.3} s; ratio {:.1}", many / few);
}

fn main() {
    let Some(shared) = shared::shared() else { return };
    let asked: Vec<_> = std::env::args().skip(1).filter(|it| !it.starts_with('-')).collect();
    for (name, part) in
        [("pooling", pooling as fn(&Path)), ("placements", placements), ("scale", scale)]
    {
        if asked.is_empty() || asked.iter().any(|it| it == name) {
            part(&shared);
        }
    }
}
