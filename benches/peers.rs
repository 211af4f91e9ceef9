//! Times rulecache beside other programs on the same input, and prints the ratios.

#[path = "support/compare.rs"]
mod compare;
#[path = "support/measure.rs"]
mod measure;
#[path = "../tests/support/shared.rs"]
mod shared;
#[path = "support/workloads.rs"]
mod workloads;

use std::process::Command;

use compare::compare;
use measure::measure;
use workloads::Workload;

fn main() {
    let Some(shared) = shared::shared() else { return };
    let steady = Workload::new(&shared, "pch-2015", "steady", 1);
    let [replay, tcpdump] = compare([&|| measure(&steady.replay("--capacity 16000")), &|| {
        measure(Command::new("tcpdump").args(["-n", "--count", "-r"]).arg(&steady.traffic))
    }]);
    println!(
        "replay of steady at 16,000 entries: {:.2} s and {:.0} MB; tcpdump: {:.2} s; ratio {:.2}",
        replay.seconds,
        replay.peak_megabytes,
        tcpdump.seconds,
        replay.seconds / tcpdump.seconds
    );
}
