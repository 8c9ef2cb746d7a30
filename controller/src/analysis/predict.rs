//! What the models expect of a recorded packet.

use tidelab_models::propagation::Model;
use tidelab_models::scene::{Hop, Water};
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Dbm, Metres};

use crate::plan::Plan;
use crate::problem::{Problem, Result};
use crate::recording::{Packet, View};

/// The names of an import's nodes when nothing names them.
pub const UNNAMED: [&str; 2] = ["tx", "rx"];
/// 1971-01-01. An earlier date is a placeholder, or from a clock that was never set.
const FIRST_REAL_DATE: UtcTime = UtcTime(365 * 86_400_000_000);

pub fn is_real_date(time: UtcTime) -> bool {
    time >= FIRST_REAL_DATE
}

pub struct Predictor {
    pub plan: Option<Plan>,
    /// Each of the recording's nodes in the plan.
    places: Vec<Option<usize>>,
}

/// What is known of the path that a packet took.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Conditions {
    pub distance: Option<Metres>,
    /// `None` where there is no tide too.
    pub level: Option<Metres>,
}

impl Predictor {
    /// With the recording's own plan, unless another is given.
    pub fn new(view: &View, other: Option<Plan>) -> Result<Self> {
        let Some(plan) = other else {
            let plan = view.plan()?;
            return Ok(Self { places: view.nodes.iter().map(|node| plan.as_ref()?.node(&node.name)).collect(), plan });
        };
        let mut places: Vec<_> = view.nodes.iter().map(|node| plan.node(&node.name)).collect();
        let unnamed = view.nodes.iter().map(|node| &node.name).eq(UNNAMED) && places.contains(&None);
        if let Some((tx, rx)) = plan.only_link().filter(|_| unnamed) {
            places = vec![Some(tx), Some(rx)];
        }
        match places.iter().position(Option::is_none).map(|node| &view.nodes[node].name) {
            Some(name) => Err(Problem::new(format!("{} has no node {name:?}, as the recording has", plan.source.name))
                .fix("give the plan's nodes the names that they have in the recording")),
            None => Ok(Self { plan: Some(plan), places }),
        }
    }

    /// `None` where there is no tide, the date is unknown, or the tide's table has no level.
    pub fn level(&self, time: UtcTime) -> Option<Metres> {
        self.plan.as_ref()?.scene.tide.as_ref().filter(|_| is_real_date(time))?.known_level(time)
    }

    /// The fullest model that the plan has the inputs for.
    pub fn model(&self) -> Model {
        self.plan.as_ref().map_or(Model::TwoRay, |plan| plan.scene.model())
    }

    /// Those that the plan has the inputs for.
    pub fn models(&self) -> Vec<Model> {
        Model::ALL.into_iter().chain(Some(self.model()).filter(|model| !Model::ALL.contains(model))).collect()
    }

    pub fn conditions(&self, packet: &Packet) -> Conditions {
        let between = || {
            let (tx, rx) = self.link((packet.tx, packet.rx))?;
            let antennas = &self.plan.as_ref()?.scene.antennas;
            match (antennas[tx].position, antennas[rx].position) {
                (Some(tx), Some(rx)) => Some(tx.distance(rx)),
                (Some(fixed), None) | (None, Some(fixed)) => Some(fixed.distance(packet.position?)),
                (None, None) => None,
            }
        };
        Conditions { distance: packet.distance.or_else(between), level: packet.time.and_then(|time| self.level(time)) }
    }

    /// What the receiver should report, as far as that does not depend on the time.
    pub fn predict(&self, model: Model, link: (usize, usize), conditions: Conditions) -> Option<Dbm> {
        self.predict_at(model, link, conditions, None)
    }

    /// What the receiver should report.
    pub fn predict_at(
        &self,
        model: Model,
        link: (usize, usize),
        conditions: Conditions,
        time: Option<UtcTime>,
    ) -> Option<Dbm> {
        let (hop, budget) = self.hop(link, conditions.distance?)?;
        let needs_level = self.plan.as_ref()?.scene.tide.is_some() && model != Model::FreeSpace && hop.is_tidal();
        let level = conditions.level.or((!needs_level).then_some(Metres(0.0)))?;
        Some(budget - hop.loss(model, Water { level, time })?)
    }

    /// A link's path, and what its receiver would report if the path lost nothing.
    pub fn hop(&self, link: (usize, usize), distance: Metres) -> Option<(Hop<'_>, Dbm)> {
        let (plan, (tx, rx)) = (self.plan.as_ref()?, self.link(link)?);
        let gains = plan.scene.antennas[tx].gain + plan.scene.antennas[rx].gain;
        Some((plan.scene.hop((tx, rx), distance)?, plan.radio.power + gains - plan.nodes[rx].rssi_offset))
    }

    /// The least that the receiver should report.
    pub fn sensitivity(&self, link: (usize, usize)) -> Option<Dbm> {
        let (plan, (_, rx)) = (self.plan.as_ref()?, self.link(link)?);
        Some(plan.radio.modulation.sensitivity() - plan.nodes[rx].rssi_offset)
    }

    /// The places in the plan of two of the recording's nodes.
    pub fn link(&self, (tx, rx): (usize, usize)) -> Option<(usize, usize)> {
        (*self.places.get(tx)?).zip(*self.places.get(rx)?)
    }
}
