//! Keeps a switch equal to a cache: turns its writes into changes of entries and groups.
//!
//! An entry forwards through the group of its gateways. While all are unresolved or dead the group
//! outputs to the controller, so the entry still hides its cover. A group can use neither the meter
//! nor the fallback, so where there is one the entry itself punts then.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::channel::Channel;
use super::layout::{Layout, place};
use super::pipeline::{Modification, Pipeline, entry_change};
use super::polling::Polling;
use super::refusals::Refusals;
use super::survey::Survey;
use crate::switch::{Entry, Switch, Write};
use crate::table::Table;
use crate::target::router::{Gateway, Neighbors};
use crate::wire::openflow::{Command, Egress, Flow, Request, Treatment};

const MAX_HELD_FRAMES: usize = 1024;
/// A group must fit a message of 64 KiB, at up to 88 bytes a bucket.
const MAX_BUCKETS: usize = 512;

struct Group {
    id: u32,
    egresses: Vec<Egress>,
    /// The changes that the pipeline had taken with its last one.
    written: u64,
    /// Whether the entries of its gateways punt instead of using it.
    is_bypassed: bool,
}

pub struct Mirror {
    layout: Arc<Layout>,
    meter: Option<u32>,
    groups: FxHashMap<Vec<Gateway>, Group>,
    group_ids: FxHashMap<u32, Vec<Gateway>>,
    /// Misses that wait for the switch to confirm their group.
    held: Vec<(Vec<Gateway>, Vec<u8>)>,
    pub refusals: Refusals,
    pub pipeline: Pipeline,
    pub polling: Polling,
}

impl Mirror {
    pub fn new(layout: Arc<Layout>, meter: Option<u32>, refusals: Refusals) -> Self {
        let (groups, group_ids, held, pipeline, polling) = Default::default();
        Self { layout, meter, groups, group_ids, held, refusals, pipeline, polling }
    }

    fn punt(&self) -> Treatment {
        let direct = Treatment::Controller { meter: self.meter };
        self.layout.fallback.map_or(direct, |(table, _)| Treatment::Table(table))
    }

