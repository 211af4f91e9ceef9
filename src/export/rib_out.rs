//! The routes that a target holds, as BGP's Adj-RIB-Out, and the changes that bring them up to
//! date with a cache.
//!
//! - A /0 goes out as two /1s, so that the default route stays the switch's own.
//! - A punt entry is a route to the miss next hop.
//! - A drop entry is left out, and so is a hole or another route that the target cannot take. Under a cover, which
//!   would steal its addresses, it becomes a route to the miss next hop instead.
//! - Where that cannot be done either the entry is a *blocker*: its covers are left out too.
//!
//! The target asks for changes when it is ready, so a slow one skips states instead of queueing them.

use std::cmp::Reverse;
use std::net::IpAddr;

use rustc_hash::FxHashSet;

use super::{Abilities, Change, Route};
use crate::switch::{Action, Capacity, Decision, Entry, Refusal, Switch, Write};
use crate::table::{Family, NextHop, Prefix, PrefixMap, Table};

/// What a target has turned down.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Refused {
    Prefix(Prefix),
    Gateway(Family, IpAddr),
}

/// Why a target cannot send packets to a next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreachable {
    /// Its link is down, or it does not answer. Routes take their next path meanwhile.
    Dead,
    /// The target has no way to it, though a router may have.
    Unusable,
}

/// What an entry goes out as.
enum Form {
    Route(Action),
    Absent,
    /// Absent, and so must its covers be.
    Blocker,
}

pub struct RibOut {
    abilities: Abilities,
    miss_next_hops: Vec<IpAddr>,
    refused: FxHashSet<Refused>,
    /// Those of this machine, which forwards no packets for the agent.
    own_addresses: Vec<IpAddr>,
    /// Whether the gateways in each network are dead. The longest match counts.
    dead: PrefixMap<bool>,
    blockers: PrefixMap<()>,
    /// The entries that have changed since the target last asked. `None` stands for all.
    touched: Option<Vec<Prefix>>,
    /// A drop entry here stands for a route that the agent would never write.
    held: Switch,
}

impl RibOut {
    pub fn new(abilities: Abilities, miss_next_hops: &[IpAddr], capacity: Capacity) -> Self {
        Self {
            abilities,
            miss_next_hops: miss_next_hops.into(),
            refused: FxHashSet::default(),
            own_addresses: Vec::new(),
            dead: PrefixMap::default(),
            blockers: PrefixMap::default(),
            touched: None,
            held: Switch::new(capacity),
        }
    }

    pub fn abilities(&self) -> Abilities {
        self.abilities
    }

    /// The routes that the target holds.
    pub fn len(&self) -> usize {
        self.held.len()
    }

    /// The prefix of the route that forwards `address`, unless it misses.
    pub fn forwarding(&self, address: IpAddr) -> Option<Prefix> {
        let entry = self.held.matching(address)?;
        (entry.action != Action::Punt).then_some(entry.prefix)
    }

    /// Whether the entry for `prefix` has gone out with a next hop of its own.
    pub fn forwards(&self, prefix: Prefix) -> bool {
        let is_out = |part| self.held.get(part).is_some_and(|it| it.action != Action::Punt);
        parts(prefix).any(is_out)
    }

    #[inline]
    pub fn hits(&mut self, address: IpAddr) -> bool {
        self.held.handling(address).is_some()
    }

    /// The entries that keep their covers from being exported.
    pub fn blockers(&self) -> impl Iterator<Item = Prefix> {
        self.blockers.iter().map(|(prefix, ())| prefix)
    }

    /// Notes the writes of the cache.
    #[inline]
    pub fn touch(&mut self, writes: &[Write]) {
        if let Some(touched) = &mut self.touched {
            touched.extend(writes.iter().map(Write::prefix));
            if touched.len() > self.held.len() + 1024 {
                self.touched = None;
            }
        }
    }

    pub fn has_changes(&self) -> bool {
        self.touched.as_ref().is_none_or(|touched| !touched.is_empty())
    }

