//! Cuts a campaign into stretches of time, fits without each in turn, and scores that fit on it.

use super::data::LinkData;
use super::likelihood::OFFSET;
use super::problem::{Problem, Solution};
use crate::statistics::student;

const FOLDS: usize = 8;
pub const BLOCKS_IN_A_FOLD: usize = 3;
/// A pause is this many times as long as the usual time between packets.
const PAUSE: i64 = 20;

/// For each link, the block of each sample. All links are cut at the same times.
///
/// Packets from one stop of a survey say the same thing. So a cut moves to a pause nearby, if there
/// is one.
pub fn blocks(links: &[LinkData]) -> Vec<Vec<usize>> {
    let is_timed = links
        .iter()
        .flat_map(|link| &link.samples)
        .all(|sample| sample.time.is_some());
    let order = |link: &LinkData| -> Vec<i64> {
        let by_number = |place: usize| (place as i64) * 1_000_000_000 / link.samples.len() as i64;
        let time = |place: usize| {
            link.samples[place]
                .time
                .filter(|_| is_timed)
                .map_or(by_number(place), |time| time.0)
        };
        (0..link.samples.len()).map(time).collect()
    };
    let orders: Vec<Vec<i64>> = links.iter().map(order).collect();
    let mut all = orders.concat();
    all.sort_unstable();
    let cuts = cuts(&all);
    let block_starts = cuts.windows(2).flat_map(|fold| {
        (0..BLOCKS_IN_A_FOLD)
            .map(move |block| fold[0] + (fold[1] - fold[0]) * block / BLOCKS_IN_A_FOLD)
    });
    let starts: Vec<i64> = block_starts.map(|place| all[place]).collect();
    let block = |order: i64| starts.partition_point(|start| *start <= order) - 1;
    orders
        .into_iter()
        .map(|orders| orders.into_iter().map(block).collect())
        .collect()
}

/// Returns the index among sorted times at which each fold starts, followed by the number of times.
fn cuts(times: &[i64]) -> Vec<usize> {
    let gap = |place: usize| times[place].saturating_sub(times[place - 1]);
    let mut gaps: Vec<i64> = (1..times.len()).map(gap).filter(|gap| *gap > 0).collect();
    gaps.sort_unstable();
    // A reply follows its request at once, so the usual gap is taken from the longer half.
    let usual = gaps.get(gaps.len() * 3 / 4).copied().unwrap_or(0);
    let mut pauses: Vec<usize> = (1..times.len())
        .filter(|place| gap(*place) > usual.saturating_mul(PAUSE))
        .collect();
    if pauses.len() < 3 {
        pauses.clear();
    } else {
        pauses.extend([0, times.len()]);
    }
    let fold = times.len() / FOLDS;
    let snapped = |even: usize| {
        let nearest = pauses
            .iter()
            .copied()
            .min_by_key(|pause| pause.abs_diff(even));
        nearest
            .filter(|pause| pause.abs_diff(even) < fold)
            .unwrap_or(even)
    };
    let mut cuts: Vec<usize> = (0..=FOLDS)
        .map(|cut| snapped(cut * times.len() / FOLDS))
        .collect();
    cuts.sort_unstable();
    cuts.dedup();
    cuts
}

/// The sum of some squared errors, in dB².
#[derive(Debug, Clone, Copy, Default)]
pub struct Squares {
    sum: f64,
    count: f64,
}

/// One fit without each fold.
pub struct Refits {
    solutions: Vec<Solution>,
    /// For each fold and link, the errors of the readings that the fit did not see.
    errors: Vec<Vec<Squares>>,
}

impl Refits {
    pub fn new(problem: &Problem, solution: &Solution, free: &[bool]) -> Self {
        let mut refits = Self {
            solutions: Vec::new(),
            errors: Vec::new(),
        };
        let mut partial = problem.clone();
        for first in (0..FOLDS).map(|fold| fold * BLOCKS_IN_A_FOLD) {
            partial.held_out = first..first + BLOCKS_IN_A_FOLD;
            if !problem
                .traces
                .iter()
                .flat_map(|trace| &trace.blocks)
                .any(|block| partial.held_out.contains(block))
            {
                continue;
            }
            // A link that lies wholly in this fold keeps its own figures, and is not scored.
            let is_seen = |link: usize| {
                let trace = &problem.traces[link];
                let mut samples = trace.samples.iter().zip(&trace.blocks);
                samples.any(|(sample, block)| {
                    sample.reading().is_some() && !partial.held_out.contains(block)
                })
            };
            let mut free = free.to_vec();
            for link in (0..problem.traces.len()).filter(|link| !is_seen(*link)) {
                free[problem.own(link, 0)..][..4].fill(false);
            }
            let refit = partial.refine(solution.clone(), &free);
            let errors = |link| {
                if is_seen(link) {
                    held_out_errors(&partial, link, &refit)
                } else {
                    Squares::default()
                }
            };
            refits
                .errors
                .push((0..problem.traces.len()).map(errors).collect());
            refits.solutions.push(refit);
        }
        refits
    }

