//! Calibrates a plan from a recording. [`tidelab_models::calibration`] has the statistics.

mod json;
mod samples;
mod text;

use tidelab_models::calibration::{
    Calibration, Confusion, Finding, LinkData, LinkFindings, Mast, Observation, Site, Unknown,
    calibrate,
};
use tidelab_models::tide::Tide;
use tidelab_models::units::Metres;

use super::link::Link;
use super::predict::Predictor;
use crate::plan::{Known, Node, Plan};
use crate::recording::View;
use crate::support::mean::Mean;
use crate::support::problem::{Problem, Result};

const LEAST_READINGS: usize = 10;
const MOST_LINKS: usize = 200;
/// How far the weather moves the level from a harmonic prediction, as a standard deviation.
const USUAL_SURGE: Metres = Metres(0.15);
/// The figures that are marked as known are wrong if leaving them free brings the held-out RMSE under this
/// share.
const CONTRADICTED: f64 = 0.75;

/// One fitted figure.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    pub value: f64,
    /// The 95 % confidence interval.
    pub interval: [f64; 2],
    /// Whether the data determine the value.
    pub is_found: bool,
}

/// The figures that are fitted for one link alone.
#[derive(Debug, Clone)]
pub struct LinkFit {
    /// The link's index in the comparison.
    pub link: usize,
    pub name: String,
    /// The gain to add to the plan's, in dB.
    pub offset: Estimate,
    /// The noise floor in dBm. It is `None` unless the readings have no SNR, and show a floor.
    pub noise_floor: Option<Estimate>,
    /// The RMSE in dB on held-out stretches of time: that of the fit, and that of an offset alone.
    pub holdout_rmse: Option<[f64; 2]>,
    /// The RMSE in dB of free space with an offset, on the same stretches.
    pub free_space_holdout_rmse: Option<f64>,
}

/// The corrections that make a plan agree best with a recording.
#[derive(Debug, Clone)]
pub struct Fit {
    pub model: &'static str,
    pub links: Vec<LinkFit>,
    /// The height error in metres of each fixed node whose height is not known.
    pub heights: Vec<(String, Estimate)>,
    /// The tide's lag in minutes. It is `None` if no tide affects a link, or the tide is known.
    pub lag: Option<Estimate>,
    /// The share of the model's reflected field that is seen. `None` if it is known.
    pub reflection: Option<Estimate>,
    /// What the data leave open.
    pub notes: Vec<String>,
}

impl From<Finding> for Estimate {
    fn from(finding: Finding) -> Self {
        Self {
            value: finding.value,
            interval: finding.interval,
            is_found: finding.is_found,
        }
    }
}

