//! Capacities and shares as they are typed.

use crate::quantity::count;
use crate::replay::Size;

const SIZE_FORMS: &str =
    "expected whole slots such as 4000, 4k or 1m, a share such as 2%, or a range such as 1k..64k";

/// One capacity, or those of a range.
#[derive(Clone, Debug)]
pub struct Sizes(pub Vec<Size>);

/// A range doubles from its start, and includes both ends.
pub fn sizes(text: &str) -> Result<Sizes, &'static str> {
    let (from, to) = text.split_once("..").unwrap_or((text, text));
    match (size(from).ok_or(SIZE_FORMS)?, size(to).ok_or(SIZE_FORMS)?) {
        (Size::Slots(from), Size::Slots(to)) => {
            doubling(from, to, |slots| slots.saturating_mul(2), Size::Slots)
        }
        (Size::Percent(from), Size::Percent(to)) => doubling(from, to, |p| p * 2.0, Size::Percent),
        _ => Err("give both ends of a range in slots, or both in percent"),
    }
}

fn doubling<T: Copy + PartialOrd>(
    from: T,
    to: T,
    double: impl Fn(T) -> T,
    size: impl Fn(T) -> Size,
) -> Result<Sizes, &'static str> {
    if from > to {
        return Err("put the smaller end of a range first");
    }
    let steps = std::iter::successors(Some(from), |&last| Some(double(last)));
    Ok(Sizes(steps.take_while(|&step| step < to).chain([to]).map(size).collect()))
}

fn size(text: &str) -> Option<Size> {
    if text.ends_with('%') {
        return percent(text).filter(|&percent| percent > 0.0).map(Size::Percent);
    }
    count(text).ok()?.get().try_into().ok().map(Size::Slots)
}

fn percent(text: &str) -> Option<f64> {
    let percent: f64 = text.strip_suffix('%')?.parse().ok()?;
    (percent.is_sign_positive() && percent <= 100.0).then_some(percent)
}

/// A percentage, as a share of 1. The sign is required, since `0.5` could mean either.
pub fn share(text: &str) -> Result<f64, &'static str> {
    // Dividing by 100 would round twice, and could fail a rate that is exactly on target.
    let share = percent(text).and_then(|percent| format!("{percent}e-2").parse().ok());
    share.ok_or("expected a percentage from 0% to 100%, such as 1% or 0.5%")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_units_and_ranges() {
        let slots = |text| crate::replay::capacities(&sizes(text).unwrap().0, 1000);
        assert_eq!(["7", "1.1k", "1M", "2%"].map(slots), [[7], [1100], [1_000_000], [20]]);
        assert_eq!(slots("1k..5k"), [1000, 2000, 4000, 5000]);
        assert_eq!(slots("0.5%..2%"), [5, 10, 20]);
        for wrong in ["", "k", "0", "0%", "1.5", "101%", "nan%", "-1", "2..1", "1..2%", "1.."] {
            assert!(sizes(wrong).is_err(), "{wrong}");
        }
    }

    #[test]
    fn a_share_needs_its_sign() {
        assert_eq!(["0.7%", "0.5"].map(|text| share(text).ok()), [Some(0.007), None]);
    }
}
