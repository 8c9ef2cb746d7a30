//! The timers of a `routing` step, derived from its radios' airtime and its band's duty cycle. On
//! 802.15.4 and WiFi, they equal the figures in the protocols' own descriptions.

use std::time::Duration;

use tidelab_agent::drivers::Flight;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_node::frame::MIN_SIZE;
use tidelab_node::routing::{
    LEAST_ROOM, LONGEST_HOP_MS, LONGEST_MS, LONGEST_TIMER_MS, MOST_OVERHEAD,
};

use super::{Routing, protocols};
use crate::plan::{Node, Plan};

/// The size of an advert, which is 802.15.4's largest frame. A longer one would only be lost more
/// often.
const ADVERT_ROOM: usize = 125;
/// Adverts get this share of the duty cycle, and of the channel.
const ADVERTS_SHARE: f64 = 0.25;
/// The most adverts that a node sends in one period, however many rows it has to pass on.
pub(super) const MOST_ADVERTS: usize = 20;
/// A busy host may be this late with a frame.
const HOST_DELAY: Duration = Duration::from_millis(30);

/// The frame sizes and timers of a `routing` step on its radios.
#[derive(Debug, Clone, Copy)]
pub struct Timers {
    /// The largest frame of this step, in bytes.
    pub room: usize,
    /// The most data that the radios could carry in one frame, in bytes.
    pub largest_packet: usize,
    /// The airtime of the shortest frame. A stage has one packet number for each tick, so that each
    /// frame can have its own.
    pub tick: Duration,
    /// The time that the largest frame and its acknowledgement take.
    pub frame: Duration,
    /// How long a receiver waits before it acknowledges a frame.
    pub ack_delay: Duration,
    /// How long a sender waits for an acknowledgement.
    pub ack_wait: Duration,
    /// The unit of a random backoff.
    pub slot: Duration,
    /// How long a sender stays quiet after a relay has taken its frame, so that the relay can pass
    /// it on.
    pub pause: Duration,
    /// The longest random delay before a broadcast is passed on.
    pub jitter: Duration,
    /// The time that a packet is taken to need for one hop.
    pub hop: Duration,
    /// How long a route stays valid.
    pub life: Duration,
    /// The interval between a proactive protocol's adverts.
    pub advert: Duration,
    /// How long a node waits after a search for a route has failed.
    pub rest: Duration,
    /// The longest that a node keeps a packet.
    pub patience: Duration,
    /// How long a route that was chosen from link state is kept.
    pub cache: Duration,
    /// The time before the flows begin.
    pub warm_up: Duration,
    /// In `beeadhoc`, the surplus of foragers that makes a swarm.
    pub swarm: u32,
}

/// Returns whether a node is a real board with tidelab's firmware, which listens before it sends.
fn senses_carrier(node: &Node) -> bool {
    ["tidelab", "auto"].contains(&node.driver.name) && node.model != Some("qemu")
}

impl Timers {
    /// Returns when the flows begin and end in a stage of this length. They end early, so that the
    /// last packets have time to arrive.
    pub fn traffic(&self, length: Duration) -> [Duration; 2] {
        [
            self.warm_up,
            length - self.patience.min(length.saturating_sub(self.warm_up) / 4),
        ]
    }

    /// Returns how many packet numbers a stage of this length needs. The error says what is wrong,
    /// and what to do.
    pub fn rounds(&self, length: Duration) -> Result<u128, (String, &'static str)> {
        if length.as_millis() > LONGEST_MS.into() {
            return Err((
                "a `routing` step lasts 12 days at most".into(),
                "shorten its `duration` or `limit`",
            ));
        }
        if self.hop.as_millis() > LONGEST_HOP_MS.into() {
            return Err((
                "a hop on these radios takes over 200 s".into(),
                "lower `spreading_factor` or `size`",
            ));
        }
        Ok(length.as_micros() / self.tick.as_micros())
    }
}

/// One node of each make in a plan, with a step's radio settings.
struct Makes<'a> {
    plan: &'a Plan,
    radio: &'a Radio,
    nodes: Vec<usize>,
}

/// The times that one frame and its acknowledgement take on the slowest make.
struct FrameTimes {
    airtime: Duration,
    ack_delay: Duration,
    ack_wait: Duration,
    /// The airtime and the wait for the acknowledgement together.
    frame: Duration,
    slot: Duration,
    pause: Duration,
}

impl<'a> Makes<'a> {
    fn new(plan: &'a Plan, radio: &'a Radio) -> Self {
        let mut nodes = Vec::from_iter(0..plan.nodes.len());
        nodes.dedup_by_key(|node| (plan.nodes[*node].driver.name, plan.nodes[*node].model));
        Self { plan, radio, nodes }
    }

    fn is_lora(&self) -> bool {
        matches!(self.radio.modulation, Modulation::Lora(_))
    }

    /// Returns the largest frame that all can send. A make that refuses the radio settings
    /// themselves sets no limit.
    fn largest_frame(&self) -> usize {
        let refuses = |node: usize, size| {
            let node = &self.plan.nodes[node];
            (node.driver.objection)(self.radio, size, node.model).is_some()
        };
        let fits = |size: &usize| {
            self.nodes
                .iter()
                .all(|&node| !refuses(node, self.plan.carried(node, *size)) || refuses(node, 0))
        };
        (LEAST_ROOM..=self.radio.modulation.max_payload())
            .rev()
            .find(fits)
            .unwrap_or(LEAST_ROOM)
    }

