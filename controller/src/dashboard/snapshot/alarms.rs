//! What needs the user at one moment, and what to do about it.

use std::time::Duration;

use tidelab_models::time::UtcTime;

use super::nodes::{Health, NodeRow};
use crate::dashboard::history::{History, LATEST, LinkHistory};
use crate::plan::Gps;
use crate::recording::{Event, EventKind, Origin};
use crate::support::screen::{printable, span};

/// The voltage at which a lithium cell has about a tenth of its charge left.
pub const LOW_BATTERY: f64 = 3.5;
/// A GPS fix that is older than this no longer says where the node is.
pub const STALE_FIX: Duration = Duration::from_secs(10);
/// How long a passing event stays up, and how fresh a link's packets must be to judge it.
const RECENT: Duration = Duration::from_secs(60);
/// A link raises an alarm if the median error of its latest packets is greater than this.
const OFF_DB: f64 = 10.0;

/// Something that needs the user's attention.
pub struct Alarm {
    /// Identifies the alarm, and stays the same for as long as its cause lasts.
    pub key: String,
    pub text: String,
}

/// A list of alarms in which each key appears once.
#[derive(Default)]
struct Alarms(Vec<Alarm>);

impl Alarms {
    fn raise(&mut self, key: String, text: &str) {
        if self.0.iter().all(|known| known.key != key) {
            let text = printable(text);
            self.0.push(Alarm { key, text });
        }
    }

    /// Raises an alarm for each agent that is out of contact, and each other node with a fault.
    fn check_faults(&mut self, nodes: &[NodeRow]) {
        for node in nodes {
            let Some(fault) = &node.fault else { continue };
            if node.health == Health::OutOfContact {
                let text = format!("{fault}. It keeps recording; check its network and power");
                self.raise(format!("agent {}", node.agent), &text);
            } else {
                let text = format!("{}: {fault}", node.name);
                self.raise(format!("node {}", node.name), &text);
            }
        }
    }

    /// Raises the recorded alarms that are recent, or that concern a disk, the latest first.
    fn check_events(&mut self, history: &History, now: UtcTime) {
        let lasts = |event: &Event| {
            event.text.contains("disk") || event.time.is_some_and(|time| now.since(time) < RECENT)
        };
        // A loss of contact is raised from the agent's present state instead.
        let is_shown = |event: &Event| {
            event.kind == EventKind::Alarm && !event.text.contains(": out of contact")
        };
        for event in history.events_until(now).iter().rev() {
            if is_shown(event) && lasts(event) {
                let text = event.describe(&history.nodes);
                self.raise(text.clone(), &text);
            }
        }
    }

    /// Raises an alarm for each low battery, and each GPS that has no fix.
    fn check_equipment(&mut self, history: &History, nodes: &[NodeRow], now: UtcTime) {
        let events = history.events_until(now);
        for (place, node) in nodes.iter().enumerate() {
            let name = &node.name;
            if let Some(volts) = node.battery.filter(|volts| *volts < LOW_BATTERY) {
                let text = format!("{name}: battery at {volts:.2} V; change or charge it");
                self.raise(format!("battery {place}"), &text);
            }
            if let Some(why) = lacks_fix(history, events, place, now)
                && node.health != Health::OutOfContact
            {
                self.raise(format!("fix {place}"), &format!("{name}: {why}"));
            }
        }
    }

    /// Raises one alarm for each pair of nodes whose link is far from its prediction.
    fn check_links(&mut self, history: &History, nodes: &[NodeRow], now: UtcTime) {
        for (&(tx, rx), link) in &history.links.all {
            if let Some(what) = deviation(history, (tx, rx), link, now) {
                let text = format!("{} → {} {what}", nodes[tx].name, nodes[rx].name);
                self.raise(format!("link {} {}", tx.min(rx), tx.max(rx)), &text);
            }
        }
    }
}

/// Returns the alarms that hold at `now`, the most pressing first.
pub fn of(history: &History, nodes: &[NodeRow], now: UtcTime) -> Vec<Alarm> {
    let mut alarms = Alarms::default();
    alarms.check_faults(nodes);
    for sentence in &history.predictor.unapplied {
        alarms.raise(sentence.clone(), sentence);
    }
    let is_over = history.campaign.state.is_over() && now >= *history.recorded().end();
    if !is_over && history.campaign.origin != Origin::Import {
        alarms.check_events(history, now);
        alarms.check_equipment(history, nodes, now);
        alarms.check_links(history, nodes, now);
    }
    alarms.0
}

/// Returns what to tell the user if a node has a GPS receiver and no recent fix.
fn lacks_fix(history: &History, events: &[Event], node: usize, now: UtcTime) -> Option<String> {
    let planned = history.predictor.plan.as_ref().and_then(|plan| {
        plan.nodes[plan.node(&history.nodes[node].name)?]
            .gps
            .as_ref()
    });
    let since = history
        .predictor
        .whereabouts
        .last(node, now)
        .map_or(*history.recorded().start(), |(time, _)| time);
    if !matches!(planned, Some(Gps::Receiver(_))) || now.since(since) <= STALE_FIX {
        return None;
    }
    let told = events
        .iter()
        .rev()
        .find(|event| event.kind == EventKind::NoFix && event.node == Some(node));
    let why = told
        .filter(|event| event.time >= Some(since))
        .map_or("check its GPS's cable and view of the sky", |event| {
            &event.text
        });
    Some(format!(
        "no fix for {}, so no distances. {why}",
        span(Duration::from_secs(now.since(since).as_secs()))
    ))
}

/// Returns what to tell the user if a link's latest packets disagree with its prediction.
fn deviation(
    history: &History,
    ends: (usize, usize),
    link: &LinkHistory,
    now: UtcTime,
) -> Option<String> {
    let last = Some(&link.shown.latest)
        .filter(|last| last.count >= LATEST && now.since(last.time) < RECENT)?;
    if last.lost_in_a_row >= LATEST {
        let least = history
            .predictor
            .sensitivity(ends, history.predictor.at(Some(last.time)));
        let is_foreseen = last
            .predicted
            .zip(least)
            .is_some_and(|(predicted, least)| predicted < least.0 + OFF_DB);
        let is_weak = last.predicted.is_none() && last.has_distance;
        return (!is_foreseen && !is_weak).then(|| {
            format!(
                "has lost its last {LATEST} packets, with no fade foreseen; \
                 check both nodes' power and antennas"
            )
        });
    }
    let mut errors: Vec<f64> = last
        .errors
        .iter()
        .flatten()
        .map(|error| f64::from(*error))
        .collect();
    errors.sort_by(f64::total_cmp);
    let error = *errors
        .get(errors.len() / 2)
        .filter(|error| errors.len() > LATEST / 2 && error.abs() > OFF_DB)?;
    let (side, advice) = if error < 0.0 {
        ("under", "check the antennas, cables and line of sight")
    } else {
        ("over", "check the plan's heights, power and tide")
    };
    Some(format!(
        "is {:.0} dB {side} its prediction; {advice}",
        error.abs()
    ))
}
