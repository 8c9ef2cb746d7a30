//! Follows a timeline: says what each node should do, and when. Free of I/O and clock.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use tidelab_models::geodesy::Position;
use tidelab_models::time::{AgentTime, UtcTime};
use tidelab_node::tsch::schedule::loads;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Arrival, Cue, Dispatch, Rule, Script, Timeline};
use tidelab_proto::host::{link, to_node};
use tidelab_proto::link::{Config, Load, Mode};

use crate::{route, script};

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
        Config {
            elapsed_us: now.micros_since(self.since),
            ..self.config.clone()
        }
    }
}

/// Cuts the schedules that belong to this config into the pieces that a node loads.
pub fn pieces(schedules: &[Dispatch], config: &Config) -> Vec<Load> {
    let is_ours = |it: &&Dispatch| match &config.mode {
        Some(Mode::Tsch(tsch)) => tsch.first_seq == it.first_seq,
        Some(Mode::Routing(routing)) => routing.first_seq == it.first_seq,
        _ => false,
    };
    schedules
        .iter()
        .filter(is_ours)
        .flat_map(|it| loads(it.version, &it.schedule))
        .collect()
}

/// What the executor asks its host to do.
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
enum Stage {
    /// The nodes stand by until this segment begins.
    Before(usize),
    In(usize),
    /// The timeline is over, and the nodes listen for the last frames.
    Draining {
        until: AgentTime,
        stopped: bool,
    },
    Finished,
}

/// Follows the timeline of one campaign for the nodes of one agent.
#[derive(Debug)]
pub struct Executor {
    standby: Vec<Config>,
    timeline: Option<Timeline>,
    anchor: Option<(AgentTime, UtcTime)>,
    stage: Stage,
    /// A segment that began before this may have run in part already.
    restarted: Option<AgentTime>,
    actions: VecDeque<Action>,
    script: Script,
    /// Each segment's start and end by the script. It is empty if the script has no rules.
    times: Vec<Range<UtcTime>>,
    /// A cue has moved the start of the segment under way.
    moved: bool,
    /// A cue has come since the last poll.
    cued: bool,
    cues: Vec<Cue>,
    /// The latest arrival on each route.
    arrivals: Vec<Arrival>,
    fixes: BTreeMap<u32, (UtcTime, Position)>,
}

impl Executor {
    /// Makes an executor with no timeline. The nodes are taken to hold their `standby` configs.
    pub fn new(standby: Vec<Config>) -> Self {
        Self {
            standby,
            timeline: None,
            anchor: None,
            stage: Stage::Before(0),
            restarted: None,
            actions: VecDeque::new(),
            script: Script::default(),
            times: Vec::new(),
            moved: false,
            cued: false,
            cues: Vec::new(),
            arrivals: Vec::new(),
            fixes: BTreeMap::new(),
        }
    }

