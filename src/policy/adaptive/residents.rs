//! The entries in the switch, and the order in which they give way.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::activity::Activity;
use crate::switch::{Action, Switch};
use crate::table::Prefix;

#[derive(Clone, Copy, Debug, Default)]
pub struct Resident {
    pub activity: Activity,
    /// The exceptions that are in the switch only for its sake.
    pub exceptions: u32,
    /// The second of its last write. It is safe until the next poll.
    pub written: Option<u64>,
}

impl Resident {
    pub fn rank(&self, second: u64) -> f32 {
        self.activity.at(second).rank() / (1 + self.exceptions) as f32
    }
}

#[derive(Default)]
pub struct Residents {
    pub by_prefix: FxHashMap<Prefix, Resident>,
    /// Ranks change only at polls, so this is built once a second, and only if it is needed.
    lowest: BinaryHeap<Reverse<(u32, Prefix)>>,
    built: Option<u64>,
    /// The rank of the first in `lowest`, once it has been checked.
    floor: Option<f32>,
}

/// Whether the entry above `prefix` would misroute its addresses without it.
pub fn is_exception(switch: &Switch, prefix: Prefix) -> bool {
    let (mut above, mut own) = (None, None);
    for entry in switch.covers(prefix) {
        *(if entry.prefix == prefix { &mut own } else { &mut above }) = Some(entry.action);
    }
    above.is_some_and(|action| action != Action::Punt && Some(action) != own)
}

impl Residents {
    /// The rank of the entry that goes next, if any can.
    pub fn floor(&mut self, switch: &Switch, second: u64) -> Option<f32> {
        if self.built != Some(second) || self.floor.is_none() {
            let first = self.pop(switch, second)?;
            self.put_back(first);
            self.floor = Some(first.0);
        }
        self.floor
    }

    pub fn pop(&mut self, switch: &Switch, second: u64) -> Option<(f32, Prefix)> {
        self.floor = None;
        if self.built.replace(second) != Some(second) {
            let all = self.by_prefix.iter();
            // Floats that are not negative sort as their bits do.
            self.lowest = all.map(|(&p, each)| Reverse((each.rank(second).to_bits(), p))).collect();
        }
        while let Some(Reverse((rank, prefix))) = self.lowest.pop() {
            if self.by_prefix.get(&prefix).is_some_and(|each| each.written != Some(second))
                && !is_exception(switch, prefix)
            {
                return Some((f32::from_bits(rank), prefix));
            }
        }
        None
    }

    pub fn put_back(&mut self, (rank, prefix): (f32, Prefix)) {
        self.lowest.push(Reverse((rank.to_bits(), prefix)));
    }
}
