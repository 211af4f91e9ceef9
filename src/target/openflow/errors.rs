//! The errors that a switch sends.

use tracing::warn;

use super::Datapath;
use super::pipeline::{Modification, entry_change};
use crate::switch::Switch;
use crate::table::Timestamp;
use crate::target::{Event, View};
use crate::wire::openflow::{Command, Failure, Query, Request};

impl Datapath {
    pub(super) fn failed(&mut self, xid: u32, failure: Failure, view: View<'_>, now: Timestamp) {
        let switch = self.name.clone();
        let is_claim = self.lease.claim_xid == Some(xid);
        if failure == Failure::IS_SLAVE || is_claim && failure == Failure::STALE_GENERATION {
            self.step_down(now);
        } else if is_claim {
            self.lease.generation = None;
        } else if self.lease.is_look(xid) {
            self.decide_role(now);
        } else if self.lease.renewal_xid == Some(xid) {
            self.lease_refusal = Some((now, failure));
        } else if self.fallback.refused(xid, failure) {
        } else if let Some(undone) = self.mirror.pipeline.abandon(xid) {
            if failure != Failure::TABLE_FULL {
                undone.iter().take(1).for_each(|change| self.mirror.refused(change));
                self.mirror.refusals.retry_later(now);
            }
            let request = undone.first().map(describe).unwrap_or_default();
            let full = view.entries.filter(|_| failure == Failure::TABLE_FULL);
            let slots = full.and_then(|entries| slots_before(&undone, entries));
            self.events.push_back(Event::Refused(format!("{request}: {failure}"), slots));
            self.stop();
        } else if self.meter_xids.contains(&Some(xid)) {
            if failure != Failure::METER_EXISTS && self.meter.take().is_some() {
                warn!(switch, %failure, "the switch refuses the meter; misses are not capped");
            }
        } else if let Some(query) = self.survey.as_mut().and_then(|survey| survey.finish(xid)) {
            if matches!(query, Query::AllFlows(_)) {
                return self.channel.close(&format!("it does not list its entries: {failure}"));
            }
            warn!(switch, ?query, %failure, "the switch does not answer a query");
            self.report_if_surveyed();
        } else {
            self.polled(xid, view);
            // A switch that knows no roles refuses each request for one.
            if !self.lease.is_held() {
                return;
            }
            if let Some(suppressed) = self.log.admit_distinct("error", now) {
                warn!(switch, %failure, suppressed, "the switch reports an error");
            }
        }
    }
}

/// The slots that were filled when the first of `undone` found the table full, if those are fewer
/// than the capacity. `entries` are as if all of `undone` had been made.
fn slots_before(undone: &[Modification], entries: &Switch) -> Option<usize> {
    let capacity = entries.capacity();
    let slots = |wanted| -> usize {
        let changes = undone.iter().filter_map(entry_change);
        let chosen = changes.filter(|&(command, _)| command == wanted);
        chosen.map(|(_, prefix)| capacity.slots_for(prefix)).sum()
    };
    let used = capacity.slots - entries.free_slots() + slots(Command::Delete);
    let is_fixed = entry_change(undone.first()?).is_none();
    let before = used.checked_sub(slots(Command::Add) + usize::from(is_fixed))?;
    (before < capacity.slots).then_some(before)
}

fn describe(change: &Modification) -> String {
    match (entry_change(change), change) {
        (Some((_, prefix)), _) => format!("the entry for {prefix}"),
        (_, Request::Group { id, egresses, .. }) if egresses.len() > 1 => {
            format!("the select group {id}, so routes use one next hop each")
        }
        (_, Request::Group { id, hairpin: true, .. }) => {
            format!("the group {id} (if it cannot set in_port, configure hairpin = false)")
        }
        (_, Request::Group { id, .. }) => format!("the group {id}"),
        _ => "a fixed entry".into(),
    }
}
