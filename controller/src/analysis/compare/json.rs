//! The JSON form of a comparison. Scripts rely on these keys, so they are a contract.

use std::time::Duration;

use serde::{Serialize, Serializer};
use serde_json::{Map, Value};
use tidelab_models::chip::Chip;

use super::Comparison;
use crate::analysis::json::{as_object, round, three_decimals};
use crate::analysis::link::Link;
use crate::analysis::scores::Score;
use crate::analysis::steps::{Counts, Step};

#[derive(Serialize)]
struct ComparisonJson<'a> {
    name: &'a str,
    simulated: bool,
    finished: bool,
    links: Vec<LinkJson<'a>>,
    steps: Vec<StepJson<'a>>,
    gaps: Vec<GapsJson<'a>>,
    other_plan: Option<&'a str>,
    unapplied: &'a [String],
}

#[derive(Serialize)]
struct LinkJson<'a> {
    tx: &'a str,
    rx: &'a str,
    #[serde(flatten)]
    counts: Counts,
    #[serde(serialize_with = "three_decimals")]
    mean_signal_dbm: Option<f64>,
    chip: Option<&'static str>,
    rssi_meaning: Option<&'static str>,
    rssi_meaning_from: Option<&'static str>,
    #[serde(serialize_with = "three_decimals")]
    idle_noise_dbm: Option<f64>,
    snr_saturated: u64,
    rssi_clips_at_dbm: Option<i64>,
    loses_weak_packets: bool,
    without_level: u64,
    without_position: u64,
    round_trip: bool,
    /// Each model's score by its name, the best first.
    #[serde(serialize_with = "as_object")]
    models: Vec<(&'static str, ScoreJson)>,
    explained_by: Option<&'static str>,
    verdict: Option<&'a str>,
}

#[derive(Serialize)]
struct ScoreJson {
    #[serde(serialize_with = "three_decimals")]
    bias_db: f64,
    #[serde(serialize_with = "three_decimals")]
    rmse_db: f64,
    packets: u64,
    correlation: Option<f64>,
    rank: u32,
    #[serde(serialize_with = "three_decimals")]
    corrected_bias_db: Option<f64>,
    #[serde(serialize_with = "three_decimals")]
    corrected_rmse_db: Option<f64>,
    /// Only the log-distance model has these keys.
    #[serde(flatten)]
    exponents: Option<ExponentsJson>,
}

#[derive(Serialize)]
struct ExponentsJson {
    #[serde(serialize_with = "three_decimals")]
    exponent: f64,
    #[serde(serialize_with = "three_decimals")]
    corrected_exponent: Option<f64>,
}

#[derive(Serialize)]
struct StepJson<'a> {
    name: &'a str,
    mode: &'a str,
    metrics: Map<String, Value>,
}

#[derive(Serialize)]
struct GapsJson<'a> {
    node: &'a str,
    count: usize,
    #[serde(serialize_with = "three_decimals")]
    total_s: f64,
}

impl Serialize for Comparison {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let gaps = self.gaps.iter().map(|(node, gaps)| GapsJson {
            node,
            count: gaps.len(),
            total_s: gaps.iter().sum::<Duration>().as_secs_f64(),
        });
        let json = ComparisonJson {
            name: &self.name,
            simulated: self.simulated,
            finished: self.finished,
            links: self.links.iter().map(LinkJson::of).collect(),
            steps: self.steps.iter().map(StepJson::of).collect(),
            gaps: gaps.collect(),
            other_plan: self.other_plan.as_deref(),
            unapplied: &self.unapplied,
        };
        json.serialize(serializer)
    }
}

impl<'a> LinkJson<'a> {
    fn of(link: &'a Link) -> Self {
        let models = link
            .ranking
            .iter()
            .zip(1..)
            .map(|(score, rank)| (score.name, ScoreJson::of(score, rank)));
        let verdict = link.verdict.as_ref();
        Self {
            tx: &link.tx,
            rx: &link.rx,
            counts: Counts::of(&link.tally),
            mean_signal_dbm: link.tally.signal.mean(),
            chip: link
                .receiver
                .and_then(|receiver| receiver.chip)
                .map(Chip::name),
            rssi_meaning: link.receiver.map(|receiver| receiver.meaning.name()),
            rssi_meaning_from: link.receiver.map(|receiver| receiver.basis.name()),
            idle_noise_dbm: link.idle_noise,
            snr_saturated: link.snr_saturated,
            rssi_clips_at_dbm: link.clipping.level(),
            loses_weak_packets: link.limits.loses_weak,
            without_level: link.without_level,
            without_position: link.without_position,
            round_trip: link.is_round_trip,
            models: models.collect(),
            explained_by: verdict.and_then(|verdict| verdict.model),
            verdict: verdict.map(|verdict| verdict.text.as_str()),
        }
    }
}

impl ScoreJson {
    fn of(score: &Score, rank: u32) -> Self {
        Self {
            bias_db: score.received.bias,
            rmse_db: score.received.rmse,
            packets: score.packets,
            correlation: round(score.correlation, 4),
            rank,
            corrected_bias_db: score.corrected.map(|errors| errors.bias),
            corrected_rmse_db: score.corrected.map(|errors| errors.rmse),
            exponents: score.received.exponent.map(|exponent| ExponentsJson {
                exponent,
                corrected_exponent: score.corrected.and_then(|errors| errors.exponent),
            }),
        }
    }
}

impl<'a> StepJson<'a> {
    fn of(step: &'a Step) -> Self {
        Self {
            name: &step.name,
            mode: &step.mode,
            metrics: step.metrics(),
        }
    }
}
