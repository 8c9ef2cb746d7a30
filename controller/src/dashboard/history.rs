//! A recording in memory, so that any moment of it can be drawn at once.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use tidelab_models::geodesy::Position;
use tidelab_models::propagation::Model;
use tidelab_models::time::UtcTime;

use crate::analysis::network::reports::Reports;
use crate::analysis::predict::{Conditions, Predictor};
use crate::analysis::tally::{Mean, Tally, measured};
use crate::plan::Plan;
use crate::problem::Result;
use crate::recording::{
    Agent, Campaign, Coverage, Event, EventKind, Interval, Node, Outcome, Progress, Stage, Turn, View, Vitals,
};

/// Totals are kept at every this many points, so that a seek adds up no more than that.
const STRIDE: usize = 512;
/// The time of a packet or event that has none, so that it always shows.
pub const UNTIMED: UtcTime = UtcTime(i64::MIN);

#[derive(Debug, Clone, Copy)]
pub struct Point {
    pub time: UtcTime,
    pub outcome: Outcome,
    /// It carries a flow's packet.
    pub is_data: bool,
    pub rssi: Option<f64>,
    pub snr: Option<f64>,
    pub conditions: Conditions,
    pub predicted: Option<f64>,
    /// The position in its row of a log.
    pub logged: Option<Position>,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Totals {
    pub tally: Tally,
    /// Measured minus predicted.
    pub errors: Mean,
    /// The RSSI and SNR of the latest reception.
    pub last: (Option<f64>, Option<f64>),
    pub distances: Option<(f64, f64)>,
    pub levels: Option<(f64, f64)>,
    pub signals: Option<(f64, f64)>,
    pub snrs: Option<(f64, f64)>,
}

#[derive(Debug, Default)]
pub struct Link {
    pub points: Vec<Point>,
    /// Over the first `STRIDE` points, the first twice as many, and so on.
    totals: Vec<Totals>,
}

pub struct History {
    pub campaign: Campaign,
    pub agents: Vec<Agent>,
    pub nodes: Vec<Node>,
    pub stages: Vec<Stage>,
    pub coverage: Coverage,
    pub progress: Progress,
    pub predictor: Predictor,
    pub model: Model,
    pub links: BTreeMap<(usize, usize), Link>,
    /// In order of time, without those about single frames.
    pub events: Vec<Event>,
    /// For each node, when it heard a corrupt frame, and a foreign one.
    pub strays: Vec<[Vec<UtcTime>; 2]>,
    pub intervals: Reports<Interval>,
    pub turns: Reports<Turn>,
    pub vitals: Reports<Vitals>,
    events_read: usize,
    revision: Option<i64>,
}

pub fn widen(range: Option<(f64, f64)>, value: Option<f64>) -> Option<(f64, f64)> {
    value.map(|value| range.map_or((value, value), |(low, high)| (low.min(value), high.max(value)))).or(range)
}

impl Totals {
    fn add(mut self, point: &Point) -> Self {
        let rssi = measured(point.rssi).map(|rssi| rssi.0);
        self.tally.add(point.outcome, point.rssi, point.snr);
        self.errors.add(rssi.zip(point.predicted).map(|(measured, predicted)| measured - predicted));
        self.last = if point.outcome.is_received() { (point.rssi, point.snr) } else { self.last };
        self.distances = widen(self.distances, point.conditions.distance.map(|distance| distance.0));
        self.levels = widen(self.levels, point.conditions.level.map(|level| level.0));
        self.signals = widen(self.signals, rssi);
        self.snrs = widen(self.snrs, point.snr);
        self
    }
}

impl Link {
    pub fn until(&self, time: UtcTime) -> &[Point] {
        &self.points[..self.points.partition_point(|point| point.time <= time)]
    }

    /// Over the first `count` points.
    pub fn totals(&self, count: usize) -> Totals {
        let whole = (count / STRIDE).min(self.totals.len());
        let start = whole.checked_sub(1).map_or_else(Totals::default, |last| self.totals[last]);
        self.points[whole * STRIDE..count].iter().fold(start, Totals::add)
    }

    fn push(&mut self, point: Point) {
        self.points.push(point);
        if self.points.len().is_multiple_of(STRIDE) {
            self.totals.push(self.totals(self.points.len()));
        }
    }

