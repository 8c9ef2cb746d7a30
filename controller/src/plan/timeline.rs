//! A plan's stages, and from them each agent's timeline with a config for each node.

use std::ops::Range;
use std::time::Duration;

use tidelab_agent::script;
use tidelab_models::radio::Radio;
use tidelab_models::time::{UtcTime, micros};
use tidelab_node::frame::MIN_SIZE;
use tidelab_node::settings;
use tidelab_proto::host::agent::{Campaign, Device, Receiver, Route, Rule, Script, Segment, Timeline};
use tidelab_proto::host::{link, to_host};

use super::network::Network;
use super::network::tsch::Planned;
use super::schedule::LONGEST;
use super::{Gps, Length, Mode, Ping, Plan, Step};

pub const PREFLIGHT: &str = "pre-flight";
/// Every node has its config by then, before the first request of a step.
pub(super) const LEAD: Duration = Duration::from_millis(200);
/// For serial lines and a busy host, in each direction.
pub(super) const HANDLING: Duration = Duration::from_millis(100);
/// A node's crystal is taken to be within one part in this many.
pub(super) const CRYSTAL: u32 = 20_000;
/// With more nodes, a network gets no pre-flight check, which takes a second for each.
const MOST_TRIED: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Preflight,
    /// A step, or one of its windows. One with no length only marks where a rest ends.
    Step,
    /// The wait for a key before this step.
    Prompt(usize),
    /// Nodes with no agent are told to take a step's settings, for this long from the stage's end.
    Orders {
        step: usize,
        lease: Duration,
    },
}

/// A span of time in which every node keeps one config.
#[derive(Debug, Clone)]
pub struct Stage {
    /// `None` outside the steps.
    pub step: Option<usize>,
    pub start: UtcTime,
    pub end: UtcTime,
    pub ping: Option<Ping>,
    pub network: Option<Network>,
    /// The node that sketches hear.
    pub source: Option<usize>,
    pub first_seq: u32,
    pub rounds: u32,
    /// The longest time from a packet's sending to the report of its reception.
    pub flight: Duration,
    pub role: Role,
    pub radio: Radio,
    pub rule: Rule,
    /// By how much it has missed its step's `start`.
    pub late: Duration,
}

#[derive(Debug, Clone)]
pub struct Schedule {
    pub stages: Vec<Stage>,
}

impl Plan {
    /// One exchange on each pair of nodes that the steps use. In a network, that is each node and its nearest.
    pub fn preflight(&self) -> Vec<Ping> {
        let (mut pings, mut tried) = (Vec::new(), std::collections::HashSet::new());
        let pairs = |step: &Step| match &step.mode {
            Mode::Ping(ping) => vec![(ping.from, ping.to.clone())],
            Mode::Network(_) => self.nearest_pairs(),
            Mode::Listen(..) => Vec::new(),
        };
        for (from, mut to) in self.steps.iter().flat_map(pairs) {
            to.retain(|&to| tried.insert((from.min(to), from.max(to))));
            let mut trial = Ping { from, to, size: MIN_SIZE, length: Length::Count(1), every: Duration::ZERO };
            trial.every = ((self.exchange(&trial) + 2 * HANDLING) * trial.to.len() as u32).max(4 * LEAD);
            pings.extend((!trial.to.is_empty()).then_some(trial));
        }
        pings
    }

    /// The nodes that take part in a network, if they are few and none is generated.
    pub(super) fn few_members(&self, most: usize) -> Vec<usize> {
        let is_few = self.nodes.len() <= most && self.nodes.iter().all(|node| node.fleet.is_none());
        (0..self.nodes.len()).filter(|node| is_few && !self.nodes[*node].is_deployed).collect()
    }

    fn nearest_pairs(&self) -> Vec<(usize, Vec<usize>)> {
        let members = self.few_members(MOST_TRIED);
        let pair = |&from: &usize| {
            let distance = |to: &usize| self.scene.distance(from, *to).map_or(u64::MAX, |distance| distance.0 as u64);
            (from, members.iter().copied().filter(|to| *to != from).min_by_key(distance).into_iter().collect())
        };
        members.iter().map(pair).collect()
    }

