//! The radio settings, antennas and positions that held at a moment.

use tidelab_models::geodesy::Position;
use tidelab_models::radio::Radio;
use tidelab_models::scene::Antenna;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Hertz;

use super::Predictor;
use crate::recording::Packet;

/// A moment of a campaign, with the radio settings and antenna heights that held then.
///
/// Get one from [`Predictor::at`] or [`Predictor::occasion`], and pass it to the same predictor.
/// The default has no time, and stands for the plan's own settings before any step changes them.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Occasion {
    /// The moment, or `None` if it is not known.
    pub time: Option<UtcTime>,
    /// The plan's step whose radio settings held.
    radio: Option<usize>,
    /// The plan's step whose antennas held. It differs from `radio` for an agent that missed the
    /// start of a step.
    antennas: Option<usize>,
    /// Whether a prompt was waiting for an antenna to be moved, so that its place is not known.
    is_unsettled: bool,
    /// The frequency that a packet had hopped to.
    channel: Option<Hertz>,
}

impl Occasion {
    pub(in crate::analysis) fn at_any_time(self) -> Self {
        Self { time: None, ..self }
    }

    pub(in crate::analysis) fn on_any_channel(self) -> Self {
        Self {
            time: None,
            channel: None,
            ..self
        }
    }
}

impl Predictor {
    /// Returns the settings that held at a time: those of the last step that had begun. With no
    /// time, or before the first step, they are the plan's own.
    pub fn at(&self, time: Option<UtcTime>) -> Occasion {
        let begun = self
            .stages
            .partition_point(|(stage, _)| Some(stage.start) <= time);
        let (begun, to_come) = self.stages.split_at(begun);
        let step = begun.iter().rev().find_map(|(_, step)| *step);
        let is_prompt = begun.last().is_some_and(|(stage, _)| {
            stage.step.is_none() && stage.rounds == 0 && Some(stage.end) > time
        });
        let next_step = || {
            let plan = self.plan.as_ref()?;
            Some(&plan.steps[to_come.iter().find_map(|(_, step)| *step)?])
        };
        Occasion {
            time,
            radio: step,
            antennas: step,
            is_unsettled: is_prompt && next_step().is_some_and(|step| !step.changed.is_empty()),
            channel: None,
        }
    }

    /// Returns the settings that a packet was sent with, including the channel that it hopped to.
    #[inline]
    pub fn occasion(&self, packet: &Packet) -> Occasion {
        let Some((stage, step)) = packet.stage.and_then(|stage| self.stages.get(stage)) else {
            return self.at(packet.time);
        };
        let channel = packet
            .stage
            .and_then(|stage| self.slotted(stage)?.frequency_hz(packet))
            .map(|hertz| Hertz(hertz as f64));
        if step.is_some() && packet.time <= Some(stage.end) {
            Occasion {
                time: packet.time,
                radio: *step,
                antennas: *step,
                is_unsettled: false,
                channel,
            }
        } else {
            Occasion {
                radio: *step,
                channel,
                ..self.at(packet.time)
            }
        }
    }

    /// Returns the frequency, power and modulation on an occasion, or `None` if there is no plan.
    pub fn radio(&self, occasion: Occasion) -> Option<Radio> {
        let plan = self.plan.as_ref()?;
        let radio = occasion
            .radio
            .map_or(plan.radio, |step| plan.steps[step].radio);
        Some(Radio {
            frequency: occasion.channel.unwrap_or(radio.frequency),
            ..radio
        })
    }

    /// Returns a node's antenna as the plan has it on an occasion.
    ///
    /// Returns `None` if the plan lacks the node, and while a prompt waits for an antenna to be
    /// moved.
    pub fn antenna(&self, node: usize, occasion: Occasion) -> Option<Antenna> {
        if occasion.is_unsettled {
            return None;
        }
        let plan = self.plan.as_ref()?;
        let planned = self.plan_node(node)?;
        Some(match occasion.antennas {
            Some(step) => plan.steps[step].antennas[planned],
            None => plan.scene.antennas[planned],
        })
    }

    /// Returns whether a node's position comes from its fixes, and not from the plan.
    pub fn moves(&self, node: usize) -> bool {
        let planned = self.plan.as_ref().zip(self.plan_node(node));
        self.whereabouts.has_track(node)
            || planned.is_some_and(|(plan, planned)| plan.nodes[planned].gps.is_some())
    }

    /// Returns where a node was on an occasion: on its track if it moves, and otherwise where the
    /// plan or an imported log puts it. Returns `None` if a moving node had no fresh fix.
    pub fn position(&self, node: usize, occasion: Occasion) -> Option<Position> {
        let position = if self.moves(node) {
            occasion
                .time
                .and_then(|time| self.whereabouts.at(node, time))
        } else {
            self.antenna(node, occasion)
                .and_then(|antenna| antenna.position)
        };
        position.or(self.whereabouts.still(node))
    }

    /// Returns the positions of a packet's sender and receiver. If only one of them is known, a
    /// position that a log gave with the packet is taken for the other.
    pub fn positions(&self, packet: &Packet) -> [Option<Position>; 2] {
        let occasion = self.occasion(packet);
        match [packet.tx, packet.rx].map(|node| self.position(node, occasion)) {
            [None, Some(rx)] => [packet.position, Some(rx)],
            [Some(tx), None] => [Some(tx), packet.position],
            known => known,
        }
    }
}
