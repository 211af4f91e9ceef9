//! `rulecache watch`: a daemon with no configuration and no target, which ends with an answer.

mod answer;
mod record;
mod screen;

use std::io::Write;
use std::num::{NonZeroU32, NonZeroU64};
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use toml::Value;

use self::record::Record;
use self::screen::Screen;
use super::sizes::{self, Sizes};
use super::{output, wrong_usage};
use crate::agent::{self, Mode, Setup};
use crate::config::{Config, ConfigError, KernelTable, Listen};
use crate::netlink::Census;
use crate::replay::capacities;
use crate::report::{DEFAULT_TARGET, thousands};
use crate::status::Status;
use crate::wire::netlink::MAIN_TABLE;
use crate::{log, quantity};

/// Any switch holds so many.
const FEW_ROUTES: usize = 1000;

/// See what each table size would achieve on this Linux router's traffic. It writes nothing
#[derive(clap::Args)]
#[command(after_help = "Examples:
  sudo rulecache watch --interface eth0
  sudo rulecache watch --interface eth0,eth1 --duration 1h --http 9653")]
pub struct Args {
    /// The interfaces by which routed traffic enters
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', required = true)]
    interface: Vec<String>,
    /// End after this long, such as 10m [default: on Ctrl-C]
    #[arg(long, value_name = "TIME", value_parser = quantity::interval)]
    duration: Option<NonZeroU64>,
    /// Also serve the status page here, such as 9653 or 127.0.0.1:9653
    #[arg(long, value_name = "ADDRESS")]
    http: Option<Listen>,
    /// Sample one packet in so many [default: what gives some thousands a second]
    #[arg(long, value_name = "N", value_parser = one_in)]
    sample_one_in: Option<NonZeroU32>,
    /// The slots to try, such as 4k,16k or 1k..64k [default: a range that suits the table]
    #[arg(long, value_name = "SIZES", value_delimiter = ',', value_parser = sizes::sizes)]
    capacity: Vec<Sizes>,
    /// The kernel's table that has the routes, by its number or its name
    #[arg(long, default_value = "main")]
    table: KernelTable,
    /// The share of packets that the answer may miss [default: 1%]
    #[arg(long, value_name = "PERCENT", value_parser = sizes::share)]
    target_miss_rate: Option<f64>,
    /// The writes a second that the switch can take
    #[arg(long, value_name = "N", default_value = "1000", value_parser = quantity::count)]
    max_writes_per_second: NonZeroU64,
}

fn one_in(text: &str) -> Result<NonZeroU32, &'static str> {
    quantity::count(text)?.try_into().or(Err("expected at most 4294967295"))
}

impl Args {
    fn target(&self) -> f64 {
        self.target_miss_rate.unwrap_or(DEFAULT_TARGET)
    }

    /// What watching and going live have in common.
    fn cache_section(&self, capacity: usize) -> String {
        format!(
            "[cache]\ncapacity = {capacity}\npolicy = \"adaptive\"\nalpha = \"auto\"\nmax_writes_per_second = {}\n",
            self.max_writes_per_second
        )
    }

    fn sampler_section(&self) -> String {
        let rate = self.sample_one_in.map(|one_in| format!("sample_one_in = {one_in}\n"));
        let names = Value::from(self.interface.clone());
        format!("[sampler]\ninterfaces = {names}\n{}", rate.unwrap_or_default())
    }

    fn setup(&self, routes: usize) -> Result<Setup> {
        let sizes = Vec::from_iter(self.capacity.iter().flat_map(|sizes| sizes.0.clone()));
        let (capacities, table) = (capacities(&sizes, routes), self.table.0);
        let http = self.http.map(|Listen(address)| format!("[http]\nlisten = '{address}'\n"));
        let text = format!(
            "{}[routes]\nkernel_table = {table}\n[watch]\ncapacities = {capacities:?}\n{}{}[log]\nlevel = 'error'\n",
            self.cache_section(capacities[0]),
            self.sampler_section(),
            http.unwrap_or_default()
        );
        Config::parse("".as_ref(), &text, Setup::resolve).map_err(|error| match error {
            ConfigError::Line { cause, .. } | ConfigError::File { cause, .. } => {
                wrong_usage(&cause)
            }
        })
    }
}

pub fn run(args: &Args) -> Result<()> {
    let census = |table| {
        Census::take(table).with_context(|| format!("cannot read the kernel's table {table}"))
    };
    let watched = census(args.table.0)?;
    let setup = args.setup(watched.routes)?;
    let warning = (watched.routes < FEW_ROUTES).then(|| {
        format!(
            "the table has only {} routes, which any switch holds; if the BGP routes are in another, name it with --table",
            thousands(watched.routes)
        )
    });
    let main = if args.table.0 == MAIN_TABLE { watched } else { census(MAIN_TABLE)? };
    log::start(&setup.config.log);

    let (mut record, mut screen, mut began) = (Record::default(), Screen::new(), None);
    let mut observe = |mut status: Status, page| {
        status.warnings.extend(warning.clone());
        began = began.or(status.table_complete.then(Instant::now));
        let elapsed = began.map(|began: Instant| began.elapsed());
        record.add(status, elapsed);
        screen.show(&record, page);
        let limit = args.duration.map(|seconds| Duration::from_secs(seconds.get()));
        let is_over = limit.zip(elapsed).is_some_and(|(limit, elapsed)| elapsed >= limit);
        if is_over { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    agent::serve(setup, Mode::Observed(&mut observe))?;
    screen.clear();
    log::flush();
    let text = answer::text(args, &record, &main.default_gateways, output::width());
    output::print(|out| out.write_all(text.as_bytes()))
}
