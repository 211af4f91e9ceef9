//! Reads the file, checks what no single value shows, and points errors at their line.

use std::fs::File;
use std::hash::Hash;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashSet;
use toml::Spanned;

use super::password::redact;
use super::targets::Exporter;
use super::{Config, HopName, Neighbor, fabric};
use crate::fabric::Placement;
use crate::table::Prefix;

const MAX_BYTES: u64 = 16 << 20;
const MOST_WATCHED: usize = 32;
const QUOTED_CHARACTERS: usize = 100;

#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    #[error("{}: {cause}", .path.display())]
    File { path: PathBuf, cause: String },
    #[error("{}, line {number}: {cause}\n  {number} | {line}", .path.display())]
    Line { path: PathBuf, number: usize, line: String, cause: String },
}

pub(super) type Problem = (Range<usize>, String);

pub(super) fn read(path: &Path) -> Result<String, ConfigError> {
    let unusable = |cause| ConfigError::File { path: path.into(), cause };
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes)).map_err(
        |error| unusable(format!("cannot read it: {error}; check the path and its permissions")),
    )?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(unusable(
            "this is over 16 MiB, too large for a configuration; routes go in [routes] files"
                .into(),
        ));
    }
    let text = crate::input::decode_unicode(&bytes)
        .ok_or_else(|| unusable("this is not UTF-8 or UTF-16 text; save it as UTF-8".into()))?;
    Ok(text.to_string())
}

pub(super) fn parse(path: &Path, text: &str) -> Result<Config, ConfigError> {
    parse_with(path, text, |config| {
        fabric::check(config, config.placement() == Placement::Pooled)?;
        fabric::check_live(config)?;
        let mut others = config.exporters().len() + config.watched_capacities().len();
        others += config.openflow.iter().flat_map(|it| &it.datapath_ids).count();
        let are_all_members = others == config.members().filter(|it| it.neighbor.is_some()).count();
        if config.cache.capacity.is_none() && (config.switches.is_empty() || !are_all_members) {
            let at = text.find("[cache]").unwrap_or(0);
            return Err((
                at..at,
                "missing field `capacity`; give [cache] the slots that the switch has".into(),
            ));
        }
        let mut members = 0..config.switches.len();
        if members.is_empty() {
            check(config)
        } else {
            members.try_for_each(|it| check(&config.of_member(it)))
        }
    })
}

pub(super) fn parse_with(
    path: &Path,
    text: &str,
    check: impl Fn(&Config) -> Result<(), Problem>,
) -> Result<Config, ConfigError> {
    let located = |(span, cause): Problem| {
        let number = text.as_bytes()[..span.start.min(text.len())]
            .iter()
            .filter(|&&byte| byte == b'\n')
            .count()
            + 1;
        let line = text.lines().nth(number - 1).unwrap_or_default();
        let above: String = text.split_inclusive('\n').take(number - 1).collect();
        let line = redact(&above, line, cause.starts_with("unknown field"));
        let line = line.chars().filter(|c| !c.is_control()).take(QUOTED_CHARACTERS).collect();
        ConfigError::Line { path: path.into(), number, line, cause }
    };
    let mut config: Config = toml::from_str(text)
        .map_err(|error| located((error.span().unwrap_or_default(), error.message().into())))?;
    check(&config).map_err(located)?;
    let pinned: Vec<_> = config
        .neighbors()
        .filter(|(_, it)| it.pin)
        .map(|(_, it)| it.address.to_canonical())
        .collect();
    config.cache.pin_neighbors.extend(pinned);
    config.admit_members();
    Ok(config)
}

fn check(config: &Config) -> Result<(), Problem> {
    unique(&config.next_hops, |hop| hop.address.clone(), "this next hop is pinned twice")?;
    unique(&config.static_routes, |route| route.prefix, "this prefix has two [[route]] sections")?;
    unique(
        &config.interfaces,
        |interface| interface.port.0,
        "this port has two [[interface]] sections",
    )?;
    let cache = &config.cache;
    if let Some(alpha) = cache.alpha.as_ref().filter(|it| it.get_ref().fixed().is_none())
        && !(cache.policy().learns() && cache.max_writes_per_second.is_some())
    {
        let cause = "\"auto\" needs policy = \"adaptive\" and max_writes_per_second";
        return Err((alpha.span(), cause.into()));
    }
    check_networks(config)?;
    check_targets(config)?;
    if let Some(speed) = &config.routes.speed
        && (speed.get_ref().is_nan() || *speed.get_ref() <= 0.0)
    {
        return Err((speed.span(), "expected a speed above 0".into()));
    }
    if let Some(bgp) = &config.bgp {
        unique(&bgp.neighbors, |neighbor| neighbor.address, "this neighbour is configured twice")?;
        for neighbor in &bgp.neighbors {
            check_neighbor(neighbor.get_ref()).map_err(|cause| (neighbor.span(), cause.into()))?;
        }
    }
    Ok(())
}

