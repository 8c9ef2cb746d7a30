//! Scores the models on each link, and the delivery of each step.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::{Map, Value, json};
use tidelab_models::chip::Chip;
use tidelab_models::propagation::Model;
use tidelab_models::units::Dbm;

use super::censoring::Limits;
use super::clipping::{Clipping, SATURATED_SNR};
use super::fades::Fades;
use super::forecast::{Forecaster, Memory};
use super::predict::Predictor;
use super::receivers::Interpretation;
use super::scores::{Score, Scoring};
pub use super::steps::Step;
use super::steps::{counts, steps_beside};
use super::tally::Tally;
use super::verdict::{Case, Verdict};
use crate::recording::View;
use crate::recording::is_real_date;
use crate::support::problem::Result;
use crate::support::screen::rounded;
use tidelab_models::statistics::Mean;

/// A noise floor that is this far over the nominal one moves the sensitivity.
const NOISY_DB: f64 = 2.0;
/// A weak link that delivers less than this has lost too much of its fades for their shape to be
/// judged.
const MOST_HEARD: f64 = 0.9;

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
    /// Its weak signals follow an SNR that comes in quarter decibels. Other readings come in whole
    /// ones.
    pub has_fine_signal: bool,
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
    /// How its receiver's RSSI is read. `None` if the radios are not LoRa.
    pub receiver: Option<Interpretation>,
    /// The plan gives its receiver an `rssi_offset`.
    pub has_rssi_offset: bool,
    /// The mean of the noise floors that its receiver measured while idle, in dBm.
    pub idle_noise: Option<f64>,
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
    /// The plan that it predicts from, if that is not the recording's own.
    pub other_plan: Option<String>,
    /// What could not be applied of that plan.
    pub unapplied: Vec<String>,
}

pub fn compare(view: &View, predictor: &Predictor) -> Result<Comparison> {
    let (mut links, steps) = gather(view, predictor, &BTreeMap::new())?;
    let limits: BTreeMap<_, _> = links
        .iter()
        .map(|(ends, sums)| (*ends, sums.limits(predictor, *ends)))
        .collect();
    // Which readings are clipped is known only once all have been seen.
    if limits.values().any(Limits::clips) {
        links = gather(view, predictor, &limits)?.0;
    }
    let mut idle_noise = vec![Mean::default(); view.nodes.len()];
    for (node, floor) in view.noise_floors()? {
        idle_noise
            .get_mut(node)
            .into_iter()
            .for_each(|floors| floors.add(Some(floor)));
    }
    let name = |node: usize| view.nodes[node].name.clone();
    let finish = |(ends, sums): ((usize, usize), Box<Sums>)| Link {
        tx: name(ends.0),
        rx: name(ends.1),
        ends,
        receiver: predictor.receivers.interpretation(ends.1),
        has_rssi_offset: has_rssi_offset(predictor, ends),
        idle_noise: idle_noise[ends.1].mean(),
        ..sums.judged(predictor, limits[&ends])
    };
    let gaps = |node| {
        (
            name(node),
            view.gaps(node)
                .iter()
                .map(|gap| gap.end.since(gap.start))
                .collect::<Vec<_>>(),
        )
    };
    Ok(Comparison {
        gaps: (0..view.nodes.len())
            .map(gaps)
            .filter(|(_, gaps)| !gaps.is_empty())
            .collect(),
        name: view.campaign.name.clone(),
        simulated: view.campaign.simulated,
        finished: view.campaign.state.is_over(),
        links: links.into_iter().map(finish).collect(),
        steps,
        other_plan: predictor
            .plan
            .as_ref()
            .filter(|_| predictor.has_other_plan)
            .map(|plan| plan.source.name.clone()),
        unapplied: predictor.unapplied.clone(),
    })
}

fn has_rssi_offset(predictor: &Predictor, ends: (usize, usize)) -> bool {
    let receiver = predictor
        .plan
        .as_ref()
        .zip(predictor.link(ends))
        .map(|(plan, (_, rx))| &plan.nodes[rx]);
    receiver.is_some_and(|node| node.rssi_offset.0 != 0.0)
}

