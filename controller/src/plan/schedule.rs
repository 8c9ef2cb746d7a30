//! Lays a plan's steps out in time: the pre-flight check, prompts, windows and orders.

use std::ops::Range;
use std::time::Duration;

use tidelab_agent::script;
use tidelab_models::time::{UtcTime, micros};
use tidelab_node::order;
use tidelab_proto::host::agent::Rule;

use super::durations::HANDLING;
pub use super::durations::LONGEST;
use super::timeline::{Role, Schedule, Stage};
use super::when::When;
use super::{Length, Mode, Ping, Plan, Step, route};
use crate::support::input::time::local;
use crate::support::problem::{Problem, Result};
use crate::support::screen::span;

/// For the pre-flight packets to reach the recording before the first step.
const TO_DISK: Duration = Duration::from_millis(700);
/// Packets outside the steps are numbered from here, clear of the steps' packets.
pub const PREFLIGHT_SEQ: u32 = 0xF000_0000;
const MOST_STAGES: usize = 8000;
/// A step whose start has passed by no more than this begins at once, and does not wait for the
/// next tide.
const LATE: Duration = Duration::from_secs(3600);
const MINUTE: Duration = Duration::from_secs(60);
/// How long a key is taken to need, and how long it is waited for.
pub const KEY: [Duration; 2] = [MINUTE, Duration::from_secs(1800)];
/// A route is waited for twice as long as it should take, and this.
const ROUTE_SLACK: Duration = Duration::from_secs(600);
/// The longest that an order takes a node with no agent off its own settings.
pub const LEASE: Duration = Duration::from_secs(600);
const ORDER_ROUNDS: u32 = 3;

impl Schedule {
    /// With each wait as long as its limit.
    pub fn new(plan: &Plan, start: UtcTime) -> Result<Self> {
        if plan.steps.is_empty() {
            let problem = plan.problem(
                &(0..0),
                "the plan has no steps, so it serves only for `import`",
            );
            return Err(problem.fix("add a [[steps]] table to run it"));
        }
        let mut layout = Layout {
            plan,
            start,
            stages: Vec::new(),
            seqs: [0, PREFLIGHT_SEQ],
            cues: 0,
            last_start: None,
        };
        layout.preflight();
        let mut first = 0;
        while let Some(step) = plan.steps.get(first) {
            layout.steps(first..first + step.turns)?;
            first += step.turns;
        }
        let schedule = Self {
            stages: layout.stages,
        };
        let mut schedule = schedule.with_times(script::times(&schedule.rules(), &[]));
        schedule.prepare_networks(plan, |_| true)?;
        Ok(schedule)
    }
}

struct Layout<'a> {
    plan: &'a Plan,
    start: UtcTime,
    stages: Vec<Stage>,
    /// The next packet number in the steps, and outside them.
    seqs: [u32; 2],
    cues: u32,
    /// The latest `start` that a step has gone by.
    last_start: Option<UtcTime>,
}

