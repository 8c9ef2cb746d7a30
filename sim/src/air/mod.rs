//! The medium: the frames that are on air, and who receives them.

mod paths;
mod receiver;

use std::sync::Arc;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use tidelab_models::chip::Chip;
use tidelab_models::radio::Radio;
use tidelab_models::scene::{Scene, Water};
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Db, Dbm, Metres};
use tidelab_proto::link::Signal;

use crate::trace::Trace;

/// The LoRa sync word of private networks, which every station starts with.
pub const PRIVATE_SYNC_WORD: u8 = 0x12;

/// All that decides a simulation's outcome, apart from the timeline.
#[derive(Debug, Clone)]
pub struct World {
    /// One antenna for each station. One with no position or mount is out of everyone's reach.
    pub scene: Scene,
    /// The standard deviation of a normal error, drawn anew for each packet and receiver.
    pub shadowing: Db,
    /// The share of receptions that is lost whatever the signal.
    pub loss: f64,
    pub seed: u64,
    /// The settings of the devices that tidelab does not tune: Meshtastic's, and sketches.
    pub preset: Option<Radio>,
}

/// What decides who hears whom.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Medium {
    /// The scene's own model.
    #[default]
    TwoRay,
    /// Free space for the first metre, and then this exponent.
    LogDistance(f64),
    /// All within this range and none beyond it. Frames that overlap at a receiver are all lost.
    Disk(Metres),
    /// As `Disk`, but no frame is ever lost.
    Ideal(Metres),
}

impl Medium {
    fn range(self) -> Option<Metres> {
        if let Self::Disk(range) | Self::Ideal(range) = self {
            Some(range)
        } else {
            None
        }
    }
}

/// A transmission that has ended.
#[derive(Debug, Clone, PartialEq)]
pub struct Landing {
    pub sender: usize,
    pub bytes: Vec<u8>,
    pub receptions: Vec<(usize, Signal)>,
}

/// A frame's strength at each station that it gets to, before it is known who listens.
pub(crate) struct PreparedFrame {
    sender: usize,
    radio: Radio,
    /// Each station, with the mean power there and the power with shadowing.
    arrivals: Vec<(usize, Dbm, Dbm)>,
}

struct Transmission {
    sender: usize,
    radio: Radio,
    end: UtcTime,
    bytes: Vec<u8>,
    /// The frame's power at each station.
    power: Vec<Option<Dbm>>,
    /// Whether each station is still on course to receive it.
    intact: Vec<bool>,
}

/// The radio medium that all stations share. Stations are numbered as the scene's antennas are.
pub struct Air {
    world: World,
    random: ChaCha8Rng,
    radios: Vec<Option<Radio>>,
    sync_words: Vec<u8>,
    chips: Vec<Chip>,
    medium: Medium,
    /// The share of the scene's reflection that is seen.
    reflection: f64,
    /// A measured trace, which takes the place of the medium. It begins with the first frame.
    trace: Option<Arc<Trace>>,
    first_frame: Option<UtcTime>,
    /// No frame reaches further, whatever the medium.
    horizon: Metres,
    /// How often each station has moved.
    moves: Vec<u64>,
    /// The known distances, each with the sum of its ends' moves when it was worked out. A station
    /// gets its row when it first sends.
    distances: Vec<Vec<(u64, Option<Metres>)>>,
    /// How often any station has moved.
    all_moves: u64,
    /// For each station, the value of `all_moves` at which its list was made, and the stations
    /// within its horizon.
    near: Vec<(u64, Vec<usize>)>,
    /// For each station, those that listened in range of its last frame.
    reach: Vec<Vec<usize>>,
    on_air: Vec<Transmission>,
}

impl Air {
    /// Makes the medium, with every radio off.
    pub fn new(world: World) -> Self {
        let stations = 0..world.scene.antennas.len();
        Self {
            random: ChaCha8Rng::seed_from_u64(world.seed),
            radios: vec![None; stations.len()],
            sync_words: vec![PRIVATE_SYNC_WORD; stations.len()],
            chips: vec![Chip::Sx126x; stations.len()],
            medium: Medium::default(),
            reflection: 1.0,
            trace: None,
            first_frame: None,
            horizon: Metres(f64::INFINITY),
            moves: vec![1; stations.len()],
            distances: vec![Vec::new(); stations.len()],
            all_moves: 1,
            near: vec![(0, Vec::new()); stations.len()],
            reach: vec![Vec::new(); stations.len()],
            on_air: Vec::new(),
            world,
        }
    }

    /// The generator from which all of the world's random numbers are drawn.
    pub fn random(&mut self) -> &mut ChaCha8Rng {
        &mut self.random
    }

    /// The settings of the devices that tidelab does not tune.
    pub fn preset(&self) -> Option<Radio> {
        self.world.preset
    }

    /// The stations that listened in range of this one's last frame, were there no shadowing.
    pub fn reach(&self, sender: usize) -> &[usize] {
        &self.reach[sender]
    }

    /// Sets a station's sync word. It receives only from those with the same one.
    pub fn set_sync_word(&mut self, station: usize, word: u8) {
        self.sync_words[station] = word;
    }

    /// Sets a station's radio, or switches it off. A change loses the frames that it was receiving.
    pub fn tune(&mut self, station: usize, radio: Option<Radio>) {
        if self.radios[station] != radio {
            self.radios[station] = radio;
            for transmission in &mut self.on_air {
                transmission.intact[station] = false;
            }
        }
    }

    /// Whether the station is sending, or senses a carrier.
    pub fn is_busy(&self, station: usize) -> bool {
        let senses =
            |other: &Transmission| self.can_demodulate(station, &other.radio, other.power[station]);
        self.on_air
            .iter()
            .any(|other| other.sender == station || senses(other))
    }

