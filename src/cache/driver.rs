//! The life of one cache: starting it, polling and recovering.
//!
//! There is one way to recover from anything: read the switch back, keep the entries that are
//! right, and restart the policy on them. A new switch, a refused write, a mistake of the
//! policy and entries that something else has changed all lead there.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use super::{Cache, Controls, DetourRoom, Detours, Outcome, Packets, Required};
use crate::policy::{Hits, Learnt, Policy, PolicyKind, Settings};
use crate::switch::{Action, Capacity, Counters, Refusal, Switch, Write};
use crate::table::{Prefix, Table, Timestamp};

/// The least time between two readings, unless the second has reason to end differently.
const READ_INTERVAL: Duration = Duration::from_secs(1);
/// With this many beyond twice the capacity, reading the switch back is quicker than catching up.
const HOPELESS_BACKLOG: usize = 100_000;

/// Counters are polled at each whole second after the time that this is made with.
pub struct PollTimer(pub Timestamp);

impl PollTimer {
    #[inline]
    pub fn next(&self) -> Timestamp {
        self.0 + Duration::from_secs(1)
    }

    /// If a poll is due, the seconds since the last one.
    #[inline]
    pub fn due(&mut self, now: Timestamp) -> Option<u64> {
        let seconds = self.0.step_toward(now);
        (seconds > 0).then_some(seconds)
    }
}

/// What a cache held in an earlier run.
pub struct Hint {
    pub alpha: u64,
    pub learnt: Learnt,
    /// Each with whether it punts.
    pub entries: BTreeMap<Prefix, bool>,
    /// Whether putting them back counts against the cap on writes.
    pub is_paced: bool,
}

