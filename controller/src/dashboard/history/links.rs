//! The links' packets, in a bounded memory: a selection to draw, and totals at marks along the way.
//!
//! The totals at any other moment come from the mark before it, and the packets since, which are
//! read again.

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

/// Points that are kept to be drawn: of all links together, and of one at the least and at the
/// most.
const SELECTED: usize = 100_000;
const SELECTED_EACH: (usize, usize) = (32, 10_000);
/// Totals that are kept in all marks together, and the fewest and the most marks whatever that
/// comes to.
const MARKED: usize = 20_000;
const MARKS: (usize, usize) = (16, 3000);
/// Packets from one mark to the next, until there are too many marks.
const FIRST_STRIDE: usize = 1024;

type Ends = (usize, usize);

#[derive(Default)]
pub struct Link {
    /// Over all that has been read, and up to the moment that is shown.
    pub whole: Totals,
    pub shown: Totals,
    /// Every so many of its packets, from the first on: 1 << `thinned`.
    selection: Vec<Point>,
    thinned: u32,
    memory: Memory,
}

/// The links' totals over all packets before a place, and how many those are.
struct Mark {
    place: Place,
    packets: usize,
    totals: Vec<(Ends, Totals)>,
}

pub struct Links {
    pub all: BTreeMap<Ends, Link>,
    /// Of the first packet that has a time.
    pub start: Option<UtcTime>,
    /// How many packets have been read, and the place after them.
    pub packets: usize,
    next: Place,
    /// The revision of the recording at which none was left to read.
    read_at: Option<i64>,
    marks: Vec<Mark>,
    stride: usize,
    /// The place up to which the links' `shown` totals reach, and the moment that they are for.
    shown: Option<(Place, UtcTime)>,
    forecaster: Forecaster,
}

impl Link {
    /// An even selection of its packets up to a time, each with its number from 1.
    pub fn until(
        &self,
        time: UtcTime,
    ) -> impl DoubleEndedIterator<Item = (usize, &Point)> + ExactSizeIterator + Clone {
        let points = &self.selection[..self.selection.partition_point(|point| point.time <= time)];
        points
            .iter()
            .enumerate()
            .map(|(place, point)| (1 + (place << self.thinned), point))
    }

    #[inline]
    fn push(&mut self, point: &Point, links: usize) {
        if self.whole.count.trailing_zeros() >= self.thinned {
            self.selection.push(*point);
            if self.selection.len()
                > (SELECTED / links.max(1)).clamp(SELECTED_EACH.0, SELECTED_EACH.1)
            {
                self.selection = self.selection.iter().step_by(2).copied().collect();
                self.thinned += 1;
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
            marks: Vec::new(),
            stride: FIRST_STRIDE,
            shown: None,
            forecaster: Forecaster::new(models),
        }
    }

    /// All is to be read again. The links stay, so that the chosen one does.
    pub fn start_again(&mut self, viewed: Model, planned: Model) {
        let all = self
            .all
            .keys()
            .map(|ends| (*ends, Link::default()))
            .collect();
        *self = Self {
            all,
            start: self.start,
            ..Self::new(viewed, planned)
        };
    }

    /// The packets from this time on are to be read again.
    pub fn forget_from(&mut self, time: UtcTime) {
        let from = Place::before(time);
        if from >= self.next {
            return;
        }
        self.read_at = None;
        self.shown.take_if(|(_, moment)| *moment >= time);
        self.marks
            .truncate(self.marks.partition_point(|mark| mark.place <= from));
        let mark = self.marks.last();
        (self.next, self.packets) =
            mark.map_or((Place::FIRST, 0), |mark| (mark.place, mark.packets));
        for (ends, link) in &mut self.all {
            link.whole = totals_at(mark, *ends);
            link.selection
                .truncate(link.whole.count.div_ceil(1 << link.thinned));
        }
    }

    /// Returns whether it got to the end before the deadline.
    pub fn read(
        &mut self,
        view: &View,
        predictor: &Predictor,
        revision: i64,
        deadline: Option<Instant>,
    ) -> Result<bool> {
        self.all
            .iter_mut()
            .for_each(|(ends, link)| link.memory.refresh(predictor, *ends));
        // Even an empty scan passes over the index of all blocks.
        if self.read_at == Some(revision) {
            return Ok(true);
        }
        let mut marked = self.marks.last().map_or(0, |mark| mark.packets);
        let broke_off = view.scan(self.next, |place, packet| {
            if !view.is_preflight(&packet) && predictor.is_due_in(view, &packet) {
                let links = self.all.len();
                let link = self.all.entry((packet.tx, packet.rx)).or_default();
                let point = link.point(&mut self.forecaster, predictor, &packet);
                link.push(&point, links);
                self.start = self.start.into_iter().chain(packet.time).min();
            }
            (self.next, self.packets) = (place.next(), self.packets + 1);
            // A mark costs as much as a few packets for each link.
            if self.packets - marked >= self.stride.max(4 * self.all.len()) {
                marked = self.mark();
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
    pub fn turn_to(&mut self, view: &View, predictor: &Predictor, now: UtcTime) -> Result<()> {
        let shown = self.shown.take();
        if self.next.time <= now {
            self.all
                .values_mut()
                .for_each(|link| link.shown = link.whole);
            return Ok(());
        }
        if shown.is_some_and(|(_, moment)| moment == now) {
            self.shown = shown;
            return Ok(());
        }
        let mark = self.marks[..self.marks.partition_point(|mark| mark.place.time <= now)].last();
        let marked = mark.map_or(Place::FIRST, |mark| mark.place);
        let mut next = shown
            .filter(|(place, moment)| *moment < now && *place >= marked)
            .map_or_else(
                || {
                    self.all
                        .iter_mut()
                        .for_each(|(ends, link)| link.shown = totals_at(mark, *ends));
                    marked
                },
                |(place, _)| place,
            );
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

    /// Returns the count of packets at the last mark.
    fn mark(&mut self) -> usize {
        if self.marks.len() >= (MARKED / self.all.len().max(1)).clamp(MARKS.0, MARKS.1) {
            self.marks = std::mem::take(&mut self.marks)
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
        self.marks.push(Mark {
            place: self.next,
            packets: self.packets,
            totals,
        });
        self.packets
    }
}

fn totals_at(mark: Option<&Mark>, ends: Ends) -> Totals {
    let totals = mark.map_or(&[][..], |mark| &mark.totals);
    totals
        .binary_search_by_key(&ends, |(ends, _)| *ends)
        .map_or_else(|_| Totals::default(), |place| totals[place].1)
}