    /// Returns the RMSE of one link's held-out readings, in decibels.
    pub fn rmse(&self, link: usize) -> Option<f64> {
        let count: f64 = self.errors.iter().map(|links| links[link].count).sum();
        let sum: f64 = self.errors.iter().map(|links| links[link].sum).sum();
        (count > 0.0).then(|| (sum / count).sqrt())
    }

    /// Whether its held-out RMSE is under this share of the other's, and is the smaller in at least
    /// half of the folds.
    pub fn beats_by(&self, other: &Self, share: f64) -> bool {
        let total = |links: &Vec<Squares>| links.iter().map(|squares| squares.sum).sum::<f64>();
        let overall = |refits: &Self| refits.errors.iter().map(total).sum::<f64>();
        let wins = self
            .errors
            .iter()
            .zip(&other.errors)
            .filter(|(own, other)| total(own) < total(other))
            .count();
        overall(self) < share * share * overall(other) && 2 * wins >= self.errors.len()
    }

    /// Half the width of a parameter's 95 % interval, by the jackknife.
    pub fn margin(&self, parameter: usize) -> f64 {
        if self.solutions.len() < 2 {
            return f64::INFINITY;
        }
        let values = self
            .solutions
            .iter()
            .map(|solution| solution.values[parameter]);
        let count = self.solutions.len() as f64;
        let mean = values.clone().sum::<f64>() / count;
        let squares: f64 = values.map(|value| (value - mean).powi(2)).sum();
        student(self.solutions.len() - 1) * (squares * (count - 1.0) / count).sqrt()
    }
}

fn held_out_errors(problem: &Problem, link: usize, solution: &Solution) -> Squares {
    let trace = &problem.traces[link];
    let signals = trace.signals(problem.model, problem.guess(trace, &solution.values));
    let receiver = problem.receiver(link, solution);
    let mut squares = Squares::default();
    for (place, sample) in trace.samples.iter().enumerate() {
        if let Some(reading) = sample
            .reading()
            .filter(|_| problem.held_out.contains(&trace.blocks[place]))
        {
            squares.sum += (reading - receiver.expected(signals[place])).powi(2);
            squares.count += 1.0;
        }
    }
    squares
}

/// Returns how many of a link's samples count as one independent sample. It compares the scatter of
/// whole blocks and folds with what independent errors would give.
pub fn redundancy(problem: &Problem, link: usize, solution: &Solution) -> f64 {
    let trace = &problem.traces[link];
    let mut blocks = [0.0; FOLDS * BLOCKS_IN_A_FOLD];
    let mut independent = 1e-9;
    problem.each_term(link, solution, |sample, term| {
        blocks[trace.blocks[sample]] += term.gradient[OFFSET];
        independent += term.gradient[OFFSET].powi(2);
    });
    let over_groups_of = |size: usize| {
        let sums: Vec<f64> = blocks
            .chunks(size)
            .map(|group| group.iter().sum())
            .filter(|sum| *sum != 0.0)
            .collect();
        // The fit has absorbed the errors of about two groups.
        let count = sums.len().max(3) as f64;
        sums.iter().map(|sum| sum * sum).sum::<f64>() / independent * count / (count - 2.0)
    };
    let most = (trace.samples.len() as f64 / 4.0).max(1.0);
    over_groups_of(1)
        .max(over_groups_of(BLOCKS_IN_A_FOLD))
        .clamp(1.0, most)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stops_of_a_survey_are_held_out_whole() {
        let stops: Vec<i64> = (0..5)
            .flat_map(|stop| (0..80).map(move |packet| 1000 * stop + packet))
            .collect();
        assert_eq!(cuts(&stops), [0, 80, 160, 240, 320, 400]);
        assert_eq!(
            cuts(&Vec::from_iter(0..80)),
            [0, 10, 20, 30, 40, 50, 60, 70, 80]
        );
    }
}
