//! A sweep's page: for each main metric, curves over the first key and box plots over the seeds.

use maud::html;
use tidelab_models::statistics::BoxPlot;

use super::Sweep;
use super::summary::Sample;
use crate::report::svg::{Figure, Mark, PLOT_WIDTH, Series, legend_width};
use crate::report::ticks::{Scale, extent};
use crate::report::{figure, frame, table};
use crate::support::screen::{self, masked, printable};

/// Each with its title, and the factor to the title's unit.
const METRICS: [(&str, &str, f64); 18] = [
    ("delivery_ratio", "Delivery (%)", 100.0),
    ("deadline_misses", "Missed deadlines", 1.0),
    ("mean_round_s", "Round (ms)", 1000.0),
    ("airtime_ratio", "Airtime of a node (%)", 100.0),
    ("mean_interval_s", "Mean interval (s)", 1.0),
    ("discovery_s", "Discovery time (s)", 1.0),
    ("age_s", "Age of information (s)", 1.0),
    ("throughput_bit_s", "Throughput (bit/s)", 1.0),
    ("delay_s", "Delay (ms)", 1000.0),
    ("hops", "Hops", 1.0),
    ("control_overhead", "Control (% of the bytes on air)", 100.0),
    (
        "energy_per_byte_uj",
        "Energy (µJ for each delivered byte)",
        1.0,
    ),
    ("fairness", "Fairness of the batteries (%)", 100.0),
    ("first_death_s", "First death (s)", 1.0),
    ("quarter_dead_s", "A quarter dead (s)", 1.0),
    ("energy_weight", "Weight of energy (%)", 100.0),
    ("awake_ratio", "Time awake (%)", 100.0),
    ("mean_rssi_dbm", "Mean RSSI (dBm)", 1.0),
];
/// Okabe and Ito's.
const COLOURS: [&str; 4] = ["#0072b2", "#d55e00", "#009e73", "#000000"];
const HEIGHT: f64 = 280.0;
/// Ends a stroke.
const LIFT: (f64, f64) = (0.0, f64::NAN);

/// One step, with one value of each key but the first.
struct Curve<'a> {
    name: String,
    is_analytic: bool,
    samples: Vec<&'a Sample<'a>>,
}

fn place(sample: &Sample) -> usize {
    sample.point.choice.first().copied().unwrap_or(0)
}

pub fn page(sweep: &Sweep, samples: &[Sample]) -> String {
    let sections = METRICS
        .iter()
        .map(|metric| (metric, curves(sweep, samples, metric.0)));
    let body = html! {
        p.warning { "SIMULATED. No radio measured any of this." }
        p {
            (sweep.points.len() * sweep.seeds) " runs: " (sweep.seeds) " seeds for each point. A bar is the 95 % interval of the mean, by Student's t. "
            "A box has the quartiles of the seeds, its whiskers reach the last within 1.5 times its height, and crosses are beyond."
        }
        @for (&(metric, title, factor), curves) in sections.filter(|(_, curves)| !curves.is_empty()) {
            h2 { (title) }
            @for curves in pages(&curves) {
                @let drawing = Drawing { sweep, metric, title, factor, curves };
                @if sweep.keys.first().is_some_and(|key| key.values.len() > 1) { (figure(&drawing.means(), true)) }
                @if sweep.seeds > 1 && curves.iter().any(|curve| !curve.is_analytic) { (figure(&drawing.boxes(), true)) }
            }
            details { summary { "The figures" } (table(&rows(sweep, &curves, factor), 2)) }
        }
        h2 { "Sources" }
        p { "Simulated and drawn by tidelab " (env!("CARGO_PKG_VERSION")) ", with the seeds 1 to " (sweep.seeds) "." }
        ul { @for warning in &sweep.warnings { li { (printable(warning)) } } }
        @if let Some(credit) = &sweep.points[0].plan.tide_station { p { (printable(credit)) } }
        details { summary { "The plan" } pre { (masked(&sweep.source.text)) } }
    };
    frame(&printable(&sweep.name), true, &body)
}

