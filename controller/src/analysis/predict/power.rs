//! The power that a receiver should report.

use tidelab_models::propagation::Model;
use tidelab_models::scene::{Hop, Water};
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Dbm, Metres};

use super::{Occasion, Predictor};
use crate::recording::{Packet, is_real_date};

/// What is known of the path that a packet took.
///
/// Get it from [`Predictor::conditions`], or fill it in to predict for another distance or level.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Conditions {
    /// The distance between the sender and the receiver. Without it, nothing is predicted.
    pub distance: Option<Metres>,
    /// The water level by the plan's tide. It is `None` if it is not known, or there is no tide.
    pub level: Option<Metres>,
}

impl Predictor {
    /// Returns the water level at a time, by the plan's tide.
    ///
    /// Returns `None` if there is no tide, if the time is not a real date, or if the tide's table
    /// has no level for it.
    pub fn level(&self, time: UtcTime) -> Option<Metres> {
        let tide = self.plan.as_ref()?.scene.tide.as_ref()?;
        if is_real_date(time) {
            tide.known_level(time)
        } else {
            None
        }
    }

    /// Returns the most detailed model that the plan has the inputs for. With no plan, it is
    /// [`Model::TwoRay`].
    pub fn model(&self) -> Model {
        self.plan
            .as_ref()
            .map_or(Model::TwoRay, |plan| plan.scene.model())
    }

    /// Returns the models to score: [`Model::ALL`], and then [`model`](Self::model) if it is not
    /// among them.
    pub fn models(&self) -> Vec<Model> {
        let mut models = Model::ALL.to_vec();
        if !models.contains(&self.model()) {
            models.push(self.model());
        }
        models
    }

    /// Returns a packet's distance and water level. The distance is the one that a log gave with
    /// the packet, or else that between its [`positions`](Self::positions).
    pub fn conditions(&self, packet: &Packet) -> Conditions {
        let between = || {
            let [tx, rx] = self.positions(packet);
            Some(tx?.distance(rx?))
        };
        Conditions {
            distance: packet.distance.or_else(between),
            level: packet.time.and_then(|time| self.level(time)),
        }
    }

    /// Predicts the power that a link's receiver should report, with the plan's own radio settings
    /// and antennas, before any step changes them.
    ///
    /// Returns `None` if the model lacks an input, such as the distance, an antenna's height or the
    /// level of a tide, or if it finds no path.
    pub fn predict(
        &self,
        model: Model,
        link: (usize, usize),
        conditions: Conditions,
    ) -> Option<Dbm> {
        self.predict_at(model, link, conditions, None)
    }

    /// Predicts as [`predict`](Self::predict) does, with the settings that held at a time.
    ///
    /// The water level still comes from `conditions`. [`level`](Self::level) gives it for a time.
    pub fn predict_at(
        &self,
        model: Model,
        link: (usize, usize),
        conditions: Conditions,
        time: Option<UtcTime>,
    ) -> Option<Dbm> {
        self.predict_on(model, link, conditions, self.at(time))
    }

    /// Predicts as [`predict`](Self::predict) does, for a packet's link and with the settings that
    /// it was sent with. Compare the result with the packet's [`signal`](Self::signal).
    pub fn predict_packet(
        &self,
        model: Model,
        packet: &Packet,
        conditions: Conditions,
    ) -> Option<Dbm> {
        let link = (packet.tx, packet.rx);
        self.predict_on(model, link, conditions, self.occasion(packet))
    }

    pub(in crate::analysis) fn predict_on(
        &self,
        model: Model,
        link: (usize, usize),
        conditions: Conditions,
        occasion: Occasion,
    ) -> Option<Dbm> {
        let (hop, budget) = self.hop(link, conditions.distance?, occasion)?;
        let needs_level =
            self.plan.as_ref()?.scene.tide.is_some() && model != Model::FreeSpace && hop.is_tidal();
        let level = conditions.level.or((!needs_level).then_some(Metres(0.0)))?;
        let water = Water {
            level,
            time: occasion.time,
        };
        Some(budget - hop.loss(model, water)?)
    }

    /// Returns a link's path at a distance, and the power that its receiver would report if the
    /// path lost nothing. A prediction is that power less the path's [`loss`](Hop::loss).
    pub fn hop(
        &self,
        link: (usize, usize),
        distance: Metres,
        occasion: Occasion,
    ) -> Option<(Hop<'_>, Dbm)> {
        let plan = self.plan.as_ref()?;
        let planned = self.link(link)?;
        let radio = self.radio(occasion)?;
        let mut hop = plan.scene.hop(planned, distance)?;
        let tx = self.antenna(link.0, occasion)?;
        let rx = self.antenna(link.1, occasion)?;
        hop.channel.frequency = radio.frequency;
        hop.mounts = [tx.mount, rx.mount];
        let hop = hop.with_reflection_share(plan.reflection);
        Some((hop, self.budget(link, occasion)?))
    }

    /// Returns the power that a link's receiver would report if the path lost nothing.
    pub(in crate::analysis) fn budget(
        &self,
        link: (usize, usize),
        occasion: Occasion,
    ) -> Option<Dbm> {
        let plan = self.plan.as_ref()?;
        let (tx, rx) = self.link(link)?;
        let gains = plan.scene.antennas[tx].gain + plan.scene.antennas[rx].gain;
        Some(self.radio(occasion)?.power + gains - plan.nodes[rx].rssi_offset)
    }

    /// Returns the weakest power that a link's receiver should report: the nominal sensitivity of
    /// the modulation, less the receiver's `rssi_offset`.
    pub fn sensitivity(&self, link: (usize, usize), occasion: Occasion) -> Option<Dbm> {
        let plan = self.plan.as_ref()?;
        let (_, rx) = self.link(link)?;
        Some(self.radio(occasion)?.modulation.sensitivity() - plan.nodes[rx].rssi_offset)
    }
}
