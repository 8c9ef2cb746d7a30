//! Selects the packets that count: those that were heard, or that should have been.

use tidelab_models::time::UtcTime;
use tidelab_models::units::{Dbm, Metres};

use super::Predictor;
use crate::recording::{Origin, Packet, View};
use crate::support::problem::Result;

/// Nodes that are no further apart than this are side by side, where the models may not apply.
const SIDE_BY_SIDE: Metres = Metres(10.0);

impl Predictor {
    /// Calls `each` with every packet that was heard or should have been, in order of time.
    ///
    /// A recording has a broadcast once for every other node. This leaves out the unheard beacons
    /// and updates whose receiver was out of range or asleep, since those are no loss. It starts at
    /// the time `from`. If that is `None`, the packets with no time come too, and first.
    ///
    /// # Errors
    ///
    /// Stops at the first error of `each`, or if the recording cannot be read.
    pub fn packets(
        &self,
        view: &View,
        from: Option<UtcTime>,
        mut each: impl FnMut(Packet) -> Result<()>,
    ) -> Result<()> {
        view.packets(from, |packet| {
            if self.is_due_in(view, &packet) {
                each(packet)
            } else {
                Ok(())
            }
        })
    }

    /// Returns whether [`packets`](Self::packets) includes a packet of this recording.
    #[inline]
    pub fn is_due_in(&self, view: &View, packet: &Packet) -> bool {
        packet.outcome.is_received() || self.should_have_been_heard(view, packet)
    }

    /// Returns the measured power of a packet's signal alone, with the noise taken out of its RSSI.
    ///
    /// This is the value to compare with a prediction. With no SNR it is the RSSI itself. It is
    /// `None` if the packet has no RSSI, or an impossible one.
    #[inline]
    pub fn signal(&self, packet: &Packet) -> Option<Dbm> {
        self.receivers.signal(packet)
    }

    fn should_have_been_heard(&self, view: &View, packet: &Packet) -> bool {
        if !matches!(packet.kind, Some("beacon" | "update")) {
            return true;
        }
        let Some((stage, time)) = packet.stage.zip(packet.time) else {
            return true;
        };
        if self.stages[stage].0.mode == "superframe" {
            // Only the sender's children listen. The others sleep, or fall asleep while the beacon
            // is on air.
            let standing = self.standings.at(packet.rx, stage, time);
            return standing.is_some_and(|standing| standing.parent == Some(packet.tx));
        }
        // A simulation records a broadcast only for the nodes in range.
        view.campaign.origin == Origin::Simulation || self.may_be_in_range(packet)
    }

    /// Returns false only if the model puts a packet's receiver out of range.
    fn may_be_in_range(&self, packet: &Packet) -> bool {
        let ends = (packet.tx, packet.rx);
        let occasion = self.occasion(packet);
        let conditions = self.conditions(packet);
        if let Some(power) = self.predict_packet(self.model(), packet, conditions) {
            return self
                .sensitivity(ends, occasion)
                .is_none_or(|least| power >= least);
        }
        // If the model has all its inputs and still predicts nothing, there is no path.
        let has_no_tide = self
            .plan
            .as_ref()
            .is_some_and(|plan| plan.scene.tide.is_none());
        let knows_water = conditions.level.is_some() || has_no_tide;
        let hop = conditions
            .distance
            .and_then(|distance| self.hop(ends, distance, occasion));
        let has_all_inputs = hop.is_some_and(|(hop, _)| {
            knows_water && !hop.mounts.contains(&None) && hop.distance > SIDE_BY_SIDE
        });
        !has_all_inputs
    }
}
