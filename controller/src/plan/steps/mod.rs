//! A plan's steps, and what the nodes do in each.

mod reading;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_models::scene::{Antenna, Hop, Scene};
use tidelab_models::units::Metres;
use tidelab_proto::host::agent::Route;

pub(super) use self::reading::read;
use super::network::Network;
use super::network::mode::StepView;
use super::timing::Timing;

/// One step of a plan, with one set of radio settings.
///
/// A table of `[[steps]]` that has repeats or a sweep gives one of these for each run and each
/// setting.
#[derive(Debug, Clone)]
pub struct Step {
    /// Its name, which is unique in the plan. The swept settings and the number of the run follow
    /// in brackets, as in `far (SF9, run 2)`.
    pub name: String,
    /// What the nodes do.
    pub mode: Mode,
    /// The range of bytes in the plan's text at which errors about the step point.
    pub place: Range<usize>,
    /// When it begins and ends, and when it rests.
    pub timing: Timing,
    /// The plan's radio settings, with the step's own changes.
    pub radio: Radio,
    /// Each node's antenna during this step, with the changes of this and all earlier steps.
    pub antennas: Arc<[Antenna]>,
    /// The indices of the nodes whose antennas this step raises or moves.
    pub changed: Vec<usize>,
    /// The waypoints through which one node is steered during the step.
    pub route: Option<Route>,
    /// How many consecutive steps share one span of time, each taking a window in turn. It is 1
    /// unless a sweep has a `duty`.
    pub turns: usize,
}

/// What the nodes do in a step.
#[derive(Debug, Clone)]
pub enum Mode {
    /// One node sends requests, and others reply.
    Ping(Ping),
    /// The nodes only listen, for this long. If the plan has sketches, the index is that of the
    /// node which they hear, and which sends on its own.
    Listen(Duration, Option<usize>),
    /// All nodes run a protocol among themselves.
    Network(Network),
}

/// The settings of a `ping` step. In each round, the sender asks each target in turn, and the
/// target replies.
#[derive(Debug, Clone)]
pub struct Ping {
    /// The index of the node that sends the requests.
    pub from: usize,
    /// The indices of the targets, in the order in which they are asked.
    pub to: Vec<usize>,
    /// The time from the start of one round to the start of the next.
    pub every: Duration,
    /// The bytes in a request and in a reply, with tidelab's header.
    pub size: usize,
    /// How many rounds there are, or how long they go on.
    pub length: Length,
}

/// How long a step goes on.
#[derive(Debug, Clone, Copy)]
pub enum Length {
    /// It ends after this many rounds.
    Count(u32),
    /// It ends after this time.
    Duration(Duration),
}

impl Step {
    /// Returns its settings, if it is a `ping` step.
    pub fn ping(&self) -> Option<&Ping> {
        match &self.mode {
            Mode::Ping(ping) => Some(ping),
            Mode::Listen(..) | Mode::Network(_) => None,
        }
    }

    /// Returns its settings, if all nodes run a protocol in it.
    pub fn network(&self) -> Option<&Network> {
        match &self.mode {
            Mode::Network(network) => Some(network),
            Mode::Ping(_) | Mode::Listen(..) => None,
        }
    }

    /// Returns what a network mode may know of the step.
    pub(super) fn view(&self) -> StepView<'_> {
        StepView {
            name: &self.name,
            place: &self.place,
            radio: self.radio,
            antennas: &self.antennas,
            has_until: self.timing.until.is_some(),
        }
    }

    /// Returns the path between two nodes that are `distance` apart, with this step's frequency and
    /// antenna heights. It is `None` if `scene` lacks either node.
    pub fn hop<'a>(
        &self,
        scene: &'a Scene,
        link: (usize, usize),
        distance: Metres,
    ) -> Option<Hop<'a>> {
        let mut hop = scene.hop(link, distance)?;
        hop.channel.frequency = self.radio.frequency;
        hop.mounts = [link.0, link.1].map(|node| self.antennas[node].mount);
        Some(hop)
    }

    /// Returns the step's `count` or `duration`. If only `until` ends it, the duration is a year.
    pub fn length(&self) -> Length {
        match &self.mode {
            Mode::Ping(ping) => ping.length,
            Mode::Listen(duration, _) | Mode::Network(Network { duration, .. }) => {
                Length::Duration(*duration)
            }
        }
    }
}
