//! Finds the heights and the lag that explain all links best.

use nalgebra::{DMatrix, DVector};

use super::track::{Guess, Track};

/// Each kind of unknown: a height error in metres, and the lag in minutes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unknown {
    Height(usize),
    Lag,
}

/// The coarse search uses this many samples of a link, and refines this many of its best places.
const COARSE_SAMPLES: usize = 250;
const STARTS: usize = 5;
/// With more fixed antennas than two, pairs of them are too many to search.
const PAIR: usize = 2;
const MOST_ROUNDS: usize = 40;

impl Unknown {
    /// How far either way it is searched for.
    pub fn reach(self) -> f64 {
        if self == Self::Lag { 120.0 } else { 1.0 }
    }

    /// A weak belief that the plan is right, as a standard deviation. It settles what the data leave open.
    fn prior(self) -> f64 {
        self.reach() / 2.0
    }

    /// For slopes.
    fn nudge(self) -> f64 {
        self.reach() / 1000.0
    }
}

#[derive(Clone)]
pub struct Search<'a> {
    pub tracks: Vec<Track<'a>>,
    pub unknowns: Vec<Unknown>,
}

/// How one link's prediction moves with the unknowns, over its readings.
pub struct Slopes {
    pub mean: DVector<f64>,
    /// What they tell of the unknowns, with the offset left free.
    information: DMatrix<f64>,
}

impl<'a> Search<'a> {
    pub fn new(tracks: Vec<Track<'a>>) -> Self {
        let wanted =
            |track: &Track| Self::parts(track).into_iter().zip(track.depends_on()).filter(|(_, matters)| *matters);
        let unknowns: std::collections::BTreeSet<_> =
            tracks.iter().flat_map(wanted).map(|(unknown, _)| unknown).collect();
        Self { tracks, unknowns: unknowns.into_iter().collect() }
    }

    fn parts(track: &Track) -> [Unknown; 3] {
        [Unknown::Height(track.ends[0]), Unknown::Height(track.ends[1]), Unknown::Lag]
    }

    fn places(&self, track: &Track) -> [Option<usize>; 3] {
        Self::parts(track).map(|part| self.unknowns.binary_search(&part).ok())
    }

    pub fn guess(&self, track: &Track, values: &DVector<f64>) -> Guess {
        self.places(track).map(|place| place.map_or(0.0, |place| values[place]))
    }

