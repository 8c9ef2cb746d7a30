//! The thesis's demand test, its equations 2.8 to 2.11, over one hyperperiod.
//!
//! The thesis leaves two things open. Here each pair of flows counts in both orders, and a gateway
//! that both end at is no overlap. So the test does not see a gateway fill up, and elsewhere it is
//! pessimistic.

use super::{Flow, Route};

/// After this many nodes, one flow is clear of the other.
const LONGEST_OVERLAP: usize = 3;

/// Δ: the nodes in each stretch that two routes share.
pub fn overlap(one: &[usize], other: &[usize]) -> usize {
    let own = &one[..one
        .len()
        .saturating_sub(usize::from(one.last() == other.last()))];
    let place = |node: &usize| other.iter().position(|known| known == node);
    let goes_on = |one: &usize, next: &usize| {
        place(one)
            .zip(place(next))
            .is_some_and(|(one, next)| one.abs_diff(next) == 1)
    };
    let shared = own
        .chunk_by(goes_on)
        .filter(|stretch| other.contains(&stretch[0]));
    shared
        .map(|stretch| stretch.len().min(LONGEST_OVERLAP))
        .sum()
}

fn pairs(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count)
        .flat_map(move |one| (0..count).map(move |other| (one, other)))
        .filter(|(one, other)| one != other)
}

/// Returns the sum of the overlaps of all ordered pairs of routes.
pub fn overlaps(routes: &[Route]) -> usize {
    pairs(routes.len())
        .map(|(one, other)| overlap(&routes[one], &routes[other]))
        .sum()
}

/// Returns the demand divided by the supply. The test is passed at 1 or less.
pub fn ratio(flows: &[Flow], routes: &[Route], channels: u32) -> f64 {
    let rate = |flow: usize| 1.0 / f64::from(flows[flow].period);
    let contention: f64 = routes
        .iter()
        .zip(0..)
        .map(|(route, flow)| route.len().saturating_sub(1) as f64 * rate(flow))
        .sum();
    let conflict = |(one, other): (usize, usize)| {
        overlap(&routes[one], &routes[other]) as f64 * rate(one).max(rate(other))
    };
    contention / f64::from(channels) + pairs(routes.len()).map(conflict).sum::<f64>()
}
