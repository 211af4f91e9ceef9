//! The first stage of a cache: a policy and the entries that it has chosen.

use std::net::IpAddr;

use super::Packets;
use crate::policy::{Context, Hits, Knowledge, Miss, Policy, PolicyKind, Settings, Spare};
use crate::switch::{Action, Capacity, Counters, Decision, Refusal, Switch, Write};
use crate::table::{Prefix, RouteId, Table};

pub struct PolicyStage {
    pub kind: PolicyKind,
    pub settings: Settings,
    pub policy: Box<dyn Policy>,
    pub switch: Switch,
    decision: Decision,
    /// Those of the current event.
    pub writes: Vec<Write>,
    pub flushes: u64,
}

impl PolicyStage {
    /// `former` is the policy of the cache that this one replaces.
    pub fn on(
        switch: Switch,
        kind: &PolicyKind,
        settings: &Settings,
        former: Option<Box<dyn Policy>>,
    ) -> Self {
        let kept = former.and_then(|mut policy| policy.restart(settings).then_some(policy));
        let policy = kept.unwrap_or_else(|| kind.build(settings));
        let (decision, writes, flushes) = Default::default();
        Self { kind: *kind, settings: *settings, policy, switch, decision, writes, flushes }
    }

    pub fn alpha(&self) -> u64 {
        self.policy.alpha().unwrap_or(self.settings.alpha)
    }

    /// Gives the policy another number of slots, and returns whether its entries then fit.
    pub fn resize(&mut self, slots: usize, table: &Table) -> Result<bool, Refusal> {
        self.switch.resize(slots);
        self.settings.capacity.slots = slots;
        loop {
            let (excess, mut is_able) = (self.switch.excess_slots(), false);
            self.decide(table, |policy, context| is_able = policy.resize(context))?;
            if !is_able || [0, excess].contains(&self.switch.excess_slots()) {
                return Ok(is_able && self.switch.excess_slots() == 0);
            }
        }
    }

    /// Restarts the policy at another capacity, without the `dropped` entries and those that do not
    /// fit. Returns them all, since they vanish with no eviction among the writes.
    pub fn restart(
        &mut self,
        capacity: Capacity,
        table: &Table,
        mut dropped: Vec<Prefix>,
    ) -> Result<Vec<Prefix>, Refusal> {
        dropped.iter().try_for_each(|&prefix| self.switch.apply(Write::Evict(prefix)))?;
        let mut switch = std::mem::replace(&mut self.switch, Switch::new(capacity));
        switch.resize(capacity.slots);
        if switch.excess_slots() == 0 {
            self.switch = switch.with_counts(Counters::default());
        } else {
            let kept = Vec::from_iter(switch.iter().map(|entry| entry.prefix));
            let does = |prefix, action| switch.get(prefix).is_some_and(|it| it.action == action);
            self.switch = Switch::adopt(capacity, table, &kept, does);
            dropped.extend(kept.into_iter().filter(|&prefix| self.switch.get(prefix).is_none()));
        }
        self.settings.capacity = capacity;
        if self.policy.restart(&self.settings) { self.adopt(table) } else { self.forget(table) }?;
        Ok(dropped)
    }

    /// Starts the policy afresh on its entries.
    pub fn forget(&mut self, table: &Table) -> Result<(), Refusal> {
        self.policy = self.kind.build(&Settings { alpha: self.alpha(), ..self.settings });
        self.adopt(table)
    }

    pub fn adopt(&mut self, table: &Table) -> Result<(), Refusal> {
        self.decide(table, |policy, context| policy.adopt(context))
    }

    /// Whether the switch handles a packet for `address`, whose route is `route`, by itself.
    #[inline]
    pub fn hits(&self, address: IpAddr, route: Option<RouteId>) -> bool {
        if self.kind.is_subforest() {
            route.is_some_and(|route| self.switch.holds(route))
        } else {
            self.switch.action(address) != Action::Punt
        }
    }

    /// Takes packets that the switch may or may not handle. Returns whether it does.
    #[inline]
    pub fn packets(&mut self, table: &Table, packets: &Packets) -> Result<bool, Refusal> {
        let Packets { address, route, count } = *packets;
        let is_hit = match self.kind.knowledge {
            Knowledge::Misses | Knowledge::Hindsight(_) => self.hits(address, route),
            Knowledge::Polls if self.kind.is_subforest() => {
                route.is_some_and(|route| self.switch.count_route(route, count))
            }
            Knowledge::Polls => self.switch.count_packets(address, count),
            Knowledge::EveryHit => match self.switch.handling(address) {
                Some(entry) => {
                    let hits = Hits { entry, packets: count };
                    self.decide(table, |policy, context| policy.hit(&hits, context))?;
                    true
                }
                None => false,
            },
        };
        if !is_hit {
            self.miss(table, &packets.as_miss())?;
        } else if self.settings.has_samples {
            self.policy.sampled_hit(&packets.as_miss(), table, &self.switch);
        }
        Ok(is_hit)
    }

    pub fn miss(&mut self, table: &Table, miss: &Miss) -> Result<(), Refusal> {
        self.decide(table, |policy, context| policy.miss(miss, context))
    }

    /// Takes the packets that each entry has matched in the last `seconds`, in any order.
    pub fn poll(
        &mut self,
        table: &Table,
        mut counts: Vec<Hits>,
        seconds: u64,
    ) -> Result<(), Refusal> {
        if matches!(self.kind.knowledge, Knowledge::Misses) {
            return Ok(());
        }
        counts.sort_unstable_by_key(|hits| hits.entry.prefix);
        for Hits { entry, packets } in counts {
            // An earlier hit may have led to this entry's eviction.
            let entry =
                if self.writes.is_empty() { Some(entry) } else { self.switch.get(entry.prefix) };
            // The policy has already heard of punted packets, as misses.
            if let Some(entry) = entry.filter(|entry| entry.action != Action::Punt) {
                self.decide(table, |policy, context| {
                    policy.hit(&Hits { entry, packets }, context)
                })?;
            }
        }
        self.decide(table, |policy, context| policy.polled(seconds, context))
    }

    pub fn fill(&mut self, table: &Table, spare: &Spare<'_>) -> Result<(), Refusal> {
        let mut goes_on = true;
        while goes_on {
            self.decide(table, |policy, context| goes_on = policy.fill(spare, context))?;
        }
        Ok(())
    }

    /// Puts an event to the policy, and carries out its decision.
    #[inline]
    pub fn decide(
        &mut self,
        table: &Table,
        event: impl FnOnce(&mut dyn Policy, &mut Context<'_>),
    ) -> Result<(), Refusal> {
        let Self { policy, switch, decision, writes, flushes, .. } = self;
        event(policy.as_mut(), &mut Context { table, switch, decision, flushes });
        if decision.is_empty() { Ok(()) } else { decision.carry_out(switch, writes) }
    }
}
