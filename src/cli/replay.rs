//! `rulecache replay`.

use std::io::Write;
use std::num::{NonZeroU32, NonZeroU64, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use clap::builder::{PossibleValue, PossibleValuesParser};

use super::destination::Destination;
use super::export::ExportArgs;
use super::fabric::FabricArgs;
use super::routes::{TableArgs, while_reading};
use super::sizes::{self, Sizes};
use super::{output, wrong_usage};
use crate::cache::Controls;
use crate::input::{Label, Source, TrafficKind};
use crate::policy::{Alpha, POLICIES, PolicyKind};
use crate::printable;
use crate::replay::{Align, Files, Goal, Plan, Size, distinct, replay_files};
use crate::report::{DEFAULT_TARGET, Report};
use crate::site::SwitchKind;
use crate::switch::EntryKind;
use crate::table::Prefix;
use crate::{config, quantity, whole_file};

/// Each cache takes time for every packet, and memory for every route.
const MOST_CACHES: usize = 256;

/// Show the misses and writes that each table size would bring for a capture
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rulecache replay --routes rib.mrt.bz2 --traffic link.pcap --write-delay 5ms --target-miss-rate 1%
  rulecache replay --routes rib.mrt.bz2 --traffic link.pcap --policy adaptive --alpha auto \\
    --sample-one-in 100 --write-delay 1s --target-write-rate 500 --target-miss-rate 10%
  rulecache replay --routes rib.mrt.bz2 --traffic link.pcap --capacity 1k..64k,2% \\
    --policy all --warmup 30s --report out.html
  tcpdump -i eth0 -s 96 -c 1000000 -w - | rulecache replay --routes table.txt \\
    --updates updates.mrt.gz --traffic - --capacity 4000 --align start --format json
  rulecache replay --routes table.txt --traffic sflow.pcap --policy tc-lazy --capacity 16k \\
    --alpha 4000 --pin 198.51.100.0/24 --export cache.conf --export-format bird
  rulecache replay --routes rib.mrt.bz2 --fabric site.toml --at leaf1=a.pcap leaf2=b.pcap \\
    --placement alone,pooled --policy adaptive --capacity 1k..8k")]
pub struct Args {
    #[command(flatten)]
    table: TableArgs,

    /// A capture of the packets or of their flow samples, a flow tool's export, or `[time] address`
    /// lines; `-` is standard input, and several files are merged by time
    #[arg(long, value_name = "FILE", required_unless_present = "at", num_args = 1..)]
    traffic: Vec<PathBuf>,

    /// What a capture holds
    #[arg(long, value_name = "KIND", value_enum, default_value_t)]
    traffic_kind: TrafficKind,

    /// Count the packet inside GRE, VXLAN, Geneve or IP-in-IP
    #[arg(long)]
    decapsulate: bool,

    /// For flows and flow samples: the sampling rate, in place of the one that they give
    #[arg(long, value_name = "N")]
    sampling_rate: Option<NonZeroU32>,

    /// The sizes of switch table to try: slots (4000, 4k), a share of the routes (2%), or a range
    /// that doubles (1k..64k) [default: 1k..64k, less for a small table]
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = sizes::sizes)]
    capacity: Vec<Sizes>,

    /// The policies to run at each capacity [default: tc]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = policy_parser())]
    policy: Vec<String>,

    /// End with the smallest capacity at which each policy misses at most this share, such as 1%
    #[arg(long, value_name = "PERCENT", value_parser = sizes::share)]
    target_miss_rate: Option<f64>,

    /// The mean writes a second that this answer may use
    #[arg(long, value_name = "N", value_parser = quantity::count)]
    target_write_rate: Option<NonZeroU64>,

    /// The time from a decision until its writes take effect, such as 5ms or 2s [default: 0s]
    #[arg(long, value_name = "TIME", value_parser = quantity::delay)]
    write_delay: Option<Duration>,

    /// Have the policies hear of every Nth packet only, as a daemon fed by flow samples does
    #[arg(long, value_name = "N", default_value = "1", value_parser = quantity::count)]
    sample_one_in: NonZeroU64,

    /// What the switch can hold, and how it tells of its traffic [default: routes with samples, or
    /// else ideal]
    #[arg(long, value_name = "KIND", value_enum)]
    switch_kind: Option<SwitchKind>,

    /// Which prefixes the switch takes as entries [default: any]
    #[arg(long, value_name = "KIND", value_enum)]
    entries: Option<EntryKind>,

    /// Leave the start of the capture out of the rates, such as 30s or 5m
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = quantity::seconds)]
    warmup: u64,

    /// Also write a page with the answer and charts, which works offline
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,

    /// The cost of one write to the switch, in misses, with a run for each value. With `auto`, adaptive
    /// finds the lowest that stays under --max-writes-per-second or --target-write-rate [default: 8]
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = quantity::alpha)]
    alpha: Vec<Alpha>,

    /// The slots that an IPv6 entry takes [default: 1]
    #[arg(long, value_name = "N")]
    ipv6_slots: Option<NonZeroUsize>,

    /// Keep the routes inside these prefixes installed
    #[arg(long, value_name = "PREFIX,...", value_delimiter = ',', value_parser = Prefix::parse_exact)]
    pin: Vec<Prefix>,

    /// Delay writes beyond this rate, except those that correct forwarding needs
    #[arg(long, value_name = "N", value_parser = quantity::count)]
    max_writes_per_second: Option<NonZeroU64>,

    /// The time between the choices of top-n and cacheflow [default: 10s]
    #[arg(long, value_name = "TIME", value_parser = quantity::interval)]
    interval: Option<NonZeroU64>,

    /// Have tc count only one miss in √α, picked at random from this seed
    #[arg(long, value_name = "N")]
    sample_seed: Option<u64>,

    /// How the times of the updates relate to those of the capture
    #[arg(long, value_enum, default_value_t)]
    align: Align,

    /// The form of the result
    #[arg(long, value_enum, default_value_t)]
    format: Format,

    /// Check every packet and write on a model of the switch; fail if any address is misrouted
    #[arg(long)]
    verify: bool,

    #[command(flatten)]
    fabric: FabricArgs,

    #[command(flatten)]
    export: ExportArgs,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum Format {
    #[default]
    Table,
    Json,
    Csv,
}

