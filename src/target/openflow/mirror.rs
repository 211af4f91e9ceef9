//! Keeps a switch equal to a cache: turns its writes into changes of entries and groups.
//!
//! An entry forwards through the group of its gateway. While that is unresolved the group outputs
//! to the controller, so the entry still hides its cover.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::gateways::Gateway;
use super::layout::{Layout, place};
use super::pipeline::Pipeline;
use super::polling::Polling;
use super::ports::Ports;
use super::survey::Survey;
use crate::switch::{Action, Switch, Write};
use crate::table::Table;
use crate::wire::openflow::{Command, Egress, Flow, Treatment};

pub struct Mirror {
    layout: Arc<Layout>,
    punt: Treatment,
    groups: FxHashMap<Gateway, (u32, Option<Egress>)>,
    group_ids: FxHashMap<u32, Gateway>,
    pub pipeline: Pipeline,
    pub polling: Polling,
}

impl Mirror {
    pub fn new(layout: Arc<Layout>, meter: Option<u32>) -> Self {
        Self {
            layout,
            punt: Treatment::Controller { meter },
            groups: FxHashMap::default(),
            group_ids: FxHashMap::default(),
            pipeline: Pipeline::default(),
            polling: Polling::default(),
        }
    }

    pub fn add_fixed_entries(&mut self) {
        self.layout.fixed_flows(self.punt).for_each(|change| self.pipeline.push(change));
    }

    /// Whether `flow`, which `survey` has found, carries out `action`. Its group is then taken to
    /// be that of the action's gateway.
    pub fn does(&mut self, survey: &Survey, flow: &Flow, action: Action, table: &Table) -> bool {
        match (flow.treatment, self.layout.gateway(table, action)) {
            (Some(Treatment::Group(id)), Some(gateway)) => {
                self.layout.group_ids(gateway).next() == Some(id)
                    && survey.groups.contains_key(&id)
                    && *self.group_ids.entry(id).or_insert(gateway) == gateway
            }
            (found, gateway) => gateway.is_none() && found == Some(self.without_gateway(action)),
        }
    }

    /// Takes over what `survey` has found, less the `evictions`, the strays and the unused groups.
    pub fn adopt(&mut self, survey: &Survey, evictions: &[Write], ports: &mut Ports) {
        let layout = &self.layout;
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
            self.pipeline.push(layout.flow(Command::Delete, place, Treatment::Drop));
        }
        for (&id, &found) in &survey.groups {
            let Some(&gateway) = self.group_ids.get(&id) else {
                self.pipeline.push(layout.group(Command::Delete, id, None));
                continue;
            };
            ports.want(gateway, found);
            let egress = ports.egress(gateway);
            self.groups.insert(gateway, (id, egress));
            self.pipeline.push(layout.group(Command::Modify, id, egress));
        }
    }

    pub fn follow(&mut self, writes: &[Write], table: &Table, ports: &mut Ports) {
        for write in writes {
            let (command, treatment) = match *write {
                Write::Install(entry) => (Command::Add, self.treatment(entry.action, table, ports)),
                Write::Rewrite(entry) => {
                    (Command::Modify, self.treatment(entry.action, table, ports))
                }
                Write::Evict(prefix) => {
                    self.polling.rebase(prefix, 0);
                    (Command::Delete, Treatment::Drop)
                }
            };
            self.pipeline.push(self.layout.flow(command, place(write.prefix()), treatment));
        }
    }

    fn without_gateway(&self, action: Action) -> Treatment {
        if action == Action::Drop { Treatment::Drop } else { self.punt }
    }

    /// Adds the group that it needs.
    fn treatment(&mut self, action: Action, table: &Table, ports: &mut Ports) -> Treatment {
        let Some(gateway) = self.layout.gateway(table, action) else {
            return self.without_gateway(action);
        };
        if let Some(&(id, _)) = self.groups.get(&gateway) {
            return Treatment::Group(id);
        }
        let Some(id) = self.layout.group_ids(gateway).find(|id| !self.group_ids.contains_key(id))
        else {
            return self.punt;
        };
        self.group_ids.insert(id, gateway);
        ports.want(gateway, None);
        let egress = ports.egress(gateway);
        self.groups.insert(gateway, (id, egress));
        self.pipeline.push(self.layout.group(Command::Add, id, egress));
        Treatment::Group(id)
    }

    pub fn has_group(&self, gateway: Gateway) -> bool {
        self.groups.contains_key(&gateway)
    }

    /// Rewrites the groups whose MAC addresses have changed.
    pub fn refresh_groups(&mut self, ports: &Ports) {
        for (&gateway, (id, written)) in &mut self.groups {
            let egress = ports.egress(gateway);
            if std::mem::replace(written, egress) != egress {
                self.pipeline.push(self.layout.group(Command::Modify, *id, egress));
            }
        }
    }

    pub fn delete_unused_groups(&mut self, switch: &Switch, table: &Table) {
        let used: FxHashSet<_> =
            switch.iter().filter_map(|entry| self.layout.gateway(table, entry.action)).collect();
        for (_, (id, _)) in self.groups.extract_if(|gateway, _| !used.contains(gateway)) {
            self.group_ids.remove(&id);
            self.pipeline.push(self.layout.group(Command::Delete, id, None));
        }
    }
}
