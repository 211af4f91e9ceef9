//! What a lane runs: one switch, a fabric, or for plain `tc` the tally of several capacities.

use super::Plan;
use super::fabric::Fabric;
use super::modelled::Modelled;
use super::tally::{CacheSet, Tally};
use crate::cache::{Controls, Packets};
use crate::policy::{PolicyKind, Settings};
use crate::switch::{Counters, Violation};
use crate::table::{RouteChange, RouteId, Table, Timestamp};

pub(super) enum Engine {
    Switch(Box<Modelled>),
    Fabric(Box<Fabric>),
    Tally(Box<Tally>),
}

impl Engine {
    /// The engines that run `policy` with each of `caches`, and those that each has taken.
    pub fn all<'a>(
        policy: &PolicyKind,
        caches: &'a [Settings],
        plan: &Plan,
    ) -> impl Iterator<Item = (Self, &'a [Settings])> {
        let is_plain = plan.sample_seed.is_none() && plan.controls == Controls::default();
        let needs_switch = plan.verify || plan.export.is_some();
        let is_tallied =
            policy.is_plain_tc && is_plain && !needs_switch && !plan.is_sampled && plan.is_ideal();
        caches.chunks(if is_tallied { Tally::MOST_CACHES } else { 1 }).map(move |caches| {
            if is_tallied {
                return (Self::Tally(Box::new(Tally::new(caches))), caches);
            }
            (Self::Switch(Box::new(Modelled::new(policy, caches, None, plan))), caches)
        })
    }

    /// Takes the packets that `at` gives for each index of `routes`, and calls `missed` with each
    /// index that misses, and the caches in which it does.
    pub fn packets(
        &mut self,
        table: &Table,
        routes: &[Option<RouteId>],
        at: impl Fn(usize) -> Packets,
        (time, label): (impl Fn(usize) -> Timestamp, impl Fn(usize) -> u16),
        mut missed: impl FnMut(usize, CacheSet),
    ) -> Result<(), Violation> {
        match self {
            Self::Tally(tally) => tally.packets(table, routes, missed),
            Self::Switch(switch) => {
                switch.packets(table, routes.len(), at, time, |index| missed(index, 1))?
            }
            Self::Fabric(fabric) => {
                let at = |index| (at(index), label(index), time(index));
                fabric.packets(table, routes.len(), at, |index| missed(index, 1))?
            }
        }
        Ok(())
    }

    /// `None` for an engine that runs no site.
    pub fn modelled(&self) -> Option<&Modelled> {
        match self {
            Self::Switch(modelled) => Some(modelled),
            Self::Fabric(fabric) => fabric.modelled(),
            Self::Tally(_) => None,
        }
    }

    #[inline]
    pub fn modelled_mut(&mut self) -> Option<&mut Modelled> {
        match self {
            Self::Switch(modelled) => Some(modelled),
            Self::Fabric(fabric) => fabric.modelled_mut(),
            Self::Tally(_) => None,
        }
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) -> Result<(), Violation> {
        match self {
            Self::Tally(tally) => tally.route_changed(table, change),
            Self::Switch(switch) => switch.route_changed(table, change)?,
            Self::Fabric(fabric) => fabric.route_changed(table, change)?,
        }
        Ok(())
    }

    /// The counters of one cache, and its entries now and at most.
    #[inline(always)]
    pub fn counts(&self, cache: usize) -> (Counters, usize, usize) {
        match self {
            Self::Switch(switch) => switch.counts(0),
            Self::Fabric(fabric) => fabric.counts(),
            Self::Tally(tally) => tally.counts(cache),
        }
    }
}
