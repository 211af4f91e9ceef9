//! Replays each kind of input at two sizes, and prints what ten times the input costs.

#[path = "support/compare.rs"]
mod compare;
#[path = "support/measure.rs"]
mod measure;

use std::fs;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::process::{Command, Stdio};

use compare::compare;
use measure::measure;

const ONLINE: [&str; 6] = ["tc", "tc-lazy", "adaptive", "lru", "top-n", "cacheflow"];

/// Writes `routes.txt`, `updates.txt` and `traffic.pcap` of some size into a folder.
type Maker<'a> = &'a dyn Fn(&Path, u32);

fn rulecache(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rulecache"));
    command.args(arguments.split_whitespace()).stdout(Stdio::null()).stderr(Stdio::null());
    command
}

fn generate(folder: &Path, flags: &str) {
    let status = rulecache(&format!("generate {flags} --out")).arg(folder).status();
    assert!(status.unwrap().success());
}

/// Makes traffic for `routes`, and `updates` spread over its ten seconds. They withdraw, restore
/// and reroute any route but the first, which now and then gets a new next hop.
fn churn(folder: &Path, routes: &[String], updates: u32) {
    let table = folder.join("table.txt");
    let lines =
        routes.iter().enumerate().map(|(n, prefix)| format!("{prefix} 192.0.2.{}\n", n % 7));
    fs::write(&table, lines.collect::<String>()).unwrap();
    generate(
        folder,
        &format!(
            "--packets {updates} --packets-per-second {} --routes {}",
            updates / 10,
            table.display()
        ),
    );
    fs::rename(table, folder.join("routes.txt")).unwrap();
    let rng = &mut fastrand::Rng::with_seed(1);
    let update = |n: u32| {
        let (time, route) = (f64::from(n) * 10.0 / f64::from(updates), rng.usize(1..routes.len()));
        let (prefix, hop) = (&routes[if n.is_multiple_of(1000) { 0 } else { route }], rng.u8(..7));
        match n % 4 {
            1 => format!("BGP4MP_ET|{time:.6}|W|192.0.2.9|1|{prefix}\n"),
            _ => format!(
                "BGP4MP_ET|{time:.6}|A|192.0.2.9|1|{prefix}|1|IGP|192.0.2.{hop}|0|0||NAG||\n"
            ),
        }
    };
    fs::write(folder.join("updates.txt"), (0..updates).map(update).collect::<String>()).unwrap();
}

/// Puts the packets of a capture of `generate` so many microseconds apart.
fn space_out(capture: &mut [u8], gap: u64) {
    let (mut start, mut time) = (24, 1_000_000_000_000_000);
    while let Some(header) = capture.get_mut(start..start + 16) {
        header[..4].copy_from_slice(&((time / 1_000_000) as u32).to_le_bytes());
        header[4..8].copy_from_slice(&((time % 1_000_000) as u32).to_le_bytes());
        start += 16 + u32::from_le_bytes(header[8..12].try_into().unwrap()) as usize;
        time += gap;
    }
}

/// Prints how much longer the same packets take over three years than over 200 s.
fn sparse() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str| folder.path().join(name);
    generate(folder.path(), "--table-size 30000 --packets 1000000 --updates-per-second 0");
    let mut capture = fs::read(file("traffic.pcap")).unwrap();
    for (name, gap) in [("minutes", 200), ("years", 100_000_000)] {
        space_out(&mut capture, gap);
        fs::write(file(name), &capture).unwrap();
    }
    let factors = ONLINE.map(|policy| {
        let replay = |traffic| {
            let mut replay = rulecache(&format!("replay --capacity 4000 --policy {policy}"));
            measure(
                replay.arg("--routes").arg(file("routes.txt")).arg("--traffic").arg(file(traffic)),
            )
        };
        let [dense, sparse] = compare([&|| replay("minutes"), &|| replay("years")]);
        format!("{:.1}×", sparse.seconds / dense.seconds)
    });
    println!("| the same packets over three years | 200 s | time | {} |", factors.join(" | "));
}

fn main() {
    let nested: Vec<_> =
        (1..=128).map(|length| format!("{}/{length}", Ipv6Addr::UNSPECIFIED)).collect();
    let family = |children: u32| {
        let child = |n: u32| format!("{}/24", Ipv4Addr::from(n << 8));
        ["0.0.0.0/2".into()].into_iter().chain((0..children).map(child)).collect::<Vec<_>>()
    };
    let cases: [(&str, u32, Maker<'_>); 5] = [
        ("packets", 1_000_000, &|to, n| {
            generate(to, &format!("--table-size 30000 --packets {n} --updates-per-second 0"))
        }),
        ("routes", 100_000, &|to, n| generate(to, &format!("--table-size {n} --packets 1000"))),
        ("updates", 50_000, &|to, n| {
            generate(to, &format!("--table-size 10000 --packets 50000 --updates-per-second {n}"));
        }),
        ("updates and packets, on 128 nested IPv6 routes", 10_000, &|to, n| churn(to, &nested, n)),
        ("children of one route, and as many updates and packets", 100_000, &|to, n| {
            churn(to, &family(n), n)
        }),
    ];
    println!("What ten times the input multiplies time and memory by.\n");
    println!("| input | from | of | {} |", ONLINE.join(" | "));
    println!("|---|---|---|{}", "---|".repeat(ONLINE.len()));
    for (name, size, make) in cases {
        let folders = [size, 10 * size].map(|size| {
            let folder = tempfile::tempdir().unwrap();
            make(folder.path(), size);
            folder
        });
        let factors = ONLINE.map(|policy| {
            let [small, large] = folders.each_ref().map(|folder| {
                let mut replay = rulecache(&format!(
                    "replay --capacity 4000 --interval 2 --align start --policy {policy}"
                ));
                for (flag, file) in [
                    ("--routes", "routes.txt"),
                    ("--updates", "updates.txt"),
                    ("--traffic", "traffic.pcap"),
                ] {
                    replay.arg(flag).arg(folder.path().join(file));
                }
                measure(&replay)
            });
            [large.seconds / small.seconds, large.peak_megabytes / small.peak_megabytes]
        });
        let row = |of: usize| factors.map(|both| format!("{:.1}×", both[of])).join(" | ");
        println!("| {name} | {size} | time | {} |\n| | | memory | {} |", row(0), row(1));
    }
    sparse();
}
