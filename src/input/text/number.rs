//! Reads numbers as programs, spreadsheets and nfdump write them.

pub const BILLION: u128 = 1_000_000_000;
/// What may stand between groups of three digits, besides a point or a comma.
const GROUP_MARKS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '_'];

/// A decimal number times a billion, rounded down. It may have an exponent.
pub fn billionths(text: &str, points: &[char]) -> Option<u128> {
    let (digits, exponent) = match text.split_once(['e', 'E']) {
        Some((digits, exponent)) => (digits, exponent.parse::<i8>().ok()?),
        None => (text, 0),
    };
    let (whole, fraction) = digits.split_once(points).unwrap_or((digits, ""));
    if whole.is_empty() && fraction.is_empty() {
        return None;
    }
    let places = whole.len().saturating_add_signed(9 + isize::from(exponent));
    let (mut number, mut taken) = (0u128, 0);
    for byte in whole.bytes().chain(fraction.bytes()) {
        let digit = char::from(byte).to_digit(10)?;
        if taken < places {
            (number, taken) = (number.checked_mul(10)?.checked_add(digit.into())?, taken + 1);
        }
    }
    number.checked_mul(10u128.checked_pow((places - taken) as u32)?)
}

/// Whether digits may have been dropped from `text` to make it short.
pub fn is_rounded(text: &str) -> bool {
    text.contains(['e', 'E', 'K', 'M', 'G', 'T'])
}

/// A whole number, such as `1500.0`, `1.5E+03`, `1,500` or `1.2 M`. `point` decides only where
/// both readings are whole, as in `1.000`.
pub fn count(text: &str, point: char) -> Option<u64> {
    if let Ok(plain) = text.parse() {
        return Some(plain);
    }
    let scaled = |(unit, power)| Some((text.strip_suffix(unit)?.trim_end(), 1000u128.pow(power)));
    let (text, scale) =
        ['K', 'M', 'G', 'T'].into_iter().zip(1..).find_map(scaled).unwrap_or((text, 1));
    let other = |mark| if mark == '.' { ',' } else { '.' };
    [point, other(point)].into_iter().find_map(|point| {
        let (whole, fraction) = text.split_at(text.find(point).unwrap_or(text.len()));
        let groups: Vec<_> =
            whole.split(|c| c == other(point) || GROUP_MARKS.contains(&c)).collect();
        let is_grouped = groups.len() == 1
            || groups[0].len() <= 3
                && groups[1..].iter().all(|it| it.len() == 3 && !is_rounded(it));
        let number = billionths(&(groups.concat() + fraction), &[point])?.checked_mul(scale)?;
        u64::try_from(number / BILLION).ok().filter(|_| is_grouped && number % BILLION == 0)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_count_is_read_in_any_notation_that_leaves_it_whole() {
        for text in [
            "1500", "1500.0", "1500,00", "1,500", "1.500", "1 500", "1'500", "1.5E+03", "1,5e3",
            "1.5 K", "1,500.00",
        ] {
            assert_eq!([count(text, '.'), count(text, ',')], [Some(1500); 2], "{text}");
        }
        assert_eq!([count("1.000", '.'), count("1.000", ',')], [Some(1), Some(1000)]);
        for text in ["", "-1", "1.5", "15,00,0", "1e99", "M", "0x10", "1500 bytes", "NaN"] {
            assert_eq!(count(text, '.'), None, "{text}");
        }
    }
}
