//! The figures of one link: its signal beside the prediction, its residuals and its delivery.

use std::collections::BTreeMap;

use chrono_tz::Tz;
use tidelab_models::scene::Mount;
use tidelab_models::units::Metres;

use super::samples::{Sample, Samples};
use super::svg::{BLACK, BLUE, Figure, Mark, RED, Series};
use super::ticks::{Scale, extent, seconds, time};
use crate::analysis::bins::Bin;
use crate::analysis::compare::Link;
use crate::analysis::predict::{Conditions, Predictor};
use tidelab_models::statistics::Mean;

const CURVE: usize = 900;
/// The axis reaches this far under the weakest reading to follow a predicted null, in dB.
const NULL_DEPTH: f64 = 10.0;
/// With more set-ups than this, each packet's own prediction is drawn.
const MOST_CURVES: usize = 3;

#[derive(Clone, Copy, PartialEq)]
enum Axis {
    Time,
    Distance,
    Level,
    /// For a log with none of those.
    Order,
}

pub struct Figures<'a> {
    pub link: &'a Link,
    pub samples: &'a Samples,
    pub predictor: &'a Predictor,
    pub zone: Tz,
    pub simulated: bool,
}

impl Axis {
    fn of(self, sample: &Sample) -> Option<f64> {
        match self {
            Self::Time => sample.time.map(seconds),
            Self::Distance => sample.conditions.distance.map(|distance| distance.0),
            Self::Level => sample.conditions.level.map(|level| level.0),
            Self::Order => Some(sample.number as f64),
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Time => "time",
            Self::Distance => "distance",
            Self::Level => "water level",
            Self::Order => "its packets",
        }
    }
}

