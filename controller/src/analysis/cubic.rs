//! Interpolates costly functions with cubic pieces, each checked against the functions themselves.

/// The points of its interval at which a cubic meets the function.
const NODES: [f64; 4] = [0.0, 0.25, 0.75, 1.0];
/// The points at which it is checked against the function.
const CHECKS: [f64; 3] = [0.1, 0.5, 0.9];

/// Newton's coefficients for each of `N` functions. They are NaN for a function that has no value.
pub struct Cubics<const N: usize>([[f64; N]; 4]);

impl<const N: usize> Cubics<N> {
    /// Fits the functions from 0 to 1. Returns `None` if any cubic is further off than `tolerance`,
    /// or if a function has a value in only part of the interval.
    pub fn fit(exact: impl Fn(f64) -> [Option<f64>; N], tolerance: f64) -> Option<Self> {
        let nodes = NODES.map(&exact);
        let checks = CHECKS.map(&exact);
        let mut terms = nodes.map(|values| values.map(|value| value.unwrap_or(f64::NAN)));
        for order in 1..4 {
            for node in (order..4).rev() {
                let run = NODES[node] - NODES[node - order];
                terms[node] =
                    std::array::from_fn(|one| (terms[node][one] - terms[node - 1][one]) / run);
            }
        }
        let cubics = Self(terms);
        let is_defined_alike = |values: &[Option<f64>; N]| {
            values.map(|it| it.is_some()) == nodes[0].map(|it| it.is_some())
        };
        let is_near = |(share, values): (f64, [Option<f64>; N])| {
            let mut pairs = cubics.at(share).into_iter().zip(values);
            pairs.all(|(cubic, exact)| {
                exact.is_none_or(|exact| cubic.is_some_and(|it| (it - exact).abs() <= tolerance))
            })
        };
        (nodes.iter().chain(&checks).all(is_defined_alike)
            && CHECKS.into_iter().zip(checks).all(is_near))
        .then_some(cubics)
    }

    /// Evaluates the cubics at a point from 0 to 1.
    #[inline]
    pub fn at(&self, share: f64) -> [Option<f64>; N] {
        let [a, b, c, d] = &self.0;
        let [first, second, third, _] = NODES.map(|node| share - node);
        std::array::from_fn(|one| {
            Some(a[one] + first * (b[one] + second * (c[one] + third * d[one])))
                .filter(|value| !value.is_nan())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_smooth_function_is_followed_and_no_other() {
        let smooth = Cubics::fit(|x| [Some((x / 10.0).sin()), None], 1e-6).unwrap();
        assert!(
            (smooth.at(0.37)[0].unwrap() - 0.037f64.sin()).abs() < 1e-6
                && smooth.at(0.37)[1].is_none()
        );
        for place in (1..100).map(|place| f64::from(place) / 100.0 + 1e-3) {
            assert!(
                Cubics::fit(|x| [Some((x - place).abs())], 1e-4).is_none(),
                "a kink at {place}"
            );
            assert!(
                Cubics::fit(|x| [Some((x - place).abs().log10())], 1e-4).is_none(),
                "a null at {place}"
            );
            assert!(
                Cubics::fit(|x| [(x < place).then_some(1.0)], 1e-4).is_none(),
                "an end at {place}"
            );
        }
    }
}