    /// The share of an agent that has these nodes.
    pub fn campaign(&self, id: u64, tag: u16, owner: String, nodes: &[usize]) -> Campaign {
        let device = |&node: &usize| Device {
            name: self.nodes[node].name.clone(),
            port: self.nodes[node].port.clone().unwrap_or_default(),
            driver: self.nodes[node].driver.name.into(),
            standby: Some(self.standby(tag, node)),
            options: Some(self.nodes[node].options.clone()),
        };
        Campaign { id, name: self.name.clone(), owner, devices: nodes.iter().map(device).collect() }
    }

    /// The most that a node may send in an hour.
    pub fn airtime_limit(&self) -> Option<Duration> {
        Some(Duration::from_secs(3600).mul_f64(self.region?.band(&self.radio)?.duty_cycle?))
    }

    /// Whether a node sends on its own, as a sketch does, and no agent has it.
    pub fn is_on_its_own(&self, node: usize) -> bool {
        let heard = |step: &Step| matches!(step.mode, Mode::Listen(_, source) if source == Some(node));
        let pings =
            |step: &Step| matches!(&step.mode, Mode::Ping(ping) if ping.from == node || ping.to.contains(&node));
        self.nodes[node].port.is_none() && self.steps.iter().any(heard) && !self.steps.iter().any(pings)
    }

    /// What a node does outside the steps.
    pub fn standby(&self, tag: u16, node: usize) -> link::Config {
        link::Config {
            tag: tag.into(),
            address: node as u32,
            radio: Some(to_host(&settings::to_link(&self.radio_of(node)))),
            lead_byte: self.imitates_rnode(node),
            hourly_airtime_us: self.airtime_limit().map_or(0, |limit| limit.as_micros() as u32),
            mode: Some(link::config::Mode::Listen(link::Listen::default())),
            ..Default::default()
        }
    }

    /// What a node with no agent does at all times: it replies, and obeys orders.
    pub fn deployed(&self, tag: u16, node: usize) -> link::Config {
        let delays =
            self.steps.iter().filter_map(|step| Some((step, step.ping().filter(|ping| ping.to.contains(&node))?)));
        let delay = delays.map(|(step, ping)| self.flight_on(&step.radio, ping.from, ping.size).deaf).max();
        let replies = link::Ping { reply_delay_us: micros(delay.unwrap_or_default()) as u32, ..Default::default() };
        link::Config { mode: Some(link::config::Mode::Ping(replies)), follows: true, ..self.standby(tag, node) }
    }

    /// The nodes with no agent that a step takes off their own settings.
    pub fn leased(&self, step: &Step) -> Vec<usize> {
        let targets = step.ping().filter(|_| step.radio != self.radio).into_iter().flat_map(|ping| &ping.to);
        targets.copied().filter(|node| self.nodes[*node].is_deployed).collect()
    }

    /// How many rounds a step has, and how long it lasts. Its last reply falls within it.
    pub(super) fn rounds(&self, ping: &Ping) -> (u32, Duration) {
        let round = ping.lead() + (ping.every - ping.slot()) + self.exchange(ping) + HANDLING;
        match ping.length {
            Length::Count(count) => {
                let nominal = ping.every.saturating_mul(count).min(2 * LONGEST);
                (count, nominal.max(nominal - ping.every + round + nominal / CRYSTAL))
            }
            Length::Duration(duration) => {
                let spare = duration.checked_sub(round + duration / CRYSTAL);
                let count = spare.map_or(0, |spare| spare.as_micros() / ping.every.as_micros() + 1);
                (count.try_into().unwrap_or(u32::MAX), duration)
            }
        }
    }

    /// The same for `count` rounds, or for as many as there is `room` for.
    pub(super) fn rounds_within(&self, ping: &Ping, count: u32, room: Duration) -> (u32, Duration) {
        let [fitted, counted] =
            [Length::Duration(room), Length::Count(count)].map(|length| self.rounds(&Ping { length, ..ping.clone() }));
        if count <= fitted.0 { (count, counted.1.min(room)) } else { fitted }
    }
}

