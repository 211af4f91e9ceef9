//! One policy joined to one switch: events go in, ordered writes come out.

use std::net::IpAddr;

use super::hindsight::best_subforest;
use super::{Context, Hits, Knowledge, Miss, Policy, PolicyKind};
use crate::switch::{Action, Capacity, Decision, Entry, Refusal, Switch, Write};
use crate::table::{RouteChange, RouteId, Table};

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

/// The writes that an event calls for, in the order in which the switch must take them.
pub type Outcome<'a> = Result<&'a [Write], Refusal>;

pub struct Cache {
    kind: PolicyKind,
    policy: Box<dyn Policy>,
    switch: Switch,
    decision: Decision,
    writes: Vec<Write>,
    flushes: u64,
}

impl Cache {
    pub fn new(kind: &PolicyKind, settings: &Settings) -> Self {
        Self::on(Switch::new(settings.capacity), kind, settings)
    }

    /// A cache whose `switch` already holds entries. Its first event must be [`Self::adopt`].
    pub fn on(switch: Switch, kind: &PolicyKind, settings: &Settings) -> Self {
        Self {
            kind: *kind,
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

    /// Takes a packet where the model stands in for a real switch. Returns whether it hit.
    #[inline]
    pub fn packet(
        &mut self,
        table: &Table,
        address: IpAddr,
        route: Option<RouteId>,
    ) -> Result<(bool, &[Write]), Refusal> {
        let is_hit = match self.kind.knowledge {
            Knowledge::Misses | Knowledge::Hindsight => self.hits(address, route),
            Knowledge::Polls if self.kind.is_subforest => {
                route.is_some_and(|route| self.switch.count_route(route))
            }
            Knowledge::Polls => self.switch.count_packet(address),
            Knowledge::EveryHit => match self.switch.handling(address) {
                Some(entry) => {
                    let hits = Hits { entry, packets: 1 };
                    return Ok((
                        true,
                        self.event(table, |policy, context| policy.hit(&hits, context))?,
                    ));
                }
                None => false,
            },
        };
        if is_hit {
            Ok((true, &[]))
        } else {
            Ok((false, self.miss(table, &Miss { address, route, weight: 1 })?))
        }
    }

    /// Tells a policy with hindsight the `packets` that each route is going to get, by its index.
    pub fn foresee(&mut self, table: &Table, packets: &[u64]) -> Outcome<'_> {
        let has_hindsight = self.kind.knowledge == Knowledge::Hindsight;
        self.event(table, |_, context| {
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

    pub fn miss(&mut self, table: &Table, miss: &Miss) -> Outcome<'_> {
        self.event(table, |policy, context| policy.miss(miss, context))
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) -> Outcome<'_> {
        self.event(table, |policy, context| policy.route_changed(change, context))
    }

    /// Takes the packets that each entry has matched in the last `seconds`, in any order.
    pub fn poll(&mut self, table: &Table, counts: &mut [Hits], seconds: u64) -> Outcome<'_> {
        self.writes.clear();
        if self.kind.knowledge != Knowledge::Misses {
            counts.sort_unstable_by_key(|hits| hits.entry.prefix);
            for &mut Hits { entry, packets } in counts {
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
        Ok(&self.writes)
    }

    pub fn adopt(&mut self, table: &Table) -> Outcome<'_> {
        self.event(table, |policy, context| policy.adopt(context))
    }

    pub fn explain(&self, table: &Table, miss: &Miss) -> Option<String> {
        self.policy.explain(miss, table)
    }

    #[inline]
    fn event(
        &mut self,
        table: &Table,
        event: impl FnOnce(&mut dyn Policy, &mut Context<'_>),
    ) -> Outcome<'_> {
        self.writes.clear();
        self.decide(table, event)?;
        Ok(&self.writes)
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
