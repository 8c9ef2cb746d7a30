//! Divides a step's time into windows, in which it measures, and rests between them.
//!
//! A step has one window, unless it has a `duty` or must give orders to nodes with no agent.

use std::borrow::Cow;
use std::ops::Range;
use std::time::Duration;

use tidelab_models::time::micros;
use tidelab_node::order;
use tidelab_proto::host::agent::Rule;

use super::{LEASE, Layout};
use crate::plan::durations::HANDLING;
use crate::plan::timeline::{Role, Stage};
use crate::plan::{Length, Mode, Ping, Plan, Step};
use crate::support::problem::Result;
use crate::support::screen::span;

const MOST_STAGES: usize = 8000;
/// An order is sent this many times, in case some are lost.
const ORDER_ROUNDS: u32 = 3;

/// One of the steps that take turns.
struct Turn<'a> {
    index: usize,
    step: &'a Step,
    /// The plan with the step's radio.
    tuned: Cow<'a, Plan>,
    /// What is left of the step's `count`.
    rounds_left: u32,
}

impl<'a> Turn<'a> {
    fn new(plan: &'a Plan, index: usize) -> Self {
        let step = &plan.steps[index];
        Self {
            index,
            step,
            tuned: plan.tuned(step.radio),
            rounds_left: match step.length() {
                Length::Count(count) => count,
                Length::Duration(_) => u32::MAX,
            },
        }
    }

    /// Makes a stage of this step with no rounds. `plan` gives it its radio.
    fn stage(&self, plan: &Plan, rule: Rule) -> Stage {
        Stage {
            step: Some(self.index),
            ..Stage::new(plan, Role::Step, &self.step.mode, rule)
        }
    }
}

/// The time that the steps which take turns have not used yet.
struct Budget {
    /// What the rules of all their stages share.
    rule: Rule,
    left: Duration,
    /// The rest that is due before the next stage.
    pause: Duration,
}

impl Budget {
    fn rule(&self, pause: Duration, length: Duration) -> Rule {
        Rule {
            pause_us: micros(pause),
            length_us: micros(length),
            ..self.rule.clone()
        }
    }

    /// Returns the rule of the next stage, which takes the rest that is due.
    fn next_rule(&mut self, length: Duration) -> Rule {
        let pause = std::mem::take(&mut self.pause);
        self.rule(pause, length)
    }
}

/// The pings that tell a step's radio settings to its nodes with no agent.
struct Orders {
    ping: Ping,
    length: Duration,
}

impl Orders {
    /// Returns `None` if no node needs to be told.
    fn of(plan: &Plan, step: &Step) -> Option<Self> {
        let to = plan.leased(step);
        if to.is_empty() {
            return None;
        }
        let mut ping = Ping {
            to,
            size: order::FRAME_SIZE,
            length: Length::Count(ORDER_ROUNDS),
            ..step.ping()?.clone()
        };
        let exchange = plan.exchange(&ping) + 2 * HANDLING;
        ping.every = exchange * ping.to.len() as u32;
        let length = plan.rounds(&ping).1 + exchange;
        Some(Self { ping, length })
    }
}

impl Layout<'_> {
    /// Fills `length` with the stages in which these steps measure, in turn.
    pub(super) fn add_windows(
        &mut self,
        indices: Range<usize>,
        rule: Rule,
        length: Duration,
    ) -> Result<()> {
        let plan = self.plan;
        let mut turns: Vec<Turn> = indices.map(|index| Turn::new(plan, index)).collect();
        let duty = turns[0].step.timing.duty;
        let mut budget = Budget {
            rule,
            left: length,
            pause: Duration::ZERO,
        };
        for current in (0..turns.len()).cycle() {
            let on = duty.map_or(budget.left, |duty| duty.on);
            let unused = self.add_turn(&mut turns[current], &mut budget, on)?;
            let turn = &turns[current];
            let has_rounds_left = turn.rounds_left > 0;
            budget.pause += match duty {
                // With no `duty`, there is no further turn.
                None => Duration::MAX / 2,
                Some(duty) if has_rounds_left || unused < duty.on => duty.off,
                Some(_) => Duration::ZERO,
            };
            if turns.iter().all(|turn| turn.rounds_left == 0) || budget.left.is_zero() {
                break;
            }
            let is_out_of_time = has_rounds_left && !unused.is_zero();
            if is_out_of_time || budget.pause >= budget.left {
                // The step ends while it rests.
                self.push(turn.stage(&turn.tuned, budget.rule(budget.left, Duration::ZERO)));
                break;
            }
        }
        Ok(())
    }

    /// Lets one step measure for up to `on`, and returns how much of that it did not use.
    fn add_turn(
        &mut self,
        turn: &mut Turn,
        budget: &mut Budget,
        mut on: Duration,
    ) -> Result<Duration> {
        let orders = Orders::of(self.plan, turn.step);
        let ordering = orders
            .as_ref()
            .map_or(Duration::ZERO, |orders| orders.length);
        let longest = if orders.is_some() {
            LEASE
        } else {
            Duration::MAX
        };
        while !on.is_zero() && turn.rounds_left > 0 && budget.left > budget.pause + ordering {
            budget.left -= budget.pause + ordering;
            let room = on.min(budget.left).min(longest);
            on -= self.add_window(turn, budget, orders.as_ref(), room)?;
            if self.stages.len() > MOST_STAGES {
                let what = format!(
                    "the campaign has over {MOST_STAGES} windows of {} or less",
                    span(room)
                );
                let fix = "lengthen `duty.on`, or split it into several plans";
                return Err(self.problem(turn.step, &what, fix));
            }
        }
        Ok(on)
    }

    /// Adds one window that fits into `room`, with its orders, and returns the window's length.
    fn add_window(
        &mut self,
        turn: &mut Turn,
        budget: &mut Budget,
        orders: Option<&Orders>,
        room: Duration,
    ) -> Result<Duration> {
        let (rounds, length) = self.fit_rounds(turn, room)?;
        if let Some(orders) = orders {
            let role = Role::Orders {
                step: turn.index,
                lease: length,
            };
            let mode = Mode::Ping(orders.ping.clone());
            self.push(Stage {
                rounds: ORDER_ROUNDS,
                ..Stage::new(self.plan, role, &mode, budget.next_rule(orders.length))
            });
        }
        self.push(Stage {
            rounds,
            ..turn.stage(&turn.tuned, budget.next_rule(length))
        });
        budget.left -= length;
        turn.rounds_left -= rounds;
        if let Some(orders) = orders {
            // A node may return to its own settings as late as its order reached it.
            let guard = self.plan.exchange(&orders.ping);
            self.push(turn.stage(self.plan, budget.rule(guard, Duration::ZERO)));
            budget.left = budget.left.saturating_sub(guard);
        }
        Ok(length)
    }

    /// Returns how many of a step's rounds fit into `room`, and how long they last.
    fn fit_rounds(&self, turn: &Turn, room: Duration) -> Result<(u32, Duration)> {
        let step = turn.step;
        match &step.mode {
            Mode::Listen(..) => Ok((0, room)),
            Mode::Ping(ping) => Ok(turn.tuned.rounds_within(ping, turn.rounds_left, room)),
            Mode::Network(network) => match network.rounds(&turn.tuned, &step.radio, room) {
                Ok(rounds) => Ok((rounds.min(turn.rounds_left), room)),
                Err((what, fix)) => {
                    Err(self.problem(step, &format!("step {}: {what}", step.name), fix))
                }
            },
        }
    }
}
