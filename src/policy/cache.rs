//! One policy joined to one switch: events go in, ordered writes come out.

use std::net::IpAddr;

use super::{Context, Hits, Miss, Policy, PolicyKind};
use crate::switch::{Capacity, Decision, Refusal, Switch, Write};
use crate::table::{RouteChange, RouteId, Table};

/// What a policy is made for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The room in the switch.
    pub capacity: Capacity,
    /// The cost of a write, in misses. At least 1.
    pub alpha: u64,
}

/// The writes that an event calls for, in the order in which the switch must take them.
pub type Outcome<'a> = Result<&'a [Write], Refusal>;

pub struct Cache {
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

    /// Whether the switch handles a packet for `_address`, whose route is `route`, by itself.
    #[inline]
    pub fn hits(&self, _address: IpAddr, route: Option<RouteId>) -> bool {
        route.is_some_and(|route| self.switch.holds(route))
    }

    pub fn miss(&mut self, table: &Table, miss: &Miss) -> Outcome<'_> {
        self.decide(table, |policy, context| policy.miss(miss, context))
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) -> Outcome<'_> {
        self.decide(table, |policy, context| policy.route_changed(change, context))
    }

    pub fn poll(&mut self, table: &Table, hits: &[Hits]) -> Outcome<'_> {
        self.decide(table, |policy, context| policy.poll(hits, context))
    }

    pub fn adopt(&mut self, table: &Table) -> Outcome<'_> {
        self.decide(table, |policy, context| policy.adopt(context))
    }

    pub fn explain(&self, table: &Table, miss: &Miss) -> Option<String> {
        self.policy.explain(miss, table)
    }

    fn decide(
        &mut self,
        table: &Table,
        event: impl FnOnce(&mut dyn Policy, &mut Context<'_>),
    ) -> Outcome<'_> {
        let Self { policy, switch, decision, writes, flushes } = self;
        writes.clear();
        event(policy.as_mut(), &mut Context { table, switch, decision, flushes });
        if !decision.is_empty() {
            decision.carry_out(switch, writes)?;
        }
        Ok(writes)
    }
}
