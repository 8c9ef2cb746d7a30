//! Each agent's share of a plan: its devices, its script, and its timeline with a config for each
//! node.

use std::time::Duration;

use tidelab_models::time::micros;
use tidelab_node::settings;
use tidelab_proto::host::agent::{Campaign, Device, Receiver, Script, Segment, Timeline};
use tidelab_proto::host::{link, to_host};

use super::{Role, Schedule, Stage};
use crate::plan::network::Network;
use crate::plan::{Gps, Ping, Plan};

impl Plan {
    /// Returns the campaign as it is described to the agent that has these nodes. `tag` marks the
    /// campaign's frames, and `owner` says who runs it.
    pub fn campaign(&self, id: u64, tag: u16, owner: String, nodes: &[usize]) -> Campaign {
        let device = |&node: &usize| Device {
            name: self.nodes[node].name.clone(),
            port: self.nodes[node].port.clone().unwrap_or_default(),
            driver: self.nodes[node].driver.name.into(),
            standby: Some(self.standby(tag, node)),
            options: Some(self.nodes[node].options.clone()),
        };
        Campaign {
            id,
            name: self.name.clone(),
            owner,
            devices: nodes.iter().map(device).collect(),
        }
    }

    /// Returns a node's config outside the steps, in which it only listens.
    pub fn standby(&self, tag: u16, node: usize) -> link::Config {
        link::Config {
            tag: tag.into(),
            address: node as u32,
            radio: Some(to_host(&settings::to_link(&self.radio_of(node)))),
            lead_byte: self.imitates_rnode(node),
            hourly_airtime_us: self
                .airtime_limit()
                .map_or(0, |limit| limit.as_micros() as u32),
            mode: Some(link::config::Mode::Listen(link::Listen::default())),
            ..Default::default()
        }
    }

    /// Returns the lasting config of a node with no agent: it replies to pings, and follows orders
    /// to change its radio settings.
    pub fn deployed(&self, tag: u16, node: usize) -> link::Config {
        let delays = self
            .steps
            .iter()
            .filter_map(|step| Some((step, step.ping().filter(|ping| ping.to.contains(&node))?)));
        let delay = delays
            .map(|(step, ping)| self.flight_on(&step.radio, ping.from, ping.size).deaf)
            .max();
        let replies = link::Ping {
            reply_delay_us: micros(delay.unwrap_or_default()) as u32,
            ..Default::default()
        };
        link::Config {
            mode: Some(link::config::Mode::Ping(replies)),
            follows: true,
            ..self.standby(tag, node)
        }
    }
}

impl Schedule {
    /// Returns the script of the agent that reads the GPS receivers of these nodes, or `None` if
    /// that agent needs only its timeline.
    pub fn script(&self, plan: &Plan, nodes: &[usize]) -> Option<Script> {
        let receiver = |&node: &usize| match &plan.nodes[node].gps {
            Some(Gps::Receiver(source)) => Some(Receiver {
                node: node as u32,
                source: source.clone(),
            }),
            _ => None,
        };
        // An agent that is too old for the network modes would idle through them, but refuses a
        // script.
        let has_cues = self
            .stages
            .iter()
            .any(|stage| stage.rule.cue.is_some() || stage.network.is_some());
        let script = Script {
            rules: if has_cues { self.rules() } else { Vec::new() },
            routes: self
                .routes(plan)
                .into_iter()
                .map(|(_, route)| route)
                .collect(),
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

    /// Returns the timeline of the agent that has these nodes.
    pub fn timeline(&self, plan: &Plan, tag: u16, nodes: &[usize]) -> Timeline {
        let segment = |stage: &Stage| {
            let tuned = plan.tuned(stage.radio);
            let is_used = stage.rule.length_us > 0;
            let configs = nodes
                .iter()
                .filter(|_| is_used)
                .filter_map(|&node| config(plan, &tuned, tag, stage, node));
            let step = stage.step.map(|step| step as u32);
            Segment {
                step,
                start_us: stage.start.0,
                end_us: stage.end.0,
                configs: configs.collect(),
            }
        };
        let flight = self
            .stages
            .iter()
            .map(|stage| stage.flight)
            .max()
            .unwrap_or_default();
        // An agent asks its nodes for a sign of life each second, and the last must come after all.
        let drain = 2 * flight + Duration::from_millis(1200);
        Timeline {
            segments: self.stages.iter().map(segment).collect(),
            drain_us: micros(drain),
        }
    }
}

/// Returns a node's config in a stage, or `None` if it stays on standby. `tuned` is the plan with
/// the stage's radio.
fn config(plan: &Plan, tuned: &Plan, tag: u16, stage: &Stage, node: usize) -> Option<link::Config> {
    if let Some(network) = &stage.network {
        return Some(link::Config {
            mode: Some(network.config(plan, &stage.radio, &stage.view(), node)),
            ..tuned.standby(tag, node)
        });
    }
    let Some(ping) = &stage.ping else {
        let listen = link::config::Mode::Listen(link::Listen {
            source: stage.source.map(|source| source as u32),
        });
        let config = link::Config {
            mode: Some(listen),
            ..tuned.standby(tag, node)
        };
        return (stage.source.is_some() || stage.radio != plan.radio).then_some(config);
    };
    let settings = if ping.from == node {
        link::Ping {
            targets: ping.to.iter().map(|&to| to as u32).collect(),
            every_us: micros(ping.every),
            rounds: stage.rounds,
            first_seq: stage.first_seq,
            size: ping.size as u32,
            lead_us: micros(ping.lead()),
            reply_delay_us: 0,
        }
    } else if ping.to.contains(&node) {
        link::Ping {
            reply_delay_us: micros(tuned.reply_delay(ping)) as u32,
            ..Default::default()
        }
    } else {
        return None;
    };
    Some(link::Config {
        mode: Some(link::config::Mode::Ping(settings)),
        order: if ping.from == node {
            order(plan, tag, stage, ping)
        } else {
            None
        },
        ..tuned.standby(tag, node)
    })
}

/// Returns what the sender's requests tell the nodes with no agent, if this is a stage of orders.
fn order(plan: &Plan, tag: u16, stage: &Stage, ping: &Ping) -> Option<link::Order> {
    let Role::Orders { step, lease } = stage.role else {
        return None;
    };
    let during_step = plan.tuned(plan.steps[step].radio).standby(tag, ping.to[0]);
    let end = Duration::from_micros(stage.rule.length_us.unsigned_abs());
    Some(link::Order {
        radio: during_step.radio,
        from_ms: end.saturating_sub(plan.exchange(ping)).as_millis() as u32,
        to_ms: (end + lease).as_millis() as u32,
        hourly_airtime_us: during_step.hourly_airtime_us,
    })
}
