//! A plan's timeline, which is a list of stages, and how many rounds of pings fit into one.

mod preflight;
mod shares;
mod stage;

use std::ops::Range;
use std::time::Duration;

use tidelab_agent::script;
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::{Route, Rule};

pub use self::stage::{PREFLIGHT, Role, Stage};
use super::durations::{CRYSTAL, HANDLING, LEAD, LONGEST};
use super::network::Protocol;
use super::network::mode::TimedStage;
use super::network::tsch::Planned;
use super::{Length, Mode, Ping, Plan, Step};
use crate::support::problem::Result;

/// A plan's steps, laid out in time.
#[derive(Debug, Clone)]
pub struct Schedule {
    /// The stages, in the order in which they run.
    pub stages: Vec<Stage>,
}

impl Plan {
    /// Returns how long a node may transmit in an hour, or `None` if the band has no duty cycle.
    pub fn airtime_limit(&self) -> Option<Duration> {
        Some(Duration::from_secs(3600).mul_f64(self.region?.band(&self.radio)?.duty_cycle?))
    }

    /// Returns whether a node only sends by itself for sketches to hear, with no port and no agent.
    pub fn is_on_its_own(&self, node: usize) -> bool {
        let heard = |step: &Step| match step.mode {
            Mode::Listen(_, source) => source == Some(node),
            Mode::Ping(_) | Mode::Network(_) => false,
        };
        let pings = |step: &Step| step.ping().is_some_and(|ping| ping.involves(node));
        self.nodes[node].port.is_none()
            && self.steps.iter().any(heard)
            && !self.steps.iter().any(pings)
    }

    /// Returns the nodes with no agent that must be told to take a step's radio settings for a
    /// while, since those differ from the plan's.
    pub fn leased(&self, step: &Step) -> Vec<usize> {
        let targets = step
            .ping()
            .filter(|_| step.radio != self.radio)
            .into_iter()
            .flat_map(|ping| &ping.to);
        targets
            .copied()
            .filter(|node| self.nodes[*node].is_deployed)
            .collect()
    }

    /// Returns how many rounds a `ping` step has, and how long it lasts. Its last reply falls
    /// within that time.
    pub(super) fn rounds(&self, ping: &Ping) -> (u32, Duration) {
        let round = ping.lead() + (ping.every - ping.slot()) + self.exchange(ping) + HANDLING;
        match ping.length {
            Length::Count(count) => {
                let nominal = ping.every.saturating_mul(count).min(2 * LONGEST);
                (
                    count,
                    nominal.max(nominal - ping.every + round + nominal / CRYSTAL),
                )
            }
            Length::Duration(duration) => {
                let spare = duration.checked_sub(round + duration / CRYSTAL);
                let count = spare.map_or(0, |spare| spare.as_micros() / ping.every.as_micros() + 1);
                (count.try_into().unwrap_or(u32::MAX), duration)
            }
        }
    }

    /// Returns the number of rounds and their length, for `count` rounds or for as many as fit into
    /// `room`.
    pub(super) fn rounds_within(&self, ping: &Ping, count: u32, room: Duration) -> (u32, Duration) {
        let [fitted, counted] = [Length::Duration(room), Length::Count(count)].map(|length| {
            self.rounds(&Ping {
                length,
                ..ping.clone()
            })
        });
        if count <= fitted.0 {
            (count, counted.1.min(room))
        } else {
            fitted
        }
    }
}

impl Ping {
    /// Returns whether a node sends the requests or replies to them.
    pub(super) fn involves(&self, node: usize) -> bool {
        self.from == node || self.to.contains(&node)
    }

    /// Returns the time from one request to the next. A round has one request for each target.
    pub fn slot(&self) -> Duration {
        self.every / self.to.len() as u32
    }

    /// Returns the wait before the first request.
    fn lead(&self) -> Duration {
        LEAD.min(self.every / 4)
    }
}

impl Schedule {
    /// Returns each stage's rule for when it starts and ends.
    pub fn rules(&self) -> Vec<Rule> {
        self.stages.iter().map(|stage| stage.rule.clone()).collect()
    }

    pub(super) fn with_times(&self, times: Vec<Range<UtcTime>>) -> Self {
        let timed = |(stage, Range { start, end }): (&Stage, _)| Stage {
            start,
            end,
            ..stage.clone()
        };
        Self {
            stages: self.stages.iter().zip(times).map(timed).collect(),
        }
    }

    /// Returns the schedule as it is likely to run: each key is pressed within a minute, and each
    /// route is sailed at its speed.
    pub fn expected(&self) -> Self {
        let mut schedule = self.with_times(script::expected_times(
            &self.rules(),
            &[],
            UtcTime(i64::MIN),
        ));
        for stage in schedule
            .stages
            .iter_mut()
            .filter(|stage| stage.network.is_none())
        {
            let length = stage.end.since(stage.start);
            let begun = stage.ping.as_ref().map_or(0, |ping| {
                length.as_micros().div_ceil(ping.every.as_micros())
            });
            stage.rounds = begun.min(stage.rounds.into()) as u32;
        }
        schedule
    }

    /// Lets the mode of each network stage work out what depends on the stage's time. It skips
    /// the stages whose protocol is not `wanted`.
    pub(super) fn prepare_networks(
        &mut self,
        plan: &Plan,
        wanted: fn(&Protocol) -> bool,
    ) -> Result<()> {
        let expected = self.expected();
        let mut follows_cue = false;
        for (index, stage) in self.stages.iter_mut().enumerate() {
            let timed = TimedStage {
                segment: index as u32,
                first_seq: stage.first_seq,
                rounds: stage.rounds,
                start: expected.stages[index].start,
                length: stage.end.since(stage.start),
                start_may_move: follows_cue && stage.rule.not_before_us.is_none(),
            };
            follows_cue |= stage.rule.expected_us.is_some();
            if let Some(network) = &mut stage.network
                && let Some(step) = stage.step
                && stage.rounds > 0
                && wanted(&network.protocol)
            {
                network.prepare(plan, &plan.steps[step].view(), &timed)?;
            }
        }
        Ok(())
    }

    /// Returns each route with the first stage in which it is sailed.
    pub fn routes<'a>(&'a self, plan: &Plan) -> Vec<(&'a Stage, Route)> {
        let route = |stage: &'a Stage| {
            let cue = stage.rule.cue?;
            let route = plan.steps[stage.step?].route.clone()?;
            Some((stage, Route { cue, ..route }))
        };
        let mut routes: Vec<(&Stage, Route)> = self.stages.iter().filter_map(route).collect();
        routes.dedup_by_key(|(_, route)| route.cue);
        routes
    }

    /// Returns the slots and schedules of each `tsch` stage.
    pub fn planned(&self) -> impl Iterator<Item = &Planned> {
        self.stages
            .iter()
            .filter_map(|stage| stage.network.as_ref()?.planned())
    }

    /// Returns when the first stage starts.
    pub fn start(&self) -> UtcTime {
        self.stages[0].start
    }

    /// Returns when the last stage ends.
    pub fn end(&self) -> UtcTime {
        self.stages[self.stages.len() - 1].end
    }
}
