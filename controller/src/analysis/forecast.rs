//! Predictions for one packet after another, at less than the cost of each on its own.
//!
//! On a link that keeps its settings, a prediction depends on one thing: the water level, or else
//! the distance. After some thousands of packets it is read from cubics over that, and the level
//! from cubics over time.

use std::collections::hash_map::Entry;

use foldhash::HashMap;
use tidelab_models::geodesy::Position;
use tidelab_models::propagation::Model;
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Dbm, Metres};

use super::cubic::Cubics;
use super::predict::{Conditions, Occasion, Predictor};
use crate::recording::Packet;

const MODELS: usize = 4;
/// A link with fewer packets on the same settings has each worked out in full.
const PACKETS_BEFORE_CUBICS: u32 = 4096;
/// One cubic covers this much of the water level, in metres.
const LEVEL_STEP_M: f64 = 1.0 / 128.0;
/// One cubic covers this much of the distance, in metres.
const DISTANCE_STEP_M: f64 = 1.0 / 4.0;
const TOLERANCE_DB: f64 = 1e-5;
/// All links together have no more cubics than this, which take about 25 MB.
const MOST_CUBICS: usize = 100_000;
/// A minute with this many packets gets a cubic of its level.
const BUSY_MINUTE: u32 = 32;
const MINUTE_US: i64 = 60_000_000;
const TOLERANCE_M: f64 = 1e-9;

type Powers = [Option<f64>; MODELS];

/// Predicts packets that come in order of time, by several models at once.
pub struct Forecaster {
    models: Vec<Model>,
    minute: Minute,
    /// How many cubics all links have together.
    cubics: usize,
}

/// The minute of the latest packet.
#[derive(Default)]
struct Minute {
    /// The number of minutes since 1970.
    number: i64,
    packets: u32,
    /// The water level over this minute, once it has had enough packets.
    level: Option<Cubics<1>>,
}

/// What is remembered of one link, for one forecaster.
#[derive(Default)]
pub struct Memory {
    setup: Option<LinkSetup>,
    /// The last positions of its ends, and how far apart they are.
    last_distance: ([Option<Position>; 2], Option<Metres>),
    /// The last conditions, and what they gave.
    last: Option<(Conditions, Powers)>,
    /// For a link that hops, the set-up and the last prediction on each of the other channels.
    other_channels: Vec<(LinkSetup, Option<(Conditions, Powers)>)>,
    /// How many predictions it has needed on these settings, up to `PACKETS_BEFORE_CUBICS`.
    steady: u32,
    /// The cubics, by the number of their piece. One is `None` where no cubic is close enough.
    cubics: HashMap<i64, Option<Cubics<MODELS>>>,
}

/// All that holds for as long as the link's settings do.
#[derive(Clone, Copy)]
struct LinkSetup {
    /// The settings, with no time.
    occasion: Occasion,
    sensitivity: Option<Dbm>,
    budget: Option<Dbm>,
    moves: bool,
    /// The distance, for use if neither end moves.
    distance: Option<Metres>,
    is_tidal: bool,
    has_terrain: bool,
}

/// What is predicted of one packet.
pub struct Forecast {
    pub conditions: Conditions,
    /// The power in dBm by each of the forecaster's models.
    pub powers: Powers,
    pub sensitivity: Option<Dbm>,
    /// What the receiver would report if the path lost nothing.
    pub budget: Option<Dbm>,
    /// Whether the position of one of its ends comes only from fixes.
    pub moves: bool,
    pub has_terrain: bool,
}

impl Forecaster {
    /// Makes a forecaster for up to four models.
    pub fn new(models: Vec<Model>) -> Self {
        Self {
            models,
            minute: Minute::default(),
            cubics: 0,
        }
    }

    pub(crate) fn model_count(&self) -> usize {
        self.models.len()
    }

    /// Predicts a packet. `memory` must be that of the packet's link.
    #[inline]
    pub fn of(&mut self, predictor: &Predictor, memory: &mut Memory, packet: &Packet) -> Forecast {
        let ends = (packet.tx, packet.rx);
        let occasion = predictor.occasion(packet);
        let setup = match memory.setup {
            Some(setup) if setup.occasion == occasion.at_any_time() => setup,
            _ => self.set_up(predictor, memory, ends, occasion),
        };
        let distance = packet.distance.or_else(|| {
            if setup.moves || packet.position.is_some() {
                memory.distance(predictor.positions(packet))
            } else {
                setup.distance
            }
        });
        let conditions = Conditions {
            distance,
            level: packet.time.and_then(|time| self.level(predictor, time)),
        };
        let exact = |conditions| {
            let power = |model: &Model| {
                predictor
                    .predict_on(*model, ends, conditions, occasion)
                    .map(|power| power.0)
            };
            std::array::from_fn(|place| self.models.get(place).and_then(power))
        };
        let powers = if setup.has_terrain {
            // The reflection may jump from one bank to another, and a hydrodynamic model's levels
            // need the time.
            exact(conditions)
        } else {
            memory.powers(setup.is_tidal, conditions, &mut self.cubics, exact)
        };
        Forecast {
            conditions,
            powers,
            sensitivity: setup.sensitivity,
            budget: setup.budget,
            moves: setup.moves,
            has_terrain: setup.has_terrain,
        }
    }

