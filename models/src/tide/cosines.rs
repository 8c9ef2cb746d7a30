//! A sum of cosines, laid out so that the processor takes several at once.

use std::f64::consts::TAU;

const LANES: usize = 4;
/// Adding this to a number and taking it away again rounds it to a whole one.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
/// The Taylor coefficients of sin(2πx), the highest first. Within a quarter turn, their error is
/// under 10⁻¹³.
const SINE: [f64; 9] = {
    let mut terms = [TAU; 9];
    let mut order = 1;
    while order < 9 {
        terms[8 - order] = -terms[9 - order] * TAU * TAU / (2 * order * (2 * order + 1)) as f64;
        order += 1;
    }
    terms
};

/// Amplitudes, speeds and phases, the last two in turns. Spare lanes have no amplitude.
#[derive(Debug)]
pub struct Cosines(Vec<[[f64; LANES]; 3]>);

impl Cosines {
    /// Takes each cosine as its amplitude, speed and phase, with the last two in radians.
    pub fn new(cosines: &[[f64; 3]]) -> Self {
        let lanes = |some: &[[f64; 3]]| {
            [(0, 1.0), (1, TAU), (2, TAU)].map(|(part, unit)| {
                std::array::from_fn(|lane| some.get(lane).map_or(0.0, |one| one[part] / unit))
            })
        };
        Self(cosines.chunks(LANES).map(lanes).collect())
    }

    pub fn at(&self, time: f64) -> f64 {
        let mut sums = [0.0; LANES];
        for [amplitudes, speeds, phases] in &self.0 {
            for lane in 0..LANES {
                let turns = speeds[lane] * time + phases[lane];
                let x = 0.25 - (turns - (turns + ROUNDER - ROUNDER)).abs();
                let [a, b, c, d, e, f, g, h, i] = SINE;
                let x2 = x * x;
                let x4 = x2 * x2;
                let pair = |high: f64, low: f64| high * x2 + low;
                let sine = x
                    * (((pair(a, b) * x4 + pair(c, d)) * (x4 * x4)
                        + (pair(e, f) * x4 + pair(g, h)))
                        * x2
                        + i);
                sums[lane] += amplitudes[lane] * sine;
            }
        }
        sums.iter().sum()
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_sum_is_that_of_the_standard_librarys_cosines(
            cosines in vec([0.0..2.0f64, 0.0..3.0, -20.0..20.0], 0..10),
            hours in 0.0..8800.0f64,
        ) {
            let sum: f64 = cosines
                .iter()
                .map(|[size, speed, phase]| size * (speed * hours + phase).cos())
                .sum();
            prop_assert!((Cosines::new(&cosines).at(hours) - sum).abs() < 1e-10);
        }
    }
}
