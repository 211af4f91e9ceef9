//! Reading the switch back and starting afresh, and the errors that lead there.

use std::time::Duration;

use tracing::{info, warn};

use super::{Datapath, State};
use crate::agent::openflow::channel::Channel;
use crate::agent::openflow::mirror::Mirror;
use crate::agent::openflow::pipeline::{Change, entry_change};
use crate::agent::openflow::survey::Survey;
use crate::switch::Capacity;
use crate::table::{Table, Timestamp};
use crate::wire::openflow::{Command, Failure, Part, Query, Request};

/// The least time between two readings, unless the first has taught something.
pub const RETRY_AFTER: Duration = Duration::from_secs(1);

impl Datapath {
    /// Drops the cache and all pending writes. The switch is read again at `due`.
    pub(super) fn forget(&mut self, due: Timestamp) {
        (self.state, self.is_settled) = (State::Unknown(due), false);
        self.mirror = Mirror::new(self.layout.clone(), self.meter);
    }

    pub(super) fn read_if_due(&mut self, channel: &mut Channel, now: Timestamp) {
        if !matches!(self.state, State::Unknown(due) if now >= due) {
            return;
        }
        if let Some((id, rate)) = self.meter.zip(self.layout.config.max_misses_per_second) {
            // Deleting the meter would delete table-miss, so it is added in case it is missing.
            self.meter_xids = [Command::Add, Command::Modify].map(|command| {
                channel.send(&Request::Barrier);
                Some(channel.send(&Request::Meter { command, id, packets_per_second: rate.get() }))
            });
        }
        self.last_read = now;
        self.state = State::Reading(Survey::start(&self.layout, channel, now));
    }

    pub(super) fn surveyed(
        &mut self,
        xid: u32,
        part: Part,
        is_last: bool,
        channel: &mut Channel,
        table: &Table,
        now: Timestamp,
    ) {
        let State::Reading(survey) = &mut self.state else { return };
        if !survey.awaits(xid) {
            return;
        }
        if let Part::Ports(ports) = &part {
            ports.iter().for_each(|&(port, mac)| self.ports.set_mac(port, mac));
        }
        if let Err(reason) = survey.add(&self.layout, part) {
            return channel.close(reason);
        }
        if is_last {
            survey.finish(xid);
            self.start_if_surveyed(table, now);
        }
    }

    fn start_if_surveyed(&mut self, table: &Table, now: Timestamp) {
        let survey = match &mut self.state {
            State::Reading(survey) if survey.is_done() => std::mem::take(survey),
            _ => return,
        };
        let found = survey.entries.len();
        self.mirror = Mirror::new(self.layout.clone(), self.meter);
        if !self.is_table_complete {
            info!(switch = %self.id, found, "entries stay as they are until the table is complete");
            self.state = State::Waiting { entries: found };
            return self.mirror.add_fixed_entries();
        }
        let configured = self.layout.settings.capacity;
        let taken = self.layout.fixed.len() + survey.foreign;
        let reported = survey.max_entries.map(|limit| limit.saturating_sub(taken));
        let limits = [reported, self.proven_limit].into_iter().flatten();
        let capacity = Capacity { slots: limits.fold(configured.slots, usize::min), ..configured };
        let cache = self.mirror.reconcile(&survey, capacity, table, &mut self.ports);
        self.state = State::Running(Box::new(cache));
        self.decide(table, |cache| cache.adopt(table));
        self.mirror.add_fixed_entries();
        self.next_sweep = now + super::GROUP_SWEEP_INTERVAL;
        if let State::Running(cache) = &self.state {
            let adopted = cache.switch().len();
            self.counters.adopted = adopted as u64;
            let removed = found + survey.strays.len() - adopted;
            info!(switch = %self.id, capacity = capacity.slots, adopted, removed, "switch ready");
        }
    }

    pub(super) fn failed(
        &mut self,
        xid: u32,
        failure: Failure,
        channel: &mut Channel,
        table: &Table,
        now: Timestamp,
    ) {
        if let Some(undone) = self.mirror.pipeline.abandon(xid) {
            return self.refused(&undone, failure, now);
        }
        if self.meter_xids.contains(&Some(xid)) {
            if failure != Failure::METER_EXISTS && self.meter.take().is_some() {
                warn!(switch = %self.id, %failure, "the switch refuses the meter; misses are not capped");
            }
            return;
        }
        if let State::Reading(survey) = &mut self.state
            && let Some(query) = survey.finish(xid)
        {
            if matches!(query, Query::AllFlows(_)) {
                return channel.close(&format!("it does not list its entries: {failure}"));
            }
            warn!(switch = %self.id, ?query, %failure, "the switch does not answer a query");
            return self.start_if_surveyed(table, now);
        }
        self.polled(xid, table, now);
        if let Some(suppressed) = self.log.admit_distinct("error", now) {
            warn!(switch = %self.id, %failure, suppressed, "the switch reports an error");
        }
    }

    /// The switch has refused the first of `undone`.
    fn refused(&mut self, undone: &[Change], failure: Failure, now: Timestamp) {
        self.counters.refusals += 1;
        let request = undone.first().map(describe).unwrap_or_default();
        if failure == Failure::TABLE_FULL
            && let Some(capacity) = self.slots_before(undone)
        {
            warn!(switch = %self.id, request, capacity, "the table is full; capacity lowered");
            self.proven_limit = Some(capacity);
            return self.forget(now);
        }
        if let Some(suppressed) = self.log.admit_distinct("refusal", now) {
            warn!(switch = %self.id, request, %failure, suppressed, "the switch refuses a write");
        }
        self.last_refusal = Some((now, format!("refuses {request}: {failure}")));
        self.forget(self.last_read + RETRY_AFTER);
    }

    /// The slots that a policy could fill when the first of `undone` found the table full, if
    /// that is news.
    fn slots_before(&self, undone: &[Change]) -> Option<usize> {
        let State::Running(cache) = &self.state else { return None };
        let capacity = cache.switch().capacity();
        let slots = |wanted| -> usize {
            let changes = undone.iter().filter_map(entry_change);
            let chosen = changes.filter(|&(command, _)| command == wanted);
            chosen.map(|(_, prefix)| capacity.slots_for(prefix)).sum()
        };
        let used = capacity.slots - cache.switch().free_slots() + slots(Command::Delete);
        let is_fixed = entry_change(undone.first()?).is_none();
        let before = used.checked_sub(slots(Command::Add) + usize::from(is_fixed))?;
        (before < capacity.slots).then_some(before)
    }
}

fn describe(change: &Change) -> String {
    match (entry_change(change), change) {
        (Some((_, prefix)), _) => format!("the entry for {prefix}"),
        (_, Request::Group { id, hairpin: true, .. }) => {
            format!("the group {id} (if it cannot set in_port, configure hairpin = false)")
        }
        (_, Request::Group { id, .. }) => format!("the group {id}"),
        _ => "a fixed entry".into(),
    }
}