    /// Changes a link's memory over to new settings, or to another channel.
    fn set_up(
        &mut self,
        predictor: &Predictor,
        memory: &mut Memory,
        ends: (usize, usize),
        now: Occasion,
    ) -> LinkSetup {
        let previous = memory.setup.map(|setup| (setup, memory.last));
        memory.forget(&mut self.cubics);
        match previous.filter(|(setup, _)| setup.occasion.on_any_channel() == now.on_any_channel())
        {
            Some(previous) => memory.other_channels.push(previous),
            None => memory.other_channels.clear(),
        }
        if let Some(place) = memory
            .other_channels
            .iter()
            .position(|(setup, _)| setup.occasion == now.at_any_time())
        {
            let (setup, last) = memory.other_channels.swap_remove(place);
            memory.last = last;
            return *memory.setup.insert(setup);
        }
        let scene = predictor.plan.as_ref().map(|plan| &plan.scene);
        let hop = predictor.hop(ends, Metres(1.0), now).map(|(hop, _)| hop);
        let distance = memory.distance([ends.0, ends.1].map(|node| predictor.position(node, now)));
        *memory.setup.insert(LinkSetup {
            occasion: now.at_any_time(),
            sensitivity: predictor.sensitivity(ends, now),
            budget: predictor.budget(ends, now),
            moves: predictor.moves(ends.0) || predictor.moves(ends.1),
            distance,
            is_tidal: scene.is_some_and(|scene| scene.tide.is_some())
                && hop.is_some_and(|hop| hop.is_tidal()),
            has_terrain: scene
                .zip(predictor.link(ends))
                .is_some_and(|(scene, link)| scene.profile(link).is_some()),
        })
    }

    #[inline]
    fn level(&mut self, predictor: &Predictor, time: UtcTime) -> Option<Metres> {
        let number = time.0.div_euclid(MINUTE_US);
        let within = time.0.rem_euclid(MINUTE_US);
        if self.minute.number != number {
            self.minute = Minute {
                number,
                ..Minute::default()
            };
        }
        if let Some(cubic) = &self.minute.level {
            return cubic.at(within as f64 / MINUTE_US as f64)[0].map(Metres);
        }
        self.minute.packets = self.minute.packets.saturating_add(1);
        if self.minute.packets == BUSY_MINUTE {
            let level = |share: f64| {
                predictor.level(time.offset((share * MINUTE_US as f64) as i64 - within))
            };
            self.minute.level =
                Cubics::fit(|share| [level(share).map(|level| level.0)], TOLERANCE_M);
        }
        predictor.level(time)
    }
}

impl Memory {
    /// Call this after the predictor has been refreshed, since a node may have got its first fix.
    pub fn refresh(&mut self, predictor: &Predictor, (tx, rx): (usize, usize)) {
        self.setup
            .take_if(|setup| setup.moves != (predictor.moves(tx) || predictor.moves(rx)));
    }

    /// Drops the last prediction and the cubics. `count` is the number of all links' cubics.
    fn forget(&mut self, count: &mut usize) {
        self.last = None;
        self.steady = 0;
        if !self.cubics.is_empty() {
            *count -= std::mem::take(&mut self.cubics).len();
        }
    }

    fn distance(&mut self, positions: [Option<Position>; 2]) -> Option<Metres> {
        if self.last_distance.0 != positions {
            let [tx, rx] = positions;
            self.last_distance = (positions, tx.zip(rx).map(|(tx, rx)| tx.distance(rx)));
        }
        self.last_distance.1
    }

    #[inline]
    fn powers(
        &mut self,
        is_tidal: bool,
        Conditions { distance, level }: Conditions,
        count: &mut usize,
        exact: impl Fn(Conditions) -> Powers,
    ) -> Powers {
        let conditions = Conditions {
            distance,
            level: level.filter(|_| is_tidal),
        };
        match self.last {
            _ if distance.is_none() => return [None; MODELS],
            Some((last, powers)) if last == conditions => return powers,
            Some((last, _)) if is_tidal && last.distance != distance => self.forget(count),
            _ => self.steady = PACKETS_BEFORE_CUBICS.min(self.steady + 1),
        }
        let powers = self
            .interpolate(is_tidal, conditions, count, &exact)
            .unwrap_or_else(|| exact(conditions));
        self.last = Some((conditions, powers));
        powers
    }

    /// Reads the powers from a cubic over the level of a tidal link, or else over the distance.
    /// Returns `None` if the link has had too few packets, or if no cubic will do.
    #[inline]
    fn interpolate(
        &mut self,
        is_tidal: bool,
        conditions: Conditions,
        count: &mut usize,
        exact: impl Fn(Conditions) -> Powers,
    ) -> Option<Powers> {
        let (Metres(value), step) = if is_tidal {
            (conditions.level?, LEVEL_STEP_M)
        } else {
            (conditions.distance?, DISTANCE_STEP_M)
        };
        let is_worthwhile = self.steady == PACKETS_BEFORE_CUBICS && value.abs() < 1e9;
        if !is_worthwhile {
            return None;
        }
        let steps = value / step;
        let piece = steps as i64 - i64::from(steps < 0.0);
        let along = |share: f64| {
            let value = Some(Metres((piece as f64 + share) * step));
            if is_tidal {
                exact(Conditions {
                    level: value,
                    ..conditions
                })
            } else {
                exact(Conditions {
                    distance: value,
                    level: None,
                })
            }
        };
        let cubics = match self.cubics.entry(piece) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(_) if *count >= MOST_CUBICS => return None,
            Entry::Vacant(new) => {
                *count += 1;
                new.insert(Cubics::fit(along, TOLERANCE_DB))
            }
        };
        Some(cubics.as_ref()?.at(steps - piece as f64))
    }
}
