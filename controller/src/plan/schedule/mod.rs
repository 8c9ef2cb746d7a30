//! Lays a plan's steps out in time: the pre-flight check, prompts, windows and orders.

mod bounds;
mod windows;

use std::ops::Range;
use std::time::Duration;

use tidelab_agent::script;
use tidelab_models::time::{UtcTime, micros};
use tidelab_proto::host::agent::Rule;

pub use super::durations::LONGEST;
use super::timeline::{Role, Schedule, Stage};
use super::when::When;
use super::{Length, Mode, Plan, Step, route};
use crate::support::problem::{Problem, Result};

/// The time for the pre-flight packets to reach the recording before the first step.
const TO_DISK: Duration = Duration::from_millis(700);
/// Packets outside the steps are numbered from here, clear of the steps' packets.
pub const PREFLIGHT_SEQ: u32 = 0xF000_0000;
const MINUTE: Duration = Duration::from_secs(60);
/// How long the user is expected to take to press a key.
const KEY_EXPECTED: Duration = MINUTE;
/// How long a key press is waited for, unless the step has a `limit`.
const KEY_LIMIT: Duration = Duration::from_secs(1800);
/// How long a key press is expected to take, and how long it is waited for.
pub const KEY: [Duration; 2] = [KEY_EXPECTED, KEY_LIMIT];
/// The end of a route is waited for twice as long as it should take, and this much more.
const ROUTE_SLACK: Duration = Duration::from_secs(600);
/// The longest that one order takes a node with no agent off its own radio settings.
pub const LEASE: Duration = Duration::from_secs(600);

impl Schedule {
    /// Lays a plan out from `start`, with each wait as long as its limit.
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
            next_step_seq: 0,
            next_other_seq: PREFLIGHT_SEQ,
            cues: 0,
            last_start: None,
        };
        layout.add_preflight();
        let mut first = 0;
        while let Some(step) = plan.steps.get(first) {
            layout.add_steps(first..first + step.turns)?;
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

/// A schedule that is being built, stage by stage.
struct Layout<'a> {
    plan: &'a Plan,
    start: UtcTime,
    stages: Vec<Stage>,
    /// The next packet number in the steps.
    next_step_seq: u32,
    /// The next packet number outside the steps.
    next_other_seq: u32,
    /// How many cues have a number. A cue is a key press or the end of a route.
    cues: u32,
    /// The time of the last `start` of a step so far.
    last_start: Option<UtcTime>,
}

/// When the stages so far end.
struct Ends {
    /// The end if every cue comes at once.
    earliest: UtcTime,
    /// The end if each cue comes when it should.
    expected: UtcTime,
    /// The end if no cue comes.
    latest: UtcTime,
}

/// The times of a step's `start` and `until`, where the plan can tell them.
#[derive(Clone, Copy)]
struct Bounds {
    start: Option<UtcTime>,
    until: Option<UtcTime>,
}

/// The wait for the cue that ends a step.
#[derive(Clone, Copy)]
struct Wait {
    expected: Duration,
    limit: Duration,
}

impl Wait {
    /// Returns `None` if no cue ends the step. `sailing` is how long its route should take.
    fn at_end_of(step: &Step, sailing: Option<Duration>) -> Option<Self> {
        match step.timing.until? {
            When::Key => Some(Self {
                expected: KEY_EXPECTED,
                limit: KEY_LIMIT,
            }),
            When::RouteEnd => sailing.map(|expected| Self {
                expected,
                limit: expected.saturating_mul(2) + ROUTE_SLACK,
            }),
            When::Tide(..) | When::Daily(_) | When::Once(_) => None,
        }
    }
}

/// Returns the longest that a step may last. `room` is the most time that its `until` leaves it.
fn longest_length(step: &Step, wait: Option<Wait>, room: Option<Duration>) -> Duration {
    let own = match step.length() {
        Length::Duration(duration) => Some(duration).filter(|duration| *duration < LONGEST),
        Length::Count(_) => Some(2 * LONGEST),
    };
    let limit = step
        .timing
        .limit
        .filter(|_| wait.is_some())
        .or(own.filter(|own| *own < LONGEST))
        .or(wait.map(|wait| wait.limit));
    [own, limit, room]
        .into_iter()
        .flatten()
        .min()
        .unwrap_or(LONGEST)
}

