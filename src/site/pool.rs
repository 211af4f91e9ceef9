//! The members of a fabric: who can take part, and which detours each holds.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tracing::info;

use super::{Device, Linked, Member, Site};
use crate::cache::DetourRoom;
use crate::fabric::{
    Carried, DetourPlan, Placement, Planner, Topology, Up, detour_room, next_round,
};
use crate::switch::LinkId;
use crate::table::{NextHop, Prefix, Table, Timestamp};

/// How long the first member waits for the others, so that a restart can adopt their detours.
const GATHERING: Duration = Duration::from_secs(3);
/// How often the planner is asked whether its plan is due for a review.
const SAMPLES_BETWEEN_REVIEWS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MemberState {
    Away,
    Joining,
    Pooled,
    Alone,
    #[serde(rename = "cut off")]
    CutOff,
}

#[derive(PartialEq)]
enum Phase {
    /// No member is ready.
    Idle,
    Gathering(Timestamp),
    Running,
}

pub struct Pool {
    pub topology: Arc<Topology>,
    pub placement: Placement,
    /// `None` if the plan never changes.
    pub planner: Option<Box<Planner>>,
    pub plan: DetourPlan,
    pub carried: Carried,
    /// What the plan was made for.
    pub up: Up,
    /// Whether anything but the members' readiness may have changed.
    pub is_due: bool,
    /// In samples.
    pub until_review: usize,
    /// By seat, like those below: the place of its member, if that is present.
    pub places: Vec<Option<usize>>,
    rooms: Vec<Option<DetourRoom>>,
    ready: Vec<bool>,
    /// By slice, what the member's detours have matched in the last second that was read.
    pub(super) detoured: Vec<BTreeMap<Prefix, u64>>,
    phase: Phase,
}

impl Pool {
    /// `slots` are the capacities of the members.
    pub fn new(
        topology: Arc<Topology>,
        placement: Placement,
        slots: Vec<usize>,
        ipv6_slots: usize,
    ) -> Self {
        let (members, links) = (topology.len(), topology.links.len());
        let is_pooled = placement == Placement::Pooled;
        let rooms = is_pooled.then(|| detour_room(&topology, &slots, ipv6_slots));
        Self {
            planner: is_pooled.then(|| Box::new(Planner::new(topology.clone(), slots, ipv6_slots))),
            carried: Carried::new(&topology),
            topology,
            placement,
            plan: DetourPlan::default(),
            up: Up { members: vec![false; members], links: vec![false; links] },
            is_due: true,
            until_review: 0,
            places: vec![None; members],
            rooms: rooms.unwrap_or_default(),
            ready: vec![false; members],
            detoured: vec![BTreeMap::new(); members],
            phase: Phase::Idle,
        }
    }

    pub(super) fn room(&self, seat: usize) -> Option<DetourRoom> {
        self.rooms.get(seat).cloned().flatten()
    }

    pub(super) fn find_places<D: Device>(&mut self, members: &[Member<D>]) {
        self.places.fill(None);
        for (place, member) in members.iter().enumerate() {
            if let Some(seat) = member.seat.filter(|_| member.device.linked().is_some()) {
                self.places[seat] = Some(place);
            }
        }
    }

    pub fn seated<'a, D>(&self, members: &'a [Member<D>], seat: usize) -> Option<&'a Member<D>> {
        Some(&members[self.places[seat]?])
    }

    /// The device at `seat`, if it is ready.
    fn linked<'a, D: Device>(
        &self,
        members: &'a [Member<D>],
        seat: usize,
    ) -> Option<&'a dyn Linked> {
        self.seated(members, seat).filter(|_| self.ready[seat])?.device.linked()
    }

    fn is_pooling(&self) -> bool {
        self.placement == Placement::Pooled && self.phase == Phase::Running
    }

    /// Whether a link is down between two members that could use it.
    pub fn is_broken(&self, link: usize) -> bool {
        let ends = self.topology.links[link].ends;
        self.is_pooling() && !self.up.links[link] && ends.iter().all(|&end| self.ready[end])
    }

    /// `held` is the number of detours that the member has.
    pub fn state(&self, seat: usize, held: usize) -> MemberState {
        let slices = 0..self.plan.slices.len();
        let planned = slices.filter(|&slice| self.plan.step(slice, seat).is_some()).count();
        match self.ready[seat] {
            false => MemberState::Away,
            true if self.placement != Placement::Pooled => MemberState::Alone,
            true if !self.is_pooling() => MemberState::Joining,
            true if !self.up.members[seat] => MemberState::CutOff,
            true if held != planned || self.is_due => MemberState::Joining,
            true if planned + self.plan.owned_by(seat) == 0 => MemberState::Alone,
            true => MemberState::Pooled,
        }
    }

    /// Returns whether the wait for members is over.
    fn gather(&mut self, now: Timestamp) -> bool {
        let (is_any, are_all) = (self.ready.contains(&true), !self.ready.contains(&false));
        match self.phase {
            Phase::Idle if !is_any => {}
            Phase::Idle if !are_all => self.phase = Phase::Gathering(now + GATHERING),
            Phase::Gathering(until) if now < until && !are_all => {}
            _ => {
                self.phase = if is_any { Phase::Running } else { Phase::Idle };
                return true;
            }
        }
        false
    }

    fn find_up<'a, D: Device>(
        &self,
        members: &[Member<D>],
        dead: impl Iterator<Item = &'a NextHop>,
    ) -> Up {
        let mut up = self.ready.clone();
        // A member that has lost its port to a next hop would drop what the others can still forward.
        for next_hop in dead {
            let has_port = |seat| {
                self.linked(members, seat).is_some_and(|device| !device.is_cut_off(next_hop))
            };
            if (0..up.len()).any(has_port) {
                (0..up.len()).for_each(|seat| up[seat] &= has_port(seat));
            }
        }
        let works =
            |id, end| self.linked(members, end).is_some_and(|device| device.is_link_up(LinkId(id)));
        let links = (0..).zip(&self.topology.links);
        let links = links.map(|(id, link)| link.ends.iter().all(|&end| works(id, end)));
        Up { links: links.collect(), members: up }
    }

    fn replan(&mut self) {
        let Some(planner) = &self.planner else { return };
        (self.plan, self.is_due) = (planner.plan(&self.up), true);
        let count = |all: &[bool]| all.iter().filter(|&&is_up| is_up).count();
        let (members, links) = (count(&self.up.members), count(&self.up.links));
        if members > 0 {
            info!(members, links, slices = self.plan.slices.len(), "the detours have a new plan");
        }
    }
}

