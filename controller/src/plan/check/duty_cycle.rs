//! Whether a plan keeps to its band's duty cycle, and which step to slow down if it does not.

use std::collections::BTreeMap;
use std::time::Duration;

use super::legal::{HOUR, network_round, shortest_legal_interval};
use crate::plan::{Mode, Plan, Step};
use crate::support::problem::Problem;

/// More nodes than this are only counted.
const MOST_NAMED: usize = 3;

/// One step of the plan's text, with all the settings that it sweeps.
struct Overrun<'a> {
    /// The setting that needs the longest interval.
    step: &'a Step,
    interval: Duration,
    limit: Duration,
    nodes: Vec<usize>,
}

/// One problem for each step that must slow down. `airtime` has each node's busiest hour.
pub fn overruns(plan: &Plan, airtime: &[Duration]) -> Vec<Problem> {
    let mut overruns = BTreeMap::<usize, Overrun>::new();
    let mut loads = Vec::new();
    for step in &plan.steps {
        let tuned = plan.tuned(step.radio);
        let Some(limit) = tuned.airtime_limit() else {
            continue;
        };
        for node in (0..plan.nodes.len()).filter(|node| airtime[*node] > limit) {
            let Some((every, round)) =
                round(&tuned, step, node).filter(|(_, round)| !round.is_zero())
            else {
                continue;
            };
            let interval = match step.ping() {
                Some(ping) => shortest_legal_interval(&tuned, ping),
                None => legal_interval(round, limit),
            };
            loads.push((
                interval > every,
                node,
                Overrun {
                    step,
                    interval,
                    limit,
                    nodes: Vec::new(),
                },
            ));
        }
    }
    // If no step is too fast on its own, they are so together.
    let has_culprit = loads.iter().any(|(is_too_fast, ..)| *is_too_fast);
    for (_, node, load) in loads
        .into_iter()
        .filter(|(is_too_fast, ..)| *is_too_fast || !has_culprit)
    {
        let overrun = overruns.entry(load.step.place.start).or_insert(Overrun {
            nodes: Vec::new(),
            ..load
        });
        if load.interval > overrun.interval {
            (overrun.step, overrun.interval, overrun.limit) =
                (load.step, load.interval, load.limit);
        }
        if !overrun.nodes.contains(&node) {
            overrun.nodes.push(node);
        }
    }
    overruns
        .values()
        .map(|overrun| overrun.problem(plan, airtime))
        .collect()
}

/// How often a node sends in a step, and for how long. `None` if it takes no part.
fn round(plan: &Plan, step: &Step, node: usize) -> Option<(Duration, Duration)> {
    match &step.mode {
        Mode::Ping(ping) => ping
            .involves(node)
            .then(|| (ping.every, plan.flight(node, ping.size).airtime)),
        Mode::Network(network) => Some(network_round(plan, network, &step.radio, node)),
        Mode::Listen(..) => None,
    }
}

/// In whole tenths of a second, with 2 % to spare.
fn legal_interval(round: Duration, limit: Duration) -> Duration {
    Duration::from_millis(
        (10.2 * round.as_secs_f64() * HOUR.div_duration_f64(limit)).ceil() as u64 * 100,
    )
}

impl Overrun<'_> {
    fn problem(&self, plan: &Plan, airtime: &[Duration]) -> Problem {
        let percent = |airtime: Duration| airtime.as_secs_f64() / 36.0;
        let used = percent(
            self.nodes
                .iter()
                .map(|node| airtime[*node])
                .max()
                .unwrap_or_default(),
        );
        let mut names: Vec<String> = self
            .nodes
            .iter()
            .take(MOST_NAMED)
            .map(|node| plan.nodes[*node].name.clone())
            .collect();
        if self.nodes.len() > MOST_NAMED {
            names.push(format!("{} more", self.nodes.len() - MOST_NAMED));
        }
        let message = format!(
            "step {} takes {} to a duty cycle of {used:.2} % in the busiest hour, and {} allows {} %",
            self.step.name,
            names.join(" and "),
            plan.region.map_or("", |region| region.name()),
            percent(self.limit),
        );
        let seconds = self.interval.as_secs_f64();
        let slower = match self.step.network() {
            Some(network) => network.duty_cycle_fix(self.interval),
            None => format!("set `every` to \"{seconds} s\" or more"),
        };
        plan.problem(&self.step.place, message)
            .fix(format!("{slower}, or lower `size` or `spreading_factor`"))
    }
}