/// Fits the plan's heights, tide, reflection and gains to the links of a comparison.
pub fn fit(view: &View, predictor: &Predictor, links: &[Link]) -> Result<Fit> {
    let nothing_to_fit = || {
        let message =
            format!("--fit finds no link with {LEAST_READINGS} readings that it can predict");
        Problem::new(message).fix(
            "give a plan with both nodes' heights, their positions, and a tide that covers the \
             dates",
        )
    };
    let plan = predictor.plan.as_ref().ok_or_else(nothing_to_fit)?;
    let (indices, left_out) = busiest_links(links);
    let chosen: Vec<&Link> = indices.iter().map(|index| &links[*index]).collect();
    let data = samples::gather(view, predictor, plan, &chosen)?;
    let (indices, mut data): (Vec<_>, Vec<_>) = indices
        .into_iter()
        .zip(data)
        .filter(|(_, data)| has_enough_readings(data))
        .unzip();
    let site = site(plan, view.campaign.simulated);
    let mut calibration = calibrate(&site, &data).ok_or_else(nothing_to_fit)?;
    let mut contradiction = None;
    if plan.known != Known::default()
        && let Some((unmarked, note)) = without_marks(site, &mut data, &calibration)
    {
        calibration = unmarked;
        contradiction = Some(note);
    }

    let link_fit = |(index, findings): (usize, &LinkFindings)| LinkFit {
        link: index,
        name: format!("{} → {}", links[index].tx, links[index].rx),
        offset: findings.offset.into(),
        noise_floor: findings.noise_floor.map(Estimate::from),
        holdout_rmse: findings.held_out.map(|rmse| [rmse.fit, rmse.offset_only]),
        free_space_holdout_rmse: findings.held_out.map(|rmse| rmse.free_space),
    };
    let mut fit = Fit {
        model: predictor.model().name(),
        links: indices
            .into_iter()
            .zip(&calibration.links)
            .map(link_fit)
            .collect(),
        heights: Vec::new(),
        lag: None,
        reflection: None,
        notes: contradiction
            .into_iter()
            .chain(notes(plan, &calibration))
            .collect(),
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
    if left_out > 0 {
        fit.notes.push(format!(
            "the {left_out} links with the fewest readings are left out"
        ));
    }
    Ok(fit)
}

/// Fits again with nothing marked as known. Returns that fit and a note, if it is much better than `marked`.
///
/// With a wrong figure held fixed, the best of the rest can be far from the truth, and still have a narrow interval.
fn without_marks(
    mut site: Site,
    data: &mut [LinkData],
    marked: &Calibration,
) -> Option<(Calibration, String)> {
    site.tide_is_known = false;
    site.reflection_is_known = false;
    for mast in &mut site.masts {
        mast.is_known = false;
    }
    for link in data.iter_mut() {
        link.gain_is_known = false;
    }
    let unmarked = calibrate(&site, data)?;
    let with_marks = held_out_rmse(marked)?;
    let without = held_out_rmse(&unmarked).filter(|rmse| *rmse < CONTRADICTED * with_marks)?;
    let note = format!(
        "the readings contradict a figure that is marked as known, so this fit ignores the marks: its held-out RMSE \
         is {without:.1} dB, and {with_marks:.1} dB with them"
    );
    Some((unmarked, note))
}

/// Over all links, in decibels.
fn held_out_rmse(calibration: &Calibration) -> Option<f64> {
    let mut errors = Mean::default();
    for link in &calibration.links {
        errors.add(link.held_out.map(|rmse| rmse.fit));
    }
    errors.root_mean_square()
}

/// Returns the indices of the links to fit, in order, and how many more had a prediction.
fn busiest_links(links: &[Link]) -> (Vec<usize>, usize) {
    let mut indices: Vec<usize> = (0..links.len())
        .filter(|index| links[*index].scores().count() > 0)
        .collect();
    let left_out = indices.len().saturating_sub(MOST_LINKS);
    indices.sort_by_key(|index| std::cmp::Reverse(links[*index].tally.rssi.count));
    indices.truncate(MOST_LINKS);
    indices.sort_unstable();
    (indices, left_out)
}

fn has_enough_readings(data: &LinkData) -> bool {
    let readings = data
        .samples
        .iter()
        .filter(|sample| matches!(sample.observation, Observation::Reading(_)));
    readings.count() >= LEAST_READINGS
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

/// Says what the data leave open.
fn notes(plan: &Plan, calibration: &Calibration) -> Vec<String> {
    let mut notes = Vec::new();
    if !calibration.beats_free_space {
        let has_floor = calibration
            .links
            .iter()
            .any(|link| link.noise_floor.is_some());
        let note = if has_floor {
            "a noise floor under the plan's own site predicts held-out data; they are too few to \
             correct the site"
        } else {
            "on held-out data the fit does not clearly beat free space, so it finds no height, lag or \
             reflection"
        };
        notes.push(note.into());
    }
    for confusion in &calibration.confusions {
        notes.push(confusion_note(plan, confusion));
    }
    if !calibration.confusions.is_empty() {
        let basis = if calibration.keeps_the_plan {
            "use the plan's values for the figures that were not found"
        } else {
            "depend on uncertain guesses for the figures that were not found"
        };
        notes.push(format!(
            "the offsets {basis}; to find those, measure through a fade on both the rising and the \
             falling tide"
        ));
    }
    if calibration.allows_for_weather {
        notes.push(format!(
            "the tide is predicted, so the intervals allow for a surge of {} m, which looks like a \
             wrong height; a gauge's levels narrow them",
            USUAL_SURGE.0
        ));
    }
    notes
}

/// Says which unknowns the data cannot tell apart.
fn confusion_note(plan: &Plan, confusion: &Confusion) -> String {
    let name = |unknown: &Unknown| match unknown {
        Unknown::Height(node) => format!("the height of {}", plan.nodes[*node].name),
        Unknown::Lag => "the tide's lag".into(),
        _ => "the reflection's strength".into(),
    };
    let unknown = name(&confusion.unknown);
    if confusion.with_a_noise_floor {
        return format!(
            "the data cannot tell {unknown} apart from a noise floor; record the SNR, or mark it \
             as `known`"
        );
    }
    let mut others: Vec<String> = confusion.with.iter().map(name).collect();
    if confusion.with_an_offset {
        others.push("a gain offset".into());
    }
    if others.is_empty() {
        format!("the data cannot tell {unknown}: too wide a range of it fits as well")
    } else {
        format!(
            "the data cannot tell {unknown} apart from {}; mark one as `known`",
            others.join(" or ")
        )
    }
}
