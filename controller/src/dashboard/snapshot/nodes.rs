//! How each node stands at one moment.

use std::time::Duration;

use tidelab_models::time::UtcTime;

use crate::dashboard::history::History;
use crate::recording::{EventKind, Origin};
use crate::support::screen::printable;

/// Agents hear from their nodes each second.
const SILENCE: Duration = Duration::from_secs(6);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Health {
    Starting,
    Up,
    /// Up, and its agent is handing in older records.
    CatchingUp,
    Down,
    Silent,
    OutOfContact,
    /// It is known only from a log, or from what others hear of it.
    Logged,
}

pub struct NodeRow {
    pub name: String,
    pub health: Health,
    /// Since its last sign of life.
    pub age: Option<Duration>,
    pub corrupt: usize,
    pub foreign: usize,
    pub fault: Option<String>,
    pub agent: String,
    /// In volts.
    pub battery: Option<f64>,
}

/// `present` if `now` is the end of a campaign that goes on. The agents' latest answers count
/// then, since their records may lag far behind.
pub fn rows(history: &History, now: UtcTime, present: bool) -> Vec<NodeRow> {
    // For each node, its latest change of state and its latest battery.
    let mut latest = vec![[None; 2]; history.nodes.len()];
    for event in history
        .events
        .iter()
        .take_while(|event| event.time <= Some(now))
    {
        match (event.node, event.kind) {
            (Some(node), EventKind::Down | EventKind::Listening) => latest[node][0] = Some(event),
            (Some(node), EventKind::Battery) => latest[node][1] = Some(event),
            _ => {}
        }
    }
    let row = |(index, node): (usize, &crate::recording::Node)| {
        let agent = node
            .agent
            .and_then(|agent| history.agents.get(agent))
            .filter(|_| present);
        let seen = history
            .coverage
            .last_seen(index, now)
            .max(node.seen.filter(|_| present));
        let age = seen.map(|seen| now.since(seen));
        let [change, battery] = latest[index];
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
        let (health, fault) = match (lost, down, age) {
            _ if node.agent.is_none() => (Health::Logged, None),
            (Some(fault), ..) => (Health::OutOfContact, Some(fault)),
            (_, Some(fault), _) => (Health::Down, Some(fault)),
            (.., None) => (Health::Starting, None),
            // The simulator vouches for its nodes only now and then.
            (.., Some(age)) if age > SILENCE && history.campaign.origin == Origin::Field => (
                Health::Silent,
                Some("no sign of life; check its cable and power, and its agent".into()),
            ),
            _ if agent.is_some_and(|agent| agent.behind().is_some()) => (Health::CatchingUp, None),
            _ => (Health::Up, None),
        };
        let [corrupt, foreign] = history.strays[index]
            .each_ref()
            .map(|times| times.partition_point(|time| *time <= now));
        let agent = printable(
            node.agent
                .and_then(|agent| history.agents.get(agent))
                .map_or("-", |agent| &agent.name),
        );
        let battery =
            battery.and_then(|event| event.text.split(' ').find_map(|word| word.parse().ok()));
        NodeRow {
            name: printable(&node.name),
            agent,
            battery,
            health,
            age,
            corrupt,
            foreign,
            fault: fault.as_deref().map(printable),
        }
    };
    history.nodes.iter().enumerate().map(row).collect()
}
