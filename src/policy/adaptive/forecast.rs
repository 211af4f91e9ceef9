//! The chances that follow from the statistics. Each is drawn toward that of a coarser class, so
//! that a state which has hardly been seen behaves like its kin.

use std::array::from_fn;

use super::activity::{AGES, BEFORES, COUNTS, SIZES};

use super::statistics::{GUESS_WEIGHT, Odds, OfHistory, Statistics, in_all_sizes};

// What is assumed until the first blocks have shown otherwise. As with Pareto's law, a count
// doubles half the time, and the chance of a return about halves when the age doubles.
const FIRST_DOUBLING: f64 = 0.5;
const FIRST_EXCESS: f64 = 0.4;
const FIRST_RETURN: f64 = 0.3;
const FIRST_DECLINE: f64 = 0.45;

/// Those of the blocks with one history.
pub struct Forecast {
    pub history: usize,
    /// The chance of a return in the next tick, by size and age.
    pub returns: [[f64; AGES]; SIZES],
    /// The chance that the count doubles within the tick, by what went before and count.
    pub doubles: [[f64; COUNTS]; BEFORES],
    /// The units expected until it does or the tick ends.
    pub follow: [[f64; COUNTS]; BEFORES],
}

fn doubling(ends: &[f64; COUNTS], guess: &[f64; COUNTS]) -> [f64; COUNTS] {
    let (mut beyond, mut chances) = (0.0, [0.0; COUNTS]);
    for count in (0..COUNTS - 1).rev() {
        beyond += ends[count + 1];
        chances[count] =
            (beyond + GUESS_WEIGHT * guess[count]) / (beyond + ends[count] + GUESS_WEIGHT);
    }
    chances
}

/// `chance` with its odds multiplied as those of `whole` are in `part`.
fn shifted(chance: f64, whole: f64, part: f64) -> f64 {
    let (up, down) = (chance * part * (1.0 - whole), (1.0 - chance) * (1.0 - part) * whole);
    if up + down > 0.0 { up / (up + down) } else { chance }
}

/// Each age starts from the one before it, by the `guess` of the next.
fn by_age(odds: &[Odds; AGES], guess: impl Fn(usize, f64) -> f64) -> [f64; AGES] {
    let mut last = 0.0;
    from_fn(|age| {
        last = odds[age].chance(guess(age, last));
        last
    })
}

pub fn forecasts(statistics: &Statistics) -> Vec<Forecast> {
    let (idle, ends) = (statistics.idle_in_all_histories(), statistics.ends_in_all_histories());
    let of_age =
        by_age(
            &in_all_sizes(&idle),
            |age, last| if age == 0 { FIRST_RETURN } else { FIRST_DECLINE * last },
        );
    let of_size = idle.map(|odds| from_fn::<_, AGES, _>(|age| odds[age].chance(of_age[age])));
    let all_ends = from_fn(|count| ends.iter().map(|it| it[count]).sum());
    let of_count = doubling(&all_ends, &[FIRST_DOUBLING; COUNTS]);
    let of_before = ends.map(|ends| doubling(&ends, &of_count));
    let excess: [f64; COUNTS] = from_fn(|count| {
        let Odds { events, trials } = statistics.excess[count];
        (events + FIRST_EXCESS * f64::from((1u32 << count) - 1)) / (trials + 1.0)
    });
    let forecast = |(history, of): (usize, &OfHistory)| {
        let like_all = |age: usize, last| {
            if age == 0 { of_age[age] } else { shifted(last, of_age[age - 1], of_age[age]) }
        };
        let own = by_age(&in_all_sizes(&of.idle), like_all);
        let guess = |size: usize, age: usize| shifted(own[age], of_age[age], of_size[size][age]);
        let doubles: [_; BEFORES] =
            from_fn(|before| doubling(&of.ends[before], &of_before[before]));
        let follow = |chances: [f64; COUNTS]| {
            from_fn(|count| {
                chances[count] * f64::from(1u32 << count) + (1.0 - chances[count]) * excess[count]
            })
        };
        let returns = from_fn(|size| from_fn(|age| of.idle[size][age].chance(guess(size, age))));
        Forecast { history, returns, doubles, follow: doubles.map(follow) }
    };
    statistics.known().map(forecast).collect()
}
