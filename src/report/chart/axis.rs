//! Where values go along an axis, and which of them get a label.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scale {
    /// Linear, from zero.
    Linear,
    /// Linear, with zero at the far end.
    Backwards,
    /// Logarithmic if the values are far apart, and then zero has no place; or else linear.
    Wide,
    /// Logarithmic, with the labels at the values themselves, which must be positive.
    Steps,
}

pub(super) struct Ruler {
    low: f64,
    high: f64,
    pub is_log: bool,
    pub ticks: Vec<f64>,
}

impl Ruler {
    pub fn new(scale: Scale, values: impl Iterator<Item = f64>) -> Self {
        let mut values: Vec<_> = values.collect();
        values.sort_by(f64::total_cmp);
        values.dedup();
        let (&low, &high) = values.first().zip(values.last()).unwrap_or((&0.0, &0.0));
        let least = values.iter().copied().find(|&value| value > 0.0).unwrap_or(high);
        match scale {
            Scale::Steps if low > 0.0 => Self::steps(low, high, &values),
            Scale::Wide if high > 20.0 * least => Self::decades(least, high),
            Scale::Backwards => {
                let ruler = Self::linear(high.max(1.0));
                Self { low: ruler.high, high: 0.0, ..ruler }
            }
            _ => Self::linear(if high > 0.0 { high } else { 1.0 }),
        }
    }

    pub fn shows(&self, value: f64) -> bool {
        value > 0.0 || !self.is_log
    }

    /// From 0 at the start of the axis to 1 at its end.
    pub fn place(&self, value: f64) -> f64 {
        if self.is_log {
            (value / self.low).max(1.0).ln() / (self.high / self.low).ln()
        } else {
            (value - self.low) / (self.high - self.low)
        }
    }

    fn linear(high: f64) -> Self {
        let unit = 10f64.powf((high / 5.0).log10().floor());
        let step =
            unit * [1.0, 2.0, 5.0].into_iter().find(|n| n * unit * 6.0 >= high).unwrap_or(10.0);
        let count = (high / step).ceil() as u32;
        let ticks = (0..=count).map(|n| f64::from(n) * step).collect();
        Self { low: 0.0, high: f64::from(count) * step, is_log: false, ticks }
    }

    fn decades(low: f64, high: f64) -> Self {
        let (first, last) = (low.log10().floor() as i32, high.log10().ceil() as i32);
        let ticks = (first..=last).map(|power| 10f64.powi(power)).collect();
        Self { low: 10f64.powi(first), high: 10f64.powi(last), is_log: true, ticks }
    }

    fn steps(low: f64, high: f64, values: &[f64]) -> Self {
        let mut ruler = Self { low: low / 1.2, high: high * 1.2, is_log: true, ticks: Vec::new() };
        for &value in values {
            // Labels that are closer would touch.
            if ruler.ticks.last().is_none_or(|&last| ruler.place(value) - ruler.place(last) > 0.11)
            {
                ruler.ticks.push(value);
            }
        }
        ruler
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_value_has_a_place_and_the_labels_are_few() {
        let sets: [&[f64]; 5] = [&[], &[0.0], &[7.0], &[0.0, 0.003, 61.0], &[0.02, 5.0, 9e5]];
        for values in sets {
            for scale in [Scale::Linear, Scale::Backwards, Scale::Wide, Scale::Steps] {
                let ruler = Ruler::new(scale, values.iter().copied());
                assert!(values.iter().all(|&value| (0.0..=1.0).contains(&ruler.place(value))));
                assert!((1..=10).contains(&ruler.ticks.len()));
                assert!(ruler.ticks.iter().all(|&tick| ruler.shows(tick)));
            }
        }
    }
}
