//! The sections for switches without OpenFlow: where samples come from, and where routes go.

use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use toml::Spanned;

use super::{Config, Listen, Neighbor, Problem, require, values};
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

/// `[sampler]`, for the packets that enter this machine.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sampler {
    #[serde(deserialize_with = "values::interface_names")]
    pub interfaces: Vec<String>,
    /// Without it the rate follows the traffic.
    pub sample_one_in: Option<NonZeroU32>,
    #[serde(default = "values::non_zero::<30, _>")]
    pub max_silence: NonZeroU32,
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
    changes_file: Option<Spanned<PathBuf>>,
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
    /// Whether the switch's own routes are in this machine's kernel. By default the format tells.
    pub own_routes: Option<bool>,
    table: Option<NonZeroU32>,
    #[serde(default, deserialize_with = "values::route_protocol")]
    protocol: Option<u8>,
    metric: Option<NonZeroU32>,
}

impl Export {
    pub fn changes_file(&self) -> Option<&PathBuf> {
        self.changes_file.as_ref().map(Spanned::get_ref)
    }

    pub(super) fn files_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        self.changes_file.iter_mut().map(Spanned::get_mut).chain([&mut self.file])
    }

    pub(super) fn check(&self) -> Result<(), Problem> {
        let Some(changes_file) = &self.changes_file else { return Ok(()) };
        let require = |holds, cause| require(holds, changes_file.span(), cause);
        require(
            self.format == Format::Frr,
            "changes_file needs format = \"frr\"; the other formats are loaded as a whole",
        )?;
        require(
            !self.command.is_empty(),
            "changes_file needs a command that loads it, since no version may be skipped",
        )?;
        let [one, other] =
            [&self.file, changes_file.get_ref()].map(|file| Path::new(".").join(file));
        require(one != other, "changes_file would replace file; give it another name")
    }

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
    /// zebra reads the top byte as the distance. At 254 its own routes win, and these still count.
    const METRIC: u32 = 254 << 24 | 4096;

    pub fn place(&self) -> KernelPlace {
        KernelPlace::new(self.table, self.protocol, self.metric.or(NonZeroU32::new(Self::METRIC)))
    }
}

impl Neighbor {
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
    /// The protocol numbers that mark routes in the kernel as the agent's.
    pub fn route_protocols(&self) -> Vec<u8> {
        let kernel = self.kernel.iter().map(|kernel| kernel.get_ref().place());
        let export = self.export.iter().map(|export| export.get_ref().place());
        let usual = KernelPlace::new(None, None, None);
        kernel.chain(export).chain([usual]).map(|place| place.protocol).collect()
    }

    pub fn has_samples(&self) -> bool {
        self.sampler.is_some() || self.sample_sockets().next().is_some()
    }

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
}