impl Stage {
    /// `plan` has its radio.
    pub(super) fn new(plan: &Plan, role: Role, mode: &Mode, rule: Rule) -> Self {
        let (ping, source) = match mode {
            Mode::Listen(_, source) => (None, source.filter(|_| role == Role::Step)),
            Mode::Ping(ping) => (Some(ping.clone()), None),
            Mode::Network(_) => (None, None),
        };
        let network =
            if let (Mode::Network(network), Role::Step) = (mode, role) { Some(network.clone()) } else { None };
        let slowest = |network: &Network| {
            let sizes =
                |node| network.traffic(plan, &plan.radio, node).1.into_iter().max().map(move |size| (node, size));
            let flights = || (0..plan.nodes.len()).filter_map(sizes).map(|(node, size)| plan.flight(node, size));
            Some(flights().map(|it| it.delay + it.airtime).max()? + flights().map(|it| it.report).max()?)
        };
        let one_way = |ping: &Ping| {
            let links = ping.to.iter().flat_map(|&to| [(ping.from, to), (to, ping.from)]);
            links.map(|link| plan.one_way(link, ping.size)).max()
        };
        let flight =
            ping.as_ref().and_then(one_way).or(network.as_ref().and_then(slowest)).unwrap_or_default() + HANDLING;
        let (start, end, late) = Default::default();
        Self {
            step: None,
            start,
            end,
            ping,
            network,
            source,
            first_seq: 0,
            rounds: 0,
            flight,
            role,
            radio: plan.radio,
            rule,
            late,
        }
    }

    pub fn name<'a>(&self, plan: &'a Plan) -> &'a str {
        match (self.step, self.role) {
            (Some(step), _) => &plan.steps[step].name,
            (_, Role::Prompt(_)) => "prompt",
            (_, Role::Orders { .. }) => "orders",
            _ => PREFLIGHT,
        }
    }

    pub fn mode(&self) -> &'static str {
        self.network.as_ref().map_or(if self.ping.is_some() { "ping" } else { "listen" }, |network| network.mode)
    }
}

impl Ping {
    /// From one request to the next.
    pub fn slot(&self) -> Duration {
        self.every / self.to.len() as u32
    }

    fn lead(&self) -> Duration {
        LEAD.min(self.every / 4)
    }
}

impl Schedule {
    pub fn rules(&self) -> Vec<Rule> {
        self.stages.iter().map(|stage| stage.rule.clone()).collect()
    }

    pub(super) fn with_times(&self, times: Vec<Range<UtcTime>>) -> Self {
        let timed = |(stage, Range { start, end }): (&Stage, _)| Stage { start, end, ..stage.clone() };
        Self { stages: self.stages.iter().zip(times).map(timed).collect() }
    }

    /// For a forecast: with each key pressed within a minute, and each route sailed at its speed.
    pub fn expected(&self) -> Self {
        let mut schedule = self.with_times(script::expected_times(&self.rules(), &[], UtcTime(i64::MIN)));
        for Stage { ping, start, end, rounds, .. } in schedule.stages.iter_mut().filter(|it| it.network.is_none()) {
            let begun = ping.as_ref().map_or(0, |ping| end.since(*start).as_micros().div_ceil(ping.every.as_micros()));
            *rounds = begun.min((*rounds).into()) as u32;
        }
        schedule
    }

