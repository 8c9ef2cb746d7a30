//! The steps in which all nodes run a protocol among themselves.
//!
//! Each mode has a file or a folder, in which its settings implement the trait `NetworkMode`. To
//! add a mode, write that file and add a line at the end of the `network_modes!` list below.

mod beacon;
pub(super) mod mode;
mod planned;
mod released;
pub mod routing;
mod superframe;
mod tdma;
pub mod tsch;

use std::path::Path;
use std::time::Duration;

use tidelab_agent::drivers::Family;
use tidelab_models::radio::Radio;
use tidelab_node::frame::{MAX_SIZE, MIN_SIZE};
use tidelab_proto::host::agent::Dispatch;
use tidelab_proto::host::link;

pub use self::beacon::Beacon;
use self::mode::{Context, NetworkMode, Objection, StageView, StepView, TimedStage, Traffic};
use self::planned::Planned;
pub use self::released::MODES;
use self::routing::Routing;
pub use self::superframe::Superframe;
pub use self::tdma::Tdma;
use self::tsch::Tsch;
use super::findings::Findings;
use super::section::Section;
use super::{Node, Plan};
use crate::support::problem::Result;

/// Makes [`Protocol`], [`KINDS`] and the dispatch to [`NetworkMode`] from one list, so that none of
/// them can lack a mode. A variant has the name of the type that implements the trait.
macro_rules! network_modes {
    ($($(#[$doc:meta])* $name:literal => $mode:ident($stored:ty),)*) => {
        /// The settings that belong to one network mode.
        #[derive(Debug, Clone)]
        pub enum Protocol {
            $($(#[$doc])* $mode($stored),)*
        }

        /// Every network mode that a step can name.
        pub(super) const KINDS: &[Kind] = &[$(Kind {
            name: $name,
            keys: $mode::keys,
            read: |section, nodes| Ok(Protocol::$mode($mode::read(section, nodes)?.into())),
        },)*];

        impl Protocol {
            fn as_mode(&self) -> &dyn NetworkMode {
                match self {
                    $(Self::$mode(settings) => settings as &$mode,)*
                }
            }

            fn as_mode_mut(&mut self) -> &mut dyn NetworkMode {
                match self {
                    $(Self::$mode(settings) => settings as &mut $mode,)*
                }
            }
        }
    };
}

network_modes! {
    /// Every node broadcasts at a fixed interval, or at one that it chooses.
    "beacon" => Beacon(Beacon),
    /// The nodes form a star or a tree in the superframes of IEEE 802.15.4.
    "superframe" => Superframe(Superframe),
    /// The nodes follow a schedule of time slots, and hop between channels.
    "tsch" => Tsch(Box<Tsch>),
    /// The nodes take turns in a round, with no coordinator.
    "tdma" => Tdma(Tdma),
    /// A routing protocol carries flows of packets over several hops.
    "routing" => Routing(Box<Routing>),
}

type Reader = fn(&Section, &[Node]) -> Result<Protocol>;

/// A network mode's name in a plan, and how to read a step of it.
pub(super) struct Kind {
    pub name: &'static str,
    pub keys: fn() -> &'static [&'static str],
    read: Reader,
}

/// The settings of a step in which all nodes run a protocol among themselves.
#[derive(Debug, Clone)]
pub struct Network {
    /// The step's `mode`, such as `"tsch"`.
    pub mode: &'static str,
    /// The settings that belong to that mode.
    pub protocol: Protocol,
    /// How long the step lasts. It is a year if only `until` ends the step.
    pub duration: Duration,
    /// The bytes in a node's own frame. In `tsch` and `routing`, it is the bytes of data in one.
    pub size: usize,
}

impl Network {
    pub(super) fn read(
        section: &Section,
        kind: &Kind,
        nodes: &[Node],
        duration: Duration,
    ) -> Result<Self> {
        let mode = kind.name;
        if let Some(sketch) = nodes
            .iter()
            .find(|node| node.driver.family == Family::Lines)
        {
            let problem = section.problem(format!(
                "all nodes take part in `{mode}`, and {} is a sketch",
                sketch.name
            ));
            return Err(problem.fix("give the sketch a plan of its own"));
        }
        let size = section.optional("size", |size| {
            size.integer(MIN_SIZE as u32..=MAX_SIZE as u32)
        })?;
        Ok(Self {
            mode,
            protocol: (kind.read)(section, nodes)?,
            duration,
            size: size.map_or(MIN_SIZE, |size| size as usize),
        })
    }

    fn context<'a>(&self, plan: &'a Plan, radio: &'a Radio) -> Context<'a> {
        Context {
            plan,
            radio,
            size: self.size,
            duration: self.duration,
        }
    }

    /// Returns the slots and schedules, if this is the network of a `tsch` stage.
    pub fn planned(&self) -> Option<&Planned> {
        self.protocol.as_mode().planned()
    }

    /// Says in a few words what the step does with these radio settings.
    pub fn describe(&self, plan: &Plan, radio: &Radio) -> String {
        self.protocol.as_mode().describe(&self.context(plan, radio))
    }

    /// Returns what a stage's agents load into its nodes.
    pub(super) fn dispatches(&self) -> &[Dispatch] {
        self.protocol.as_mode().dispatches()
    }

    /// Returns the file that the step names, as the plan writes it.
    pub(crate) fn named_file(&self) -> Option<&Path> {
        self.protocol.as_mode().named_file()
    }

    /// Returns how many packet numbers a stage of this length needs.
    pub(super) fn rounds(
        &self,
        plan: &Plan,
        radio: &Radio,
        length: Duration,
    ) -> Result<u32, Objection> {
        let context = self.context(plan, radio);
        let rounds = self.protocol.as_mode().rounds(&context, length)?;
        Ok(rounds.try_into().unwrap_or(u32::MAX))
    }

    /// Works out what depends on the time at which a stage runs.
    pub(super) fn prepare(
        &mut self,
        plan: &Plan,
        step: &StepView,
        stage: &TimedStage,
    ) -> Result<()> {
        let context = self.context(plan, &step.radio);
        self.protocol.as_mode_mut().prepare(&context, step, stage)
    }

    /// Returns what a node is told to do in a stage.
    pub(super) fn config(
        &self,
        plan: &Plan,
        radio: &Radio,
        stage: &StageView,
        node: usize,
    ) -> link::config::Mode {
        let context = self.context(plan, radio);
        self.protocol.as_mode().config(&context, stage, node)
    }

    /// Returns the sizes of the frames that a node sends only once, while the network forms.
    pub(super) fn forming_frames(&self, plan: &Plan, radio: &Radio) -> Vec<usize> {
        let context = self.context(plan, radio);
        self.protocol.as_mode().forming_frames(&context)
    }

    /// Returns the most that a node sends.
    pub(super) fn traffic(&self, plan: &Plan, radio: &Radio, node: usize) -> Traffic {
        let mode = self.protocol.as_mode();
        if !mode.includes_deployed_nodes() && plan.nodes[node].is_deployed {
            return Traffic::silent(self.duration);
        }
        mode.traffic(&self.context(plan, radio), node)
    }

    /// Adds what is wrong with the step to `findings`. `plan` must have the step's radio.
    pub(super) fn check(&self, plan: &Plan, step: &StepView, findings: &mut Findings) {
        let mode = self.protocol.as_mode();
        if !mode.includes_deployed_nodes() {
            for node in plan.nodes.iter().filter(|node| node.is_deployed) {
                findings.warnings.push(format!(
                    "node {} has no agent, so it takes no part in `{}`",
                    node.name, self.mode
                ));
            }
        }
        mode.check(&self.context(plan, &plan.radio), step, findings);
    }

    /// Says how to bring the step within the duty cycle.
    pub(super) fn duty_cycle_fix(&self, legal_period: Duration) -> String {
        self.protocol.as_mode().duty_cycle_fix(legal_period)
    }
}