fn curves<'a>(sweep: &Sweep, samples: &'a [Sample], metric: &str) -> Vec<Curve<'a>> {
    let mut curves = Vec::<Curve>::new();
    let has_steps = samples.iter().any(|sample| sample.step != samples[0].step);
    for sample in samples
        .iter()
        .filter(|sample| sample.metric.trim_start_matches("analytic.") == metric)
    {
        let is_analytic = sample.metric != metric;
        let has_others = sweep.keys.len() > 1;
        let others = sweep.values(&sample.point.choice).skip(1);
        let words =
            others.map(|(key, value)| format!("{} {value}", key.rsplit('.').next().unwrap_or(key)));
        let words = (has_steps || !has_others)
            .then(|| sample.step.clone())
            .into_iter()
            .chain(words);
        let name = printable(
            &words
                .chain(is_analytic.then(|| "analytic".into()))
                .collect::<Vec<_>>()
                .join(", "),
        );
        match curves.iter_mut().find(|curve| curve.name == name) {
            Some(curve) => curve.samples.push(sample),
            None => curves.push(Curve {
                name,
                is_analytic,
                samples: vec![sample],
            }),
        }
    }
    curves
}

/// As many in each figure as have a colour and room in its legend.
fn pages<'a>(mut curves: &'a [Curve<'a>]) -> Vec<&'a [Curve<'a>]> {
    let mut pages = Vec::new();
    while !curves.is_empty() {
        let fits = |count: &usize| {
            curves[..*count]
                .iter()
                .map(|curve| legend_width(&curve.name))
                .sum::<f64>()
                <= PLOT_WIDTH
        };
        let (page, rest) = curves.split_at(
            (1..=curves.len().min(COLOURS.len()))
                .rev()
                .find(fits)
                .unwrap_or(1),
        );
        pages.push(page);
        curves = rest;
    }
    pages
}

fn rows(sweep: &Sweep, curves: &[Curve], factor: f64) -> Vec<Vec<String>> {
    let header = [
        sweep.keys.first().map_or("", |key| &key.key),
        "",
        "runs",
        "mean",
        "95 % from",
        "to",
    ];
    let row = |curve: &Curve, sample: &Sample| {
        let (mean, ends) = sample.estimate();
        let value = sweep
            .values(&sample.point.choice)
            .next()
            .unwrap_or_default()
            .1;
        let numbers = [
            Some(mean),
            ends.map(|ends| ends[0]),
            ends.map(|ends| ends[1]),
        ];
        let numbers = numbers.map(|number| screen::figure(number.map(|number| number * factor), 3));
        [
            value.into(),
            curve.name.clone(),
            sample.values.len().to_string(),
        ]
        .into_iter()
        .chain(numbers)
        .collect()
    };
    let rows = curves
        .iter()
        .flat_map(|curve| curve.samples.iter().map(move |sample| row(curve, sample)));
    [header.map(String::from).into()]
        .into_iter()
        .chain(rows)
        .collect()
}

struct Drawing<'a> {
    sweep: &'a Sweep,
    metric: &'a str,
    title: &'a str,
    factor: f64,
    curves: &'a [Curve<'a>],
}

