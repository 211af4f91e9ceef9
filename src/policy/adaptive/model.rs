//! Learns what a block is worth: keeps the statistics, sets the rent, and solves from time to time.

use super::activity::{Activity, Tick};
use super::forecast::forecasts;
use super::residents::Outlook;
use super::statistics::Statistics;
use super::worth::{Prices, Worth};
use crate::policy::Settings;

/// The fewest and the most by which one solution multiplies or divides the rent.
const RENT_STEPS: [f64; 2] = [1.1, 4.0];
/// The step grows by this while the rent keeps its direction, and shrinks when it turns.
const RENT_SPEED_UP: f64 = 1.05;
/// The rent rises while a smaller share of the slots is spare.
const SPARE_SHARE: f64 = 0.03;
/// A solution takes about as long as this many pairs, so none comes sooner once the start is over.
const PAIRS_FOR_A_SOLUTION: u64 = 300;
/// Nor does one come before there is a pair for every so many known blocks. In thinned traffic most blocks
/// were seen only once, and waiting for them leaves a wrong rent standing.
const BLOCKS_FOR_A_PAIR: u64 = 2;
const BLOCKS_FOR_A_THINNED_PAIR: u64 = 16;
/// A return counts only within so many times the ticks that have passed. Nothing is known of later
/// ones, and a short run would not see them.
const HORIZON: f64 = 4.0;
/// Statistics fade over so many pairs for each known block, and so many more.
const MEMORY_PER_BLOCK: f64 = 16.0;
const LEAST_MEMORY: f64 = 10_000.0;

pub struct Model {
    pub now: Tick,
    pub alpha: f64,
    pub worth: Worth,
    pub outlook: Outlook,
    statistics: Statistics,
    /// The least that a miss has stood for, which is the sampling rate: of late, and since the last solution.
    unit: u64,
    next_unit: u64,
    has_even_weights: bool,
    delay: f64,
    /// The price of a slot for a tick. It is zero while there is room.
    pub rent: f64,
    rent_step: f64,
    is_rent_rising: bool,
    /// The entries that route changes have made wrong, and the ticks that entries have stood.
    pub mended: f64,
    entry_ticks: f64,
    /// The (block, tick) pairs with packets: so far, at the start of this tick, and at the last solution.
    pub pairs: u64,
    pairs_before_tick: u64,
    pairs_solved: u64,
    blocks_for_a_pair: u64,
}

impl Model {
    pub fn new(settings: &Settings) -> Self {
        let mut model = Self {
            now: 0,
            alpha: settings.alpha as f64,
            worth: Worth::default(),
            outlook: Outlook::Spare,
            statistics: Statistics::default(),
            unit: u64::MAX,
            next_unit: u64::MAX,
            has_even_weights: settings.has_samples && !settings.is_thinned,
            delay: settings.write_delay.as_secs_f64(),
            rent: 0.0,
            rent_step: RENT_STEPS[1],
            is_rent_rising: true,
            mended: 0.0,
            entry_ticks: 0.0,
            pairs: 0,
            pairs_before_tick: 0,
            pairs_solved: 0,
            blocks_for_a_pair: if settings.is_thinned {
                BLOCKS_FOR_A_THINNED_PAIR
            } else {
                BLOCKS_FOR_A_PAIR
            },
        };
        model.statistics.histories[0].get_or_insert_default();
        model
    }

    pub fn unit(&self) -> u64 {
        if self.unit == u64::MAX { 1 } else { self.unit }
    }

    pub fn has_rent(&self) -> bool {
        self.rent > 0.0
    }

    #[inline]
    pub fn count_miss(&mut self, activity: &mut Activity, packets: u64) {
        self.next_unit = self.next_unit.min(packets.max(1));
        if packets < self.unit {
            self.set_unit(packets.max(1));
        }
        self.count(activity, packets);
    }

    /// Takes another fixed α or write delay. An automatic α goes on from where it is.
    pub fn configure(&mut self, settings: &Settings) {
        let alpha = settings.write_budget.map_or(settings.alpha as f64, |_| self.alpha);
        let new = (alpha, settings.write_delay.as_secs_f64());
        if (self.alpha, self.delay) != new {
            (self.alpha, self.delay) = new;
            self.solve();
        }
    }

    #[cold]
    fn set_unit(&mut self, unit: u64) {
        self.unit = unit;
        self.solve();
    }

    #[inline]
    pub fn count(&mut self, activity: &mut Activity, packets: u64) {
        let units = if packets <= self.unit {
            1
        } else {
            (packets / self.unit).try_into().unwrap_or(u32::MAX)
        };
        self.pairs += u64::from(self.statistics.count(activity, units, self.now));
    }