impl Layout<'_> {
    fn preflight(&mut self) {
        for ping in self.plan.preflight() {
            let (rounds, length) = self.plan.rounds(&ping);
            let rule = Rule {
                length_us: micros(length),
                ..Rule::default()
            };
            self.push(Stage {
                rounds,
                ..Stage::new(self.plan, Role::Preflight, &Mode::Ping(ping), rule)
            });
        }
        self.stages
            .last_mut()
            .into_iter()
            .for_each(|last| last.rule.length_us += micros(TO_DISK));
    }

    fn push(&mut self, mut stage: Stage) {
        let seq = &mut self.seqs[usize::from(stage.step.is_none())];
        (stage.first_seq, *seq) = (*seq, seq.saturating_add(stage.rounds));
        if self.stages.is_empty() {
            stage.rule.not_before_us = stage.rule.not_before_us.max(Some(self.start.0));
        }
        self.stages.push(stage);
    }

    /// When the stages so far end: if every cue comes at once, if each comes when it should, and if
    /// none does.
    fn ends(&self) -> [UtcTime; 3] {
        let rules: Vec<Rule> = self.stages.iter().map(|stage| stage.rule.clone()).collect();
        let at_once = |rule: &Rule| Rule {
            expected_us: rule.expected_us.map(|_| 0),
            ..rule.clone()
        };
        let hasty: Vec<Rule> = rules.iter().map(at_once).collect();
        [
            script::expected_times(&hasty, &[], self.start),
            script::expected_times(&rules, &[], self.start),
            script::times(&rules, &[]),
        ]
        .map(|times| times.last().map_or(self.start, |last| last.end))
    }

    fn next_cue(&mut self) -> Option<u32> {
        self.cues += 1;
        Some(self.cues - 1)
    }

    fn problem(&self, step: &Step, what: &str, fix: &str) -> Problem {
        self.plan.problem(&step.place, what).fix(fix)
    }

    /// One step, or the settings of a sweep that take turns.
    fn steps(&mut self, places: Range<usize>) -> Result<()> {
        let (first, before) = (&self.plan.steps[places.start], self.stages.len());
        let (timing, now) = (&first.timing, self.ends()[1]);
        let (start, until) = self.moments(first, now)?;
        if let Some(prompt) = &timing.prompt {
            // With a start still to come, the prompt stays until then.
            let start = start.filter(|start| *start > now + KEY[0] && timing.limit.is_none());
            let rule = Rule {
                length_us: micros(if start.is_some() {
                    LONGEST
                } else {
                    timing.limit.unwrap_or(KEY[1])
                }),
                not_after_us: start.or(until).map(|time| time.0),
                cue: self.next_cue(),
                expected_us: Some(micros(KEY[0])),
                prompt: prompt.clone(),
                ..Rule::default()
            };
            // Nodes reply already, so that one whose agent misses the key loses nothing.
            let radio = if self.plan.leased(first).is_empty() {
                first.radio
            } else {
                self.plan.radio
            };
            self.push(Stage::new(
                &self.plan.tuned(radio),
                Role::Prompt(places.start),
                &first.mode,
                rule,
            ));
        }
        let sailing = first
            .route
            .as_ref()
            .map(|route| route::duration(route, self.plan.place_before(places.start, route)));
        let (expected, limit, prompt) = match timing.until {
            Some(When::Key) => (Some(KEY[0]), KEY[1], format!("measuring {}", first.name)),
            Some(When::RouteEnd) => (
                sailing,
                sailing.unwrap_or_default().saturating_mul(2) + ROUTE_SLACK,
                String::new(),
            ),
            _ => (None, LONGEST, String::new()),
        };
        let rule = Rule {
            not_before_us: start.map(|time| time.0),
            not_after_us: until.map(|time| time.0),
            cue: (expected.is_some() || sailing.is_some())
                .then(|| self.next_cue())
                .flatten(),
            expected_us: expected.map(micros),
            prompt,
            ..Rule::default()
        };
        let [earliest, _, latest] = self
            .ends()
            .map(|end| start.map_or(end, |start| start.max(end)));
        let own = match first.length() {
            Length::Duration(duration) if duration < LONGEST => Some(duration),
            Length::Duration(_) => None,
            Length::Count(_) => Some(2 * LONGEST),
        };
        let limit = timing
            .limit
            .filter(|_| expected.is_some())
            .or(own.filter(|own| *own < LONGEST))
            .or(expected.map(|_| limit));
        let length = own
            .into_iter()
            .chain(limit)
            .chain(until.map(|until| until.since(earliest)))
            .min()
            .unwrap_or(LONGEST);
        let is_cut = expected.is_some()
            || until.is_some_and(|until| earliest < latest && latest + length > until);
        if is_cut
            && self.plan.steps[places.clone()]
                .iter()
                .any(|step| !self.plan.leased(step).is_empty())
        {
            let what = "a node with no agent is told beforehand how long it keeps other settings, and this step may end sooner";
            return Err(self.problem(first, what, "end the step by `duration` or `count` alone"));
        }
        self.windows(places, rule, length)?;

        let stages = &mut self.stages[before..];
        if !matches!(first.mode, Mode::Listen(..))
            && stages
                .iter()
                .all(|stage| stage.step.is_none() || stage.rounds == 0)
        {
            let (round, or) = if first.ping().is_some() {
                ("round of requests and replies", ", or a `count`")
            } else {
                ("beacon interval", "")
            };
            let what = format!("the step is too short for one {round}");
            return Err(self.problem(
                first,
                &what,
                &format!("give it a longer `duration` or `on`{or}"),
            ));
        }
        let late = start
            .map(|start| now.since(start))
            .filter(|late| *late > MINUTE)
            .unwrap_or_default();
        stages
            .iter_mut()
            .find(|stage| stage.step.is_some())
            .into_iter()
            .for_each(|stage| stage.late = late);
        if self.seqs[0] >= PREFLIGHT_SEQ || self.ends()[2].since(self.start) > LONGEST {
            let what = "the campaign lasts over a year, or has 4 billion rounds";
            return Err(self.problem(
                first,
                what,
                "check the units and the dates, or split it into several plans",
            ));
        }
        Ok(())
    }

    /// The times of a step's `start` and `until`, if the last one ends at `now`.
    fn moments(&mut self, step: &Step, now: UtcTime) -> Result<(Option<UtcTime>, Option<UtcTime>)> {
        let (timing, plan) = (&step.timing, self.plan);
        let next = |when: Option<When>, from: UtcTime, words: &str| {
            let never = || {
                let what = format!(
                    "{words:?} does not come after {}",
                    local(from, plan.zone, "%F %H:%M %Z")
                );
                self.problem(
                    step,
                    &what,
                    "check that the tide reaches that level, and that its file covers the day",
                )
            };
            let when = when.filter(|when| !when.is_cue());
            when.map(|when| {
                when.next(from, plan.scene.tide.as_ref(), plan.zone)
                    .ok_or_else(never)
            })
            .transpose()
        };
        let from = |earliest: UtcTime| {
            let start = next(timing.start, earliest, &timing.words[0])?;
            Ok((
                start,
                next(
                    timing.until,
                    start.unwrap_or(now) + MINUTE,
                    &timing.words[1],
                )?,
            ))
        };
        let is_open =
            |(_, until): &(_, Option<UtcTime>)| until.is_none_or(|until| until > now + MINUTE);
        let recent = now.offset(-micros(LATE)).max(
            self.last_start
                .map_or(UtcTime(i64::MIN), |last| last + MINUTE),
        );
        let found: Result<_> = from(recent.min(now));
        let (start, until) = found.ok().filter(is_open).map_or_else(|| from(now), Ok)?;
        if let Some(until) = until.filter(|until| *until <= start.unwrap_or(now).max(now)) {
            let what = format!(
                "the step is to end at {}, before it can begin",
                local(until, plan.zone, "%F %H:%M %Z")
            );
            return Err(self.problem(step, &what, "correct the date, or the steps before it"));
        }
        self.last_start = start.or(self.last_start);
        Ok((start, until))
    }

    /// Fills `left` with the stages in which the steps at `places` measure, in turn.
    fn windows(&mut self, places: Range<usize>, rule: Rule, mut left: Duration) -> Result<()> {
        let steps = &self.plan.steps[places.clone()];
        let count = |step: &Step| {
            if let Length::Count(count) = step.length() {
                count
            } else {
                u32::MAX
            }
        };
        let mut turns: Vec<_> = places
            .zip(steps)
            .map(|(place, step)| (place, step, self.plan.tuned(step.radio), count(step)))
            .collect();
        let (duty, mut pause) = (steps[0].timing.duty, Duration::ZERO);
        let rule = |pause, length| Rule {
            pause_us: micros(pause),
            length_us: micros(length),
            ..rule.clone()
        };
        for turn in (0..turns.len()).cycle() {
            let ((place, step, tuned, count), mut on) =
                (&mut turns[turn], duty.map_or(left, |duty| duty.on));
            let orders = self.orders(step);
            let ordering = orders
                .as_ref()
                .map_or(Duration::ZERO, |(_, length)| *length);
            while !on.is_zero() && *count > 0 && left > pause + ordering {
                left -= pause + ordering;
                let room = on.min(left).min(if orders.is_some() {
                    LEASE
                } else {
                    Duration::MAX
                });
                let numbers = step
                    .network()
                    .map_or(Ok(0), |network| network.rounds(tuned, &step.radio, room));
                let numbers = numbers.map_err(|(what, fix)| {
                    self.problem(step, &format!("step {}: {what}", step.name), fix)
                })?;
                let (rounds, length) = step.ping().map_or((numbers.min(*count), room), |ping| {
                    tuned.rounds_within(ping, *count, room)
                });
                if let Some((ping, _)) = &orders {
                    let role = Role::Orders {
                        step: *place,
                        lease: length,
                    };
                    let stage = Stage::new(
                        self.plan,
                        role,
                        &Mode::Ping(ping.clone()),
                        rule(std::mem::take(&mut pause), ordering),
                    );
                    self.push(Stage {
                        rounds: ORDER_ROUNDS,
                        ..stage
                    });
                }
                let stage = Stage::new(
                    tuned,
                    Role::Step,
                    &step.mode,
                    rule(std::mem::take(&mut pause), length),
                );
                self.push(Stage {
                    step: Some(*place),
                    rounds,
                    ..stage
                });
                (on, left, *count) = (on - length, left - length, *count - rounds);
                if let Some((ping, _)) = &orders {
                    // Its node may come back late by as much as the order was.
                    let guard = self.plan.exchange(ping);
                    self.push(Stage {
                        step: Some(*place),
                        ..Stage::new(
                            self.plan,
                            Role::Step,
                            &step.mode,
                            rule(guard, Duration::ZERO),
                        )
                    });
                    left = left.saturating_sub(guard);
                }
                if self.stages.len() > MOST_STAGES {
                    let what = format!(
                        "the campaign has over {MOST_STAGES} windows of {} or less",
                        span(room)
                    );
                    return Err(self.problem(
                        step,
                        &what,
                        "lengthen `duty.on`, or split it into several plans",
                    ));
                }
            }
            let closing = Stage {
                step: Some(*place),
                ..Stage::new(tuned, Role::Step, &step.mode, rule(left, Duration::ZERO))
            };
            pause += duty.map_or(Duration::MAX / 2, |duty| {
                if *count > 0 || on < duty.on {
                    duty.off
                } else {
                    Duration::ZERO
                }
            });
            let is_stuck = *count > 0 && !on.is_zero();
            if turns.iter().all(|(.., count)| *count == 0) || left.is_zero() {
                break;
            }
            if is_stuck || pause >= left {
                // The step ends while it rests.
                self.push(closing);
                break;
            }
        }
        Ok(())
    }

    /// What tells a step's settings to its nodes with no agent, and how long that takes.
    fn orders(&self, step: &Step) -> Option<(Ping, Duration)> {
        let (to, length) = (
            Some(self.plan.leased(step)).filter(|to| !to.is_empty())?,
            Length::Count(ORDER_ROUNDS),
        );
        let mut ping = Ping {
            to,
            size: order::FRAME_SIZE,
            length,
            ..step.ping()?.clone()
        };
        let exchange = self.plan.exchange(&ping) + 2 * HANDLING;
        ping.every = exchange * ping.to.len() as u32;
        let length = self.plan.rounds(&ping).1 + exchange;
        Some((ping, length))
    }
}
