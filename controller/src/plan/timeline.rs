//! From a plan's steps to times, packet numbers and a config for each node.

use std::time::Duration;

use tidelab_models::time::{UtcTime, micros};
use tidelab_node::frame::MIN_SIZE;
use tidelab_node::settings;
use tidelab_proto::host::agent::{Campaign, Device, Segment, Timeline};
use tidelab_proto::host::{link, to_host};

use super::{Length, Mode, Ping, Plan, Step};
use crate::problem::Result;

/// Every node has its config by then, before the first request of a step.
const LEAD: Duration = Duration::from_millis(200);
/// For serial lines and a busy host, in each direction.
const HANDLING: Duration = Duration::from_millis(100);
/// A node's crystal is taken to be within one part in this many.
const CRYSTAL: u32 = 20_000;
/// For the pre-flight packets to reach the recording before the first step.
const TO_DISK: Duration = Duration::from_millis(700);
/// Pre-flight packets are numbered from here, clear of the steps' packets.
const PREFLIGHT_SEQ: u32 = 0xF000_0000;
const LONGEST: Duration = Duration::from_secs(366 * 86_400);

/// A step, or part of the pre-flight check, with its times.
#[derive(Debug, Clone)]
pub struct Stage {
    /// `None` in the pre-flight check.
    pub step: Option<usize>,
    pub start: UtcTime,
    pub end: UtcTime,
    pub ping: Option<Ping>,
    /// The node that sketches hear.
    pub source: Option<usize>,
    pub first_seq: u32,
    pub rounds: u32,
    /// The longest time from a packet's sending to the report of its reception.
    pub flight: Duration,
}

#[derive(Debug, Clone)]
pub struct Schedule {
    pub stages: Vec<Stage>,
}

impl Plan {
    /// One exchange on each pair of nodes that the steps use.
    pub fn preflight(&self) -> Vec<Ping> {
        let (mut pings, mut tried) = (Vec::new(), std::collections::HashSet::new());
        for step in &self.steps {
            let Mode::Ping(ping) = &step.mode else { continue };
            let untried = |&to: &usize| tried.insert((ping.from.min(to), ping.from.max(to)));
            let to: Vec<usize> = ping.to.iter().copied().filter(untried).collect();
            let mut trial = Ping { to, size: MIN_SIZE, length: Length::Count(1), ..ping.clone() };
            trial.every = ((self.exchange(&trial) + 2 * HANDLING) * trial.to.len() as u32).max(4 * LEAD);
            pings.extend((!trial.to.is_empty()).then_some(trial));
        }
        pings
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
}

impl Stage {
    pub fn name<'a>(&self, plan: &'a Plan) -> &'a str {
        self.step.map_or("pre-flight", |step| &plan.steps[step].name)
    }

    pub fn mode(&self) -> &'static str {
        if self.ping.is_some() { "ping" } else { "listen" }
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
    pub fn new(plan: &Plan, start: UtcTime) -> Result<Self> {
        if plan.steps.is_empty() {
            let problem = plan.problem(&(0..0), "the plan has no steps, so it serves only for `import`");
            return Err(problem.fix("add a [[steps]] table to run it"));
        }
        let mut schedule = Self { stages: Vec::new() };
        let (mut time, mut seq) = (start, 0u32);
        for (ping, first_seq) in plan.preflight().into_iter().zip(PREFLIGHT_SEQ..) {
            time = schedule.push(plan, None, time, &Mode::Ping(ping), first_seq).end;
        }
        if let Some(last) = schedule.stages.last_mut() {
            time = time + TO_DISK;
            last.end = time;
        }
        for (index, step) in plan.steps.iter().enumerate() {
            let stage = schedule.push(plan, Some(index), time, &step.mode, seq);
            (time, seq) = (stage.end, seq.saturating_add(stage.rounds));
            if seq >= PREFLIGHT_SEQ || time.since(start) > LONGEST {
                let problem = plan.problem(&step.place, "the campaign lasts over a year, or has 4 billion rounds");
                return Err(problem.fix("check the units, or split it into several plans"));
            }
            if stage.ping.is_some() && stage.rounds == 0 {
                let problem = plan.problem(&step.place, "the step is too short for one round of requests and replies");
                return Err(problem.fix("give it a longer `duration`, or a `count`"));
            }
        }
        Ok(schedule)
    }

    fn push(&mut self, plan: &Plan, step: Option<usize>, start: UtcTime, mode: &Mode, first_seq: u32) -> &Stage {
        let (ping, (rounds, length)) = match mode {
            Mode::Listen(duration, _) => (None, (0, *duration)),
            Mode::Ping(ping) => (Some(ping.clone()), rounds(plan, ping)),
        };
        let source = if let Mode::Listen(_, source) = mode { *source } else { None };
        let one_way = |ping: &Ping| {
            let links = ping.to.iter().flat_map(|&to| [(ping.from, to), (to, ping.from)]);
            links.map(|link| plan.one_way(link, ping.size)).max()
        };
        let flight = ping.as_ref().and_then(one_way).unwrap_or_default() + HANDLING;
        self.stages.push(Stage { step, start, end: start + length, ping, source, first_seq, rounds, flight });
        &self.stages[self.stages.len() - 1]
    }

    pub fn start(&self) -> UtcTime {
        self.stages[0].start
    }

    pub fn end(&self) -> UtcTime {
        self.stages[self.stages.len() - 1].end
    }

    /// The part for an agent that has these nodes.
    pub fn timeline(&self, plan: &Plan, tag: u16, nodes: &[usize]) -> Timeline {
        let segment = |stage: &Stage| Segment {
            step: stage.step.map(|step| step as u32),
            start_us: stage.start.0,
            end_us: stage.end.0,
            configs: nodes.iter().filter_map(|&node| config(plan, tag, stage, node)).collect(),
        };
        let flight = self.stages.iter().map(|stage| stage.flight).max().unwrap_or_default();
        // An agent asks its nodes for a sign of life each second, and the last must come after all.
        let drain = 2 * flight + Duration::from_millis(1200);
        Timeline { segments: self.stages.iter().map(segment).collect(), drain_us: micros(drain) }
    }
}

/// How many rounds a step has, and how long it lasts. Its last reply falls within it.
fn rounds(plan: &Plan, ping: &Ping) -> (u32, Duration) {
    let round = ping.lead() + (ping.every - ping.slot()) + plan.exchange(ping) + HANDLING;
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

fn config(plan: &Plan, tag: u16, stage: &Stage, node: usize) -> Option<link::Config> {
    let Some(ping) = &stage.ping else {
        let listen = link::Listen { source: Some(stage.source? as u32) };
        return Some(link::Config { mode: Some(link::config::Mode::Listen(listen)), ..plan.standby(tag, node) });
    };
    let reply_delay_us = micros(plan.reply_delay(ping)) as u32;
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
    Some(link::Config { mode: Some(link::config::Mode::Ping(settings)), ..plan.standby(tag, node) })
}
