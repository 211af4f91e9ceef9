//! `rulecache demo`.

use std::io::Write;
use std::iter::from_fn;

use anyhow::{Context, Result};

use super::output;
use crate::policy::POLICIES;
use crate::replay::{Align, Plan, replay};
use crate::report;
use crate::workload::{Profile, Workload, synthetic_table};

const ROUTES: usize = 100_000;
const PROFILE: Profile = Profile {
    seed: 1,
    packets: 3_000_000,
    packets_per_second: 50_000,
    updates_per_second: 20,
    skew: 1.3,
};
const BATCH_PACKETS: usize = 4096;

const HOW_TO_READ: &str = "\
Each row is a switch that holds only `capacity` of the routes: the miss rate is
the share of packets that it had to hand to the controller, and writes are the
changes made to its table. The size you need is the smallest whose misses and
writes your controller and switch can bear; `rulecache replay` finds it for your
own table and traffic.";

/// Replay a generated workload at several capacities; needs no file or network
#[derive(clap::Args)]
#[command(after_help = "Example:\n  rulecache demo")]
pub struct Args {}

pub fn run(_: &Args) -> Result<()> {
    let plan = Plan {
        policies: POLICIES[..3].to_vec(),
        interval: 10,
        sample_seed: None,
        capacities: vec![500, 2000, 8000, 32_000],
        alpha: 8,
        ipv6_slots: 1,
        verify: false,
        align: Align::Clock,
    };
    let mut rib = synthetic_table(ROUTES, PROFILE.seed);
    let workload = Workload::new(rib.table(), PROFILE).context("the generated table is empty")?;
    let mut packets = workload.packets().peekable();
    let batches = from_fn(|| {
        packets.peek().is_some().then(|| Ok(packets.by_ref().take(BATCH_PACKETS).collect()))
    });
    let results = replay(&plan, &mut rib, &[], workload.updates().map(Ok), batches)?;
    output::print(|out| {
        write!(out, "A generated workload: ")?;
        report::write_table(out, &results)?;
        writeln!(out, "\n{HOW_TO_READ}")
    })
}
