//! Reads seconds since 1970, and ISO 8601 dates with a time.

use jiff::civil::DateTime;
use jiff::tz::Offset;

use crate::table::Timestamp;

/// Beyond this, in the year 2286, a number is in some smaller unit.
const MAX_SECONDS: u64 = 10_000_000_000;

/// A time without a zone is UTC.
pub fn parse(text: &str) -> Option<Timestamp> {
    if !starts_with_date(text) {
        return seconds(text);
    }
    let text = text.strip_suffix(" UTC").unwrap_or(text);
    let time = text.parse::<jiff::Timestamp>().ok().or_else(|| {
        Offset::UTC.to_timestamp(text.parse::<DateTime>().ok().filter(|_| text.len() > 10)?).ok()
    })?;
    Some(Timestamp::new(0, time.as_nanosecond().try_into().ok()?))
}

fn seconds(text: &str) -> Option<Timestamp> {
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    if !fraction.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let digits = fraction.bytes().map(|digit| u64::from(digit - b'0')).chain([0; 9]);
    let nanos = digits.take(9).fold(0, |nanos, digit| nanos * 10 + digit);
    Some(Timestamp::new(whole.parse().ok().filter(|&whole| whole < MAX_SECONDS)?, nanos))
}

pub fn starts_with_date(text: &str) -> bool {
    matches!(text.as_bytes(), [b'1' | b'2', _, _, _, b'-', _, _, b'-', _, _, ..])
}

/// Whether `text` is a time that could hardly be a count, a port or a length.
pub fn is_evident(text: &str) -> bool {
    parse(text).is_some_and(|time| time >= Timestamp::new(100_000_000, 0))
}