fn is_ready<D: Device>(Member { device, driver, .. }: &Member<D>) -> bool {
    let has_room = driver.room().is_none_or(|room| room.slots < driver.capacity());
    let is_caching = driver.cache().is_some() && !driver.is_draining();
    is_caching && device.linked().is_some_and(Linked::is_ready) && has_room
}

impl<D: Device> Site<D> {
    /// Plans anew for members that are to have other `slots`. Their drivers must be configured next.
    pub fn resize_pool(&mut self, slots: Vec<usize>, ipv6_slots: usize) {
        let Some(pool) = &mut self.pool else { return };
        let new = Pool::new(pool.topology.clone(), pool.placement, slots, ipv6_slots);
        (pool.planner, pool.rooms, pool.is_due) = (new.planner, new.rooms, true);
        for member in &mut self.members {
            member.driver.set_room(member.seat.and_then(|seat| pool.room(seat)));
        }
    }

    /// Lets the plan follow the traffic. It is due before each batch of samples, and
    /// [`Self::roll_out`] must follow if it returns true.
    #[inline]
    pub fn review(&mut self, table: &Table, now: Timestamp) -> bool {
        let Some(pool) = self.pool.as_mut().filter(|pool| pool.until_review == 0) else {
            return false;
        };
        pool.until_review = SAMPLES_BETWEEN_REVIEWS;
        let has_changed = pool.planner.as_mut().is_some_and(|planner| planner.review(table, now));
        if has_changed {
            pool.replan();
        }
        has_changed
    }

    /// Lets the plan follow the table and what works, and takes the detours one round toward it.
    /// `dead` are the next hops that any member has lost. Returns the seats that have new writes.
    pub fn roll_out<'a>(
        &mut self,
        table: &Table,
        dead: impl Iterator<Item = &'a NextHop>,
        now: Timestamp,
    ) -> Vec<usize> {
        let Self { members, pool: Some(pool), .. } = self else { return Vec::new() };
        pool.find_places(members);
        let seats = 0..pool.places.len();
        let ready = seats.clone().map(|seat| pool.seated(members, seat).is_some_and(is_ready));
        let ready = ready.collect();
        pool.is_due |= std::mem::replace(&mut pool.ready, ready) != pool.ready;
        if !std::mem::take(&mut pool.is_due) || !pool.gather(now) {
            return Vec::new();
        }
        let up = pool.find_up(members, dead);
        let has_changed = std::mem::replace(&mut pool.up, up) != pool.up;
        if pool.planner.as_mut().is_some_and(|planner| planner.follow_table(table)) || has_changed {
            pool.replan();
        }
        let held = seats.clone().map(|seat| pool.seated(members, seat)?.driver.cache()?.detours());
        let taking_part = seats.filter(|&seat| pool.up.members[seat]);
        let mut devices = taking_part.filter_map(|seat| pool.linked(members, seat));
        let is_confirmed = devices.all(|device| device.is_confirmed(now));
        let round = next_round(&pool.plan, &held.collect::<Vec<_>>(), is_confirmed);
        pool.is_due = !round.is_empty() || !is_confirmed;
        let write = |(seat, detours): (usize, _)| {
            let member = &mut members[pool.places[seat]?];
            member.decide(table, None, |driver| {
                driver.event(|cache| cache.set_detours(table, detours))
            });
            member.device.barrier();
            Some(seat)
        };
        round.into_iter().filter_map(write).collect()
    }
}
