//! How each node stands at one moment.

use std::time::Duration;

use tidelab_models::time::UtcTime;

use crate::dashboard::history::History;
use crate::recording::{Agent, Event, EventKind, Node, Origin};
use crate::support::screen::printable;

/// A node is silent after this long with no sign of life. Agents hear from theirs each second.
const SILENCE: Duration = Duration::from_secs(6);

/// The state of a node, as the table of nodes shows it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Health {
    Starting,
    Up,
    /// The node is up, and its agent is still sending older records.
    CatchingUp,
    Down,
    Silent,
    OutOfContact,
    /// The node is known only from a log, or from what others hear of it.
    Logged,
}

/// A node in the table of nodes.
pub struct NodeRow {
    pub name: String,
    pub health: Health,
    /// The time since its last sign of life.
    pub age: Option<Duration>,
    pub corrupt: usize,
    pub foreign: usize,
    pub fault: Option<String>,
    pub agent: String,
    /// The battery's voltage.
    pub battery: Option<f64>,
}

/// The latest events that say how one node stands.
#[derive(Clone, Copy, Default)]
struct LatestEvents<'a> {
    /// The last time that it went down or began to listen.
    change: Option<&'a Event>,
    battery: Option<&'a Event>,
}

/// Returns a row for each node.
///
/// `is_live` says that `now` is the end of a campaign that goes on. The agents' latest answers
/// count then, since their records may lag far behind.
pub fn rows(history: &History, now: UtcTime, is_live: bool) -> Vec<NodeRow> {
    let latest = latest_events(history, now);
    let row = |(index, node): (usize, &Node)| {
        let agent = node.agent.and_then(|agent| history.agents.get(agent));
        let seen = history
            .coverage
            .last_seen(index, now)
            .max(node.seen.filter(|_| is_live));
        let age = seen.map(|seen| now.since(seen));
        let LatestEvents { change, battery } = latest[index];
        let (health, fault) = health(history, node, agent.filter(|_| is_live), change, age);
        let [corrupt, foreign] = history.strays[index]
            .each_ref()
            .map(|times| times.partition_point(|time| *time <= now));
        let volts = |event: &Event| event.text.split(' ').find_map(|word| word.parse().ok());
        NodeRow {
            name: printable(&node.name),
            agent: printable(agent.map_or("-", |agent| &agent.name)),
            battery: battery.and_then(volts),
            health,
            age,
            corrupt,
            foreign,
            fault: fault.as_deref().map(printable),
        }
    };
    history.nodes.iter().enumerate().map(row).collect()
}

fn latest_events(history: &History, now: UtcTime) -> Vec<LatestEvents<'_>> {
    let mut latest = vec![LatestEvents::default(); history.nodes.len()];
    for event in history
        .events
        .iter()
        .take_while(|event| event.time <= Some(now))
    {
        match (event.node, event.kind) {
            (Some(node), EventKind::Down | EventKind::Listening) => {
                latest[node].change = Some(event)
            }
            (Some(node), EventKind::Battery) => latest[node].battery = Some(event),
            _ => {}
        }
    }
    latest
}

/// Returns a node's health, and what is wrong with it. `agent` is given only in the live view.
fn health(
    history: &History,
    node: &Node,
    agent: Option<&Agent>,
    change: Option<&Event>,
    age: Option<Duration>,
) -> (Health, Option<String>) {
    let down = match agent.and_then(|agent| agent.contact) {
        Some(_) => node.fault.clone(),
        None => change
            .filter(|event| event.kind == EventKind::Down)
            .map(|event| event.text.clone()),
    };
    let lost = agent.and_then(|agent| {
        Some(format!(
            "{} is out of contact: {}",
            agent.name,
            agent.fault.as_ref()?
        ))
    });
    match (lost, down, age) {
        _ if node.agent.is_none() => (Health::Logged, None),
        (Some(fault), ..) => (Health::OutOfContact, Some(fault)),
        (_, Some(fault), _) => (Health::Down, Some(fault)),
        (.., None) => (Health::Starting, None),
        // Silence counts only in the field, since the simulator seldom records a sign of life.
        (.., Some(age)) if age > SILENCE && history.campaign.origin == Origin::Field => (
            Health::Silent,
            Some("no sign of life; check its cable and power, and its agent".into()),
        ),
        _ if agent.is_some_and(|agent| agent.behind().is_some()) => (Health::CatchingUp, None),
        _ => (Health::Up, None),
    }
}
