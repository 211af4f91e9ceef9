//! Keeps a switch equal to a cache: turns its writes into changes of entries and groups.
//!
//! An entry forwards through the group of its gateway. While that is unresolved the group outputs
//! to the controller, so the entry still hides its cover.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::layout::{Layout, place};
use super::pipeline::Pipeline;
use super::polling::Polling;
use super::ports::Ports;
use super::survey::Survey;
use crate::agent::gateways::Gateway;
use crate::agent::status::Counters;
use crate::policy::{Cache, Settings};
use crate::switch::{Action, Capacity, Switch, Write};
use crate::table::Table;
use crate::wire::openflow::{Command, Egress, Flow, Treatment};

pub struct Mirror {
    layout: Arc<Layout>,
    punt: Treatment,
    groups: FxHashMap<Gateway, (u32, Option<Egress>)>,
    group_ids: FxHashSet<u32>,
    pub pipeline: Pipeline,
    pub polling: Polling,
}

impl Mirror {
    pub fn new(layout: Arc<Layout>, meter: Option<u32>) -> Self {
        Self {
            layout,
            punt: Treatment::Controller { meter },
            groups: FxHashMap::default(),
            group_ids: FxHashSet::default(),
            pipeline: Pipeline::default(),
            polling: Polling::default(),
        }
    }

    pub fn add_fixed_entries(&mut self) {
        self.layout.fixed_flows(self.punt).for_each(|change| self.pipeline.push(change));
    }

    /// Returns a cache of the entries in `survey` that are right, and removes the others.
    pub fn reconcile(
        &mut self,
        survey: &Survey,
        capacity: Capacity,
        table: &Table,
        ports: &mut Ports,
    ) -> Cache {
        let layout = self.layout.clone();
        let mut claims = FxHashMap::default();
        let does = |flow: &Flow, action| match (flow.treatment, layout.gateway(table, action)) {
            (Some(Treatment::Group(id)), Some(gateway)) => {
                layout.group_ids(gateway).next() == Some(id)
                    && survey.groups.contains_key(&id)
                    && *claims.entry(id).or_insert(gateway) == gateway
            }
            (found, gateway) => gateway.is_none() && found == Some(self.without_gateway(action)),
        };
        let switch = Switch::adopt(capacity, table, &survey.entries, does);

        // The lowest priority goes first, so that no removal uncovers an entry that is wrong.
        let wrong = survey.entries.iter().filter(|(prefix, _)| switch.get(*prefix).is_none());
        let mut wrong: Vec<_> = wrong.map(|(_, flow)| flow).chain(&survey.strays).collect();
        wrong.sort_by_key(|flow| flow.priority);
        for flow in wrong {
            let place = (flow.priority, flow.matches.clone());
            self.pipeline.push(layout.flow(Command::Delete, place, Treatment::Drop));
        }
        for (prefix, flow) in survey.entries.iter().filter(|(p, _)| switch.get(*p).is_some()) {
            self.polling.rebase(*prefix, flow.packets);
        }

        for (&id, &found) in &survey.groups {
            let Some(&gateway) = claims.get(&id) else {
                self.pipeline.push(layout.group(Command::Delete, id, None));
                continue;
            };
            ports.want(gateway, found);
            let egress = ports.egress(gateway);
            self.groups.insert(gateway, (id, egress));
            self.group_ids.insert(id);
            self.pipeline.push(layout.group(Command::Modify, id, egress));
        }
        Cache::on(
            switch,
            &layout.policy,
            &Settings { capacity, ..layout.settings },
            &layout.controls,
        )
    }

    pub fn follow(
        &mut self,
        writes: &[Write],
        table: &Table,
        ports: &mut Ports,
        counters: &mut Counters,
    ) {
        for write in writes {
            counters.count(write);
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
        let Some(id) = self.layout.group_ids(gateway).find(|&id| self.group_ids.insert(id)) else {
            return self.punt;
        };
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
