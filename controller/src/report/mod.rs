//! One HTML page about a recording. It loads nothing and runs nothing, and all text in it is
//! escaped.

mod links;
mod samples;
mod site;
pub mod svg;
mod tables;
pub mod ticks;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use chrono_tz::Tz;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use tidelab_models::time::UtcTime;

use self::links::Figures;
use self::svg::Figure;
use self::tables::Rows;
use crate::analysis::bins::{Bin, bins};
use crate::analysis::compare::{Comparison, Link};
use crate::analysis::fit::Fit;
use crate::analysis::predict::Predictor;
use crate::analysis::words;
use crate::recording::is_real_date;
use crate::recording::{EventKind, View};
use crate::support::problem::Result;
use crate::support::screen::{brief_span, masked, printable};

/// The busiest links have figures, and the others their tables.
const MOST_DRAWN: usize = 12;
const MOST_LISTED: usize = 200;
const MOST_ROWS: usize = 1000;
/// In seconds: the shortest that makes no more bins than [`MOST_BINS`].
const BIN_LENGTHS: [u64; 8] = [1, 5, 10, 60, 300, 900, 3600, 86_400];
const MOST_BINS: u64 = 200;
const SECTIONS: [&str; 6] = ["Verdict", "Set-up", "Links", "Gaps", "Notes", "Sources"];

pub fn page(
    view: &View,
    predictor: &Predictor,
    comparison: &Comparison,
    fit: Option<&Fit>,
) -> Result<String> {
    let (plan, simulated) = (predictor.plan.as_ref(), comparison.simulated);
    let (zone, name) = (
        plan.map_or(Tz::UTC, |plan| plan.zone),
        printable(&comparison.name),
    );
    let mut drawn: Vec<&Link> = comparison.links.iter().collect();
    drawn.sort_by_key(|link| std::cmp::Reverse(link.tally.sent()));
    let samples = samples::gather(
        view,
        predictor,
        &drawn
            .iter()
            .take(MOST_DRAWN)
            .map(|link| link.ends)
            .collect::<Vec<_>>(),
    )?;
    let times = samples
        .values()
        .flat_map(|samples| samples.kept.iter().find_map(|sample| sample.time));
    let times: Option<[UtcTime; 2]> = view
        .stages
        .first()
        .map(|first| first.start)
        .or(times.min())
        .zip(view.campaign.latest)
        .map(Into::into);
    let whole = times.map_or(0, |[start, end]| end.since(start).as_secs());
    let length = Duration::from_secs(
        BIN_LENGTHS
            .into_iter()
            .find(|length| whole / length <= MOST_BINS)
            .unwrap_or(604_800),
    );
    let mut binned = BTreeMap::<_, Vec<Bin>>::new();
    if times.is_some() {
        bins(view, predictor, length, &mut |bin| {
            binned
                .entry(bin.ends)
                .or_default()
                .extend(samples.contains_key(&bin.ends).then_some(bin));
            Ok(())
        })?;
    }
    let figures = |link: &Link| {
        let figures = Figures {
            link,
            samples: samples.get(&link.ends)?,
            predictor,
            zone,
            simulated,
        };
        Some(figures.all(
            binned.get(&link.ends).map_or(&[], Vec::as_slice),
            &brief_span(length),
        ))
    };
    let (made_by, seed, devices) = view.versions()?;
    let (gaps, notes) = (
        tables::gaps(view, zone),
        tables::events(view, zone, |kind| kind == EventKind::Note)?,
    );
    let troubles = tables::events(view, zone, EventKind::is_trouble)?;
    let heading = |place: usize| html! { h2 id=(SECTIONS[place]) { (SECTIONS[place]) } };
    let body = html! {
        @if let Some([start, end]) = times.filter(|[start, _]| is_real_date(*start)) {
            p { (tables::clock(start, zone)) " to " (tables::clock(end, zone)) ". All times are in " (zone) "." }
        }
        @if simulated { p.warning { "SIMULATED. No radio measured these packets, and they say nothing of how true a model is." } }
        @if !comparison.finished { p.warning { "The campaign is unfinished, so its agents may hold more records." } }
        @if let Some(other) = &comparison.other_plan {
            @let file = Path::new(other).file_name().unwrap_or_default().to_string_lossy();
            p.warning { "The predictions and the set-up are those of another plan, " (printable(&file)) ", and not of the recording's own." }
        }
        @for sentence in &comparison.unapplied { p.warning { "Not applied: " (printable(sentence)) "." } }
        nav { @for section in SECTIONS { a href={ "#" (section) } { (section) } " " } }

        (heading(0))
        @if comparison.links.is_empty() { p { "No step has sent a packet." } } @else { (table(&tables::verdicts(comparison), 2)) }
        @for step in comparison.steps.iter().filter(|step| !step.figures.lines.is_empty()) { pre { (masked(&step.lines().join("\n"))) } }
        @if let Some(fit) = fit { pre { (masked(fit.lines().join("\n").trim())) } }

        (heading(1))
        @if let Some(plan) = plan { (table(&tables::set_up(plan), 2)) } @else { p { "There is no plan, so nothing is predicted." } }
        (table(&tables::nodes(view, predictor, &devices), 6))
        @if !comparison.steps.is_empty() { (table(&tables::steps(view, comparison, plan, zone), 3)) }
        @for one in times.and_then(|times| site::tide(predictor, times, zone)).into_iter().chain(site::map(view, predictor, &samples)) {
            (figure(&one, simulated))
        }

        (heading(2))
        p { "Bias is the mean of measured less predicted, and RMSE includes it. The best model comes first." }
        @if comparison.links.len() > MOST_DRAWN { p { "The " (MOST_DRAWN) " links with the most packets have figures." } }
        @if comparison.links.len() > MOST_LISTED { p { "No others are listed; " code { "tidelab compare --json" } " has all." } }
        @for link in comparison.links.iter().filter(|link| comparison.links.len() <= MOST_LISTED || samples.contains_key(&link.ends)) {
            h3 { (printable(&format!("{} → {}", link.tx, link.rx))) }
            p { (words::delivery(&link.tally)) @if let Some(means) = words::means(link) { "; " (means) } "." }
            @if !link.ranking.is_empty() { (table(&words::table(&link.ranking), 1)) }
            ul { @for caveat in words::caveats(link) { li { (printable(&caveat)) } } }
            @for one in figures(link).unwrap_or_default() { (figure(&one, simulated)) }
        }

        (heading(3))
        @if view.stages.is_empty() && gaps.len() == 1 { p { "A log does not say when its receiver was off." } }
        @else if gaps.len() == 1 { p { "None: each node with an agent is known to have worked throughout." } }
        @else { p { "In these times a node is not known to have worked. Packets that went missing then are no loss." } (table(&gaps, 2)) }

        (heading(4))
        @if notes.len() > 1 { (table(&notes, 2)) } @else { p { "There are none." } }
        @if troubles.len() > 1 { h3 { "Alarms" } (table(&troubles, 2)) }

        (heading(5))
        ul {
            li { "Recorded by tidelab " (printable(&made_by)) @if let Some(seed) = seed { ", with the seed " (seed as u64) } "." }
            li { "Scored and drawn by tidelab " (env!("CARGO_PKG_VERSION")) "." }
            @if let Some(credit) = plan.and_then(|plan| plan.tide_station.as_ref()) { li { (printable(credit)) } }
            li { "The models follow M. Gutiérrez Gaitán, " cite { "Real-Time Overwater Wireless Network Design" } ", and ITU-R P.526 and P.527." }
        }
        @if let Some(plan) = plan { details { summary { "The plan" } pre { (masked(&plan.source.text)) } } }
    };
    Ok(frame(&name, simulated, &body))
}

