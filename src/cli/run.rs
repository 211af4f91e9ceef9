//! `rulecache run`

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;

use super::output;
use crate::agent::{self, Mode, Setup};
use crate::config::Config;
use crate::feed::files::check_files;
use crate::log;
use crate::printable;
use crate::report::thousands;

/// Run the daemon, which keeps the busiest routes in a switch
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rulecache run --config /etc/rulecache/rulecache.toml
  rulecache run --config config/watch.toml
  rulecache run --config config/live.toml --check")]
pub struct Args {
    /// The configuration, in TOML
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Only check the configuration and the files that it names
    #[arg(long)]
    check: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let setup = Config::load(&args.config, Setup::resolve)?;
    log::start(&setup.config.log);
    setup.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    if !args.check {
        return Ok(agent::serve(setup, Mode::Daemon(&args.config))?);
    }
    let routes = thousands(check_files(&setup.files)?.table().len());
    log::flush();
    let name = printable::line(args.config.display());
    output::print(|out| writeln!(out, "{name} is valid; its files hold {routes} routes"))
}
