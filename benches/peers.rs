//! Times rulecache beside other programs on the same input, and prints the ratios.

#[path = "support/compare.rs"]
mod compare;
#[path = "../tests/support/shared.rs"]
mod shared;
#[path = "support/workloads.rs"]
mod workloads;

use std::process::{Command, Stdio};
use std::time::Instant;

use compare::compare;
use workloads::Workload;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Measurement {
    seconds: f64,
    peak_megabytes: f64,
}

fn measure(command: &Command) -> Measurement {
    let start = Instant::now();
    let output = Command::new("time")
        .args(["--format", "%M"])
        .arg(command.get_program())
        .args(command.get_args())
        .stdout(Stdio::null())
        .output()
        .expect("GNU time is installed");
    let seconds = start.elapsed().as_secs_f64();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {stderr}");
    let kibibytes: f64 = stderr.lines().last().unwrap().parse().unwrap();
    Measurement { seconds, peak_megabytes: kibibytes * 1024.0 / 1e6 }
}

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
