//! One link's packets as a bounded number of samples, and how well a guess at the site explains them.

use std::cell::RefCell;
use std::collections::BTreeMap;

use tidelab_models::propagation::Model;
use tidelab_models::scene::{Hop, Mount, Water};
use tidelab_models::statistics::{Cell, Scale, Spread, spread};
use tidelab_models::tide::Tide;
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Db, Dbm, Metres};

use crate::analysis::compare::Link;
use crate::analysis::predict::Predictor;
use crate::problem::Result;
use crate::recording::View;

/// The packets of one sample are this close in time, and in distance as a share.
const SAMPLE_US: i64 = 10_000_000;
const SAMPLE_DISTANCE: f64 = 0.002;
/// Over all links. Past that, every other sample is dropped.
const MOST_SAMPLES: usize = 40_000;
/// The loss over free space that stands in where a guess leaves no path.
const NO_PATH: Db = Db(40.0);
/// A track is cut into blocks, and a fold is every eighth of them.
const BLOCKS: usize = 24;
pub const FOLDS: usize = 8;

/// The height errors of the sender and the receiver in metres, and the tide's lag in minutes.
pub type Guess = [f64; 3];

#[derive(Clone, Copy)]
pub struct Sample<'a> {
    /// Of its first packet, and the mean of all.
    start: Option<UtcTime>,
    time: Option<UtcTime>,
    hop: Hop<'a>,
    budget: Dbm,
    packets: f64,
    pub cell: Cell,
    pub block: usize,
}

#[derive(Clone)]
pub struct Track<'a> {
    /// Its place among the comparison's links.
    pub link: usize,
    /// The plan's nodes.
    pub ends: [usize; 2],
    pub samples: Vec<Sample<'a>>,
    /// How many packets count as one, since their errors go together.
    pub redundancy: f64,
    scale: Scale,
    tide: Option<&'a Tide>,
    measured_at: [Option<UtcTime>; 2],
    /// The levels for the last lag that was tried.
    levels: RefCell<(f64, Vec<Metres>)>,
}

/// A link's place, its samples, the one being filled, how many there have been, and every how many are kept.
type Gathering<'a> = (usize, Vec<Sample<'a>>, Option<Sample<'a>>, usize, usize);

pub fn tracks<'a>(view: &View, predictor: &'a Predictor, links: &[Link]) -> Result<Vec<Track<'a>>> {
    let Some(plan) = &predictor.plan else { return Ok(Vec::new()) };
    let mut open: BTreeMap<_, Gathering> =
        links.iter().enumerate().map(|(place, link)| (link.ends, (place, Vec::new(), None, 0, 1))).collect();
    let most = (MOST_SAMPLES / links.len().max(1)).clamp(200, 6000);
    predictor.packets(view, None, |packet| {
        let (ends, conditions) = ((packet.tx, packet.rx), predictor.conditions(&packet));
        let Some((place, kept, filling, count, stride)) = open.get_mut(&ends).filter(|_| !view.is_preflight(&packet))
        else {
            return Ok(());
        };
        let hop = conditions.distance.and_then(|distance| predictor.hop(ends, distance, predictor.occasion(&packet)));
        let is_known = |(hop, _): &(Hop, _)| {
            !hop.mounts.contains(&None)
                && hop.distance.0 > 1.0
                && (conditions.level.is_some() || plan.scene.tide.is_none() || !hop.is_tidal())
        };
        let Some(((hop, budget), evidence)) = hop.filter(is_known).zip(links[*place].limits.evidence(&packet)) else {
            return Ok(());
        };
        let new = Sample {
            start: packet.time,
            time: packet.time,
            hop,
            budget,
            packets: 0.0,
            cell: Cell::default(),
            block: 0,
        };
        if let Some(full) = filling.take_if(|sample| !sample.takes(&new)) {
            kept.extend(count.is_multiple_of(*stride).then_some(full));
            *count += 1;
            if kept.len() > most {
                (*kept, *stride) = (kept.iter().step_by(2).copied().collect(), 2 * *stride);
            }
        }
        let sample = filling.get_or_insert(new);
        sample.packets += 1.0;
        sample.time = sample
            .time
            .zip(packet.time)
            .map(|(mean, time)| mean.offset((time.micros_since(mean) as f64 / sample.packets) as i64));
        evidence.add_to(&mut sample.cell, 0.0);
        Ok(())
    })?;
    let track = |(ends, (link, mut samples, last, ..)): (_, Gathering<'a>)| {
        samples.extend(last);
        let (count, ends): (_, [usize; 2]) = (samples.len(), predictor.link(ends)?.into());
        samples.iter_mut().enumerate().for_each(|(place, sample)| sample.block = place * BLOCKS.min(count) / count);
        let (scale, tide, measured_at) =
            (links[link].limits.scale, plan.scene.tide.as_ref(), ends.map(|node| plan.nodes[node].measured_at));
        Some(Track {
            link,
            ends,
            samples,
            redundancy: 1.0,
            scale,
            tide,
            measured_at,
            levels: (f64::NAN, Vec::new()).into(),
        })
    };
    Ok(open.into_iter().filter_map(track).filter(|track| track.readings() > 0.0).collect())
}

