//! Which entries stay when a cache loses slots.

use std::cmp::Reverse;

use crate::switch::{Capacity, Entry, Switch};

/// An entry, with those inside it.
struct Subtree {
    entry: Entry,
    parent: Option<usize>,
    /// The index after its last entry.
    end: usize,
    traffic: f64,
    /// The slots of those that are not kept yet.
    lacking: usize,
    is_kept: bool,
}

/// The entries of `switch` that carry the most for their slots, as far as they fit `room`. Each comes
/// with all those inside it, so they are as right as the switch was. `traffic` is `None` for an
/// entry that is of use only to its cover.
pub fn busiest(
    switch: &Switch,
    room: Capacity,
    traffic: impl Fn(Entry) -> Option<f64>,
) -> Vec<Entry> {
    let (mut all, mut roots) = (Vec::<Subtree>::new(), Vec::new());
    for (index, entry) in switch.iter().enumerate() {
        let mut above = std::iter::successors(index.checked_sub(1), |&other| all[other].parent);
        let parent = above.find(|&other| all[other].entry.prefix.covers(entry.prefix));
        let (own, lacking) = (traffic(entry), room.slots_for(entry.prefix).min(u32::MAX as usize));
        roots.extend(own.map(|_| index));
        let traffic = own.unwrap_or(0.0);
        all.push(Subtree { entry, parent, end: index + 1, traffic, lacking, is_kept: false });
    }
    for index in (0..all.len()).rev() {
        if let Subtree { parent: Some(parent), end, traffic, lacking, .. } = all[index] {
            let parent = &mut all[parent];
            parent.end = parent.end.max(end);
            parent.traffic += traffic;
            parent.lacking += lacking;
        }
    }
    // No traffic is negative, so its bits sort as it does.
    roots.sort_by_cached_key(|&root| {
        Reverse((all[root].traffic / all[root].lacking as f64).to_bits())
    });
    let mut free = room.slots;
    for root in roots {
        let Subtree { mut parent, end, lacking, is_kept, .. } = all[root];
        if !is_kept && lacking <= free {
            free -= lacking;
            all[root..end].iter_mut().for_each(|inner| inner.is_kept = true);
            while let Some(above) = parent.map(|index| &mut all[index]) {
                (above.lacking, parent) = (above.lacking - lacking, above.parent);
            }
        }
    }
    all.iter().filter(|subtree| subtree.is_kept).map(|subtree| subtree.entry).collect()
}
