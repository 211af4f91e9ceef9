//! An LRU cache whose slots lie in several members.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::{Copies, File};

#[derive(Default)]
pub struct Shelf {
    /// The members, with their free slots.
    pub free: Vec<(usize, usize)>,
    by_time: BTreeMap<(u64, File), usize>,
    times: FxHashMap<File, u64>,
}

impl Shelf {
    pub fn new(free: Vec<(usize, usize)>) -> Self {
        Self { free, ..Self::default() }
    }

    /// The member that has `file` for this shelf.
    pub fn holder(&self, file: File) -> Option<usize> {
        self.by_time.get(&(*self.times.get(&file)?, file)).copied()
    }

    /// Returns whether it has `file`, whose time is then at least `time`.
    pub fn refresh(&mut self, file: File, time: u64) -> bool {
        let Some(old) = self.times.get_mut(&file) else { return false };
        if *old < time
            && let Some(member) = self.by_time.remove(&(*old, file))
        {
            self.by_time.insert((time, file), member);
            *old = time;
        }
        true
    }

    /// Puts `file` into `preferred` if that has room, or else the member with the most. If none has,
    /// the oldest file, which may be this one, goes. That is returned with its time and its member.
    pub fn put(
        &mut self,
        (file, time): (File, u64),
        preferred: usize,
        copies: &mut Copies,
    ) -> Option<(File, u64, usize)> {
        let mut dropped = None;
        if self.free.iter().all(|&(_, free)| free == 0) {
            match self.by_time.first_key_value() {
                Some((&(oldest, victim), &member)) if oldest < time => {
                    self.remove(victim);
                    copies.release(member, victim);
                    dropped = Some((victim, oldest, member));
                }
                _ => return Some((file, time, preferred)),
            }
        }
        let roomy = self.free.iter_mut().filter(|it| it.1 > 0);
        let (member, free) = roomy.max_by_key(|it| (it.0 == preferred, it.1))?;
        *free -= 1;
        self.by_time.insert((time, file), *member);
        self.times.insert(file, time);
        copies.claim(*member, file);
        dropped
    }

    pub fn remove(&mut self, file: File) {
        let member = self.times.remove(&file).and_then(|time| self.by_time.remove(&(time, file)));
        self.free.iter_mut().filter(|it| Some(it.0) == member).for_each(|it| it.1 += 1);
    }
}
