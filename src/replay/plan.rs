//! What a replay is to run.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use super::{Align, Export, ReplayError, Size, capacities};
use crate::cache::{Controls, check_pins};
use crate::fabric::{Member, Placement, Topology, least_detour_slots};
use crate::policy::{Alpha, PolicyKind, Settings};
use crate::site::SwitchKind;
use crate::switch::{Capacity, EntryKind, EntryKinds};
use crate::table::Table;

#[derive(Clone, Debug)]
pub struct FabricPlan {
    pub topology: Arc<Topology>,
    pub placements: Vec<Placement>,
    /// For `rental`. Without any, it gets what the members' capacities would cost.
    pub budgets: Vec<usize>,
    /// A packet enters the member at its label, modulo their number.
    pub entrances: Vec<usize>,
}

impl FabricPlan {
    /// The capacity of each member, where `usual` is for those that name none.
    pub fn slots(&self, usual: usize) -> Vec<usize> {
        self.topology.members.iter().map(|member| member.capacity.unwrap_or(usual)).collect()
    }

    fn budgets(&self, caches: &[Settings]) -> Vec<usize> {
        let price = |it: &Settings| {
            let slots = self.slots(it.capacity.slots).into_iter().zip(&self.topology.members);
            let all = slots.map(|(slots, member)| (slots as u64).saturating_mul(member.price()));
            all.fold(0, u64::saturating_add).div_ceil(Member::UNIT_PRICE) as usize
        };
        if self.budgets.is_empty() {
            caches.iter().map(price).collect()
        } else {
            self.budgets.clone()
        }
    }
}

/// The caches to run: every policy at every α and capacity.
#[derive(Clone, Debug)]
pub struct Plan {
    pub policies: Vec<PolicyKind>,
    /// Empty for a sweep that fits the table.
    pub sizes: Vec<Size>,
    /// [`Alpha::Auto`] is left out for the policies that cannot choose.
    pub alphas: Vec<Alpha>,
    /// The writes a second that it stays under.
    pub write_budget: Option<NonZeroU64>,
    pub write_delay: Duration,
    pub sample_one_in: NonZeroU64,
    /// `None` for the kind that goes with the traffic.
    pub switch_kind: Option<SwitchKind>,
    pub entries: EntryKind,
    /// Whether a policy that can do with either kind also runs with the other, for the answer.
    pub compares_entries: bool,
    pub ipv6_slots: usize,
    pub interval: u64,
    pub sample_seed: Option<u64>,
    pub controls: Controls,
    pub verify: bool,
    pub align: Align,
    /// The seconds after the first packet that the rates leave out.
    pub warmup: u64,
    /// Whether to collect the timeline and the most-missed routes.
    pub details: bool,
    /// For the first cache.
    pub export: Option<Export>,
    /// Whether a packet may stand for several.
    pub is_sampled: bool,
    pub fabric: Option<FabricPlan>,
}

impl Plan {
    pub fn new(policies: Vec<PolicyKind>) -> Self {
        Self {
            policies,
            sizes: Vec::new(),
            alphas: vec![Alpha::DEFAULT],
            write_budget: None,
            write_delay: Duration::ZERO,
            sample_one_in: NonZeroU64::MIN,
            switch_kind: None,
            entries: EntryKind::Any,
            compares_entries: false,
            ipv6_slots: 1,
            interval: Settings::DEFAULT_INTERVAL,
            sample_seed: None,
            controls: Controls::default(),
            verify: false,
            align: Align::Clock,
            warmup: 0,
            details: false,
            export: None,
            is_sampled: false,
            fabric: None,
        }
    }

    /// Only a switch that takes routes is run from flow samples.
    pub fn switch_kind(&self) -> SwitchKind {
        let has_samples = self.is_sampled || self.sample_one_in.get() > 1;
        self.switch_kind.unwrap_or(if has_samples { SwitchKind::Routes } else { SwitchKind::Ideal })
    }

    /// Whether any entry can be written, at once, and the policies hear of every packet.
    pub fn is_ideal(&self) -> bool {
        self.write_delay.is_zero()
            && self.sample_one_in == NonZeroU64::MIN
            && self.switch_kind() == SwitchKind::Ideal
    }

    /// An export may allow less than was asked for.
    pub fn entry_kinds(&self) -> EntryKinds {
        let of_export =
            self.export.as_ref().map(|export| export.abilities.entries(&export.miss_next_hops));
        of_export.unwrap_or_default().and(self.entries.into())
    }

    fn capacities(&self, table: &Table) -> impl Iterator<Item = Capacity> {
        let capacity = |slots| Capacity { slots, ipv6_slots: self.ipv6_slots };
        let mut all = capacities(&self.sizes, table.len());
        if let Some(fabric) = self.pooled().filter(|_| self.sizes.is_empty()) {
            let least =
                least_detour_slots(&fabric.topology, &fabric.slots(usize::MAX), self.ipv6_slots);
            all = super::distinct(all.into_iter().map(|slots| slots.max(least.saturating_mul(2))));
        }
        all.into_iter().map(capacity)
    }

