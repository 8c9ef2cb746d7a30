//! What a few independent runs say: their mean with its interval, and their box plot.

use std::f64::consts::FRAC_PI_2;

/// The mean, and half the width of its 95 % interval by Student's t, which needs two values.
pub fn mean_with_margin(values: &[f64]) -> (f64, Option<f64>) {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values
        .iter()
        .map(|value| (value - mean).powi(2))
        .sum::<f64>()
        / (count - 1.0);
    (
        mean,
        (values.len() > 1).then(|| student(values.len() - 1) * (variance / count).sqrt()),
    )
}

/// The t within which 95 % lie, by bisection on the series of Abramowitz and Stegun, 26.7.3 and
/// 26.7.4.
pub(crate) fn student(freedom: usize) -> f64 {
    let within = |angle: f64| {
        let (sin, cos) = angle.sin_cos();
        let is_odd = freedom % 2 == 1;
        let mut term = if is_odd { cos } else { 1.0 };
        let mut sum = 0.0;
        for power in (freedom % 2..freedom - 1).step_by(2) {
            sum += term;
            term *= cos * cos * (power + 1) as f64 / (power + 2) as f64;
        }
        if is_odd {
            (angle + sin * sum) / FRAC_PI_2
        } else {
            sin * sum
        }
    };
    let halve = |[low, high]: [f64; 2], _| match low.midpoint(high) {
        middle if within(middle) < 0.95 => [middle, high],
        middle => [low, middle],
    };
    (0..50).fold([0.0, FRAC_PI_2], halve)[0].tan() * (freedom as f64).sqrt()
}

/// The figures of Tukey's box plot.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct BoxPlot {
    /// The quartiles, interpolated as NumPy and R do by default.
    pub quartiles: [f64; 3],
    /// The furthest values within 1.5 times the box's height from it.
    pub whiskers: [f64; 2],
    pub outliers: Vec<f64>,
}

impl BoxPlot {
    /// Computes the box plot of some values. With no values, all figures are 0.
    pub fn of(values: &[f64]) -> Self {
        let mut sorted = values.to_vec();
        sorted.sort_by(f64::total_cmp);
        let Some(last) = sorted.len().checked_sub(1) else {
            return Self::default();
        };
        let quartiles @ [first, _, third] = [0.25, 0.5, 0.75].map(|share| {
            let place = share * last as f64;
            let [below, above] = [place.floor(), place.ceil()].map(|place| sorted[place as usize]);
            below + place.fract() * (above - below)
        });
        let fences = first - 1.5 * (third - first)..=third + 1.5 * (third - first);
        let (within, outliers): (Vec<f64>, _) =
            sorted.into_iter().partition(|value| fences.contains(value));
        let widened = |[low, high]: [f64; 2], value: f64| [low.min(value), high.max(value)];
        Self {
            quartiles,
            whiskers: within.into_iter().fold([first, third], widened),
            outliers,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From the printed tables.
    #[test]
    fn students_t() {
        for (freedom, table) in [
            (1, 12.706),
            (2, 4.303),
            (3, 3.182),
            (4, 2.776),
            (9, 2.262),
            (30, 2.042),
            (1000, 1.962),
        ] {
            assert!(
                (student(freedom) - table).abs() < 5e-4,
                "{freedom}: {}",
                student(freedom)
            );
        }
    }

    /// Worked by hand: the quartiles lie at places 1.25, 2.5 and 3.75.
    #[test]
    fn a_box_plot_sets_a_far_value_apart() {
        let expected = BoxPlot {
            quartiles: [2.5, 5.5, 7.75],
            whiskers: [1.0, 8.0],
            outliers: vec![30.0],
        };
        assert_eq!(BoxPlot::of(&[8.0, 1.0, 30.0, 4.0, 2.0, 7.0]), expected);
    }
}
