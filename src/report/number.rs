//! Numbers as people read them.

use std::fmt::Display;

/// A whole number with thousands separators.
pub fn thousands(number: impl Display) -> String {
    let digits = number.to_string();
    let mut grouped = String::new();
    for (index, digit) in digits.chars().enumerate() {
        if index > 0 && (digits.len() - index).is_multiple_of(3) {
            grouped.push(',');
        }
        grouped.push(digit);
    }
    grouped
}

/// A share as a percentage, which reads 0% or 100% only if it is.
pub fn percent(share: Option<f64>) -> String {
    match share.map(|share| share * 100.0) {
        None => "n/a".into(),
        Some(value) if value > 0.0 && value < 0.005 => "<0.01%".into(),
        Some(value) if value > 99.995 && value < 100.0 => ">99.99%".into(),
        Some(value) => format!("{value:.2}%"),
    }
}

/// A number that is not negative, with its whole part and about `digits` significant digits.
pub fn significant(number: f64, digits: i32) -> String {
    let decimals = (f64::from(digits - 1) - number.log10().floor()).clamp(0.0, 12.0) as usize;
    let text = format!("{number:.decimals$}");
    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    match fraction.trim_end_matches('0') {
        "" => thousands(whole),
        fraction => format!("{}.{fraction}", thousands(whole)),
    }
}

/// A number in few characters, such as `16k`.
pub fn compact(number: f64) -> String {
    let units = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (size, unit) = units.into_iter().find(|unit| number >= unit.0).unwrap_or((1.0, ""));
    significant(number / size, 3) + unit
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_are_grouped_in_threes() {
        assert_eq!(
            [0, 999, 1000, 577_703, 20_000_000].map(thousands),
            ["0", "999", "1,000", "577,703", "20,000,000"]
        );
    }

    #[test]
    fn short_numbers_keep_three_digits() {
        let numbers = [0.0, 0.001, 0.1 + 0.2, 100.0, 11_554.0, 2e6];
        assert_eq!(numbers.map(compact), ["0", "0.001", "0.3", "100", "11.6k", "2M"]);
    }

    #[test]
    fn rounding_never_claims_none_or_all() {
        let shares = [None, Some(0.0), Some(1e-7), Some(0.6643), Some(0.999_999), Some(1.0)];
        assert_eq!(shares.map(percent), ["n/a", "0.00%", "<0.01%", "66.43%", ">99.99%", "100.00%"]);
    }
}
