//! `routing`: one of eight protocols, between a traffic source and a link layer that all of them
//! share.

mod context;
mod link;
pub mod message;
mod protocols;
mod queue;
mod searches;
mod seen;
mod traffic;

use tidelab_models::radio::Modulation;
use tidelab_models::time::NodeTime;
use tidelab_proto::link::{self as proto, Config, Load, Packet, PacketKind, Vitals, What};

use self::context::Context;
use self::link::Link;
pub use self::link::MOST_OVERHEAD;
use self::message::{Kind, Message};
use self::protocols::AnyProtocol;
pub use self::protocols::link_state::{AMPLE_MARGIN, Atlas, Edge, MOST_FORECAST, Place, Vertex};
use self::queue::Queue;
use self::searches::Searches;
use self::seen::Seen;
use self::traffic::Traffic;
use crate::frame::{BROADCAST, MAX_SIZE};
use crate::outbox::Outbox;
use crate::{ConfigError, settings, step};

/// The most nodes in a routed network.
pub const MOST_NODES: usize = 200;
/// The most flows that start at one node.
pub const MOST_FLOWS: usize = 8;
/// RFC 3561's `NET_DIAMETER`. No packet goes further.
pub const MOST_HOPS: u8 = 35;
/// No step is longer, so that a time and any wait after it fit 31 bits.
pub const LONGEST_MS: u32 = 1 << 30;
/// The longest time that may be set for a hop or a frame.
pub const LONGEST_HOP_MS: u32 = 200_000;
/// The longest time that may be set for any other timer.
pub const LONGEST_TIMER_MS: u32 = 86_400_000;
/// The least that a frame must have room for.
pub const LEAST_ROOM: usize = MOST_OVERHEAD + message::LONGEST_TAIL;
/// A battery with no more than this share left is empty.
pub const EMPTY: f32 = 0.05;
const VITALS_EVERY: Ms = 5000;

/// Milliseconds, as a span or since the start of the step.
type Ms = u32;
const NEVER: Ms = Ms::MAX;

/// What a host knows of its node's battery.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Battery {
    /// The share of the charge that is left, if the node has a battery.
    pub charge: Option<f32>,
    /// The joules spent since some earlier time, if anything counts them.
    pub spent_j: Option<f32>,
}

/// The state of a node in a `routing` step.
#[derive(Debug)]
pub struct Routing {
    context: Context,
    link: Link,
    traffic: Traffic,
    searches: Searches,
    protocol: AnyProtocol,
    /// The start of the step.
    origin: NodeTime,
    next: Option<NodeTime>,
    next_vitals: Ms,
    battery: Battery,
    /// When it began, up to when its time is counted, and how much of that it was awake.
    began: NodeTime,
    counted: NodeTime,
    awake_us: i64,
}

/// Returns the error for routing settings that a node cannot run.
pub(crate) fn settings_error(config: &Config, settings: &proto::Routing) -> Option<ConfigError> {
    let proto::Routing {
        nodes,
        room,
        tick_us,
        ..
    } = *settings;
    let is_sound = |flow: &proto::Traffic| {
        (1..=LONGEST_TIMER_MS).contains(&flow.every_ms)
            && flow.size <= room.saturating_sub(MOST_OVERHEAD as u32)
            && flow
                .target
                .is_none_or(|target| target < nodes && target != config.address)
    };
    let timers = [
        settings.life_ms,
        settings.advert_ms,
        settings.rest_ms,
        settings.patience_ms,
        settings.cache_ms,
    ];
    let hops = [
        settings.hop_ms,
        settings.jitter_ms,
        settings.frame_us.div_ceil(1000),
        settings.slot_us.div_ceil(1000),
    ];
    let are_sound = (2..=MOST_NODES as u32).contains(&nodes)
        && config.address < nodes
        && (LEAST_ROOM..=MAX_SIZE).contains(&(room as usize))
        && settings.flows.iter().all(is_sound)
        && timers
            .iter()
            .all(|timer| (100..=LONGEST_TIMER_MS).contains(timer))
        && hops
            .iter()
            .all(|timer| (1..=LONGEST_HOP_MS).contains(timer))
        && tick_us > 0
        && u64::from(tick_us) * u64::from(settings.rounds) <= 1000 * u64::from(LONGEST_MS)
        && settings.from_ms.max(settings.to_ms) <= LONGEST_MS
        && AnyProtocol::knows(settings.protocol)
        && config
            .radio
            .as_ref()
            .and_then(settings::from_link)
            .is_some();
    (!are_sound).then_some(ConfigError::Routing)
}

