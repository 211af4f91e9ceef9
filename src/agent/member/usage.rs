//! How long each entry has stood, and how much traffic it has had lately.

use rustc_hash::FxHashMap;

use crate::switch::{Switch, Write};
use crate::table::{Prefix, Timestamp};

/// A packet's weight falls to 1/e in so many seconds.
const MEMORY: f64 = 60.0;

#[derive(Clone, Copy)]
struct Use {
    installed: Timestamp,
    /// Each by its weight at the time `counted`.
    packets: f64,
    counted: Timestamp,
}

impl Use {
    fn new(installed: Timestamp) -> Self {
        Self { installed, packets: 0.0, counted: installed }
    }

    fn packets_at(&self, now: Timestamp) -> f64 {
        self.packets * (-now.since(self.counted).as_secs_f64() / MEMORY).exp()
    }
}

#[derive(Default)]
pub struct Usage {
    by_prefix: FxHashMap<Prefix, Use>,
    /// When the entries that are not listed were found in the switch.
    found: Option<Timestamp>,
}

impl Usage {
    /// A cache has started on `entries`.
    pub fn start(&mut self, entries: &Switch, now: Timestamp) {
        self.by_prefix.retain(|&prefix, _| entries.get(prefix).is_some());
        self.found.get_or_insert(now);
    }

    pub fn write(&mut self, writes: &[Write], now: Timestamp) {
        for write in writes {
            match *write {
                Write::Install(entry) => _ = self.by_prefix.insert(entry.prefix, Use::new(now)),
                Write::Evict(prefix) => _ = self.by_prefix.remove(&prefix),
                Write::Rewrite(_) => {}
            }
        }
    }

    /// `entries` are those of the cache, which a device may lag behind.
    pub fn count(&mut self, (prefix, packets): (Prefix, u64), entries: &Switch, now: Timestamp) {
        let own = match self.by_prefix.get_mut(&prefix) {
            Some(own) => own,
            None if entries.get(prefix).is_none() && prefix.length() != 1 => return,
            None => {
                let unlisted = self.of(prefix, now);
                self.by_prefix.entry(prefix).or_insert(unlisted)
            }
        };
        (own.packets, own.counted) = (own.packets_at(now) + packets as f64, now);
    }

    fn of(&self, prefix: Prefix, now: Timestamp) -> Use {
        self.by_prefix.get(&prefix).copied().unwrap_or_else(|| {
            // A /0 goes out as two /1s.
            let all = Some(Prefix::all(prefix.family())).filter(|_| prefix.length() == 1);
            let installed = all.and_then(|all| Some(self.by_prefix.get(&all)?.installed));
            Use::new(installed.or(self.found).unwrap_or(now))
        })
    }

    pub fn age_seconds(&self, prefix: Prefix, now: Timestamp) -> u64 {
        now.since(self.of(prefix, now).installed).as_secs()
    }

    /// The mean of about the last minute, or of the entry's life if that is shorter.
    pub fn packets_per_second(&self, prefix: Prefix, now: Timestamp) -> f64 {
        let own = self.of(prefix, now);
        let age = now.since(own.installed).as_secs_f64().max(1.0);
        own.packets_at(now) / (MEMORY * (1.0 - (-age / MEMORY).exp()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::switch::{Action, Capacity, Entry};
    use crate::testing::prefix;

    #[test]
    fn a_steady_rate_shows_at_any_age_and_fades_when_it_stops() {
        let (mut usage, at) = (Usage::default(), |second| Timestamp::new(second, 0));
        let (own, entries) =
            (prefix("10.0.0.0/8"), Switch::new(Capacity { slots: 1, ipv6_slots: 1 }));
        usage.write(&[Write::Install(Entry::new(own, Action::Drop))], at(100));
        for second in 101..=400 {
            usage.count((own, 50), &entries, at(second));
            assert_eq!(usage.packets_per_second(own, at(second)).floor(), 50.0);
        }
        assert_eq!(usage.age_seconds(own, at(400)), 300);
        assert_eq!(usage.packets_per_second(own, at(700)).round(), 0.0);
    }
}
