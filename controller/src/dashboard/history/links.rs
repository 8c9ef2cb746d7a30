//! Keeps the links' packets in bounded memory: a selection of them to draw, and their totals at
//! checkpoints. The totals at any other moment come from the checkpoint before it and the packets
//! since, which are read again.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::time::Instant;

use tidelab_models::propagation::Model;
use tidelab_models::time::UtcTime;

use super::UNTIMED;
use super::totals::{Point, Totals};
use crate::analysis::forecast::{Forecaster, Memory};
use crate::analysis::predict::Predictor;
use crate::recording::{Packet, Place, View};
use crate::support::problem::Result;

/// How many points are kept for drawing, over all links together.
const SELECTED: usize = 100_000;
/// The lower and the upper limit on one link's share of [`SELECTED`].
const SELECTED_EACH: (usize, usize) = (32, 10_000);
/// How many totals are kept, over all checkpoints and links together.
const CHECKPOINT_TOTALS: usize = 20_000;
/// The lower and the upper limit on the number of checkpoints.
const CHECKPOINTS: (usize, usize) = (16, 3000);
/// Packets from one checkpoint to the next, until there are too many checkpoints.
const FIRST_STRIDE: usize = 1024;

/// The indices of a link's transmitter and receiver.
type Ends = (usize, usize);

/// What is kept of the packets from one node to another.
#[derive(Default)]
pub struct LinkHistory {
    /// The totals of all packets that have been read.
    pub whole: Totals,
    /// The totals up to the moment that is shown.
    pub shown: Totals,
    /// One packet in every `1 << halvings`, from the first on.
    selection: Vec<Point>,
    /// How often the selection has been halved to keep it small.
    halvings: u32,
    memory: Memory,
}

/// The links' totals over all packets before a place in the recording.
struct Checkpoint {
    place: Place,
    packets: usize,
    totals: Vec<(Ends, Totals)>,
}

/// The histories of all links, and how far the recording has been read.
pub struct Links {
    pub all: BTreeMap<Ends, LinkHistory>,
    /// The time of the first packet that has one.
    pub start: Option<UtcTime>,
    /// How many packets have been read.
    pub packets: usize,
    /// The place after the last packet that has been read.
    next: Place,
    /// The revision of the recording at which none was left to read.
    read_at: Option<i64>,
    checkpoints: Vec<Checkpoint>,
    stride: usize,
    /// The place up to which the links' `shown` totals reach, and the moment that they are for.
    shown: Option<(Place, UtcTime)>,
    forecaster: Forecaster,
}

impl LinkHistory {
    /// Returns an even selection of the packets up to a time, each with its number from 1.
    pub fn until(
        &self,
        time: UtcTime,
    ) -> impl DoubleEndedIterator<Item = (usize, &Point)> + ExactSizeIterator + Clone {
        let points = &self.selection[..self.selection.partition_point(|point| point.time <= time)];
        points
            .iter()
            .enumerate()
            .map(|(place, point)| (1 + (place << self.halvings), point))
    }

    #[inline]
    fn push(&mut self, point: &Point, links: usize) {
        if self.whole.count.trailing_zeros() >= self.halvings {
            self.selection.push(*point);
            let most = (SELECTED / links.max(1)).clamp(SELECTED_EACH.0, SELECTED_EACH.1);
            if self.selection.len() > most {
                self.selection = self.selection.iter().step_by(2).copied().collect();
                self.halvings += 1;
            }
        }
        self.whole.add(point);
    }

    #[inline]
    fn point(
        &mut self,
        forecaster: &mut Forecaster,
        predictor: &Predictor,
        packet: &Packet,
    ) -> Point {
        let forecast = forecaster.of(predictor, &mut self.memory, packet);
        Point {
            time: packet.time.unwrap_or(UNTIMED),
            outcome: packet.outcome,
            is_data: packet.kind == Some("data"),
            rssi: packet.rssi,
            snr: packet.snr,
            conditions: forecast.conditions,
            signal: predictor.signal(packet).map(|signal| signal.0),
            predicted: forecast.powers[0],
            planned: forecast.powers[forecaster.model_count() - 1],
            logged: packet.position,
        }
    }
}

impl Links {
    /// `viewed` is the model that is drawn, and `planned` the one that alarms go by.
    pub fn new(viewed: Model, planned: Model) -> Self {
        let models = if viewed == planned {
            vec![viewed]
        } else {
            vec![viewed, planned]
        };
        Self {
            all: BTreeMap::new(),
            start: None,
            packets: 0,
            next: Place::FIRST,
            read_at: None,
            checkpoints: Vec::new(),
            stride: FIRST_STRIDE,
            shown: None,
            forecaster: Forecaster::new(models),
        }
    }

    /// Forgets all packets, so that they are read again. The links stay, so the selected one does.
    pub fn start_again(&mut self, viewed: Model, planned: Model) {
        let all = self
            .all
            .keys()
            .map(|ends| (*ends, LinkHistory::default()))
            .collect();
        *self = Self {
            all,
            start: self.start,
            ..Self::new(viewed, planned)
        };
    }

