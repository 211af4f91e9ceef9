//! `rulecache routes`, and the flags that name a table and its updates.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::{output, progress, wrong_usage};
use crate::input::{InputError, ReadOptions, RouteFiles, Source};
use crate::rib::{NextHopRule, PeerFilter, Rib, RibOptions};
use crate::table::{Prefix, RouteId, Table};

/// The lines that the cores format between two writes.
const LINES_AT_ONCE: usize = 1 << 16;

/// Print the routing table that results from a dump and its updates
#[derive(clap::Args)]
#[command(after_help = "Example:
  rulecache routes --routes rib.mrt.bz2 --updates updates.mrt.bz2 --peer 64500 > table.txt")]
pub struct Args {
    #[command(flatten)]
    table: TableArgs,
}

#[derive(clap::Args)]
pub struct TableArgs {
    /// The routing table: MRT, `bgpdump -m` lines, `prefix [next-hop]` lines, CSV, or a router's
    /// own listing, such as `show ip route`, `show ip bgp` or `ip route`
    #[arg(long, value_name = "FILE")]
    routes: PathBuf,

    /// BGP updates: MRT or `bgpdump -m` lines; several files are merged by time
    #[arg(long, value_name = "FILE", num_args = 1..)]
    updates: Vec<PathBuf>,

    /// The table to take from a listing of several [default: the one called default, main or
    /// master, or the only one]
    #[arg(long, value_name = "NAME")]
    vrf: Option<String>,

    /// Use only this peer's paths, not the best among all peers
    #[arg(long, value_name = "ADDRESS|ASN")]
    peer: Option<PeerFilter>,

    /// What counts as the next hop of a BGP path
    #[arg(long, value_name = "RULE", value_enum, default_value_t)]
    next_hop: NextHopRule,

    /// Fail on a damaged or cut-off file instead of using what can be read
    #[arg(long)]
    strict: bool,
}

impl TableArgs {
    pub fn files(&self) -> RouteFiles {
        RouteFiles {
            table: Source::from_arg(&self.routes),
            updates: self.updates.iter().map(|path| Source::from_arg(path)).collect(),
            rib: RibOptions { peer: self.peer, next_hop: self.next_hop, ..RibOptions::default() },
            read: ReadOptions {
                strict: self.strict,
                vrf: self.vrf.clone(),
                ..ReadOptions::default()
            },
        }
    }
}

/// Runs `work`, which reads `files` and `others`, with a progress bar.
pub fn while_reading<T>(
    files: &RouteFiles,
    others: &[Source],
    work: impl FnOnce() -> T,
) -> Result<T> {
    let sources = || [&files.table].into_iter().chain(&files.updates).chain(others);
    if sources().filter(|source| matches!(source, Source::Stdin)).count() > 1 {
        return Err(wrong_usage("only one file can be '-', standard input"));
    }
    let total = progress::total_bytes(sources());
    Ok(progress::while_showing("reading", &files.read.bytes_read, total, work))
}

/// The table after all its updates. Warnings go to standard error.
pub fn final_table(files: &RouteFiles) -> Result<Rib> {
    let (rib, remarks) = while_reading(files, &[], || -> Result<_, InputError> {
        let mut updates = files.open_updates()?;
        let (mut rib, mut remarks) = files.load_table()?;
        while let Some(update) = updates.next_update()? {
            rib.apply(&update.event, |_, _| ());
            rib.free_next_hops(std::iter::empty);
            rib.check_limits().map_err(|excess| updates.blame()(excess))?;
        }
        remarks.add(updates.finish());
        remarks.warnings.extend(files.check_peer(&rib));
        Ok((rib, remarks))
    })??;
    remarks.formats().iter().for_each(output::tell);
    output::warn(&remarks.warnings);
    Ok(rib)
}

pub fn write_routes(out: &mut impl Write, table: &Table) -> io::Result<()> {
    let mut routes = table.iter().peekable();
    while routes.peek().is_some() {
        let some = Vec::from_iter(routes.by_ref().take(LINES_AT_ONCE));
        let texts: Vec<_> =
            some.par_chunks(LINES_AT_ONCE / 8).map(|part| lines(part, table)).collect();
        texts.into_iter().try_for_each(|text| out.write_all(&text?))?;
    }
    Ok(())
}

fn lines(routes: &[(Prefix, RouteId)], table: &Table) -> io::Result<Vec<u8>> {
    // Many routes share a next hop, and formatting it is a good part of the work.
    let (mut text, mut endings) = (Vec::new(), FxHashMap::default());
    for &(prefix, route) in routes {
        write!(text, "{prefix}")?;
        let id = table.next_hop(route);
        let ending = table.resolve(id).map_or("\n", |next_hop| {
            endings.entry(id).or_insert_with(|| format!(" {}\n", next_hop.spelled()))
        });
        text.extend_from_slice(ending.as_bytes());
    }
    Ok(text)
}

pub fn run(args: &Args) -> Result<()> {
    let rib = final_table(&args.table.files())?;
    output::print(|out| write_routes(out, rib.table()))
}
