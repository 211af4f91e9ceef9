//! The capacities to try, some of which depend on the size of the table.

/// A capacity as the user gives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Size {
    Slots(usize),
    /// Of the routes before the first update.
    Percent(f64),
}

/// The capacities for a table of `routes`, in the order given and each once. Without `sizes`,
/// a sweep that fits the table.
pub fn capacities(sizes: &[Size], routes: usize) -> Vec<usize> {
    let slots = |size: &Size| match *size {
        Size::Slots(slots) => slots,
        Size::Percent(percent) => (routes as f64 * percent / 100.0).round() as usize,
    };
    let slots: Vec<_> = match sizes {
        [] if routes < 8000 => (0..5).rev().map(|halvings| routes >> halvings).collect(),
        [] => (0..7).map(|doublings| 1000 << doublings).filter(|&slots| slots <= routes).collect(),
        _ => sizes.iter().map(slots).collect(),
    };
    distinct(slots.into_iter().map(|slots| slots.max(1)))
}

/// The first of each item.
pub fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_sweep_fits_the_table() {
        assert_eq!(capacities(&[], 0), [1]);
        assert_eq!(capacities(&[], 160), [10, 20, 40, 80, 160]);
        assert_eq!(capacities(&[], 9000), [1000, 2000, 4000, 8000]);
        assert_eq!(capacities(&[], 1_000_000), [1000, 2000, 4000, 8000, 16_000, 32_000, 64_000]);
    }
}