    pub fn with_tracks(&self, change: impl Fn(&Track<'a>) -> Track<'a>) -> Self {
        Self { tracks: self.tracks.iter().map(change).collect(), unknowns: self.unknowns.clone() }
    }

    pub fn zero(&self) -> DVector<f64> {
        DVector::zeros(self.unknowns.len())
    }

    pub fn cost(&self, values: &DVector<f64>) -> f64 {
        self.cost_around(None, values)
    }

    /// With `Some`, only of the links that this unknown changes.
    fn cost_around(&self, place: Option<usize>, values: &DVector<f64>) -> f64 {
        let prior = self.unknowns.iter().zip(values).map(|(unknown, value)| (value / unknown.prior()).powi(2) / 2.0);
        let tracks = self.tracks.iter().filter(|track| place.is_none() || self.places(track).contains(&place));
        prior.chain(tracks.map(|track| track.cost(self.guess(track, values)))).sum()
    }

    /// The best values of each valley that was found, the best first. A fade repeats, so there are several.
    pub fn optima(&self) -> Vec<DVector<f64>> {
        let coarse = self.with_tracks(|track| {
            track.with_samples(|place, _| place % track.samples.len().div_ceil(COARSE_SAMPLES) == 0)
        });
        let free = vec![true; self.unknowns.len()];
        let starts = coarse.starts().into_iter().chain([self.zero()]);
        let mut found: Vec<DVector<f64>> = Vec::new();
        for values in starts.map(|start| coarse.refine(coarse.scan_each(start), &free)) {
            found.extend(found.iter().all(|known| self.apart(known, &values) > 0.02).then_some(values));
        }
        let mut found: Vec<_> = found
            .into_iter()
            .map(|start| self.refine(start, &free))
            .map(|values| (self.cost(&values), values))
            .collect();
        found.sort_by(|one, other| one.0.total_cmp(&other.0));
        found.into_iter().map(|(_, values)| values).collect()
    }

    /// The greatest difference, as a share of the reach.
    fn apart(&self, one: &DVector<f64>, other: &DVector<f64>) -> f64 {
        (one - other)
            .iter()
            .zip(&self.unknowns)
            .map(|(difference, unknown)| difference.abs() / unknown.reach())
            .fold(0.0, f64::max)
    }

    /// Shares of the reach, close enough that no fade slips between two.
    fn shares(&self) -> impl Iterator<Item = f64> + Clone + use<> {
        let fringe = self.tracks.iter().map(Track::fringe).fold(f64::MAX, f64::min);
        let steps = (8.0 / fringe).clamp(12.0, 30.0) as i32;
        (-steps..=steps).map(move |step| f64::from(step) / f64::from(steps))
    }

    /// The best places of a grid over the lag and the heights: all heights together, and each of a pair alone.
    fn starts(&self) -> Vec<DVector<f64>> {
        let (has_lag, heights) = (
            self.unknowns.contains(&Unknown::Lag),
            self.unknowns.iter().filter(|unknown| **unknown != Unknown::Lag).count(),
        );
        let movers: Vec<Option<usize>> =
            [None].into_iter().chain((0..heights).filter(|_| heights == PAIR).map(Some)).collect();
        let mut grid = Vec::new();
        for lag in self.shares().filter(|share| has_lag || *share == 0.0) {
            for (height, mover) in self
                .shares()
                .filter(|share| heights > 0 || *share == 0.0)
                .flat_map(|share| movers.iter().map(move |mover| (share, *mover)))
            {
                let value = |place: usize, _| match self.unknowns[place] {
                    Unknown::Lag => lag * Unknown::Lag.reach(),
                    unknown => {
                        if mover.is_none_or(|mover| mover == place) {
                            height * unknown.reach()
                        } else {
                            0.0
                        }
                    }
                };
                let values = DVector::from_fn(self.unknowns.len(), value);
                grid.push((self.cost(&values), values));
            }
        }
        grid.sort_by(|one, other| one.0.total_cmp(&other.0));
        let mut starts: Vec<DVector<f64>> = Vec::new();
        for (_, values) in grid {
            starts.extend(
                (starts.len() < STARTS && starts.iter().all(|start| self.apart(start, &values) > 0.2))
                    .then_some(values),
            );
        }
        starts
    }

    /// With many fixed antennas, each height is searched in turn.
    fn scan_each(&self, mut values: DVector<f64>) -> DVector<f64> {
        let heights = self.unknowns.iter().filter(|unknown| **unknown != Unknown::Lag).count();
        for place in (0..heights).chain(0..heights).filter(|_| heights > PAIR) {
            let (mut tried, reach) = (values.clone(), self.unknowns[place].reach());
            let costs = self.shares().map(|share| share * reach).chain([values[place]]).map(|value| {
                tried[place] = value;
                (self.cost_around(Some(place), &tried), value)
            });
            values[place] = costs.min_by(|one, other| one.0.total_cmp(&other.0)).map_or(0.0, |(_, value)| value);
        }
        values
    }

    /// Downhill to the bottom of the valley, by Levenberg and Marquardt. Only those that are `free` move.
    pub fn refine(&self, mut values: DVector<f64>, free: &[bool]) -> DVector<f64> {
        let (mut cost, mut damping) = (self.cost(&values), 1e-4);
        for _ in 0..MOST_ROUNDS {
            let slope = |place: usize, _| {
                let (mut nudged, nudge) = (values.clone(), self.unknowns[place].nudge());
                let [up, down] = [nudge, -nudge].map(|nudge| {
                    nudged[place] = values[place] + nudge;
                    self.cost_around(Some(place), &nudged)
                });
                if free[place] { (up - down) / (2.0 * nudge) } else { 0.0 }
            };
            let (gradient, information) = (DVector::from_fn(values.len(), slope), self.information(&values));
            let before = cost;
            while cost >= before && damping < 1e4 {
                let damped = information.map_with_location(|row, column, entry| match row == column {
                    true => entry * (1.0 + damping),
                    false => {
                        if free[row] && free[column] {
                            entry
                        } else {
                            0.0
                        }
                    }
                });
                let tried = &values - damped.cholesky().map_or(self.zero(), |factors| factors.solve(&gradient));
                match self.cost(&tried) {
                    lower if lower < cost && self.apart(&tried, &self.zero()) <= 1.5 => {
                        (values, cost, damping) = (tried, lower, damping / 10.0)
                    }
                    _ => damping = (damping * 10.0).max(1e-4),
                }
            }
            if before - cost < 0.005 {
                break;
            }
        }
        values
    }

    /// The inverse of the unknowns' covariance.
    pub fn information(&self, values: &DVector<f64>) -> DMatrix<f64> {
        let prior =
            DMatrix::from_diagonal(&DVector::from_fn(values.len(), |place, _| self.unknowns[place].prior().powi(-2)));
        self.tracks.iter().fold(prior, |sum, track| sum + self.slopes(track, values).information)
    }

    pub fn slopes(&self, track: &Track, values: &DVector<f64>) -> Slopes {
        let (guess, size) = (self.guess(track, values), values.len());
        let (mut slopes, here) =
            (Slopes { mean: self.zero(), information: DMatrix::zeros(size, size) }, track.predicted(guess));
        let Some(spread) = track.spread(&here) else { return slopes };
        let column = |(part, place): (usize, Option<usize>)| {
            let (place, mut nudged) = (place?, guess);
            nudged[part] += self.unknowns[place].nudge();
            let change = track
                .predicted(nudged)
                .into_iter()
                .zip(&here)
                .map(|(there, here)| (there.0 - here.0) / self.unknowns[place].nudge());
            // A step in the prediction, where a path opens or closes, is no slope.
            Some((
                place,
                change
                    .map(|slope| if (slope * self.unknowns[place].nudge()).abs() < 3.0 { slope } else { 0.0 })
                    .collect::<Vec<_>>(),
            ))
        };
        let columns: Vec<_> = self.places(track).into_iter().enumerate().filter_map(column).collect();
        let sum = |term: &dyn Fn(usize) -> f64| {
            here.iter().enumerate().map(|(sample, (_, cell))| cell.count * term(sample)).sum::<f64>()
        };
        columns
            .iter()
            .for_each(|(place, column)| slopes.mean[*place] = sum(&|sample| column[sample]) / track.readings());
        for ((row, one), (column, other)) in
            columns.iter().flat_map(|one| columns.iter().map(move |other| (one, other)))
        {
            let products = sum(&|sample| (one[sample] - slopes.mean[*row]) * (other[sample] - slopes.mean[*column]));
            slopes.information[(*row, *column)] = products / (spread.deviation.powi(2) * track.redundancy);
        }
        slopes
    }
}
