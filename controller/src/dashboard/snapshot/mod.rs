//! One moment of a recording, as the plain values that the panels draw.

mod alarms;
mod charts;
mod guidance;
mod map;
mod mesh;
mod modes;
mod nodes;
mod side;
mod slots;

use std::time::Duration;

use chrono_tz::Tz;
use tidelab_models::time::UtcTime;

use self::alarms::Alarm;
pub use self::alarms::LOW_BATTERY;
pub use self::charts::{Axis, Chart, Plot, TideChart};
pub use self::guidance::Guidance;
pub use self::map::Map;
pub use self::mesh::{Mesh, Slotframe};
pub use self::nodes::{Health, NodeRow};
pub use self::side::Side;
use super::history::{History, Totals};
use super::{Dashboard, Dialogue, View};
use crate::campaign::keys::question;
use crate::campaign::{Running, StopRequest};
use crate::recording::is_real_date;
use crate::recording::{Origin, State};
use crate::support::input::time::local;
use crate::support::screen::{printable, span};

/// The most events that a snapshot holds, which is more than any screen has room for.
const EVENTS: usize = 200;

/// All that one frame shows. What only other views show is left empty.
pub struct Snapshot {
    pub view: View,
    pub scroll: usize,
    pub name: String,
    pub simulated: bool,
    /// The word in the header, such as LIVE or PAUSED.
    pub status: String,
    pub clock: String,
    pub packets: u64,
    pub nodes: Vec<NodeRow>,
    pub links: Vec<LinkRow>,
    /// The index in `links` of the link that the chart shows.
    pub selected: usize,
    pub chart: Option<Chart>,
    pub tide: Option<TideChart>,
    pub progress: Option<Progress>,
    /// The events so far, the latest first.
    pub events: Vec<EventRow>,
    /// What needs the user now.
    pub alarms: Vec<String>,
    /// What the campaign waits for the user to do.
    pub question: Option<String>,
    pub guidance: Option<Guidance>,
    pub side: Option<Side>,
    pub map: Map,
    pub mesh: Option<Mesh>,
    pub prompt: Prompt,
}

/// A link in the table of links, with its totals up to the moment that is shown.
pub struct LinkRow {
    pub ends: (usize, usize),
    pub name: String,
    pub totals: Totals,
}

/// How far the plan has got.
pub struct Progress {
    pub step: String,
    pub mode: String,
    pub share: f64,
    pub left: Duration,
}

/// A line in the list of events.
pub struct EventRow {
    pub time: String,
    pub text: String,
    pub is_trouble: bool,
}

/// What the bottom line shows.
pub enum Prompt {
    Keys,
    Help,
    ConfirmEnd,
    ConfirmSkip,
    ConfirmLast,
    /// A note is being typed. These are its time and its text so far.
    Note(String, String),
    Stopping,
    /// The campaign is over, and this is its file.
    Saved(String),
}

impl Snapshot {
    /// Takes the moment that the dashboard shows. `running` is the campaign that this program is
    /// carrying out, if it is not over.
    pub fn take(dashboard: &Dashboard, running: Option<&Running>) -> Self {
        let history = &dashboard.history;
        let now = dashboard.now();
        let zone = dashboard.zone();
        let view = dashboard.view;
        let links = links(history);
        let nodes = node_rows(dashboard);
        let guidance = guidance::of(history, now);
        let all = &history.links.all;
        let selected = all
            .keys()
            .position(|link| Some(*link) == dashboard.selected)
            .unwrap_or(0);
        let has_chart = ![View::Network, View::Events].contains(&view);
        let shown = all.iter().zip(&links).nth(selected).filter(|_| has_chart);
        let chart = shown.map(|((&ends, link), row)| {
            charts::signal(history, ends, link, row, now, axis(dashboard), zone)
        });
        let skipped_events = if view == View::Events {
            dashboard.scroll
        } else {
            0
        };
        Self {
            name: printable(&history.campaign.name),
            simulated: history.campaign.simulated,
            status: status(dashboard, running.is_some()) + &reading_status(history),
            clock: clock(history, now, zone),
            packets: links.iter().map(|link| link.totals.tally.sent()).sum(),
            selected,
            chart,
            tide: charts::tide(history, now, zone),
            progress: progress(history, now),
            events: events(history, now, zone, skipped_events),
            alarms: shown_alarms(dashboard, &nodes),
            question: asked(dashboard, now),
            side: shown
                .filter(|_| view == View::Link)
                .and_then(|((&ends, link), _)| side::of(history, ends, link, now)),
            map: match view {
                View::Map => map::of(history, links.get(selected), guidance.as_ref(), now),
                View::Network => map::of(history, None, None, now).or_ring(&nodes),
                View::Overview | View::Link | View::Events => Map::default(),
            },
            mesh: (view == View::Network)
                .then(|| modes::of(history, now))
                .flatten(),
            guidance,
            view,
            scroll: dashboard.scroll,
            prompt: prompt(dashboard, running),
            links,
            nodes,
        }
    }
}