    /// Each with the first stage in which it is sailed.
    pub fn routes<'a>(&'a self, plan: &Plan) -> Vec<(&'a Stage, Route)> {
        let route = |stage: &'a Stage| {
            let Stage { step, rule, .. } = stage;
            Some((stage, Route { cue: rule.cue?, ..plan.steps[(*step)?].route.clone()? }))
        };
        let mut routes: Vec<(&Stage, Route)> = self.stages.iter().filter_map(route).collect();
        routes.dedup_by_key(|(_, route)| route.cue);
        routes
    }

    /// For the agent that reads the receivers of these nodes. `None` if its timeline is all that it needs.
    pub fn script(&self, plan: &Plan, nodes: &[usize]) -> Option<Script> {
        let receiver = |&node: &usize| match &plan.nodes[node].gps {
            Some(Gps::Receiver(source)) => Some(Receiver { node: node as u32, source: source.clone() }),
            _ => None,
        };
        // An agent that is too old for the network modes would idle through them, but refuses a script.
        let has_cues = self.stages.iter().any(|stage| stage.rule.cue.is_some() || stage.network.is_some());
        let script = Script {
            rules: if has_cues { self.rules() } else { Vec::new() },
            routes: self.routes(plan).into_iter().map(|(_, route)| route).collect(),
            receivers: nodes.iter().filter_map(receiver).collect(),
            slottings: self.planned().map(|planned| planned.slotting).collect(),
            schedules: self
                .stages
                .iter()
                .flat_map(|stage| &stage.network)
                .flat_map(Network::dispatches)
                .cloned()
                .collect(),
        };
        (script != Script::default()).then_some(script)
    }

    /// Of its `tsch` stages.
    pub fn planned(&self) -> impl Iterator<Item = &Planned> {
        self.stages.iter().filter_map(|stage| stage.network.as_ref()?.planned())
    }

    pub fn start(&self) -> UtcTime {
        self.stages[0].start
    }

    pub fn end(&self) -> UtcTime {
        self.stages[self.stages.len() - 1].end
    }

    /// The part for an agent that has these nodes.
    pub fn timeline(&self, plan: &Plan, tag: u16, nodes: &[usize]) -> Timeline {
        let segment = |stage: &Stage| {
            let (tuned, is_used) = (plan.tuned(stage.radio), stage.rule.length_us > 0);
            let configs = nodes.iter().filter(|_| is_used).filter_map(|&node| config(plan, &tuned, tag, stage, node));
            let step = stage.step.map(|step| step as u32);
            Segment { step, start_us: stage.start.0, end_us: stage.end.0, configs: configs.collect() }
        };
        let flight = self.stages.iter().map(|stage| stage.flight).max().unwrap_or_default();
        // An agent asks its nodes for a sign of life each second, and the last must come after all.
        let drain = 2 * flight + Duration::from_millis(1200);
        Timeline { segments: self.stages.iter().map(segment).collect(), drain_us: micros(drain) }
    }
}

/// `tuned` is the plan with the stage's radio.
fn config(plan: &Plan, tuned: &Plan, tag: u16, stage: &Stage, node: usize) -> Option<link::Config> {
    if let Some(network) = &stage.network {
        return Some(link::Config { mode: Some(network.config(plan, stage, node)), ..tuned.standby(tag, node) });
    }
    let Some(ping) = &stage.ping else {
        let listen = link::config::Mode::Listen(link::Listen { source: stage.source.map(|source| source as u32) });
        let config = link::Config { mode: Some(listen), ..tuned.standby(tag, node) };
        return (stage.source.is_some() || stage.radio != plan.radio).then_some(config);
    };
    let order = match stage.role {
        Role::Orders { step, lease } if ping.from == node => {
            let (there, end) = (
                plan.tuned(plan.steps[step].radio).standby(tag, ping.to[0]),
                Duration::from_micros(stage.rule.length_us.unsigned_abs()),
            );
            let [from_ms, to_ms] =
                [end.saturating_sub(plan.exchange(ping)), end + lease].map(|time| time.as_millis() as u32);
            Some(link::Order { radio: there.radio, from_ms, to_ms, hourly_airtime_us: there.hourly_airtime_us })
        }
        _ => None,
    };
    let reply_delay_us = micros(tuned.reply_delay(ping)) as u32;
    let settings = match ping.from == node {
        true => link::Ping {
            targets: ping.to.iter().map(|&to| to as u32).collect(),
            every_us: micros(ping.every),
            rounds: stage.rounds,
            first_seq: stage.first_seq,
            size: ping.size as u32,
            lead_us: micros(ping.lead()),
            reply_delay_us: 0,
        },
        false => ping.to.contains(&node).then(|| link::Ping { reply_delay_us, ..Default::default() })?,
    };
    Some(link::Config { mode: Some(link::config::Mode::Ping(settings)), order, ..tuned.standby(tag, node) })
}
