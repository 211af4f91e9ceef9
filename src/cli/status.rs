//! `rulecache status` and `rulecache explain`, which ask a running daemon.

use std::io::{self, Write};
use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use serde::de::DeserializeOwned;

use super::output;
use crate::agent::config::Listen;
use crate::agent::status::{Explanation, Status};
use crate::report::{columns, percent, thousands};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Table,
    Json,
}

#[derive(clap::Args)]
struct Daemon {
    /// The daemon's `[http] listen` address
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9653")]
    http: Listen,
    /// For people or for programs
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

/// Show how a running daemon is doing
#[derive(clap::Args)]
#[command(after_help = "Example:\n  rulecache status --http 127.0.0.1:9653")]
pub struct StatusArgs {
    #[command(flatten)]
    daemon: Daemon,
}

/// Show the route of an address, whether it is cached, and what keeps it out
#[derive(clap::Args)]
#[command(after_help = "Example:\n  rulecache explain 198.51.100.7")]
pub struct ExplainArgs {
    /// An IPv4 or IPv6 destination
    address: IpAddr,
    #[command(flatten)]
    daemon: Daemon,
}

pub fn status(args: &StatusArgs) -> Result<()> {
    args.daemon.show("status", write_status)
}

pub fn explain(args: &ExplainArgs) -> Result<()> {
    args.daemon.show(&format!("explain?address={}", args.address), write_explanation)
}

impl Daemon {
    fn show<T: DeserializeOwned>(
        &self,
        path: &str,
        write: fn(&mut dyn Write, &T) -> io::Result<()>,
    ) -> Result<()> {
        let address = self.http.0;
        // A proxy from the environment could not reach the daemon's loopback.
        let client = ureq::Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .timeout_global(Some(Duration::from_secs(10)))
            .build()
            .new_agent();
        let answer = client.get(format!("http://{address}/{path}")).call();
        let text = answer.and_then(|mut answer| answer.body_mut().read_to_string()).map_err(|cause| {
            anyhow!("cannot ask the daemon at {address} ({cause}); start it with an [http] section, or give its address with --http")
        })?;
        let value = serde_json::from_str(&text)
            .with_context(|| format!("what answers at {address} is not this rulecache"))?;
        output::print(|out| match self.format {
            Format::Table => write(out, &value),
            Format::Json => writeln!(out, "{text}"),
        })
    }
}

fn duration(seconds: u64) -> String {
    let (days, hours, minutes) = (seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60);
    match (days, hours, minutes) {
        (0, 0, 0) => format!("{seconds} s"),
        (0, 0, _) => format!("{minutes} min"),
        (0, ..) => format!("{hours} h {minutes} min"),
        _ => format!("{days} d {hours} h"),
    }
}

fn write_status(out: &mut dyn Write, status: &Status) -> io::Result<()> {
    let partial = if status.table_complete { "" } else { " so far (waiting for BGP)" };
    let (routes, uptime) = (thousands(status.routes), duration(status.uptime_seconds));
    writeln!(out, "{routes} routes{partial}, up {uptime}")?;
    status.problems.iter().try_for_each(|problem| writeln!(out, "problem: {problem}"))?;
    let switches = status.switches.iter().map(|switch| {
        let count = &switch.counters;
        let packets = count.hits as f64 + count.misses as f64;
        [
            switch.name.clone(),
            switch.state.clone(),
            thousands(switch.entries),
            thousands(switch.capacity),
            percent((packets > 0.0).then(|| count.hits as f64 / packets)),
            thousands(count.hits),
            thousands(count.misses),
            thousands(count.shed),
            thousands(count.writes()),
        ]
    });
    let header =
        ["switch", "state", "entries", "capacity", "hit rate", "hits", "misses", "shed", "writes"];
    if status.switches.is_empty() {
        writeln!(out, "\nNo switch is connected.")?;
    } else {
        writeln!(out, "\n{}", columns(header, switches))?;
    }
    if !status.peers.is_empty() {
        let peers = status.peers.iter().map(|peer| {
            [
                peer.address.to_string(),
                peer.asn.to_string(),
                peer.state.clone(),
                peer.established_seconds.map(duration).unwrap_or_default(),
                thousands(peer.prefixes),
                thousands(peer.updates),
            ]
        });
        let header = ["neighbour", "AS", "state", "for", "prefixes", "updates"];
        writeln!(out, "\n{}", columns(header, peers))?;
    }
    for peer in status.peers.iter().filter(|peer| peer.established_seconds.is_none()) {
        if let Some(error) = &peer.last_error {
            writeln!(out, "{}: {error}", peer.address)?;
        }
    }
    Ok(())
}

fn write_explanation(out: &mut dyn Write, explanation: &Explanation) -> io::Result<()> {
    let address = explanation.address;
    match &explanation.route {
        None => writeln!(out, "{address} has no route.")?,
        Some(route) => {
            let via = route.next_hop.as_ref().map(|hop| format!(" via {hop}")).unwrap_or_default();
            let (prefix, inside) = (&route.prefix, thousands(route.routes_inside));
            writeln!(out, "{address} follows {prefix}{via}; more-specific routes in it: {inside}")?;
        }
    }
    for switch in &explanation.switches {
        writeln!(out, "\nswitch {}\n  {}", switch.name, switch.forwarding)?;
        match (&switch.entry, &switch.reason) {
            (Some(entry), _) if switch.cached => writeln!(out, "  cached as {entry}"),
            (_, Some(reason)) => writeln!(out, "  not cached: {reason}"),
            _ => writeln!(out, "  not cached"),
        }?;
    }
    if explanation.switches.is_empty() {
        writeln!(out, "No switch is connected.")?;
    }
    Ok(())
}
