//! The next hops that a target which takes routes can use at present, and its own routes.

use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::net::IpAddr;

use rustc_hash::{FxBuildHasher, FxHashSet};

use super::{Abilities, OwnRoutes, Route};
use crate::switch::{Action, Entry, LinkId};
use crate::table::{Family, NextHop, Prefix, PrefixMap, Table};

/// A route of this many fits a line of `ip -batch`, and the smallest buffer that the kernel lists
/// its routes in.
const MOST_MEMBERS: usize = 120;

/// What a target has turned down.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Refused {
    Prefix(Prefix),
    Gateway(Family, NextHop),
    /// It does not say which member is at fault. One is used alone.
    Set(NextHop),
}

/// Why a target cannot send packets to a next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreachable {
    /// Its link is down, or it does not answer. Routes take their next path meanwhile.
    Dead,
    /// The target has no way to it, though a router may have.
    Unusable,
}

/// What the machine of a target knows to lead nowhere.
#[derive(Default)]
pub struct Dead {
    /// Whether the gateways in each network are dead. The longest match counts.
    pub networks: PrefixMap<bool>,
    /// The indices of those that are down.
    pub interfaces: BTreeSet<u32>,
    /// The gateways that do not answer, each with its interface.
    pub neighbors: BTreeSet<(IpAddr, u32)>,
}

impl Dead {
    #[inline]
    fn has(&self, next_hop: &NextHop) -> bool {
        match next_hop {
            &NextHop::Address(gateway) => self.networks.lookup(gateway) == Some(true),
            NextHop::Adjacency(adjacency) => {
                let is_silent = |gateway| self.neighbors.contains(&(gateway, adjacency.interface));
                self.interfaces.contains(&adjacency.interface)
                    || adjacency.gateway.is_some_and(is_silent)
            }
            _ => false,
        }
    }
}

pub struct Reach {
    pub abilities: Abilities,
    miss_next_hops: Vec<IpAddr>,
    pub own: OwnRoutes,
    /// The addresses of the other members of a fabric.
    pub links: Vec<(LinkId, IpAddr)>,
    refused: FxHashSet<Refused>,
    /// Those of this machine, which forwards no packets for the agent.
    own_addresses: Vec<IpAddr>,
    dead: Dead,
    version: u64,
}

impl Reach {
    pub fn new(abilities: Abilities, miss_next_hops: &[IpAddr]) -> Self {
        let (refused, own_addresses, dead, version) = Default::default();
        Self {
            abilities,
            miss_next_hops: miss_next_hops.into(),
            own: OwnRoutes::default(),
            links: Vec::new(),
            refused,
            own_addresses,
            dead,
            version,
        }
    }

    /// It grows whenever any route may have to change.
    pub fn version(&self) -> u64 {
        self.version
    }

    /// Does without `what` from now on. The target must be read back then.
    pub fn refuse(&mut self, what: Refused) {
        self.refused.insert(what);
    }

    pub fn retry_refused(&mut self) {
        self.refused.clear();
        self.version += 1;
    }

    pub fn set_own_addresses(&mut self, addresses: &[IpAddr]) {
        if self.own_addresses != addresses {
            self.own_addresses = addresses.into();
            self.version += 1;
        }
    }

    pub(super) fn set_miss_next_hops(&mut self, addresses: &[IpAddr]) {
        if self.miss_next_hops != addresses {
            self.miss_next_hops = addresses.into();
            self.own.judge_all(addresses);
            self.version += 1;
        }
    }

    /// Returns whether that is news.
    pub fn set_dead(&mut self, dead: Dead) -> bool {
        let is_news = !self.dead.networks.iter().eq(dead.networks.iter())
            || (&self.dead.interfaces, &self.dead.neighbors) != (&dead.interfaces, &dead.neighbors);
        self.dead = dead;
        self.version += u64::from(is_news);
        is_news
    }

    /// Sets or removes an own route. Returns whether that can change the entries inside it.
    pub(super) fn set_own(&mut self, prefix: Prefix, next_hop: Option<NextHop>) -> bool {
        self.own.set(prefix, next_hop, &self.miss_next_hops)
    }

