//! How busy a block has been, and the counters of the blocks that are not cached.

use std::net::IpAddr;
use std::sync::LazyLock;

use crate::table::{Memo, Prefix, PrefixMap};

/// What is left of each after a second.
const SCORE_KEPT: f32 = 0.98;
const RECENT_KEPT: f32 = 0.5;
const RECENT_WEIGHT: f32 = 3.0;
/// A second's packets are taken for a new flow's as far as they exceed the last one's this much.
const SURGE: f32 = 1.6;
/// A new flow's first packets count in full, and the others by this share.
const FLOW_START: f32 = 5.0;
const FLOW_REST: f32 = 0.1;
/// What a second with any packet counts, so that a trickle adds up too.
const PRESENCE: f32 = 0.5;

#[derive(Clone, Copy, Debug, Default)]
pub struct Activity {
    /// Says how often flows start. Their lengths are heavy-tailed, so packets would mislead.
    pub score: f32,
    /// Packets, fading fast. Says whether a flow is running.
    pub recent: f32,
    /// The second that they are as of, with its packets and those of the one before.
    second: u64,
    packets: f32,
    earlier_packets: f32,
}

impl Activity {
    #[inline]
    pub fn at(self, second: u64) -> Self {
        let (kept, earlier_packets) = match second.saturating_sub(self.second) {
            0 => return self,
            1 => ([SCORE_KEPT, RECENT_KEPT], self.packets),
            age => (KEPT[age.min(KEPT.len() as u64 - 1) as usize], 0.0),
        };
        let (score, recent) = (self.score * kept[0], self.recent * kept[1]);
        Self { score, recent, second, packets: 0.0, earlier_packets }
    }

    #[inline]
    pub fn add(&mut self, packets: u64, second: u64) {
        *self = self.at(second);
        let before = self.score_of_second();
        self.packets += packets as f32;
        self.recent += packets as f32;
        self.score += self.score_of_second() - before;
    }

    fn score_of_second(&self) -> f32 {
        let new = (self.packets - SURGE * self.earlier_packets).max(0.0);
        let start = new.min(FLOW_START);
        (start + FLOW_REST * (new - start)).max(self.packets.min(PRESENCE))
    }

    pub fn absorb(&mut self, other: Self, second: u64) {
        let other = other.at(second);
        *self = self.at(second);
        self.score += other.score;
        self.recent += other.recent;
        self.packets += other.packets;
        self.earlier_packets += other.earlier_packets;
    }

    pub fn halved(self) -> Self {
        Self { score: self.score / 2.0, recent: self.recent / 2.0, ..self }
    }

    pub fn rank(self) -> f32 {
        self.score + RECENT_WEIGHT * self.recent
    }
}

/// What is left of the score and of the recent count at each age. At the last, nothing is.
static KEPT: LazyLock<Vec<[f32; 2]>> = LazyLock::new(|| {
    let at = |age| [SCORE_KEPT, RECENT_KEPT].map(|kept| fade(kept, age));
    (0..).map(at).take_while(|kept| kept[0] > 0.0).chain([[0.0; 2]]).collect()
});

/// `kept` to the power of `age`, the same on every platform, and zero once it is negligible.
fn fade(mut kept: f32, mut age: u64) -> f32 {
    let mut result = 1.0;
    while age > 0 {
        if kept < 1e-6 {
            return 0.0;
        }
        result *= if age & 1 == 1 { kept } else { 1.0 };
        (kept, age) = (kept * kept, age >> 1);
    }
    result
}

/// The blocks that have missed. They are only counters: route changes do not touch them.
pub struct Candidates {
    places: PrefixMap<u32>,
    memo: Memo<u32>,
    blocks: Vec<(Prefix, Activity)>,
    limit: usize,
}

impl Candidates {
    pub fn new(limit: usize) -> Self {
        Self { places: PrefixMap::default(), memo: Memo::default(), blocks: Vec::new(), limit }
    }

    pub fn around(&self, address: IpAddr) -> Option<(Prefix, Activity)> {
        self.places.lookup(address).map(|place| self.blocks[place as usize])
    }

    /// Counts packets for the block around `address`, which `block` gives if it is new.
    pub fn count(
        &mut self,
        address: IpAddr,
        packets: u64,
        second: u64,
        block: impl FnOnce() -> Prefix,
    ) -> (Prefix, Activity) {
        let place = match self.memo.get(address, &self.places) {
            Some(place) => place as usize,
            None => self.insert(block(), Activity::default(), second),
        };
        self.blocks[place].1.add(packets, second);
        self.blocks[place]
    }

    pub fn insert(&mut self, block: Prefix, activity: Activity, second: u64) -> usize {
        self.remove(block);
        if self.blocks.len() >= self.limit {
            self.forget_the_idler_half(second);
        }
        self.places.insert(block, self.blocks.len() as u32);
        self.memo.forget(block);
        self.blocks.push((block, activity));
        self.blocks.len() - 1
    }

    pub fn remove(&mut self, block: Prefix) -> Option<Activity> {
        let place = self.places.remove(block)?;
        self.memo.forget(block);
        let (_, activity) = self.blocks.swap_remove(place as usize);
        if let Some(&(moved, _)) = self.blocks.get(place as usize) {
            self.places.insert(moved, place);
            self.memo.forget(moved);
        }
        Some(activity)
    }

    pub fn within(&self, area: Prefix) -> impl Iterator<Item = (Prefix, Activity)> {
        self.places.within(area).map(|(_, place)| self.blocks[place as usize])
    }

    fn forget_the_idler_half(&mut self, second: u64) {
        self.blocks.iter_mut().for_each(|(_, activity)| *activity = activity.at(second));
        self.blocks.sort_unstable_by(|a, b| b.1.score.total_cmp(&a.1.score).then(a.0.cmp(&b.0)));
        self.blocks.truncate(self.limit / 2);
        (self.places, self.memo) = Default::default();
        for (place, &(block, _)) in self.blocks.iter().enumerate() {
            self.places.insert(block, place as u32);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_short_flows_score_above_one_long_one_with_more_packets() {
        let (mut short, mut long) = (Activity::default(), Activity::default());
        (0..10).for_each(|second| long.add(25, second));
        (0..10).step_by(2).for_each(|second| short.add(5, second));
        assert!(short.at(10).score > long.at(10).score && short.at(10).rank() < long.at(10).rank());
    }

    #[test]
    fn a_scan_takes_bounded_memory_and_leaves_a_busy_block_its_counters() {
        let mut candidates = Candidates::new(100);
        let mut count = |host: u32, packets| {
            let address = std::net::Ipv4Addr::from(host).into();
            candidates.count(address, packets, 0, || Prefix::host(address)).1.recent
        };
        count(0, 9);
        assert!((1..10_000).all(|host| count(host, 1) == 1.0));
        assert_eq!(count(0, 1), 10.0);
        assert!(candidates.blocks.len() <= 100 && candidates.places.len() <= 100);
    }
}
