//! Takes the members from any detours to those of a plan, with no loop at any moment.
//!
//! 1. Every detour that is not in the plan goes, at once. A removal cannot make a loop.
//! 2. Once every member has confirmed that, all detours are part of the plan, which has none. The
//!    others go in from the owners outward, each when the rest of its way is confirmed.
//!
//! A member that the agent has lost may keep old detours. No plan leads into it, so they are in no loop.

use super::plan::DetourPlan;
use crate::cache::{Detour, Detours};

/// The members whose detours are to change now, each with all that it is to hold. `held` is `None`
/// for a member that cannot be written to, and `is_confirmed` says that all earlier rounds are.
pub fn next_round(
    plan: &DetourPlan,
    held: &[Option<&Detours>],
    is_confirmed: bool,
) -> Vec<(usize, Detours)> {
    let members = || held.iter().enumerate().filter_map(|(member, it)| Some((member, (*it)?)));
    let without_stale = |(member, old): (usize, &Detours)| {
        let planned = |(&slice, old): (_, &Detour)| {
            let step = plan.step(plan.slices.binary_search(&slice).ok()?, member)?;
            (step.detour.link == old.link).then_some((slice, step.detour))
        };
        let kept: Detours = old.iter().filter_map(planned).collect();
        (kept != *old).then_some((member, kept))
    };
    let removals: Vec<_> = members().filter_map(without_stale).collect();
    if !removals.is_empty() || !is_confirmed {
        return removals;
    }
    let with_next = |(member, old): (usize, &Detours)| {
        let is_open = |slice: usize, mut member: usize| loop {
            let Some(step) = plan.step(slice, member) else { break true };
            if !held[member].is_some_and(|it| it.contains_key(&plan.slices[slice])) {
                break false;
            }
            member = step.next as usize;
        };
        let due = plan.slices.iter().enumerate().filter_map(|(slice, prefix)| {
            let step = plan.step(slice, member).filter(|_| !old.contains_key(prefix))?;
            is_open(slice, step.next as usize).then_some((*prefix, step.detour))
        });
        let mut all: Detours = due.collect();
        (!all.is_empty()).then(|| {
            all.extend(old);
            (member, all)
        })
    };
    members().filter_map(with_next).collect()
}