    pub fn allows(&self, prefix: Prefix) -> bool {
        !self.refused.contains(&Refused::Prefix(prefix))
    }

    pub fn miss_next_hop(&self, family: Family) -> Option<NextHop> {
        self.miss_next_hops
            .iter()
            .find(|&&it| Family::of(it) == family)
            .map(|&it| NextHop::Address(it))
    }

    pub fn detour_next_hop(&self, family: Family, link: LinkId) -> Option<NextHop> {
        let address = self.links.iter().find(|it| it.0 == link && Family::of(it.1) == family)?.1;
        Some(NextHop::Address(address)).filter(|it| self.takes(family, Some(it)))
    }

    pub fn can_punt(&self, family: Family) -> bool {
        let miss = self.miss_next_hop(family);
        self.abilities.features.punts && miss.is_some() && self.takes(family, miss.as_ref())
    }

    /// A set can be reached as long as any of its members can.
    #[inline]
    pub fn unreachable(&self, family: Family, next_hop: Option<&NextHop>) -> Option<Unreachable> {
        let is_unusable = match next_hop {
            Some(NextHop::Set(members)) => {
                let verdicts = members.iter().map(|it| self.of_member(family, it));
                let all: Vec<_> = verdicts.collect::<Option<_>>()?;
                return all.into_iter().min_by_key(|&it| it != Unreachable::Dead);
            }
            Some(single) if self.dead.has(single) => return Some(Unreachable::Dead),
            // Where this machine is the router, the operator has said that it forwards.
            Some(NextHop::Address(it)) if self.abilities.takes_next_hops => {
                self.own_addresses.contains(it) && !self.miss_next_hops.contains(it)
            }
            Some(NextHop::Label(_)) => self.abilities.discards_via_miss && !self.can_punt(family),
            _ => false,
        };
        (is_unusable || !self.takes(family, next_hop)).then_some(Unreachable::Unusable)
    }

    /// A router cannot discard a share of a route's packets.
    fn of_member(&self, family: Family, member: &NextHop) -> Option<Unreachable> {
        let is_foreign = self.abilities.needs_addresses && member.discard().is_some();
        is_foreign
            .then_some(Unreachable::Unusable)
            .or_else(|| self.unreachable(family, Some(member)))
    }

    /// What an entry goes out as.
    pub fn route(&self, Entry { prefix, action, .. }: Entry, table: &Table) -> Route {
        let next_hop = match action {
            Action::Forward(id) => table.resolve(id).and_then(|it| self.narrowed(prefix, it)),
            Action::Detour(link) => self.detour_next_hop(prefix.family(), link),
            Action::Drop | Action::Punt => self.miss_next_hop(prefix.family()),
        };
        Route { prefix, next_hop }
    }

    /// What the route for `prefix` goes out with.
    pub fn narrowed(&self, prefix: Prefix, next_hop: &NextHop) -> Option<NextHop> {
        let NextHop::Set(members) = next_hop else { return Some(next_hop.clone()) };
        let usable = || members.iter().filter(|it| self.of_member(prefix.family(), it).is_none());
        let most = if self.abilities.needs_addresses { MOST_MEMBERS } else { usize::MAX };
        let set = if usable().take(most).count() == members.len() {
            next_hop.clone()
        } else {
            NextHop::set(usable().take(most).cloned().collect())?
        };
        if self.abilities.multipath && !self.refused.contains(&Refused::Set(set.clone())) {
            return Some(set);
        }
        // This spreads the routes over the members, and moves only those of one that goes.
        usable().max_by_key(|&member| FxBuildHasher.hash_one((member, prefix))).cloned()
    }

    fn takes(&self, family: Family, next_hop: Option<&NextHop>) -> bool {
        let is_refused = |gateway: &NextHop| {
            !self.refused.is_empty()
                && self.refused.contains(&Refused::Gateway(family, gateway.clone()))
        };
        self.abilities.can_forward(family, next_hop) && !next_hop.is_some_and(is_refused)
    }
}