    /// Puts a frame on air. Returns whether the radio was on.
    pub fn transmit(
        &mut self,
        now: UtcTime,
        sender: usize,
        bytes: Vec<u8>,
        airtime: Duration,
    ) -> bool {
        self.prepare(now, sender)
            .map(|launch| self.launch(now, launch, bytes, airtime))
            .is_some()
    }

    /// Works out how strongly a frame will arrive, for [`launch`](Self::launch). Returns `None` if
    /// the radio is off.
    pub(crate) fn prepare(&mut self, now: UtcTime, sender: usize) -> Option<PreparedFrame> {
        let radio = self.radios[sender]?;
        self.first_frame.get_or_insert(now);
        let water = Water {
            level: self.world.scene.water_level(now),
            time: Some(now),
        };
        self.world.scene.channel.frequency = radio.frequency;
        let near = self.near(sender);
        let arrival = |station| {
            let mean = self.power(sender, station, radio.power, water)?;
            Some((
                station,
                mean,
                mean + Db(self.world.shadowing.0 * self.random.sample::<f64, _>(StandardNormal)),
            ))
        };
        Some(PreparedFrame {
            sender,
            radio,
            arrivals: near.into_iter().filter_map(arrival).collect(),
        })
    }

    /// The stations at which the frame is strong enough for their radio's settings to matter.
    pub(crate) fn stations_in_range(
        &self,
        PreparedFrame {
            radio, arrivals, ..
        }: &PreparedFrame,
    ) -> Vec<usize> {
        let is_strong = |(_, mean, power): &&(_, Dbm, Dbm)| {
            [mean, power].iter().any(|it| self.suffices(radio, **it))
        };
        arrivals
            .iter()
            .filter(is_strong)
            .map(|(station, ..)| *station)
            .collect()
    }

    /// Puts a prepared frame on air, and works out its collisions.
    pub(crate) fn launch(
        &mut self,
        now: UtcTime,
        launch: PreparedFrame,
        bytes: Vec<u8>,
        airtime: Duration,
    ) {
        let PreparedFrame {
            sender,
            radio,
            arrivals,
        } = launch;
        let count = self.radios.len();
        let mut new = Transmission {
            sender,
            radio,
            end: now + airtime,
            bytes,
            power: vec![None; count],
            intact: vec![false; count],
        };
        self.reach[sender].clear();
        for &(station, mean, power) in &arrivals {
            if self.can_demodulate(station, &radio, Some(mean)) {
                self.reach[sender].push(station);
            }
            let in_step = self.sync_words[station] == self.sync_words[sender];
            new.power[station] = Some(power);
            new.intact[station] = in_step && self.can_demodulate(station, &radio, Some(power));
        }
        if self.trace.is_some() {
            for station in 0..count {
                if let Some(sample) = self.traced(sender, station, now) {
                    new.intact[station] &= self.random.random::<f64>() < sample.delivery;
                }
            }
        }
        let stations = arrivals.iter().map(|(station, ..)| *station);
        let collides = !matches!(self.medium, Medium::Ideal(_));
        let captures = self.medium.range().is_none();
        for old in self
            .on_air
            .iter_mut()
            .filter(|old| collides && old.end > now)
        {
            // A radio hears nothing while it sends.
            old.intact[sender] = false;
            new.intact[old.sender] = false;
            for station in stations.clone().filter(|_| old.radio.overlaps(&radio)) {
                old.intact[station] &= survives(old, &new, station, captures);
                new.intact[station] &= survives(&new, old, station, captures);
            }
        }
        self.on_air.push(new);
    }

    /// Whether a station is receiving a frame that is still intact.
    pub(crate) fn is_receiving(&self, station: usize) -> bool {
        self.on_air
            .iter()
            .any(|transmission| transmission.intact[station])
    }

    /// When the next transmission ends.
    pub fn deadline(&self) -> Option<UtcTime> {
        self.on_air
            .iter()
            .map(|transmission| transmission.end)
            .min()
    }

    /// Removes and returns the earliest transmission that has ended by `now`.
    pub fn land(&mut self, now: UtcTime) -> Option<Landing> {
        let first = self.deadline().filter(|&end| end <= now)?;
        let place = self
            .on_air
            .iter()
            .position(|transmission| transmission.end == first)?;
        let Transmission {
            sender,
            radio,
            bytes,
            power,
            intact,
            ..
        } = self.on_air.remove(place);
        let mut receptions = Vec::new();
        let loss = self.loss();
        for (station, power) in power.into_iter().enumerate() {
            if let Some(power) =
                power.filter(|_| intact[station] && self.random.random::<f64>() >= loss)
            {
                receptions.push((station, self.measure(station, radio.modulation, power)));
            }
        }
        Some(Landing {
            sender,
            bytes,
            receptions,
        })
    }

    fn loss(&self) -> f64 {
        if let Medium::Ideal(_) = self.medium {
            0.0
        } else {
            self.world.loss
        }
    }

    fn can_demodulate(&self, station: usize, sender: &Radio, power: Option<Dbm>) -> bool {
        let tuned = self.radios[station].is_some_and(|radio| radio.hears(sender));
        tuned && power.is_some_and(|power| self.suffices(sender, power))
    }

    fn suffices(&self, sender: &Radio, power: Dbm) -> bool {
        self.medium.range().is_some()
            || self.trace.is_some()
            || power >= sender.modulation.sensitivity()
    }
}

fn survives(wanted: &Transmission, other: &Transmission, station: usize, captures: bool) -> bool {
    let threshold = wanted
        .radio
        .modulation
        .capture_threshold(&other.radio.modulation);
    wanted.power[station]
        .zip(other.power[station])
        .is_none_or(|(wanted, other)| captures && wanted - other >= threshold)
}
