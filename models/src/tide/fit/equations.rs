//! The normal equations of a fit. The unknowns are the mean, and then a cosine and a sine for each
//! group.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::Group;
use crate::tide::astronomy::{Longitudes, Orbit};
use crate::tide::{HOUR, MICROS_PER_HOUR};
use crate::time::UtcTime;

/// Gaps in a record can make constituents look alike. At least this share of each must be
/// independent of those chosen before it.
const LEAST_OWN: f64 = 0.25;
/// The nodal corrections are held for this long.
const HELD: i64 = 120 * HOUR;
const ROWS_AT_ONCE: usize = 256;
/// From this many evenly spaced rows on, their sums are cheaper by a formula than one by one.
const LEAST_RUN: usize = 32;

type Row = (UtcTime, f64);

pub struct Equations {
    pub normal: DMatrix<f64>,
    pub right: DVector<f64>,
    pub squares: f64,
}

/// One constituent, while its nodal corrections hold.
struct Term {
    /// The index of its group's cosine among the unknowns.
    place: usize,
    size: f64,
    /// The speed, in radians a microsecond.
    speed: f64,
    /// The argument at `start`, in radians.
    argument: f64,
    start: UtcTime,
}

impl Term {
    /// Returns the term's cosine and sine, as the real and the imaginary part.
    fn at(&self, time: UtcTime) -> Complex64 {
        Complex64::from_polar(
            self.size,
            self.speed * time.micros_since(self.start) as f64 + self.argument,
        )
    }
}

impl Equations {
    pub fn new(groups: &[Group], rows: &[Row]) -> Self {
        Self::with_runs_from(LEAST_RUN, groups, rows)
    }

    fn with_runs_from(least_run: usize, groups: &[Group], rows: &[Row]) -> Self {
        let size = 1 + 2 * groups.len();
        let mut equations = Self {
            normal: DMatrix::zeros(size, size),
            right: DVector::zeros(size),
            squares: 0.0,
        };
        for mut held in
            rows.chunk_by(|one, other| one.0.0.div_euclid(HELD) == other.0.0.div_euclid(HELD))
        {
            let terms = terms(groups, UtcTime(held[0].0.0.div_euclid(HELD) * HELD));
            let mut loose = Vec::new();
            while !held.is_empty() {
                let mut steps = held
                    .windows(2)
                    .map(|pair| pair[1].0.micros_since(pair[0].0))
                    .peekable();
                let step = steps.peek().copied().unwrap_or_default();
                let run;
                (run, held) = held.split_at(1 + steps.take_while(|next| *next == step).count());
                if run.len() < least_run {
                    loose.extend(run)
                } else {
                    equations.add_run(&terms, run, step)
                }
            }
            for rows in loose.chunks(ROWS_AT_ONCE) {
                equations.add_rows(&terms, rows);
            }
        }
        Self {
            squares: rows.iter().map(|(_, level)| level * level).sum(),
            ..equations
        }
    }

    /// The groups that are unlike all those before them, by Gaussian elimination.
    pub fn distinct(&self) -> Vec<usize> {
        let eliminate = |matrix: &mut DMatrix<f64>, place: usize| {
            let column = matrix.column(place).clone_owned();
            matrix.ger(-1.0 / column[place], &column, &column, 1.0);
        };
        let mut left = self.normal.clone();
        eliminate(&mut left, 0);
        let is_distinct = |group: &usize| {
            let cosine = 1 + 2 * group;
            let sine = 2 + 2 * group;
            let a = left[(cosine, cosine)];
            let b = left[(cosine, sine)];
            let c = left[(sine, sine)];
            let weakest = (a + c) / 2.0 - ((a - c) / 2.0).hypot(b);
            let distinct = weakest
                > LEAST_OWN * (self.normal[(cosine, cosine)] + self.normal[(sine, sine)]) / 2.0;
            if distinct {
                eliminate(&mut left, cosine);
                eliminate(&mut left, sine);
            }
            distinct
        };
        (0..self.normal.nrows() / 2).filter(is_distinct).collect()
    }

    fn add_rows(&mut self, terms: &[Term], rows: &[Row]) {
        let mut basis = DMatrix::zeros(self.right.len(), rows.len());
        for (mut column, (time, level)) in basis.column_iter_mut().zip(rows) {
            column[0] = 1.0;
            for term in terms {
                let value = term.at(*time);
                column[term.place] += value.re;
                column[term.place + 1] += value.im;
            }
            self.right.axpy(*level, &column, 1.0);
        }
        self.normal.gemm(1.0, &basis, &basis.transpose(), 1.0);
    }

