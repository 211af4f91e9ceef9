//! The flags of `replay` for several switches.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;

use super::sizes::{self, Sizes};
use super::{output, wrong_usage};
use crate::config::{Cache, Config};
use crate::fabric::{Placement, Topology};
use crate::policy::Alpha;
use crate::replay::{FabricPlan, Plan, Size, distinct};

/// Each takes time for every packet that reaches it, and memory.
const MOST_CACHES: usize = 16_384;

#[derive(clap::Args)]
#[command(next_help_heading = "Several switches")]
pub struct FabricArgs {
    /// The members and links: a daemon's configuration, or only its cache, switch and link sections
    #[arg(long, value_name = "FILE.toml", conflicts_with = "export")]
    pub fabric: Option<PathBuf>,

    /// The traffic that enters a member; --traffic instead is spread over them by flow
    #[arg(long, value_name = "NAME=FILE", num_args = 1.., requires = "fabric", conflicts_with = "traffic", value_parser = entrance)]
    pub at: Vec<(String, PathBuf)>,

    /// How the members share the work [default: the file's, or alone]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', requires = "fabric")]
    placement: Vec<Placement>,

    /// For rental: what all tiers together may cost, in the units of slot_price [default: what
    /// their capacities cost]
    #[arg(long, value_name = "N,...", value_delimiter = ',', requires = "fabric", value_parser = sizes::sizes)]
    budget: Vec<Sizes>,
}

fn entrance(text: &str) -> Result<(String, PathBuf), &'static str> {
    let parts = text.split_once('=').filter(|(name, file)| !name.is_empty() && !file.is_empty());
    parts
        .map(|(name, file)| (name.into(), file.into()))
        .ok_or("expected a member and its traffic, such as leaf1=leaf1.pcap")
}

impl FabricArgs {
    pub fn load(&self) -> Result<Option<Config>> {
        let is_pooled =
            (!self.placement.is_empty()).then(|| self.placement.contains(&Placement::Pooled));
        Ok(self.fabric.as_ref().map(|path| Config::load_fabric(path, is_pooled)).transpose()?)
    }

    pub fn asked(&self, config: &Config) -> Vec<Placement> {
        let rental = (!self.budget.is_empty()).then_some(Placement::Rental);
        let of_file = [config.placement()].into_iter().chain(rental);
        if self.placement.is_empty() {
            distinct(of_file)
        } else {
            distinct(self.placement.iter().copied())
        }
    }

    /// The file's `[cache]`. Beside a reference, which has no automatic α, all run without one.
    pub fn defaults(&self, config: &Config) -> Cache {
        let is_own =
            |placement: &Placement| matches!(placement, Placement::Alone | Placement::Pooled);
        if self.asked(config).iter().all(is_own) || config.cache.alpha() != Alpha::Auto {
            return config.cache.clone();
        }
        output::warn(&["the file's automatic α and its cap on writes are left out, since a reference placement has neither".into()]);
        config.cache.clone().without_budget()
    }

    /// `is_for_people` adds the runs that the answer in words needs.
    pub fn complete(&self, mut plan: Plan, config: &Config, is_for_people: bool) -> Result<Plan> {
        let (topology, mut placements) = (config.topology(), self.asked(config));
        placements.iter().try_for_each(|&it| {
            refusal(it, &plan, &topology).map_or(Ok(()), |it| Err(wrong_usage(&it)))
        })?;
        if !self.budget.is_empty() && !placements.contains(&Placement::Rental) {
            return Err(wrong_usage("--budget is for rental; add that to --placement"));
        }
        if topology.members.iter().any(|it| it.alpha == Some(Alpha::Auto))
            && !(plan.write_budget.is_some() && plan.policies.iter().all(|it| it.learns()))
        {
            return Err(wrong_usage(
                "a member has alpha = \"auto\", which needs --policy adaptive and --max-writes-per-second",
            ));
        }
        if is_for_people {
            let has_prices = topology.members.iter().any(|member| member.slot_price.is_some());
            let is_possible = refusal(Placement::Rental, &plan, &topology).is_none();
            let alone = placements.contains(&Placement::Pooled).then_some(Placement::Alone);
            let rental = (has_prices && is_possible).then_some(Placement::Rental);
            placements = distinct(alone.into_iter().chain(placements).chain(rental));
        }
        let usual = config.cache.capacity().map(NonZeroUsize::get);
        if let Some(own) = topology.members.iter().map(|it| it.capacity).collect::<Option<Vec<_>>>()
        {
            if !plan.sizes.is_empty() {
                output::warn(
                    &["--capacity has no effect, since every member names its own".into()],
                );
            }
            plan.sizes.truncate(1);
            if plan.sizes.is_empty() {
                plan.sizes.extend(usual.or(own.into_iter().min()).map(Size::Slots));
            }
        } else if plan.sizes.is_empty() {
            plan.sizes.extend(usual.map(Size::Slots));
        }
        let budget = |size: &Size| match *size {
            Size::Slots(budget) => Ok(budget),
            Size::Percent(_) => Err(wrong_usage("--budget takes numbers, not percentages")),
        };
        let budgets = distinct(
            self.budget.iter().flat_map(|it| &it.0).map(budget).collect::<Result<Vec<_>>>()?,
        );
        let sweep = if plan.sizes.is_empty() { 7 } else { plan.sizes.len() }.max(budgets.len());
        if sweep * plan.policies.len() * plan.alphas.len() * placements.len() * topology.len()
            > MOST_CACHES
        {
            return Err(wrong_usage(&format!(
                "members times runs come to more than {MOST_CACHES} caches; give fewer to --placement, --policy, --capacity or --alpha"
            )));
        }
        let entrances = self.entrances(&topology)?;
        Ok(Plan {
            fabric: Some(FabricPlan {
                topology: Arc::new(topology),
                placements,
                budgets,
                entrances,
            }),
            details: false,
            ..plan
        })
    }

    fn entrances(&self, topology: &Topology) -> Result<Vec<usize>> {
        let member = |(name, _): &(String, PathBuf)| match topology
            .members
            .iter()
            .position(|it| it.name == *name)
        {
            Some(member) if topology.members[member].is_ingress => Ok(member),
            Some(_) => Err(wrong_usage(&format!(
                "--at names {name}, which has ingress = false; give its traffic to another member"
            ))),
            None => {
                let names: Vec<_> =
                    topology.ingress().take(8).map(|it| &*topology.members[it].name).collect();
                Err(wrong_usage(&format!(
                    "--at names {name}, which is no member; expected one such as {}",
                    names.join(", ")
                )))
            }
        };
        match self.at.len() {
            0 => Ok(topology.ingress().collect()),
            1..=0xffff => self.at.iter().map(member).collect(),
            _ => Err(wrong_usage("--at takes at most 65,535 files; join some")),
        }
    }
}

/// Why `placement` cannot run as `plan` asks.
fn refusal(placement: Placement, plan: &Plan, topology: &Topology) -> Option<String> {
    let is_plain = plan.is_ideal()
        && plan.ipv6_slots == 1
        && plan.controls == Default::default()
        && plan.alphas != [Alpha::Auto];
    let cause = match placement {
        Placement::Alone | Placement::Pooled => return None,
        _ if !is_plain => {
            "runs as published, on ideal switches, with no write delay, sampling, pins, cap on writes, automatic α or wider IPv6 entries; leave those out"
        }
        Placement::Rental if topology.ingress().count() > 1 => {
            "needs one member that takes traffic, and tiers behind it; give the others ingress = false"
        }
        _ => return None,
    };
    Some(format!("{} {cause}", placement.name()))
}