    fn pooled(&self) -> Option<&FabricPlan> {
        self.fabric.as_ref().filter(|fabric| fabric.placements.contains(&Placement::Pooled))
    }

    /// The runs of a fabric, placement by placement. For `rental` the capacity is the budget.
    pub(super) fn fabrics(&self, table: &Table) -> Vec<(Placement, PolicyKind, Settings)> {
        let Some(fabric) = &self.fabric else { return Vec::new() };
        let (mut all, lru) = (Vec::new(), Vec::from_iter("lru".parse::<PolicyKind>()));
        for &placement in &fabric.placements {
            for policy in if placement.is_reference() { &lru } else { &self.policies } {
                for mut caches in self.caches(policy, table) {
                    if placement == Placement::Rental {
                        let with = |slots| Settings {
                            capacity: Capacity { slots, ipv6_slots: 1 },
                            ..caches[0]
                        };
                        caches = fabric.budgets(&caches).into_iter().map(with).collect();
                    }
                    all.extend(caches.into_iter().map(|settings| (placement, *policy, settings)));
                }
            }
        }
        all
    }

    /// The least that any member's policy gets at `capacity`.
    fn smallest_member(&self, capacity: Capacity) -> Result<Capacity, ReplayError> {
        let Some(fabric) = &self.fabric else { return Ok(capacity) };
        let (topology, all) = (&fabric.topology, fabric.slots(capacity.slots));
        let slots =
            self.pooled().map_or(0, |_| least_detour_slots(topology, &all, self.ipv6_slots));
        let reserved = |member| if topology.links_of(member).is_empty() { 0 } else { slots };
        if let Some(member) = (0..all.len()).find(|&member| all[member] <= reserved(member)) {
            return Err(ReplayError::Detours {
                member: topology.members[member].name.clone(),
                capacity: all[member],
                slots,
            });
        }
        let left = (0..all.len()).map(|member| all[member] - reserved(member));
        Ok(Capacity { slots: left.min().unwrap_or(0), ..capacity })
    }

    /// For each α that `policy` runs with, the settings of its caches.
    pub(super) fn caches(&self, policy: &PolicyKind, table: &Table) -> Vec<Vec<Settings>> {
        let settings = |capacity, alpha| Settings {
            interval: self.interval,
            sample_seed: self.sample_seed,
            write_delay: self.write_delay,
            entries: self.entry_kinds(),
            ..Settings::with_alpha(capacity, alpha, self.write_budget)
        };
        let alphas = self.alphas.iter().filter(|&&alpha| alpha != Alpha::Auto || policy.learns());
        alphas
            .map(|&alpha| self.capacities(table).map(|it| settings(it, alpha)).collect())
            .collect()
    }

    pub(super) fn with_other_entries(&self, table: &Table) -> Vec<(PolicyKind, Settings)> {
        let is_wanted = self.compares_entries && self.fabric.is_none();
        let entries = self.entry_kinds().least().other().into();
        let runs = |&policy| {
            let caches = self.caches(&policy, table).into_iter().flatten();
            caches.map(move |settings| (policy, Settings { entries, ..settings }))
        };
        self.policies.iter().filter(|policy| is_wanted && policy.learns()).flat_map(runs).collect()
    }

    /// Checks that the pins fit and that the export can express `table`, and returns warnings.
    pub(super) fn check(&self, table: &Table) -> Result<Vec<String>, ReplayError> {
        self.export
            .iter()
            .try_for_each(|export| export.abilities.check_table(table))
            .map_err(ReplayError::Export)?;
        let all: Vec<_> =
            self.capacities(table).map(|it| self.smallest_member(it)).collect::<Result<_, _>>()?;
        let smallest = all.into_iter().min_by_key(|it| it.slots);
        let warnings = smallest.map(|capacity| check_pins(&self.controls.pins, table, capacity));
        Ok(warnings.transpose()?.unwrap_or_default())
    }

    /// `rate` is that of the samples which the policies hear.
    pub(super) fn alpha_warning(&self, rate: u64) -> Option<String> {
        let alpha = self.alphas.iter().filter_map(|alpha| alpha.fixed()).min()?;
        (alpha < rate).then(|| {
            format!(
                "with α = {alpha} and one packet in {rate} sampled, one sample pays for a write; set \
                 --alpha to 2 to 4 times the sampling rate"
            )
        })
    }

    /// Whether the traffic has to be read once before the replay, to count each route's packets.
    pub fn needs_hindsight(&self) -> bool {
        self.policies.iter().any(PolicyKind::needs_hindsight)
    }
}