fn policy_parser() -> PossibleValuesParser {
    let each = POLICIES.iter().map(|kind| PossibleValue::new(kind.name).help(kind.summary));
    PossibleValuesParser::new(each.chain([PossibleValue::new("all").help("Every policy")]))
}

/// `usual` has the values for the flags that are not given.
fn plan(args: &Args, usual: &config::Cache) -> Result<Plan> {
    let names = args.policy.iter().flat_map(|name| {
        POLICIES.iter().map(|kind| kind.name).filter(move |known| name == "all" || name == known)
    });
    let names =
        names.chain(args.policy.is_empty().then(|| usual.named_policy.map_or("tc", |it| it.name)));
    let policies: Vec<PolicyKind> =
        distinct(names).into_iter().map(str::parse).collect::<Result<_, _>>()?;
    let alphas =
        distinct(args.alpha.iter().copied().chain(args.alpha.is_empty().then(|| usual.alpha())));
    let cap = args.max_writes_per_second.or(usual.max_writes_per_second);
    let pins = if args.pin.is_empty() { &usual.pins } else { &args.pin };
    let write_budget = cap.into_iter().chain(args.target_write_rate).min();
    let learners = policies.iter().filter(|policy| policy.learns()).count();
    if alphas.contains(&Alpha::Auto) {
        if learners == 0 || alphas.len() == 1 && learners < policies.len() {
            return Err(wrong_usage(
                "--alpha auto is for adaptive; choose that policy, and give any others a number, as in --alpha auto,8",
            ));
        } else if write_budget.is_none() {
            return Err(wrong_usage(
                "--alpha auto needs --max-writes-per-second or --target-write-rate",
            ));
        }
    }
    if args.switch_kind == Some(SwitchKind::OpenFlow) && args.sample_one_in.get() > 1 {
        return Err(wrong_usage(
            "an OpenFlow switch hands over every miss, and takes no samples; leave out --sample-one-in",
        ));
    }
    let entries = args.entries.unwrap_or(usual.entries());
    policies
        .iter()
        .try_for_each(|policy| policy.check_entries(entries))
        .map_err(|cause| wrong_usage(&cause))?;
    let mut sizes: Vec<Size> = Vec::new();
    for size in args.capacity.iter().flat_map(|sizes| &sizes.0) {
        if !sizes.contains(size) {
            sizes.push(*size);
        }
        if sizes.len() * policies.len() * alphas.len() > MOST_CACHES {
            return Err(wrong_usage(&format!(
                "policies times capacities times alphas come to more than {MOST_CACHES} caches; \
                 give fewer to --policy, --capacity or --alpha"
            )));
        }
    }
    let plan = Plan {
        sizes,
        warmup: args.warmup,
        details: args.report.is_some(),
        alphas,
        write_budget,
        write_delay: args.write_delay.unwrap_or(usual.write_delay),
        sample_one_in: args.sample_one_in,
        switch_kind: args.switch_kind,
        entries,
        compares_entries: args.report.is_some()
            || args.target_miss_rate.is_some()
            || args.target_write_rate.is_some(),
        ipv6_slots: args.ipv6_slots.unwrap_or(usual.ipv6_slots).get(),
        interval: args.interval.unwrap_or(usual.interval).get(),
        sample_seed: args.sample_seed.or(usual.sample_seed),
        controls: Controls { pins: pins.clone(), max_writes: cap, ..Controls::default() },
        verify: args.verify,
        align: args.align,
        ..Plan::new(policies)
    };
    Ok(Plan { export: args.export.for_plan(&plan)?, ..plan })
}

