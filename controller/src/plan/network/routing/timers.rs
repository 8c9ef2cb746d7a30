//! A `routing` step's timers, from its radios' airtime and its band's duty cycle. On 802.15.4 and
//! WiFi they come to the protocols' own figures.

use std::time::Duration;

use tidelab_models::radio::{Modulation, Radio};
use tidelab_node::frame::MIN_SIZE;
use tidelab_node::routing::{
    LEAST_ROOM, LONGEST_HOP_MS, LONGEST_MS, LONGEST_TIMER_MS, MOST_OVERHEAD,
};
use tidelab_proto::host::link::RoutingProtocol as Name;

use super::Routing;
use crate::plan::{Node, Plan};

/// 802.15.4's largest frame. A longer advert would only be lost more often.
const ADVERT_ROOM: usize = 125;
/// Adverts get this share of the duty cycle, and of the channel.
const ADVERTS_SHARE: f64 = 0.25;
/// That a node sends in one period, however many rows it has to pass on.
const MOST_ADVERTS: usize = 20;
/// A busy host may be so late with a frame.
const HOST: Duration = Duration::from_millis(30);

#[derive(Debug, Clone, Copy)]
pub struct Timers {
    /// The largest frame of this step, and the most data that the radios could carry in one.
    pub room: usize,
    pub largest_packet: usize,
    /// The airtime of the shortest frame, so that each can have a number of its own.
    pub tick: Duration,
    /// The largest frame with its acknowledgement.
    pub frame: Duration,
    pub ack_delay: Duration,
    pub ack_wait: Duration,
    pub slot: Duration,
    pub pause: Duration,
    pub jitter: Duration,
    pub hop: Duration,
    pub life: Duration,
    pub advert: Duration,
    pub rest: Duration,
    pub patience: Duration,
    pub cache: Duration,
    pub warm_up: Duration,
    pub swarm: u32,
}

/// It runs the node itself, and senses the carrier.
fn is_board(node: &Node) -> bool {
    ["tidelab", "auto"].contains(&node.driver.name) && node.model != Some("qemu")
}

impl Timers {
    /// When the flows begin and end in a stage of this length. The last packets get time to arrive.
    pub fn traffic(&self, length: Duration) -> [Duration; 2] {
        [
            self.warm_up,
            length - self.patience.min(length.saturating_sub(self.warm_up) / 4),
        ]
    }

