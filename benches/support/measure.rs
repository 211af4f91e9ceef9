//! The time and memory that a command takes.

use std::process::{Command, Stdio};
use std::time::Instant;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Measurement {
    pub seconds: f64,
    pub peak_megabytes: f64,
}

pub fn measure(command: &Command) -> Measurement {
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