    /// The target has been read back, and holds routes with these gateways.
    pub fn found(&mut self, routes: &[(Prefix, Option<IpAddr>)], table: &Table) {
        self.held = Switch::new(Capacity { slots: usize::MAX, ..self.held.capacity() });
        for &(prefix, gateway) in routes {
            let known = gateway.and_then(|gateway| table.next_hop_id(&NextHop::Address(gateway)));
            let is_miss = gateway.is_some() && gateway == self.miss_next_hop(prefix.family());
            let action =
                if is_miss { Action::Punt } else { known.map_or(Action::Drop, Action::Forward) };
            // Of two routes for one prefix the first counts.
            let _ = self.held.apply(Write::Install(Entry::new(prefix, action)));
        }
        self.touched = None;
    }

    /// Whether the route that was found for `prefix` carries out `action`.
    pub fn does(&self, prefix: Prefix, action: Action, table: &Table) -> bool {
        let held = self.held.get(prefix).filter(|held| held.action != Action::Drop);
        let wanted = Some(Entry::new(prefix, action)).filter(|_| action != Action::Drop);
        held.zip(wanted).is_some_and(|(held, it)| self.route(held, table) == self.route(it, table))
    }

    /// Does without `what` from now on. If a write was refused, [`Self::found`] must follow.
    pub fn refuse(&mut self, what: Refused) {
        self.refused.insert(what);
    }

    pub fn set_own_addresses(&mut self, addresses: &[IpAddr]) {
        if self.own_addresses != addresses {
            self.own_addresses = addresses.into();
            self.touch_all();
        }
    }

    /// Takes the networks whose gateways are dead or alive. Returns whether that is news.
    pub fn set_dead(&mut self, dead: PrefixMap<bool>) -> bool {
        let is_news = !self.dead.iter().eq(dead.iter());
        if is_news {
            self.dead = dead;
            self.touch_all();
        }
        is_news
    }

    #[inline]
    pub fn unreachable(&self, family: Family, next_hop: Option<&NextHop>) -> Option<Unreachable> {
        let is_own = match next_hop {
            Some(&NextHop::Address(it)) if self.dead.lookup(it) == Some(true) => {
                return Some(Unreachable::Dead);
            }
            // Where this machine is the router, the operator has said that it forwards.
            Some(NextHop::Address(it)) if self.abilities.takes_next_hops => {
                self.own_addresses.contains(it) && !self.miss_next_hops.contains(it)
            }
            _ => false,
        };
        (is_own || !self.takes(family, next_hop)).then_some(Unreachable::Unusable)
    }

    fn takes(&self, family: Family, next_hop: Option<&NextHop>) -> bool {
        let is_refused = |&gateway| self.refused.contains(&Refused::Gateway(family, gateway));
        self.abilities.can_forward(family, next_hop)
            && !matches!(next_hop, Some(NextHop::Address(gateway)) if is_refused(gateway))
    }

    pub fn retry_refused(&mut self) {
        self.refused.clear();
        self.touch_all();
    }

    pub fn touch_all(&mut self) {
        self.touched = None;
    }

    /// The changes that bring the target up to date with `cache`, in the order to make them in.
    pub fn take_changes(&mut self, cache: &Switch, table: &Table) -> Result<Vec<Change>, Refusal> {
        let mut prefixes = self.take_touched(cache);
        for index in 0..prefixes.len() {
            let prefix = prefixes[index];
            let has_changed = match self.form(prefix, cache, table) {
                Form::Blocker => self.blockers.insert(prefix, ()).is_none(),
                _ => self.blockers.remove(prefix).is_some(),
            };
            if has_changed {
                prefixes.extend(cache.covers(prefix).flat_map(|cover| parts(cover.prefix)));
            }
        }
        let (mut decision, mut writes) = (Decision::default(), Vec::new());
        for prefix in prefixes {
            let is_whole = self.blockers.within(prefix).next().is_none();
            match self.form(prefix, cache, table) {
                Form::Route(action) if is_whole => {
                    self.relabel(Entry::new(prefix, action), table)?;
                    decision.set(prefix, Some(action));
                }
                _ => decision.evict(prefix),
            }
        }
        let defaults = [Family::V4, Family::V6].map(Prefix::all).into_iter();
        let halves = defaults.filter(|&all| cache.get(all).is_some());
        let slots = halves.map(|all| cache.capacity().slots_for(all));
        self.held.resize(slots.fold(cache.capacity().slots, usize::saturating_add));
        decision.carry_out(&mut self.held, &mut writes)?;
        let change = |write| match write {
            Write::Install(entry) => Change::Add(self.route(entry, table)),
            Write::Rewrite(entry) => Change::Replace(self.route(entry, table)),
            Write::Evict(prefix) => Change::Remove(prefix),
        };
        Ok(writes.into_iter().map(change).collect())
    }

