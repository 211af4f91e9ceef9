//! `rulecache replay`.

use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use super::output;
use super::routes::{TableArgs, while_reading};
use crate::input::Source;
use crate::policy::{POLICIES, PolicyKind, Settings};
use crate::replay::{Align, Files, Plan, replay_files};
use crate::report;

/// Show the misses and writes that each table size would bring for a capture
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rulecache replay --routes rib.mrt.bz2 --traffic link.pcap --capacity 1000,4000,16000
  zstdcat link.pcap.zst | rulecache replay --routes table.txt --updates updates.mrt.gz \\
    --traffic - --capacity 4000 --align start --format json")]
pub struct Args {
    #[command(flatten)]
    table: TableArgs,

    /// The packets: pcap or pcapng; `-` is standard input
    #[arg(long, value_name = "FILE")]
    traffic: PathBuf,

    /// The sizes of switch table to try, in slots
    #[arg(long, value_name = "N,...", required = true, value_delimiter = ',')]
    capacity: Vec<NonZeroUsize>,

    /// The policies to run at each capacity
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', default_value = "tc", value_parser = policy_parser())]
    policy: Vec<PolicyKind>,

    /// The cost of one write to the switch, in misses
    #[arg(long, value_name = "N", default_value = "8")]
    alpha: NonZeroU64,

    /// The slots that an IPv6 entry takes
    #[arg(long, value_name = "N", default_value = "1")]
    ipv6_slots: NonZeroUsize,

    /// The seconds between the choices of top-n and cacheflow
    #[arg(long, value_name = "SECONDS", default_value_t = Settings::DEFAULT_INTERVAL, value_parser = clap::value_parser!(u64).range(1..))]
    interval: u64,

    /// Have tc count only one miss in √α, picked at random from this seed
    #[arg(long, value_name = "N")]
    sample_seed: Option<u64>,

    /// How the times of the updates relate to those of the capture
    #[arg(long, value_enum, default_value_t)]
    align: AlignArg,

    /// The form of the result
    #[arg(long, value_enum, default_value_t)]
    format: Format,

    /// Check every packet and write on a model of the switch; fail if any address is misrouted
    #[arg(long)]
    verify: bool,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum AlignArg {
    /// Take the timestamps as they are
    #[default]
    Clock,
    /// Shift the updates to begin with the capture
    Start,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum Format {
    #[default]
    Table,
    Json,
    Csv,
}

fn policy_parser() -> impl TypedValueParser<Value = PolicyKind> {
    PossibleValuesParser::new(
        POLICIES.iter().map(|kind| PossibleValue::new(kind.name).help(kind.summary)),
    )
    .try_map(|name| name.parse())
}

pub fn run(args: &Args) -> Result<()> {
    let plan = Plan {
        policies: args.policy.clone(),
        capacities: args.capacity.iter().map(|slots| slots.get()).collect(),
        alpha: args.alpha.get(),
        ipv6_slots: args.ipv6_slots.get(),
        interval: args.interval,
        sample_seed: args.sample_seed,
        verify: args.verify,
        align: match args.align {
            AlignArg::Clock => Align::Clock,
            AlignArg::Start => Align::Start,
        },
    };
    let files = Files { routes: args.table.files(), traffic: Source::from_arg(&args.traffic) };
    let results = while_reading(&files.routes, std::slice::from_ref(&files.traffic), || {
        replay_files(&plan, &files)
    })??;
    output::warn(&results.input.warnings);
    if args.verify {
        output::tell("verified: no packet and no write misrouted an address");
    }
    output::print(|out| match args.format {
        Format::Table => report::write_table(out, &results),
        Format::Json => report::write_json(out, &results),
        Format::Csv => report::write_csv(out, &results),
    })
}
