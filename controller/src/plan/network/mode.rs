//! The trait that each network mode implements, and the values that its methods take and return.

use std::fmt::Display;
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_models::scene::Antenna;
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::Dispatch;
use tidelab_proto::host::link;

use super::planned::Planned;
use crate::plan::findings::Findings;
use crate::plan::section::Section;
use crate::plan::{Node, Plan};
use crate::support::problem::{Problem, Result};

/// What is wrong with a step, and what the user can do about it.
pub type Objection = (String, &'static str);

/// All that reading, checking and scheduling a plan need to know of one network mode.
///
/// It is implemented by the type that holds the mode's settings. The methods with a default are for
/// features that most modes lack.
pub(super) trait NetworkMode {
    /// Returns the keys that a step of this mode may have, besides `size` and those of every step.
    fn keys() -> &'static [&'static str]
    where
        Self: Sized;

    /// Reads those keys from a step's table.
    fn read(section: &Section, nodes: &[Node]) -> Result<Self>
    where
        Self: Sized;

    /// Returns how many packet numbers a stage of this length needs.
    fn rounds(&self, context: &Context, length: Duration) -> Result<u128, Objection>;

    /// Returns what a node is told to do in a stage.
    fn config(&self, context: &Context, stage: &StageView, node: usize) -> link::config::Mode;

    /// Returns the most that a node sends. The checks of duty cycle and frame size rely on it.
    fn traffic(&self, context: &Context, node: usize) -> Traffic;

    /// Adds what is wrong with a step to `findings`. The context's plan has the step's radio.
    fn check(&self, context: &Context, step: &StepView, findings: &mut Findings);

    /// Says in a few words what a step does.
    fn describe(&self, context: &Context) -> String;

    /// Says how to bring a step within the duty cycle. `legal_period` is the shortest period in
    /// which a node may send its [`Traffic`].
    fn duty_cycle_fix(&self, legal_period: Duration) -> String;

    /// Returns whether nodes with no agent take part. If not, they are taken to send nothing.
    fn includes_deployed_nodes(&self) -> bool {
        false
    }

    /// Returns the sizes of the frames that a node sends only once, while the network forms.
    fn forming_frames(&self, _context: &Context) -> Vec<usize> {
        Vec::new()
    }

    /// Returns the file that the step names, as the plan writes it.
    fn named_file(&self) -> Option<&Path> {
        None
    }

    /// Works out what depends on the time at which a stage runs, and so on the tide. It is called
    /// once on each stage's own copy of the settings.
    fn prepare(&mut self, _context: &Context, _step: &StepView, _stage: &TimedStage) -> Result<()> {
        Ok(())
    }

    /// Returns what the agents load into the nodes during a prepared stage.
    fn dispatches(&self) -> &[Dispatch] {
        &[]
    }

    /// Returns the slots and schedules of a prepared stage.
    fn planned(&self) -> Option<&Planned> {
        None
    }
}

/// The plan, the radio settings, and the keys that all network modes share.
pub(super) struct Context<'a> {
    pub plan: &'a Plan,
    /// The step's radio settings, which may differ from the plan's.
    pub radio: &'a Radio,
    /// The step's `size`, in bytes.
    pub size: usize,
    /// The step's `duration`.
    pub duration: Duration,
}

/// What a mode may know of its step.
pub(in crate::plan) struct StepView<'a> {
    pub name: &'a str,
    /// Where the step is in the plan's text.
    pub place: &'a Range<usize>,
    pub radio: Radio,
    pub antennas: &'a [Antenna],
    /// Whether an `until` may end the step before its `duration` does.
    pub has_until: bool,
}

impl StepView<'_> {
    /// Makes a problem that names the step and points at it.
    pub(super) fn problem(&self, plan: &Plan, what: impl Display) -> Problem {
        plan.problem(self.place, format!("step {}: {what}", self.name))
    }
}

/// What a mode may know of a stage when it makes a node's config.
pub(in crate::plan) struct StageView {
    /// The index of the stage's step in the plan.
    pub step: Option<usize>,
    /// The stage's first packet number.
    pub first_seq: u32,
    /// How many packet numbers the stage has.
    pub rounds: u32,
}

/// A stage that has its place in the timeline.
pub(in crate::plan) struct TimedStage {
    /// The stage's index in the timeline.
    pub segment: u32,
    /// The stage's first packet number.
    pub first_seq: u32,
    /// How many packet numbers the stage has.
    pub rounds: u32,
    /// When the stage is expected to start.
    pub start: UtcTime,
    /// The longest that the stage lasts.
    pub length: Duration,
    /// Whether a key press or an arrival before the stage can move its start.
    pub start_may_move: bool,
}

/// The most that one node sends in each period.
pub(in crate::plan) struct Traffic {
    pub period: Duration,
    /// The size of each frame, in bytes.
    pub sizes: Vec<usize>,
}

impl Traffic {
    /// Returns the traffic of a node that sends nothing.
    pub(super) fn silent(period: Duration) -> Self {
        Self {
            period,
            sizes: Vec::new(),
        }
    }

    pub fn largest_frame(&self) -> Option<usize> {
        self.sizes.iter().copied().max()
    }
}

/// Says how to keep to the duty cycle in a mode whose nodes send at a regular interval.
pub(super) fn lengthen_interval(legal_period: Duration) -> String {
    let seconds = legal_period.as_secs_f64();
    format!("make the shortest beacon interval or round {seconds} s or more")
}
