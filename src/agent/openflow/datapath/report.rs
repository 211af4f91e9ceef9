//! What one switch adds to the status and to explanations.

use std::net::IpAddr;

use super::{Datapath, State};
use crate::agent::status::{MissedRouteStatus, SwitchExplanation, SwitchStatus};
use crate::agent::target::pin_problem;
use crate::policy::{Cache, Miss};
use crate::switch::Action;
use crate::table::{RouteId, Table};

impl Datapath {
    fn cache(&self) -> Option<&Cache> {
        if let State::Running(cache) = &self.state { Some(cache) } else { None }
    }

    pub fn status(&self, table: &Table) -> SwitchStatus {
        let (state, capacity, entries) = match &self.state {
            State::Unknown(_) | State::Reading(_) => ("reading", 0, 0),
            State::Waiting { entries } if self.mirror.pipeline.len() > 0 => {
                ("reading", 0, *entries)
            }
            State::Waiting { entries } => ("waiting", 0, *entries),
            State::Running(cache) => {
                let state = if self.is_settled { "running" } else { "reading" };
                (state, cache.switch().capacity().slots, cache.switch().len())
            }
        };
        SwitchStatus {
            name: self.id.to_string(),
            target: "openflow".into(),
            datapath_id: Some(self.id.to_string()),
            state: state.into(),
            policy: self.layout.policy.name.into(),
            capacity,
            entries,
            pinned: self.cache().map_or(0, |cache| cache.pinned().0),
            throttled: self.cache().is_some_and(Cache::is_behind),
            pending_writes: self.mirror.pipeline.len(),
            unresolved_next_hops: self.ports.unresolved(),
            counters: self.counters,
            most_missed: MissedRouteStatus::list(&self.missed, table),
        }
    }

    pub fn problem(&self) -> Option<String> {
        match (&self.last_refusal, &self.state) {
            (Some((_, refusal)), _) => Some(format!("the switch {} {refusal}", self.id)),
            (_, State::Running(cache)) if cache.switch().capacity().slots == 0 => {
                Some(format!("the switch {} has no room for routes", self.id))
            }
            _ => pin_problem(&format!("the switch {}", self.id), self.cache()?),
        }
    }

    pub fn explain(&self, table: &Table, address: IpAddr) -> SwitchExplanation {
        let route = table.lookup(address);
        let entry = self.cache().and_then(|cache| cache.switch().matching(address));
        let entry = entry.filter(|_| self.is_transit(address));
        let cached = entry.is_some_and(|entry| !self.punts(table, entry.action));
        let reason = match (&self.state, entry) {
            _ if cached => None,
            _ if !self.is_transit(address) => Some("a fixed entry sends it to the agent".into()),
            (State::Running(_), Some(entry)) if entry.action != Action::Punt => {
                Some("its entry punts while the next hop is unresolved".into())
            }
            (State::Running(cache), _) => cache.explain(table, &Miss { address, route, weight: 1 }),
            (State::Waiting { .. }, _) => Some("the table is not complete yet".into()),
            _ => Some("the switch is being read".into()),
        };
        SwitchExplanation {
            name: self.id.to_string(),
            datapath_id: Some(self.id.to_string()),
            cached,
            entry: entry.map(|entry| entry.prefix.to_string()),
            forwarding: self.forwarding(table, route, address),
            reason,
        }
    }

    fn forwarding(&self, table: &Table, route: Option<RouteId>, address: IpAddr) -> String {
        match route.map(|route| self.gateway_for(table, route, address).0) {
            _ if !self.is_transit(address) => "not forwarded".into(),
            None => "dropped: there is no route".into(),
            Some(None) => "dropped: no [[next_hop]] or [[interface]] leads to its next hop".into(),
            Some(Some(gateway)) => match self.ports.egress(gateway) {
                Some(egress) => format!("out of port {} to {}", egress.port, egress.destination),
                None => format!("to {}, once that is resolved", self.layout.gateways.name(gateway)),
            },
        }
    }
}