/// All that is gathered of one link, a packet at a time.
#[derive(Default)]
struct Sums {
    link: Link,
    scoring: Scoring,
    fades: Fades,
    memory: Memory,
}

type Links = BTreeMap<(usize, usize), Box<Sums>>;

fn gather(
    view: &View,
    predictor: &Predictor,
    limits: &BTreeMap<(usize, usize), Limits>,
) -> Result<(Links, Vec<Step>)> {
    let models = predictor.models();
    let fullest = predictor.model();
    let has_tide = predictor
        .plan
        .as_ref()
        .is_some_and(|plan| plan.scene.tide.is_some());
    let mut links = foldhash::HashMap::<_, Box<Sums>>::default();
    let mut forecaster = Forecaster::new(models.clone());
    let steps = steps_beside(view, predictor, |packet, signal| {
        if view.is_preflight(packet) {
            return;
        }
        let ends = (packet.tx, packet.rx);
        let Sums {
            link,
            scoring,
            fades,
            memory,
        } = &mut **links.entry(ends).or_insert_with(|| {
            let link = Link {
                limits: limits.get(&ends).copied().unwrap_or_default(),
                ..Link::default()
            };
            Box::new(Sums {
                link,
                ..Sums::default()
            })
        });
        let forecast = forecaster.of(predictor, memory, packet);
        let conditions = forecast.conditions;
        link.tally.add(packet.outcome, packet.rssi, packet.snr);
        link.tally.signal.add(signal.map(|signal| signal.0));
        link.has_fine_signal = link.has_fine_signal
            || packet.snr.is_some_and(|snr| snr.fract() != 0.0)
                && signal.map(|signal| signal.0) != packet.rssi;
        link.sensitivity = link.sensitivity.or(forecast.sensitivity);
        link.clipping.sensitivity = link.sensitivity;
        link.is_swept |= link.sensitivity != forecast.sensitivity;
        link.is_round_trip |= view.is_round_trip(packet);
        link.snr_saturated += u64::from(packet.snr >= Some(SATURATED_SNR));
        let Some(evidence) = link.limits.evidence_of(signal, packet.outcome) else {
            return;
        };
        link.without_level += u64::from(
            has_tide && conditions.level.is_none() && packet.time.is_some_and(is_real_date),
        );
        link.without_position += u64::from(conditions.distance.is_none() && forecast.moves);
        link.weakest = link
            .weakest
            .into_iter()
            .chain(evidence.reading())
            .reduce(f64::min);
        scoring.set_budget(forecast.budget.unwrap_or(Dbm(0.0)));
        scoring.add_packet(evidence, conditions.distance);
        let free_space = forecast.powers[0];
        for (&model, predicted) in models.iter().zip(forecast.powers) {
            let Some(predicted) =
                predicted.filter(|_| forecast.has_terrain || model != Model::Intertidal)
            else {
                continue;
            };
            scoring.add_prediction(model, evidence, Dbm(predicted));
            let Some(Dbm(signal)) = signal else { continue };
            if model == Model::TwoRay {
                link.clipping.add(signal, predicted);
            }
            let own_model = if forecast.has_terrain {
                fullest
            } else {
                Model::TwoRay
            };
            if let Some(free_space) = free_space.filter(|_| model == own_model) {
                fades.add(signal - free_space, predicted - free_space);
            }
        }
    })?;
    let mut links: Links = links.into_iter().collect();
    view.summaries(|row| {
        links
            .entry(row.ends)
            .or_default()
            .link
            .tally
            .traced
            .add(Some(row.delivery));
        Ok(())
    })?;
    Ok((links, steps))
}