    fn forget_from(&mut self, time: UtcTime) {
        self.points.truncate(self.points.partition_point(|point| point.time < time));
        self.totals.truncate(self.points.len() / STRIDE);
    }
}

impl History {
    pub fn load(view: &View, plan: Option<Plan>) -> Result<Self> {
        let predictor = Predictor::new(view, plan)?;
        let mut history = Self {
            campaign: view.campaign.clone(),
            agents: Vec::new(),
            nodes: Vec::new(),
            stages: Vec::new(),
            progress: Progress::default(),
            coverage: Coverage::default(),
            model: predictor.model(),
            predictor,
            links: BTreeMap::new(),
            events: Vec::new(),
            strays: Vec::new(),
            intervals: Reports::default(),
            turns: Reports::default(),
            vitals: Reports::default(),
            events_read: 0,
            revision: None,
        };
        history.refresh(view)?;
        Ok(history)
    }

    /// Reads again only what has changed.
    pub fn refresh(&mut self, view: &View) -> Result<()> {
        (self.campaign, self.agents, self.nodes) = (view.campaign.clone(), view.agents.clone(), view.nodes.clone());
        (self.coverage, self.stages, self.progress) =
            (view.coverage.clone(), view.stages.clone(), view.progress.clone());
        self.predictor.refresh(view)?;
        self.intervals.extend(view.intervals(self.intervals.read)?, |chosen| chosen.stamp);
        self.turns.extend(view.turns(self.turns.read)?, |turn| turn.stamp);
        self.vitals.extend(view.vitals(self.vitals.read)?, |vitals| vitals.stamp);
        self.strays.resize(self.nodes.len(), Default::default());
        let (revision, from) = view.changes(self.revision.take())?;
        let from = from.filter(|from| *from != UNTIMED);
        self.links.values_mut().for_each(|link| link.forget_from(from.unwrap_or(UNTIMED)));
        self.predictor.packets(view, from, |packet| {
            if !view.is_preflight(&packet) {
                let (link, conditions) = ((packet.tx, packet.rx), self.predictor.conditions(&packet));
                let predicted = self.predictor.predict_packet(self.model, &packet, conditions).map(|power| power.0);
                let (time, outcome, rssi, snr) =
                    (packet.time.unwrap_or(UNTIMED), packet.outcome, packet.rssi, packet.snr);
                self.links.entry(link).or_default().push(Point {
                    time,
                    outcome,
                    is_data: packet.kind == Some("data"),
                    rssi,
                    snr,
                    conditions,
                    predicted,
                    logged: packet.position,
                });
            }
            Ok(())
        })?;
        self.revision = Some(revision);
        view.events(self.events_read)?.into_iter().for_each(|event| self.add_event(event));
        Ok(())
    }

    /// It shows after the next [`refresh`](Self::refresh).
    pub fn use_model(&mut self, model: Model) {
        (self.model, self.revision) = (model, None);
    }

    /// From the first moment of the recording to its last so far.
    pub fn recorded(&self) -> RangeInclusive<UtcTime> {
        let first = |link: &Link| link.points.get(link.until(UNTIMED).len()).map(|point| point.time);
        let start =
            self.stages.first().map(|stage| stage.start).or_else(|| self.links.values().filter_map(first).min());
        let start = start.unwrap_or_default();
        start..=self.campaign.latest.map_or(start, |latest| latest.max(start))
    }

    /// With what is still to come.
    pub fn planned(&self) -> RangeInclusive<UtcTime> {
        let (start, end) = self.recorded().into_inner();
        start..=self.end().filter(|_| !self.campaign.state.is_over()).map_or(end, |planned| planned.max(end))
    }

    /// Of the last stage, if the cues that are still to come do so when they should.
    pub fn end(&self) -> Option<UtcTime> {
        self.progress.expected_end(*self.recorded().end()).or(self.stages.last().map(|last| last.end))
    }

    /// At the recording's end, all of them.
    pub fn events_until(&self, now: UtcTime) -> &[Event] {
        let is_end = now >= *self.recorded().end();
        &self.events[..self.events.partition_point(|event| is_end || event.time <= Some(now))]
    }

    fn add_event(&mut self, event: Event) {
        self.events_read += 1;
        let stray = [EventKind::Corrupt, EventKind::Foreign].iter().position(|kind| *kind == event.kind);
        if let Some((node, kind)) = event.node.zip(stray) {
            let (times, time) = (&mut self.strays[node][kind], event.time.unwrap_or(UNTIMED));
            times.insert(times.partition_point(|known| *known <= time), time);
        } else if !event.kind.is_frame() {
            self.events.insert(self.events.partition_point(|known| known.time <= event.time), event);
        }
    }
}
