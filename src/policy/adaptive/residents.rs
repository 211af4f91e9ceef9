//! The entries in the switch, and the order in which they give way.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::activity::{Activity, Tick};
use super::model::Model;
use crate::switch::{Action, EntryKinds, Switch};
use crate::table::Prefix;

/// The order is made anew once there have been so many active pairs for each entry, or once one
/// entry in so many has been written. The lowest entries are idle, so theirs changes slowly.
const PAIRS_FOR_AN_ENTRY: u64 = 4;
const ENTRIES_FOR_A_WRITE: u64 = 16;

#[derive(Clone, Copy, Debug, Default)]
pub struct Resident {
    pub activity: Activity,
    /// The exceptions that are in the switch only for its sake.
    pub exceptions: u32,
    /// The tick of its last write.
    pub written: Tick,
    /// The share of the traffic that the last plan has expected of it, for each slot.
    pub forecast: Option<f32>,
}

/// What the plan's forecasts count for.
#[derive(Clone, Copy, PartialEq)]
pub enum Outlook {
    /// Filler is worth nothing until it has had traffic.
    Spare,
    /// The plan has chosen all entries, and its price is the least `rent`. `packets` come in a tick, and an entry
    /// stays for `horizon` ticks.
    Planned { rent: f64, packets: f64, horizon: f64 },
    /// The whole table fits, so every entry is worth keeping right.
    Whole,
}

/// Beyond any learnt worth.
const EXTREME: f64 = 1e15;

impl Resident {
    pub fn is_unknown(&self) -> bool {
        self.forecast.is_none() && self.activity.units == 0
    }

    pub fn is_idle_filler(&self) -> bool {
        self.forecast.is_some() && self.activity.units == 0
    }

    /// For each slot that it takes.
    pub fn worth(&self, model: &Model) -> f64 {
        match (self.forecast.map(f64::from), model.outlook) {
            (Some(_), Outlook::Whole) => EXTREME,
            (Some(share), Outlook::Planned { packets, horizon, .. }) => self
                .learnt_worth(model)
                .max((share * packets - model.rent - model.upkeep()) * horizon),
            (Some(share), Outlook::Spare) if self.is_idle_filler() => -EXTREME / (1.0 + share),
            _ => self.learnt_worth(model),
        }
    }

    fn learnt_worth(&self, model: &Model) -> f64 {
        let worth = model.of_entry(&self.activity);
        // Its hits in this tick are not known yet, so it keeps the worth that it was installed for.
        let is_new = self.written == model.now && self.activity.units > 0;
        let worth = if is_new { worth.max(model.worth.of_install(&self.activity)) } else { worth };
        if worth > -model.alpha {
            (worth + model.alpha) / (1.0 + f64::from(self.exceptions)) - model.alpha
        } else {
            worth
        }
    }
}

/// An entry's place in the order: its worth as bits that sort alike, its last tick and its prefix.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank(pub i64, pub Tick, pub Prefix);

/// Turns the bits of a float into a number that sorts alike, and back.
fn sortable(bits: i64) -> i64 {
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

impl Rank {
    fn of(prefix: Prefix, resident: &Resident, model: &Model) -> Self {
        Self(sortable(resident.worth(model).to_bits() as i64), resident.activity.tick, prefix)
    }

    fn worth(self) -> f64 {
        f64::from_bits(sortable(self.0) as u64)
    }
}

#[derive(Default)]
pub struct Residents {
    pub kinds: EntryKinds,
    pub by_prefix: FxHashMap<Prefix, Resident>,
    /// It may hold entries that have gone, or whose worth has risen. Those are found as they come up.
    lowest: BinaryHeap<Reverse<Rank>>,
    /// The model's pairs when `lowest` was made.
    built: Option<u64>,
    /// The entries written since.
    written: u64,
    /// The worth of the first in `lowest`, once it has been checked.
    floor: Option<Option<f64>>,
}

impl Residents {
    pub fn new(kinds: EntryKinds) -> Self {
        Self { kinds, ..Self::default() }
    }

    /// Whether the entry above `prefix` needs it.
    pub fn is_exception(&self, switch: &Switch, prefix: Prefix) -> bool {
        let (mut above, mut own) = (None, None);
        for entry in switch.covers(prefix) {
            *(if entry.prefix == prefix { &mut own } else { &mut above }) = Some(entry.action);
        }
        let would_misroute = |action| action != Action::Punt && Some(action) != own;
        above.is_some_and(|action| self.kinds.are_routes(prefix.family()) || would_misroute(action))
    }

    pub fn insert(&mut self, prefix: Prefix, resident: Resident, model: &Model) {
        self.by_prefix.insert(prefix, resident);
        self.written += 1;
        // Route changes alone must not make it grow without bound.
        self.built.take_if(|_| self.lowest.len() > 2 * self.by_prefix.len());
        if self.built.is_some() {
            self.put_back(Rank::of(prefix, &resident, model));
        }
    }

    pub fn set_forecast(&mut self, prefix: Prefix, share: f32, model: &Model) {
        let Some(resident) = self.by_prefix.get_mut(&prefix) else { return };
        // The order finds a worth that has risen, but not one that has fallen.
        if resident.forecast.replace(share).is_none_or(|former| share < former / 2.0) {
            let resident = *resident;
            self.insert(prefix, resident, model);
        }
    }

    /// A tick has ended.
    pub fn age(&mut self, model: &Model) {
        let entries = self.by_prefix.len() as u64;
        self.built.take_if(|built| {
            model.pairs - *built >= PAIRS_FOR_AN_ENTRY * entries
                || self.written * ENTRIES_FOR_A_WRITE >= entries
        });
        self.floor = None;
    }

    /// The worth of the entry that goes next, if any can.
    #[inline]
    pub fn floor(&mut self, switch: &Switch, model: &Model) -> Option<f64> {
        if self.floor.is_none() {
            let first = self.pop(switch, model).inspect(|&first| self.put_back(first));
            self.floor = Some(first.map(Rank::worth));
        }
        self.floor.flatten()
    }

    pub fn pop(&mut self, switch: &Switch, model: &Model) -> Option<Rank> {
        self.floor = None;
        if self.built.is_none() {
            let all =
                self.by_prefix.iter().map(|(&prefix, it)| Reverse(Rank::of(prefix, it, model)));
            (self.lowest, self.built, self.written) = (all.collect(), Some(model.pairs), 0);
        }
        while let Some(Reverse(listed @ Rank(.., prefix))) = self.lowest.pop() {
            match self.by_prefix.get(&prefix).map(|resident| Rank::of(prefix, resident, model)) {
                Some(rank) if rank > listed => self.put_back(rank),
                Some(rank)
                    if switch.get(prefix).is_some() && !self.is_exception(switch, prefix) =>
                {
                    return Some(rank);
                }
                _ => {}
            }
        }
        None
    }

    pub fn put_back(&mut self, rank: Rank) {
        self.floor = None;
        self.lowest.push(Reverse(rank));
    }
}