/// What a policy can learn of its packets.
pub enum Traffic<'a> {
    /// Packets that may hit or miss. The cache's model of the switch tells, and counts the hits.
    Passing(&'a Packets),
    Missed(&'a Packets),
    /// What each entry has handled in so many seconds.
    Counted(Vec<Hits>, u64),
}

pub enum Phase {
    /// What the switch holds is unknown. It is to be read at this time.
    Unknown(Timestamp),
    Reading,
    /// The table is partial, so the entries that were found are left alone.
    Waiting {
        entries: usize,
    },
    Running(Box<Cache>),
}

pub struct Driver {
    pub policy: PolicyKind,
    settings: Settings,
    controls: Controls,
    required: Required,
    phase: Phase,
    is_table_complete: bool,
    last_read: Timestamp,
    polls: PollTimer,
    /// The slots that the switch had when it turned out to be full.
    proven_slots: usize,
    /// Those that it reported at the last start.
    reported_slots: usize,
    /// Without the writes and flushes of the running cache, which counts those itself.
    pub counters: Counters,
    /// For the next start, if that finds the switch empty.
    pub hint: Option<Hint>,
    /// The policy of the cache that was dropped or drained, for the next that needs one.
    pub former: Option<Box<dyn Policy>>,
    /// For a member of a pool.
    room: Option<DetourRoom>,
}

impl Driver {
    pub fn new(policy: PolicyKind, settings: Settings, controls: Controls) -> Self {
        let long_ago = Timestamp::default();
        Self {
            policy,
            settings,
            controls,
            required: Required::default(),
            phase: Phase::Unknown(long_ago),
            is_table_complete: false,
            last_read: long_ago,
            polls: PollTimer(long_ago),
            proven_slots: usize::MAX,
            reported_slots: usize::MAX,
            counters: Counters::default(),
            hint: None,
            former: None,
            room: None,
        }
    }

    /// For the next start.
    pub fn set_settings(&mut self, settings: Settings) {
        self.settings = settings;
    }

    /// Takes other settings, also while the cache runs. If it must give up entries, it keeps those with
    /// the most `traffic`.
    pub fn configure(
        &mut self,
        (policy, mut settings, controls): (PolicyKind, Settings, Controls),
        table: &Table,
        traffic: impl Fn(Prefix) -> f64,
    ) -> Outcome<'_> {
        settings.alpha = settings.write_budget.map_or(settings.alpha, |_| self.alpha());
        (settings.is_thinned, settings.has_samples) =
            (self.room.is_some(), self.settings.has_samples);
        let legacy = self.cache().is_some().then(|| self.drop_cache(Duration::ZERO)).flatten();
        let legacy = legacy.map(|cache| {
            let (policy, legacy) = cache.end();
            self.keep(policy);
            legacy
        });
        self.former.take_if(|_| self.policy.name != policy.name);
        (self.policy, self.settings, self.controls) = (policy, settings, controls);
        let Some(legacy) = legacy else { return Ok(&[]) };

        let (settings, reserved) = self.fitted_settings();
        let unpaced = Controls { max_writes: None, ..self.controls.clone() };
        let empty = Switch::new(settings.capacity);
        let mut pinned = Cache::on(empty, &PolicyKind::DRAINED, &settings, &unpaced, None);
        pinned.require_at_start(&self.required, table);
        pinned.adopt(table)?;
        let entries = legacy.entries_beside(&pinned, table, traffic);
        let mut cache = self.cache_on(entries, &settings, &unpaced, table);
        cache.adopt(table)?;
        self.phase = Phase::Running(Box::new(cache));
        let Controls { max_writes, drain, .. } = self.controls;
        self.event(|cache| cache.succeed(legacy, max_writes, (reserved.unwrap_or(0), !drain)))
    }

    /// For the next start.
    pub fn set_sampled(&mut self, has_samples: bool) {
        self.settings.has_samples = has_samples;
    }

    pub fn is_draining(&self) -> bool {
        self.controls.drain
    }

    /// For the next start: keeps `room` for detours, and has the policy expect thinned traffic.
    pub fn set_room(&mut self, room: Option<DetourRoom>) {
        (self.settings.is_thinned, self.room) = (room.is_some(), room);
    }

    pub fn room(&self) -> Option<&DetourRoom> {
        self.room.as_ref()
    }

    pub fn phase(&self) -> &Phase {
        &self.phase
    }

    #[inline]
    pub fn cache(&self) -> Option<&Cache> {
        if let Phase::Running(cache) = &self.phase { Some(cache) } else { None }
    }

    #[inline]
    pub fn cache_mut(&mut self) -> Option<&mut Cache> {
        if let Phase::Running(cache) = &mut self.phase { Some(cache) } else { None }
    }

    /// Puts an event to the cache, if that is running.
    #[inline]
    pub fn event(&mut self, event: impl FnOnce(&mut Cache) -> Outcome<'_>) -> Outcome<'_> {
        self.cache_mut().map_or(Ok(&[]), event)
    }

    pub fn required(&self) -> &Required {
        &self.required
    }

    /// It holds for every later start too.
    pub fn require(&mut self, required: Required, table: &Table) -> Outcome<'_> {
        let is_news = std::mem::replace(&mut self.required, required) != self.required;
        match &mut self.phase {
            Phase::Running(cache) if is_news => cache.require(&self.required, table),
            _ => Ok(&[]),
        }
    }

    /// The configured slots, or as many of them as the switch has.
    pub fn capacity(&self) -> usize {
        self.slots().slots
    }

    /// The same, with what an entry takes of them.
    pub fn slots(&self) -> Capacity {
        self.cache().map_or(self.settings.capacity, Cache::capacity)
    }

    /// The configured one, or the one that the policy has come to.
    pub fn alpha(&self) -> u64 {
        self.cache().map_or(self.settings.alpha, Cache::alpha)
    }

    #[inline]
    pub fn counters(&self) -> Counters {
        let mut all = self.counters;
        if let Some(cache) = self.cache() {
            let writes = cache.switch().counts();
            all.installs += writes.installs;
            all.evictions += writes.evictions;
            all.rewrites += writes.rewrites;
            all.flushes += cache.flushes();
        }
        all
    }

    /// The table is complete. From now on entries are judged and installed.
    pub fn trust_table(&mut self) {
        self.is_table_complete = true;
        if matches!(self.phase, Phase::Waiting { .. }) {
            self.recover(true);
        }
    }

    /// The table is partial again. The cache is dropped, and the entries are left alone.
    pub fn doubt_table(&mut self) {
        self.is_table_complete = false;
        if self.cache().is_some() {
            self.recover(true);
        }
    }

    /// Drops the cache, and has the switch read back. Its pending writes must be dropped too.
    pub fn recover(&mut self, at_once: bool) {
        let pause = if at_once { Duration::ZERO } else { READ_INTERVAL };
        self.drop_cache(pause).into_iter().for_each(|cache| self.keep(cache.into_policy()));
    }

    fn drop_cache(&mut self, pause: Duration) -> Option<Box<Cache>> {
        (self.counters, self.settings.alpha) = (self.counters(), self.alpha());
        match std::mem::replace(&mut self.phase, Phase::Unknown(self.last_read + pause)) {
            Phase::Running(cache) => Some(cache),
            _ => None,
        }
    }

    fn keep(&mut self, policy: Box<dyn Policy>) {
        if !self.controls.drain {
            self.former = Some(policy);
        }
    }

    /// Drops the cache, and gives up its policy to the driver that takes over the switch.
    pub fn retire(&mut self) -> Option<Box<dyn Policy>> {
        self.recover(false);
        self.former.take()
    }

    /// The switch has refused a write. If it was full, `slots` is the room that it had.
    pub fn refused(&mut self, slots: Option<usize>) {
        self.counters.refusals += 1;
        self.proven_slots = slots.unwrap_or(self.proven_slots);
        self.recover(slots.is_some());
    }

    pub fn is_hopeless(&self, pending_writes: usize) -> bool {
        pending_writes > HOPELESS_BACKLOG.saturating_add(self.capacity().saturating_mul(2))
    }

    /// Whether to read the switch back now. [`Self::start`] must follow.
    pub fn read_due(&mut self, now: Timestamp) -> bool {
        let is_due = matches!(self.phase, Phase::Unknown(due) if now >= due);
        if is_due {
            (self.phase, self.last_read) = (Phase::Reading, now);
        }
        is_due
    }

    /// Starts the cache on a switch that holds `found` and has at most `slots`, unless the table is
    /// partial. `does` tells whether an entry carries out an action. Returns the evictions of the
    /// entries that are wrong, and the policy's first writes, which follow them.
    pub fn start(
        &mut self,
        table: &Table,
        (mut found, slots): (Vec<Prefix>, Option<usize>),
        mut does: impl FnMut(Prefix, Action) -> bool,
        now: Timestamp,
    ) -> Result<Option<[Vec<Write>; 2]>, Refusal> {
        if !self.is_table_complete {
            self.phase = Phase::Waiting { entries: found.len() };
            return Ok(None);
        }
        let hint = self.hint.take().filter(|_| !self.controls.drain);
        if let Some(hint) = hint.as_ref().filter(|_| self.settings.write_budget.is_some()) {
            self.settings.alpha = hint.alpha.clamp(1, u32::MAX.into());
        }
        self.reported_slots = slots.unwrap_or(usize::MAX);
        let (settings, reserved) = self.fitted_settings();
        let learnt =
            hint.as_ref().filter(|_| self.former.is_none()).map(|hint| hint.learnt.clone());
        let hint = hint.filter(|_| found.is_empty());
        let (detours, inner) = self.sort_out_detours(&mut found, &mut does);
        let switch = match &hint {
            Some(Hint { entries, .. }) => {
                let was = |prefix, action| entries[&prefix] == (action == Action::Punt);
                Switch::adopt(
                    settings.capacity,
                    table,
                    &Vec::from_iter(entries.keys().copied()),
                    was,
                )
            }
            None => Switch::adopt(settings.capacity, table, &inner, |prefix, action| {
                if detours.contains_key(&prefix) {
                    action == Action::Punt
                } else {
                    does(prefix, action)
                }
            }),
        };
        let mut cache = self.cache_on(switch, &settings, &self.controls.clone(), table);
        reserved.into_iter().for_each(|slots| cache.pool(slots, &detours));
        found.sort_by_key(|prefix| prefix.length());
        let wrong = found.iter().filter(|&&prefix| cache.switch().get(prefix).is_none());
        let evictions = wrong.map(|&prefix| Write::Evict(prefix)).collect();

        let mut writes = cache.adopt(table)?.to_vec();
        learnt.inspect(|learnt| cache.policy_mut().restore(learnt));
        if let Some(hint) = hint {
            if hint.is_paced {
                cache.emptied();
            }
            writes = cache.switch().iter().map(Write::Install).collect();
            writes.sort_by_key(|write| Reverse(write.prefix().length()));
            self.counters.installs += writes.len() as u64;
        }
        found.retain(|&prefix| cache.switch().get(prefix).is_some());
        self.counters.adopted = found.len() as u64;
        (self.phase, self.polls) = (Phase::Running(Box::new(cache)), PollTimer(now));
        Ok(Some([evictions, writes]))
    }

    /// With the slots that the switch has for the policy and the pins, and those for detours.
    fn fitted_settings(&self) -> (Settings, Option<usize>) {
        let slots = self.settings.capacity.slots.min(self.proven_slots).min(self.reported_slots);
        let reserved = self.room.as_ref().map(|room| room.slots.min(slots));
        let capacity = Capacity { slots: slots - reserved.unwrap_or(0), ..self.settings.capacity };
        (Settings { capacity, ..self.settings }, reserved)
    }

    fn cache_on(
        &mut self,
        switch: Switch,
        settings: &Settings,
        controls: &Controls,
        table: &Table,
    ) -> Cache {
        let kind = if controls.drain { PolicyKind::DRAINED } else { self.policy };
        let former = self.former.take_if(|_| !controls.drain);
        let mut cache = Cache::on(switch, &kind, settings, controls, former);
        cache.require_at_start(&self.required, table);
        cache
    }

    /// The detours among the entries `found`, and the entries that a policy may have made. A detour
    /// inside another entry is one of its punts.
    fn sort_out_detours(
        &self,
        found: &mut [Prefix],
        does: &mut impl FnMut(Prefix, Action) -> bool,
    ) -> (Detours, Vec<Prefix>) {
        let Some(room) = &self.room else { return (BTreeMap::new(), found.into()) };
        found.sort_unstable();
        let (mut detours, mut inner, mut outermost) = (BTreeMap::new(), Vec::new(), None);
        for &mut prefix in found {
            let link = room.links.iter().find(|&&link| does(prefix, Action::Detour(link)));
            detours.extend(link.map(|&link| (prefix, link)));
            let is_inside = outermost.is_some_and(|outer: Prefix| outer.covers(prefix));
            outermost = outermost.filter(|_| is_inside).or(Some(prefix));
            inner.extend((is_inside || link.is_none()).then_some(prefix));
        }
        (detours, inner)
    }

    /// If a poll is due, returns the seconds since the last one.
    pub fn poll_due(&mut self, now: Timestamp) -> Option<u64> {
        self.polls.due(now)
    }

    /// Tells the policy of traffic.
    #[inline(always)]
    pub fn hear(&mut self, table: &Table, traffic: Traffic<'_>) -> Outcome<'_> {
        let Some(cache) = self.cache_mut() else { return Ok(&[]) };
        match traffic {
            Traffic::Passing(packets) => Ok(cache.packets(table, packets)?.1),
            Traffic::Missed(packets) => cache.miss(table, &packets.as_miss()),
            Traffic::Counted(hits, seconds) => cache.poll(table, hits, seconds),
        }
    }
}