    /// Returns the longest that any make takes over one part of a frame's flight.
    fn longest(&self, size: usize, part: fn(Flight) -> Duration) -> Duration {
        self.nodes
            .iter()
            .map(|node| part(self.plan.flight_on(self.radio, *node, size)))
            .max()
            .unwrap_or_default()
    }

    fn frame_times(&self, size: usize) -> FrameTimes {
        let airtime = self.longest(size, |flight| flight.airtime);
        let ack_airtime = self.longest(MIN_SIZE, |flight| flight.airtime);
        let all_sense = self.plan.nodes.iter().all(senses_carrier);
        let (ack_delay, handling) = if !all_sense {
            let lag = |flight: Flight| flight.delay + flight.report;
            let deaf = self.longest(size, |flight| flight.deaf);
            let handling = self.longest(size, lag) + self.longest(MIN_SIZE, lag) + 2 * HOST_DELAY;
            (deaf + Duration::from_millis(5), handling)
        } else if self.is_lora() {
            (Duration::from_millis(2), Duration::from_millis(20))
        } else {
            // The delay is the turnaround time of 802.15.4.
            (Duration::from_micros(192), Duration::from_millis(2))
        };
        let ack_wait = ack_delay + ack_airtime + handling;
        let frame = airtime + ack_wait;
        FrameTimes {
            airtime,
            ack_delay,
            ack_wait,
            frame,
            // 320 µs is the backoff period of 802.15.4. With no carrier sense, a backoff is of use
            // only if it can be as long as a frame.
            slot: if all_sense {
                Duration::from_micros(320).max(ack_airtime / 16)
            } else {
                airtime / 8
            },
            pause: if all_sense { Duration::ZERO } else { frame },
        }
    }
}

/// Limits a time to the longest that a node's timer can hold.
fn capped(time: Duration) -> Duration {
    time.min(Duration::from_millis(LONGEST_TIMER_MS.into()))
}

/// Returns the interval, in whole seconds, at which adverts keep to their share of the duty cycle
/// and of the channel.
fn default_advert_interval(nodes: usize, airtime: Duration, duty_cycle: f64) -> Duration {
    let adverts = nodes.min(MOST_ADVERTS);
    let busy = airtime * adverts as u32;
    let interval = busy.mul_f64((1.0 / duty_cycle).max(adverts as f64) / ADVERTS_SHARE);
    Duration::from_secs(interval.as_secs_f64().ceil() as u64).max(Duration::from_secs(10))
}

impl Routing {
    /// Returns the step's timers with these radio settings. Those that the plan gives are kept.
    pub fn timers(&self, plan: &Plan, radio: &Radio) -> Timers {
        let makes = Makes::new(plan, radio);
        let largest_frame = makes.largest_frame();
        let room = self.needed_room().min(largest_frame);
        let times = makes.frame_times(room);
        let jitter = (2 * times.frame).max(Duration::from_millis(10));
        // RFC 3561 calls this NODE_TRAVERSAL_TIME.
        let hop = (jitter + times.frame).max(Duration::from_millis(40));

        let duty_cycle = plan
            .region
            .and_then(|region| region.band(radio)?.duty_cycle)
            .unwrap_or(1.0);
        let advert = default_advert_interval(plan.nodes.len(), times.airtime, duty_cycle);
        let advert = capped(self.advert.unwrap_or(advert));
        // A route outlasts two intervals of the slowest flow, or a reactive protocol would search
        // for each packet.
        let slowest = self.flows.iter().map(|flow| flow.every).max();
        let life =
            protocols::route_life(self.protocol, hop).max(slowest.unwrap_or_default() * 5 / 2);
        let rest = (25 * hop).max(times.airtime.div_f64(duty_cycle * ADVERTS_SHARE));
        let patience = (60 * hop).max(Duration::from_secs(5));
        let cache = (20 * hop).max(Duration::from_secs(10));
        let warm_up = if self.is_proactive() {
            advert
        } else {
            Duration::ZERO
        };
        Timers {
            room,
            largest_packet: largest_frame - MOST_OVERHEAD,
            tick: radio.modulation.airtime(MIN_SIZE),
            frame: times.frame,
            ack_delay: times.ack_delay,
            ack_wait: times.ack_wait,
            slot: times.slot,
            pause: times.pause,
            jitter,
            hop,
            life: self.life.unwrap_or(capped(life)),
            advert,
            rest: capped(rest),
            patience: self.patience.unwrap_or(capped(patience)),
            cache: self.cache.unwrap_or(capped(cache)),
            warm_up: self.warm_up.unwrap_or(warm_up),
            swarm: if makes.is_lora() { 4 } else { 8 },
        }
    }

    /// Returns the size of a frame that holds any flow's packet with its route, and an advert.
    fn needed_room(&self) -> usize {
        let for_data = self
            .flows
            .iter()
            .map(|flow| flow.size + MOST_OVERHEAD)
            .fold(LEAST_ROOM, usize::max);
        if self.is_proactive() {
            for_data.max(ADVERT_ROOM)
        } else {
            for_data
        }
    }
}