    /// Forgets the packets from this time on, so that they are read again.
    pub fn forget_from(&mut self, time: UtcTime) {
        let from = Place::before(time);
        if from >= self.next {
            return;
        }
        self.read_at = None;
        self.shown.take_if(|(_, moment)| *moment >= time);
        self.checkpoints.truncate(
            self.checkpoints
                .partition_point(|checkpoint| checkpoint.place <= from),
        );
        let checkpoint = self.checkpoints.last();
        (self.next, self.packets) = checkpoint.map_or((Place::FIRST, 0), |checkpoint| {
            (checkpoint.place, checkpoint.packets)
        });
        for (ends, link) in &mut self.all {
            link.whole = totals_at(checkpoint, *ends);
            link.selection
                .truncate(link.whole.count.div_ceil(1 << link.halvings));
        }
    }

    /// Reads the new packets. Returns whether it got to the end before the deadline.
    pub fn read(
        &mut self,
        view: &View,
        predictor: &Predictor,
        revision: i64,
        deadline: Option<Instant>,
    ) -> Result<bool> {
        for (ends, link) in &mut self.all {
            link.memory.refresh(predictor, *ends);
        }
        // Even an empty scan passes over the index of all blocks.
        if self.read_at == Some(revision) {
            return Ok(true);
        }
        let mut checkpointed = self
            .checkpoints
            .last()
            .map_or(0, |checkpoint| checkpoint.packets);
        let broke_off = view.scan(self.next, |place, packet| {
            if !view.is_preflight(&packet) && predictor.is_due_in(view, &packet) {
                let links = self.all.len();
                let link = self.all.entry((packet.tx, packet.rx)).or_default();
                let point = link.point(&mut self.forecaster, predictor, &packet);
                link.push(&point, links);
                self.start = self.start.into_iter().chain(packet.time).min();
            }
            self.next = place.next();
            self.packets += 1;
            // A checkpoint costs as much as a few packets for each link.
            if self.packets - checkpointed >= self.stride.max(4 * self.all.len()) {
                checkpointed = self.add_checkpoint();
            }
            let is_late = self.packets.is_multiple_of(FIRST_STRIDE)
                && deadline.is_some_and(|it| Instant::now() >= it);
            if is_late {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        self.read_at = broke_off?.is_none().then_some(revision);
        Ok(self.read_at.is_some())
    }

    /// Brings each link's `shown` to this moment, as far as the packets have been read.
    pub fn total_up_to(&mut self, view: &View, predictor: &Predictor, now: UtcTime) -> Result<()> {
        let shown = self.shown.take();
        if self.next.time <= now {
            for link in self.all.values_mut() {
                link.shown = link.whole;
            }
            return Ok(());
        }
        if shown.is_some_and(|(_, moment)| moment == now) {
            self.shown = shown;
            return Ok(());
        }
        let passed = self
            .checkpoints
            .partition_point(|checkpoint| checkpoint.place.time <= now);
        let checkpoint = self.checkpoints[..passed].last();
        let checkpointed = checkpoint.map_or(Place::FIRST, |checkpoint| checkpoint.place);
        // Playing forward goes on from the totals that are shown, unless a checkpoint is nearer.
        let mut next = match shown {
            Some((place, moment)) if moment < now && place >= checkpointed => place,
            _ => {
                for (ends, link) in &mut self.all {
                    link.shown = totals_at(checkpoint, *ends);
                }
                checkpointed
            }
        };
        view.scan(next, |place, packet| {
            if place.time > now {
                return ControlFlow::Break(());
            }
            let link = self.all.get_mut(&(packet.tx, packet.rx));
            if let Some(link) =
                link.filter(|_| !view.is_preflight(&packet) && predictor.is_due_in(view, &packet))
            {
                let point = link.point(&mut self.forecaster, predictor, &packet);
                link.shown.add(&point);
            }
            next = place.next();
            ControlFlow::Continue(())
        })?;
        self.shown = Some((next, now));
        Ok(())
    }

    /// Adds a checkpoint, after dropping every other one if there are too many. Returns the number
    /// of packets before it.
    fn add_checkpoint(&mut self) -> usize {
        if self.checkpoints.len()
            >= (CHECKPOINT_TOTALS / self.all.len().max(1)).clamp(CHECKPOINTS.0, CHECKPOINTS.1)
        {
            self.checkpoints = std::mem::take(&mut self.checkpoints)
                .into_iter()
                .skip(1)
                .step_by(2)
                .collect();
            self.stride = 2 * self.stride.max(4 * self.all.len());
        }
        let totals = self
            .all
            .iter()
            .map(|(ends, link)| (*ends, link.whole))
            .collect();
        self.checkpoints.push(Checkpoint {
            place: self.next,
            packets: self.packets,
            totals,
        });
        self.packets
    }
}

fn totals_at(checkpoint: Option<&Checkpoint>, ends: Ends) -> Totals {
    let totals = checkpoint.map_or(&[][..], |checkpoint| &checkpoint.totals);
    totals
        .binary_search_by_key(&ends, |(ends, _)| *ends)
        .map_or_else(|_| Totals::default(), |place| totals[place].1)
}
