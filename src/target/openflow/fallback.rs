//! Sends misses to a next hop while no agent runs.
//!
//! Table-miss and the punts lead to the next table. There an entry that the master keeps renewing
//! takes them to the agent, and once that has timed out the two below it forward them.

use std::time::Duration;

use super::channel::Channel;
use super::layout::Layout;
use super::lease::{LEASE_SECONDS, RENEWAL_INTERVAL};
use crate::table::{Family, Prefix, Timestamp};
use crate::target::router::Neighbors;
use crate::wire::openflow::{Command, Failure, Match, Owner, Request, Treatment};

/// Enough for a next hop to answer ARP or ND.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Fallback {
    /// When the next renewal is due.
    due: Timestamp,
    xids: Vec<u32>,
    /// Of the last renewal, and of the one before.
    refusals: [Option<Failure>; 2],
    unresolved_since: Option<Timestamp>,
}

fn entry(
    (layout, table): (&Layout, u8),
    command: Command,
    matches: Match,
    treatment: Treatment,
) -> Request<'static> {
    let owner = Owner { table, ..layout.owner };
    let (priority, hard_timeout) = if matches == Match::All { (1, LEASE_SECONDS) } else { (0, 0) };
    Request::Flow { command, owner, priority, matches, treatment, hard_timeout }
}

impl Fallback {
    /// For the master. While the next hop is unresolved, the entries that last led to it stay.
    pub fn renew_if_due(
        &mut self,
        (layout, meter): (&Layout, Option<u32>),
        neighbors: &mut Neighbors,
        channel: &mut Channel,
        now: Timestamp,
    ) {
        let Some((table, gateway)) = layout.fallback else { return *self = Self::default() };
        let egress = neighbors.egress(gateway);
        if now < self.due && egress.and(self.unresolved_since).is_none() {
            return;
        }
        neighbors.want(gateway, None);
        self.unresolved_since = self.unresolved_since.or(Some(now)).filter(|_| egress.is_none());
        let forward =
            egress.map(|egress| Treatment::Forward { egress, hairpin: layout.config.hairpin });
        let of_families = [Family::V4, Family::V6]
            .map(|family| Some((Match::Destination(Prefix::all(family)), forward?)));
        let all = [(Match::All, Treatment::Controller { meter })].into_iter();
        let send = |(matches, treatment)| {
            channel.send(&entry((layout, table), Command::Add, matches, treatment))
        };
        self.xids = all.chain(of_families.into_iter().flatten()).map(send).collect();
        (self.due, self.refusals) = (now + RENEWAL_INTERVAL, [None, self.refusals[0]]);
    }

    /// Lets the next hop have the misses at once.
    pub fn release(layout: &Layout, channel: &mut Channel) {
        if let Some((table, _)) = layout.fallback {
            channel.send(&entry((layout, table), Command::Delete, Match::All, Treatment::Drop));
        }
    }

    /// Returns whether `xid` is one of its writes.
    pub fn refused(&mut self, xid: u32, failure: Failure) -> bool {
        self.xids.contains(&xid) && {
            self.refusals[0] = Some(failure);
            true
        }
    }

    pub fn problem(&self, layout: &Layout, now: Timestamp) -> Option<String> {
        let (table, gateway) = layout.fallback?;
        if let Some(failure) = self.refusals[0].or(self.refusals[1]) {
            return Some(format!(
                "refuses the entries for fallback_next_hop in table {table}: {failure}"
            ));
        }
        self.unresolved_since.filter(|&since| now.since(since) >= PATIENCE)?;
        Some(format!("cannot reach its fallback_next_hop, {}", layout.gateways.name(gateway)))
    }
}
