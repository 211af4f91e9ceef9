//! Keeps a switch equal to a cache: turns its writes into changes of entries and groups.
//!
//! An entry forwards through the group of its gateway. While that is unresolved or dead the group
//! outputs to the controller, so the entry still hides its cover. A group cannot use the meter, so
//! where there is one the entry itself punts then.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::gateways::Gateway;
use super::layout::{Layout, place};
use super::neighbors::Neighbors;
use super::pipeline::{Modification, Pipeline, entry_change};
use super::polling::Polling;
use super::refusals::Refusals;
use super::survey::Survey;
use crate::switch::{Action, Entry, Switch, Write};
use crate::table::Table;
use crate::wire::openflow::{Command, Egress, Flow, Request, Treatment};

struct Group {
    id: u32,
    egress: Option<Egress>,
    /// Whether the entries of its gateway punt instead of using it.
    is_bypassed: bool,
}

pub struct Mirror {
    layout: Arc<Layout>,
    meter: Option<u32>,
    groups: FxHashMap<Gateway, Group>,
    group_ids: FxHashMap<u32, Gateway>,
    pub refusals: Refusals,
    pub pipeline: Pipeline,
    pub polling: Polling,
}

impl Mirror {
    pub fn new(layout: Arc<Layout>, meter: Option<u32>, refusals: Refusals) -> Self {
        let (groups, group_ids, pipeline, polling) = Default::default();
        Self { layout, meter, groups, group_ids, refusals, pipeline, polling }
    }

    fn punt(&self) -> Treatment {
        Treatment::Controller { meter: self.meter }
    }

    pub fn add_fixed_entries(&mut self) {
        for change in self.layout.fixed_flows(self.punt()) {
            if !matches!(&change, Request::Flow { matches, .. } if self.refusals.fixed.contains(matches))
            {
                self.pipeline.push(change);
            }
        }
    }

    /// Does without what `change` was to write. A reading of the switch must follow.
    pub fn refused(&mut self, change: &Modification) {
        match (entry_change(change), change) {
            (Some((Command::Delete, _)), _)
            | (_, Request::Flow { command: Command::Delete, .. }) => {}
            (Some((_, prefix)), _) => self.refusals.add_entry(prefix),
            (_, Request::Flow { matches, .. }) => self.refusals.fixed.push(matches.clone()),
            (_, Request::Group { id, .. }) => self.refusals.gateways.extend(self.group_ids.get(id)),
            _ => {}
        }
    }

    /// The gateway whose group `entry` is to use, or else what it does.
    pub fn way(&self, entry: Entry, table: &Table) -> Result<Gateway, Treatment> {
        match self.layout.gateway(table, entry.action) {
            _ if self.refusals.must_punt(entry.prefix) => Err(self.punt()),
            Some(gateway) if !self.refusals.gateways.contains(&gateway) => Ok(gateway),
            _ if entry.action == Action::Drop => Err(Treatment::Drop),
            _ => Err(self.punt()),
        }
    }

    /// Whether `flow`, which `survey` has found, is `entry`. Its group is then taken to be that of
    /// the entry's gateway.
    pub fn does(&mut self, survey: &Survey, flow: &Flow, entry: Entry, table: &Table) -> bool {
        match (flow.treatment, self.way(entry, table)) {
            (Some(Treatment::Group(id)), Ok(gateway)) => {
                self.layout.group_ids(gateway).next() == Some(id)
                    && survey.groups.contains_key(&id)
                    && *self.group_ids.entry(id).or_insert(gateway) == gateway
            }
            (found, way) => way.err().is_some_and(|treatment| found == Some(treatment)),
        }
    }

    /// Takes over what `survey` has found, less the `evictions`, the strays and the unused groups.
    /// The fixed entries follow as soon as those have made room.
    pub fn adopt(&mut self, survey: &Survey, evictions: &[Write], neighbors: &mut Neighbors) {
        for (&prefix, flow) in &survey.entries {
            self.polling.rebase(prefix, flow.packets);
        }
        evictions.iter().for_each(|eviction| self.polling.rebase(eviction.prefix(), 0));
        // The lowest priority goes first, so that no removal uncovers an entry that is wrong.
        let wrong = evictions.iter().filter_map(|eviction| survey.entries.get(&eviction.prefix()));
        let mut wrong: Vec<_> = wrong.chain(&survey.strays).collect();
        wrong.sort_by_key(|flow| flow.priority);
        for flow in wrong {
            let place = (flow.priority, flow.matches.clone());
            self.pipeline.push(self.layout.flow(Command::Delete, place, Treatment::Drop));
        }
        self.add_fixed_entries();
        for (&id, &found) in &survey.groups {
            let Some(&gateway) = self.group_ids.get(&id) else {
                self.pipeline.push(self.layout.group(Command::Delete, id, None));
                continue;
            };
            neighbors.want(gateway, found);
            let egress = neighbors.egress(gateway);
            self.groups.insert(gateway, Group { id, egress, is_bypassed: false });
            self.pipeline.push(self.layout.group(Command::Modify, id, egress));
        }
        neighbors.has_moved = true;
    }

