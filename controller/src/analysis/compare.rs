//! Scores the models on each link, and the delivery of each step.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::{Map, Value, json};
use tidelab_models::propagation::Model;
use tidelab_models::units::Dbm;

use super::censoring::Limits;
use super::clipping::{Clipping, SATURATED_SNR};
use super::forecast::{Forecast, Forecaster, Memory};
use super::predict::{Predictor, is_real_date};
use super::scores::{Score, Scoring};
pub use super::steps::Step;
use super::steps::{counts, steps_beside};
use super::tally::{Mean, Tally, measured};
use super::verdict::{Verdict, verdict};
use crate::problem::Result;
use crate::recording::View;
use crate::screen::rounded;

#[derive(Debug, Clone, Default)]
pub struct Link {
    pub tx: String,
    pub rx: String,
    pub tally: Tally,
    /// Measured minus predicted, for each of [`Model::ALL`].
    pub errors: [Mean; Model::ALL.len()],
    pub snr_saturated: u64,
    pub clipping: Clipping,
    /// The recording's numbers of `tx` and `rx`.
    pub ends: (usize, usize),
    /// Of its readings.
    pub weakest: Option<f64>,
    pub limits: Limits,
    /// The best model first.
    pub ranking: Vec<Score>,
    pub verdict: Option<Verdict>,
    /// Packets at times for which the tide's file has no level.
    pub without_level: u64,
    /// Packets for which a node that moves has no fix.
    pub without_position: u64,
    /// Its receiver has no agent, so its losses are of the request or of the reply.
    pub is_round_trip: bool,
    /// That of its first packet, and whether others had another.
    pub sensitivity: Option<Dbm>,
    pub is_swept: bool,
}

#[derive(Debug, Clone)]
pub struct Comparison {
    pub name: String,
    pub simulated: bool,
    pub finished: bool,
    pub links: Vec<Link>,
    pub steps: Vec<Step>,
    /// The nodes that had gaps, with the length of each.
    pub gaps: Vec<(String, Vec<Duration>)>,
}

pub fn compare(view: &View, predictor: &Predictor) -> Result<Comparison> {
    let (mut links, steps) = gather(view, predictor, &BTreeMap::new())?;
    let limits_of = |(&ends, (link, _)): (_, &(Link, Scoring))| {
        (ends, Limits::of(link, link.sensitivity.filter(|_| !link.is_swept)))
    };
    let limits: BTreeMap<_, _> = links.iter().map(limits_of).collect();
    // Which readings are clipped is known only once all have been seen.
    if limits.values().any(Limits::clips) {
        links = gather(view, predictor, &limits)?.0;
    }
    let name = |node: usize| view.nodes[node].name.clone();
    let finish = |(ends, (link, scoring)): ((usize, usize), (Link, Scoring))| {
        let (limits, errors) = (limits[&ends], Model::ALL.map(|model| scoring.errors(model)));
        let ranking = scoring.ranking(&limits);
        let verdict = verdict(&ranking, &link.tally.rssi, scoring.scatter());
        Link { tx: name(ends.0), rx: name(ends.1), ends, errors, limits, ranking, verdict, ..link }
    };
    let links: Vec<Link> = links.into_iter().map(finish).collect();
    let gaps = |node| (name(node), view.gaps(node).iter().map(|gap| gap.end.since(gap.start)).collect::<Vec<_>>());
    Ok(Comparison {
        gaps: (0..view.nodes.len()).map(gaps).filter(|(_, gaps)| !gaps.is_empty()).collect(),
        name: view.campaign.name.clone(),
        simulated: view.campaign.simulated,
        finished: view.campaign.state.is_over(),
        links,
        steps,
    })
}

type Links = BTreeMap<(usize, usize), (Link, Scoring)>;