/// Returns whether a message has gone too far, is of a kind that must not be broadcast, or has a
/// route that does not lead through the node `own`.
fn is_misdirected(message: &Message, is_for_all: bool, own: u8) -> bool {
    let may_be_for_all = matches!(message.kind, Kind::Advert | Kind::Search | Kind::Error);
    let is_routed = !is_for_all && !message.route.is_empty();
    message.hops >= MOST_HOPS
        || is_for_all && !may_be_for_all
        || is_routed && message.next() != Some(own)
}

impl Routing {
    /// Makes the state for settings that have no [`settings_error`]. Call [`choose`](Self::choose)
    /// next.
    #[inline(always)]
    pub(crate) fn new(
        now: NodeTime,
        config: &Config,
        settings: &proto::Routing,
        battery: Battery,
    ) -> Self {
        let elapsed = config.elapsed_us.clamp(0, 1000 * i64::from(LONGEST_MS));
        let used = if config.rejoin {
            step::most_elapsed(elapsed) / i64::from(settings.tick_us) + 2
        } else {
            0
        };
        let used = used.try_into().unwrap_or(u32::MAX);
        let context = Context {
            settings: settings.clone(),
            own: config.address as u8,
            nodes: settings.nodes as u8,
            now: (elapsed / 1000) as Ms,
            tick: 0,
            number: used,
            battery: battery.charge.unwrap_or(1.0),
            tries: 16,
            has_news: false,
            random: step::random(now, config, settings.first_seq),
            queue: Queue::EMPTY,
            searches_seen: Seen::NONE,
        };
        let radio = config.radio.as_ref().and_then(settings::from_link);
        Self {
            link: Link::new(
                now,
                config.tag as u16,
                radio.map_or(Modulation::Wifi, |radio| radio.modulation),
                used,
            ),
            traffic: Traffic::new(&context, config.tag),
            context,
            searches: Searches::NONE,
            protocol: const { AnyProtocol::None },
            origin: now.offset(-elapsed),
            next: Some(now),
            next_vitals: 0,
            battery,
            began: now,
            counted: now,
            awake_us: 0,
        }
    }

    /// Starts the protocol. This is apart from `new`, so that a small stack never holds two copies
    /// of the tables.
    pub(crate) fn choose(&mut self, is_rejoining: bool) {
        self.protocol.start(&mut self.context, is_rejoining);
    }

    pub(crate) fn deadline(&self) -> Option<NodeTime> {
        self.next
    }

    /// Returns this node's load, and the congestion of its link towards another node. The simulator
    /// uses them to give all nodes the state of all links.
    pub fn strain(&self, towards: u8) -> (f32, f32) {
        self.protocol
            .link_state()
            .map_or((0.0, 0.0), |state| state.strain(towards))
    }

    pub(crate) fn handle_battery(&mut self, now: NodeTime, battery: Battery, outbox: &mut Outbox) {
        let was_empty = self.context.battery <= EMPTY;
        self.battery = battery;
        self.context.battery = battery.charge.unwrap_or(1.0);
        if !was_empty && self.context.battery <= EMPTY && self.advance(now) {
            self.report_vitals(now, outbox);
        }
    }

    pub(crate) fn handle_place(&mut self, place: u32) {
        self.context.settings.place = Some(place);
    }

    /// Takes a piece of a forecast. Returns whether it needs no more of that forecast.
    pub(crate) fn handle_load(&mut self, load: &Load) -> bool {
        self.protocol.take_forecast(load)
    }

    pub(crate) fn handle_sent(&mut self, now: NodeTime) {
        if self.advance(now) {
            self.link.handle_sent(now, &self.context);
            self.next = Some(now.offset(1));
        }
    }

