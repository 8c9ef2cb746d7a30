//! The figures of one link: its signal beside the prediction, its residuals and its delivery.

mod predictions;

use chrono_tz::Tz;

use super::samples::{Sample, Samples};
use super::svg::{BLACK, BLUE, Figure, Mark, RED, Series};
use super::ticks::{Scale, extent, seconds};
use crate::analysis::bins::Bin;
use crate::analysis::compare::Link;
use crate::analysis::predict::Predictor;

/// The axis reaches this far under the weakest reading to follow a predicted null, in dB.
const NULL_DEPTH: f64 = 10.0;
/// The height of a plot of the signal or the SNR, in pixels.
const TALL: f64 = 230.0;
/// The height of a plot of the residuals or the delivery, in pixels.
const SHORT: f64 = 140.0;

/// What a figure's horizontal axis shows.
#[derive(Clone, Copy, PartialEq)]
enum Axis {
    Time,
    Distance,
    Level,
    /// The packet's number, for a log that has nothing else.
    Order,
}

/// Draws the figures of one link.
pub struct LinkFigures<'a> {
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

impl LinkFigures<'_> {
    /// Returns every figure that the link has the data for. `length` is that of its `bins`, in
    /// words.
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

    /// Returns a sentence for the caption if not every packet is drawn.
    fn thinning(&self) -> String {
        if self.samples.stride > 1 {
            format!(" One packet in {} is drawn.", self.samples.stride)
        } else {
            String::new()
        }
    }

    fn readings(&self, points: Vec<(f64, f64)>) -> Series {
        let name = if self.simulated {
            "simulated"
        } else {
            "measured"
        };
        Series::new(name, BLUE, Mark::Dots, points)
    }

    /// Marks the lost packets along the bottom of the plot.
    fn losses(&self, axis: Axis, y: &Scale) -> Series {
        let points = self.points(axis, |sample| sample.is_lost.then_some(y.range[0]));
        Series::new("lost", RED, Mark::Crosses, points)
    }

    fn signal(&self, axis: Axis) -> Option<Figure> {
        let readings = self.points(axis, |sample| sample.signal);
        let (mut series, remark) = self.predictions(axis);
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
        series.insert(0, self.readings(readings));
        series.push(self.losses(axis, &y));
        let caption = format!("Signal over {}.{remark}{}", axis.name(), self.thinning());
        Some(self.figure(
            &format!("signal over {}", axis.name()),
            caption,
            (self.scale(axis)?, y),
            TALL,
            series,
        ))
    }

    /// Draws the SNR, for a link that has no RSSI.
    fn snr(&self, axis: Axis) -> Option<Figure> {
        let readings = self.points(axis, |sample| sample.snr);
        let [low, high] = extent(readings.iter().map(|(_, snr)| *snr))?;
        let y = Scale::around("SNR (dB)", [low - 1.0, high + 1.0]);
        let series = vec![self.readings(readings), self.losses(axis, &y)];
        let caption = format!("SNR over {}.{}", axis.name(), self.thinning());
        Some(self.figure(
            &format!("snr over {}", axis.name()),
            caption,
            (self.scale(axis)?, y),
            TALL,
            series,
        ))
    }

    fn residuals(&self, axis: Axis) -> Option<Figure> {
        let residuals = self.points(axis, |sample| Some(sample.signal? - sample.predicted?));
        let x = self.scale(axis)?;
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
        Some(self.figure("residuals", caption, (x, y), SHORT, series))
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
            SHORT,
            vec![Series::new("", BLUE, Mark::Dots, points)],
        ))
    }
}
