//! The routes that a target holds, as BGP's Adj-RIB-Out, and the changes that bring them up to
//! date with a cache.
//!
//! - A /0 goes out as two /1s, so that the default route stays the switch's own.
//! - A set of next hops goes out as the members that the target can use.
//! - A punt entry is a route to the miss next hop.
//! - A detour is a route to the other member. Under a cover it is a punt, since the cover would take
//!   its addresses if the link failed.
//! - A drop entry is left out, and so is a hole or another route that the target cannot take. Under a cover, which
//!   would steal its addresses, it becomes a route to the miss next hop instead.
//! - Where that cannot be done either the entry is a *blocker*: its covers are left out too.
//! - An entry that would take addresses from an own route of the switch is left out. An own route
//!   that does not lead to the miss path counts as a cover.
//!
//! The target asks for changes when it is ready, so a slow one skips states instead of queueing them.

use std::cmp::Reverse;
use std::net::IpAddr;

use rustc_hash::FxHashMap;

use super::{Abilities, Change, Reach, Route};
use crate::switch::{Action, Capacity, Decision, Entry, Refusal, Switch, Write};
use crate::table::{Family, NextHop, Prefix, PrefixMap, Table};

/// What an entry goes out as.
enum Form {
    Route(Action),
    Absent,
    /// Absent, and so must its covers be.
    Blocker,
}

pub struct RibOut {
    pub reach: Reach,
    /// The [`Reach::version`] that the routes were last made for.
    version: u64,
    blockers: PrefixMap<()>,
    /// The entries that have changed since the target last asked. `None` stands for all.
    touched: Option<Vec<Prefix>>,
    /// A drop entry here stands for a route that the agent would never write.
    pub held: Switch,
    /// What each held route whose next hop is a set has gone out with.
    members: FxHashMap<Prefix, NextHop>,
}

impl RibOut {
    pub fn new(abilities: Abilities, miss_next_hops: &[IpAddr], capacity: Capacity) -> Self {
        Self {
            reach: Reach::new(abilities, miss_next_hops),
            version: 0,
            members: FxHashMap::default(),
            blockers: PrefixMap::default(),
            touched: None,
            held: Switch::new(capacity),
        }
    }

    /// Whether the entry for `prefix` has gone out with a next hop of its own.
    pub fn forwards(&self, prefix: Prefix) -> bool {
        let is_out = |part| self.held.get(part).is_some_and(|it| !it.action.passes_on());
        parts(prefix).any(is_out)
    }

    /// The entries that keep their covers from being exported.
    pub fn blockers(&self) -> impl Iterator<Item = Prefix> {
        self.blockers.iter().map(|(prefix, ())| prefix)
    }

    /// Notes that entries at and inside `prefixes` may have changed.
    #[inline]
    pub fn touch(&mut self, prefixes: impl IntoIterator<Item = Prefix>) {
        if let Some(touched) = &mut self.touched {
            touched.extend(prefixes);
            if touched.len() > self.held.len() + 1024 {
                self.touched = None;
            }
        }
    }

    /// Sets or removes an own route. Returns whether that can change the entries inside it.
    pub fn set_own(&mut self, prefix: Prefix, next_hop: Option<NextHop>) -> bool {
        let has_changed = self.reach.set_own(prefix, next_hop);
        if has_changed {
            self.touch([prefix]);
        }
        has_changed
    }

    /// The routes that went out via a former one are written again.
    pub fn set_miss_next_hops(&mut self, addresses: &[IpAddr], table: &Table) {
        let former = [Family::V4, Family::V6].map(|family| self.reach.miss_next_hop(family));
        self.reach.set_miss_next_hops(addresses);
        let is_via_miss = |entry: &Entry| match entry.action {
            Action::Forward(id) if self.reach.abilities.discards_via_miss => {
                table.resolve(id).is_some_and(|next_hop| next_hop.discard().is_some())
            }
            action => action == Action::Punt,
        };
        let has_moved = |family| former[family as usize] != self.reach.miss_next_hop(family);
        let moved = self.held.iter().filter(|entry| has_moved(entry.prefix.family()));
        for Entry { prefix, .. } in Vec::from_iter(moved.filter(is_via_miss)) {
            _ = self.held.apply(Write::Rewrite(Entry::new(prefix, Action::Drop)));
        }
    }

    pub fn has_changes(&self) -> bool {
        self.version != self.reach.version()
            || self.touched.as_ref().is_none_or(|touched| !touched.is_empty())
    }

