//! Calibrates a plan from a recording. [`tidelab_models::calibration`] has the statistics.

mod json;
mod samples;
mod text;

use tidelab_models::calibration::{
    Calibration, Confusion, Finding, LinkFindings, Mast, Observation, Site, Unknown, calibrate,
};
use tidelab_models::tide::Tide;
use tidelab_models::units::Metres;

use super::link::Link;
use super::predict::Predictor;
use crate::plan::{Node, Plan};
use crate::recording::View;
use crate::support::problem::{Problem, Result};

const LEAST_READINGS: usize = 10;
const MOST_LINKS: usize = 200;
/// How far the weather moves the level from a harmonic prediction, as a standard deviation.
const USUAL_SURGE: Metres = Metres(0.15);

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    pub value: f64,
    /// With 95 % confidence.
    pub interval: [f64; 2],
    pub is_found: bool,
}

#[derive(Debug, Clone)]
pub struct LinkFit {
    /// Its place among the comparison's links.
    pub link: usize,
    pub name: String,
    pub offset: Estimate,
    /// In dBm. `None` unless the readings have no SNR, and show a floor.
    pub noise_floor: Option<Estimate>,
    /// On held-out stretches of time: of the fit, and of an offset alone.
    pub holdout_rmse: Option<[f64; 2]>,
    /// Likewise, of free space with an offset.
    pub free_space_holdout_rmse: Option<f64>,
}

#[derive(Debug, Clone)]
pub struct Fit {
    pub model: &'static str,
    pub links: Vec<LinkFit>,
    /// In metres, for each fixed node whose height is not known.
    pub heights: Vec<(String, Estimate)>,
    /// In minutes. `None` where no tide moves a link, or the tide is known.
    pub lag: Option<Estimate>,
    /// The share of the model's reflected field that is seen. `None` if it is known.
    pub reflection: Option<Estimate>,
    /// What the data leave open.
    pub notes: Vec<String>,
}

impl From<Finding> for Estimate {
    fn from(
        Finding {
            value,
            interval,
            is_found,
            ..
        }: Finding,
    ) -> Self {
        Self {
            value,
            interval,
            is_found,
        }
    }
}

pub fn fit(view: &View, predictor: &Predictor, links: &[Link]) -> Result<Fit> {
    let nothing_to_fit = || {
        Problem::new(format!("--fit finds no link with {LEAST_READINGS} readings that it can predict"))
            .fix("give a plan with both nodes' heights, their positions, and a tide that covers the dates")
    };
    let plan = predictor.plan.as_ref().ok_or_else(nothing_to_fit)?;
    let mut places: Vec<usize> = (0..links.len())
        .filter(|place| links[*place].scores().count() > 0)
        .collect();
    let left_out = places.len().saturating_sub(MOST_LINKS);
    places.sort_by_key(|place| std::cmp::Reverse(links[*place].tally.rssi.count));
    places.truncate(MOST_LINKS);
    places.sort_unstable();

    let data = samples::gather(
        view,
        predictor,
        plan,
        &Vec::from_iter(places.iter().map(|place| &links[*place])),
    )?;
    let usable = places.into_iter().zip(data).filter(|(_, data)| {
        let readings = data
            .samples
            .iter()
            .filter(|sample| matches!(sample.observation, Observation::Reading(_)));
        readings.count() >= LEAST_READINGS
    });
    let (places, data): (Vec<_>, Vec<_>) = usable.unzip();
    let calibration =
        calibrate(&site(plan, view.campaign.simulated), &data).ok_or_else(nothing_to_fit)?;

    let link_fit = |(place, findings): (usize, &LinkFindings)| LinkFit {
        link: place,
        name: format!("{} → {}", links[place].tx, links[place].rx),
        offset: findings.offset.into(),
        noise_floor: findings.noise_floor.map(Estimate::from),
        holdout_rmse: findings.held_out.map(|rmse| [rmse.fit, rmse.offset_only]),
        free_space_holdout_rmse: findings.held_out.map(|rmse| rmse.free_space),
    };
    let mut fit = Fit {
        model: predictor.model().name(),
        links: places
            .into_iter()
            .zip(&calibration.links)
            .map(link_fit)
            .collect(),
        heights: Vec::new(),
        lag: None,
        reflection: None,
        notes: notes(plan, &calibration),
    };
    for &(unknown, finding) in &calibration.shared {
        match unknown {
            Unknown::Height(node) => fit
                .heights
                .push((plan.nodes[node].name.clone(), finding.into())),
            Unknown::Lag => fit.lag = Some(finding.into()),
            _ => fit.reflection = Some(finding.into()),
        }
    }
    fit.notes.extend(
        (left_out > 0)
            .then(|| format!("the {left_out} links with the fewest readings are left out")),
    );
    Ok(fit)
}

fn site(plan: &Plan, is_simulated: bool) -> Site<'_> {
    let tide = plan.scene.tide.as_ref();
    let has_weather = !is_simulated && tide.is_some_and(Tide::is_harmonic);
    let mast = |node: &Node| Mast {
        measured_at: node.measured_at,
        is_known: plan.known.heights.contains(&node.name),
    };
    Site {
        tide,
        tide_is_known: plan.known.tide,
        surge: if has_weather {
            USUAL_SURGE
        } else {
            Metres(0.0)
        },
        reflection: plan.reflection,
        reflection_is_known: plan.known.reflection,
        masts: plan.nodes.iter().map(mast).collect(),
    }
}

fn notes(plan: &Plan, calibration: &Calibration) -> Vec<String> {
    let name = |unknown: &Unknown| match unknown {
        Unknown::Height(node) => format!("the height of {}", plan.nodes[*node].name),
        Unknown::Lag => "the tide's lag".into(),
        _ => "the reflection's strength".into(),
    };
    let confusion = |confusion: &Confusion| {
        let mut others: Vec<String> = confusion.with.iter().map(name).collect();
        others.extend(confusion.with_an_offset.then(|| "a gain offset".into()));
        let unknown = name(&confusion.unknown);
        if confusion.with_a_noise_floor {
            return format!(
                "the data cannot tell {unknown} apart from a noise floor; record the SNR, or mark it as `known`"
            );
        }
        match others.is_empty() {
            true => format!("the data cannot tell {unknown}: too wide a range of it fits as well"),
            false => format!(
                "the data cannot tell {unknown} apart from {}; mark one as `known`",
                others.join(" or ")
            ),
        }
    };
    let mut notes = Vec::new();
    if !calibration.beats_free_space {
        let has_floor = calibration
            .links
            .iter()
            .any(|link| link.noise_floor.is_some());
        let note = match has_floor {
            true => {
                "a noise floor under the plan's own site predicts held-out data; they are too few to correct the site"
            }
            false => {
                "on held-out data the fit does not clearly beat free space, so it finds nothing of the site"
            }
        };
        notes.push(note.into());
    }
    notes.extend(calibration.confusions.iter().map(confusion));
    if !calibration.confusions.is_empty() {
        let basis = match calibration.keeps_the_plan {
            true => "take the plan's figure for what is not found",
            false => "hold only together with the best guess at the rest",
        };
        notes.push(format!("the offsets {basis}; a link that crosses a fade, on the flood and on the ebb, tells more"));
    }
    if calibration.allows_for_weather {
        notes.push(format!(
            "the tide is predicted, so the intervals allow for a surge of {} m, which looks like a wrong height; \
             a gauge's levels narrow them",
            USUAL_SURGE.0
        ));
    }
    notes
}