fn gather(view: &View, predictor: &Predictor, limits: &BTreeMap<(usize, usize), Limits>) -> Result<(Links, Vec<Step>)> {
    let (models, mut links) = (predictor.models(), foldhash::HashMap::default());
    let has_tide = predictor.plan.as_ref().is_some_and(|plan| plan.scene.tide.is_some());
    let mut forecaster = Forecaster::new(models.clone());
    let steps = steps_beside(view, predictor, |packet| {
        if view.is_preflight(packet) {
            return;
        }
        let ends = (packet.tx, packet.rx);
        let (link, scoring, memory) = &mut **links.entry(ends).or_insert_with(|| {
            let link = Link { limits: limits.get(&ends).copied().unwrap_or_default(), ..Link::default() };
            Box::new((link, Scoring::default(), Memory::default()))
        });
        let Forecast { conditions, powers, sensitivity, moves, has_terrain } = forecaster.of(predictor, memory, packet);
        link.tally.add(packet.outcome, packet.rssi, packet.snr);
        link.sensitivity = link.sensitivity.or(sensitivity);
        link.is_swept |= link.sensitivity != sensitivity;
        link.is_round_trip |= view.is_round_trip(packet);
        link.snr_saturated += u64::from(packet.snr >= Some(SATURATED_SNR));
        let Some(evidence) = link.limits.evidence(packet) else { return };
        link.without_level +=
            u64::from(has_tide && conditions.level.is_none() && packet.time.is_some_and(is_real_date));
        link.without_position += u64::from(conditions.distance.is_none() && moves);
        link.weakest = link.weakest.into_iter().chain(evidence.reading()).reduce(f64::min);
        scoring.add_packet(evidence, conditions.distance);
        for (&model, predicted) in models.iter().zip(powers) {
            let Some(predicted) = predicted.filter(|_| has_terrain || model != Model::Intertidal) else { continue };
            scoring.add_prediction(model, evidence, Dbm(predicted));
            if let Some(reading) = measured(packet.rssi).filter(|_| model == Model::TwoRay) {
                link.clipping.add(reading.0, predicted);
            }
        }
    })?;
    let mut links: Links = links.into_iter().map(|(ends, sums)| (ends, (sums.0, sums.1))).collect();
    view.summaries(|row| {
        links.entry(row.ends).or_default().0.tally.traced.add(Some(row.delivery));
        Ok(())
    })?;
    Ok((links, steps))
}

impl Link {
    /// The models that had a prediction for any packet.
    pub fn scores(&self) -> impl Iterator<Item = (Model, &Mean)> {
        Model::ALL.into_iter().zip(&self.errors).filter(|(_, errors)| errors.count > 0)
    }
}

impl Comparison {
    pub fn json(&self) -> Value {
        let decibels = |value: Option<f64>| value.map(|value| rounded(value, 3));
        let score = |(score, rank): (&Score, u32)| {
            let mut entry = json!({
                "bias_db": decibels(Some(score.received.bias)),
                "rmse_db": decibels(Some(score.received.rmse)),
                "packets": score.packets,
                "correlation": score.correlation.map(|correlation| rounded(correlation, 4)),
                "rank": rank,
                "corrected_bias_db": decibels(score.corrected.map(|errors| errors.bias)),
                "corrected_rmse_db": decibels(score.corrected.map(|errors| errors.rmse)),
            });
            if let Some(exponent) = score.received.exponent {
                entry["exponent"] = json!(decibels(Some(exponent)));
                entry["corrected_exponent"] = json!(decibels(score.corrected.and_then(|errors| errors.exponent)));
            }
            (score.name, entry)
        };
        let link = |link: &Link| {
            let ends = [("tx", json!(link.tx)), ("rx", json!(link.rx))];
            object(ends.into_iter().chain(counts(&link.tally)).chain([
                ("snr_saturated", json!(link.snr_saturated)),
                ("rssi_clips_at_dbm", json!(link.clipping.level())),
                ("loses_weak_packets", json!(link.limits.loses_weak)),
                ("without_level", json!(link.without_level)),
                ("without_position", json!(link.without_position)),
                ("round_trip", json!(link.is_round_trip)),
                ("models", object(link.ranking.iter().zip(1..).map(score))),
                ("explained_by", json!(link.verdict.as_ref().and_then(|verdict| verdict.model))),
                ("verdict", json!(link.verdict.as_ref().map(|verdict| &verdict.text))),
            ]))
        };
        let step = |step: &Step| json!({ "name": step.name, "mode": step.mode, "metrics": step.metrics() });
        let gaps = |(node, gaps): &(String, Vec<Duration>)| json!({ "node": node, "count": gaps.len(), "total_s": rounded(gaps.iter().sum::<Duration>().as_secs_f64(), 3) });
        json!({
            "name": self.name,
            "simulated": self.simulated,
            "finished": self.finished,
            "links": self.links.iter().map(link).collect::<Value>(),
            "steps": self.steps.iter().map(step).collect::<Value>(),
            "gaps": self.gaps.iter().map(gaps).collect::<Value>(),
        })
    }
}

fn object(fields: impl IntoIterator<Item = (&'static str, Value)>) -> Value {
    fields.into_iter().map(|(key, value)| (key.to_owned(), value)).collect::<Map<_, _>>().into()
}
