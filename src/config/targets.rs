//! The sections for switches without OpenFlow: where samples come from, and where routes go.

use std::net::IpAddr;
use std::num::{NonZeroU32, NonZeroUsize};
use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

use super::{Config, Listen, Neighbor, values};
use crate::export::{Abilities, Format, KernelPlace};
use crate::switch::Features;
use crate::table::Prefix;

/// `[sflow]`, `[ipfix]` or `[netflow]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Samples {
    pub listen: Option<Listen>,
    #[serde(default = "values::loopback", deserialize_with = "values::prefixes")]
    pub allow: Vec<Prefix>,
    /// In place of the rate that the sender gives.
    pub sampling_rate: Option<NonZeroU32>,
    /// The seconds without a sample after which `/healthz` complains.
    #[serde(default = "values::non_zero::<30, _>")]
    pub max_silence: NonZeroU32,
    /// By their ifIndex. Without any, all count.
    #[serde(default)]
    pub interfaces: Vec<u32>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Watch {
    pub capacities: Option<Vec<values::Slots>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Export {
    pub file: PathBuf,
    #[serde(default)]
    pub format: Format,
    /// A program and its arguments.
    #[serde(default, deserialize_with = "values::command")]
    pub command: Vec<String>,
    #[serde(default = "values::seconds::<30>", deserialize_with = "values::time_limit")]
    pub command_timeout: Duration,
    /// From the end of one write and its command to the next.
    #[serde(default = "values::seconds::<1>", deserialize_with = "values::time_limit")]
    pub min_interval: Duration,
    table: Option<NonZeroU32>,
    #[serde(default, deserialize_with = "values::route_protocol")]
    protocol: Option<u8>,
    metric: Option<NonZeroU32>,
}

impl Export {
    pub fn place(&self) -> KernelPlace {
        KernelPlace::new(self.table, self.protocol, self.metric)
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Kernel {
    table: Option<NonZeroU32>,
    #[serde(default, deserialize_with = "values::route_protocol")]
    protocol: Option<u8>,
    metric: Option<NonZeroU32>,
}

impl Kernel {
    pub fn place(&self) -> KernelPlace {
        KernelPlace::new(self.table, self.protocol, self.metric)
    }
}

/// A target that takes routes, as far as it can be checked without opening it.
pub struct Exporter {
    pub name: String,
    pub abilities: Abilities,
    /// Its section, and what an error there calls it.
    pub(super) section: (Range<usize>, &'static str),
}

impl Neighbor {
    /// Its name as a target.
    pub fn name(&self) -> String {
        format!("bgp-{}", self.address.to_canonical())
    }

    pub fn abilities(&self) -> Abilities {
        Abilities {
            features: Features { invented_prefixes: self.allow_invented_prefixes, punts: true },
            own_address: Some(self.address.to_canonical()),
            multipath: false,
            discards_via_miss: true,
            ..Abilities::ROUTER
        }
    }
}

impl Config {
    /// Each section for samples, with its name and its address.
    pub fn sample_sockets(&self) -> impl Iterator<Item = (&'static str, Listen, &Samples)> {
        let all = [
            ("sflow", 6343, &self.sflow),
            ("ipfix", 4739, &self.ipfix),
            ("netflow", 2055, &self.netflow),
        ];
        all.into_iter().filter_map(|(name, port, section)| {
            let section = section.as_ref()?;
            Some((name, section.listen.unwrap_or(Listen::loopback(port)), section))
        })
    }

    pub fn exporters(&self) -> Vec<Exporter> {
        let mut all = Vec::new();
        let mut add = |name: &str, abilities, section| {
            all.push(Exporter { name: name.into(), abilities, section })
        };
        if let Some(it) = &self.export {
            add("file", it.get_ref().format.abilities(), (it.span(), "this format"));
        }
        if let Some(it) = &self.kernel {
            add("kernel", Abilities::ROUTER, (it.span(), "the kernel"));
        }
        for it in self.bgp.iter().flat_map(|bgp| &bgp.neighbors).filter(|it| it.get_ref().announce)
        {
            add(&it.get_ref().name(), it.get_ref().abilities(), (it.span(), "this neighbour"));
        }
        all
    }

    /// Those at which routers and switches reach the agent. An unspecified one stands for all.
    pub fn bound_addresses(&self) -> Vec<IpAddr> {
        let of_bgp = self.bgp.iter().filter_map(|bgp| bgp.listen);
        let of_feeds = of_bgp.chain(self.bmp.iter().map(|bmp| bmp.listen));
        let listening = self.sample_sockets().map(|(_, listen, _)| listen).chain(of_feeds);
        let dialing = self.neighbors().filter_map(|(_, it)| it.local_address);
        listening.map(|listen| listen.0.ip()).chain(dialing).map(|it| it.to_canonical()).collect()
    }

    /// Samples that have no target are watched, by default around the configured capacity.
    pub fn watched_capacities(&self) -> Vec<NonZeroUsize> {
        let has_target = self.openflow.is_some() || !self.exporters().is_empty();
        if self.watch.is_none() && (has_target || self.sample_sockets().next().is_none()) {
            return Vec::new();
        }
        let listed = self.watch.as_ref().and_then(|watch| watch.get_ref().capacities.as_ref());
        let listed = listed.map(|all| all.iter().map(|slots| slots.0).collect::<Vec<_>>());
        let scaled =
            |quarters| self.cache.settings().capacity.slots.saturating_mul(quarters).div_ceil(4);
        let around = [1, 2, 4, 8, 16].map(scaled).into_iter().filter_map(NonZeroUsize::new);
        let mut all = listed.unwrap_or_else(|| around.collect());
        all.sort_unstable();
        all.dedup();
        all
    }
}
