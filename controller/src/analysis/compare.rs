//! Scores the models on each link, and the delivery of each step.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::{Map, Value, json};
use tidelab_models::propagation::Model;

use super::clipping::{Clipping, SATURATED_SNR};
use super::predict::Predictor;
use super::tally::{Mean, Tally, measured};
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
}

#[derive(Debug, Clone)]
pub struct Step {
    pub name: String,
    pub mode: String,
    pub tally: Tally,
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
    let (mut links, mut stages) = (BTreeMap::<_, Link>::new(), vec![Tally::default(); view.stages.len()]);
    view.packets(None, |packet| {
        if view.is_preflight(&packet) {
            return Ok(());
        }
        packet.stage.into_iter().for_each(|stage| stages[stage].add(packet.outcome, packet.rssi, packet.snr));
        let link = links.entry((packet.tx, packet.rx)).or_default();
        link.tally.add(packet.outcome, packet.rssi, packet.snr);
        link.snr_saturated += u64::from(packet.snr >= Some(SATURATED_SNR));
        if let Some(measured) = measured(packet.rssi) {
            let conditions = predictor.conditions(&packet);
            for (model, errors) in Model::ALL.into_iter().zip(&mut link.errors) {
                let predicted = predictor.predict(model, (packet.tx, packet.rx), conditions);
                errors.add(predicted.map(|predicted| (measured - predicted).0));
                if let Some(predicted) = predicted.filter(|_| model == Model::TwoRay) {
                    link.clipping.add(measured.0, predicted.0);
                }
            }
        }
        Ok(())
    })?;
    let name = |node: usize| view.nodes[node].name.clone();
    let links: Vec<Link> =
        links.into_iter().map(|((tx, rx), link)| Link { tx: name(tx), rx: name(rx), ..link }).collect();
    let steps = view.stages.iter().zip(stages).filter(|(stage, _)| stage.step.is_some());
    let gaps = |node| (name(node), view.gaps(node).iter().map(|gap| gap.end.since(gap.start)).collect::<Vec<_>>());
    Ok(Comparison {
        gaps: (0..view.nodes.len()).map(gaps).filter(|(_, gaps)| !gaps.is_empty()).collect(),
        name: view.campaign.name.clone(),
        simulated: view.campaign.simulated,
        finished: view.campaign.state.is_over(),
        links,
        steps: steps.map(|(stage, tally)| Step { name: stage.name.clone(), mode: stage.mode.clone(), tally }).collect(),
    })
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
        let counts = |tally: &Tally| {
            [
                ("sent", json!(tally.loss_is_known().then(|| tally.sent()))),
                ("received", json!(tally.received)),
                ("delivery_ratio", json!(tally.delivery().map(|ratio| rounded(ratio, 6)))),
                ("in_gaps", json!(tally.gaps)),
                ("received_in_gaps", json!(tally.received_in_gaps)),
                ("unsent", json!(tally.unsent)),
                ("flagged", json!(tally.flagged)),
                ("mean_rssi_dbm", json!(decibels(tally.rssi.mean()))),
                ("mean_snr_db", json!(decibels(tally.snr.mean()))),
            ]
        };
        let score = |(model, errors): (Model, &Mean)| {
            let (bias, rmse) = (decibels(errors.mean()), decibels(errors.root_mean_square()));
            (model.name(), json!({ "bias_db": bias, "rmse_db": rmse, "packets": errors.count }))
        };
        let link = |link: &Link| {
            let ends = [("tx", json!(link.tx)), ("rx", json!(link.rx))];
            object(ends.into_iter().chain(counts(&link.tally)).chain([
                ("snr_saturated", json!(link.snr_saturated)),
                ("rssi_clips_at_dbm", json!(link.clipping.level())),
                ("models", object(link.scores().map(score))),
            ]))
        };
        let step =
            |step: &Step| json!({ "name": step.name, "mode": step.mode, "metrics": object(counts(&step.tally)) });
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
