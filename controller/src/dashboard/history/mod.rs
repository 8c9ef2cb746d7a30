//! What has been read of a recording, so that any moment of it can be drawn at once.

mod links;
mod totals;

use std::ops::RangeInclusive;
use std::time::Instant;

use tidelab_models::propagation::Model;
use tidelab_models::time::UtcTime;

pub use self::links::{LinkHistory, Links};
pub use self::totals::{LATEST, Point, Totals, widen};
use crate::analysis::network::reports::Reports;
use crate::analysis::predict::Predictor;
use crate::plan::Plan;
use crate::recording::{
    Agent, Campaign, Coverage, Event, EventKind, Interval, Node, Place, Progress, Stage, Turn,
    View, Vitals,
};
use crate::support::problem::Result;

/// The time of a packet or event that has none, so that it always shows.
pub const UNTIMED: UtcTime = Place::FIRST.time;
const EVENTS_AT_ONCE: usize = 4096;

/// All that the dashboard has read of a recording.
pub struct History {
    pub campaign: Campaign,
    pub agents: Vec<Agent>,
    pub nodes: Vec<Node>,
    pub stages: Vec<Stage>,
    pub coverage: Coverage,
    pub progress: Progress,
    pub predictor: Predictor,
    /// The propagation model whose predictions are drawn.
    pub model: Model,
    pub links: Links,
    /// The share of the packets that has been read, or `None` once the whole recording has been.
    pub share_read: Option<f64>,
    /// The events in order of time, without those about single frames.
    pub events: Vec<Event>,
    /// For each node, when it heard a corrupt frame, and a foreign one.
    pub strays: Vec<[Vec<UtcTime>; 2]>,
    pub intervals: Reports<Interval>,
    pub turns: Reports<Turn>,
    pub vitals: Reports<Vitals>,
    events_read: usize,
    revision: Option<i64>,
}

impl History {
    /// Makes a history with no packets or events. The first [`refresh`](Self::refresh) reads them.
    pub fn new(view: &View, plan: Option<Plan>) -> Result<Self> {
        let predictor = Predictor::new(view, plan)?;
        Ok(Self {
            campaign: view.campaign.clone(),
            agents: Vec::new(),
            nodes: Vec::new(),
            stages: Vec::new(),
            progress: Progress::default(),
            coverage: Coverage::default(),
            model: predictor.model(),
            links: Links::new(predictor.model(), predictor.model()),
            share_read: None,
            predictor,
            events: Vec::new(),
            strays: Vec::new(),
            intervals: Reports::default(),
            turns: Reports::default(),
            vitals: Reports::default(),
            events_read: 0,
            revision: None,
        })
    }

    /// Reads again only what has changed. What there is no time for is left to the next call.
    pub fn refresh(&mut self, view: &View, deadline: Option<Instant>) -> Result<()> {
        self.campaign = view.campaign.clone();
        self.agents = view.agents.clone();
        self.nodes = view.nodes.clone();
        self.coverage = view.coverage.clone();
        self.stages = view.stages.clone();
        self.progress = view.progress.clone();
        let signals = self.predictor.receivers.revision();
        self.predictor.refresh(view)?;
        if self.predictor.receivers.revision() != signals {
            self.use_model(self.model);
        }
        self.intervals
            .extend(view.intervals(self.intervals.read)?, |chosen| chosen.stamp);
        self.turns
            .extend(view.turns(self.turns.read)?, |turn| turn.stamp);
        self.vitals
            .extend(view.vitals(self.vitals.read)?, |vitals| vitals.stamp);
        self.strays.resize(self.nodes.len(), Default::default());
        let (revision, from) = view.changes(self.revision)?;
        self.links.forget_from(from.unwrap_or(UNTIMED));
        self.revision = Some(revision);
        let has_all_events = self.read_events(view, deadline)?;
        let has_all_packets = self.links.read(view, &self.predictor, revision, deadline)?;
        self.share_read = if has_all_packets && has_all_events {
            None
        } else {
            Some(self.links.packets as f64 / view.packet_count()?.max(1) as f64)
        };
        Ok(())
    }

    /// Reads the new events. Returns whether it got to the end before the deadline.
    fn read_events(&mut self, view: &View, deadline: Option<Instant>) -> Result<bool> {
        loop {
            let before = self.events_read;
            for event in view.some_events(before, EVENTS_AT_ONCE)? {
                self.add_event(event);
            }
            let has_all = self.events_read - before < EVENTS_AT_ONCE;
            if has_all || deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return Ok(has_all);
            }
        }
    }

    /// Changes the model that is drawn. It takes effect at the next [`refresh`](Self::refresh).
    pub fn use_model(&mut self, model: Model) {
        self.model = model;
        self.links.start_again(model, self.predictor.model());
    }

    /// Returns the span from the first moment of the recording to its last so far.
    pub fn recorded(&self) -> RangeInclusive<UtcTime> {
        let start = self
            .stages
            .first()
            .map(|stage| stage.start)
            .or(self.links.start)
            .unwrap_or_default();
        let latest = self.campaign.latest;
        start..=latest.map_or(start, |latest| latest.max(start))
    }

    /// Returns the recorded span, extended to the expected end if the campaign is not over.
    pub fn planned(&self) -> RangeInclusive<UtcTime> {
        let (start, end) = self.recorded().into_inner();
        let planned = self.end().filter(|_| !self.campaign.state.is_over());
        start..=planned.map_or(end, |planned| planned.max(end))
    }

    /// Returns the end of the last stage, if the remaining cues come when they are expected.
    pub fn end(&self) -> Option<UtcTime> {
        self.progress
            .expected_end(*self.recorded().end())
            .or(self.stages.last().map(|last| last.end))
    }

    /// Returns the events up to `now`. At the recording's end, it returns all of them.
    pub fn events_until(&self, now: UtcTime) -> &[Event] {
        let is_end = now >= *self.recorded().end();
        let count = self
            .events
            .partition_point(|event| is_end || event.time <= Some(now));
        &self.events[..count]
    }

    fn add_event(&mut self, event: Event) {
        self.events_read += 1;
        let stray = [EventKind::Corrupt, EventKind::Foreign]
            .iter()
            .position(|kind| *kind == event.kind);
        if let Some((node, kind)) = event.node.zip(stray) {
            let times = &mut self.strays[node][kind];
            let time = event.time.unwrap_or(UNTIMED);
            times.insert(times.partition_point(|known| *known <= time), time);
        } else if !event.kind.is_frame() {
            self.events.insert(
                self.events
                    .partition_point(|known| known.time <= event.time),
                event,
            );
        }
    }
}
