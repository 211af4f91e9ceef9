//! Which routes are busy.

use fastrand::Rng;

use crate::table::{Prefix, Table};

/// Flattens the top of the Zipf law, so that no single route carries most of the traffic.
const RANK_OFFSET: f64 = 10.0;

pub(super) struct Popularity {
    ranked: Vec<Prefix>,
    cumulative_weight: Vec<f64>,
}

impl Popularity {
    /// Ranks the routes at random, with a head start for those that have more-specifics, as the
    /// large networks do. `None` if there is no route.
    pub fn new(table: &Table, skew: f64, random: &mut Rng) -> Option<Self> {
        let head_start = |route| (table.subtree_size(route).min(64) as f64).sqrt();
        let draw = |(prefix, route)| (random.f64() / head_start(route), prefix);
        let mut lots: Vec<_> = table.iter().map(draw).collect();
        lots.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut sum = 0.0;
        let cumulative_weight = (0..lots.len())
            .map(|rank| {
                sum += (rank as f64 + RANK_OFFSET).powf(-skew);
                sum
            })
            .collect();
        let ranked = lots.into_iter().map(|(_, prefix)| prefix).collect();
        (!table.is_empty()).then_some(Self { ranked, cumulative_weight })
    }

    /// A route, the busy ones more often.
    pub fn by_traffic(&self, random: &mut Rng) -> Prefix {
        let (last, sums) = (self.ranked.len() - 1, &self.cumulative_weight);
        let point = random.f64() * sums[last];
        self.ranked[sums[..last].partition_point(|&sum| sum < point)]
    }

    /// Any route.
    pub fn any(&self, random: &mut Rng) -> Prefix {
        self.ranked[random.u64(..self.ranked.len() as u64) as usize]
    }
}
