//! `tidelab compare`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::simulated_label;
use crate::analysis::compare::{Comparison, Link, Step, compare};
use crate::analysis::fit::{Fit, fit};
use crate::analysis::predict::Predictor;
use crate::analysis::words::{caveats, delivery, means, table};
use crate::export::{Format, write_bins};
use crate::plan::Plan;
use crate::recording::{Recording, View};
use crate::support::input::quantity::Quantity;
use crate::support::output::Output;
use crate::support::problem::Result;
use crate::support::screen::{columns, span, warn};

/// With more links than this, they are not all listed, since they would hide the steps.
const MOST_LINKS: usize = 200;
/// How many links of a large import are listed.
const BUSIEST: usize = 12;

#[derive(clap::Args)]
pub struct Arguments {
    /// A recording
    pub file: PathBuf,
    /// Predict from this plan in place of the recording's own, such as one with a corrected height
    #[arg(long)]
    pub plan: Option<PathBuf>,
    /// Estimate each link's gain offset and noise floor, the fixed antennas' height errors, the
    /// tide's lag and the reflection
    #[arg(long)]
    pub fit: bool,
    /// Print each link's mean, deviation and delivery over time, as CSV [default length: 1min]
    #[arg(
        long,
        value_name = "LENGTH",
        num_args = 0..=1,
        default_missing_value = "1min",
        require_equals = true,
        value_parser = Duration::parse,
        conflicts_with = "fit"
    )]
    pub bins: Option<Duration>,
    /// Keep this at the plan's value in the fit: NODE.height, NODE.gain, tide or reflection
    #[arg(long, value_name = "FIGURE", requires = "fit")]
    pub known: Vec<String>,
}

/// Returns a predictor for the plan at a path, or else for the recording's own. It warns of what it
/// cannot apply.
pub(super) fn predictor(view: &View, plan: Option<&Path>, known: &[String]) -> Result<Predictor> {
    let mut predictor = Predictor::new(view, plan.map(Plan::load).transpose()?)?;
    if let Some(plan) = &mut predictor.plan {
        plan.mark_known(known)?;
    }
    predictor.unapplied.iter().for_each(warn);
    Ok(predictor)
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let recording = Recording::open(&arguments.file)?;
    let view = recording.view()?;
    let predictor = predictor(&view, arguments.plan.as_deref(), &arguments.known)?;
    match &predictor.plan {
        Some(plan) => plan.notes.iter().for_each(warn),
        None => warn(
            "the recording has no plan to predict from; give the frequency, power and \
             heights with --plan",
        ),
    }
    if let Some(plan) = &predictor.plan {
        plan.name_station();
    }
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
    let fit = arguments
        .fit
        .then(|| fit(&view, &predictor, &comparison.links))
        .transpose()?;
    if !json {
        return Output::stdout().lines(
            lines(&comparison)
                .into_iter()
                .chain(fit.iter().flat_map(Fit::lines)),
        );
    }
    let mut result = comparison.json();
    if let Some(fit) = &fit {
        fit.add_to(&mut result);
    }
    Output::stdout().json(&result)
}

/// Returns a comparison as text: its links, its steps and its gaps.
pub fn lines(comparison: &Comparison) -> Vec<String> {
    let label = simulated_label(comparison.simulated);
    let state = if comparison.finished {
        ""
    } else {
        ", unfinished"
    };
    let mut lines = vec![format!("{}{label}{state}", comparison.name)];
    lines.extend(
        comparison
            .other_plan
            .iter()
            .map(|plan| format!("Predicted from {plan}, not from the recording's own plan.")),
    );
    for link in listed_links(comparison) {
        lines.extend([
            String::new(),
            format!("{} → {}: {}", link.tx, link.rx, delivery(&link.tally)),
        ]);
        lines.extend(scores(link).into_iter().map(|line| format!("  {line}")));
    }
    match comparison.links.len() {
        0 if comparison
            .steps
            .iter()
            .all(|step| step.figures.lines.is_empty()) =>
        {
            lines.push("No step has sent a packet.".into())
        }
        count => {
            lines.extend((count > MOST_LINKS).then(|| {
                format!("Its {count} links are too many to list in full; --json has them.")
            }));
            lines.extend((!comparison.steps.is_empty()).then(String::new));
            lines.extend(comparison.steps.iter().flat_map(Step::lines));
        }
    }
    for (node, gaps) in &comparison.gaps {
        lines.push(format!(
            "gaps of {node}: {}, {} in all",
            gaps.len(),
            span(gaps.iter().sum())
        ));
    }
    lines
}

/// Returns the links that get a section of their own.
fn listed_links(comparison: &Comparison) -> Vec<&Link> {
    let mut listed: Vec<&Link> = comparison.links.iter().collect();
    if listed.len() > MOST_LINKS {
        // The steps sum up so many links. An import has no steps, so its busiest links are listed.
        let kept = if comparison.steps.is_empty() {
            BUSIEST
        } else {
            0
        };
        listed.sort_by_key(|link| std::cmp::Reverse(link.tally.sent()));
        listed.truncate(kept);
    }
    listed
}

fn scores(link: &Link) -> Vec<String> {
    let table = if link.ranking.is_empty() {
        Vec::new()
    } else {
        columns(&table(&link.ranking), 1)
    };
    let verdict = link
        .verdict
        .iter()
        .map(|verdict| format!("verdict: {}", verdict.text));
    means(link)
        .into_iter()
        .chain(table)
        .chain(verdict)
        .chain(caveats(link))
        .collect()
}