    /// Or what is wrong, and what to do.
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

impl Routing {
    pub fn timers(&self, plan: &Plan, radio: &Radio) -> Timers {
        // One node of each make.
        let mut makes = Vec::from_iter(0..plan.nodes.len());
        makes.dedup_by_key(|node| (plan.nodes[*node].driver.name, plan.nodes[*node].model));
        let fits = |size: &usize| {
            let objection = |node: usize, size| {
                (plan.nodes[node].driver.objection)(radio, size, plan.nodes[node].model)
            };
            makes.iter().all(|&node| {
                objection(node, plan.carried(node, *size)).is_none() || objection(node, 0).is_some()
            })
        };
        let most = (LEAST_ROOM..=radio.modulation.max_payload())
            .rev()
            .find(fits)
            .unwrap_or(LEAST_ROOM);
        let needed = self
            .flows
            .iter()
            .map(|flow| flow.size + MOST_OVERHEAD)
            .fold(LEAST_ROOM, usize::max);
        let room = if self.is_proactive() {
            needed.max(ADVERT_ROOM)
        } else {
            needed
        }
        .min(most);

        let flights = |size: usize| {
            makes
                .iter()
                .map(move |node| plan.flight_on(radio, *node, size))
        };
        let longest = |size, part: fn(tidelab_agent::drivers::Flight) -> Duration| {
            flights(size).map(part).max().unwrap_or_default()
        };
        let (airtime, ack_airtime) = (
            longest(room, |it| it.airtime),
            longest(MIN_SIZE, |it| it.airtime),
        );
        let (senses, is_lora) = (
            plan.nodes.iter().all(is_board),
            matches!(radio.modulation, Modulation::Lora(_)),
        );
        let (ack_delay, handling) = match senses {
            true if is_lora => (Duration::from_millis(2), Duration::from_millis(20)),
            // The turnaround of 802.15.4.
            true => (Duration::from_micros(192), Duration::from_millis(2)),
            false => {
                let (lag, deaf) = (
                    |it: tidelab_agent::drivers::Flight| it.delay + it.report,
                    longest(room, |it| it.deaf),
                );
                (
                    deaf + Duration::from_millis(5),
                    longest(room, lag) + longest(MIN_SIZE, lag) + 2 * HOST,
                )
            }
        };
        let ack_wait = ack_delay + ack_airtime + handling;
        let frame = airtime + ack_wait;
        let jitter = (2 * frame).max(Duration::from_millis(10));
        // RFC 3561's NODE_TRAVERSAL_TIME.
        let hop = (jitter + frame).max(Duration::from_millis(40));

        let nodes = plan.nodes.len();
        let duty = plan
            .region
            .and_then(|region| region.band(radio)?.duty_cycle)
            .unwrap_or(1.0);
        let adverts = airtime * nodes.min(MOST_ADVERTS) as u32;
        let advert =
            adverts.mul_f64((1.0 / duty).max(nodes.min(MOST_ADVERTS) as f64) / ADVERTS_SHARE);
        let advert = self.advert.unwrap_or(
            Duration::from_secs(advert.as_secs_f64().ceil() as u64).max(Duration::from_secs(10)),
        );
        // A route outlasts two intervals of the slowest flow, or a reactive protocol would search
        // for each packet.
        let slowest = self
            .flows
            .iter()
            .map(|flow| flow.every)
            .max()
            .unwrap_or_default();
        let life = if self.protocol == Name::Beeadhoc {
            (100 * hop).max(Duration::from_secs(10))
        } else {
            75 * hop
        };
        let timer = |time: Duration| time.min(Duration::from_millis(LONGEST_TIMER_MS.into()));
        Timers {
            room,
            largest_packet: most - MOST_OVERHEAD,
            tick: radio.modulation.airtime(MIN_SIZE),
            frame,
            ack_delay,
            ack_wait,
            // 802.15.4's backoff period. With no carrier sense, a backoff is of use only if it is
            // as long as a frame.
            slot: if senses {
                Duration::from_micros(320).max(ack_airtime / 16)
            } else {
                airtime / 8
            },
            pause: if senses { Duration::ZERO } else { frame },
            jitter,
            hop,
            life: self.life.unwrap_or(timer(life.max(slowest * 5 / 2))),
            advert: timer(advert),
            rest: timer((25 * hop).max(airtime.div_f64(duty * ADVERTS_SHARE))),
            patience: self
                .patience
                .unwrap_or(timer((60 * hop).max(Duration::from_secs(5)))),
            cache: self
                .cache
                .unwrap_or(timer((20 * hop).max(Duration::from_secs(10)))),
            warm_up: self.warm_up.unwrap_or(if self.is_proactive() {
                timer(advert)
            } else {
                Duration::ZERO
            }),
            swarm: if is_lora { 4 } else { 8 },
        }
    }

    /// The most that a node sends in so long with no retry and no search, if all flows that may
    /// pass through it do.
    pub(in crate::plan) fn traffic(
        &self,
        plan: &Plan,
        radio: &Radio,
        node: usize,
    ) -> (Duration, Vec<usize>) {
        let timers = self.timers(plan, radio);
        let span = self
            .flows
            .iter()
            .map(|flow| flow.every)
            .fold(timers.advert, Duration::min)
            * 10;
        let count = |every: Duration| span.div_duration_f64(every);
        // The frames with data, with an acknowledgement and with an advert.
        let mut counts = [
            0.0,
            0.0,
            if self.is_proactive() {
                plan.nodes.len().min(MOST_ADVERTS) as f64 * count(timers.advert)
            } else {
                0.0
            },
        ];
        for flow in &self.flows {
            let (starts, ends, count) = (
                flow.source == node,
                flow.target == Some(node),
                count(flow.every),
            );
            counts[0] += count * f64::from(u8::from(!ends) + u8::from(flow.asks && !starts));
            counts[1] += count * f64::from(u8::from(!starts) + u8::from(flow.asks && !ends));
        }
        let unused = 16usize.saturating_sub(plan.nodes.len());
        let data = self
            .flows
            .iter()
            .map(|flow| flow.size + MOST_OVERHEAD - unused)
            .fold(MIN_SIZE, usize::max);
        let sizes = [data.min(timers.room), MIN_SIZE, timers.room];
        (
            span,
            sizes
                .into_iter()
                .zip(counts)
                .flat_map(|(size, count)| vec![size; count.ceil() as usize])
                .collect(),
        )
    }
}