/// Refuses a file that cannot be written, or would replace one that it is made from.
fn destination<'a>(
    flag: &str,
    path: Option<&'a Path>,
    inputs: &[(&str, String)],
) -> Result<Option<Destination<'a>>> {
    let Some(path) = path else { return Ok(None) };
    match inputs.iter().find(|(_, name)| whole_file::is_same(path, Path::new(name))) {
        Some((what, name)) => Err(wrong_usage(&format!(
            "{flag} would replace {name}, which holds the {what}; give it another name"
        ))),
        None => Destination::check(path).map(Some),
    }
}

pub fn run(args: &Args) -> Result<()> {
    let fabric = args.fabric.load()?;
    let usual = fabric.as_ref().map(|config| args.fabric.defaults(config)).unwrap_or_default();
    let mut plan = plan(args, &usual)?;
    let traffic = args.traffic.iter().chain(args.fabric.at.iter().map(|(_, file)| file));
    let mut files = Files {
        routes: args.table.files(),
        traffic: traffic.map(|it| Source::from_arg(it)).collect(),
    };
    if let Some(config) = &fabric {
        let is_for_people = matches!(args.format, Format::Table) || args.report.is_some();
        plan = args.fabric.complete(plan, config, is_for_people)?;
        files.routes.read.label = if args.traffic.is_empty() { Label::File } else { Label::Flow };
    }
    files.routes.rib.blackhole = args.export.blackhole_rule();
    files.routes.read.traffic = args.traffic_kind;
    files.routes.read.decapsulate = args.decapsulate;
    files.routes.read.sampling_rate = args.sampling_rate;
    let mut sources = vec![("routes", files.routes.table.to_string())];
    sources.extend(files.routes.updates.iter().map(|file| ("updates", file.to_string())));
    sources.extend(files.traffic.iter().map(|file| ("traffic", file.to_string())));
    sources.extend(args.fabric.fabric.iter().map(|file| ("fabric", file.display().to_string())));
    if args.report.is_some() && args.report == args.export.export {
        return Err(wrong_usage("--report and --export name the same file; give each its own"));
    }
    let page = destination("--report", args.report.as_deref(), &sources)?;
    let export = destination("--export", args.export.export.as_deref(), &sources)?;

    let read_twice = |file: &&Source| plan.needs_hindsight() && !matches!(file, Source::Stdin);
    let passes: Vec<_> =
        files.traffic.iter().chain(files.traffic.iter().filter(read_twice)).cloned().collect();
    let results = while_reading(&files.routes, &passes, || replay_files(&plan, &files))??;
    results.input.read_as.iter().for_each(output::tell);
    output::warn(&results.input.warnings);
    if args.verify {
        output::tell("verified: no packet and no write misrouted an address");
    }
    let write_rate = args.target_write_rate.map(NonZeroU64::get);
    let miss_rate = args.target_miss_rate.or(write_rate.and(Some(DEFAULT_TARGET)));
    let goal = miss_rate.map(|miss_rate| Goal::new(&results, &plan, miss_rate, write_rate));
    let report = Report { results: &results, plan: &plan, goal: goal.as_ref() };
    let asked = fabric.as_ref().map(|config| args.fabric.asked(config)).unwrap_or_default();
    output::print(|out| match args.format {
        Format::Table => writeln!(out, "{}", report.table(output::width())),
        Format::Json => {
            let mut json = Vec::new();
            report.write_json(&mut json, &asked)?;
            out.write_all(printable::json(&String::from_utf8_lossy(&json)).as_bytes())
        }
        Format::Csv => report.write_csv(out, &asked),
    })?;
    if let Some(page) = page {
        page.write(&report.html(&sources))?;
    }
    if let Some(export) = export {
        let (format, place) = (args.export.export_format, args.export.place());
        export.fill(|out| format.write(out, &results.exported, place))?;
    }
    match (report.answer(output::width()), args.format) {
        (Some(answer), Format::Json | Format::Csv) => output::tell_lines(&answer),
        (Some(answer), _) if fabric.is_none() => output::print(|out| writeln!(out, "\n{answer}"))?,
        _ => {}
    }
    Ok(())
}