impl Figures<'_> {
    /// `length` is that of the link's `bins`, in words.
    pub fn all(&self, bins: &[Bin], length: &str) -> Vec<Figure> {
        let span = |axis: Axis| self.extent(axis).map_or(0.0, |[low, high]| high - low);
        let moves = self
            .extent(Axis::Distance)
            .is_some_and(|[near, far]| far > 1.05 * near);
        let axes = [
            (Axis::Distance, moves),
            (Axis::Time, span(Axis::Time) > 0.0),
            (Axis::Level, !moves && span(Axis::Level) > 0.2),
            (
                Axis::Order,
                !moves && span(Axis::Time) == 0.0 && span(Axis::Order) > 0.0,
            ),
        ];
        let axes: Vec<Axis> = axes
            .into_iter()
            .filter_map(|(axis, is_useful)| is_useful.then_some(axis))
            .collect();
        let signals = axes
            .iter()
            .filter_map(|axis| self.signal(*axis).or_else(|| self.snr(*axis)));
        signals
            .chain(axes.first().and_then(|axis| self.residuals(*axis)))
            .chain(self.delivery(bins, length))
            .collect()
    }

    fn extent(&self, axis: Axis) -> Option<[f64; 2]> {
        extent(
            self.samples
                .kept
                .iter()
                .filter_map(|sample| axis.of(sample)),
        )
    }

    fn scale(&self, axis: Axis) -> Option<Scale> {
        self.extent(axis).map(|range| match axis {
            Axis::Time => Scale::of_time(range, self.zone),
            Axis::Distance => Scale::around("Distance (m)", range),
            Axis::Level => Scale::around("Predicted water level (m)", range),
            Axis::Order => Scale::around("Packet", range),
        })
    }

    fn points(&self, axis: Axis, value: impl Fn(&Sample) -> Option<f64>) -> Vec<(f64, f64)> {
        self.samples
            .kept
            .iter()
            .filter_map(|sample| axis.of(sample).zip(value(sample)))
            .collect()
    }

    fn figure(
        &self,
        what: &str,
        caption: String,
        (x, y): (Scale, Scale),
        height: f64,
        series: Vec<Series>,
    ) -> Figure {
        let Link { tx, rx, .. } = self.link;
        Figure {
            name: format!("{tx} {rx} {what}"),
            caption: format!("{tx} → {rx}: {caption}"),
            x,
            y,
            height,
            series,
        }
    }

    fn thinning(&self) -> String {
        if self.samples.stride > 1 {
            format!(" One packet in {} is drawn.", self.samples.stride)
        } else {
            String::new()
        }
    }

    fn signal(&self, axis: Axis) -> Option<Figure> {
        let (readings, (mut series, basis)) = (
            self.points(axis, |sample| sample.signal),
            self.predictions(axis),
        );
        let [low, high] = extent(readings.iter().map(|(_, signal)| *signal))?;
        let predicted = extent(
            series
                .iter()
                .flat_map(|series| &series.points)
                .map(|(_, power)| *power),
        )
        .unwrap_or([low, high]);
        let floor = predicted[0].max((low - NULL_DEPTH).min(predicted[1]));
        let y = Scale::around(
            "Signal (dBm)",
            [low.min(floor) - 1.0, high.max(predicted[1]) + 1.0],
        );
        let lost = self.points(axis, |sample| sample.is_lost.then_some(y.range[0]));
        series.insert(
            0,
            Series::new(
                if self.simulated {
                    "simulated"
                } else {
                    "measured"
                },
                BLUE,
                Mark::Dots,
                readings,
            ),
        );
        series.push(Series::new("lost", RED, Mark::Crosses, lost));
        let caption = format!("Signal over {}.{basis}{}", axis.name(), self.thinning());
        Some(self.figure(
            &format!("signal over {}", axis.name()),
            caption,
            (self.scale(axis)?, y),
            230.0,
            series,
        ))
    }

    /// For a link with no RSSI.
    fn snr(&self, axis: Axis) -> Option<Figure> {
        let readings = self.points(axis, |sample| sample.snr);
        let [low, high] = extent(readings.iter().map(|(_, snr)| *snr))?;
        let y = Scale::around("SNR (dB)", [low - 1.0, high + 1.0]);
        let series = vec![
            Series::new(
                if self.simulated {
                    "simulated"
                } else {
                    "measured"
                },
                BLUE,
                Mark::Dots,
                readings,
            ),
            Series::new(
                "lost",
                RED,
                Mark::Crosses,
                self.points(axis, |sample| sample.is_lost.then_some(y.range[0])),
            ),
        ];
        let caption = format!("SNR over {}.{}", axis.name(), self.thinning());
        Some(self.figure(
            &format!("snr over {}", axis.name()),
            caption,
            (self.scale(axis)?, y),
            230.0,
            series,
        ))
    }

    /// With a sentence on what they hold for.
    fn predictions(&self, axis: Axis) -> (Vec<Series>, &'static str) {
        let (model, ends) = (self.predictor.model(), self.link.ends);
        // One curve for each set of heights, frequency and power.
        let mut groups: Vec<(_, Vec<&Sample>)> = Vec::new();
        for sample in self
            .samples
            .kept
            .iter()
            .filter(|sample| sample.predicted.is_some())
        {
            let hop = self
                .predictor
                .hop(ends, Metres(1.0), self.predictor.at(sample.time));
            let key = hop.map(|(hop, budget)| (hop.mounts, hop.channel.frequency, budget));
            match groups.iter_mut().find(|(known, _)| *known == key) {
                Some((_, members)) => members.push(sample),
                None => groups.push((key, vec![sample])),
            }
        }
        let is_still = self
            .extent(Axis::Distance)
            .is_some_and(|[near, far]| near == far);
        let has_terrain =
            self.predictor.plan.as_ref().is_some_and(|plan| {
                plan.scene.model() != tidelab_models::propagation::Model::TwoRay
            });
        if groups.len() > MOST_CURVES
            || axis == Axis::Order
            || axis == Axis::Time && !is_still
            || axis == Axis::Level && has_terrain
        {
            return (
                vec![Series::new(
                    model.name(),
                    BLACK,
                    Mark::Dots,
                    self.points(axis, |sample| sample.predicted),
                )],
                "",
            );
        }
        let [low, high] = self.extent(axis).unwrap_or_default();
        let curve = |usual: &Sample| {
            let point = |x: f64| {
                let (conditions, time) = match axis {
                    Axis::Time | Axis::Order => (
                        Conditions {
                            level: self.predictor.level(time(x)),
                            ..usual.conditions
                        },
                        Some(time(x)),
                    ),
                    Axis::Distance => (
                        Conditions {
                            distance: Some(Metres(x)),
                            ..usual.conditions
                        },
                        usual.time,
                    ),
                    Axis::Level => (
                        Conditions {
                            level: Some(Metres(x)),
                            ..usual.conditions
                        },
                        usual.time,
                    ),
                };
                (
                    x,
                    self.predictor
                        .predict_at(model, ends, conditions, time)
                        .map_or(f64::NAN, |power| power.0),
                )
            };
            (0..=CURVE)
                .map(|step| point(low + (high - low) * step as f64 / CURVE as f64))
                .collect::<Vec<_>>()
        };
        groups.truncate(if axis == Axis::Time { 1 } else { MOST_CURVES });
        let keys: Vec<_> = groups.iter().filter_map(|(key, _)| *key).collect();
        let stops: Vec<_> = groups
            .iter()
            .filter(|_| axis == Axis::Distance)
            .map(|(_, members)| means_at_stops(members))
            .collect();
        let series = groups
            .iter_mut()
            .enumerate()
            .map(|(style, (key, members))| {
                members.sort_by(|one, other| {
                    one.conditions
                        .level
                        .partial_cmp(&other.conditions.level)
                        .unwrap_or(std::cmp::Ordering::Equal)
                });
                let name = match key.filter(|_| keys.len() > 1) {
                    Some((mounts, ..)) if keys.iter().any(|other| other.0 != mounts) => {
                        let [tx, rx] =
                            mounts.map(|mount| mount.map_or(0.0, |mount| Mount::height(mount).0));
                        format!("{}, {tx:.2} and {rx:.2} m", model.name())
                    }
                    Some((_, frequency, budget)) => {
                        format!("{} MHz, {:.1} dBm", frequency.megahertz(), budget.0)
                    }
                    None => model.name().into(),
                };
                Series::new(
                    name,
                    BLACK,
                    Mark::Line(style),
                    curve(members[members.len() / 2]),
                )
            });
        let is_tidal = axis == Axis::Distance && self.extent(Axis::Level).is_some();
        let means = Series::new("mean", RED, Mark::Dots, stops.concat());
        (
            series.chain([means]).collect(),
            if is_tidal {
                " The curve is for the median water level."
            } else {
                ""
            },
        )
    }

    fn residuals(&self, axis: Axis) -> Option<Figure> {
        let (residuals, x) = (
            self.points(axis, |sample| Some(sample.signal? - sample.predicted?)),
            self.scale(axis)?,
        );
        let [low, high] = extent(residuals.iter().map(|(_, residual)| *residual))?;
        let y = Scale::around("Residual (dB)", [low.min(-1.0), high.max(1.0)]);
        let series = vec![
            Series::new("", BLUE, Mark::Dots, residuals),
            Series::new("", BLACK, Mark::Line(0), x.range.map(|x| (x, 0.0))),
        ];
        let caption = format!(
            "the signal less the prediction of {}.{}",
            self.predictor.model().name(),
            self.thinning()
        );
        Some(self.figure("residuals", caption, (x, y), 140.0, series))
    }

    fn delivery(&self, bins: &[Bin], length: &str) -> Option<Figure> {
        let percent = |bin: &Bin| Some((seconds(bin.start), 100.0 * bin.tally.delivery()?));
        let points: Vec<_> = bins.iter().filter_map(percent).collect();
        let [first, _] = extent(points.iter().map(|(start, _)| *start))
            .filter(|_| self.link.tally.loss_is_known())?;
        let x = Scale::of_time([first, self.extent(Axis::Time)?[1]], self.zone);
        let y = Scale::exactly("Delivery (%)", [-4.0, 104.0]);
        let caption = format!("delivery in each {length} that had packets, without the gaps.");
        Some(self.figure(
            "delivery",
            caption,
            (x, y),
            140.0,
            vec![Series::new("", BLUE, Mark::Dots, points)],
        ))
    }
}

/// The mean reading at each distance, if there are only a few, each with many readings.
fn means_at_stops(samples: &[&Sample]) -> Vec<(f64, f64)> {
    let mut stops = BTreeMap::<u64, Mean>::new();
    for (sample, distance) in samples
        .iter()
        .filter_map(|sample| Some((sample, sample.conditions.distance?)))
    {
        stops
            .entry(distance.0.to_bits())
            .or_default()
            .add(sample.signal);
    }
    let are_stops = 10 * stops.len() <= samples.len();
    stops
        .into_iter()
        .filter(|_| are_stops)
        .filter_map(|(distance, signal)| Some((f64::from_bits(distance), signal.mean()?)))
        .collect()
}