    pub fn follow(&mut self, writes: &[Write], table: &Table, neighbors: &mut Neighbors) {
        for write in writes {
            let (command, treatment) = match *write {
                _ if self.refusals.is_omitted(write.prefix()) => continue,
                Write::Install(entry) => (Command::Add, self.treatment(entry, table, neighbors)),
                Write::Rewrite(entry) => (Command::Modify, self.treatment(entry, table, neighbors)),
                Write::Evict(prefix) => {
                    self.polling.rebase(prefix, 0);
                    (Command::Delete, Treatment::Drop)
                }
            };
            self.pipeline.push(self.layout.flow(command, place(write.prefix()), treatment));
        }
    }

    /// Adds the group that it needs.
    fn treatment(&mut self, entry: Entry, table: &Table, neighbors: &mut Neighbors) -> Treatment {
        let gateway = match self.way(entry, table) {
            Ok(gateway) => gateway,
            Err(treatment) => return treatment,
        };
        if !self.has_group(gateway)
            && let Some(id) =
                self.layout.group_ids(gateway).find(|id| !self.group_ids.contains_key(id))
        {
            neighbors.want(gateway, None);
            let egress = neighbors.egress(gateway);
            let is_bypassed = egress.is_none() && self.meter.is_some();
            self.group_ids.insert(id, gateway);
            self.groups.insert(gateway, Group { id, egress, is_bypassed });
            self.pipeline.push(self.layout.group(Command::Add, id, egress));
        }
        let group = self.groups.get(&gateway).filter(|group| !group.is_bypassed);
        group.map_or(self.punt(), |group| Treatment::Group(group.id))
    }

    pub fn has_group(&self, gateway: Gateway) -> bool {
        self.groups.contains_key(&gateway)
    }

    /// Rewrites the groups whose egress has changed, and the entries that are to bypass theirs or
    /// use it again.
    pub fn refresh(&mut self, entries: &Switch, table: &Table, neighbors: &mut Neighbors) {
        let mut switched = FxHashSet::default();
        for (&gateway, group) in &mut self.groups {
            let egress = neighbors.egress(gateway);
            if std::mem::replace(&mut group.egress, egress) != egress {
                self.pipeline.push(self.layout.group(Command::Modify, group.id, egress));
            }
            let is_bypassed = egress.is_none() && self.meter.is_some();
            if std::mem::replace(&mut group.is_bypassed, is_bypassed) != is_bypassed {
                switched.insert(gateway);
            }
        }
        if !switched.is_empty() {
            let is_switched =
                |&it: &Entry| self.way(it, table).is_ok_and(|to| switched.contains(&to));
            let rewrites: Vec<_> = entries.iter().filter(is_switched).map(Write::Rewrite).collect();
            self.follow(&rewrites, table, neighbors);
        }
    }

    /// The agent's entries, without the lease, once the switch has taken all that was sent.
    pub fn expected_entries(&self, entries: &Switch) -> usize {
        let omitted = self.refusals.omitted().filter(|&it| entries.get(it).is_some()).count();
        let [additions, deletions] = self.pipeline.unsent();
        (self.layout.fixed.len() + entries.len() + deletions)
            .saturating_sub(additions + omitted + self.refusals.fixed.len())
    }

    pub fn delete_unused_groups(&mut self, switch: &Switch, table: &Table) {
        let used: FxHashSet<_> =
            switch.iter().filter_map(|entry| self.layout.gateway(table, entry.action)).collect();
        for (_, Group { id, .. }) in self.groups.extract_if(|gateway, _| !used.contains(gateway)) {
            self.group_ids.remove(&id);
            self.pipeline.push(self.layout.group(Command::Delete, id, None));
        }
    }
}
