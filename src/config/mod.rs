//! The daemon's configuration file. `docs/configuration.md` describes every key.

mod changes;
mod check;
mod fabric;
mod feeds;
mod kernel_table;
mod password;
mod targets;
#[cfg(test)]
pub mod tests;
mod text;
mod values;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::num::{NonZeroU32, NonZeroU64, NonZeroUsize};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ipnet::IpNet;
use serde::Deserialize;
use toml::Spanned;

pub use changes::Change;
pub use fabric::MemberSpec;
pub use feeds::{Bgp, Bmp, Neighbor, Routes};
pub use kernel_table::KernelTable;
pub use password::Password;
pub use targets::{Export, Sampler, Samples};
pub use text::{ConfigError, Problem, require};
pub use values::{DatapathId, GROUP_IDS, HopName, Listen, Port};
use values::{Slots, parsed, station, station_option};

use crate::cache::Controls;
use crate::fabric::Placement;
use crate::policy::{Alpha, PolicyKind, Settings};

use crate::switch::{Capacity, EntryKind, EntryKinds};
use crate::table::{Community, NextHop, Prefix};
use crate::wire::mac::Mac;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    #[serde(default)]
    pub cache: Cache,
    #[serde(default, rename = "switch")]
    switches: Vec<Spanned<fabric::Switch>>,
    #[serde(default, rename = "link")]
    links: Vec<Spanned<fabric::Link>>,
    /// Where `[cache]` is in the file.
    #[serde(skip)]
    pub cache_span: Range<usize>,
    #[serde(skip)]
    keys: changes::Keys,
    #[serde(default)]
    pub routes: Routes,
    #[serde(default, rename = "route")]
    pub static_routes: Vec<Spanned<StaticRoute>>,
    pub openflow: Option<OpenFlow>,
    #[serde(default, rename = "next_hop")]
    pub next_hops: Vec<Spanned<StaticHop>>,
    #[serde(default, rename = "interface")]
    pub interfaces: Vec<Spanned<Interface>>,
    pub bgp: Option<Bgp>,
    pub bmp: Option<Bmp>,
    pub fpm: Option<Spanned<feeds::Fpm>>,
    pub sflow: Option<Samples>,
    pub ipfix: Option<Samples>,
    pub netflow: Option<Samples>,
    pub sampler: Option<Spanned<Sampler>>,
    pub watch: Option<Spanned<targets::Watch>>,
    pub export: Option<Spanned<Export>>,
    pub kernel: Option<Spanned<targets::Kernel>>,
    /// The sections of the smallest feed and target, which the tests add.
    #[cfg(test)]
    pub listed: Option<tests::Listed>,
    #[cfg(test)]
    pub asic: Option<tests::Asic>,
    pub http: Option<Http>,
    #[serde(default)]
    pub log: Log,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cache {
    #[serde(default, rename = "policy", deserialize_with = "values::policy")]
    pub named_policy: Option<PolicyKind>,
    /// Only a fabric may lack it.
    capacity: Option<Spanned<Slots>>,
    placement: Option<Spanned<Placement>>,
    alpha: Option<Spanned<Alpha>>,
    #[serde(default = "values::non_zero::<1, _>")]
    pub ipv6_slots: NonZeroUsize,
    #[serde(default = "values::non_zero::<{ Settings::DEFAULT_INTERVAL }, _>")]
    #[serde(deserialize_with = "values::interval")]
    pub interval: NonZeroU64,
    pub sample_seed: Option<u64>,
    #[serde(default, deserialize_with = "values::prefixes")]
    pub pins: Vec<Prefix>,
    #[serde(default, deserialize_with = "values::communities")]
    pin_communities: Vec<Community>,
    #[serde(default, deserialize_with = "values::origins")]
    pin_origins: Vec<u32>,
    /// With the neighbours that have `pin = true`, once the configuration is parsed.
    #[serde(default, deserialize_with = "values::addresses")]
    pin_neighbors: Vec<IpAddr>,
    pub state_file: Option<PathBuf>,
    #[serde(default, deserialize_with = "values::delay")]
    pub write_delay: Duration,
    #[serde(default, deserialize_with = "values::rate")]
    pub max_writes_per_second: Option<NonZeroU64>,
    #[serde(default, deserialize_with = "values::miss_next_hops")]
    pub miss_next_hops: Vec<IpAddr>,
    #[serde(default)]
    pub drain: bool,
    pub entries: Option<Spanned<EntryKind>>,
    /// What the target allows.
    #[serde(skip)]
    pub possible_entries: EntryKinds,
}

impl Default for Cache {
    fn default() -> Self {
        toml::from_str("").expect("every key has a default")
    }
}

impl Cache {
    pub fn policy(&self) -> PolicyKind {
        self.named_policy.unwrap_or_else(PolicyKind::daemon_default)
    }

    pub fn capacity(&self) -> Option<NonZeroUsize> {
        self.capacity.as_ref().map(|slots| slots.get_ref().0)
    }

    pub fn alpha(&self) -> Alpha {
        self.alpha.as_ref().map_or(Alpha::DEFAULT, |alpha| *alpha.get_ref())
    }

    /// The same with the default α and no cap on writes.
    pub fn without_budget(self) -> Self {
        Self { alpha: None, max_writes_per_second: None, ..self }
    }

    pub fn entries(&self) -> EntryKind {
        self.entries.as_ref().map(|kind| *kind.get_ref()).unwrap_or_default()
    }

    /// The same for another capacity.
    pub fn resized(&self, capacity: NonZeroUsize) -> Self {
        Self { capacity: Some(Spanned::new(0..0, Slots(capacity))), ..self.clone() }
    }