/// A whole page, which loads nothing.
pub fn frame(name: &str, simulated: bool, body: &Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (name) @if simulated { " (SIMULATED)" } }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                h1 { (name) }
                (body)
            }
        }
        "\n"
    };
    page.into_string()
}

/// The columns from `labels` on hold numbers.
pub fn table(rows: &Rows, labels: usize) -> Markup {
    html! {
        div.table { table {
            @if rows[0].iter().any(|cell| !cell.is_empty()) {
                tr { @for (column, cell) in rows[0].iter().enumerate() { th.number[column >= labels] { (cell) } } }
            }
            @for row in rows.iter().skip(1).take(MOST_ROWS) {
                tr { @for (column, cell) in row.iter().enumerate() { td.number[column >= labels] { (printable(cell)) } } }
            }
        } }
        @if rows.len() > MOST_ROWS + 1 { p { "And " (rows.len() - MOST_ROWS - 1) " more, which " code { "tidelab export" } " has." } }
    }
}

pub fn figure(figure: &Figure, simulated: bool) -> Markup {
    let svg = figure.svg(simulated);
    let file = figure
        .name
        .split(|character: char| !character.is_alphanumeric())
        .collect::<Vec<_>>()
        .join("-");
    html! {
        figure {
            (svg)
            figcaption {
                (printable(&figure.caption)) " "
                a download={ (file) ".svg" } href={ "data:image/svg+xml;base64," (BASE64_STANDARD.encode(&svg.0)) } { "Save as SVG" }
            }
        }
    }
}
