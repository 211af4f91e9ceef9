//! Counts and durations as people type them, on the command line and in the configuration.

use std::num::NonZeroU64;
use std::time::Duration;

use crate::policy::Alpha;

/// `number` times ten to the power of `zeros`, if that is whole. The decimal point is moved in the
/// text, so that 1.1k is exact.
fn scaled(number: &str, zeros: usize) -> Option<u64> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let is_number = number.contains(|c: char| c.is_ascii_digit()) && fraction.len() <= zeros;
    format!("{whole}{fraction:0<zeros$}").parse().ok().filter(|_| is_number)
}

pub fn count(text: &str) -> Result<NonZeroU64, &'static str> {
    let count = match (text.strip_suffix(['k', 'K']), text.strip_suffix(['m', 'M'])) {
        (Some(number), _) => scaled(number, 3),
        (_, Some(number)) => scaled(number, 6),
        _ => scaled(text, 0),
    };
    count.and_then(NonZeroU64::new).ok_or("expected a whole number above 0, such as 4000, 4k or 1m")
}

pub fn alpha(text: &str) -> Result<Alpha, &'static str> {
    match text {
        "auto" => Ok(Alpha::Auto),
        _ => count(text).map(Alpha::Fixed).or(Err("expected a whole number above 0, or auto")),
    }
}

pub fn seconds(text: &str) -> Result<u64, &'static str> {
    let in_unit = |(unit, seconds): (&str, u64)| {
        text.strip_suffix(unit)?.parse::<u64>().ok()?.checked_mul(seconds)
    };
    let seconds = [("s", 1), ("m", 60), ("h", 3600), ("", 1)].into_iter().find_map(in_unit);
    seconds.ok_or("expected whole seconds, minutes or hours, such as 30s, 5m or 1h")
}

pub fn interval(text: &str) -> Result<NonZeroU64, &'static str> {
    NonZeroU64::new(seconds(text)?).ok_or("expected at least 1s")
}

/// The unit is required, since a bare number could be seconds or milliseconds.
pub fn delay(text: &str) -> Result<Duration, &'static str> {
    let in_unit = |(unit, zeros)| scaled(text.strip_suffix(unit)?, zeros);
    let nanos =
        [("ns", 0), ("us", 3), ("µs", 3), ("ms", 6), ("s", 9)].into_iter().find_map(in_unit);
    let nanos = nanos.or((text == "0").then_some(0));
    nanos.map(Duration::from_nanos).ok_or("expected a time with its unit, such as 5ms, 0.5s or 2s")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_take_units() {
        let durations = ["30s", "5m", "9", "5ms"].map(|text| seconds(text).ok());
        assert_eq!(durations, [Some(30), Some(300), Some(9), None]);
        let delays = ["5ms", "0.5s", "250us", "0"].map(|text| delay(text).unwrap().as_micros());
        assert_eq!(delays, [5000, 500_000, 250, 0]);
        assert!(["5", "ms", "-1s", "1m", "0.0001us"].into_iter().all(|text| delay(text).is_err()));
    }
}
