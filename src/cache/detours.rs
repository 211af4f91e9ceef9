//! The last stage of a cache in a pool: what would miss inside another member's slice goes over a link.
//!
//! Each such slice has a detour entry, unless an entry of the policy forwards all of it, and the
//! punts inside it detour too. The policy never gets the slots that the detour entries may need.

use std::collections::BTreeMap;

use crate::switch::{Action, Decision, Entry, LinkId, Refusal, Switch, Write};
use crate::table::Prefix;

/// The link for each slice. Slices do not overlap.
pub type Detours = BTreeMap<Prefix, LinkId>;

/// The slice that `prefix` lies in, and its link.
fn detour_of(detours: &Detours, prefix: Prefix) -> Option<(Prefix, LinkId)> {
    let before = detours.range(..=prefix).next_back();
    before.filter(|(slice, _)| slice.covers(prefix)).map(|(&slice, &link)| (slice, link))
}

/// What a cache needs to know to be in a pool.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DetourRoom {
    pub slots: usize,
    pub links: Vec<LinkId>,
}

pub struct DetourStage {
    pub detours: Detours,
    /// Those that are kept for detours.
    pub slots: usize,
    /// The prefixes whose entries may have to change.
    touched: Vec<Prefix>,
    pub switch: Switch,
    decision: Decision,
    pub writes: Vec<Write>,
}

impl DetourStage {
    /// Starts on the entries of `inner`, of which the `found` ones detour. The others among those
    /// are kept as the detours of slices, as far as they fit into `slots`.
    pub fn new(inner: &Switch, slots: usize, found: &Detours) -> Self {
        let mut switch = Switch::new(inner.capacity());
        switch.resize(inner.capacity().slots + slots);
        let (mut detours, mut free) = (Detours::new(), slots);
        let mut entries: Vec<_> = inner.iter().map(|it| Entry::new(it.prefix, it.action)).collect();
        for entry in &mut entries {
            entry.action = found.get(&entry.prefix).map_or(entry.action, |&it| Action::Detour(it));
        }
        for (&slice, &link) in found.iter().filter(|(it, _)| inner.get(**it).is_none()) {
            if let Some(left) = free.checked_sub(switch.capacity().slots_for(slice))
                && detour_of(&detours, slice).is_none()
            {
                free = left;
                detours.insert(slice, link);
                entries.push(Entry::new(slice, Action::Detour(link)));
            }
        }
        entries.iter().for_each(|&it| switch.apply(Write::Install(it)).expect("there is room"));
        Self {
            detours,
            slots,
            touched: entries.iter().map(|it| it.prefix).collect(),
            switch: switch.with_counts(inner.counts()),
            decision: Decision::default(),
            writes: Vec::new(),
        }
    }

    /// [`Self::follow`] must follow.
    pub fn set(&mut self, detours: Detours) {
        let old = std::mem::replace(&mut self.detours, detours);
        for &slice in old
            .keys()
            .chain(self.detours.keys())
            .filter(|&slice| old.get(slice) != self.detours.get(slice))
        {
            self.touched.push(slice);
            self.touched.extend(self.switch.within(slice).map(|entry| entry.prefix));
        }
    }

    pub fn emptied(&mut self) {
        self.switch = Switch::new(self.switch.capacity()).with_counts(self.switch.counts());
        self.detours.clear();
    }

    /// Takes the `writes` that have led the stage before to `inner`.
    pub fn follow(&mut self, writes: &[Write], inner: &Switch) -> Result<(), Refusal> {
        for prefix in writes.iter().map(Write::prefix) {
            let slices = self.detours.range(prefix..).map(|(&slice, _)| slice);
            self.touched.extend(slices.take_while(|&slice| prefix.covers(slice)).chain([prefix]));
        }
        for prefix in self.touched.drain(..) {
            let detour = detour_of(&self.detours, prefix);
            let is_covered = || inner.above(prefix).is_some_and(|it| it.action != Action::Punt);
            let action = match (inner.get(prefix).map(|entry| entry.action), detour) {
                (Some(Action::Punt), Some((_, link))) => Some(Action::Detour(link)),
                (None, Some((slice, link))) if slice == prefix && !is_covered() => {
                    Some(Action::Detour(link))
                }
                (action, _) => action,
            };
            self.decision.set(prefix, action);
        }
        self.decision.carry_out(&mut self.switch, &mut self.writes)
    }
}
