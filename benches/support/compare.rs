//! Repeats measurements so that they can be compared.

const ROUNDS: usize = 5;

/// The median result of each contender. They take turns, so that a busy moment slows them alike.
pub fn compare<T: Copy + PartialOrd, const N: usize>(contenders: [&dyn Fn() -> T; N]) -> [T; N] {
    let rounds: Vec<_> = (0..ROUNDS).map(|_| contenders.map(|run| run())).collect();
    std::array::from_fn(|index| {
        let mut runs: Vec<_> = rounds.iter().map(|round| round[index]).collect();
        runs.sort_by(|a, b| a.partial_cmp(b).unwrap());
        runs[ROUNDS / 2]
    })
}
