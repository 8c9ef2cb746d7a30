//! Checks that a plan keeps to its band's duty cycle, and finds the step to slow down if it does
//! not.

use std::collections::BTreeMap;
use std::time::Duration;

use super::airtime::{HOUR, Round, network_round};
use crate::plan::{Mode, Ping, Plan, Step};
use crate::support::problem::Problem;

/// A message names this many nodes, and only counts the rest.
const MOST_NAMED: usize = 3;

/// A table of `[[steps]]` that must slow down, with all the settings that it sweeps.
struct Overrun<'a> {
    /// The setting that needs the longest interval.
    step: &'a Step,
    interval: Duration,
    limit: Duration,
    nodes: Vec<usize>,
}

/// One step's part in the airtime of a node that is over its limit.
struct Load<'a> {
    step: &'a Step,
    node: usize,
    /// The shortest interval at which the step alone keeps to the limit.
    interval: Duration,
    limit: Duration,
    /// Whether the step's own interval is shorter than that.
    is_too_fast: bool,
}

/// Returns the shortest `every` at which a `ping` step could go on for ever within the duty cycle.
/// It leaves 2 % spare, since a node counts its hour in half minutes.
pub fn shortest_legal_interval(plan: &Plan, ping: &Ping) -> Duration {
    let replies = ping.to.iter().map(|&to| plan.flight(to, ping.size).airtime);
    let round = replies.fold(
        plan.flight(ping.from, ping.size).airtime * ping.to.len() as u32,
        Duration::max,
    );
    let interval = plan.airtime_limit().map_or(0.0, |limit| {
        1.02 * round.as_secs_f64() * HOUR.div_duration_f64(limit)
    });
    Duration::from_millis((interval * 10.0).ceil() as u64 * 100)
}

/// Returns one problem for each step that must slow down. `airtime` has each node's busiest hour.
pub fn overruns(plan: &Plan, airtime: &[Duration]) -> Vec<Problem> {
    let mut loads = loads(plan, airtime);
    // If no step is too fast on its own, they are too fast together, and all are reported.
    if loads.iter().any(|load| load.is_too_fast) {
        loads.retain(|load| load.is_too_fast);
    }
    let mut overruns = BTreeMap::<usize, Overrun>::new();
    for load in loads {
        let overrun = overruns.entry(load.step.place.start).or_insert(Overrun {
            step: load.step,
            interval: load.interval,
            limit: load.limit,
            nodes: Vec::new(),
        });
        if load.interval > overrun.interval {
            overrun.step = load.step;
            overrun.interval = load.interval;
            overrun.limit = load.limit;
        }
        if !overrun.nodes.contains(&load.node) {
            overrun.nodes.push(load.node);
        }
    }
    overruns
        .values()
        .map(|overrun| overrun.problem(plan, airtime))
        .collect()
}

fn loads<'a>(plan: &'a Plan, airtime: &[Duration]) -> Vec<Load<'a>> {
    let mut loads = Vec::new();
    for step in &plan.steps {
        let tuned = plan.tuned(step.radio);
        let Some(limit) = tuned.airtime_limit() else {
            continue;
        };
        for node in (0..plan.nodes.len()).filter(|node| airtime[*node] > limit) {
            let Some(round) = round(&tuned, step, node).filter(|round| !round.airtime.is_zero())
            else {
                continue;
            };
            let interval = match step.ping() {
                Some(ping) => shortest_legal_interval(&tuned, ping),
                None => legal_interval(round.airtime, limit),
            };
            loads.push(Load {
                step,
                node,
                interval,
                limit,
                is_too_fast: interval > round.every,
            });
        }
    }
    loads
}

/// Returns a node's round in a step, or `None` if it takes no part.
fn round(plan: &Plan, step: &Step, node: usize) -> Option<Round> {
    match &step.mode {
        Mode::Ping(ping) => ping.involves(node).then(|| Round {
            every: ping.every,
            airtime: plan.flight(node, ping.size).airtime,
        }),
        Mode::Network(network) => Some(network_round(plan, network, &step.radio, node)),
        Mode::Listen(..) => None,
    }
}

/// Returns the shortest interval at which a round of this airtime keeps to the hourly limit, in
/// whole tenths of a second and with 2 % to spare.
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
            "step {} takes {} to a duty cycle of {used:.2} % in the busiest hour, and {} \
             allows {} %",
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
