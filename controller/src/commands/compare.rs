//! `tidelab compare`.

use std::path::PathBuf;
use std::time::Duration;

use crate::analysis::compare::{Comparison, Link, compare};
use crate::analysis::fit::{Fit, fit};
use crate::analysis::predict::Predictor;
use crate::analysis::scores::Score;
use crate::analysis::tally::Tally;
use crate::analysis::verdict::POOR_FIT;
use crate::export::{Format, write_bins};
use crate::input::quantity::Quantity;
use crate::output::Output;
use crate::plan::Plan;
use crate::problem::Result;
use crate::recording::Recording;
use crate::screen::{columns, figure, percent, span, warn};

#[derive(clap::Args)]
pub struct Arguments {
    /// A recording
    pub file: PathBuf,
    /// Predict from this plan in place of the recording's own, such as one with a corrected height
    #[arg(long)]
    pub plan: Option<PathBuf>,
    /// Estimate each link's gain offset, the fixed antennas' height errors and the tide's lag
    #[arg(long)]
    pub fit: bool,
    /// Print each link's mean, deviation and delivery over time, as CSV [default length: 1min]
    #[arg(long, value_name = "LENGTH", num_args = 0..=1, default_missing_value = "1min", require_equals = true, value_parser = Duration::parse, conflicts_with = "fit")]
    pub bins: Option<Duration>,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let recording = Recording::open(&arguments.file)?;
    let view = recording.view()?;
    let predictor = Predictor::new(&view, arguments.plan.as_deref().map(Plan::load).transpose()?)?;
    match &predictor.plan {
        Some(plan) => plan.notes.iter().for_each(warn),
        None => warn("the recording has no plan to predict from; give the frequency, power and heights with --plan"),
    }
    predictor.plan.iter().for_each(Plan::name_station);
    if let Some(length) = arguments.bins {
        return write_bins(
            &view,
            &predictor,
            length,
            if json { Format::Json } else { Format::Csv },
            &mut Output::stdout(),
        );
    }
    let comparison = compare(&view, &predictor)?;
    let fit = arguments.fit.then(|| fit(&view, &predictor, &comparison.links)).transpose()?;
    if !json {
        return Output::stdout().lines(lines(&comparison).into_iter().chain(fit.iter().flat_map(Fit::lines)));
    }
    let mut result = comparison.json();
    fit.iter().for_each(|fit| fit.add_to(&mut result));
    Output::stdout().json(&result)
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
    let mut lines = vec![means];
    if !link.ranking.is_empty() {
        lines.extend(table(&link.ranking));
    }
    let least = link.scores().filter_map(|(_, errors)| errors.root_mean_square()).min_by(f64::total_cmp);
    lines.extend(match (link.scores().count(), link.without_level) {
        (0, _) => Some("no prediction: it needs a plan, and the nodes' positions or the log's distances".into()),
        (_, unknown @ 1..) => {
            Some(format!("the tide's file has no level for {unknown} packets, so the two-ray models leave them out"))
        }
        (count, _) if count < link.errors.len() => {
            Some("the two-ray models need both heights above the water, and a real date if there is a tide".into())
        }
        _ => None,
    });
    if let Some(level) = link.clipping.level() {
        lines.push(format!("RSSI piles up at {level} dBm while the prediction moves on: the radio may clip there"));
    }
    if link.limits.loses_weak {
        let unknown =
            if link.tally.loss_is_known() { "" } else { "; with the losses unknown, that is not allowed for" };
        lines.push(format!(
            "the signal reaches the radio's sensitivity, so the packets that came look too strong{unknown}"
        ));
    }
    if link.ranking.iter().any(|score| score.corrected.is_some()) {
        lines.push("* allowing for the packets that were lost or clipped; the ranking goes by it".into());
    }
    lines.extend(link.verdict.iter().map(|verdict| format!("verdict: {}", verdict.text)));
    if least > Some(POOR_FIT) && link.verdict.as_ref().is_none_or(|verdict| verdict.model != Some("intertidal")) {
        lines.push(
            "no model fits well as planned: check the plan's power, gains and heights, and for cable loss".into(),
        );
    }
    lines
}

fn table(ranking: &[Score]) -> Vec<String> {
    let width = if ranking.iter().any(|score| score.corrected.is_some()) { 7 } else { 5 };
    let header = ["model", "bias dB", "RMSE dB", "packets", "correlation", "bias*", "RMSE*"].map(String::from);
    let row = |score: &Score| {
        let (Score { name, received, corrected, .. }, decibels) = (score, |value| figure(value, 2));
        let exponent = corrected.unwrap_or(*received).exponent;
        [
            exponent.map_or(name.to_string(), |exponent| format!("{name}, fitted n = {exponent:.2}")),
            decibels(Some(received.bias)),
            decibels(Some(received.rmse)),
            score.packets.to_string(),
            figure(score.correlation, 2),
            decibels(corrected.map(|errors| errors.bias)),
            decibels(corrected.map(|errors| errors.rmse)),
        ]
    };
    columns(
        &[header].into_iter().chain(ranking.iter().map(row)).map(|row| row[..width].to_vec()).collect::<Vec<_>>(),
        1,
    )
}
