//! What a sampled switch adds to the status and to explanations.

use std::net::IpAddr;

use super::{Sampled, Sink};
use crate::agent::status::{MissedRouteStatus, SwitchExplanation, SwitchStatus};
use crate::agent::target::pin_problem;
use crate::policy::{Cache, Miss};
use crate::switch::Action;
use crate::table::Table;

impl Sampled {
    fn is_watching(&self) -> bool {
        matches!(self.sink, Sink::Watch(_))
    }

    pub(super) fn switch_status(&self, table: &Table) -> SwitchStatus {
        let state = match (&self.cache, &self.outlet) {
            (None, _) if self.inherited.is_none() => "reading",
            (None, _) => "waiting",
            _ if self.is_watching() => "watching",
            (_, None) => "disconnected",
            _ if self.failure.is_some() => "failing",
            _ if !self.has_asked => "reading",
            _ => "running",
        };
        let target = match self.sink {
            Sink::Watch(_) => "watch",
            Sink::File => "file",
            Sink::Kernel => "kernel",
            Sink::Bgp(_) => "bgp",
        };
        let watched = self.cache.as_ref().filter(|_| self.is_watching());
        let exported = self.outlet.as_ref().map(|outlet| outlet.len());
        SwitchStatus {
            name: self.sink.to_string(),
            target: target.into(),
            datapath_id: None,
            state: state.into(),
            policy: self.config.policy.name.into(),
            capacity: self.settings.capacity.slots,
            entries: exported.or(watched.map(|cache| cache.switch().len())).unwrap_or(0),
            pinned: self.cache.as_ref().map_or(0, |cache| cache.pinned().0),
            throttled: self.cache.as_ref().is_some_and(Cache::is_behind),
            pending_writes: 0,
            unresolved_next_hops: 0,
            counters: self.counters,
            most_missed: MissedRouteStatus::list(&self.missed, table),
        }
    }

    pub(super) fn switch_problems(&self) -> Vec<String> {
        if self.is_watching() {
            return Vec::new();
        }
        let name = format!("the target {}", self.sink);
        let hole = self.outlet.as_ref().and_then(|outlet| outlet.holes().next());
        let problems = [
            self.failure.as_ref().map(|failure| format!("{name} fails: {failure}")),
            self.last_refusal.as_ref().map(|(_, reason)| format!("{name} refuses {reason}")),
            self.outlet.is_none().then(|| format!("{name} is not connected")),
            hole.map(|hole| {
                format!("{name} can take neither {hole} nor a route to a miss next hop for it, so its covers are left out")
            }),
            self.cache.as_ref().and_then(|cache| pin_problem(&name, cache)),
        ];
        problems.into_iter().flatten().collect()
    }

    pub(super) fn explanation(&self, table: &Table, address: IpAddr) -> SwitchExplanation {
        let route = table.lookup(address);
        let chosen = self.cache.as_ref().and_then(|cache| cache.switch().matching(address));
        let chosen = chosen.filter(|entry| matches!(entry.action, Action::Forward(_)));
        let entry = match &self.outlet {
            Some(outlet) => outlet.forwarding(address),
            None => chosen.filter(|_| self.is_watching()).map(|entry| entry.prefix),
        };
        let reason = match &self.cache {
            _ if entry.is_some() => None,
            None => Some("the table is not complete yet".into()),
            _ if route.is_none() => Some("it has no route".into()),
            _ if chosen.is_some() => Some("it is chosen, but the target has not taken it".into()),
            Some(cache) => cache.explain(table, &Miss { address, route, weight: 1 }),
        };
        SwitchExplanation {
            name: self.sink.to_string(),
            datapath_id: None,
            cached: entry.is_some(),
            entry: entry.map(|prefix| prefix.to_string()),
            forwarding: if entry.is_some() { "by its own route" } else { "by the default route" }
                .into(),
            reason,
        }
    }
}
