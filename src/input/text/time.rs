//! Reads times and durations: numbers in any usual unit, and dates with a time of day.

use std::ops::Range;
use std::time::Duration;

use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::number::{BILLION, billionths};
use crate::table::Timestamp;

/// Beyond this, in the year 2286, a number is in some smaller unit.
const MAX_SECONDS: u128 = 10_000_000_000;
/// The times that a smaller unit must give, 1990 to 2100. `202601311200` is then no time.
const PLAUSIBLE_SECONDS: Range<u128> = 631_152_000..4_102_444_800;
const POINTS: &[char] = &['.', ','];

/// How many of a unit make a second, if a column's name tells.
pub type Unit = Option<u32>;

/// The unit that a column's name ends in, such as `ms`.
pub fn unit(ending: &str) -> Option<Unit> {
    Some(Some(match ending {
        "" => return Some(None),
        "s" | "sec" | "secs" | "seconds" => 1,
        "ms" | "msec" | "millis" | "milliseconds" | "sysuptime" | "switched" => 1000,
        "us" | "usec" | "micros" | "microseconds" => 1_000_000,
        "ns" | "nsec" | "nanos" | "nanoseconds" => 1_000_000_000,
        _ => return None,
    }))
}

/// A number without a unit has the one that its size suggests. A time without an offset is UTC.
pub fn parse(text: &str, unit: Unit) -> Option<Timestamp> {
    let nanos = billionths(text, POINTS).map_or_else(
        || date(text),
        |number| {
            let smaller = [1000, 1_000_000, BILLION].map(|unit| number / unit);
            let plausible =
                smaller.into_iter().find(|it| PLAUSIBLE_SECONDS.contains(&(it / BILLION)));
            Some(unit.map_or(plausible.unwrap_or(number), |unit| number / u128::from(unit)))
        },
    )?;
    (nanos / BILLION < MAX_SECONDS).then(|| Timestamp::new(0, nanos as u64))
}

pub fn seconds(text: &str) -> Option<Timestamp> {
    parse(text, Some(1))
}

/// ISO 8601, also with slashes, or tshark's `Jan 31, 2026 12:00:00.5 UTC`.
fn date(text: &str) -> Option<u128> {
    let local = if starts_with_date(text) {
        let text = text.strip_suffix(" UTC").unwrap_or(text).replace('/', "-");
        if let Ok(time) = text.parse::<jiff::Timestamp>() {
            return time.as_nanosecond().try_into().ok();
        }
        text.parse::<DateTime>().ok().filter(|_| text.len() > 10)?
    } else {
        let without_zone = text.trim_end_matches(|c: char| c.is_ascii_alphabetic() || c == ' ');
        DateTime::strptime("%b %e, %Y %H:%M:%S%.f", without_zone).ok()?
    };
    Offset::UTC.to_timestamp(local).ok()?.as_nanosecond().try_into().ok()
}

/// A number, which without a unit is seconds, or nfdump's `1d 02:03:04.5`.
pub fn duration(text: &str, unit: Unit) -> Option<Duration> {
    let (days, clock) = text.split_once('d').unwrap_or(("0", text));
    let sixty = |sum: u128, part| sum.checked_mul(60)?.checked_add(billionths(part, POINTS)?);
    let days = u128::from(days.parse::<u16>().ok()?) * 86_400 * BILLION;
    let nanos = clock.trim_start().split(':').try_fold(0, sixty)? / u128::from(unit.unwrap_or(1));
    Some(Duration::from_nanos(nanos.checked_add(days)?.try_into().ok()?))
}

pub fn starts_with_date(text: &str) -> bool {
    matches!(text.as_bytes(), [b'0'..=b'2', _, _, _, b'-' | b'/', _, _, b'-' | b'/', _, _, ..])
}

/// Whether `text` is a time that could hardly be a count, a port or a length.
pub fn is_evident(text: &str) -> bool {
    parse(text, None).is_some_and(|time| time >= Timestamp::new(100_000_000, 0))
}
