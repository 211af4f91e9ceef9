//! The interfaces that sampled packets enter by, and which of them count.

use std::cmp::Reverse;
use std::net::IpAddr;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// Further ones are not listed.
const MOST_LISTED: usize = 4096;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InterfaceCounts {
    pub sender: IpAddr,
    /// Its ifIndex, if the samples tell.
    pub index: Option<u32>,
    /// For one of this machine.
    #[serde(default)]
    pub name: Option<String>,
    pub packets: u64,
    pub is_counted: bool,
}

#[derive(Default)]
pub struct Interfaces {
    /// Without any, all count.
    pub chosen: Vec<u32>,
    packets: FxHashMap<(IpAddr, Option<u32>), u64>,
    /// What is not in `packets` yet. The samples of a datagram often share their interface.
    run: Option<((IpAddr, Option<u32>), u64)>,
}

impl Interfaces {
    /// Returns whether the packets count.
    #[inline]
    pub fn enter(&mut self, sender: IpAddr, index: Option<u32>, packets: u32) -> bool {
        if self.run.is_some_and(|(place, _)| place != (sender, index)) {
            self.end_run();
        }
        self.run.get_or_insert(((sender, index), 0)).1 += u64::from(packets);
        self.counts(index)
    }

    pub fn end_run(&mut self) {
        if let Some((place, packets)) = self.run.take()
            && (self.packets.len() < MOST_LISTED || self.packets.contains_key(&place))
        {
            let all = self.packets.entry(place).or_default();
            *all = all.saturating_add(packets);
        }
    }

    fn counts(&self, index: Option<u32>) -> bool {
        self.chosen.is_empty() || index.is_some_and(|it| self.chosen.contains(&it))
    }

    /// The busiest first.
    pub fn list(&self) -> Vec<InterfaceCounts> {
        let counts = |(&(sender, index), &packets)| InterfaceCounts {
            sender,
            index,
            name: None,
            packets,
            is_counted: self.counts(index),
        };
        let mut all: Vec<_> = self.packets.iter().map(counts).collect();
        all.sort_by_key(|it| (Reverse(it.packets), it.sender, it.index));
        all
    }
}