impl Sample<'_> {
    fn takes(&self, next: &Self) -> bool {
        let is_soon = self.start.zip(next.start).is_some_and(|(start, time)| time.micros_since(start) < SAMPLE_US);
        let is_alike =
            (self.hop.mounts, self.hop.channel, self.budget) == (next.hop.mounts, next.hop.channel, next.budget);
        is_soon && is_alike && (next.hop.distance.0 / self.hop.distance.0 - 1.0).abs() < SAMPLE_DISTANCE
    }
}

fn earlier(time: UtcTime, minutes: f64) -> UtcTime {
    time.offset((minutes * -60e6) as i64)
}

impl<'a> Track<'a> {
    pub fn readings(&self) -> f64 {
        self.samples.iter().map(|sample| sample.cell.count).sum()
    }

    /// Which parts of a guess matter to it.
    pub fn depends_on(&self) -> [bool; 3] {
        let is_fixed =
            |end: usize| self.samples.iter().any(|sample| matches!(sample.hop.mounts[end], Some(Mount::Fixed(_))));
        [is_fixed(0), is_fixed(1), self.tide.is_some() && self.samples.iter().any(|sample| sample.hop.is_tidal())]
    }

    /// The change of one antenna's height that moves the pattern from one fade to the next, at the least.
    pub fn fringe(&self) -> f64 {
        let fringe = |Sample { hop, .. }: &Sample| {
            let tallest = hop.mounts.iter().flatten().map(|mount| mount.height().0).fold(0.1, f64::max);
            hop.channel.frequency.wavelength().0 * hop.distance.0 / (2.0 * tallest)
        };
        self.samples.iter().map(fringe).fold(f64::MAX, f64::min)
    }

    pub fn with_samples(&self, keep: impl Fn(usize, &Sample) -> bool) -> Self {
        let samples =
            self.samples.iter().enumerate().filter(|(place, sample)| keep(*place, sample)).map(|(_, sample)| *sample);
        Self { samples: samples.collect(), levels: (f64::NAN, Vec::new()).into(), ..self.clone() }
    }

    /// Without the samples that a lag moves out of the tide's table.
    pub fn within_tide(&self, lag: f64) -> Self {
        let is_known = |time| self.tide.is_none_or(|tide| tide.known_level(earlier(time, lag)).is_some());
        self.with_samples(|_, sample| !sample.hop.is_tidal() || sample.time.is_none_or(is_known))
    }

    /// Each sample with its prediction.
    pub fn predicted(&self, [tx, rx, lag]: Guess) -> Vec<(f64, Cell)> {
        let level = |time: Option<UtcTime>, lag| {
            self.tide.zip(time).map_or(Metres(0.0), |(tide, time)| tide.level(earlier(time, lag)))
        };
        let mut levels = self.levels.borrow_mut();
        if levels.0 != lag {
            *levels = (lag, self.samples.iter().map(|sample| level(sample.time, lag)).collect());
        }
        // A height that was taken from the water moves with the level that the water then had.
        let errors = [(tx, self.measured_at[0]), (rx, self.measured_at[1])]
            .map(|(error, time)| Metres(error) + level(time, lag) - level(time, 0.0));
        let predict = |(sample, &level): (&Sample, &Metres)| {
            let mut hop = sample.hop;
            for (mount, error) in hop.mounts.iter_mut().zip(errors) {
                if let Some(Mount::Fixed(height)) = mount {
                    *height = *height + error;
                }
            }
            let water = Water { level, time: sample.time.map(|time| earlier(time, lag)) };
            let loss =
                hop.loss(Model::Intertidal, water).or_else(|| Some(hop.loss(Model::FreeSpace, water)? + NO_PATH));
            ((sample.budget - loss.unwrap_or_default()).0, sample.cell)
        };
        self.samples.iter().zip(&levels.1).map(predict).collect()
    }

    pub fn spread(&self, predicted: &[(f64, Cell)]) -> Option<Spread> {
        spread(predicted, self.scale, 1e-4)
    }

    /// The negative log-likelihood of a guess, with the best offset for it.
    pub fn cost(&self, guess: Guess) -> f64 {
        self.spread(&self.predicted(guess)).map_or(0.0, |spread| spread.cost / self.redundancy)
    }

    /// Over how much further the blocks' mean errors scatter than independent packets would let them.
    pub fn measure_redundancy(&mut self, guess: Guess) {
        let (predicted, mut blocks) = (self.predicted(guess), [(0.0, 0.0); BLOCKS]);
        let Some(Spread { deviation, offset, .. }) = self.spread(&predicted) else { return };
        // Where packets are lost or clipped, the readings' mean is off for that reason alone.
        let is_clear =
            |level: f64| level > self.scale.floor + 2.0 * deviation && level < self.scale.ceiling - 2.0 * deviation;
        for (sample, (level, cell)) in
            self.samples.iter().zip(predicted).filter(|(_, (level, _))| is_clear(level + offset))
        {
            let (count, sum) = &mut blocks[sample.block];
            (*count, *sum) = (*count + cell.count, *sum + cell.sum - cell.count * (level + offset));
        }
        let squares: Vec<f64> =
            blocks.iter().filter(|(count, _)| *count > 0.0).map(|(count, sum)| sum * sum / count).collect();
        self.redundancy =
            (squares.iter().sum::<f64>() / (squares.len().max(2) - 1) as f64 / deviation.powi(2)).max(1.0);
    }
}
