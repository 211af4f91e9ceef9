//! What the status and `explain` say of a member.

use std::net::IpAddr;

use super::{Member, view};
use crate::agent::holes;
use crate::cache::{Cache, Phase};
use crate::net::STALLED_AFTER;
use crate::site::Device;
use crate::status::{
    Drain, MissedRouteStatus, Status, SwitchExplanation, SwitchState, SwitchStatus,
};
use crate::switch::Counters;
use crate::table::{Family, Prefix, Table, Timestamp};
use crate::target::Report;

impl Member {
    pub fn report(&self, table: &Table, status: &mut Status, now: Timestamp) {
        let (driver, cache) = (&self.driver, self.driver.cache());
        let (state, entries) = match driver.phase() {
            Phase::Unknown(_) | Phase::Reading => (SwitchState::Reading, 0),
            Phase::Waiting { entries } => (SwitchState::Waiting, *entries),
            Phase::Running(cache) => (SwitchState::Running, cache.switch().len()),
        };
        let (pinned, unpinned) = cache.map_or((0, 0), |cache| cache.pinned());
        let switch = SwitchStatus {
            name: self.device.name.clone(),
            state,
            policy: driver.policy.name.into(),
            alpha: driver.alpha(),
            capacity: driver.capacity(),
            entries,
            pinned,
            throttled: cache.is_some_and(|cache| cache.is_behind()),
            pending_writes: self.device.pending_writes(),
            counters: Counters { to_holes: self.device.holes.packets, ..driver.counters() },
            ..SwitchStatus::default()
        };
        let mut problems = Vec::from_iter(
            self.device.last_refusal.iter().map(|(_, write)| format!("refuses {write}")),
        );
        problems.extend((driver.capacity() == 0).then(|| "has no room for routes".into()));
        problems.extend(
            (unpinned > 0).then(|| format!("has no room for {unpinned} of the pinned routes")),
        );
        problems.extend(self.device.holes.problem(&*self.device.target, table, now));
        let mut report = Report { switch, problems, peer: None };
        self.device.target.report(view(driver, table), &mut report, now);
        let Report { mut switch, mut problems, peer } = report;
        switch.drain = self.drain(&switch, now);
        let age = switch.oldest_write_seconds;
        if age >= STALLED_AFTER.as_secs() {
            problems.push(format!("has left a write unconfirmed for {age} s"));
        }
        let noun = if switch.datapath_id.is_some() { "switch" } else { "target" };
        status
            .problems
            .extend(problems.iter().map(|problem| format!("the {noun} {} {problem}", switch.name)));
        status.switches.push(switch);
        status.peers.extend(peer);
    }

    fn drain(&self, status: &SwitchStatus, now: Timestamp) -> Option<Drain> {
        let is_confirmed = self.device.linked().is_none_or(|device| device.is_confirmed(now));
        // A file counts only once its command has loaded it. A /0 goes out as two /1s.
        let has_only_pins = self.driver.cache().map(Cache::wanted).is_some_and(|pins| {
            let defaults = [Family::V4, Family::V6].map(|family| pins.get(Prefix::all(family)));
            status.entries <= pins.len() + defaults.iter().flatten().count()
        });
        let is_done = self.device.is_drain_sent && is_confirmed && has_only_pins;
        self.driver.is_draining().then_some(if is_done { Drain::Drained } else { Drain::Draining })
    }

    pub fn most_missed(&self, table: &Table) -> Vec<MissedRouteStatus> {
        let routes = self.device.missed.most_missed(table).into_iter();
        Vec::from_iter(routes.map(|route| MissedRouteStatus {
            prefix: route.prefix.map(|prefix| prefix.to_string()),
            recent_misses: route.misses,
            routes_inside: route.more_specifics,
        }))
    }

    pub fn explain(&self, table: &Table, address: IpAddr) -> SwitchExplanation {
        let own = self.device.target.explain(view(&self.driver, table), address);
        let route = table.lookup(address).filter(|_| !own.cached);
        let of_route = route.and_then(|route| holes::explain(&*self.device.target, table, route));
        let reason = of_route.or(own.reason).or_else(|| match self.driver.phase() {
            _ if own.cached => None,
            Phase::Running(cache) => cache.explain(table, address),
            Phase::Waiting { .. } => Some("the table is not complete yet".into()),
            Phase::Unknown(_) | Phase::Reading => Some("the switch is being read".into()),
        });
        SwitchExplanation { name: self.device.name.clone(), reason, ..own }
    }
}