/// Returns all alarms that hold, including those that the user has hidden.
pub fn alarms(dashboard: &Dashboard) -> Vec<Alarm> {
    alarms::of(&dashboard.history, &node_rows(dashboard), dashboard.now())
}

/// Returns the dashboard's own failures, and then the alarms that the user has not hidden.
fn shown_alarms(dashboard: &Dashboard, nodes: &[NodeRow]) -> Vec<String> {
    let raised = alarms::of(&dashboard.history, nodes, dashboard.now())
        .into_iter()
        .filter(|alarm| !dashboard.silenced.contains(&alarm.key));
    let own = [&dashboard.refusal, &dashboard.trouble]
        .into_iter()
        .flatten()
        .map(|trouble| printable(trouble));
    own.chain(raised.map(|alarm| alarm.text)).collect()
}

fn node_rows(dashboard: &Dashboard) -> Vec<NodeRow> {
    let history = &dashboard.history;
    let is_live = dashboard.playback.is_following() && !history.campaign.state.is_over();
    nodes::rows(history, dashboard.now(), is_live)
}

fn clock(history: &History, now: UtcTime, zone: Tz) -> String {
    match history.campaign.latest {
        Some(_) if is_real_date(now) => local(now, zone, "%Y-%m-%d %H:%M:%S %Z"),
        Some(_) => local(now, zone, "%H:%M:%S, date unknown"),
        None => String::new(),
    }
}

/// Returns what is added to the status while a long recording is still being read.
fn reading_status(history: &History) -> String {
    history.share_read.map_or(String::new(), |share| {
        format!(", READING {:.0} %", (100.0 * share).min(99.0))
    })
}

fn prompt(dashboard: &Dashboard, running: Option<&Running>) -> Prompt {
    let zone = dashboard.zone();
    let has_just_ended = dashboard.history.campaign.state.is_over()
        && dashboard.playback.is_following()
        && dashboard.last_growth.is_some();
    match (&dashboard.dialogue, running) {
        (Dialogue::Help, _) => Prompt::Help,
        (Dialogue::ConfirmEnd, Some(_)) => Prompt::ConfirmEnd,
        (Dialogue::ConfirmSkip(_), _) => Prompt::ConfirmSkip,
        (Dialogue::ConfirmLast(_), _) => Prompt::ConfirmLast,
        (Dialogue::Note(time, text), _) => {
            Prompt::Note(local(*time, zone, "%H:%M:%S"), printable(text))
        }
        (_, Some(running)) if running.requested() != StopRequest::CarryOn => Prompt::Stopping,
        _ if has_just_ended => Prompt::Saved(printable(&dashboard.path.display().to_string())),
        _ => Prompt::Keys,
    }
}

/// Returns the axis that the user has chosen, or else the usual one for the selected link.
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

/// Returns the prompt that the campaign is waiting on, whatever moment is shown. If there is none,
/// it returns the one that was open at `now`.
fn asked(dashboard: &Dashboard, now: UtcTime) -> Option<String> {
    let history = &dashboard.history;
    let progress = &dashboard.history.progress;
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
    let playback = &dashboard.playback;
    let campaign = &dashboard.history.campaign;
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
    let start = history.stages.first()?.start;
    let end = history.end()?;
    let stages = &history.stages;
    let place = stages.partition_point(|stage| stage.end <= now);
    let next = stages[place..].iter().find(|stage| stage.step.is_some());
    let count = stages.iter().filter_map(|stage| stage.step).max()?;
    let numbered = next.and_then(|next| Some((next, next.step?)));
    let step = match (stages.get(place), numbered) {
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
