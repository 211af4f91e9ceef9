//! What `entries` says of a member.

use super::{Member, view};
use crate::status::{EntryReason, EntryStatus};
use crate::switch::{Action, Entry};
use crate::table::{NextHop, Prefix, Table, Timestamp};

impl Member {
    /// Up to `most` of the entries that its device holds at and inside `area`, from the first after `last`.
    pub fn entries(
        &mut self,
        table: &Table,
        (area, last, most): (Option<Prefix>, Option<Prefix>, usize),
        now: Timestamp,
    ) -> Vec<EntryStatus> {
        let view = view(&self.driver, table);
        let Some(held) = self.device.target.held().map(|held| &*held).or(view.entries) else {
            return Vec::new();
        };
        let entries: Vec<_> = match (area, last) {
            (Some(area), None) => {
                // The entry around the area has those of its addresses that no other takes.
                let around = held.above(area).filter(|_| held.get(area).is_none());
                around.into_iter().chain(held.within(area)).take(most).collect()
            }
            _ => {
                let is_inside = |entry: &Entry| area.is_none_or(|area| area.covers(entry.prefix));
                held.after(last).take_while(is_inside).take(most).collect()
            }
        };
        let (reach, usage) = (self.device.target.profile().reach, &self.device.usage);
        let describe = |entry @ Entry { prefix, action, .. }| {
            let (next_hop, reason) = match action {
                Action::Drop if reach.is_some() => (None, EntryReason::Found),
                Action::Drop => (Some("drop".into()), EntryReason::Policy),
                Action::Punt => (None, EntryReason::Punt),
                Action::Detour(_) => (None, EntryReason::Detour),
                Action::Forward(id) => {
                    (table.resolve(id).map(NextHop::spelled), EntryReason::Policy)
                }
            };
            let sent = reach.filter(|_| action != Action::Drop).map(|it| it.route(entry, table));
            let is_pin = reason == EntryReason::Policy && view.is_pinned(prefix);
            EntryStatus {
                prefix: prefix.into(),
                next_hop: sent.and_then(|route| Some(route.next_hop?.spelled())).or(next_hop),
                reason: if is_pin { EntryReason::Pin } else { reason },
                age_seconds: usage.age_seconds(prefix, now),
                packets_per_second: (usage.packets_per_second(prefix, now) * 1e3).round() / 1e3,
            }
        };
        entries.into_iter().map(describe).collect()
    }
}
