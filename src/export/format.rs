//! The forms of an exported file.

use std::io::{self, Write};

use serde_json::json;

use super::{Abilities, KernelPlace, Route};
use crate::switch::Features;
use crate::table::{Family, PrefixMap};

/// The most routes that can lie inside one another, with no default route.
const DEEPEST_NESTING: u32 = 128;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    /// `prefix next-hop` lines
    #[default]
    Text,
    /// An object with a list of routes
    Json,
    /// Static routes for BIRD 2
    Bird,
    /// Prefix lists for FRR
    Frr,
    /// Commands for `ip -batch`
    IpBatch,
}

impl Format {
    pub fn abilities(self) -> Abilities {
        match self {
            Self::Text | Self::Json => Abilities::ALL,
            Self::Bird | Self::IpBatch => Abilities::ROUTER,
            Self::Frr => {
                Abilities { features: Features::NONE, takes_next_hops: false, ..Abilities::ALL }
            }
        }
    }

    /// `routes` come the most specific first in each family. `place` is for `ip -batch`.
    pub fn write(
        self,
        out: &mut impl Write,
        routes: &[Route],
        place: KernelPlace,
    ) -> io::Result<()> {
        match self {
            Self::Text => text(out, routes),
            Self::Json => json(out, routes),
            Self::Bird => bird(out, routes),
            Self::Frr => frr(out, routes),
            Self::IpBatch => ip_batch(out, routes, place),
        }
    }
}

fn text(out: &mut impl Write, routes: &[Route]) -> io::Result<()> {
    routes.iter().try_for_each(|Route { prefix, next_hop }| match next_hop {
        Some(next_hop) => writeln!(out, "{prefix} {next_hop}"),
        None => writeln!(out, "{prefix}"),
    })
}

fn json(out: &mut impl Write, routes: &[Route]) -> io::Result<()> {
    write!(out, "{{\"schema_version\": 1, \"routes\": [")?;
    for (index, Route { prefix, next_hop }) in routes.iter().enumerate() {
        let comma = if index == 0 { "" } else { "," };
        let next_hop = json!(next_hop.as_ref().map(ToString::to_string));
        write!(out, "{comma}\n  {{\"prefix\": \"{prefix}\", \"next_hop\": {next_hop}}}")?;
    }
    writeln!(out, "\n]}}")
}

fn of_family(routes: &[Route], family: Family) -> impl Iterator<Item = &Route> {
    routes.iter().filter(move |route| route.prefix.family() == family)
}

fn bird(out: &mut impl Write, routes: &[Route]) -> io::Result<()> {
    for (family, version) in [(Family::V4, 4), (Family::V6, 6)] {
        writeln!(out, "protocol static rulecache{version} {{\n  ipv{version};")?;
        for route in of_family(routes, family) {
            writeln!(out, "  route {} via {};", route.prefix, route.gateway()?)?;
        }
        writeln!(out, "}}")?;
    }
    Ok(())
}

/// Lists the root of each subtree with all that is inside it, so that the list also admits a more
/// specific route that comes later.
fn frr(out: &mut impl Write, routes: &[Route]) -> io::Result<()> {
    let mut roots: Vec<_> = routes.iter().map(|route| route.prefix).collect();
    roots.sort_unstable();
    roots.dedup_by(|inner, outer| outer.covers(*inner));
    for (family, keyword) in [(Family::V4, "ip"), (Family::V6, "ipv6")] {
        let list = format!("{keyword} prefix-list RULECACHE");
        // Removing a list that does not exist is an error, and an empty one may permit all.
        let last = format!("{list} seq {} deny any", u32::MAX);
        writeln!(out, "{last}\nno {list}")?;
        for (number, root) in (1..).zip(roots.iter().filter(|root| root.family() == family)) {
            let inside = (root.length() < family.bits()).then(|| format!(" le {}", family.bits()));
            writeln!(out, "{list} seq {number} permit {root}{}", inside.unwrap_or_default())?;
        }
        writeln!(out, "{last}")?;
    }
    Ok(())
}

/// The file cannot know which routes an earlier one has left, so it removes them all. `flush` goes
/// in the kernel's order, which would expose covers. So a route's metric grows with the number of
/// its covers, and the routes go one metric at a time. Only `table all` reaches IPv6 in a batch.
fn ip_batch(out: &mut impl Write, routes: &[Route], place: KernelPlace) -> io::Result<()> {
    let KernelPlace { table, protocol, metric } = place;
    let flush = format!("route flush table all proto {protocol}");
    for depth in 0..DEEPEST_NESTING {
        writeln!(out, "{flush} metric {}", metric.saturating_add(depth))?;
    }
    writeln!(out, "{flush}")?;
    let mut depths = PrefixMap::default();
    for route in routes.iter().rev() {
        let depth = depths.longest_cover(route.prefix).map_or(0, |(_, depth)| depth + 1);
        depths.insert(route.prefix, depth);
    }
    for route in routes {
        let (prefix, gateway) = (route.prefix, route.gateway()?);
        let family = if prefix.family() == Family::of(gateway) { "" } else { "inet6 " };
        let metric = metric.saturating_add(depths.get(prefix).unwrap_or(0));
        let place = format!("table {table} proto {protocol} metric {metric}");
        writeln!(out, "route add {prefix} via {family}{gateway} {place}")?;
    }
    Ok(())
}
