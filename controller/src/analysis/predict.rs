//! What the models expect of a recorded packet.

use std::collections::HashMap;

use tidelab_models::geodesy::Position;
use tidelab_models::propagation::Model;
use tidelab_models::radio::Radio;
use tidelab_models::scene::{Antenna, Hop, Water};
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Dbm, Hertz, Metres};

use super::differences::unapplied;
use super::network::reports::Reports;
use super::network::slotted::Slotted;
use super::node_tracks::NodeTracks;
use super::receivers::Receivers;
use crate::plan::{Gps, Plan};
pub use crate::recording::is_real_date;
use crate::recording::{Origin, Packet, Stage, Standing, View};
use crate::site::track::Track;
use crate::support::problem::{Problem, Result};

/// The names of an import's nodes when nothing names them.
pub const UNNAMED: [&str; 2] = ["tx", "rx"];

pub struct Predictor {
    pub plan: Option<Plan>,
    /// Each of the recording's nodes in the plan.
    places: Vec<Option<usize>>,
    /// The recording's stages, each with the plan's step of that name.
    stages: Vec<(Stage, Option<usize>)>,
    pub whereabouts: NodeTracks,
    pub receivers: Receivers,
    /// The plan is another than the one that the recording holds.
    pub has_other_plan: bool,
    /// What could not be applied of that plan.
    pub unapplied: Vec<String>,
    pub standings: Reports<Standing>,
    /// The `tsch` stages, and how many schedules they have in all.
    slotted: (Vec<Slotted>, Option<usize>),
}

/// How a link was set up at one moment.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Occasion {
    pub time: Option<UtcTime>,
    /// The plan's steps whose radio and whose antennas held. They differ for an agent that missed a
    /// cue.
    radio: Option<usize>,
    antennas: Option<usize>,
    /// A prompt was out, so an antenna may have been on its way.
    is_unsettled: bool,
    /// That a packet had hopped to.
    channel: Option<Hertz>,
}

impl Occasion {
    pub(super) fn at_any_time(self) -> Self {
        Self { time: None, ..self }
    }

