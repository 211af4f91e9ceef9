//! Reads back what a switch holds.

use rustc_hash::FxHashMap;

use super::channel::Channel;
use super::layout::{Layout, prefix_at};
use crate::table::{Prefix, Timestamp};
use crate::wire::openflow::{Egress, Flow, Match, Part, Query, Request};

/// More entries and groups than any switch has.
const MAX_FOUND: usize = 4_000_000;

#[derive(Default)]
pub struct Survey {
    pub started: Timestamp,
    /// The queries that are not fully answered yet.
    awaited: Vec<(u32, Query)>,
    pub max_entries: Option<usize>,
    /// The agent's groups.
    pub groups: FxHashMap<u32, Option<Egress>>,
    /// The agent's entries that a policy may have made.
    pub entries: FxHashMap<Prefix, Flow>,
    /// Those with the agent's cookie that are neither a policy's nor fixed.
    pub strays: Vec<Flow>,
    /// The entries of others, which take slots too.
    pub foreign: usize,
}

impl Survey {
    pub fn start(layout: &Layout, channel: &mut Channel, now: Timestamp) -> Self {
        // Whatever was sent before must have taken effect.
        channel.send(&Request::Barrier);
        let queries =
            [Query::Ports, Query::Tables, Query::Groups, Query::AllFlows(layout.owner.table)];
        let awaited = queries.map(|query| (channel.send(&Request::Query(query)), query)).into();
        Self { started: now, awaited, ..Self::default() }
    }

    pub fn awaits(&self, xid: u32) -> bool {
        self.awaited.iter().any(|&(awaited, _)| awaited == xid)
    }

    pub fn is_done(&self) -> bool {
        self.awaited.is_empty()
    }

    pub fn add(&mut self, layout: &Layout, part: Part) -> Result<(), &'static str> {
        match part {
            Part::Ports(_) => {}
            Part::Tables(tables) => {
                let ours = tables.into_iter().find(|&(table, _)| table == layout.owner.table);
                // Some switches report zero for a limit that they do not know.
                let limit = ours.map(|(_, limit)| limit as usize).filter(|&limit| limit > 0);
                self.max_entries = limit.or(self.max_entries);
            }
            Part::Groups(groups) => {
                self.groups.extend(groups.into_iter().filter(|&(id, _)| layout.owns_group(id)));
            }
            Part::Flows(flows) => flows.into_iter().for_each(|flow| self.sort(layout, flow)),
        }
        let found = self.groups.len() + self.entries.len() + self.strays.len();
        if found > MAX_FOUND { Err("it reports millions of entries") } else { Ok(()) }
    }

    fn sort(&mut self, layout: &Layout, flow: Flow) {
        let is_there =
            |(priority, matches): &(u16, _)| *priority == flow.priority && *matches == flow.matches;
        match prefix_at(flow.priority, &flow.matches) {
            // Fixed entries are always written again, and leases time out.
            _ if layout.fixed.iter().any(is_there) || matches!(flow.matches, Match::Lease(_)) => {}
            _ if flow.cookie != layout.owner.cookie => self.foreign += 1,
            Some(prefix) => drop(self.entries.insert(prefix, flow)),
            None => self.strays.push(flow),
        }
    }

    /// The query `xid` has had its last part, or an error. Returns it.
    pub fn finish(&mut self, xid: u32) -> Option<Query> {
        let index = self.awaited.iter().position(|&(awaited, _)| awaited == xid)?;
        Some(self.awaited.remove(index).1)
    }
}