impl Drawing<'_> {
    /// The first key's values, evenly spaced.
    fn categories(&self) -> Scale {
        let (title, values) = self
            .sweep
            .keys
            .first()
            .map_or(("", &[][..]), |key| (&key.key, &key.values));
        let ticks = values
            .iter()
            .zip(0..)
            .map(|(value, place)| (f64::from(place), printable(value)));
        Scale {
            title: printable(title),
            range: [-0.5, values.len().max(1) as f64 - 0.5],
            ticks: ticks.step_by(values.len() / 15 + 1).collect(),
        }
    }

    /// Where each of those lies, if all are numbers in one unit.
    fn numbers(&self) -> Option<(Scale, Vec<f64>)> {
        let key = self.sweep.keys.first()?;
        let parts = key.values.iter().map(|value| {
            value.split_at(
                value
                    .find(|it: char| !"+-.0123456789".contains(it))
                    .unwrap_or(value.len()),
            )
        });
        let unit = parts.clone().next()?.1.trim();
        let numbers = parts.map(|(number, own)| number.parse().ok().filter(|_| own.trim() == unit));
        let numbers: Vec<f64> = numbers.collect::<Option<_>>()?;
        let title = if unit.is_empty() {
            key.key.clone()
        } else {
            format!("{} ({unit})", key.key)
        };
        let [low, high] = extent(numbers.iter().copied()).filter(|[low, high]| low < high)?;
        Some((
            Scale::exactly(
                &printable(&title),
                [low - (high - low) / 30.0, high + (high - low) / 30.0],
            ),
            numbers,
        ))
    }

    fn means(&self) -> Figure {
        let (x, numbers) = self
            .numbers()
            .unwrap_or_else(|| (self.categories(), Vec::new()));
        let cap = (x.range[1] - x.range[0]) / 160.0;
        let mut series = Vec::new();
        for ((curve, colour), dashes) in self.curves.iter().zip(COLOURS).zip(0..) {
            let across = |sample: &Sample| {
                numbers
                    .get(place(sample))
                    .copied()
                    .unwrap_or(place(sample) as f64)
            };
            let mut means: Vec<_> = curve
                .samples
                .iter()
                .map(|sample| (across(sample), sample.estimate().0))
                .collect();
            means.sort_by(|one, other| one.0.total_cmp(&other.0));
            let bars = curve
                .samples
                .iter()
                .filter_map(|sample| Some((across(sample), sample.estimate().1?)))
                .flat_map(|(x, [low, high])| {
                    [
                        (x - cap, low),
                        (x + cap, low),
                        (x, low),
                        (x, high),
                        (x - cap, high),
                        (x + cap, high),
                        LIFT,
                    ]
                });
            series.push(Series::new(
                &curve.name,
                colour,
                Mark::Line(dashes),
                means.clone(),
            ));
            series.extend([
                Series::new("", colour, Mark::Dots, means),
                Series::new("", colour, Mark::Line(0), bars),
            ]);
        }
        self.figure(
            "mean",
            "the mean over the seeds, with its 95 % interval",
            x,
            series,
        )
    }

    fn boxes(&self) -> Figure {
        let curves: Vec<_> = self
            .curves
            .iter()
            .zip(COLOURS)
            .filter(|(curve, _)| !curve.is_analytic)
            .collect();
        let width = 0.8 / curves.len() as f64;
        let mut series = Vec::new();
        for (slot, (curve, colour)) in curves.into_iter().enumerate() {
            let mut outlines = Vec::new();
            let mut beyond = Vec::new();
            for sample in &curve.samples {
                let BoxPlot {
                    whiskers: [low, high],
                    quartiles: [first, median, third],
                    outliers,
                } = BoxPlot::of(&sample.numbers());
                let x = place(sample) as f64 - 0.4 + width * (slot as f64 + 0.5);
                let left = x - 0.4 * width;
                let right = x + 0.4 * width;
                outlines.extend([
                    (left, first),
                    (right, first),
                    (right, third),
                    (left, third),
                    (left, first),
                    LIFT,
                ]);
                outlines.extend([
                    (left, median),
                    (right, median),
                    LIFT,
                    (x, low),
                    (x, first),
                    LIFT,
                    (x, third),
                    (x, high),
                    LIFT,
                ]);
                beyond.extend(outliers.into_iter().map(|y| (x, y)));
            }
            series.extend([
                Series::new(&curve.name, colour, Mark::Line(0), outlines),
                Series::new("", colour, Mark::Crosses, beyond),
            ]);
        }
        self.figure(
            "boxes",
            "its spread over the seeds",
            self.categories(),
            series,
        )
    }

    fn figure(&self, kind: &str, what: &str, x: Scale, mut series: Vec<Series>) -> Figure {
        series
            .iter_mut()
            .flat_map(|series| &mut series.points)
            .for_each(|(_, y)| *y *= self.factor);
        let range = extent(
            series
                .iter()
                .flat_map(|series| &series.points)
                .map(|(_, y)| *y),
        )
        .unwrap_or_default();
        let name = format!("{}-{kind}", self.metric);
        let caption = format!("{}: {what}.", self.title);
        Figure {
            name,
            caption,
            x,
            y: Scale::around(self.title, range),
            height: HEIGHT,
            series,
        }
    }
}
