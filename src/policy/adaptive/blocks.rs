//! Prefixes that have had traffic, each with what is known of it. Route changes do not touch them.

use std::net::IpAddr;

use crate::table::{Memo, Prefix, PrefixMap};

#[derive(Default)]
pub struct Blocks<T> {
    places: PrefixMap<u32>,
    memo: Memo<u32>,
    prefixes: Vec<Prefix>,
    /// Apart from the prefixes, since some passes go through them all.
    pub records: Vec<T>,
}

impl<T: Copy + Default> Blocks<T> {
    pub fn around(&self, address: IpAddr) -> Option<T> {
        self.places.lookup(address).map(|place| self.records[place as usize])
    }

    /// The place of the block around `address`, which `block` gives if it is new.
    #[inline]
    pub fn find_or_add(&mut self, address: IpAddr, block: impl FnOnce() -> Prefix) -> usize {
        match self.memo.get(address, &self.places) {
            Some(place) => place as usize,
            None => self.insert(block(), T::default()),
        }
    }

    /// The same for exactly `block`, where blocks lie inside one another.
    pub fn find_or_add_exact(&mut self, block: Prefix) -> usize {
        self.places
            .get(block)
            .map_or_else(|| self.insert(block, T::default()), |place| place as usize)
    }

    pub fn prefix(&self, place: usize) -> Prefix {
        self.prefixes[place]
    }

    pub fn insert(&mut self, block: Prefix, record: T) -> usize {
        self.remove(block);
        self.places.insert(block, self.prefixes.len() as u32);
        self.memo.forget(block);
        self.prefixes.push(block);
        self.records.push(record);
        self.prefixes.len() - 1
    }

    pub fn remove(&mut self, block: Prefix) -> Option<T> {
        let place = self.places.remove(block)?;
        self.memo.forget(block);
        self.prefixes.swap_remove(place as usize);
        if let Some(&moved) = self.prefixes.get(place as usize) {
            self.places.insert(moved, place);
            self.memo.forget(moved);
        }
        Some(self.records.swap_remove(place as usize))
    }

    pub fn within(&self, area: Prefix) -> impl Iterator<Item = (Prefix, T)> {
        self.places.within(area).map(|(block, place)| (block, self.records[place as usize]))
    }

    pub fn places_within(&self, area: Prefix) -> impl Iterator<Item = usize> {
        self.places.within(area).map(|(_, place)| place as usize)
    }

    /// Keeps the half that `rank` puts highest.
    pub fn halve(&mut self, rank: impl Fn(&T) -> f64) {
        let Self { prefixes, records, .. } = std::mem::take(self);
        let ranked = prefixes.into_iter().zip(records).map(|(block, its)| (rank(&its), block, its));
        let mut all: Vec<_> = ranked.collect();
        all.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        all[..all.len() / 2].iter().for_each(|&(_, block, its)| _ = self.insert(block, its));
    }
}
