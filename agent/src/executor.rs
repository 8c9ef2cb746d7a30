//! Follows a timeline: says what each node should do, and when. Free of I/O and clock.

use std::collections::VecDeque;

use tidelab_models::time::{AgentTime, UtcTime};
use tidelab_proto::host::agent::Timeline;
use tidelab_proto::host::{link, to_node};
use tidelab_proto::link::Config;

/// What a node is to do until further notice.
#[derive(Debug, Clone, PartialEq)]
pub struct Assignment {
    pub config: Config,
    /// When its step began.
    pub since: AgentTime,
}

impl Assignment {
    /// The config to send now, which says how far the step has got.
    pub fn config_at(&self, now: AgentTime) -> Config {
        Config { elapsed_us: now.micros_since(self.since), ..self.config.clone() }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Action {
    Assign(Box<Assignment>),
    StepStarted(u32),
    /// The last action. The radios are to be switched off.
    Finish {
        stopped: bool,
    },
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Place {
    /// Standing by for this segment.
    Before(usize),
    In(usize),
    Draining {
        until: AgentTime,
        stopped: bool,
    },
    Finished,
}

#[derive(Debug)]
pub struct Executor {
    standby: Vec<Config>,
    timeline: Option<Timeline>,
    anchor: Option<(AgentTime, UtcTime)>,
    place: Place,
    /// A segment that began before this may have run in part already.
    restarted: Option<AgentTime>,
    actions: VecDeque<Action>,
}

impl Executor {
    /// The nodes are taken to hold their `standby` configs.
    pub fn new(standby: Vec<Config>) -> Self {
        Self {
            standby,
            timeline: None,
            anchor: None,
            place: Place::Before(0),
            restarted: None,
            actions: VecDeque::new(),
        }
    }

    /// Why a timeline cannot be followed.
    pub fn objection(timeline: &Timeline) -> Option<&'static str> {
        let segments = &timeline.segments;
        if !segments.iter().flat_map(|segment| [segment.start_us, segment.end_us]).is_sorted() {
            return Some("the timeline's segments are out of order");
        }
        let mut configs = segments.iter().flat_map(|segment| &segment.configs);
        configs.any(|config| to_node::<Config>(config).is_none()).then_some("a config is too large for a node")
    }

    /// Only the first timeline counts.
    pub fn start(&mut self, timeline: Timeline) {
        self.timeline.get_or_insert(timeline);
    }

    /// An earlier executor has followed this timeline, up to some time before `now`.
    pub fn take_over(&mut self, now: AgentTime) {
        self.restarted = Some(now);
    }

    /// Without the time, the nodes stand by.
    pub fn synchronise(&mut self, monotonic: AgentTime, utc: UtcTime) {
        self.anchor = Some((monotonic, utc));
    }

    pub fn knows_time(&self) -> bool {
        self.anchor.is_some()
    }

    pub fn stop(&mut self, now: AgentTime) {
        if let Place::Before(_) | Place::In(_) = self.place {
            self.drain(now, true);
        }
    }

    pub fn deadline(&self) -> Option<AgentTime> {
        match self.place {
            Place::Before(index) => Some(self.span(index)?.0),
            Place::In(index) => Some(self.span(index)?.1),
            Place::Draining { until, .. } => Some(until),
            Place::Finished => None,
        }
    }

    /// Call until it returns `None`, after any other call and at each [`deadline`](Self::deadline).
    pub fn poll(&mut self, now: AgentTime) -> Option<Action> {
        if self.actions.is_empty() {
            self.advance(now);
        }
        self.actions.pop_front()
    }

    fn advance(&mut self, now: AgentTime) {
        let from = match self.place {
            Place::Before(index) => index,
            Place::In(index) if self.deadline().is_some_and(|end| end <= now) => index + 1,
            Place::Draining { until, stopped } if until <= now => {
                self.place = Place::Finished;
                return self.actions.push_back(Action::Finish { stopped });
            }
            _ => return,
        };
        let (Some(timeline), Some(_)) = (&self.timeline, self.anchor) else { return };
        // Segments that passed during a sleep or a restart are skipped, never made up for.
        let mut spans = (from..timeline.segments.len()).filter_map(|index| Some((index, self.span(index)?)));
        let Some((index, (start, _))) = spans.find(|(_, (_, end))| *end > now) else {
            return self.drain(now, false);
        };
        if start > now {
            self.stand_by(now);
            self.place = Place::Before(index);
            return;
        }
        let segment = &timeline.segments[index];
        let rejoin = self.restarted.is_some_and(|restarted| start < restarted);
        self.actions.extend(segment.step.map(Action::StepStarted));
        for standby in &self.standby {
            let ours = |config: &&link::Config| config.address == standby.address;
            let config = segment.configs.iter().find(ours).and_then(to_node).unwrap_or_else(|| standby.clone());
            self.actions
                .push_back(Action::Assign(Box::new(Assignment { config: Config { rejoin, ..config }, since: start })));
        }
        self.place = Place::In(index);
    }

    /// The nodes listen on, with the radio settings of the segment that they leave.
    fn stand_by(&mut self, now: AgentTime) {
        let (Place::In(index), Some(timeline)) = (self.place, &self.timeline) else { return };
        for standby in &self.standby {
            let last = timeline.segments[index].configs.iter().find(|config| config.address == standby.address);
            let radio = last.and_then(to_node::<Config>).map_or(standby.radio, |last| last.radio);
            let config = Config { radio, ..standby.clone() };
            self.actions.push_back(Action::Assign(Box::new(Assignment { config, since: now })));
        }
    }

    fn drain(&mut self, now: AgentTime, stopped: bool) {
        self.stand_by(now);
        let until = now.offset(self.timeline.as_ref().map_or(0, |timeline| timeline.drain_us));
        self.place = Place::Draining { until, stopped };
    }

    fn span(&self, index: usize) -> Option<(AgentTime, AgentTime)> {
        let (segment, (monotonic, utc)) = (self.timeline.as_ref()?.segments.get(index)?, self.anchor?);
        let local = |time| monotonic.offset(UtcTime(time).micros_since(utc));
        Some((local(segment.start_us), local(segment.end_us)))
    }
}