impl Sums {
    fn limits(&self, predictor: &Predictor, ends: (usize, usize)) -> Limits {
        let nominal = self.link.sensitivity.filter(|_| !self.link.is_swept);
        // A site that is noisier than an ideal one takes as much from the sensitivity.
        let raised = || {
            let modulation = predictor.radio(predictor.at(None))?.modulation;
            let least_snr = modulation.sensitivity() - modulation.noise_floor();
            Some(Dbm(predictor.receivers.interpretation(ends.1)?.floor?) + least_snr)
        };
        let is_planned = |nominal| Some(nominal) == predictor.sensitivity(ends, predictor.at(None));
        let actual = |nominal: Dbm| {
            raised().filter(|raised| is_planned(nominal) && (*raised - nominal).0 > NOISY_DB)
        };
        Limits::of(
            &self.link,
            nominal.map(|nominal| actual(nominal).unwrap_or(nominal)),
        )
    }

    fn judged(self, predictor: &Predictor, limits: Limits) -> Link {
        let Self {
            link,
            scoring,
            fades,
            ..
        } = self;
        let ranking = scoring.ranking(&limits);
        let has_terrain = scoring.errors(Model::Intertidal).count > 0;
        let model = if has_terrain {
            predictor.model()
        } else {
            Model::TwoRay
        };
        let link = Link {
            limits,
            errors: Model::ALL.map(|model| scoring.errors(model)),
            ..link
        };
        let case = Case {
            ranking: &ranking,
            path_gains: scoring.path_gains(),
            scatter: scoring.scatter(),
            fades: fades.wrong_depth().map(|fades| (model.name(), fades)),
            noise_floor: link.levels_off_at(),
            misses_fades: limits.loses_weak
                && link
                    .tally
                    .delivery()
                    .is_some_and(|ratio| ratio < MOST_HEARD),
        };
        Link {
            verdict: case.verdict(),
            ranking,
            ..link
        }
    }
}

impl Link {
    /// The level in dBm at which its RSSI piles up for what seems to be a noise floor that no SNR
    /// corrects.
    pub fn levels_off_at(&self) -> Option<i64> {
        let is_noise = self.tally.snr.count == 0 && !self.limits.loses_weak;
        self.clipping
            .level()
            .filter(|level| is_noise && Some(*level) == self.clipping.weakest())
    }

    /// The models that had a prediction for any packet.
    pub fn scores(&self) -> impl Iterator<Item = (Model, &Mean)> {
        Model::ALL
            .into_iter()
            .zip(&self.errors)
            .filter(|(_, errors)| errors.count > 0)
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
                entry["corrected_exponent"] =
                    json!(decibels(score.corrected.and_then(|errors| errors.exponent)));
            }
            (score.name, entry)
        };
        let link = |link: &Link| {
            let ends = [("tx", json!(link.tx)), ("rx", json!(link.rx))];
            object(ends.into_iter().chain(counts(&link.tally)).chain([
                ("mean_signal_dbm", json!(decibels(link.tally.signal.mean()))),
                (
                    "chip",
                    json!(link.receiver.and_then(|receiver| receiver.chip).map(Chip::name)),
                ),
                (
                    "rssi_meaning",
                    json!(link.receiver.map(|receiver| receiver.meaning.name())),
                ),
                (
                    "rssi_meaning_from",
                    json!(link.receiver.map(|receiver| receiver.basis.name())),
                ),
                ("idle_noise_dbm", json!(decibels(link.idle_noise))),
                ("snr_saturated", json!(link.snr_saturated)),
                ("rssi_clips_at_dbm", json!(link.clipping.level())),
                ("loses_weak_packets", json!(link.limits.loses_weak)),
                ("without_level", json!(link.without_level)),
                ("without_position", json!(link.without_position)),
                ("round_trip", json!(link.is_round_trip)),
                ("models", object(link.ranking.iter().zip(1..).map(score))),
                (
                    "explained_by",
                    json!(link.verdict.as_ref().and_then(|verdict| verdict.model)),
                ),
                (
                    "verdict",
                    json!(link.verdict.as_ref().map(|verdict| &verdict.text)),
                ),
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
            "other_plan": self.other_plan,
            "unapplied": self.unapplied,
        })
    }
}

fn object(fields: impl IntoIterator<Item = (&'static str, Value)>) -> Value {
    fields
        .into_iter()
        .map(|(key, value)| (key.to_owned(), value))
        .collect::<Map<_, _>>()
        .into()
}