    /// Ends the tick, if it has seen traffic. Returns whether to [`Self::learn`], which takes a pass
    /// over all `blocks`.
    pub fn end_tick(&mut self, entries: usize, blocks: usize) -> bool {
        if std::mem::replace(&mut self.pairs_before_tick, self.pairs) == self.pairs {
            return false;
        }
        self.now = self.now.wrapping_add(1);
        self.entry_ticks += entries as f64;
        let enough =
            (self.pairs / 10).min(PAIRS_FOR_A_SOLUTION).max(blocks as u64 / self.blocks_for_a_pair);
        self.pairs - self.pairs_solved >= enough
    }

    /// `all` are the known `blocks`, cached or not.
    pub fn learn<'a>(&mut self, all: impl Iterator<Item = &'a mut Activity>, blocks: usize) {
        self.statistics.record_all(all, self.now);
        let new = (self.pairs - std::mem::replace(&mut self.pairs_solved, self.pairs)) as f64;
        let memory = MEMORY_PER_BLOCK * blocks as f64 + LEAST_MEMORY;
        let kept = memory / (memory + new);
        // A sampler may have raised its rate. Counters and thinned traffic give weights of any size.
        let least = std::mem::replace(&mut self.next_unit, u64::MAX);
        if self.has_even_weights && least < u64::MAX {
            self.unit = least;
        }
        self.solve();
        self.statistics.fade(kept);
        (self.mended, self.entry_ticks) = (self.mended * kept, self.entry_ticks * kept);
    }

    /// Goes on from the `rent` of an earlier run, unless the share of `free` slots makes it needless.
    /// The first guess would be far off, since a table that was adopted took no time to fill.
    pub fn resume_rent(&mut self, rent: f64, free: f64) {
        if rent > 0.0 && free < SPARE_SHARE {
            (self.rent, self.rent_step) = (rent, RENT_STEPS[0]);
            self.solve();
        }
    }

    /// `spare` is the share of the slots that are free or hold an entry which is not worth its rent.
    pub fn set_rent(&mut self, spare: f64, entries: usize) {
        // A plan's price leaves out what bursts are worth, so it is only the least rent.
        let planned = match self.outlook {
            Outlook::Spare => 0.0,
            Outlook::Planned { rent, .. } => rent,
            Outlook::Whole => return,
        };
        let is_rising = spare < SPARE_SHARE;
        let step = if is_rising == self.is_rent_rising {
            self.rent_step * RENT_SPEED_UP
        } else {
            self.rent_step.sqrt()
        };
        (self.rent_step, self.is_rent_rising) =
            (step.clamp(RENT_STEPS[0], RENT_STEPS[1]), is_rising);
        // At this rent an entry uses up a quarter of a write in the time that the table took to fill.
        let least = self.alpha
            / f64::from(self.now.max(1)).min(self.entry_ticks / entries.max(1) as f64 + 1.0)
            / 4.0;
        self.rent = match (is_rising, self.has_rent()) {
            (true, false) => least,
            (true, true) => self.rent * self.rent_step,
            (false, _) => {
                Some(self.rent / self.rent_step).filter(|&it| it > least / 64.0).unwrap_or(0.0)
            }
        }
        .max(planned);
    }

    pub fn set_outlook(&mut self, outlook: Outlook) {
        let rent = match outlook {
            Outlook::Spare => self.rent,
            Outlook::Planned { rent, .. } => rent.max(self.rent),
            Outlook::Whole => 0.0,
        };
        self.outlook = outlook;
        if std::mem::replace(&mut self.rent, rent) != rent {
            self.solve();
        }
    }

    /// What route changes cost an entry in a tick, at one write each.
    pub fn upkeep(&self) -> f64 {
        self.alpha * self.mended / self.entry_ticks.max(1.0)
    }

    pub fn solve(&mut self) {
        let upkeep = self.upkeep();
        let unit = self.unit() as f64;
        let horizon = HORIZON * f64::from(self.now);
        let prices = Prices {
            alpha: self.alpha,
            rent: self.rent + upkeep,
            upkeep,
            unit,
            delay: self.delay,
            horizon,
        };
        self.worth.solve(&forecasts(&self.statistics), &self.statistics, prices);
    }

    pub fn of_entry(&self, activity: &Activity) -> f64 {
        self.worth.of_entry(activity, self.now)
    }

    /// From 0 for a block that no entry should be kept for, to 1 for one that deserves a new entry.
    pub fn merit(&self, activity: &Activity) -> f64 {
        let least = if self.has_rent() { -self.alpha } else { 0.0 };
        let mut worth = self.of_entry(activity);
        if activity.tick == self.now {
            worth = worth.max(self.worth.of_install(activity));
        }
        ((worth - least) / (self.alpha - least)).clamp(0.0, 1.0)
    }
}
