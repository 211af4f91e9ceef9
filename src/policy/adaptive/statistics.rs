//! What blocks in each state have gone on to do, whether they were cached or not.
//!
//! An idle block is in the state (history, size, age). One that has packets in this tick is in
//! (history, before, count).

use super::activity::{
    AGES, Activity, BEFORES, COUNTS, HISTORIES, SIZES, Tick, age_class, count_class,
};

/// A guess counts for as much as this many events.
pub const GUESS_WEIGHT: f64 = 4.0;

/// So many `events` in so many `trials`.
#[derive(Clone, Copy, Default)]
pub struct Odds {
    pub events: f64,
    pub trials: f64,
}

impl Odds {
    fn add(&mut self, other: Self) {
        self.events += other.events;
        self.trials += other.trials;
    }

    /// The chance of an event, drawn toward the `guess` of a coarser class.
    pub fn chance(self, guess: f64) -> f64 {
        let trials = GUESS_WEIGHT / guess.max(1e-12);
        (self.events + trials * guess) / (self.trials + trials)
    }
}

/// Those of the blocks with one history.
#[derive(Clone, Default)]
pub struct OfHistory {
    /// The returns in the ticks spent idle, by size and age.
    pub idle: [[Odds; AGES]; SIZES],
    /// The ticks that have ended in each count, by what went before.
    pub ends: [[f64; COUNTS]; BEFORES],
    /// The histories that the returns at each age have led to.
    pub successors: [Vec<(usize, f64)>; AGES],
}

pub struct Statistics {
    /// `None` for a history that no block has had.
    pub histories: Vec<Option<Box<OfHistory>>>,
    /// For each count, the units beyond its least in the ticks that have ended there.
    pub excess: [Odds; COUNTS],
    /// The ticks before this one are recorded for every block.
    recorded_until: Tick,
}

impl Default for Statistics {
    fn default() -> Self {
        Self { histories: vec![None; HISTORIES], excess: Default::default(), recorded_until: 0 }
    }
}

impl Statistics {
    fn of(&mut self, activity: &Activity) -> &mut OfHistory {
        self.histories[activity.history()].get_or_insert_default()
    }

    /// Counts packets in the tick `now`. Returns whether they are the block's first in it.
    #[inline]
    pub fn count(&mut self, activity: &mut Activity, units: u32, now: Tick) -> bool {
        let is_first = activity.tick != now || activity.units == 0;
        if is_first {
            self.begin(activity, now);
        }
        activity.units = activity.units.saturating_add(units);
        is_first
    }

    fn begin(&mut self, activity: &mut Activity, now: Tick) {
        let old = *activity;
        self.record(activity, now.wrapping_add(1));
        activity.begin(now);
        self.of(activity);
        if old.units > 0 {
            let (age, of_old) = (age_class(old.idle_for(now)), self.of(&old));
            of_old.idle[old.size()][age].events += 1.0;
            let successors = &mut of_old.successors[age];
            match successors.iter_mut().find(|it| it.0 == activity.history()) {
                Some((_, returns)) => *returns += 1.0,
                None => successors.push((activity.history(), 1.0)),
            }
        }
    }

    /// Records how its last active tick ended, and the ticks that it has waited before `end`.
    #[inline]
    fn record(&mut self, activity: &mut Activity, end: Tick) {
        if activity.units == 0 {
            return;
        }
        if !std::mem::replace(&mut activity.is_recorded, true) {
            let count = count_class(activity.units);
            self.of(activity).ends[activity.before()][count] += 1.0;
            self.excess[count]
                .add(Odds { events: (activity.units - (1 << count)).into(), trials: 1.0 });
        }
        let last = activity.idle_for(end);
        let mut age = last.saturating_sub(end.wrapping_sub(self.recorded_until));
        let idle = &mut self.of(activity).idle[activity.size()];
        while age < last {
            let class = age_class(age);
            let until = if class == AGES - 1 { last } else { last.min((2 << class) - 1) };
            idle[class].trials += f64::from(until - age);
            age = until;
        }
    }

    /// Brings the record up to the start of the tick `now`, for `all` the blocks that are known.
    pub fn record_all<'a>(&mut self, all: impl Iterator<Item = &'a mut Activity>, now: Tick) {
        all.for_each(|activity| self.record(activity, now));
        self.recorded_until = now;
    }

    /// Lets what is recorded so far count by the share `kept`.
    pub fn fade(&mut self, kept: f64) {
        let fade = |odds: &mut Odds| {
            *odds = Odds { events: odds.events * kept, trials: odds.trials * kept }
        };
        self.excess.iter_mut().for_each(fade);
        for of in self.histories.iter_mut().flatten() {
            of.idle.iter_mut().flatten().for_each(fade);
            of.ends.iter_mut().flatten().for_each(|ends| *ends *= kept);
            of.successors.iter_mut().flatten().for_each(|(_, returns)| *returns *= kept);
        }
    }

    /// Each history that a block has had.
    pub fn known(&self) -> impl Iterator<Item = (usize, &OfHistory)> {
        self.histories
            .iter()
            .enumerate()
            .filter_map(|(history, of)| Some((history, &**of.as_ref()?)))
    }

    pub fn idle_in_all_histories(&self) -> [[Odds; AGES]; SIZES] {
        let mut sum = [[Odds::default(); AGES]; SIZES];
        for (_, of) in self.known() {
            sum.iter_mut()
                .flatten()
                .zip(of.idle.iter().flatten())
                .for_each(|(sum, it)| sum.add(*it));
        }
        sum
    }

    pub fn ends_in_all_histories(&self) -> [[f64; COUNTS]; BEFORES] {
        let mut sum = [[0.0; COUNTS]; BEFORES];
        for (_, of) in self.known() {
            sum.iter_mut().flatten().zip(of.ends.iter().flatten()).for_each(|(sum, it)| *sum += it);
        }
        sum
    }
}

pub fn in_all_sizes(idle: &[[Odds; AGES]; SIZES]) -> [Odds; AGES] {
    let mut sum = [Odds::default(); AGES];
    idle.iter().for_each(|of_size| sum.iter_mut().zip(of_size).for_each(|(sum, it)| sum.add(*it)));
    sum
}
