//! One moment of a recording, as the plain values that the panels draw.

mod charts;
mod nodes;

use std::time::Duration;

use chrono_tz::Tz;
use tidelab_models::time::UtcTime;

pub use self::charts::{Axis, Chart, Plot, TideChart};
pub use self::nodes::{Health, NodeRow};
use super::Dashboard;
use super::history::{History, Totals};
use crate::analysis::predict::is_real_date;
use crate::input::time::local;
use crate::recording::{Origin, State};
use crate::run::{Running, Wish};
use crate::screen::printable;

/// More than any screen has room for.
const EVENTS: usize = 60;

pub struct Snapshot {
    pub name: String,
    pub simulated: bool,
    /// Live, paused and so on.
    pub status: String,
    pub clock: String,
    pub packets: u64,
    pub nodes: Vec<NodeRow>,
    pub links: Vec<LinkRow>,
    pub selected: usize,
    pub chart: Option<Chart>,
    pub tide: Option<TideChart>,
    pub progress: Option<Progress>,
    /// The latest first.
    pub events: Vec<EventRow>,
    /// What needs the user now.
    pub alarm: Option<String>,
    pub prompt: Prompt,
}

pub struct LinkRow {
    pub name: String,
    pub totals: Totals,
}

pub struct Progress {
    pub step: String,
    pub share: f64,
    pub left: Duration,
}

pub struct EventRow {
    pub time: String,
    pub text: String,
    pub is_trouble: bool,
}

pub enum Prompt {
    Keys,
    ConfirmEnd,
    Stopping,
    /// The campaign is over, and this is its file.
    Saved(String),
}

impl Snapshot {
    /// `running` is the campaign that this program is carrying out, if it is not over.
    pub fn take(dashboard: &Dashboard, running: Option<&Running>) -> Self {
        let (history, following) = (&dashboard.history, dashboard.playback.is_following());
        let now = dashboard.playback.cursor(&history.recorded());
        let zone = history.predictor.plan.as_ref().map_or(Tz::UTC, |plan| plan.zone);
        let over = history.campaign.state.is_over();
        let (links, nodes) = (links(history, now), nodes::rows(history, now, following && !over));
        let selected = history.links.keys().position(|link| Some(*link) == dashboard.selected).unwrap_or(0);
        let shown = history.links.iter().zip(&links).nth(selected);
        let chart =
            shown.map(|((&ends, link), row)| charts::signal(history, ends, link, row, now, dashboard.axis, zone));
        let fault = nodes.iter().find_map(|node| Some(format!("{}: {}", node.name, node.fault.as_ref()?)));
        Self {
            name: printable(&history.campaign.name),
            simulated: history.campaign.simulated,
            status: status(dashboard, running.is_some()),
            clock: match history.campaign.latest {
                Some(_) if is_real_date(now) => local(now, zone, "%Y-%m-%d %H:%M:%S %Z"),
                Some(_) => local(now, zone, "%H:%M:%S, date unknown"),
                None => String::new(),
            },
            packets: links.iter().map(|link| link.totals.tally.sent()).sum(),
            selected,
            chart,
            tide: charts::tide(history, now, zone),
            progress: progress(history, now),
            events: events(history, now, zone),
            alarm: dashboard.trouble.as_deref().map(printable).or(fault),
            prompt: match running {
                Some(_) if dashboard.confirming => Prompt::ConfirmEnd,
                Some(running) if running.wished() != Wish::CarryOn => Prompt::Stopping,
                _ if over && following && dashboard.grew.is_some() => Prompt::Saved(printable(&dashboard.path)),
                _ => Prompt::Keys,
            },
            links,
            nodes,
        }
    }
}

fn status(dashboard: &Dashboard, is_running: bool) -> String {
    let (playback, campaign) = (&dashboard.playback, &dashboard.history.campaign);
    match campaign.state {
        _ if playback.paused => format!("PAUSED ×{}", playback.speed()),
        _ if !playback.is_following() => format!("REPLAY ×{}", playback.speed()),
        _ if campaign.origin == Origin::Import => "IMPORTED".into(),
        State::Finished => "FINISHED".into(),
        State::Stopped => "STOPPED".into(),
        State::Running | State::Stopping if is_running || dashboard.is_growing() => "LIVE".into(),
        State::Running | State::Stopping => "UNFINISHED".into(),
    }
}

fn links(history: &History, now: UtcTime) -> Vec<LinkRow> {
    let rows = history.links.iter().map(|(&(tx, rx), link)| LinkRow {
        name: printable(&format!("{} → {}", history.nodes[tx].name, history.nodes[rx].name)),
        totals: link.totals(link.until(now).len()),
    });
    rows.collect()
}

fn progress(history: &History, now: UtcTime) -> Option<Progress> {
    let (first, last) = (history.stages.first()?, history.stages.last()?);
    let stage = history.stages.iter().find(|stage| now < stage.end);
    let step = stage.map_or("all steps done".into(), |stage| match stage.step.zip(last.step) {
        Some((step, last)) => format!("{}/{} {}", u64::from(step) + 1, u64::from(last) + 1, printable(&stage.name)),
        None => "pre-flight".into(),
    });
    let share = now.since(first.start).as_secs_f64() / last.end.since(first.start).as_secs_f64().max(1e-6);
    Some(Progress { step, share: share.min(1.0), left: last.end.since(now) })
}

fn events(history: &History, now: UtcTime, zone: Tz) -> Vec<EventRow> {
    let at_end = now >= *history.recorded().end();
    let past = history.events.iter().rev().filter(|event| at_end || event.time <= Some(now));
    let rows = past.take(EVENTS).map(|event| EventRow {
        time: event.time.map_or_else(String::new, |time| local(time, zone, "%H:%M:%S ")),
        text: printable(&event.describe(&history.nodes)),
        is_trouble: event.kind.is_trouble(),
    });
    rows.collect()
}
