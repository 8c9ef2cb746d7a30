//! What the models expect of a recorded packet.

mod matching;
mod occasion;
mod packets;
mod power;

use self::matching::{match_nodes, match_stages};
pub use self::occasion::Occasion;
pub use self::power::Conditions;
use super::differences::unapplied;
use super::network::reports::Reports;
use super::network::slotted::Slotted;
use super::node_tracks::NodeTracks;
use super::receivers::Receivers;
use crate::plan::{Gps, Plan};
pub use crate::recording::is_real_date;
use crate::recording::{Origin, Stage, TreeState, View};
use crate::site::track::Track;
use crate::support::problem::Result;

/// The names of an import's nodes when nothing names them.
pub const UNNAMED: [&str; 2] = ["tx", "rx"];

/// Predicts the received power of a recording's packets from a plan.
///
/// A recording holds no predictions. A predictor makes them on reading, from the recording's own
/// plan or from another, such as one with a corrected height.
///
/// A `node` is an index into the recording's nodes, as in a packet's `tx` and `rx`. A `link` is the
/// pair of those two. A method returns `None` where the plan or the recording lacks an input.
///
/// To predict each packet, call [`packets`](Self::packets). Pass each packet with its
/// [`conditions`](Self::conditions) to [`predict_packet`](Self::predict_packet), and compare the
/// result with its [`signal`](Self::signal).
pub struct Predictor {
    /// The plan that it predicts from. It is `None` for an imported log that has no plan.
    pub plan: Option<Plan>,
    /// For each of the recording's nodes, its index in the plan.
    plan_nodes: Vec<Option<usize>>,
    /// The recording's stages, each with the index of the plan's step of that name.
    stages: Vec<(Stage, Option<usize>)>,
    /// The tracks of the nodes, from their position fixes.
    pub whereabouts: NodeTracks,
    /// What each receiver means by RSSI.
    pub receivers: Receivers,
    /// Whether the plan differs from the one that the recording holds.
    pub has_other_plan: bool,
    /// A sentence for each part of that other plan that could not be applied.
    pub unapplied: Vec<String>,
    /// Each node's reports of its place in a `superframe` tree or a `tsch` network.
    pub standings: Reports<TreeState>,
    /// The `tsch` stages.
    slotted: Vec<Slotted>,
    /// How many schedules the recording had when `slotted` was read.
    schedules_read: Option<usize>,
}

impl Predictor {
    /// Makes a predictor for a recording. It uses the recording's own plan, unless `other` is
    /// given. Nodes and steps are matched to the plan by name.
    ///
    /// # Errors
    ///
    /// Fails if the recording cannot be read, or if `other` lacks a node of the recording. For an
    /// imported log, it is enough that two nodes match.
    pub fn new(view: &View, other: Option<Plan>) -> Result<Self> {
        let is_own = other.is_none();
        let plan = if is_own { view.plan()? } else { other };
        let plan_nodes = match_nodes(view, plan.as_ref(), is_own)?;
        let stages = match_stages(view, plan.as_ref());
        let other = plan.as_ref().filter(|_| !is_own);
        let own_text = view.plan_text()?;
        let mut predictor = Self {
            has_other_plan: other.is_some_and(|plan| Some(&plan.source.text) != own_text.as_ref()),
            unapplied: other.map(|plan| unapplied(view, plan)).unwrap_or_default(),
            receivers: Receivers::default(),
            plan,
            plan_nodes,
            stages,
            whereabouts: NodeTracks::default(),
            standings: Reports::default(),
            slotted: Vec::new(),
            schedules_read: None,
        };
        predictor.refresh(view)?;
        if view.campaign.origin == Origin::Import {
            predictor.whereabouts.settle();
        }
        predictor.prefer_planned_tracks();
        Ok(predictor)
    }

    /// Puts each track that the plan names before the node's recorded fixes.
    fn prefer_planned_tracks(&mut self) {
        let Some(plan) = &self.plan else { return };
        for (node, planned) in self.plan_nodes.iter().enumerate() {
            let gps = planned.and_then(|planned| plan.nodes[planned].gps.as_ref());
            if let Some(track) = gps.and_then(Gps::track) {
                self.whereabouts.prefer(node, Track::clone(track));
            }
        }
    }

    /// Takes in what a growing recording has gained. Call it with each new view of the recording
    /// that the predictor was made for.
    ///
    /// # Errors
    ///
    /// Fails if the recording cannot be read.
    pub fn refresh(&mut self, view: &View) -> Result<()> {
        for ((known, _), stage) in self.stages.iter_mut().zip(&view.stages) {
            known.start = stage.start;
            known.end = stage.end;
        }
        let standings = view.standings(self.standings.read)?;
        self.standings.extend(standings, |standing| standing.stamp);
        let script = &view.progress.script;
        if self.schedules_read != Some(script.schedules.len()) {
            self.slotted = Slotted::all(script);
            self.schedules_read = Some(script.schedules.len());
        }
        self.receivers
            .refresh(view, self.plan.as_ref(), &self.plan_nodes)?;
        self.whereabouts.refresh(view)
    }

    /// Returns the slots and schedules of a stage, or `None` if it is not a `tsch` stage.
    pub fn slotted(&self, stage: usize) -> Option<&Slotted> {
        self.slotted.iter().find(|slotted| slotted.stage == stage)
    }

    /// Returns the plan's indices of a link's sender and receiver, or `None` if it lacks either.
    pub fn link(&self, (tx, rx): (usize, usize)) -> Option<(usize, usize)> {
        self.plan_node(tx).zip(self.plan_node(rx))
    }

    #[inline]
    fn plan_node(&self, node: usize) -> Option<usize> {
        *self.plan_nodes.get(node)?
    }
}
