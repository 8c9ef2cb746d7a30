//! The sections of a recording's page.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use chrono_tz::Tz;
use maud::{Markup, html};
use tidelab_models::time::UtcTime;

use super::links::LinkFigures;
use super::samples::{self, Samples};
use super::svg::Figure;
use super::{figure, site, table, tables};
use crate::analysis::bins::{Bin, bins};
use crate::analysis::compare::{Comparison, Link};
use crate::analysis::fit::Fit;
use crate::analysis::predict::Predictor;
use crate::analysis::words;
use crate::plan::Plan;
use crate::recording::{EventKind, View, is_real_date};
use crate::support::problem::Result;
use crate::support::screen::{brief_span, masked, printable};

/// Only this many links have figures: those with the most packets.
const MOST_DRAWN: usize = 12;
/// With more links than this, only those with figures are listed.
const MOST_LISTED: usize = 200;
/// The lengths that a bin may have, in seconds. The shortest is used that makes no more bins than
/// [`MOST_BINS`], or else a week.
const BIN_LENGTHS: [u64; 8] = [1, 5, 10, 60, 300, 900, 3600, 86_400];
const WEEK_S: u64 = 604_800;
const MOST_BINS: u64 = 200;

/// Everything that the sections are made from.
pub struct Page<'a> {
    view: &'a View<'a>,
    predictor: &'a Predictor,
    comparison: &'a Comparison,
    plan: Option<&'a Plan>,
    zone: Tz,
    /// When the campaign began and ended, if that is known.
    period: Option<[UtcTime; 2]>,
    /// The packets of the links that have figures.
    samples: BTreeMap<(usize, usize), Samples>,
    bins: BTreeMap<(usize, usize), Vec<Bin>>,
    bin_length: Duration,
}

impl<'a> Page<'a> {
    /// Reads the packets that the figures need.
    pub fn read(
        view: &'a View<'a>,
        predictor: &'a Predictor,
        comparison: &'a Comparison,
    ) -> Result<Self> {
        let samples = samples::gather(view, predictor, &busiest_links(comparison))?;
        let first_sample = samples
            .values()
            .filter_map(|samples| samples.kept.iter().find_map(|sample| sample.time))
            .min();
        let start = view
            .stages
            .first()
            .map(|first| first.start)
            .or(first_sample);
        let period: Option<[UtcTime; 2]> = start.zip(view.campaign.latest).map(Into::into);
        let bin_length = bin_length(period);
        let mut by_link = BTreeMap::<_, Vec<Bin>>::new();
        if period.is_some() {
            bins(view, predictor, bin_length, &mut |bin| {
                if samples.contains_key(&bin.ends) {
                    by_link.entry(bin.ends).or_default().push(bin);
                }
                Ok(())
            })?;
        }
        let plan = predictor.plan.as_ref();
        Ok(Self {
            view,
            predictor,
            comparison,
            plan,
            zone: plan.map_or(Tz::UTC, |plan| plan.zone),
            period,
            samples,
            bins: by_link,
            bin_length,
        })
    }

    /// Returns all that comes under the page's title.
    pub fn body(&self, fit: Option<&Fit>) -> Result<Markup> {
        let (recorded_by, seed, devices) = self.view.versions()?;
        let sections = [
            ("Verdict", self.verdict(fit)),
            ("Set-up", self.set_up(&devices)),
            ("Links", self.links()),
            ("Gaps", self.gaps()),
            ("Notes", self.notes()?),
            ("Sources", self.sources(&recorded_by, seed)),
        ];
        Ok(html! {
            (self.preamble())
            nav { @for (title, _) in &sections { a href={ "#" (title) } { (title) } " " } }
            @for (title, content) in &sections {
                h2 id=(title) { (title) }
                (content)
            }
        })
    }

    /// Gives the campaign's dates, and the warnings that apply to the whole page.
    fn preamble(&self) -> Markup {
        let comparison = self.comparison;
        html! {
            @if let Some([start, end]) = self.period.filter(|[start, _]| is_real_date(*start)) {
                p {
                    (tables::clock(start, self.zone)) " to " (tables::clock(end, self.zone))
                    ". All times are in " (self.zone) "."
                }
            }
            @if comparison.simulated {
                p.warning {
                    "SIMULATED. No radio measured these packets, "
                    "and they say nothing of how true a model is."
                }
            }
            @if !comparison.finished {
                p.warning { "The campaign is unfinished, so its agents may hold more records." }
            }
            @if let Some(other) = &comparison.other_plan {
                @let file = Path::new(other).file_name().unwrap_or_default().to_string_lossy();
                p.warning {
                    "The predictions and the set-up are those of another plan, "
                    (printable(&file)) ", and not of the recording's own."
                }
            }
            @for sentence in &comparison.unapplied {
                p.warning { "Not applied: " (printable(sentence)) "." }
            }
        }
    }

    fn verdict(&self, fit: Option<&Fit>) -> Markup {
        let comparison = self.comparison;
        html! {
            @if comparison.links.is_empty() {
                p { "No step has sent a packet." }
            } @else {
                (table(&tables::verdicts(comparison), 2))
            }
            @for step in comparison.steps.iter().filter(|step| !step.figures.lines.is_empty()) {
                pre { (masked(&step.lines().join("\n"))) }
            }
            @if let Some(fit) = fit {
                pre { (masked(fit.lines().join("\n").trim())) }
            }
        }
    }

