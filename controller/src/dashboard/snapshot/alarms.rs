//! What needs the user at one moment, and what to do about it.

use std::time::Duration;

use tidelab_models::time::UtcTime;

use super::nodes::{Health, NodeRow};
use crate::dashboard::history::{History, LATEST, Link};
use crate::plan::Gps;
use crate::recording::{Event, EventKind, Origin};
use crate::support::screen::{printable, span};

/// A lithium cell has about a tenth left, in volts.
pub const LOW_BATTERY: f64 = 3.5;
pub const STALE_FIX: Duration = Duration::from_secs(10);
/// How long a passing event stays up, and how fresh a link's packets must be to judge it.
const RECENT: Duration = Duration::from_secs(60);
/// A link has left its prediction if half of its latest packets are this far off.
const OFF_DB: f64 = 10.0;

pub struct Alarm {
    /// The same for as long as its cause lasts.
    pub key: String,
    pub text: String,
}

/// The most pressing first.
pub fn of(history: &History, nodes: &[NodeRow], now: UtcTime) -> Vec<Alarm> {
    let (mut alarms, events) = (Vec::<Alarm>::new(), history.events_until(now));
    let mut raise = |key: String, text: String| {
        alarms.extend(alarms.iter().all(|known| known.key != key).then(|| Alarm {
            key,
            text: printable(&text),
        }));
    };
    for (node, fault) in nodes
        .iter()
        .filter_map(|node| Some((node, node.fault.as_ref()?)))
    {
        match node.health {
            Health::OutOfContact => raise(
                format!("agent {}", node.agent),
                format!("{fault}. It keeps recording; check its network and power"),
            ),
            _ => raise(
                format!("node {}", node.name),
                format!("{}: {fault}", node.name),
            ),
        }
    }
    for sentence in &history.predictor.unapplied {
        raise(sentence.clone(), sentence.clone());
    }
    let is_over = history.campaign.state.is_over() && now >= *history.recorded().end();
    if is_over || history.campaign.origin == Origin::Import {
        return alarms;
    }
    let lasts = |event: &&Event| {
        event.text.contains("disk") || event.time.is_some_and(|time| now.since(time) < RECENT)
    };
    let is_told =
        |event: &&Event| event.kind == EventKind::Alarm && !event.text.contains(": out of contact");
    for event in events.iter().rev().filter(is_told).filter(lasts) {
        raise(
            event.describe(&history.nodes),
            event.describe(&history.nodes),
        );
    }
    for (place, node) in nodes.iter().enumerate() {
        if let Some(volts) = node.battery.filter(|volts| *volts < LOW_BATTERY) {
            raise(
                format!("battery {place}"),
                format!(
                    "{}: battery at {volts:.2} V; change or charge it",
                    node.name
                ),
            );
        }
        if let Some(why) =
            lacks_fix(history, events, place, now).filter(|_| node.health != Health::OutOfContact)
        {
            raise(format!("fix {place}"), format!("{}: {why}", node.name));
        }
    }
    for (&ends, link) in &history.links.all {
        if let Some(what) = has_left(history, ends, link, now) {
            let key = format!("link {} {}", ends.0.min(ends.1), ends.0.max(ends.1));
            raise(
                key,
                format!("{} → {} {what}", nodes[ends.0].name, nodes[ends.1].name),
            );
        }
    }
    alarms
}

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

fn has_left(history: &History, ends: (usize, usize), link: &Link, now: UtcTime) -> Option<String> {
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
            format!("has lost its last {LATEST} packets, with no fade foreseen; check both nodes' power and antennas")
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
    let (side, advice) = match error < 0.0 {
        true => ("under", "check the antennas, cables and line of sight"),
        false => ("over", "check the plan's heights, power and tide"),
    };
    Some(format!(
        "is {:.0} dB {side} its prediction; {advice}",
        error.abs()
    ))
}
