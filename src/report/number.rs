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
    fn rounding_never_claims_none_or_all() {
        let shares = [None, Some(0.0), Some(1e-7), Some(0.6643), Some(0.999_999), Some(1.0)];
        assert_eq!(shares.map(percent), ["n/a", "0.00%", "<0.01%", "66.43%", ">99.99%", "100.00%"]);
    }
}
