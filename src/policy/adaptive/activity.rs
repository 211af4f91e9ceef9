//! What is remembered of a block's traffic, and the states that this puts it in.
//!
//! Time goes in *ticks*, one for each poll that saw any traffic. Packets count in *units* of the
//! sampling rate. Counts and ages are classed by powers of two.

/// A block has never paused, or has a class of mean gap, from few pauses or from many.
pub const HISTORIES: usize = 1 + 2 * GAPS;
const GAPS: usize = 20;
const FEW_GAPS: u8 = 2;
/// The least share of the newest gap in the mean.
const NEWEST_GAP: f32 = 0.15;
/// Of the packets in a tick.
pub const COUNTS: usize = 20;
/// Of the packets in the last active tick. More than this many classes tell nothing more.
pub const SIZES: usize = 10;
/// Of the ticks spent idle.
pub const AGES: usize = 24;
/// What went before a block's active tick: nothing, or a size and whether it was idle since.
pub const BEFORES: usize = 1 + 2 * SIZES;

pub type Tick = u32;

pub fn count_class(units: u32) -> usize {
    (units.max(1).ilog2() as usize).min(COUNTS - 1)
}

pub fn size_class(count_class: usize) -> usize {
    count_class.min(SIZES - 1)
}

/// The first class has the age 0, the next 1 and 2, and so on.
pub fn age_class(ticks_idle: Tick) -> usize {
    (ticks_idle.saturating_add(1).ilog2() as usize).min(AGES - 1)
}

pub fn before_class(size: usize, age: usize) -> usize {
    1 + 2 * size + usize::from(age > 0)
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Activity {
    /// Its last active tick, and its units in that. Zero units mean that it has had none.
    pub tick: Tick,
    pub units: u32,
    /// A moving average of the ticks from one active tick to the next across a pause, and the pauses.
    mean_gap: f32,
    gaps: u8,
    history: u8,
    before: u8,
    /// Whether the model has heard how that tick ended.
    pub is_recorded: bool,
}

impl Activity {
    /// Says whether it has ever come back, how often, and how soon.
    pub fn history(&self) -> usize {
        self.history.into()
    }

    pub fn before(&self) -> usize {
        self.before.into()
    }

    pub fn size(&self) -> usize {
        size_class(count_class(self.units))
    }

    /// The whole ticks between its last active one and `now`.
    pub fn idle_for(&self, now: Tick) -> Tick {
        now.wrapping_sub(self.tick).saturating_sub(1)
    }

    /// It has packets in the tick `now`, and had none in it so far.
    pub fn begin(&mut self, now: Tick) {
        if self.units > 0 {
            let idle = self.idle_for(now);
            self.before = before_class(self.size(), age_class(idle)) as u8;
            if idle > 0 {
                self.gaps = self.gaps.saturating_add(1);
                let share = NEWEST_GAP.max(1.0 / f32::from(self.gaps));
                self.mean_gap += share * (idle as f32 + 1.0 - self.mean_gap);
                let class = ((self.mean_gap as u32).max(1).ilog2() as usize).min(GAPS - 1);
                self.history = (1 + 2 * class + usize::from(self.gaps > FEW_GAPS)) as u8;
            }
        }
        (self.tick, self.units, self.is_recorded) = (now, 0, false);
    }
}