    /// Why a timeline cannot be followed.
    pub fn objection(timeline: &Timeline) -> Option<&'static str> {
        let segments = &timeline.segments;
        if !segments
            .iter()
            .flat_map(|segment| [segment.start_us, segment.end_us])
            .is_sorted()
        {
            return Some("the timeline's segments are out of order");
        }
        let mut configs = segments.iter().flat_map(|segment| &segment.configs);
        configs
            .any(|config| to_node::<Config>(config).is_none())
            .then_some("a config is too large for a node")
    }

    /// Gives the timeline. Only the first one counts.
    pub fn start(&mut self, timeline: Timeline) {
        self.timeline.get_or_insert(timeline);
    }

    /// Gives the script, with the cues and arrivals that an earlier executor had reached.
    pub fn brief(&mut self, script: Script, cues: Vec<Cue>, arrivals: Vec<Arrival>) {
        self.times = script::times(&script.rules, &cues);
        self.script = script;
        self.cues = cues;
        self.arrivals = arrivals;
    }

    /// Returns the cues and arrivals, which a later executor needs to carry on.
    pub fn progress(&self) -> (&[Cue], &[Arrival]) {
        (&self.cues, &self.arrivals)
    }

    /// Takes a cue. Returns whether it was new.
    pub fn cue(&mut self, cue: Cue) -> bool {
        let is_awaited = self
            .script
            .rules
            .iter()
            .any(|rule| rule.cue == Some(cue.number));
        let is_new = is_awaited && script::learn(&mut self.cues, cue);
        if is_new {
            self.cued = true;
            let before = std::mem::replace(
                &mut self.times,
                script::times(&self.script.rules, &self.cues),
            );
            let start =
                |times: &[Range<UtcTime>], index: usize| times.get(index).map(|span| span.start);
            if let Stage::In(index) = self.stage {
                self.moved |= start(&before, index) != start(&self.times, index);
            }
        }
        is_new
    }

    /// Takes a schedule that was made after the start. Returns whether it was new.
    pub fn learn(&mut self, schedule: &Dispatch) -> bool {
        script::learn_schedule(&mut self.script, schedule)
    }

    /// The two schedules or forecasts that the nodes should hold now, and when that changes.
    pub fn schedules(&self, now: AgentTime) -> (Vec<Dispatch>, Option<AgentTime>) {
        let Stage::In(index) = self.stage else {
            return Default::default();
        };
        let start = self.span(index).map_or(now, |(start, _)| start);
        let own = self
            .script
            .schedules
            .iter()
            .filter(|it| it.segment as usize == index && !it.schedule.is_empty());
        let (due, later): (Vec<_>, Vec<_>) =
            own.partition(|it| start.offset(it.load_us) <= now.max(start));
        let held = due[due.len().saturating_sub(2)..]
            .iter()
            .copied()
            .cloned()
            .collect();
        (held, later.iter().map(|it| start.offset(it.load_us)).min())
    }

    /// The rule of the segment under way.
    pub fn rule(&self, now: AgentTime) -> Option<&Rule> {
        self.script.rules.get(script::current(
            &self.script.rules,
            &self.times,
            self.utc(now)?,
        )?)
    }

    /// Takes a node's position. Returns the records of any arrival, and of the cue at its route's
    /// end.
    pub fn locate(&mut self, at: AgentTime, node: u32, position: Position) -> Vec<Body> {
        let Some(now) = self.utc(at) else {
            return Vec::new();
        };
        let before = self.fixes.insert(node, (now, position));
        let Some(&Rule {
            cue: Some(number),
            expected_us,
            ..
        }) = self.rule(at)
        else {
            return Vec::new();
        };
        let route = self
            .script
            .routes
            .iter()
            .find(|route| (route.cue, route.node) == (number, node));
        let last = self.arrivals.iter().find(|arrival| arrival.cue == number);
        let Some((route, arrival)) = route
            .and_then(|route| Some((route, route::arrival(route, last, before, (now, position))?)))
        else {
            return Vec::new();
        };
        let is_end =
            expected_us.is_some() && arrival.waypoint as usize + 1 == route.waypoints.len();
        let cue = Cue {
            number,
            time_us: route::departure(route, &arrival).max(now + script::LEAD).0,
        };
        self.arrivals.retain(|known| known.cue != number);
        self.arrivals.push(arrival);
        [Body::Arrival(arrival)]
            .into_iter()
            .chain((is_end && self.cue(cue)).then_some(Body::Cue(cue)))
            .collect()
    }

    /// An earlier executor has followed this timeline, up to some time before `now`.
    pub fn take_over(&mut self, now: AgentTime) {
        self.restarted = Some(now);
    }

    /// Says which UTC time belongs to a time on the agent's clock. Until then, the nodes stand by.
    pub fn synchronise(&mut self, monotonic: AgentTime, utc: UtcTime) {
        self.anchor = Some((monotonic, utc));
    }

    /// Whether [`synchronise`](Self::synchronise) has been called.
    pub fn knows_time(&self) -> bool {
        self.anchor.is_some()
    }

    /// Ends the timeline early.
    pub fn stop(&mut self, now: AgentTime) {
        if let Stage::Before(_) | Stage::In(_) = self.stage {
            self.drain(now, true);
        }
    }

    /// When to call [`poll`](Self::poll) next.
    pub fn deadline(&self) -> Option<AgentTime> {
        match self.stage {
            Stage::Before(index) => Some(self.span(index)?.0),
            Stage::In(index) => Some(self.span(index)?.1),
            Stage::Draining { until, .. } => Some(until),
            Stage::Finished => None,
        }
    }

    /// Returns the next action. Call it until it returns `None`, after any other call and at each
    /// [`deadline`](Self::deadline).
    pub fn poll(&mut self, now: AgentTime) -> Option<Action> {
        if self.actions.is_empty() {
            self.advance(now);
        }
        self.actions.pop_front()
    }

    fn advance(&mut self, now: AgentTime) {
        // A late cue leads into a step under way, where a request sent late would run into the
        // next.
        if std::mem::take(&mut self.cued) {
            self.restarted = Some(now);
        }
        let from = match self.stage {
            Stage::Before(index) => index,
            Stage::In(index) if std::mem::take(&mut self.moved) => index,
            Stage::In(index) if self.deadline().is_some_and(|end| end <= now) => index + 1,
            Stage::Draining { until, stopped } if until <= now => {
                self.stage = Stage::Finished;
                return self.actions.push_back(Action::Finish { stopped });
            }
            _ => return,
        };
        let (Some(timeline), Some(_)) = (&self.timeline, self.anchor) else {
            return;
        };
        // Segments that passed during a sleep or a restart are skipped, never made up for.
        let mut spans =
            (from..timeline.segments.len()).filter_map(|index| Some((index, self.span(index)?)));
        let Some((index, (start, _))) = spans.find(|(_, (_, end))| *end > now) else {
            return self.drain(now, false);
        };
        if start > now {
            self.stand_by(now);
            self.stage = Stage::Before(index);
            return;
        }
        let segment = &timeline.segments[index];
        let rejoin = self.restarted.is_some_and(|restarted| start < restarted);
        self.actions.extend(segment.step.map(Action::StepStarted));
        for standby in &self.standby {
            let ours = |config: &&link::Config| config.address == standby.address;
            let config = segment
                .configs
                .iter()
                .find(ours)
                .and_then(to_node)
                .unwrap_or_else(|| standby.clone());
            self.actions.push_back(Action::Assign(Box::new(Assignment {
                config: Config { rejoin, ..config },
                since: start,
            })));
        }
        self.stage = Stage::In(index);
    }

    /// The nodes listen on, with the radio settings of the segment that they leave.
    fn stand_by(&mut self, now: AgentTime) {
        let (Stage::In(index), Some(timeline)) = (self.stage, &self.timeline) else {
            return;
        };
        for standby in &self.standby {
            let last = timeline.segments[index]
                .configs
                .iter()
                .find(|config| config.address == standby.address);
            let radio = last
                .and_then(to_node::<Config>)
                .map_or(standby.radio, |last| last.radio);
            let config = Config {
                radio,
                ..standby.clone()
            };
            self.actions
                .push_back(Action::Assign(Box::new(Assignment { config, since: now })));
        }
    }

    fn drain(&mut self, now: AgentTime, stopped: bool) {
        self.stand_by(now);
        let until = now.offset(
            self.timeline
                .as_ref()
                .map_or(0, |timeline| timeline.drain_us),
        );
        self.stage = Stage::Draining { until, stopped };
    }

    fn span(&self, index: usize) -> Option<(AgentTime, AgentTime)> {
        let segment = self.timeline.as_ref()?.segments.get(index)?;
        let (monotonic, utc) = self.anchor?;
        let span = self
            .times
            .get(index)
            .cloned()
            .unwrap_or(UtcTime(segment.start_us)..UtcTime(segment.end_us));
        let local = |time: UtcTime| monotonic.offset(time.micros_since(utc));
        Some((local(span.start), local(span.end)))
    }

    fn utc(&self, time: AgentTime) -> Option<UtcTime> {
        self.anchor
            .map(|(monotonic, utc)| utc.offset(time.micros_since(monotonic)))
    }
}
