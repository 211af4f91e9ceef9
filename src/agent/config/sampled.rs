//! The sections for switches without OpenFlow: where samples come from, and where routes go.

use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;

use serde::Deserialize;

use super::{Config, Listen, Neighbor, values};
use crate::agent::sampled::Sink;
use crate::export::{Abilities, Format, KernelPlace};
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
    #[serde(default = "values::non_zero_u32::<30>")]
    pub max_silence: NonZeroU32,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Watch {
    pub capacities: Option<Vec<NonZeroUsize>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Export {
    pub file: PathBuf,
    #[serde(default)]
    pub format: Format,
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

impl Neighbor {
    pub fn abilities(&self) -> Abilities {
        Abilities {
            invented_prefixes: self.allow_invented_prefixes,
            own_address: Some(self.address.to_canonical()),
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

    /// The targets that take routes.
    pub fn exporters(&self) -> impl Iterator<Item = (Sink, Abilities)> {
        let file = self.export.iter().map(|it| (Sink::File, it.get_ref().format.abilities()));
        let kernel = self.kernel.iter().map(|_| (Sink::Kernel, Abilities::ROUTER));
        let neighbors = self.bgp.iter().flat_map(|bgp| &bgp.neighbors).map(|it| it.get_ref());
        let bgp = neighbors.filter(|neighbor| neighbor.announce);
        file.chain(kernel)
            .chain(bgp.map(|it| (Sink::Bgp(it.address.to_canonical()), it.abilities())))
    }

    /// Samples that have no target are watched, by default around the configured capacity.
    pub fn watched_capacities(&self) -> Vec<usize> {
        let has_target = self.openflow.is_some() || self.exporters().next().is_some();
        if self.watch.is_none() && (has_target || self.sample_sockets().next().is_none()) {
            return Vec::new();
        }
        let slots = self.cache.capacity.get();
        let mut all =
            match self.watch.as_ref().and_then(|watch| watch.get_ref().capacities.as_ref()) {
                Some(listed) => listed.iter().map(|slots| slots.get()).collect(),
                None => vec![
                    slots.div_ceil(4),
                    slots.div_ceil(2),
                    slots,
                    slots.saturating_mul(2),
                    slots.saturating_mul(4),
                ],
            };
        all.sort_unstable();
        all.dedup();
        all
    }
}
