//! The address space in regions that are each planned in one go, and the price of a slot that they share.

use crate::table::{Family, Prefix, RouteId, Table};

/// A region with more routes is split. The trie of IPv6 has several times the nodes for each.
const MOST_ROUTES: [usize; 2] = [1 << 14, 1 << 12];
/// The slots of a plan fall with about this power of their price. Each new plan corrects the rest.
const SLOTS_POWER: f64 = 0.6;
/// What is assumed of the regions that have no plan yet counts by this much.
const GUESS_WEIGHT: f64 = 0.2;

#[derive(Clone, Copy)]
pub struct Region {
    pub prefix: Prefix,
    /// `None` until it has been looked at.
    pub mass: Option<f32>,
    pub last_plan: Option<LastPlan>,
}

#[derive(Clone, Copy)]
pub struct LastPlan {
    pub slots: usize,
    pub price: f64,
    /// The region's part of all unseen traffic.
    pub share: f64,
}

pub struct Regions {
    pub all: Vec<Region>,
    /// Whether a region may have any number of routes.
    pub is_undivided: bool,
}

impl Regions {
    pub fn new(is_undivided: bool) -> Self {
        let region = |family| Region { prefix: Prefix::all(family), mass: None, last_plan: None };
        Self { all: [Family::V4, Family::V6].map(region).into(), is_undivided }
    }

    /// The routes of the region at `index`. If they are too many it is split, and this gives their number.
    pub fn routes(&mut self, index: usize, table: &Table) -> Result<Vec<(Prefix, RouteId)>, usize> {
        let Region { prefix, mass, last_plan } = self.all[index];
        let most =
            if self.is_undivided { usize::MAX } else { MOST_ROUTES[prefix.family() as usize] };
        let routes = Vec::from_iter(table.within(prefix).take(most.saturating_add(1)));
        let Some(halves) = prefix.halves().filter(|_| routes.len() > most) else {
            return Ok(routes);
        };
        let last_plan = last_plan.map(|plan| LastPlan {
            slots: plan.slots / 2,
            share: plan.share / 2.0,
            ..plan
        });
        let half = |prefix| Region { prefix, mass: mass.map(|mass| mass / 2.0), last_plan };
        self.all.splice(index..=index, halves.map(half));
        Err(routes.len())
    }

    /// The part of all unseen traffic that goes to a region with `seen` of `all_seen` cells.
    pub fn share(&self, index: usize, (seen, all_seen): (usize, usize)) -> f64 {
        let mass = |region: &Region| f64::from(region.mass.unwrap_or(0.0));
        let by_mass =
            mass(&self.all[index]) / self.all.iter().map(mass).sum::<f64>().max(f64::MIN_POSITIVE);
        let doubt = self.all.len() as f64;
        (seen as f64 + doubt * by_mass) / (all_seen as f64 + doubt)
    }

    /// The price at which the plans would take `slots`, going by what each took at its last.
    pub fn price(&self, slots: usize) -> f64 {
        let (slots, power) = (slots.max(1) as f64, SLOTS_POWER);
        let plans = || self.all.iter().filter_map(|region| region.last_plan);
        let demand: f64 = plans().map(|plan| plan.slots as f64 * plan.price.powf(power)).sum();
        let known = if self.are_planned() {
            1.0
        } else {
            plans().map(|plan| plan.share).sum::<f64>().min(1.0)
        };
        let guessed = (1.0 - known) * GUESS_WEIGHT;
        let price = ((demand / slots + guessed * (0.25 / slots).powf(power)) / (known + guessed))
            .powf(1.0 / power);
        // A price that has fallen to nothing could never rise again.
        price.clamp(1e-6 / slots, 1.0)
    }

    pub fn are_planned(&self) -> bool {
        self.all.iter().all(|region| region.last_plan.is_some())
    }
}
