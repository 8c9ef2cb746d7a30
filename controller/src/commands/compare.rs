//! `tidelab compare`.

use std::path::PathBuf;

use crate::analysis::compare::{Comparison, Link, compare};
use crate::analysis::predict::Predictor;
use crate::analysis::tally::Tally;
use crate::output::Output;
use crate::plan::Plan;
use crate::problem::Result;
use crate::recording::Recording;
use crate::screen::{columns, figure, percent, span, warn};

/// A model that is further off than this, in dB RMS, does not describe a link.
const POOR_FIT: f64 = 6.0;

#[derive(clap::Args)]
pub struct Arguments {
    /// A recording
    pub file: PathBuf,
    /// Predict from this plan in place of the recording's own, such as one with a corrected height
    #[arg(long)]
    pub plan: Option<PathBuf>,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let recording = Recording::open(&arguments.file)?;
    let view = recording.view()?;
    let predictor = Predictor::new(&view, arguments.plan.as_deref().map(Plan::load).transpose()?)?;
    let comparison = compare(&view, &predictor)?;
    match &predictor.plan {
        Some(plan) => plan.notes.iter().for_each(warn),
        None => warn("the recording has no plan to predict from; give the frequency, power and heights with --plan"),
    }
    if json { Output::stdout().json(&comparison.json()) } else { Output::stdout().lines(lines(&comparison)) }
}

pub fn lines(comparison: &Comparison) -> Vec<String> {
    let label = if comparison.simulated { " (SIMULATED)" } else { "" };
    let mut lines =
        vec![format!("{}{label}{}", comparison.name, if comparison.finished { "" } else { ", unfinished" })];
    for link in &comparison.links {
        lines.extend([String::new(), format!("{} → {}: {}", link.tx, link.rx, delivery(&link.tally))]);
        lines.extend(scores(link).into_iter().map(|line| format!("  {line}")));
    }
    if comparison.links.is_empty() {
        lines.push("No step has sent a packet.".into());
    } else if !comparison.steps.is_empty() {
        lines.push(String::new());
        let steps = comparison.steps.iter();
        lines.extend(steps.map(|step| format!("step {} ({}): {}", step.name, step.mode, delivery(&step.tally))));
    }
    for (node, gaps) in &comparison.gaps {
        lines.push(format!("gaps of {node}: {}, {} in all", gaps.len(), span(gaps.iter().sum())));
    }
    lines
}

fn delivery(tally: &Tally) -> String {
    let mut text = match (tally.loss_is_known(), tally.delivery()) {
        (false, _) => format!("{} received; nothing says what was lost", tally.received),
        (true, None) => format!("{} of {} received", tally.received, tally.sent()),
        (true, ratio) => {
            format!("{} of {} received, delivery {} %", tally.received, tally.sent(), percent(ratio))
        }
    };
    for (count, what) in [
        (tally.gaps, "more fell in gaps and are no loss"),
        (tally.received_in_gaps, "came in gaps and are not in the ratio"),
        (tally.unsent, "more never went on air"),
        (tally.flagged, "with an impossible RSSI are not scored"),
    ] {
        text.extend((count > 0).then(|| format!("; {count} {what}")));
    }
    text
}

fn scores(link: &Link) -> Vec<String> {
    if link.tally.rssi.count == 0 {
        return Vec::new();
    }
    let means =
        format!("mean RSSI {} dBm, SNR {} dB", figure(link.tally.rssi.mean(), 1), figure(link.tally.snr.mean(), 1));
    let saturated = link.snr_saturated;
    let means = if saturated > 0 { format!("{means} ({saturated} SNRs are saturated, so go by RSSI)") } else { means };
    let rmse = |errors: &crate::analysis::tally::Mean| errors.root_mean_square().unwrap_or(f64::INFINITY);
    let Some(least) = link.scores().map(|(_, errors)| rmse(errors)).min_by(f64::total_cmp) else {
        return vec![means, "no prediction: it needs a plan, and the nodes' positions or the log's distances".into()];
    };
    let mut rows = vec![["model", "bias dB", "RMSE dB", "packets"].map(String::from).to_vec()];
    rows.extend(link.scores().map(|(model, errors)| {
        vec![model.name().into(), figure(errors.mean(), 2), figure(Some(rmse(errors)), 2), errors.count.to_string()]
    }));
    let mut lines = [vec![means], columns(&rows, 1)].concat();
    if link.scores().count() < link.errors.len() {
        lines.push("the two-ray models need both heights above the water, and a real date if there is a tide".into());
    }
    if let Some(level) = link.clipping.level() {
        lines.push(format!("RSSI piles up at {level} dBm while the prediction moves on: the radio may clip there"));
    }
    if least > POOR_FIT {
        lines.push("no model fits well: check the plan's power, gains and heights, and for cable loss".into());
    }
    lines
}
