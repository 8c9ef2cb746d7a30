//! The margin that the propagation model gives each link, over the tide.

use std::time::Duration;

use tidelab_models::propagation::Model;
use tidelab_models::radio::Radio;
use tidelab_models::scene::{Antenna, Scene, Water};
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Hertz, Metres};

/// The tide moves a few centimetres in this time.
const RESOLUTION: Duration = Duration::from_secs(60);
const MOST_SAMPLES: u32 = 8;

/// The antennas and the radio for whose links margins are predicted.
pub struct LinkForecast<'a> {
    pub scene: &'a Scene,
    pub antennas: &'a [Antenna],
    pub radio: Radio,
    /// The channels' frequencies in hertz. If this is empty, the radio's own is used.
    pub frequencies: Vec<u64>,
}

/// The released name of [`LinkForecast`].
pub use self::LinkForecast as Outlook;

impl LinkForecast<'_> {
    /// Samples the water over each of `ticks` intervals, which last `tick` each and begin at
    /// `from`.
    pub fn waters(&self, from: UtcTime, tick: Duration, ticks: usize) -> Vec<Vec<Water>> {
        let samples = (tick.div_duration_f64(RESOLUTION).ceil() as u32).clamp(1, MOST_SAMPLES);
        let water = |time| Water {
            level: self.scene.water_level(time),
            time: Some(time),
        };
        let within = |place| {
            (0..=samples)
                .map(|sample| water(from + tick * place + tick * sample / samples))
                .collect()
        };
        (0..ticks as u32).map(within).collect()
    }

    /// Returns each link that ever works, with its least margin in decibels over each set of
    /// `waters`. The lowest, the middle and the highest channel are tried.
    pub fn margins(&self, waters: &[Vec<Water>]) -> Vec<((usize, usize), Vec<f64>)> {
        self.margins_with_reflection(waters, 1.0)
    }

    /// Does the same as [`margins`](Self::margins), with only a `share` of the model's reflection.
    pub fn margins_with_reflection(
        &self,
        waters: &[Vec<Water>],
        share: f64,
    ) -> Vec<((usize, usize), Vec<f64>)> {
        let mut all: Vec<f64> = self.frequencies.iter().map(|hertz| *hertz as f64).collect();
        if all.is_empty() {
            all.push(self.radio.frequency.0);
        }
        all.sort_by(f64::total_cmp);
        let mut frequencies = vec![all[0], all[all.len() / 2], all[all.len() - 1]];
        frequencies.dedup();
        let link = |ends: (usize, usize)| {
            let [one, other] = [ends.0, ends.1].map(|node| self.antennas[node]);
            // Radios side by side are outside the model, but they do hear each other.
            let distance = Metres(
                one.position?
                    .distance(other.position?)
                    .0
                    .max(2.0 * self.radio.frequency.wavelength().0),
            );
            let mut hop = self.scene.hop(ends, distance)?.with_reflection_share(share);
            let budget = self.radio.power + one.gain + other.gain;
            hop.mounts = [Some(one.mount?), Some(other.mount?)];
            let margin = |water: Water, frequency: f64| {
                let mut hop = hop;
                hop.channel.frequency = Hertz(frequency);
                hop.loss(Model::Intertidal, water).map_or(f64::MIN, |loss| {
                    (budget - loss - self.radio.modulation.sensitivity()).0
                })
            };
            let least = |waters: &Vec<Water>| {
                waters
                    .iter()
                    .flat_map(|water| frequencies.iter().map(|it| margin(*water, *it)))
                    .fold(f64::MAX, f64::min)
            };
            let margins: Vec<f64> = if hop.is_tidal() && self.scene.tide.is_some() {
                waters.iter().map(least).collect()
            } else {
                vec![least(waters.first()?); waters.len()]
            };
            margins
                .iter()
                .any(|margin| *margin >= 0.0)
                .then_some((ends, margins))
        };
        (0..self.antennas.len())
            .flat_map(|other| (0..other).map(move |one| (one, other)))
            .filter_map(link)
            .collect()
    }

    /// Returns the links that have at least this margin, in decibels, at mean sea level.
    pub fn at_mean_level(&self, margin: f64) -> Vec<(usize, usize)> {
        self.at_mean_level_with_reflection(margin, 1.0)
    }

    /// Does the same as [`at_mean_level`](Self::at_mean_level), with only a `share` of the model's
    /// reflection.
    pub fn at_mean_level_with_reflection(&self, margin: f64, share: f64) -> Vec<(usize, usize)> {
        let links = self
            .margins_with_reflection(&[vec![Water::default()]], share)
            .into_iter();
        links
            .filter(|(_, margins)| margins[0] >= margin)
            .map(|(ends, _)| ends)
            .collect()
    }
}
