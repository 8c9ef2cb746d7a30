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
const STEADY: u32 = 4096;
/// A cubic's stretch of level and of distance, in metres.
const STRETCHES: [f64; 2] = [1.0 / 128.0, 1.0 / 4.0];
const TOLERANCE_DB: f64 = 1e-5;
/// Of all links together: some 25 MB.
const MOST_CUBICS: usize = 100_000;
/// A minute with this many packets gets a cubic of its level.
const BUSY: u32 = 32;
const MINUTE_US: i64 = 60_000_000;
const TOLERANCE_M: f64 = 1e-9;

type Powers = [Option<f64>; MODELS];

pub struct Forecaster {
    models: Vec<Model>,
    /// The latest minute, how many packets it has had, and its levels.
    minute: (i64, u32, Option<Cubics<1>>),
    cubics: usize,
}

/// What is remembered of one link, for one forecaster.
#[derive(Default)]
pub struct Memory {
    setting: Option<Setting>,
    /// The last positions of its ends, and how far apart they are.
    apart: ([Option<Position>; 2], Option<Metres>),
    /// The last conditions, and what they gave.
    last: Option<(Conditions, Powers)>,
    /// The same on each of the other channels, for a link that hops.
    hops: Vec<(Setting, Option<(Conditions, Powers)>)>,
    steady: u32,
    /// By their stretch. `None` where no cubic will do.
    cubics: HashMap<i64, Option<Cubics<MODELS>>>,
}

/// All that holds for as long as the link's settings do.
#[derive(Clone, Copy)]
struct Setting {
    /// With no time.
    occasion: Occasion,
    sensitivity: Option<Dbm>,
    budget: Option<Dbm>,
    moves: bool,
    /// If neither end moves.
    distance: Option<Metres>,
    is_tidal: bool,
    has_terrain: bool,
}

pub struct Forecast {
    pub conditions: Conditions,
    /// In dBm, for each of the forecaster's models.
    pub powers: Powers,
    pub sensitivity: Option<Dbm>,
    /// What the receiver would report if the path lost nothing.
    pub budget: Option<Dbm>,
    /// Only fixes say where one of its ends is.
    pub moves: bool,
    pub has_terrain: bool,
}

impl Forecaster {
    pub fn new(models: Vec<Model>) -> Self {
        Self {
            models,
            minute: (0, 0, None),
            cubics: 0,
        }
    }

    pub(crate) fn model_count(&self) -> usize {
        self.models.len()
    }

    #[inline]
    pub fn of(&mut self, predictor: &Predictor, memory: &mut Memory, packet: &Packet) -> Forecast {
        let (ends, occasion) = ((packet.tx, packet.rx), predictor.occasion(packet));
        let setting = match memory.setting {
            Some(setting) if setting.occasion == occasion.at_any_time() => setting,
            _ => self.set_up(predictor, memory, ends, occasion),
        };
        let distance =
            packet
                .distance
                .or_else(|| match setting.moves || packet.position.is_some() {
                    true => memory.distance(predictor.positions(packet)),
                    false => setting.distance,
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
        let powers = match setting.has_terrain {
            // The reflection may jump from one bank to another, and a hydrodynamic model's levels
            // need the time.
            true => exact(conditions),
            false => memory.powers(setting.is_tidal, conditions, &mut self.cubics, exact),
        };
        let Setting {
            sensitivity,
            budget,
            moves,
            has_terrain,
            ..
        } = setting;
        Forecast {
            conditions,
            powers,
            sensitivity,
            budget,
            moves,
            has_terrain,
        }
    }

    fn set_up(
        &mut self,
        predictor: &Predictor,
        memory: &mut Memory,
        ends: (usize, usize),
        now: Occasion,
    ) -> Setting {
        let left = memory.setting.map(|setting| (setting, memory.last));
        memory.forget(&mut self.cubics);
        match left.filter(|(setting, _)| setting.occasion.on_any_channel() == now.on_any_channel())
        {
            Some(left) => memory.hops.push(left),
            None => memory.hops.clear(),
        }
        if let Some(place) = memory
            .hops
            .iter()
            .position(|(setting, _)| setting.occasion == now.at_any_time())
        {
            let (setting, last) = memory.hops.swap_remove(place);
            memory.last = last;
            return *memory.setting.insert(setting);
        }
        let scene = predictor.plan.as_ref().map(|plan| &plan.scene);
        let hop = predictor.hop(ends, Metres(1.0), now).map(|(hop, _)| hop);
        let distance = memory.distance([ends.0, ends.1].map(|node| predictor.position(node, now)));
        *memory.setting.insert(Setting {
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
        let (minute, within) = (time.0.div_euclid(MINUTE_US), time.0.rem_euclid(MINUTE_US));
        if self.minute.0 != minute {
            self.minute = (minute, 0, None);
        }
        if let Some(cubic) = &self.minute.2 {
            return cubic.at(within as f64 / MINUTE_US as f64)[0].map(Metres);
        }
        self.minute.1 = self.minute.1.saturating_add(1);
        if self.minute.1 == BUSY {
            let level = |share: f64| {
                predictor.level(time.offset((share * MINUTE_US as f64) as i64 - within))
            };
            self.minute.2 = Cubics::fit(|share| [level(share).map(|level| level.0)], TOLERANCE_M);
        }
        predictor.level(time)
    }
}

impl Memory {
    /// After the predictor has been refreshed, since a node may have got its first fix.
    pub fn refresh(&mut self, predictor: &Predictor, (tx, rx): (usize, usize)) {
        self.setting
            .take_if(|setting| setting.moves != (predictor.moves(tx) || predictor.moves(rx)));
    }

    /// `count` is that of all links' cubics.
    fn forget(&mut self, count: &mut usize) {
        (self.last, self.steady) = (None, 0);
        if !self.cubics.is_empty() {
            *count -= std::mem::take(&mut self.cubics).len();
        }
    }

    fn distance(&mut self, positions: [Option<Position>; 2]) -> Option<Metres> {
        if self.apart.0 != positions {
            self.apart = (
                positions,
                positions[0]
                    .zip(positions[1])
                    .map(|(tx, rx)| tx.distance(rx)),
            );
        }
        self.apart.1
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
            _ => self.steady = STEADY.min(self.steady + 1),
        }
        let (varying, stretch) = if is_tidal {
            (level, STRETCHES[0])
        } else {
            (distance, STRETCHES[1])
        };
        let read = varying
            .filter(|value| self.steady == STEADY && value.0.abs() < 1e9)
            .and_then(|Metres(value)| {
                let stretches = value / stretch;
                let place = stretches as i64 - i64::from(stretches < 0.0);
                let along = |share: f64| match Some(Metres((place as f64 + share) * stretch)) {
                    level if is_tidal => exact(Conditions { distance, level }),
                    distance => exact(Conditions {
                        distance,
                        level: None,
                    }),
                };
                let cubics = match self.cubics.entry(place) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(_) if *count >= MOST_CUBICS => return None,
                    Entry::Vacant(new) => {
                        *count += 1;
                        new.insert(Cubics::fit(along, TOLERANCE_DB))
                    }
                };
                Some(cubics.as_ref()?.at(stretches - place as f64))
            });
        self.last
            .insert((conditions, read.unwrap_or_else(|| exact(conditions))))
            .1
    }
}
