//! The forms of an exported file.

use std::io::{self, Write};
use std::net::IpAddr;

use serde_json::json;

use super::{Abilities, FrrList, KernelPlace, Route, Way, lists};
use crate::switch::Features;
use crate::table::{Family, NextHop, PrefixMap};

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
    /// A filter function for BIRD 2
    BirdList,
    /// The same as lines inside a filter, so that BIRD can start without the file
    BirdFilter,
    /// Prefix lists for Arista EOS
    Eos,
}

impl Format {
    pub fn abilities(self) -> Abilities {
        match self {
            Self::Text | Self::Json => Abilities::ALL,
            Self::Bird | Self::IpBatch => Abilities::ROUTER,
            Self::Frr | Self::BirdList | Self::BirdFilter | Self::Eos => {
                Abilities { features: Features::NONE, takes_next_hops: false, ..Abilities::ALL }
            }
        }
    }

    /// Whether a load that fails leaves the old version or the new one, and nothing between.
    pub fn is_atomic(self) -> bool {
        matches!(self, Self::Bird | Self::BirdList | Self::BirdFilter | Self::Eos)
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
            Self::Frr => FrrList::default().next(routes, |_| false).write_whole(out),
            Self::BirdList => lists::bird_function(out, routes),
            Self::BirdFilter => lists::bird_filter(out, routes),
            Self::Eos => lists::eos(out, routes),
            Self::IpBatch => ip_batch(out, routes, place),
        }
    }
}

fn text(out: &mut impl Write, routes: &[Route]) -> io::Result<()> {
    routes.iter().try_for_each(|Route { prefix, next_hop }| match next_hop {
        Some(next_hop) => writeln!(out, "{prefix} {}", next_hop.spelled()),
        None => writeln!(out, "{prefix}"),
    })
}

fn json(out: &mut impl Write, routes: &[Route]) -> io::Result<()> {
    write!(out, "{{\"schema_version\": 1, \"routes\": [")?;
    for (index, Route { prefix, next_hop }) in routes.iter().enumerate() {
        let comma = if index == 0 { "" } else { "," };
        let name = json!(next_hop.as_ref().map(NextHop::spelled));
        write!(out, "{comma}\n  {{\"prefix\": \"{prefix}\", \"next_hop\": {name}")?;
        if let Some(NextHop::Set(members)) = next_hop {
            let names: Vec<_> = members.iter().map(ToString::to_string).collect();
            write!(out, ", \"next_hops\": {}", json!(names))?;
        }
        write!(out, "}}")?;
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
            write!(out, "  route {}", route.prefix)?;
            match route.way()? {
                Way::Via(gateways) => {
                    gateways.iter().try_for_each(|it| write!(out, " via {it}"))?
                }
                Way::Discard(discard) => write!(out, " {}", discard.name())?,
            }
            writeln!(out, ";")?;
        }
        writeln!(out, "}}")?;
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
        let prefix = route.prefix;
        let via = |&gateway: &IpAddr| {
            let family = if prefix.family() == Family::of(gateway) { "" } else { "inet6 " };
            format!("via {family}{gateway}")
        };
        let metric = metric.saturating_add(depths.get(prefix).unwrap_or(0));
        let place = format!("table {table} proto {protocol} metric {metric}");
        match route.way()? {
            Way::Discard(discard) => writeln!(out, "route add {} {prefix} {place}", discard.name()),
            Way::Via(one) if one.len() == 1 => {
                writeln!(out, "route add {prefix} {} {place}", via(&one[0]))
            }
            Way::Via(all) => {
                let hops: Vec<_> = all.iter().map(via).collect();
                writeln!(out, "route add {prefix} {place} nexthop {}", hops.join(" nexthop "))
            }
        }?;
    }
    Ok(())
}