    /// All that the target holds, the most specific first, which is a safe order to add them in.
    pub fn routes(&self, table: &Table) -> Vec<Route> {
        let mut routes: Vec<_> = self.held.iter().map(|entry| self.route(entry, table)).collect();
        routes.sort_by_key(|route| (route.prefix.family(), Reverse(route.prefix.length())));
        routes
    }

    /// A punt and a route via the miss next hop are the same to the target, and need no write.
    fn relabel(&mut self, wanted: Entry, table: &Table) -> Result<(), Refusal> {
        let is_punt = |entry: Entry| entry.action == Action::Punt;
        if self.held.get(wanted.prefix).is_some_and(|held| is_punt(held) != is_punt(wanted))
            && self.does(wanted.prefix, wanted.action, table)
        {
            self.held.apply(Write::Rewrite(wanted))?;
        }
        Ok(())
    }

    /// The touched prefixes, and the entries inside them, since a cover decides their form.
    fn take_touched(&mut self, cache: &Switch) -> Vec<Prefix> {
        let entries: Vec<_> = match self.touched.replace(Vec::new()) {
            Some(mut touched) => {
                touched.sort_unstable();
                let mut outermost = touched.clone();
                outermost.dedup_by(|inner, outer| outer.covers(*inner));
                let inside = outermost.into_iter().flat_map(|area| cache.within(area));
                touched.into_iter().chain(inside.map(|entry| entry.prefix)).collect()
            }
            None => {
                let all = cache.iter().chain(self.held.iter());
                all.map(|entry| entry.prefix).chain(self.blockers()).collect()
            }
        };
        entries.into_iter().flat_map(parts).collect()
    }

    fn form(&self, prefix: Prefix, cache: &Switch, table: &Table) -> Form {
        let family = prefix.family();
        let as_half = || cache.get(Prefix::all(family)).filter(|_| prefix.length() == 1);
        let Some(entry) = cache.get(prefix).or_else(as_half) else { return Form::Absent };
        let is_allowed = !self.refused.contains(&Refused::Prefix(prefix));
        let is_covered = || {
            let mut covers =
                cache.covers(entry.prefix).filter(|cover| cover.prefix != entry.prefix);
            covers.any(|cover| matches!(cover.action, Action::Forward(_)))
        };
        let miss = self.miss_next_hop(family).map(NextHop::Address);
        let can_punt = || {
            is_allowed
                && self.abilities.features.punts
                && miss.is_some()
                && self.takes(family, miss.as_ref())
        };
        match entry.action {
            Action::Forward(id)
                if is_allowed && self.unreachable(family, table.resolve(id)).is_none() =>
            {
                Form::Route(entry.action)
            }
            action if (action == Action::Punt || is_covered()) && can_punt() => {
                Form::Route(Action::Punt)
            }
            _ if is_covered() => Form::Blocker,
            _ => Form::Absent,
        }
    }

    fn miss_next_hop(&self, family: Family) -> Option<IpAddr> {
        self.miss_next_hops.iter().copied().find(|&address| Family::of(address) == family)
    }

    fn route(&self, Entry { prefix, action, .. }: Entry, table: &Table) -> Route {
        let next_hop = match action {
            Action::Forward(id) => table.resolve(id).cloned(),
            Action::Drop | Action::Punt => {
                self.miss_next_hop(prefix.family()).map(NextHop::Address)
            }
        };
        Route { prefix, next_hop }
    }
}

/// The prefixes that an entry for `prefix` goes out as.
fn parts(prefix: Prefix) -> impl Iterator<Item = Prefix> {
    let halves = prefix.halves().filter(|_| prefix.length() == 0);
    halves.into_iter().flatten().chain(halves.is_none().then_some(prefix))
}
