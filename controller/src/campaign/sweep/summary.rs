//! A sweep's runs side by side: each metric over the seeds, and the two tables of them.

use std::io::Write;

use serde_json::{Value, json};
use tidelab_models::statistics::mean_with_margin;

use super::{Point, Sweep};
use crate::export::{Format, Sink};
use crate::support::output::Output;
use crate::support::problem::Result;
use crate::support::screen::rounded;

/// One metric of one step at one point.
pub struct Sample<'a> {
    pub point: &'a Point,
    pub step: String,
    pub metric: String,
    /// With their seeds. A run may have none, as for a delay where nothing arrived.
    pub values: Vec<(u64, f64)>,
}

impl Sample<'_> {
    pub fn numbers(&self) -> Vec<f64> {
        self.values.iter().map(|(_, value)| *value).collect()
    }

    /// The mean, and the ends of its 95 % interval, which one run does not have.
    pub fn estimate(&self) -> (f64, Option<[f64; 2]>) {
        let (mean, margin) = mean_with_margin(&self.numbers());
        (mean, margin.map(|margin| [mean - margin, mean + margin]))
    }
}

/// `runs` has the steps of each of the sweep's runs, in their order.
pub fn samples<'a>(sweep: &'a Sweep, runs: &[Value]) -> Vec<Sample<'a>> {
    let mut all = Vec::new();
    for (point, runs) in sweep.points.iter().zip(runs.chunks(sweep.seeds)) {
        let mut samples = Vec::<Sample>::new();
        for (step, seed) in runs.iter().zip(1..).flat_map(|(steps, seed)| {
            steps
                .as_array()
                .into_iter()
                .flatten()
                .map(move |step| (step, seed))
        }) {
            let name = step["name"].as_str().unwrap_or_default();
            for (metric, value) in numbers("", &step["metrics"]) {
                match samples
                    .iter_mut()
                    .find(|known| known.step == name && known.metric == metric)
                {
                    Some(known) => known.values.push((seed, value)),
                    None => samples.push(Sample {
                        point,
                        step: name.into(),
                        metric,
                        values: vec![(seed, value)],
                    }),
                }
            }
        }
        all.extend(samples);
    }
    all
}

/// Those within an object are named as in `analytic.delay_s`.
fn numbers(name: &str, value: &Value) -> Vec<(String, f64)> {
    let inner = value.as_object().into_iter().flatten();
    let inner = inner
        .flat_map(|(key, value)| numbers(format!("{name}.{key}").trim_start_matches('.'), value));
    value
        .as_f64()
        .map(|number| (name.into(), number))
        .into_iter()
        .chain(inner)
        .collect()
}

/// A row for each sample, or with `each_run` for each of its values.
pub fn write(
    sweep: &Sweep,
    samples: &[Sample],
    each_run: bool,
    format: Format,
    output: &mut Output,
) -> Result<()> {
    let own: &[&str] = if each_run {
        &["seed", "value"]
    } else {
        &["runs", "mean", "low_95", "high_95"]
    };
    let names = sweep
        .keys
        .iter()
        .map(|key| &key.key[..])
        .chain(["step", "metric"])
        .chain(own.iter().copied())
        .chain(["simulated"]);
    let failure = output.failure();
    let to_terminal = output.is_terminal();
    let mut sink = Sink::new(
        format,
        names.collect(),
        output as &mut dyn Write,
        to_terminal,
    )
    .map_err(&failure)?;
    for sample in samples {
        let (mean, interval) = sample.estimate();
        let [mean, low, high] = [
            Some(mean),
            interval.map(|ends| ends[0]),
            interval.map(|ends| ends[1]),
        ]
        .map(|value| json!(value.map(|value| rounded(value, 6))));
        let rows = match each_run {
            true => sample
                .values
                .iter()
                .map(|(seed, value)| vec![json!(seed), json!(value)])
                .collect(),
            false => vec![vec![json!(sample.values.len()), mean, low, high]],
        };
        for row in rows {
            let values = sweep
                .values(&sample.point.choice)
                .map(|(_, value)| value.parse().map_or(json!(value), Value::Number));
            let cells = values
                .chain([json!(sample.step), json!(sample.metric)])
                .chain(row)
                .chain([json!(true)]);
            sink.row(cells).map_err(&failure)?;
        }
    }
    sink.end().map_err(&failure)
}
