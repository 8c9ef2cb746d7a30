//! Draws what the model predicts of a link: curves where a few will do, and otherwise dots.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use tidelab_models::propagation::Model;
use tidelab_models::scene::Mount;
use tidelab_models::units::{Dbm, Hertz, Metres};

use super::{Axis, LinkFigures};
use crate::report::samples::Sample;
use crate::report::svg::{BLACK, Mark, RED, Series};
use crate::report::ticks::time;
use crate::support::mean::Mean;

/// A curve is drawn in this many straight segments.
const CURVE_SEGMENTS: usize = 900;
/// With more set-ups than this, each packet's own prediction is drawn.
const MOST_CURVES: usize = 3;

/// The heights, frequency and power that one curve holds for.
#[derive(Clone, Copy, PartialEq)]
struct Setup {
    mounts: [Option<Mount>; 2],
    frequency: Hertz,
    budget: Dbm,
}

/// The samples that share a set-up.
struct Group<'a> {
    setup: Option<Setup>,
    samples: Vec<&'a Sample>,
}

impl LinkFigures<'_> {
    /// Returns the series of the predictions, and a sentence for the caption if they need one.
    pub(super) fn predictions(&self, axis: Axis) -> (Vec<Series>, &'static str) {
        let mut groups = self.groups();
        if groups.len() > MOST_CURVES || !self.has_curve_over(axis) {
            let points = self.points(axis, |sample| sample.predicted);
            let dots = Series::new(self.predictor.model().name(), BLACK, Mark::Dots, points);
            return (vec![dots], "");
        }
        if axis == Axis::Time {
            // A curve over time follows the changes of set-up by itself.
            groups.truncate(1);
        }
        let setups: Vec<Setup> = groups.iter().filter_map(|group| group.setup).collect();
        let mut series = Vec::new();
        let mut means = Vec::new();
        for (style, mut group) in groups.into_iter().enumerate() {
            if axis == Axis::Distance {
                means.extend(means_at_stops(&group.samples));
            }
            let name = self.curve_name(group.setup, &setups);
            let curve = self.curve(axis, at_median_level(&mut group.samples));
            series.push(Series::new(name, BLACK, Mark::Line(style), curve));
        }
        series.push(Series::new("mean", RED, Mark::Dots, means));
        let is_tidal = axis == Axis::Distance && self.extent(Axis::Level).is_some();
        let remark = if is_tidal {
            " The curve is for the median water level."
        } else {
            ""
        };
        (series, remark)
    }

    /// Groups the samples that have a prediction by their set-up.
    fn groups(&self) -> Vec<Group<'_>> {
        let mut groups: Vec<Group> = Vec::new();
        for sample in self
            .samples
            .kept
            .iter()
            .filter(|sample| sample.predicted.is_some())
        {
            let occasion = self.predictor.at(sample.time);
            let hop = self.predictor.hop(self.link.ends, Metres(1.0), occasion);
            let setup = hop.map(|(hop, budget)| Setup {
                mounts: hop.mounts,
                frequency: hop.channel.frequency,
                budget,
            });
            match groups.iter_mut().find(|group| group.setup == setup) {
                Some(group) => group.samples.push(sample),
                None => groups.push(Group {
                    setup,
                    samples: vec![sample],
                }),
            }
        }
        groups
    }

    /// Returns whether one curve over an axis can stand for the predictions of a set-up.
    fn has_curve_over(&self, axis: Axis) -> bool {
        match axis {
            Axis::Distance => true,
            Axis::Time => self
                .extent(Axis::Distance)
                .is_some_and(|[near, far]| near == far),
            Axis::Level => self.predictor.model() == Model::TwoRay,
            Axis::Order => false,
        }
    }

    /// Names a curve by what sets it apart from the others.
    fn curve_name(&self, setup: Option<Setup>, all: &[Setup]) -> String {
        let model = self.predictor.model().name();
        let Some(setup) = setup.filter(|_| all.len() > 1) else {
            return model.into();
        };
        if all.iter().any(|other| other.mounts != setup.mounts) {
            let [tx, rx] = setup
                .mounts
                .map(|mount| mount.map_or(0.0, |mount| mount.height().0));
            format!("{model}, {tx:.2} and {rx:.2} m")
        } else {
            format!(
                "{} MHz, {:.1} dBm",
                setup.frequency.megahertz(),
                setup.budget.0
            )
        }
    }

    /// Predicts along an axis, with all else as it was for the `typical` sample.
    fn curve(&self, axis: Axis, typical: &Sample) -> Vec<(f64, f64)> {
        let [low, high] = self.extent(axis).unwrap_or_default();
        let point = |segment: usize| {
            let x = low + (high - low) * segment as f64 / CURVE_SEGMENTS as f64;
            let mut conditions = typical.conditions;
            let mut when = typical.time;
            match axis {
                Axis::Time | Axis::Order => {
                    conditions.level = self.predictor.level(time(x));
                    when = Some(time(x));
                }
                Axis::Distance => conditions.distance = Some(Metres(x)),
                Axis::Level => conditions.level = Some(Metres(x)),
            }
            let model = self.predictor.model();
            let power = self
                .predictor
                .predict_at(model, self.link.ends, conditions, when);
            (x, power.map_or(f64::NAN, |power| power.0))
        };
        (0..=CURVE_SEGMENTS).map(point).collect()
    }
}

/// Sorts the samples by water level, and returns the middle one.
fn at_median_level<'a>(samples: &mut [&'a Sample]) -> &'a Sample {
    let level = |sample: &Sample| sample.conditions.level;
    samples.sort_by(|one, other| {
        level(one)
            .partial_cmp(&level(other))
            .unwrap_or(Ordering::Equal)
    });
    samples[samples.len() / 2]
}

/// Returns the mean reading at each distance, if there are only a few, each with many readings.
fn means_at_stops(samples: &[&Sample]) -> Vec<(f64, f64)> {
    let mut stops = BTreeMap::<u64, Mean>::new();
    for sample in samples {
        if let Some(Metres(distance)) = sample.conditions.distance {
            stops
                .entry(distance.to_bits())
                .or_default()
                .add(sample.signal);
        }
    }
    if 10 * stops.len() > samples.len() {
        return Vec::new();
    }
    stops
        .into_iter()
        .filter_map(|(distance, signal)| Some((f64::from_bits(distance), signal.mean()?)))
        .collect()
}