    /// A product of two terms turns at the sum of their speeds and at the difference. Over evenly
    /// spaced times, each of those is a geometric series.
    fn add_run(&mut self, terms: &[Term], rows: &[Row], step: i64) {
        let count = rows.len() as f64;
        // For each term: its value in the middle of the run, and its turn in half a step and in
        // half of all steps.
        let parts = |term: &Term| {
            let half = term.speed * step as f64 / 2.0;
            (
                term.at(rows[0].0) * Complex64::cis(half * (count - 1.0)),
                Complex64::cis(half),
                Complex64::cis(half * count),
            )
        };
        let series = |half: Complex64, whole: Complex64| {
            if half.im.abs() < 1e-8 {
                count * whole.re / half.re
            } else {
                whole.im / half.im
            }
        };
        let parts: Vec<_> = terms.iter().map(parts).collect();
        self.normal[(0, 0)] += count;
        for (&Term { place, .. }, &(value, half, whole)) in terms.iter().zip(&parts) {
            let alone = value * series(half, whole);
            for (place, sum) in [(place, alone.re), (place + 1, alone.im)] {
                self.normal[(0, place)] += sum;
                self.normal[(place, 0)] += sum;
            }
            for (&Term { place: other, .. }, &(its_value, its_half, its_whole)) in
                terms.iter().zip(&parts)
            {
                let sum = value * its_value * series(half * its_half, whole * its_whole) / 2.0;
                let difference = value
                    * its_value.conj()
                    * series(half * its_half.conj(), whole * its_whole.conj())
                    / 2.0;
                self.normal[(other, place)] += difference.re + sum.re;
                self.normal[(other + 1, place)] += sum.im - difference.im;
                self.normal[(other, place + 1)] += sum.im + difference.im;
                self.normal[(other + 1, place + 1)] += difference.re - sum.re;
            }
        }
        // The right-hand side is a polynomial in the turn of one step, summed by Horner's rule.
        let mut sums: Vec<_> = parts
            .iter()
            .map(|(_, half, _)| (Complex64::ZERO, half * half))
            .collect();
        for (_, level) in rows.iter().rev() {
            for (sum, turn) in sums.iter_mut() {
                *sum = *sum * *turn + level;
            }
            self.right[0] += level;
        }
        for (term, (sum, _)) in terms.iter().zip(sums) {
            let sum = sum * term.at(rows[0].0);
            self.right[term.place] += sum.re;
            self.right[term.place + 1] += sum.im;
        }
    }
}

fn terms(groups: &[Group], start: UtcTime) -> Vec<Term> {
    let longitudes = Longitudes::at(start);
    let orbit = Orbit::at(start.offset(HELD / 2));
    let mut terms = Vec::new();
    for (place, group) in groups.iter().enumerate() {
        for (constituent, share) in group {
            let (factor, argument) = constituent.equilibrium(&longitudes, &orbit);
            let speed = constituent.speed().to_radians() / MICROS_PER_HOUR;
            terms.push(Term {
                place: 1 + 2 * place,
                size: share * factor,
                speed,
                argument,
                start,
            });
        }
    }
    terms
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tide::Constituent;

    #[test]
    fn the_formula_for_even_steps_gives_the_sums_of_the_rows() {
        let named = |name| (Constituent::named(name).unwrap(), 0.7);
        // Every three hours, S4 is sampled twice in a turn, and S2 and S6 look alike.
        let groups = [
            &["M2", "N2"][..],
            &["SA"],
            &["K1"],
            &["S2"],
            &["S4"],
            &["S6"],
        ];
        let groups = groups.map(|names| names.iter().copied().map(named).collect());
        for step in [HOUR / 10, 3 * HOUR] {
            let row = |place: i64| {
                (
                    UtcTime(1_700_000_000_000_000 + place * step),
                    (place * place % 17) as f64 - 3.0,
                )
            };
            let rows: Vec<Row> = (0..3000)
                .filter(|place| place % 701 != 0 && place % 703 != 0)
                .map(row)
                .collect();
            let [quick, plain] =
                [2, usize::MAX].map(|least| Equations::with_runs_from(least, &groups, &rows));
            assert!(
                (quick.normal - plain.normal).amax() < 1e-7
                    && (quick.right - plain.right).amax() < 1e-7
            );
        }
    }
}
