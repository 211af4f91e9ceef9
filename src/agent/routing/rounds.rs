//! Ticks and polls the members in turns, for as long as a slice lasts.

use tracing::warn;

use super::Routing;
use crate::agent::member::Member;
use crate::cache::{Cache, Packets, Phase};
use crate::site::{Arrival, Fate, Observation};
use crate::slice::Slice;
use crate::table::{Prefix, Timestamp};
use crate::target::Event;

/// The work that has had its slice, and waits until the agent is woken. Each socket that is ready would
/// otherwise give it another.
#[derive(Default)]
pub struct Yielding {
    ticks: bool,
    sweep: bool,
}

impl Routing {
    fn must_wait(&mut self, place: usize) -> bool {
        let Member { driver, device, .. } = &self.site.members[place];
        let is_starting = matches!(driver.phase(), Phase::Reading);
        self.pause.take_if(|(_, pause)| !pause.lasts());
        // While routes leave a dead next hop, entries that have left it would be taken for wrong.
        is_starting && self.rib.is_rerouting()
            || self.pause.as_ref().is_some_and(|&(started, _)| is_starting || started == device.id)
    }

    /// Takes a member's events. It stops when a next hop has turned, so that the table follows that
    /// before anything is built on it.
    pub fn poll_member(&mut self, member: usize, now: Timestamp) {
        if self.must_wait(member) {
            return;
        }
        let table = self.rib.table();
        while !self.has_turned
            && let own = &mut self.site.members[member]
            && let Some(event) = own.next_event(table, now)
        {
            match event {
                Event::Miss(address) => {
                    let mut arrival = Arrival::new(Packets::new(table, address, 1), member, now);
                    arrival.fate = Some(Fate::Miss);
                    self.catch_up.missed(Prefix::host(address), &self.rib);
                    self.site.observe(table, Observation::Packets(&mut [arrival]));
                }
                Event::Counters(counts, hits) => {
                    own.counted(&counts);
                    let counters =
                        Observation::Counters { member, counts, seconds: 1, hits: Some(hits) };
                    self.site.observe(table, counters);
                }
                Event::HostReached(host) => self.reached.push(host),
                Event::Reachability => {
                    own.device.holes.forget_next_hops();
                    self.has_turned = true;
                }
                Event::Found(prefixes, slots) => {
                    let slice = self.slicer.start();
                    own.start(prefixes, slots, table, now);
                    if slice.is_over() {
                        self.pause = Some((own.device.id, self.slicer.pause()));
                        return;
                    }
                }
                Event::Refused(reason, slots) => own.refused(reason, slots),
                Event::Emptied => own.driver.cache_mut().into_iter().for_each(Cache::emptied),
                Event::OwnRoute(prefix) => own.device.own_route_changed(prefix, table),
                Event::Loaded => own.device.loaded(),
                Event::Reset => own.recover(),
                Event::Diverged => {
                    warn!(
                        switch = own.device.name,
                        "something else has changed the agent's entries"
                    );
                    own.recover();
                }
            }
        }
    }

    /// Has the next [`Self::tick_members`] begin a round, unless one is under way.
    pub fn request_tick(&mut self) {
        self.site.pool.iter_mut().for_each(|pool| pool.is_due = true);
        self.next_ticked.get_or_insert(0);
    }

    pub fn tick_members(&mut self, now: Timestamp) {
        let Some(first) = self.next_ticked.take_if(|_| !self.yielding.ticks) else { return };
        let slice = self.slicer.start();
        for (place, member) in self.site.members.iter_mut().enumerate().skip(first) {
            if place > first && slice.is_over() {
                (self.next_ticked, self.yielding.ticks) = (Some(place), true);
                return;
            }
            member.tick(self.rib.table(), now);
        }
    }

    /// Takes the table one slice toward its paths.
    #[inline]
    pub fn catch_up(&mut self) {
        if self.rib.is_behind() && !self.yielding.sweep {
            self.catch_up.run(&mut self.rib, &mut self.site, &self.slicer.start());
            self.yielding.sweep = self.rib.is_behind();
            // Feeds and lists may be waiting for the end.
            self.slicer.waker.wake_by_ref();
        }
    }

    /// Polls the members in rounds, until one has brought nothing new or the slice is over.
    pub(super) fn poll_members(&mut self, slice: &Slice, now: Timestamp) {
        let mut has_polled = false;
        loop {
            self.find_dead_next_hops();
            let first = std::mem::take(&mut self.next_polled);
            for place in first..self.site.members.len() {
                if std::mem::replace(&mut has_polled, true) && slice.is_over() {
                    self.next_polled = place;
                    return;
                }
                self.poll_member(place, now);
            }
            let table = self.rib.table();
            let dead = self.rib.dead().iter().filter_map(|&id| table.resolve(id));
            let is_quiet = !self.has_turned && self.site.roll_out(table, dead, now).is_empty();
            // The members before `first` may have got writes since their turn.
            if is_quiet && first == 0 {
                return;
            }
        }
    }
}