    fn can_groups_punt(&self) -> bool {
        self.punt() == Treatment::Controller { meter: None }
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
            (_, Request::Group { egresses, .. }) if egresses.len() > 1 => {
                self.refusals.select = true
            }
            (_, Request::Group { id, .. }) => {
                self.refusals.gateways.extend(self.group_ids.get(id).into_iter().flatten())
            }
            _ => {}
        }
    }

    /// The gateways whose group `entry` is to use, or else what it does.
    pub fn way(&self, entry: Entry, table: &Table) -> Result<Vec<Gateway>, Treatment> {
        match self.layout.gateways_of(table, entry.action) {
            _ if self.refusals.must_punt(entry.prefix) => Err(self.punt()),
            Ok(all) => self.unrefused(all).ok_or(self.punt()),
            Err(drops) => Err(if drops { Treatment::Drop } else { self.punt() }),
        }
    }

    fn unrefused(&self, mut gateways: Vec<Gateway>) -> Option<Vec<Gateway>> {
        gateways.retain(|gateway| !self.refusals.gateways.contains(gateway));
        (!gateways.is_empty()).then_some(gateways)
    }

    /// Whether `flow`, which `survey` has found, is `entry`. Its group is then taken to be that of
    /// the entry's gateways.
    pub fn does(&mut self, survey: &Survey, flow: &Flow, entry: Entry, table: &Table) -> bool {
        match (flow.treatment, self.way(entry, table)) {
            (Some(Treatment::Group(id)), Ok(gateways)) => {
                self.layout.group_ids(&gateways).next() == Some(id)
                    && survey.groups.contains_key(&id)
                    && *self.group_ids.entry(id).or_insert_with(|| gateways.clone()) == gateways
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
            let Some(gateways) = self.group_ids.get(&id).cloned() else {
                self.pipeline.push(self.layout.group(Command::Delete, id, &[]));
                continue;
            };
            gateways
                .iter()
                .for_each(|&it| neighbors.want(it, found.filter(|_| gateways.len() == 1)));
            let group = self.write_group(Command::Modify, id, &gateways, neighbors);
            self.groups.insert(gateways, Group { is_bypassed: false, ..group });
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

    fn treatment(&mut self, entry: Entry, table: &Table, neighbors: &mut Neighbors) -> Treatment {
        let (gateways, punt) = match self.way(entry, table) {
            Ok(gateways) => (gateways, self.punt()),
            Err(treatment) => return treatment,
        };
        self.add_group(&gateways, neighbors);
        let group = self.groups.get(&gateways).filter(|group| !group.is_bypassed);
        group.map_or(punt, |group| Treatment::Group(group.id))
    }

    /// Unless it is there.
    fn add_group(&mut self, gateways: &[Gateway], neighbors: &mut Neighbors) {
        let is_free = |id: &u32| !self.group_ids.contains_key(id);
        let free = (!self.groups.contains_key(gateways))
            .then(|| self.layout.group_ids(gateways).find(is_free));
        if let Some(id) = free.flatten() {
            gateways.iter().for_each(|&gateway| neighbors.want(gateway, None));
            let group = self.write_group(Command::Add, id, gateways, neighbors);
            self.group_ids.insert(id, gateways.into());
            self.groups.insert(gateways.into(), group);
        }
    }

    fn egresses(&self, gateways: &[Gateway], neighbors: &Neighbors) -> Vec<Egress> {
        let most = if self.refusals.select { 1 } else { MAX_BUCKETS };
        gateways.iter().filter_map(|&gateway| neighbors.egress(gateway)).take(most).collect()
    }

    fn write_group(
        &mut self,
        command: Command,
        id: u32,
        gateways: &[Gateway],
        neighbors: &Neighbors,
    ) -> Group {
        let egresses = self.egresses(gateways, neighbors);
        self.pipeline.push(self.layout.group(command, id, &egresses));
        let is_bypassed = egresses.is_empty() && !self.can_groups_punt();
        Group { id, egresses, written: self.pipeline.pushed, is_bypassed }
    }

    /// Sends a miss through the group of its `gateways`, so that its flow keeps to the one that the
    /// switch picks for its hits. Returns false if it cannot.
    pub fn spread(
        &mut self,
        gateways: Vec<Gateway>,
        frame: &[u8],
        neighbors: &mut Neighbors,
        channel: &mut Channel,
    ) -> bool {
        let Some(gateways) = self.unrefused(gateways) else { return false };
        self.add_group(&gateways, neighbors);
        match self.groups.get(&gateways).filter(|group| !group.egresses.is_empty()) {
            Some(group) if self.pipeline.has_confirmed(group.written) => {
                channel.send_frame(&Request::ToGroup { frame, group: group.id });
            }
            Some(_) if self.held.len() < MAX_HELD_FRAMES => {
                self.held.push((gateways, frame.into()))
            }
            _ => return false,
        }
        true
    }

    /// The switch has confirmed a batch.
    pub fn release_frames(&mut self, neighbors: &mut Neighbors, channel: &mut Channel) {
        for (gateways, frame) in std::mem::take(&mut self.held) {
            self.spread(gateways, &frame, neighbors, channel);
        }
    }

    pub fn gateways_in_use(&self) -> FxHashSet<Gateway> {
        self.groups.keys().flatten().copied().collect()
    }

    /// Rewrites the groups whose egresses have changed, and the entries that are to bypass theirs or
    /// use it again.
    pub fn refresh(&mut self, entries: &Switch, table: &Table, neighbors: &mut Neighbors) {
        let (mut groups, mut switched) = (std::mem::take(&mut self.groups), FxHashSet::default());
        for (gateways, group) in &mut groups {
            let was_bypassed = group.is_bypassed;
            if self.egresses(gateways, neighbors) != group.egresses {
                *group = self.write_group(Command::Modify, group.id, gateways, neighbors);
            }
            group.is_bypassed = group.egresses.is_empty() && !self.can_groups_punt();
            switched.extend((group.is_bypassed != was_bypassed).then(|| gateways.clone()));
        }
        self.groups = groups;
        if !switched.is_empty() {
            let is_switched =
                |&it: &Entry| self.way(it, table).is_ok_and(|to| switched.contains(&to));
            let rewrites: Vec<_> = entries.iter().filter(is_switched).map(Write::Rewrite).collect();
            self.follow(&rewrites, table, neighbors);
        }
    }

    /// Rewrites the `entries` that lead elsewhere by the new `layout`.
    pub fn set_layout(
        &mut self,
        layout: Arc<Layout>,
        (entries, table): (Option<&Switch>, &Table),
        neighbors: &mut Neighbors,
    ) {
        let all = || entries.into_iter().flat_map(Switch::iter);
        let former = Vec::from_iter(all().map(|entry| self.way(entry, table)));
        let punt = self.punt();
        self.layout = layout;
        if self.punt() != punt && entries.is_some() {
            self.add_fixed_entries();
        }
        let moved = all().zip(former).filter(|(entry, former)| self.way(*entry, table) != *former);
        let rewrites = Vec::from_iter(moved.map(|(entry, _)| Write::Rewrite(entry)));
        self.follow(&rewrites, table, neighbors);
    }

    /// The agent's entries, without the lease, once the switch has taken all that was sent.
    pub fn expected_entries(&self, entries: &Switch) -> usize {
        let omitted = self.refusals.omitted().filter(|&it| entries.get(it).is_some()).count();
        let [additions, deletions] = self.pipeline.unsent();
        (self.layout.fixed.len() + entries.len() + deletions)
            .saturating_sub(additions + omitted + self.refusals.fixed.len())
    }

    pub fn delete_unused_groups(&mut self, switch: &Switch, table: &Table) {
        let used: FxHashSet<_> = switch
            .iter()
            .filter_map(|entry| self.unrefused(self.layout.gateways_of(table, entry.action).ok()?))
            .collect();
        for (_, Group { id, .. }) in self.groups.extract_if(|gateways, _| !used.contains(gateways))
        {
            self.group_ids.remove(&id);
            self.pipeline.push(self.layout.group(Command::Delete, id, &[]));
        }
    }
}
