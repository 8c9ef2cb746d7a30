//! One moment of a recording, as the plain values that the panels draw.

mod alarms;
mod charts;
mod helm;
mod map;
mod mesh;
mod nodes;
mod side;
mod slots;

use std::time::Duration;

use chrono_tz::Tz;
use tidelab_models::time::UtcTime;

use self::alarms::Alarm;
pub use self::alarms::LOW_BATTERY;
pub use self::charts::{Axis, Chart, Plot, TideChart};
pub use self::helm::Helm;
pub use self::map::Map;
pub use self::mesh::Mesh;
pub use self::nodes::{Health, NodeRow};
pub use self::side::Side;
pub use self::slots::Slotframe;
use super::history::{History, Totals};
use super::{Dashboard, Dialogue, View};
use crate::campaign::keys::question;
use crate::campaign::{Running, StopRequest};
use crate::recording::is_real_date;
use crate::recording::{Origin, State};
use crate::support::input::time::local;
use crate::support::screen::{printable, span};

/// More than any screen has room for.
const EVENTS: usize = 200;

/// What only other views show is left empty.
pub struct Snapshot {
    pub view: View,
    pub scroll: usize,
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
    pub alarms: Vec<String>,
    /// What the campaign waits for the user to do.
    pub question: Option<String>,
    pub helm: Option<Helm>,
    pub side: Option<Side>,
    pub map: Map,
    pub mesh: Option<Mesh>,
    pub prompt: Prompt,
}

pub struct LinkRow {
    pub ends: (usize, usize),
    pub name: String,
    pub totals: Totals,
}

pub struct Progress {
    pub step: String,
    pub mode: String,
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
    Help,
    ConfirmEnd,
    ConfirmSkip,
    ConfirmLast,
    /// Its time, and the text so far.
    Note(String, String),
    Stopping,
    /// The campaign is over, and this is its file.
    Saved(String),
}

impl Snapshot {
    /// `running` is the campaign that this program is carrying out, if it is not over.
    pub fn take(dashboard: &Dashboard, running: Option<&Running>) -> Self {
        let (history, following) = (&dashboard.history, dashboard.playback.is_following());
        let (now, zone, view, over) = (
            dashboard.now(),
            dashboard.zone(),
            dashboard.view,
            history.campaign.state.is_over(),
        );
        let (links, nodes, helm) = (
            links(history),
            nodes::rows(history, now, following && !over),
            helm::of(history, now),
        );
        let selected = history
            .links
            .all
            .keys()
            .position(|link| Some(*link) == dashboard.selected)
            .unwrap_or(0);
        let shown = history
            .links
            .all
            .iter()
            .zip(&links)
            .nth(selected)
            .filter(|_| ![View::Network, View::Events].contains(&view));
        let chart = shown.map(|((&ends, link), row)| {
            charts::signal(history, ends, link, row, now, axis(dashboard), zone)
        });
        let raised = alarms::of(history, &nodes, now)
            .into_iter()
            .filter(|alarm| !dashboard.silenced.contains(&alarm.key));
        let own = [&dashboard.refusal, &dashboard.trouble]
            .into_iter()
            .flatten()
            .map(|trouble| printable(trouble));
        Self {
            name: printable(&history.campaign.name),
            simulated: history.campaign.simulated,
            status: status(dashboard, running.is_some())
                + &history.reading.map_or(String::new(), |share| {
                    format!(", READING {:.0} %", (100.0 * share).min(99.0))
                }),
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
            events: events(
                history,
                now,
                zone,
                if view == View::Events {
                    dashboard.scroll
                } else {
                    0
                },
            ),
            alarms: own.chain(raised.map(|alarm| alarm.text)).collect(),
            question: asked(dashboard, now),
            side: shown
                .filter(|_| view == View::Link)
                .and_then(|((&ends, link), _)| side::of(history, ends, link, now)),
            map: match view {
                View::Map => map::of(history, links.get(selected), helm.as_ref(), now),
                View::Network => map::of(history, None, None, now).or_ring(&nodes),
                _ => Map::default(),
            },
            mesh: (view == View::Network)
                .then(|| mesh::of(history, now))
                .flatten(),
            helm,
            view,
            scroll: dashboard.scroll,
            prompt: match (&dashboard.dialogue, running) {
                (Dialogue::Help, _) => Prompt::Help,
                (Dialogue::ConfirmEnd, Some(_)) => Prompt::ConfirmEnd,
                (Dialogue::ConfirmSkip(_), _) => Prompt::ConfirmSkip,
                (Dialogue::ConfirmLast(_), _) => Prompt::ConfirmLast,
                (Dialogue::Note(time, text), _) => {
                    Prompt::Note(local(*time, zone, "%H:%M:%S"), printable(text))
                }
                (_, Some(running)) if running.requested() != StopRequest::CarryOn => {
                    Prompt::Stopping
                }
                _ if over && following && dashboard.grew.is_some() => {
                    Prompt::Saved(printable(&dashboard.path.display().to_string()))
                }
                _ => Prompt::Keys,
            },
            links,
            nodes,
        }
    }
}