    fn set_up(&self, devices: &[[String; 3]]) -> Markup {
        let tide = self
            .period
            .and_then(|period| site::tide(self.predictor, period, self.zone));
        let map = site::map(self.view, self.predictor, &self.samples);
        html! {
            @if let Some(plan) = self.plan {
                (table(&tables::set_up(plan), 2))
            } @else {
                p { "There is no plan, so nothing is predicted." }
            }
            (table(&tables::nodes(self.view, self.predictor, devices), 6))
            @if !self.comparison.steps.is_empty() {
                (table(&tables::steps(self.view, self.comparison, self.plan, self.zone), 3))
            }
            @for one in tide.iter().chain(&map) { (figure(one, self.comparison.simulated)) }
        }
    }

    fn links(&self) -> Markup {
        let links = &self.comparison.links;
        let is_listed =
            |link: &&Link| links.len() <= MOST_LISTED || self.samples.contains_key(&link.ends);
        html! {
            p {
                "Bias is the mean of measured less predicted, and RMSE includes it. "
                "The best model comes first."
            }
            @if links.len() > MOST_DRAWN {
                p { "The " (MOST_DRAWN) " links with the most packets have figures." }
            }
            @if links.len() > MOST_LISTED {
                p { "No others are listed; " code { "tidelab compare --json" } " has all." }
            }
            @for link in links.iter().filter(is_listed) { (self.link(link)) }
        }
    }

    fn link(&self, link: &Link) -> Markup {
        html! {
            h3 { (printable(&format!("{} → {}", link.tx, link.rx))) }
            p {
                (words::delivery(&link.tally))
                @if let Some(means) = words::means(link) { "; " (means) }
                "."
            }
            @if !link.ranking.is_empty() { (table(&words::table(&link.ranking), 1)) }
            ul { @for caveat in words::caveats(link) { li { (printable(&caveat)) } } }
            @for one in self.link_figures(link) { (figure(&one, self.comparison.simulated)) }
        }
    }

    fn link_figures(&self, link: &Link) -> Vec<Figure> {
        let Some(samples) = self.samples.get(&link.ends) else {
            return Vec::new();
        };
        let figures = LinkFigures {
            link,
            samples,
            predictor: self.predictor,
            zone: self.zone,
            simulated: self.comparison.simulated,
        };
        let bins = self.bins.get(&link.ends).map_or(&[][..], Vec::as_slice);
        figures.all(bins, &brief_span(self.bin_length))
    }

    fn gaps(&self) -> Markup {
        let gaps = tables::gaps(self.view, self.zone);
        html! {
            @if tables::has_data(&gaps) {
                p {
                    "In these times a node is not known to have worked. "
                    "Packets that went missing then are no loss."
                }
                (table(&gaps, 2))
            } @else if self.view.stages.is_empty() {
                p { "A log does not say when its receiver was off." }
            } @else {
                p { "None: each node with an agent is known to have worked throughout." }
            }
        }
    }

    fn notes(&self) -> Result<Markup> {
        let notes = tables::events(self.view, self.zone, |kind| kind == EventKind::Note)?;
        let alarms = tables::events(self.view, self.zone, EventKind::is_trouble)?;
        Ok(html! {
            @if tables::has_data(&notes) { (table(&notes, 2)) } @else { p { "There are none." } }
            @if tables::has_data(&alarms) { h3 { "Alarms" } (table(&alarms, 2)) }
        })
    }

    fn sources(&self, recorded_by: &str, seed: Option<i64>) -> Markup {
        html! {
            ul {
                li {
                    "Recorded by tidelab " (printable(recorded_by))
                    @if let Some(seed) = seed { ", with the seed " (seed as u64) }
                    "."
                }
                li { "Scored and drawn by tidelab " (env!("CARGO_PKG_VERSION")) "." }
                @if let Some(credit) = self.plan.and_then(|plan| plan.tide_station.as_ref()) {
                    li { (printable(credit)) }
                }
                li {
                    "The models follow M. Gutiérrez Gaitán, "
                    cite { "Real-Time Overwater Wireless Network Design" }
                    ", and ITU-R P.526 and P.527."
                }
            }
            @if let Some(plan) = self.plan {
                details { summary { "The plan" } pre { (masked(&plan.source.text)) } }
            }
        }
    }
}

/// Returns the ends of the links that have figures.
fn busiest_links(comparison: &Comparison) -> Vec<(usize, usize)> {
    let mut links: Vec<&Link> = comparison.links.iter().collect();
    links.sort_by_key(|link| std::cmp::Reverse(link.tally.sent()));
    links
        .iter()
        .take(MOST_DRAWN)
        .map(|link| link.ends)
        .collect()
}

fn bin_length(period: Option<[UtcTime; 2]>) -> Duration {
    let whole = period.map_or(0, |[start, end]| end.since(start).as_secs());
    let length = BIN_LENGTHS
        .into_iter()
        .find(|length| whole / length <= MOST_BINS);
    Duration::from_secs(length.unwrap_or(WEEK_S))
}