    /// The target has been read back, and holds these routes.
    pub fn found(&mut self, routes: impl Iterator<Item = Route>, table: &Table) {
        self.held = Switch::new(Capacity { slots: usize::MAX, ..self.held.capacity() });
        self.members.clear();
        for Route { prefix, next_hop } in routes {
            let is_miss =
                next_hop.is_some() && next_hop == self.reach.miss_next_hop(prefix.family());
            let in_table = table.longest_cover(prefix).map(|route| table.next_hop(route));
            let is_part = |&id: &_| {
                let set = table.resolve(id).filter(|it| matches!(it, NextHop::Set(_)));
                set.zip(next_hop.as_ref()).is_some_and(|(set, found)| {
                    found.members().iter().all(|it| set.members().contains(it))
                })
            };
            let known = in_table.filter(is_part).or_else(|| table.next_hop_id(next_hop.as_ref()?));
            let action =
                if is_miss { Action::Punt } else { known.map_or(Action::Drop, Action::Forward) };
            // Of two routes for one prefix the first counts.
            let entry = Entry::new(prefix, action);
            if self.held.apply(Write::Install(entry)).is_ok() && has_set(entry, table) {
                self.members.extend(next_hop.map(|it| (prefix, it)));
            }
        }
        self.touched = None;
    }

    /// Whether the route that was found for `prefix` carries out `action`.
    pub fn does(&self, prefix: Prefix, action: Action, table: &Table) -> bool {
        if !self.reach.abilities.takes_next_hops {
            return matches!(action, Action::Forward(_)) && self.held.covers(prefix).count() > 0;
        }
        let held = self.held.get(prefix).filter(|held| held.action != Action::Drop);
        let wanted = Some(Entry::new(prefix, action)).filter(|_| action != Action::Drop);
        held.zip(wanted)
            .is_some_and(|(held, it)| self.reach.route(held, table) == self.reach.route(it, table))
    }

    pub fn touch_all(&mut self) {
        self.touched = None;
    }

    /// The changes that bring the target up to date with `cache`, in the order to make them in.
    pub fn take_changes(&mut self, cache: &Switch, table: &Table) -> Result<Vec<Change>, Refusal> {
        if std::mem::replace(&mut self.version, self.reach.version()) != self.version {
            self.touch_all();
        }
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
        for &prefix in &prefixes {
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
        let mut changes: Vec<_> = writes.into_iter().map(|it| self.change(it, table)).collect();
        // A member of a set may have died or come back.
        for prefix in prefixes {
            if let Some((sent, entry)) = self.members.get(&prefix).zip(self.held.get(prefix))
                && self.reach.route(entry, table).next_hop.as_ref() != Some(sent)
            {
                changes.push(self.change(Write::Rewrite(entry), table));
            }
        }
        Ok(changes)
    }

    fn change(&mut self, write: Write, table: &Table) -> Change {
        self.members.remove(&write.prefix());
        let (Write::Install(entry) | Write::Rewrite(entry)) = write else {
            return Change::Remove(write.prefix());
        };
        let route = self.reach.route(entry, table);
        if has_set(entry, table) {
            self.members.extend(route.next_hop.clone().map(|it| (entry.prefix, it)));
        }
        if matches!(write, Write::Install(_)) { Change::Add(route) } else { Change::Replace(route) }
    }

    /// All that the target holds, the most specific first, which is a safe order to add them in.
    pub fn routes(&self, table: &Table) -> Vec<Route> {
        let mut routes: Vec<_> =
            self.held.iter().map(|entry| self.reach.route(entry, table)).collect();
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
        let is_allowed = self.reach.allows(prefix);
        // A list only admits routes, and the switch itself prefers its own.
        let own = self.reach.own.cover(prefix).filter(|_| self.reach.abilities.takes_next_hops);
        if own.is_some()
            && self.reach.own.winner(prefix, table.longest_cover(prefix), table).is_some()
        {
            return Form::Absent;
        }
        let is_covered = || {
            let is_inside_own =
                |cover: Prefix| own.is_none_or(|(own, _)| cover.length() > own.length());
            let covers = cache.covers(entry.prefix).filter(|cover| cover.prefix != entry.prefix);
            let mut covers = covers.filter(|cover| is_inside_own(cover.prefix));
            own.is_some_and(|(_, is_trap)| is_trap)
                || covers.any(|cover| matches!(cover.action, Action::Forward(_)))
        };
        let can_punt = || is_allowed && self.reach.can_punt(family);
        match entry.action {
            Action::Forward(id)
                if is_allowed && self.reach.unreachable(family, table.resolve(id)).is_none() =>
            {
                Form::Route(entry.action)
            }
            Action::Detour(link)
                if !is_covered() && self.reach.detour_next_hop(family, link).is_some() =>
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
}

fn has_set(entry: Entry, table: &Table) -> bool {
    matches!(entry.action, Action::Forward(id) if matches!(table.resolve(id), Some(NextHop::Set(_))))
}

/// The prefixes that an entry for `prefix` goes out as.
fn parts(prefix: Prefix) -> impl Iterator<Item = Prefix> {
    let halves = prefix.halves().filter(|_| prefix.length() == 0);
    halves.into_iter().flatten().chain(halves.is_none().then_some(prefix))
}