fn check_neighbor(it: &Neighbor) -> Result<(), &'static str> {
    if it.local_address.is_some_and(|local| local.is_ipv4() != it.address.is_ipv4()) {
        Err("local_address is not of the neighbour's address family")
    } else if it.password.is_some() && it.password_file.is_some() {
        Err("this neighbour has both password and password_file; remove one")
    } else if it.announce && (it.add_path || it.pin) {
        Err(
            "add_path and pin are for a neighbour that feeds the table, not for one with announce = true",
        )
    } else {
        Ok(())
    }
}

fn check_targets(config: &Config) -> Result<(), Problem> {
    let cache = &config.cache;
    for section in config.bgp.iter().flat_map(|bgp| &bgp.neighbors) {
        let (span, neighbor) = (section.span(), section.get_ref());
        let marks = neighbor.community.is_some() || neighbor.no_advertise.is_some();
        if !neighbor.announce && (marks || neighbor.allow_invented_prefixes) {
            return Err((
                span,
                "no_advertise, community and allow_invented_prefixes need announce = true".into(),
            ));
        } else if neighbor.announce
            && cache.policy().needs.invented_prefixes
            && !neighbor.allow_invented_prefixes
        {
            let cause = format!(
                "{} invents prefixes, which would draw other networks' traffic if they leaked; use a \
                 policy such as tc-lazy, or set allow_invented_prefixes = true",
                cache.policy().name
            );
            return Err((span, cause));
        }
    }
    for Exporter { abilities, section: (span, name), .. } in config.exporters() {
        let policy = (cache.policy().name, cache.policy().needs);
        let outcome =
            abilities.check_policy(policy, &cache.miss_next_hops, "[cache] miss_next_hops");
        outcome.map_err(|cause| (span, format!("{name} {cause}")))?;
    }
    match &config.watch {
        Some(watch) if config.sample_sockets().next().is_none() => Err((
            watch.span(),
            "there is nothing to watch; add [sflow], [ipfix] or [netflow]".into(),
        )),
        Some(watch) if !(1..=MOST_WATCHED).contains(&config.watched_capacities().len()) => {
            Err((watch.span(), format!("expected 1 to {MOST_WATCHED} capacities")))
        }
        _ => Ok(()),
    }
}

pub(super) fn unique<T, K: Eq + Hash>(
    sections: &[Spanned<T>],
    key: impl Fn(&T) -> K,
    cause: &str,
) -> Result<(), Problem> {
    let mut seen = FxHashSet::default();
    match sections.iter().find(|section| !seen.insert(key(section.get_ref()))) {
        Some(second) => Err((second.span(), format!("{cause}; remove one"))),
        None => Ok(()),
    }
}

fn check_networks(config: &Config) -> Result<(), Problem> {
    let mut earlier: Vec<Prefix> = Vec::new();
    for interface in &config.interfaces {
        let networks = interface.get_ref().addresses.iter().map(|&net| Prefix::from(net));
        let networks: Vec<_> =
            networks.filter(|network| !crate::wire::host::is_link_local(network.first())).collect();
        for network in &networks {
            if let Some(other) =
                earlier.iter().find(|other| other.covers(*network) || network.covers(**other))
            {
                return Err((
                    interface.span(),
                    format!(
                        "{network} overlaps {other} on another interface; give each its own network"
                    ),
                ));
            }
        }
        earlier.extend(networks);
    }
    for route in &config.static_routes {
        let (prefix, span) = (route.get_ref().prefix, route.span());
        if earlier.contains(&prefix) {
            return Err((
                span,
                format!("{prefix} is the network of an [[interface]]; remove this route"),
            ));
        }
        if route.get_ref().next_hop == HopName::Any {
            return Err((span, "a route needs one next hop; \"*\" is for [[next_hop]]".into()));
        }
    }
    Ok(())
}