/// Also those that the user has put aside.
pub fn alarms(dashboard: &Dashboard) -> Vec<Alarm> {
    let (history, now) = (&dashboard.history, dashboard.now());
    alarms::of(
        history,
        &nodes::rows(
            history,
            now,
            dashboard.playback.is_following() && !history.campaign.state.is_over(),
        ),
        now,
    )
}

pub fn axis(dashboard: &Dashboard) -> Axis {
    let links = &dashboard.history.links.all;
    let link = dashboard
        .selected
        .and_then(|ends| links.get(&ends))
        .or(links.values().next());
    dashboard
        .axis
        .or(link.map(Axis::usual))
        .unwrap_or(Axis::Time)
}

/// A prompt that is waiting now shows wherever the display is. Otherwise, the one that was out at
/// `now`.
fn asked(dashboard: &Dashboard, now: UtcTime) -> Option<String> {
    let (history, progress) = (&dashboard.history, &dashboard.history.progress);
    let (stage, number) = dashboard.awaited().or_else(|| progress.awaited(now))?;
    let prompt = Some(&progress.script.rules[stage].prompt).filter(|prompt| !prompt.is_empty())?;
    let left = Duration::from_secs(
        progress
            .limit(number)?
            .since(*history.recorded().end())
            .as_secs(),
    );
    Some(printable(&match dashboard.awaited() {
        Some(_) => format!(
            "{}; it waits {} more at most",
            question(&history.stages[stage], prompt),
            span(left)
        ),
        None if history.campaign.origin == Origin::Simulation => {
            format!("{prompt} (the simulator presses Enter)")
        }
        None => format!("{prompt} (waiting for Enter)"),
    }))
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

fn links(history: &History) -> Vec<LinkRow> {
    let rows = history.links.all.iter().map(|(&(tx, rx), link)| LinkRow {
        ends: (tx, rx),
        name: printable(&format!(
            "{} → {}",
            history.nodes[tx].name, history.nodes[rx].name
        )),
        totals: link.shown,
    });
    rows.collect()
}

fn progress(history: &History, now: UtcTime) -> Option<Progress> {
    let (start, end, stages) = (
        history.stages.first()?.start,
        history.end()?,
        &history.stages,
    );
    let place = stages.partition_point(|stage| stage.end <= now);
    let (next, count) = (
        stages[place..].iter().find(|stage| stage.step.is_some()),
        stages.iter().filter_map(|stage| stage.step).max()?,
    );
    let step = match (
        stages.get(place),
        next.and_then(|next| Some((next, next.step?))),
    ) {
        (Some(stage), _) if stage.step.is_none() && stage.start <= now => printable(&stage.name),
        (Some(stage), Some((next, step))) => {
            let wait = Duration::from_secs(stage.start.since(now).as_secs());
            let wait = if wait.is_zero() {
                String::new()
            } else {
                format!(" in {}", span(wait))
            };
            format!(
                "{}/{} {}{wait}",
                u64::from(step) + 1,
                u64::from(count) + 1,
                printable(&next.name)
            )
        }
        _ => "all steps done".into(),
    };
    let share = now.since(start).as_secs_f64() / end.since(start).as_secs_f64().max(1e-6);
    Some(Progress {
        step,
        mode: printable(&next.or(stages.last())?.mode),
        share: share.min(1.0),
        left: end.since(now),
    })
}

fn events(history: &History, now: UtcTime, zone: Tz, skip: usize) -> Vec<EventRow> {
    let past = history.events_until(now).iter().rev().skip(skip);
    let rows = past.take(EVENTS).map(|event| EventRow {
        time: event
            .time
            .map_or_else(String::new, |time| local(time, zone, "%H:%M:%S ")),
        text: printable(&event.describe(&history.nodes)),
        is_trouble: event.kind.is_trouble(),
    });
    rows.collect()
}