    pub(super) fn on_any_channel(self) -> Self {
        Self {
            time: None,
            channel: None,
            ..self
        }
    }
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
        let is_own = other.is_none();
        let plan = if is_own { view.plan()? } else { other };
        let mut places: Vec<_> = view
            .nodes
            .iter()
            .map(|node| plan.as_ref()?.node(&node.name))
            .collect();
        if let Some(plan) = plan.as_ref().filter(|_| !is_own) {
            let is_import = view.campaign.origin == Origin::Import;
            // An import's first node is its sender, and a log's names are seldom the plan's.
            if let (Some((tx, rx)), true) = (plan.only_link(), is_import) {
                places = match places[..] {
                    [None, None] => vec![Some(tx), Some(rx)],
                    [Some(tx), None] => vec![Some(tx), Some(1 - tx)],
                    [None, Some(rx)] => vec![Some(1 - rx), Some(rx)],
                    _ => places,
                };
            }
            let will_do = is_import && places.iter().flatten().count() > 1;
            if let Some(name) = places
                .iter()
                .position(Option::is_none)
                .filter(|_| !will_do)
                .map(|node| &view.nodes[node].name)
            {
                return Err(Problem::new(format!(
                    "{} has no node {name:?}, as the recording has",
                    plan.source.name
                ))
                .fix("give the plan's nodes the names that they have in the recording"));
            }
        }
        let steps: HashMap<&str, usize> = plan
            .iter()
            .flat_map(|plan| &plan.steps)
            .map(|step| &step.name[..])
            .zip(0..)
            .collect();
        let stages = view
            .stages
            .iter()
            .map(|stage| {
                (
                    stage.clone(),
                    stage.step.and(steps.get(&stage.name[..]).copied()),
                )
            })
            .collect();
        let other = plan.as_ref().filter(|_| !is_own);
        let own_text = view.plan_text()?;
        let mut predictor = Self {
            has_other_plan: other.is_some_and(|plan| Some(&plan.source.text) != own_text.as_ref()),
            unapplied: other.map(|plan| unapplied(view, plan)).unwrap_or_default(),
            receivers: Receivers::default(),
            plan,
            places,
            stages,
            whereabouts: NodeTracks::default(),
            standings: Reports::default(),
            slotted: Default::default(),
        };
        predictor.refresh(view)?;
        if view.campaign.origin == Origin::Import {
            predictor.whereabouts.settle();
        }
        for (node, place) in predictor.places.iter().enumerate() {
            let gps = predictor
                .plan
                .as_ref()
                .zip(*place)
                .and_then(|(plan, place)| plan.nodes[place].gps.as_ref());
            gps.and_then(Gps::track)
                .into_iter()
                .for_each(|track| predictor.whereabouts.prefer(node, Track::clone(track)));
        }
        Ok(predictor)
    }

    /// Takes in what a growing recording has gained.
    pub fn refresh(&mut self, view: &View) -> Result<()> {
        self.stages
            .iter_mut()
            .zip(&view.stages)
            .for_each(|((known, _), stage)| (known.start, known.end) = (stage.start, stage.end));
        self.standings
            .extend(view.standings(self.standings.read)?, |standing| {
                standing.stamp
            });
        let script = &view.progress.script;
        if self.slotted.1 != Some(script.schedules.len()) {
            self.slotted = (Slotted::all(script), Some(script.schedules.len()));
        }
        self.receivers
            .refresh(view, self.plan.as_ref(), &self.places)?;
        self.whereabouts.refresh(view)
    }

    /// The power of a packet's signal alone, with the noise taken out of its RSSI.
    #[inline]
    pub fn signal(&self, packet: &Packet) -> Option<Dbm> {
        self.receivers.signal(packet)
    }

    pub fn slotted(&self, stage: usize) -> Option<&Slotted> {
        self.slotted.0.iter().find(|slotted| slotted.stage == stage)
    }

    /// Those of the recording that were heard or should have been.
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

    /// Whether [`packets`](Self::packets) has it.
    #[inline]
    pub fn is_due_in(&self, view: &View, packet: &Packet) -> bool {
        // A simulation keeps a broadcast only for those in range.
        packet.outcome.is_received()
            || self.is_due(packet, view.campaign.origin == Origin::Simulation)
    }

    fn is_due(&self, packet: &Packet, is_in_range: bool) -> bool {
        let unheard = packet
            .stage
            .filter(|_| matches!(packet.kind, Some("beacon" | "update")));
        let Some((stage, time)) = unheard.zip(packet.time) else {
            return true;
        };
        if self.stages[stage].0.mode == "superframe" {
            // The others sleep, or fall asleep while it is on air.
            return self
                .standings
                .at(packet.rx, stage, time)
                .is_some_and(|place| place.parent == Some(packet.tx));
        }
        if is_in_range {
            return true;
        }
        let (ends, occasion, conditions) = (
            (packet.tx, packet.rx),
            self.occasion(packet),
            self.conditions(packet),
        );
        let hop = conditions
            .distance
            .and_then(|distance| self.hop(ends, distance, occasion));
        let knows_water = conditions.level.is_some()
            || self
                .plan
                .as_ref()
                .is_some_and(|plan| plan.scene.tide.is_none());
        match self.predict_packet(self.model(), packet, conditions) {
            Some(power) => self
                .sensitivity(ends, occasion)
                .is_none_or(|least| power >= least),
            // With all the inputs and no prediction, there is no path. Side by side, there is no
            // model.
            None => !hop.is_some_and(|(hop, _)| {
                knows_water && !hop.mounts.contains(&None) && hop.distance > Metres(10.0)
            }),
        }
    }

    pub fn at(&self, time: Option<UtcTime>) -> Occasion {
        let begun = &self.stages[..self
            .stages
            .partition_point(|(stage, _)| Some(stage.start) <= time)];
        let step = begun.iter().rev().find_map(|(_, step)| *step);
        let is_prompt = begun.last().is_some_and(|(stage, _)| {
            stage.step.is_none() && stage.rounds == 0 && Some(stage.end) > time
        });
        let next = || {
            Some(
                &self.plan.as_ref()?.steps[self.stages[begun.len()..]
                    .iter()
                    .find_map(|(_, step)| *step)?],
            )
        };
        let is_unsettled = is_prompt && next().is_some_and(|step| !step.changed.is_empty());
        Occasion {
            time,
            radio: step,
            antennas: step,
            is_unsettled,
            channel: None,
        }
    }

    #[inline]
    pub fn occasion(&self, packet: &Packet) -> Occasion {
        let Some((stage, step)) = packet.stage.and_then(|stage| self.stages.get(stage)) else {
            return self.at(packet.time);
        };
        let channel = packet
            .stage
            .and_then(|stage| self.slotted(stage)?.frequency_hz(packet))
            .map(|hertz| Hertz(hertz as f64));
        match step.is_some() && packet.time <= Some(stage.end) {
            true => Occasion {
                time: packet.time,
                radio: *step,
                antennas: *step,
                is_unsettled: false,
                channel,
            },
            false => Occasion {
                radio: *step,
                channel,
                ..self.at(packet.time)
            },
        }
    }

    pub fn radio(&self, occasion: Occasion) -> Option<Radio> {
        let radio = self.plan.as_ref().map(|plan| {
            occasion
                .radio
                .map_or(plan.radio, |step| plan.steps[step].radio)
        })?;
        Some(Radio {
            frequency: occasion.channel.unwrap_or(radio.frequency),
            ..radio
        })
    }

    /// As the plan has it.
    pub fn antenna(&self, node: usize, occasion: Occasion) -> Option<Antenna> {
        let (plan, place) = (
            self.plan.as_ref().filter(|_| !occasion.is_unsettled)?,
            (*self.places.get(node)?)?,
        );
        Some(
            occasion
                .antennas
                .map_or(plan.scene.antennas[place], |step| {
                    plan.steps[step].antennas[place]
                }),
        )
    }

    /// Whether only its fixes say where it is.
    pub fn moves(&self, node: usize) -> bool {
        let place = self
            .plan
            .as_ref()
            .zip(self.places.get(node).copied().flatten());
        self.whereabouts.has_track(node)
            || place.is_some_and(|(plan, place)| plan.nodes[place].gps.is_some())
    }

    pub fn position(&self, node: usize, occasion: Occasion) -> Option<Position> {
        let own = match self.moves(node) {
            true => occasion
                .time
                .and_then(|time| self.whereabouts.at(node, time)),
            false => self
                .antenna(node, occasion)
                .and_then(|antenna| antenna.position),
        };
        own.or(self.whereabouts.still(node))
    }

    /// Of the sender and the receiver. A log's own position belongs to the one that has none.
    pub fn positions(&self, packet: &Packet) -> [Option<Position>; 2] {
        let occasion = self.occasion(packet);
        match [packet.tx, packet.rx].map(|node| self.position(node, occasion)) {
            [None, Some(rx)] => [packet.position, Some(rx)],
            [Some(tx), None] => [Some(tx), packet.position],
            known => known,
        }
    }

    /// `None` where there is no tide, the date is unknown, or the tide's table has no level.
    pub fn level(&self, time: UtcTime) -> Option<Metres> {
        self.plan
            .as_ref()?
            .scene
            .tide
            .as_ref()
            .filter(|_| is_real_date(time))?
            .known_level(time)
    }

    /// The fullest model that the plan has the inputs for.
    pub fn model(&self) -> Model {
        self.plan
            .as_ref()
            .map_or(Model::TwoRay, |plan| plan.scene.model())
    }

    /// Those that the plan has the inputs for.
    pub fn models(&self) -> Vec<Model> {
        Model::ALL
            .into_iter()
            .chain(Some(self.model()).filter(|model| !Model::ALL.contains(model)))
            .collect()
    }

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

    /// What the receiver should report, as far as that does not depend on the time.
    pub fn predict(
        &self,
        model: Model,
        link: (usize, usize),
        conditions: Conditions,
    ) -> Option<Dbm> {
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
        self.predict_on(model, link, conditions, self.at(time))
    }

    pub fn predict_packet(
        &self,
        model: Model,
        packet: &Packet,
        conditions: Conditions,
    ) -> Option<Dbm> {
        self.predict_on(
            model,
            (packet.tx, packet.rx),
            conditions,
            self.occasion(packet),
        )
    }

    pub(super) fn predict_on(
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
        Some(
            budget
                - hop.loss(
                    model,
                    Water {
                        level,
                        time: occasion.time,
                    },
                )?,
        )
    }

    /// A link's path, and what its receiver would report if the path lost nothing.
    pub fn hop(
        &self,
        link: (usize, usize),
        distance: Metres,
        occasion: Occasion,
    ) -> Option<(Hop<'_>, Dbm)> {
        let (plan, places, radio) = (self.plan.as_ref()?, self.link(link)?, self.radio(occasion)?);
        let (mut hop, tx, rx) = (
            plan.scene.hop(places, distance)?,
            self.antenna(link.0, occasion)?,
            self.antenna(link.1, occasion)?,
        );
        (hop.channel.frequency, hop.mounts) = (radio.frequency, [tx.mount, rx.mount]);
        Some((
            hop.with_reflection_share(plan.reflection),
            self.budget(link, occasion)?,
        ))
    }

    /// What a link's receiver would report if the path lost nothing.
    pub(super) fn budget(&self, link: (usize, usize), occasion: Occasion) -> Option<Dbm> {
        let plan = self.plan.as_ref()?;
        let (tx, rx) = self.link(link)?;
        let gains = plan.scene.antennas[tx].gain + plan.scene.antennas[rx].gain;
        Some(self.radio(occasion)?.power + gains - plan.nodes[rx].rssi_offset)
    }

    /// The least that the receiver should report.
    pub fn sensitivity(&self, link: (usize, usize), occasion: Occasion) -> Option<Dbm> {
        let (plan, (_, rx)) = (self.plan.as_ref()?, self.link(link)?);
        Some(self.radio(occasion)?.modulation.sensitivity() - plan.nodes[rx].rssi_offset)
    }

    /// The places in the plan of two of the recording's nodes.
    pub fn link(&self, (tx, rx): (usize, usize)) -> Option<(usize, usize)> {
        (*self.places.get(tx)?).zip(*self.places.get(rx)?)
    }
}