    pub fn settings(&self) -> Settings {
        let capacity = Capacity {
            slots: self.capacity().map_or(0, NonZeroUsize::get),
            ipv6_slots: self.ipv6_slots.get(),
        };
        Settings {
            interval: self.interval.get(),
            sample_seed: self.sample_seed,
            write_delay: self.write_delay,
            entries: self.possible_entries.and(self.entries().into()),
            ..Settings::with_alpha(capacity, self.alpha(), self.max_writes_per_second)
        }
    }

    pub fn controls(&self) -> Controls {
        Controls {
            pins: self.pins.clone(),
            follows_table_pins: !self.pin_rules().is_empty(),
            max_writes: self.max_writes_per_second,
            drain: self.drain,
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StaticRoute {
    #[serde(deserialize_with = "parsed")]
    pub prefix: Prefix,
    pub next_hop: HopName,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct OpenFlow {
    pub listen: Listen,
    #[serde(deserialize_with = "values::table")]
    pub table: u8,
    pub cookie: NonZeroU64,
    #[serde(deserialize_with = "values::first_group")]
    pub first_group: u32,
    pub datapath_ids: Option<Vec<DatapathId>>,
    pub max_misses_per_second: Option<NonZeroU32>,
    pub meter: NonZeroU32,
    pub hairpin: bool,
    pub fallback_next_hop: Option<Spanned<HopName>>,
}

impl Default for OpenFlow {
    fn default() -> Self {
        Self {
            listen: Listen::loopback(6653),
            table: 0,
            // Both spell "rc".
            cookie: values::non_zero::<0x7263, _>(),
            first_group: 0x7263_0000,
            datapath_ids: None,
            max_misses_per_second: None,
            meter: NonZeroU32::MIN,
            hairpin: true,
            fallback_next_hop: None,
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StaticHop {
    pub address: HopName,
    pub port: Port,
    #[serde(deserialize_with = "station")]
    pub mac: Mac,
    #[serde(default, deserialize_with = "station_option")]
    pub source_mac: Option<Mac>,
    pub switch: Option<Spanned<String>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Interface {
    pub port: Port,
    #[serde(deserialize_with = "station")]
    pub mac: Mac,
    #[serde(deserialize_with = "values::interface_addresses")]
    pub addresses: Vec<IpNet>,
    switch: Option<Spanned<String>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Http {
    pub listen: Listen,
}

impl Default for Http {
    fn default() -> Self {
        Self { listen: Listen::loopback(9653) }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Log {
    #[serde(deserialize_with = "parsed")]
    pub level: tracing::Level,
    pub format: LogFormat,
}

impl Default for Log {
    fn default() -> Self {
        Self { level: tracing::Level::INFO, format: LogFormat::Text }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

impl Config {
    /// Those of the `[[route]]` sections.
    pub fn static_next_hops(&self) -> BTreeMap<Prefix, &NextHop> {
        let routes = self.static_routes.iter().map(Spanned::get_ref);
        let named = routes.filter_map(|route| match &route.next_hop {
            HopName::Named(next_hop) => Some((route.prefix, next_hop)),
            HopName::Any => None,
        });
        named.collect()
    }

    /// Reads and checks the file, and has `resolve` make of it what the daemon runs.
    pub fn load<T>(path: &Path, resolve: fn(Self) -> Result<T, Problem>) -> Result<T, ConfigError> {
        Self::parse(path, &text::read(path)?, resolve)
    }

    /// `resolve` gets paths that are no longer relative to the file.
    pub fn parse<T>(
        path: &Path,
        text: &str,
        resolve: fn(Self) -> Result<T, Problem>,
    ) -> Result<T, ConfigError> {
        let mut config = Self::checked(path, text, check::for_daemon)?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let export = config.export.iter_mut().flat_map(|export| export.get_mut().files_mut());
        let inputs = config.routes.files.iter_mut().chain(&mut config.routes.updates);
        for file in inputs.chain(export).chain(&mut config.cache.state_file) {
            *file = folder.join(&*file);
        }
        for section in config.bgp.iter_mut().flat_map(|bgp| &mut bgp.neighbors) {
            let neighbor = section.get_mut();
            if let Some(path) = neighbor.password_file.as_ref().map(|file| folder.join(file)) {
                let password = Password::read(&path);
                neighbor.password =
                    Some(password.map_err(|cause| ConfigError::File { path, cause })?);
            }
        }
        resolve(config).map_err(|problem| text::locate(path, text, problem))
    }

    /// Reads a fabric for replay, which needs no way to reach it. `is_pooled` overrides the file.
    pub fn load_fabric(path: &Path, is_pooled: Option<bool>) -> Result<Self, ConfigError> {
        Self::checked(path, &text::read(path)?, |config| {
            let cause = "a fabric needs members; add a [[switch]] section for each";
            require(!config.switches.is_empty(), 0..0, cause)?;
            fabric::check(config, is_pooled.unwrap_or(config.placement() == Placement::Pooled))
        })
    }

    fn checked(
        path: &Path,
        text: &str,
        check: impl Fn(&Self) -> Result<(), Problem>,
    ) -> Result<Self, ConfigError> {
        let located = |problem| text::locate(path, text, problem);
        let mut config: Self = toml::from_str(text)
            .map_err(|error| located((error.span().unwrap_or_default(), error.message().into())))?;
        check(&config).map_err(located)?;
        let pinned = config.neighbors().filter(|(_, neighbor)| neighbor.pin);
        let pinned: Vec<_> = pinned.map(|(_, neighbor)| neighbor.address.to_canonical()).collect();
        config.cache.pin_neighbors.extend(pinned);
        config.cache_span = text.find("[cache]").map_or(0..0, |start| start..start);
        config.keys = changes::Keys::of(text);
        config.admit_members();
        Ok(config)
    }
}