    pub(crate) fn handle_frame(
        &mut self,
        now: NodeTime,
        packet: &Packet,
        body: &[u8],
        outbox: &mut Outbox,
    ) {
        let is_known = [PacketKind::Data, PacketKind::Control, PacketKind::Ack]
            .contains(&packet.kind)
            && packet.source < self.context.settings.nodes
            && packet.source != u32::from(self.context.own)
            && packet.seq.wrapping_sub(self.context.settings.first_seq)
                < self.context.settings.rounds;
        let idle = if self.link.is_at_work() {
            0
        } else {
            now.micros_since(self.counted).max(0)
        };
        if !(is_known && self.advance(now)) {
            return;
        }
        self.awake_us += idle.min(self.link.airtime(packet.size));
        let Some(protocol) = self.protocol.protocol() else {
            return;
        };
        let context = &mut self.context;
        let from = packet.source as u8;
        protocol.overhear(context, from);
        if [BROADCAST, context.own.into()].contains(&packet.destination) {
            self.next = Some(now);
        }
        let bytes = self.link.handle_frame(now, context, protocol, packet, body);
        let Some((mut message, tail)) =
            bytes.and_then(|bytes| Message::parse(bytes, context.nodes))
        else {
            return;
        };
        let is_for_all = packet.destination == BROADCAST;
        let is_routed = !is_for_all && !message.route.is_empty();
        if is_misdirected(&message, is_for_all, context.own) {
            return context.queue.lose(&message);
        }
        message.hops += 1;
        message.at += u8::from(is_routed);
        protocol.hear(context, from, &message, tail);
        if message.kind.is_data() && message.target == context.own {
            self.traffic
                .deliver(context, &message, &mut |what| outbox.report(now, what));
        } else if is_routed || message.kind.is_data() {
            let next = if is_routed {
                message.next()
            } else {
                protocol.relay(context, from, &mut message)
            };
            match next {
                Some(next) => context.send(message, Some(next)),
                None => context.queue.lose(&message),
            }
        }
    }

    /// Does what is due. `atlas` is the state of all links, if a simulator gives it.
    pub(crate) fn handle_timeout(
        &mut self,
        now: NodeTime,
        is_busy: &mut dyn FnMut() -> bool,
        atlas: Option<&dyn Atlas>,
        outbox: &mut Outbox,
    ) {
        if self.next.is_none_or(|next| next > now) || !self.advance(now) {
            return;
        }
        if self.next_vitals <= self.context.now {
            self.report_vitals(now, outbox);
        }
        let Some(protocol) = self.protocol.protocol() else {
            return;
        };
        let context = &mut self.context;
        let time = context.now;
        let patience = context.settings.patience_ms;
        context.queue.discard(&|job| time > job.release + patience);
        self.traffic
            .work(context, &mut |what| outbox.report(now, what));
        // A frame that the link layer gives up may need a new route, and a new route gives it work.
        self.link.work(now, context, protocol, is_busy, outbox);
        let own = protocol.work(context);
        self.searches.work(context, protocol, atlas);
        self.link.work(now, context, protocol, is_busy, outbox);
        let release = context
            .queue
            .next_release()
            .filter(|_| !self.link.is_at_work())
            .unwrap_or(NEVER);
        let timers = [
            own,
            release,
            self.searches.deadline(),
            self.traffic.deadline(context),
            self.next_vitals,
        ];
        let timer = self
            .origin
            .offset(1000 * i64::from(timers.into_iter().fold(NEVER, Ms::min).max(time + 1)));
        self.next = Some(self.link.deadline().map_or(timer, |link| link.min(timer)));
    }

    /// Moves the clocks on to `now`. Returns whether the step still runs.
    fn advance(&mut self, now: NodeTime) -> bool {
        let context = &mut self.context;
        let now = now.max(self.counted);
        if self.link.is_at_work() {
            self.awake_us += now.micros_since(self.counted);
        }
        self.counted = now;
        let elapsed = now.micros_since(self.origin);
        let tick = elapsed / i64::from(context.settings.tick_us);
        if tick >= context.settings.rounds.into() {
            self.next = None;
            return false;
        }
        context.now = (elapsed / 1000) as Ms;
        context.tick = tick as u32;
        true
    }

    fn report_vitals(&mut self, now: NodeTime, outbox: &mut Outbox) {
        let Context {
            settings,
            now: time,
            tick,
            queue,
            ..
        } = &self.context;
        // The last report comes just before the end, so that the step's totals are complete.
        let last = ((u64::from(settings.tick_us) * u64::from(settings.rounds) / 1000) as Ms)
            .saturating_sub(200);
        let regular = time + VITALS_EVERY.max(4 * settings.hop_ms);
        self.next_vitals = if *time < last {
            regular.min(last)
        } else {
            NEVER
        };
        let share = 10_000 * self.awake_us / now.micros_since(self.began).max(1);
        let vitals = Vitals {
            seq: settings.first_seq.wrapping_add(*tick),
            awake: share.min(10_000) as u16 as f32 / 10_000.0,
            charge: self.battery.charge,
            spent_j: self.battery.spent_j,
            dropped: queue.dropped,
            energy_weight: self
                .protocol
                .link_state()
                .and_then(|state| state.energy_weight),
        };
        outbox.report(now, What::Vitals(vitals));
    }
}
