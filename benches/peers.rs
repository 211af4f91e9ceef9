//! Times rulecache beside other programs on the same input, and prints the ratios.

#[path = "support/compare.rs"]
mod compare;
#[path = "support/measure.rs"]
mod measure;
#[path = "../tests/support/shared.rs"]
mod shared;
#[path = "support/workloads.rs"]
mod workloads;

use std::fs::File;
use std::path::Path;
use std::process::Command;

use compare::compare;
use measure::{Measurement, measure};
use workloads::Workload;

const RULECACHE: &str = env!("CARGO_BIN_EXE_rulecache");

fn row(work: &str, ours: Measurement, peer: &str, theirs: Measurement) {
    let (ours, theirs) = (ours.seconds, theirs.seconds);
    println!("| {work} | {ours:.2} s | {peer}: {theirs:.2} s | {:.2} |", ours / theirs);
}

fn replays(shared: &Path) {
    let [steady, scan, churn] =
        ["steady", "scan", "churn"].map(|profile| Workload::new(shared, "pch-2015", profile, 1));
    let sweep: Vec<_> = (1..=16).map(|step| (step * 4000).to_string()).collect();
    let replay = |workload: &Workload, flags| {
        measure(&workload.replay(&format!("--capacity 16000 {flags}")))
    };
    let [tc, tcpdump, cat, sweep, adaptive, lazy, scan, churn] = compare([
        &|| replay(&steady, ""),
        &|| measure(Command::new("tcpdump").args(["-n", "--count", "-r"]).arg(&steady.traffic)),
        &|| measure(Command::new("cat").arg(&steady.traffic)),
        &|| measure(&steady.replay(&format!("--capacity {}", sweep.join(",")))),
        &|| replay(&steady, "--policy adaptive"),
        &|| replay(&steady, "--policy tc-lazy"),
        &|| replay(&scan, ""),
        &|| replay(&churn, ""),
    ]);
    row("`replay` of `steady`, `tc` at 16,000 entries", tc, "`tcpdump -n --count -r`", tcpdump);
    row("the same", tc, "`cat`", cat);
    row("at 16 capacities from 4,000 to 64,000", sweep, "one", tc);
    row("with `adaptive`", adaptive, "`tc`", tc);
    row("with `tc-lazy`", lazy, "`tc`", tc);
    row("on `scan`", scan, "`steady`", tc);
    row("on `churn`", churn, "`steady`", tc);
}

fn loading(shared: &Path) {
    let packed = File::open(shared.join("data/tables/jinx-2014.mrt.bz2")).unwrap();
    let mut dump = tempfile::NamedTempFile::new().unwrap();
    std::io::copy(&mut bzip2::read::MultiBzDecoder::new(packed), &mut dump).unwrap();
    let bgpkit = Path::new(RULECACHE).with_file_name("examples/bgpkit-loop");
    let [ours, bgpdump, bgpkit] = compare([
        &|| measure(Command::new(RULECACHE).args(["routes", "--routes"]).arg(dump.path())),
        &|| measure(Command::new("bgpdump").arg("-m").arg(dump.path())),
        &|| measure(Command::new(&bgpkit).arg(dump.path())),
    ]);
    row("`routes` on the jinx-2014 MRT table", ours, "`bgpdump -m`", bgpdump);
    row("the same", ours, "a bare `bgpkit-parser` loop", bgpkit);
}

fn main() {
    let Some(shared) = shared::shared() else { return };
    println!("| work | rulecache | peer | ratio |\n|---|---|---|---|");
    replays(&shared);
    loading(&shared);
    let large =
        measure(&Workload::new(&shared, "ris-2026", "steady", 1).replay("--capacity 16000"));
    println!("| peak memory of `replay` on ris-2026 | {:.0} MB | | |", large.peak_megabytes);
}
