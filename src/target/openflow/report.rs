//! What one switch adds to the status and to explanations.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::Datapath;
use crate::status::{SwitchExplanation, SwitchStatus};
use crate::switch::{Action, Counters};
use crate::table::{NextHop, RouteId, Table};
use crate::target::{Target, View};
use crate::wire::host;

impl Datapath {
    pub(super) fn complete_status(&self, view: View<'_>, status: &mut SwitchStatus) {
        (status.target, status.datapath_id) = ("openflow".into(), Some(self.name()));
        if view.entries.map_or(self.pending_writes() > 0, |_| !self.is_settled) {
            status.state = "reading".into();
        }
        if self.lease.is_standing_by() {
            status.state = "standby".into();
        }
        // Only reading the switch tells.
        status.capacity = view.entries.map_or(0, |_| status.capacity);
        status.unresolved_next_hops = self.neighbors.unresolved();
        let Counters { shed, unresolved, discarded, .. } = self.counters;
        let misses = status.counters.misses + shed;
        status.counters = Counters { misses, shed, unresolved, discarded, ..status.counters };
    }

    pub(super) fn problems(&self) -> impl Iterator<Item = String> {
        let ports = self.layout.gateways.ports();
        let missing = BTreeSet::from_iter(ports.filter(|&it| self.neighbors.ports.is_missing(it)));
        let missing =
            missing.into_iter().map(|port| format!("has no port {port}, which is configured"));
        missing.chain(self.lease_refusal.map(|(_, failure)| {
            format!("refuses the lease, so that a second agent would not stand by: {failure}")
        }))
    }

    fn is_transit(&self, address: IpAddr) -> bool {
        host::is_routable(address) && !self.layout.gateways.is_own(address)
    }

    pub(super) fn explanation(
        &self,
        View { table, entries }: View<'_>,
        address: IpAddr,
    ) -> SwitchExplanation {
        let entry =
            entries.filter(|_| self.is_transit(address)).and_then(|it| it.matching(address));
        let cached = entry.is_some_and(|entry| !self.punts(table, entry));
        let reason = match entry {
            _ if self.lease.is_standing_by() => Some("another agent is the switch's master"),
            _ if self.layout.gateways.is_own(address) => {
                Some("a fixed entry sends it to the agent")
            }
            _ if !self.is_transit(address) => Some("a fixed entry drops it"),
            Some(entry)
                if !cached
                    && self.layout.gateway(table, entry.action).is_some()
                    && self.mirror.way(entry, table).is_err() =>
            {
                Some("the switch has refused its entry or its group")
            }
            Some(entry) if !cached && entry.action != Action::Punt => {
                Some("its entry punts while the next hop is unresolved")
            }
            _ => None,
        };
        SwitchExplanation {
            name: self.name(),
            datapath_id: Some(self.name()),
            cached,
            entry: entry.map(|entry| entry.prefix.to_string()),
            forwarding: self.forwarding(table, table.lookup(address), address),
            reason: reason.map(String::from),
        }
    }

    fn forwarding(&self, table: &Table, route: Option<RouteId>, address: IpAddr) -> String {
        match route.map(|route| self.gateway_for(table, route, address).0) {
            _ if !self.is_transit(address) => "not forwarded".into(),
            None => "dropped: there is no route".into(),
            Some(None)
                if route.and_then(|it| table.current_next_hop(it)) == Some(&NextHop::Rejected) =>
            {
                "dropped: its path was rejected".into()
            }
            Some(Some(gateway)) if self.neighbors.is_dead(gateway) => {
                "dropped: its next hop is dead".into()
            }
            Some(None) => "dropped: no [[next_hop]] or [[interface]] leads to its next hop".into(),
            Some(Some(gateway)) => match self.neighbors.egress(gateway) {
                Some(egress) => format!("out of port {} to {}", egress.port, egress.destination),
                None => format!("to {}, once that is resolved", self.layout.gateways.name(gateway)),
            },
        }
    }
}
