//! Prefix lists, for a switch that has the full table and filters what enters its hardware.
//!
//! A list has the root of each subtree with all that is inside it. So no part of it admits a cover
//! alone, and a stale one also admits a more specific route that has come since.

use std::io::{self, Write};

use super::Route;
use crate::table::{Family, Prefix};

/// Each family, with its word in the commands of FRR and EOS.
pub const FAMILIES: [(Family, &str); 2] = [(Family::V4, "ip"), (Family::V6, "ipv6")];

pub fn roots(routes: &[Route], family: Family) -> Vec<Prefix> {
    let prefixes = routes.iter().map(|route| route.prefix);
    let mut roots: Vec<_> = prefixes.filter(|prefix| prefix.family() == family).collect();
    roots.sort_unstable();
    roots.dedup_by(|inner, outer| outer.covers(*inner));
    roots
}

pub fn with_inside(root: Prefix) -> String {
    let bits = root.family().bits();
    if root.length() < bits { format!("{root} le {bits}") } else { root.to_string() }
}

/// A function, since not every version of BIRD has an empty set.
pub fn bird_function(out: &mut impl Write, routes: &[Route]) -> io::Result<()> {
    writeln!(out, "function rulecache_admits()\n{{")?;
    for (kind, set) in bird_sets(routes) {
        writeln!(out, "  if net.type = {kind} then return net ~ {set};")?;
    }
    writeln!(out, "  return false;\n}}")
}

pub fn bird_filter(out: &mut impl Write, routes: &[Route]) -> io::Result<()> {
    writeln!(out, "# The routes that rulecache admits. Include this inside a filter.")?;
    bird_sets(routes).try_for_each(|(kind, set)| {
        writeln!(out, "  if net.type = {kind} && net ~ {set} then accept;")
    })
}

/// Those of the families that have routes.
fn bird_sets(routes: &[Route]) -> impl Iterator<Item = (&str, String)> {
    [(Family::V4, "NET_IP4"), (Family::V6, "NET_IP6")].into_iter().filter_map(|(family, kind)| {
        let patterns: Vec<_> = roots(routes, family).iter().map(|it| format!("{it}+")).collect();
        (!patterns.is_empty()).then(|| (kind, format!("[\n    {}\n  ]", patterns.join(",\n    "))))
    })
}

/// A configuration session takes effect as a whole, at its `commit`.
pub fn eos(out: &mut impl Write, routes: &[Route]) -> io::Result<()> {
    writeln!(out, "configure session")?;
    for (family, keyword) in FAMILIES {
        writeln!(out, "no {keyword} prefix-list RULECACHE\n{keyword} prefix-list RULECACHE")?;
        let permits = roots(routes, family).into_iter().map(|root| ("permit", root));
        for (number, (verdict, root)) in (1..).zip(permits.chain([("deny", Prefix::all(family))])) {
            writeln!(out, "   seq {number} {verdict} {}", with_inside(root))?;
        }
        writeln!(out, "   exit")?;
    }
    writeln!(out, "commit")
}
