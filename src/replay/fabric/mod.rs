//! A fabric in a replay: follows each packet from member to member, and counts.

mod pool;
mod results;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use results::{FabricRun, MemberRun};

use self::pool::Pool;
use super::Plan;
use super::modelled::Modelled;
use crate::cache::Packets;
use crate::fabric::{Member, Paged, Pager, Placement, Topology};
use crate::policy::{PolicyKind, Settings};
use crate::switch::{Action, Capacity, Counters, LinkId, Verifier, Violation};
use crate::table::{RouteChange, Table, Timestamp};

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

    pub(super) fn budgets(&self, caches: &[Settings]) -> Vec<usize> {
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

/// The packets that have come to one member, and what became of them.
#[derive(Clone, Copy, Default)]
struct Traffic {
    entered: u64,
    hits: u64,
    misses: u64,
    detours: u64,
}

struct Tally {
    members: Vec<Traffic>,
    /// By link, and by the end that sent them.
    links: Vec<[u64; 2]>,
}

impl Tally {
    /// Returns the member that the packets come to.
    #[inline]
    fn detour(&mut self, topology: &Topology, from: usize, link: LinkId, count: u64) -> usize {
        let ends = topology.link(link).ends;
        let end = usize::from(ends[1] == from);
        self.members[from].detours += count;
        self.links[link.index()][end] += count;
        ends[1 - end]
    }
}

enum Caches {
    Own(Pool),
    /// With a verifier for each member, or none.
    Paged(Box<Pager>, Vec<Verifier>),
}

pub(super) struct Fabric {
    topology: Arc<Topology>,
    placement: Placement,
    entrances: Vec<usize>,
    usual: Settings,
    settings: Vec<Settings>,
    caches: Caches,
    tally: Tally,
}

/// Names the member in a violation.
fn at(topology: &Topology, member: usize) -> impl Fn(Violation) -> Violation {
    move |it| Violation::At {
        member: topology.members[member].name.clone(),
        violation: Box::new(it),
    }
}

impl Fabric {
    /// `usual` is for the members that have no settings of their own.
    pub fn new(
        fabric: &FabricPlan,
        placement: Placement,
        policy: &PolicyKind,
        usual: Settings,
        plan: &Plan,
    ) -> Self {
        let topology = fabric.topology.clone();
        let of_member = |member: &Member| {
            let own = member.capacity.unwrap_or(usual.capacity.slots);
            let slots = if placement == Placement::Rental { usize::MAX } else { own };
            let capacity = Capacity { slots, ..usual.capacity };
            let own =
                member.alpha.map(|alpha| Settings::with_alpha(capacity, alpha, plan.write_budget));
            let Settings { alpha, write_budget, .. } = own.unwrap_or(usual);
            Settings { capacity, alpha, write_budget, ..usual }
        };
        let settings: Vec<_> = topology.members.iter().map(of_member).collect();
        let (slots, alphas): (Vec<_>, Vec<_>) =
            settings.iter().map(|it| (it.capacity.slots, it.alpha)).unzip();
        let budget = (usual.capacity.slots as u64).saturating_mul(Member::UNIT_PRICE);
        let paged = Paged { topology: &topology, slots: &slots, alphas: &alphas, budget };
        let caches = match Pager::new(placement, &paged) {
            Some(pager) => {
                let verifiers =
                    settings.iter().filter(|_| plan.verify).map(|it| Verifier::new(it.capacity));
                Caches::Paged(Box::new(pager), verifiers.collect())
            }
            None => Caches::Own(Pool::new(&topology, placement, policy, &settings, plan)),
        };
        let tally = Tally {
            members: vec![Traffic::default(); topology.len()],
            links: vec![[0; 2]; topology.links.len()],
        };
        Self {
            topology,
            placement,
            entrances: fabric.entrances.clone(),
            usual,
            settings,
            caches,
            tally,
        }
    }

    pub fn switches(&self) -> &[Modelled] {
        if let Caches::Own(pool) = &self.caches { &pool.switches } else { &[] }
    }

    pub fn each_switch(
        &mut self,
        mut event: impl FnMut(&mut Modelled) -> Result<(), Violation>,
    ) -> Result<(), Violation> {
        let Caches::Own(pool) = &mut self.caches else { return Ok(()) };
        let mut all = pool.switches.iter_mut().enumerate();
        all.try_for_each(|(member, switch)| event(switch).map_err(at(&self.topology, member)))
    }

    pub fn start(&mut self, table: &Table, hindsight: &[u64]) -> Result<(), Violation> {
        if let Caches::Own(pool) = &mut self.caches { pool.start(table, hindsight) } else { Ok(()) }
    }

    pub fn review(&mut self, table: &Table, now: Timestamp) -> Result<(), Violation> {
        if let Caches::Own(pool) = &mut self.caches { pool.review(table, now) } else { Ok(()) }
    }

    /// Returns whether any member forwards them.
    #[inline]
    pub fn packets(
        &mut self,
        table: &Table,
        label: u16,
        packets: &Packets,
        now: Timestamp,
    ) -> Result<bool, Violation> {
        let Self { topology, entrances, tally, .. } = self;
        let first = entrances[(u32::from(label) % entrances.len() as u32) as usize];
        let (last, is_hit) = match &mut self.caches {
            Caches::Own(pool) => pool.packets(table, first, packets, now, tally)?,
            Caches::Paged(pager, verifiers) => {
                let holder = pager.packets(table, first, packets)?;
                let mut last = first;
                while let Some(link) = holder.and_then(|holder| pager.link(last, holder)) {
                    last = tally.detour(topology, last, link, packets.count);
                }
                if let Some(verifier) = verifiers.get(last) {
                    verifier
                        .packet(table, packets.address, holder.is_some())
                        .map_err(at(topology, last))?;
                    verify_writes(topology, pager, verifiers, table, None)?;
                }
                (last, holder.is_some())
            }
        };
        tally.members[first].entered += packets.count;
        let traffic = &mut tally.members[last];
        *if is_hit { &mut traffic.hits } else { &mut traffic.misses } += packets.count;
        Ok(is_hit)
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) -> Result<(), Violation> {
        if let Caches::Paged(pager, verifiers) = &mut self.caches {
            pager.route_changed(table, change)?;
            verify_writes(&self.topology, pager, verifiers, table, Some(change))?;
        }
        self.each_switch(|switch| switch.route_changed(table, change))
    }

    /// The counters of `member`, and its entries now and at most.
    fn counts_of(&self, member: usize) -> (Counters, usize, usize) {
        let (own, now, most) = match &self.caches {
            Caches::Own(pool) => pool.switches[member].counts(),
            Caches::Paged(pager, _) => {
                let switch = &pager.switches[member];
                (switch.counts(), switch.len(), switch.peak_entries())
            }
        };
        let Traffic { hits, misses, detours, .. } = self.tally.members[member];
        (Counters { hits, misses, detours, ..own }, now, most)
    }

    /// The same, summed.
    pub fn counts(&self) -> (Counters, usize, usize) {
        let (mut all, mut now, mut most) = (Counters::default(), 0, 0);
        for (own, entries, peak) in (0..self.topology.len()).map(|member| self.counts_of(member)) {
            (all.misses, all.detours) = (all.misses + own.misses, all.detours + own.detours);
            (all.installs, all.evictions) =
                (all.installs + own.installs, all.evictions + own.evictions);
            (all.rewrites, all.flushes) = (all.rewrites + own.rewrites, all.flushes + own.flushes);
            (now, most) = (now + entries, most + peak);
        }
        (all, now, most)
    }

    fn alpha_of(&self, member: usize) -> u64 {
        self.switches().get(member).map_or(self.settings[member].alpha, |it| it.driver.alpha())
    }

    /// That of the first member that has none of its own.
    pub fn alpha(&self) -> u64 {
        let usual = self.topology.members.iter().position(|member| member.alpha.is_none());
        usual.map_or(self.usual.alpha, |member| self.alpha_of(member))
    }
}

fn verify_writes(
    topology: &Topology,
    pager: &Pager,
    verifiers: &mut [Verifier],
    table: &Table,
    change: Option<&RouteChange>,
) -> Result<(), Violation> {
    verifiers.iter_mut().enumerate().try_for_each(|(member, verifier)| {
        let own: Vec<_> = pager.writes.iter().filter(|it| it.0 == member).map(|it| it.1).collect();
        verifier.writes(table, &own, change).map_err(at(topology, member))
    })
}

/// Follows a packet that enters `first` through the entries that `verifier` gives for each member.
/// Returns the last member, and whether that forwards it.
fn follow<'a>(
    topology: &Topology,
    verifier: impl Fn(usize) -> Option<&'a Verifier>,
    table: &Table,
    first: usize,
    address: std::net::IpAddr,
) -> Result<Option<(usize, bool)>, Violation> {
    let (mut way, mut member) = (Vec::new(), first);
    while let Some(verifier) = verifier(member) {
        let is_again = way.contains(&member);
        way.push(member);
        match verifier.action(address) {
            _ if is_again => {
                let names: Vec<_> = way.iter().map(|&it| &*topology.members[it].name).collect();
                return Err(Violation::Loop { address, way: names.join(" → ") });
            }
            Action::Detour(link) => member = topology.link(link).other_end(member),
            action => {
                verifier
                    .packet(table, address, action != Action::Punt)
                    .map_err(at(topology, member))?;
                return Ok(Some((member, action != Action::Punt)));
            }
        }
    }
    Ok(None)
}
