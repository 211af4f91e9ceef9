//! The CPU time of `watch` at one packet in 1,000, beside that of tcpdump on the same traffic.

use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use crate::compare::compare;
use crate::harness::agent::BINARY;
use crate::harness::frames::Probe;
use crate::harness::process::{Process, program};
use crate::harness::sandbox::Sandbox;
use crate::harness::wait::wait_until;
use crate::harness::wire::{Wire, ingress};
use crate::kernel_table::{fill, ip};
use crate::table::Table;

const PACKETS: usize = 4_000_000;

/// That of all threads of the process.
fn cpu_seconds(process: &str) -> f64 {
    let threads = std::fs::read_dir(format!("/proc/{process}/task")).unwrap().flatten();
    let figures =
        threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("schedstat")).ok());
    figures.map(|line| line.split(' ').next().unwrap().parse::<f64>().unwrap() / 1e9).sum()
}

pub fn run(table: &Table) {
    fill(table, table.routes.len());
    ip(&ingress());
    let (wire, mut rng) = (Wire::on("source0", false), fastrand::Rng::with_seed(1));
    // The routes' popularity falls as 1 / rank.
    let mut frame = |_| {
        let rank = (table.routes.len() as f64).powf(rng.f64()) as usize;
        let route = table.routes[rank * 7919 % table.routes.len()];
        Probe { id: 0, destination: route.0.broadcast().into() }.arriving()
    };
    let frames = Vec::from_iter((0..100_000).map(&mut frame));
    // The kernel's part of capturing falls to the sender.
    let flood = |capturer: Option<&Process>| {
        let read =
            || [capturer.map_or(0.0, |it| cpu_seconds(&it.id().to_string())), cpu_seconds("self")];
        let before = read();
        frames.iter().cycle().take(PACKETS).for_each(|frame| wire.send(frame));
        sleep(Duration::from_millis(200));
        [0, 1].map(|part| read()[part] - before[part])
    };
    let beside = |mut command: Command, flags: &str, ready: &str| {
        let folder = Sandbox::new();
        let process = Process::spawn(command.args(flags.split(' ')), folder.path("output"));
        wait_until("the capture", || process.output().contains(ready));
        flood(Some(&process))
    };
    let [alone, own, tcpdump] = compare([
        &|| flood(None),
        &|| {
            beside(
                Command::new(BINARY),
                "watch --interface in0 --table 100 --sample-one-in 1000",
                "Rates",
            )
        },
        &|| beside(program("tcpdump"), "-i in0 -n -p -s 96 -Z root -w /dev/null", "listening"),
    ]);
    println!("{PACKETS} packets take their sender {:.2} s of CPU time", alone[1]);
    for (name, [process, sender]) in [("watch", own), ("tcpdump", tcpdump)] {
        println!(
            "{name}: {process:.3} s in its process, and {:.2} s more in the sender",
            sender - alone[1]
        );
    }
    println!("ratio of the processes: {:.3}", own[0] / tcpdump[0]);
}
