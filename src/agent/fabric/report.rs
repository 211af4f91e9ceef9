//! What a fabric adds to the status and to explanations.

use std::net::IpAddr;
use std::time::Duration;

use super::{Fabric, Members, Phase};
use crate::cache::MISS;
use crate::fabric::Placement;
use crate::status::{FabricStatus, LinkStatus, MemberStatus, SliceStatus, Status};
use crate::table::{Table, Timestamp};

/// How long `/healthz` tells of samples that belong to no member.
const STRANGER_SHOWN: Duration = Duration::from_secs(30);

impl Fabric {
    fn name(&self, index: usize) -> String {
        self.topology.members[index].name.clone()
    }

    pub fn report(&self, members: &Members, status: &mut Status, now: Timestamp) {
        let is_pooling = self.planner.is_some() && matches!(self.phase, Phase::Running);
        let of_member = |index: usize| {
            let planned = (0..self.plan.slices.len())
                .filter(|&it| self.plan.step(it, index).is_some())
                .count();
            let held =
                self.get(members, index).and_then(|it| Some(it.driver.cache()?.detours()?.len()));
            let state = match self.ready[index] {
                false => "away",
                true if self.planner.is_none() => "alone",
                true if !is_pooling => "joining",
                true if !self.up.members[index] => "cut off",
                true if held.unwrap_or(0) != planned || self.is_due => "joining",
                true if planned + self.plan.owned_by(index) == 0 => "alone",
                true => "pooled",
            };
            MemberStatus {
                name: self.name(index),
                state: state.into(),
                slices: self.plan.owned_by(index),
                detoured_slices: held.unwrap_or(0),
            }
        };
        let links = self.topology.links.iter().zip(&self.up.links).zip(&self.carried);
        let links =
            links.filter(|_| self.planner.is_some()).map(|((link, &up), &detours)| LinkStatus {
                between: link.ends.map(|end| self.name(end)),
                cost: link.cost as f64 / MISS as f64,
                up,
                detours,
            });
        let slices =
            self.plan.slices.iter().zip(&self.plan.owners).map(|(prefix, owners)| SliceStatus {
                prefix: prefix.to_string(),
                owners: owners.iter().map(|&owner| self.name(owner)).collect(),
            });
        let placement = if self.planner.is_some() { Placement::Pooled } else { Placement::Alone };
        let own = FabricStatus {
            placement: placement.name().into(),
            members: (0..self.ids.len()).map(of_member).collect(),
            links: links.collect(),
            slices: slices.collect(),
        };
        let cut_off = own.members.iter().filter(|it| it.state == "cut off");
        status.problems.extend(cut_off.map(|it| {
            format!(
                "the member {} has lost its port to a next hop, so no detour leads to it",
                it.name
            )
        }));
        let broken = self.topology.links.iter().zip(&own.links).filter(|(link, it)| {
            is_pooling && !it.up && link.ends.iter().all(|&end| self.ready[end])
        });
        status.problems.extend(
            broken.map(|(_, it)| format!("the link between {} is down", it.between.join(" and "))),
        );
        let stranger = self.stranger.filter(|&(_, time)| now.since(time) < STRANGER_SHOWN);
        status.problems.extend(stranger.map(|(sender, _)| {
            format!("samples come from {sender}, which is no member's exporter")
        }));
        status.fabric = Some(own);
    }

    /// The members that a packet for `address` visits from `first` on.
    pub fn way(
        &self,
        table: &Table,
        members: &Members,
        first: usize,
        address: IpAddr,
    ) -> Vec<String> {
        let next = |&index: &usize| {
            Some(
                self.topology
                    .link(self.get(members, index)?.detour(table, address)?)
                    .other_end(index),
            )
        };
        std::iter::successors(Some(first), next)
            .take(self.ids.len())
            .map(|it| self.name(it))
            .collect()
    }
}
