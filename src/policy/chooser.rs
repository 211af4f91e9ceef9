//! One policy and the entries that it has chosen. Its writes add up until the next event begins.

use std::net::IpAddr;

use super::hindsight::best_subforest;
use super::{Context, Hits, Knowledge, Miss, Policy, PolicyKind};
use crate::switch::{Action, Capacity, Decision, Entry, Refusal, Switch, Write};
use crate::table::{Prefix, RouteChange, RouteId, Table};

/// What a policy is made for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The room in the switch.
    pub capacity: Capacity,
    /// The cost of a write, in misses. At least 1.
    pub alpha: u64,
    /// The seconds between the choices of a policy that chooses periodically. At least 1.
    pub interval: u64,
    /// Has `tc` sample its misses.
    pub(crate) sample_seed: Option<u64>,
}

impl Settings {
    pub(crate) const DEFAULT_INTERVAL: u64 = 10;

    #[cfg(test)]
    pub(crate) fn new(capacity: Capacity, alpha: u64) -> Self {
        Self { capacity, alpha, interval: Self::DEFAULT_INTERVAL, sample_seed: None }
    }
}

pub struct Chooser {
    kind: PolicyKind,
    settings: Settings,
    policy: Box<dyn Policy>,
    switch: Switch,
    decision: Decision,
    writes: Vec<Write>,
    flushes: u64,
}

impl Chooser {
    pub fn on(switch: Switch, kind: &PolicyKind, settings: &Settings) -> Self {
        Self {
            kind: *kind,
            settings: *settings,
            policy: (kind.build)(settings),
            switch,
            decision: Decision::default(),
            writes: Vec::new(),
            flushes: 0,
        }
    }

    pub fn switch(&self) -> &Switch {
        &self.switch
    }

    #[inline]
    pub fn begin(&mut self) {
        self.writes.clear();
    }

    #[inline]
    pub fn writes(&self) -> &[Write] {
        &self.writes
    }

    /// Starts the policy afresh at another capacity, with those of `entries` that it can adopt.
    /// Its writes do not tell of the others.
    pub fn restart(
        &mut self,
        capacity: Capacity,
        table: &Table,
        entries: &[(Prefix, Action)],
    ) -> Result<(), Refusal> {
        self.switch = Switch::adopt(capacity, table, entries, |found, action| *found == action);
        self.policy = (self.kind.build)(&Settings { capacity, ..self.settings });
        self.adopt(table)
    }

    pub fn flushes(&self) -> u64 {
        self.flushes
    }

    /// Whether the switch handles a packet for `address`, whose route is `route`, by itself.
    #[inline]
    pub fn hits(&self, address: IpAddr, route: Option<RouteId>) -> bool {
        if self.kind.is_subforest {
            route.is_some_and(|route| self.switch.holds(route))
        } else {
            self.switch.action(address) != Action::Punt
        }
    }

    /// Takes packets that the switch may or may not handle. Returns whether it does.
    #[inline]
    pub fn packets(&mut self, table: &Table, packets: &Miss) -> Result<bool, Refusal> {
        let Miss { address, route, weight } = *packets;
        let is_hit = match self.kind.knowledge {
            Knowledge::Misses | Knowledge::Hindsight => self.hits(address, route),
            Knowledge::Polls if self.kind.is_subforest => {
                route.is_some_and(|route| self.switch.count_route(route, weight))
            }
            Knowledge::Polls => self.switch.count_packets(address, weight),
            Knowledge::EveryHit => match self.switch.handling(address) {
                Some(entry) => {
                    let hits = Hits { entry, packets: weight };
                    self.decide(table, |policy, context| policy.hit(&hits, context))?;
                    true
                }
                None => false,
            },
        };
        if !is_hit {
            self.miss(table, packets)?;
        }
        Ok(is_hit)
    }

    /// Takes those of `packets` that come before the first miss, as [`Self::packets`] would, and
    /// returns their number. It takes none if the policy must hear of each.
    #[inline]
    pub fn take_hits(&mut self, packets: impl Iterator<Item = Miss>) -> usize {
        let switch = &mut self.switch;
        match self.kind.knowledge {
            Knowledge::Polls if self.kind.is_subforest => packets
                .take_while(|it| it.route.is_some_and(|route| switch.count_route(route, it.weight)))
                .count(),
            Knowledge::Polls => {
                packets.take_while(|it| switch.count_packets(it.address, it.weight)).count()
            }
            _ => 0,
        }
    }

    /// Tells a policy with hindsight the `packets` that each route is going to get, by its index.
    pub fn foresee(&mut self, table: &Table, packets: &[u64]) -> Result<(), Refusal> {
        let has_hindsight = self.kind.knowledge == Knowledge::Hindsight;
        self.decide(table, |_, context| {
            if has_hindsight {
                for root in best_subforest(table, packets, context.switch().capacity()) {
                    let subtree = table.within(table.prefix(root));
                    subtree.for_each(|(_, route)| context.put(Entry::of_route(table, route)));
                }
            }
        })
    }

    /// What the model's entries have counted since the last call.
    pub fn take_counts(&mut self) -> Vec<Hits> {
        self.switch.take_counts().map(|(entry, packets)| Hits { entry, packets }).collect()
    }

    pub fn miss(&mut self, table: &Table, miss: &Miss) -> Result<(), Refusal> {
        self.decide(table, |policy, context| policy.miss(miss, context))
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) -> Result<(), Refusal> {
        self.decide(table, |policy, context| policy.route_changed(change, context))
    }

    /// Takes the packets that each entry has matched in the last `seconds`, in any order.
    pub fn poll(
        &mut self,
        table: &Table,
        mut counts: Vec<Hits>,
        seconds: u64,
    ) -> Result<(), Refusal> {
        if self.kind.knowledge != Knowledge::Misses {
            counts.sort_unstable_by_key(|hits| hits.entry.prefix);
            for Hits { entry, packets } in counts {
                // An earlier hit may have led to this entry's eviction.
                let entry = if self.writes.is_empty() {
                    Some(entry)
                } else {
                    self.switch.get(entry.prefix)
                };
                // What punts has been heard of as misses.
                if let Some(entry) = entry.filter(|entry| entry.action != Action::Punt) {
                    let hits = Hits { entry, packets };
                    self.decide(table, |policy, context| policy.hit(&hits, context))?;
                }
            }
            self.decide(table, |policy, context| policy.polled(seconds, context))?;
        }
        Ok(())
    }

    pub fn adopt(&mut self, table: &Table) -> Result<(), Refusal> {
        self.decide(table, |policy, context| policy.adopt(context))
    }

    pub fn explain(&self, table: &Table, miss: &Miss) -> Option<String> {
        self.policy.explain(miss, table)
    }

    #[inline]
    fn decide(
        &mut self,
        table: &Table,
        event: impl FnOnce(&mut dyn Policy, &mut Context<'_>),
    ) -> Result<(), Refusal> {
        let Self { policy, switch, decision, writes, flushes, .. } = self;
        event(policy.as_mut(), &mut Context { table, switch, decision, flushes });
        if decision.is_empty() { Ok(()) } else { decision.carry_out(switch, writes) }
    }
}