impl Layout<'_> {
    fn add_preflight(&mut self) {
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
        if let Some(last) = self.stages.last_mut() {
            last.rule.length_us += micros(TO_DISK);
        }
    }

    /// Adds a stage, and gives it its packet numbers.
    fn push(&mut self, mut stage: Stage) {
        let next_seq = match stage.step {
            Some(_) => &mut self.next_step_seq,
            None => &mut self.next_other_seq,
        };
        stage.first_seq = *next_seq;
        *next_seq = next_seq.saturating_add(stage.rounds);
        if self.stages.is_empty() {
            stage.rule.not_before_us = stage.rule.not_before_us.max(Some(self.start.0));
        }
        self.stages.push(stage);
    }

    fn ends(&self) -> Ends {
        let rules: Vec<Rule> = self.stages.iter().map(|stage| stage.rule.clone()).collect();
        let at_once = |rule: &Rule| Rule {
            expected_us: rule.expected_us.map(|_| 0),
            ..rule.clone()
        };
        let without_waits: Vec<Rule> = rules.iter().map(at_once).collect();
        let end = |times: Vec<Range<UtcTime>>| times.last().map_or(self.start, |last| last.end);
        Ends {
            earliest: end(script::expected_times(&without_waits, &[], self.start)),
            expected: end(script::expected_times(&rules, &[], self.start)),
            latest: end(script::times(&rules, &[])),
        }
    }

    fn next_cue(&mut self) -> u32 {
        self.cues += 1;
        self.cues - 1
    }

    fn problem(&self, step: &Step, what: &str, fix: &str) -> Problem {
        self.plan.problem(&step.place, what).fix(fix)
    }

    /// Adds one step, or all the settings of a sweep if they take turns.
    fn add_steps(&mut self, indices: Range<usize>) -> Result<()> {
        let first = &self.plan.steps[indices.start];
        let first_stage = self.stages.len();
        let now = self.ends().expected;
        let bounds = self.bounds(first, now)?;
        self.add_prompt(indices.start, bounds, now);
        let (rule, length) = self.rule_and_length(indices.clone(), bounds)?;
        self.add_windows(indices, rule, length)?;
        self.require_a_round(first, &self.stages[first_stage..])?;

        let late = bounds
            .start
            .map(|start| now.since(start))
            .filter(|late| *late > MINUTE);
        let mut added = self.stages[first_stage..].iter_mut();
        if let Some(stage) = added.find(|stage| stage.step.is_some()) {
            stage.late = late.unwrap_or_default();
        }
        if self.next_step_seq >= PREFLIGHT_SEQ || self.ends().latest.since(self.start) > LONGEST {
            let what = "the campaign lasts over a year, or has 4 billion rounds";
            let fix = "check the units and the dates, or split it into several plans";
            return Err(self.problem(first, what, fix));
        }
        Ok(())
    }

    /// Adds the wait for a key press before a step, if the step has a prompt.
    fn add_prompt(&mut self, index: usize, bounds: Bounds, now: UtcTime) {
        let plan = self.plan;
        let step = &plan.steps[index];
        let Some(prompt) = &step.timing.prompt else {
            return;
        };
        // If the step's start is still to come, the prompt stays until then.
        let start = bounds
            .start
            .filter(|start| *start > now + KEY_EXPECTED && step.timing.limit.is_none());
        let length = match start {
            Some(_) => LONGEST,
            None => step.timing.limit.unwrap_or(KEY_LIMIT),
        };
        let rule = Rule {
            length_us: micros(length),
            not_after_us: start.or(bounds.until).map(|time| time.0),
            cue: Some(self.next_cue()),
            expected_us: Some(micros(KEY_EXPECTED)),
            prompt: prompt.clone(),
            ..Rule::default()
        };
        // The nodes reply during the prompt already, so that one whose agent misses the key press
        // loses nothing.
        let radio = if plan.leased(step).is_empty() {
            step.radio
        } else {
            plan.radio
        };
        self.push(Stage::new(
            &plan.tuned(radio),
            Role::Prompt(index),
            &step.mode,
            rule,
        ));
    }

    /// Returns the rule that the windows of these steps share, and the longest that they may last
    /// together.
    fn rule_and_length(
        &mut self,
        indices: Range<usize>,
        bounds: Bounds,
    ) -> Result<(Rule, Duration)> {
        let plan = self.plan;
        let first = &plan.steps[indices.start];
        let Bounds { start, until } = bounds;
        let sailing = first
            .route
            .as_ref()
            .map(|route| route::duration(route, plan.place_before(indices.start, route)));
        let wait = Wait::at_end_of(first, sailing);
        let rule = Rule {
            not_before_us: start.map(|time| time.0),
            not_after_us: until.map(|time| time.0),
            cue: (wait.is_some() || sailing.is_some()).then(|| self.next_cue()),
            expected_us: wait.map(|wait| micros(wait.expected)),
            prompt: if first.timing.until == Some(When::Key) {
                format!("measuring {}", first.name)
            } else {
                String::new()
            },
            ..Rule::default()
        };

        let ends = self.ends();
        let begins = |end: UtcTime| start.map_or(end, |start| start.max(end));
        let earliest = begins(ends.earliest);
        let latest = begins(ends.latest);
        let length = longest_length(first, wait, until.map(|until| until.since(earliest)));
        let may_end_early = wait.is_some()
            || until.is_some_and(|until| earliest < latest && latest + length > until);
        let needs_orders = |step: &Step| !plan.leased(step).is_empty();
        if may_end_early && plan.steps[indices].iter().any(needs_orders) {
            let what = "a node with no agent is told beforehand how long it keeps other settings, \
                        and this step may end sooner";
            return Err(self.problem(first, what, "end the step by `duration` or `count` alone"));
        }
        Ok((rule, length))
    }

    /// Refuses a step that should send, if none of its stages has room for one round.
    fn require_a_round(&self, step: &Step, stages: &[Stage]) -> Result<()> {
        if stages
            .iter()
            .any(|stage| stage.step.is_some() && stage.rounds > 0)
        {
            return Ok(());
        }
        match step.mode {
            Mode::Listen(..) => Ok(()),
            Mode::Ping(_) => Err(self.problem(
                step,
                "the step is too short for one round of requests and replies",
                "give it a longer `duration` or `on`, or a `count`",
            )),
            Mode::Network(_) => Err(self.problem(
                step,
                "the step is too short for one beacon interval",
                "give it a longer `duration` or `on`",
            )),
        }
    }
}
