//! `superframe`: a beacon-enabled 802.15.4 star or tree, in which each node has one reading a
//! round.
//!
//! A round is one beacon interval, and its number is the `seq` of all its frames. The coordinator
//! has the first active part, and gives the others to routers as they ask. What a router gets in
//! one round goes to its parent in the next. No frame is acknowledged.

mod csma;
mod head;
mod hearing;
mod payload;

use fastrand::Rng;
use tidelab_models::radio::Modulation;
use tidelab_models::superframe::{HIGHEST_ORDER, Timing};
use tidelab_models::time::NodeTime;
use tidelab_proto::link::{self, Config, Packet, PacketKind, Tree, What};

use self::csma::{Action, Csma};
use self::head::Head;
use self::payload::BeaconPayload;
pub use self::payload::LARGEST as LARGEST_BEACON;
use crate::frame::{self, BROADCAST};
use crate::outbox::Outbox;
use crate::{ConfigError, settings, step};

/// A node leaves its parent after missing so many beacons: the standard's aMaxLostBeacons.
const MOST_MISSED: u32 = 4;
/// Two crystals are taken to differ by no more than one part in this many.
const DRIFT: i64 = 10_000;
/// The rounds from one report of the node's place in the tree to the next.
const REPORT_EVERY: u32 = 16;

/// The number of a round, and its start on this node's clock.
#[derive(Debug, Clone, Copy, Default)]
struct Clock(u32, NodeTime);

#[derive(Debug, Clone, Copy)]
struct Parent {
    address: u32,
    level: u8,
    part: u8,
    epoch: u8,
    rssi: Option<f32>,
    /// The round and the time that its last beacon gave.
    clock: Clock,
    /// The round whose beacon comes next.
    expected: u32,
}

/// The node's place in the tree.
#[derive(Debug, Clone, Copy)]
enum Role {
    Coordinator(Clock),
    /// The node seeks a parent. It holds the best so far, and the time by which it will have heard
    /// all of them.
    Scanning(Option<(Parent, NodeTime)>),
    Joining(Parent),
    Child(Parent),
}

#[derive(Debug)]
pub struct Superframe {
    address: u32,
    settings: link::Superframe,
    timing: Timing,
    /// The time that the radio needs to start.
    waking_us: i64,
    largest_frame: usize,
    random: Rng,
    role: Role,
    /// Its state as a parent, if it has an active part.
    head: Option<Head>,
    /// The frame that contends for the channel, and the router that it asks a part for.
    contending: Option<(Csma, Packet, u16)>,
    /// The end of its own frame or active part.
    busy_until: NodeTime,
    started: NodeTime,
    now: NodeTime,
    awake_us: i64,
}

impl Superframe {
    pub fn start(
        now: NodeTime,
        config: &Config,
        settings: &link::Superframe,
    ) -> Result<Self, ConfigError> {
        let modulation = config
            .radio
            .as_ref()
            .and_then(settings::from_link)
            .ok_or(ConfigError::NoRadio)?
            .modulation;
        let timing = Timing::new(modulation, settings.beacon_order, settings.superframe_order);
        if !(settings.superframe_order..=HIGHEST_ORDER).contains(&settings.beacon_order) {
            return Err(ConfigError::Orders);
        }
        if !(frame::MIN_SIZE..=modulation.max_payload()).contains(&(settings.size as usize)) {
            return Err(ConfigError::Size);
        }
        let (role, head) = if settings.coordinator == config.address {
            let since = config.elapsed_us.saturating_sub(settings.lead_us);
            let round = if since < 0 {
                0
            } else {
                step::most_elapsed(since) / timing.beacon_interval() + 1
            };
            let start = now.offset(
                round
                    .saturating_mul(timing.beacon_interval())
                    .saturating_sub(since),
            );
            let round = round.try_into().unwrap_or(u32::MAX);
            (
                Role::Coordinator(Clock(round, start)),
                Some(Head::new(0, round)),
            )
        } else {
            (Role::Scanning(None), None)
        };
        Ok(Self {
            address: config.address,
            settings: *settings,
            timing,
            waking_us: if matches!(modulation, Modulation::Lora(_)) {
                30_000
            } else {
                1000
            },
            largest_frame: modulation.max_payload(),
            random: step::random(now, config, settings.first_seq),
            role,
            head,
            contending: None,
            busy_until: now,
            started: now,
            now,
            awake_us: 0,
        })
    }

    pub fn is_asleep(&self) -> bool {
        let is_near = |span: Option<[NodeTime; 2]>| span.is_some_and(|[wake, _]| wake <= self.now);
        let is_busy = self.contending.is_some() || self.now < self.busy_until;
        !(is_busy
            || matches!(self.role, Role::Scanning(_))
            || is_near(self.parent_beacon_window())
            || is_near(self.own_beacon_window()))
    }

    pub fn deadline(&self) -> Option<NodeTime> {
        let next = |[wake, end]: [NodeTime; 2]| if wake > self.now { wake } else { end };
        let scan = if let Role::Scanning(Some((_, end))) = self.role {
            Some(end)
        } else {
            None
        };
        let contending = self
            .contending
            .as_ref()
            .map(|(csma, ..)| csma.deadline(&self.timing));
        let rest = Some(self.busy_until).filter(|until| *until > self.now);
        [
            self.parent_beacon_window().map(next),
            self.own_beacon_window().map(next),
            scan,
            contending,
            rest,
        ]
        .into_iter()
        .flatten()
        .min()
    }

    pub fn handle_timeout(
        &mut self,
        now: NodeTime,
        is_busy: &mut dyn FnMut() -> bool,
        outbox: &mut Outbox,
    ) {
        self.advance(now);
        if let Role::Scanning(Some((best, end))) = self.role
            && end <= now
        {
            self.role = Role::Joining(best);
        }
        while self
            .parent_beacon_window()
            .is_some_and(|[_, end]| end <= now)
        {
            self.miss_beacon(outbox);
        }
        while let Some([_, due]) = self.own_beacon_window().filter(|[_, due]| *due <= now) {
            self.send_beacon(due, outbox);
        }
        while let Some((csma, packet, wanted)) = &mut self.contending
            && csma.deadline(&self.timing) <= now
        {
            // After a stall, the frame would fall into somebody else's time.
            let is_late =
                now.micros_since(csma.deadline(&self.timing)) > self.timing.backoff_period() * 4;
            let action = if is_late {
                Action::GiveUp
            } else {
                csma.step(is_busy, &mut self.random)
            };
            match action {
                Action::Wait => continue,
                Action::GiveUp => outbox.report(now, What::Unsent(*packet)),
                Action::Send => {
                    outbox.send_with(now, *packet, &wanted.to_le_bytes());
                    self.busy_until = self
                        .busy_until
                        .max(now.offset(self.timing.airtime(packet.size as usize)));
                }
            }
            self.contending = None;
        }
    }

    fn advance(&mut self, now: NodeTime) {
        if !self.is_asleep() {
            self.awake_us += now.micros_since(self.now).max(0);
        }
        self.now = self.now.max(now);
    }

    fn parent(&self) -> Option<Parent> {
        if let Role::Joining(parent) | Role::Child(parent) = self.role {
            Some(parent)
        } else {
            None
        }
    }

    fn time_of(&self, Clock(known, start): Clock, round: u32, part: u8) -> NodeTime {
        let rounds =
            (i64::from(round) - i64::from(known)).saturating_mul(self.timing.beacon_interval());
        start.offset(rounds.saturating_add(i64::from(part) * self.timing.active_part()))
    }

    /// When to wake for the parent's next beacon, and when that counts as missed.
    fn parent_beacon_window(&self) -> Option<[NodeTime; 2]> {
        let parent = self
            .parent()
            .filter(|parent| parent.expected < self.settings.rounds)?;
        let due = self.time_of(parent.clock, parent.expected, parent.part);
        let guard = due.micros_since(parent.clock.1) / DRIFT + self.timing.backoff_period();
        Some([
            due.offset(-guard - self.waking_us),
            due.offset(guard + self.timing.airtime(LARGEST_BEACON)),
        ])
    }

    /// When to wake for its own next beacon, and when to send that.
    fn own_beacon_window(&self) -> Option<[NodeTime; 2]> {
        let head = self
            .head
            .as_ref()
            .filter(|head| head.round < self.settings.rounds)?;
        let clock = if let Role::Coordinator(clock) = self.role {
            clock
        } else {
            self.parent()?.clock
        };
        let due = self.time_of(clock, head.round, head.part);
        Some([due.offset(-self.waking_us), due])
    }

    fn send_beacon(&mut self, due: NodeTime, outbox: &mut Outbox) {
        let (level, epoch) = match self.role {
            Role::Coordinator(Clock(first, _)) => (0, first as u8),
            _ => self
                .parent()
                .map_or((0, 0), |parent| (parent.level + 1, parent.epoch)),
        };
        let Some(head) = &mut self.head else { return };
        let round = head.round;
        head.round += 1;
        // Its children have stopped listening for one that is this late.
        if self.now.micros_since(due) > self.timing.active_part() / 4 {
            return;
        }
        let body = BeaconPayload {
            level,
            epoch,
            part: head.part,
            grants: core::mem::take(&mut head.grants),
        }
        .emit();
        let size = (frame::MIN_SIZE - 3 + body.len()) as u32;
        outbox.send_with(
            self.now,
            self.packet(PacketKind::Superframe, BROADCAST, round, size),
            &body,
        );
        self.busy_until = due.offset(self.timing.active_part());
        if level == 0 && (round.is_multiple_of(REPORT_EVERY) || round as u8 == epoch) {
            self.report(outbox);
        }
    }

    fn miss_beacon(&mut self, outbox: &mut Outbox) {
        if let Role::Joining(parent) | Role::Child(parent) = &mut self.role {
            parent.expected += 1;
            if parent.expected - parent.clock.0 > MOST_MISSED {
                self.leave(outbox);
            }
        }
    }

    fn leave(&mut self, outbox: &mut Outbox) {
        let was_child = matches!(self.role, Role::Child(_));
        self.role = Role::Scanning(None);
        self.head = None;
        if was_child {
            self.report(outbox);
        }
    }

    fn may_route(&self, parent: Parent) -> bool {
        self.settings.routes && u32::from(parent.level) + 2 < self.settings.levels
    }

    fn contend(&mut self, parent: Parent, beacon_bytes: usize, outbox: &mut Outbox) {
        let round = parent.clock.0;
        let may_route = self.may_route(parent);
        let (kind, size, wanted) = match (self.role, &mut self.head) {
            (Role::Child(_), Some(head)) => (
                PacketKind::Data,
                self.settings.size + head.load(round.wrapping_sub(1)) as u32,
                head.wanted.take(),
            ),
            (Role::Child(_), None) => (
                PacketKind::Data,
                self.settings.size,
                may_route.then_some(self.address as u16),
            ),
            _ => (PacketKind::Association, frame::MIN_SIZE as u32, None),
        };
        let origin = self.time_of(parent.clock, round, parent.part);
        let csma = Csma::start(
            &self.timing,
            origin,
            beacon_bytes,
            size as usize,
            &mut self.random,
        );
        let packet = self.packet(kind, parent.address, round, size);
        if let Some((_, overtaken, _)) =
            self.contending
                .replace((csma, packet, wanted.unwrap_or(BROADCAST as u16)))
        {
            outbox.report(self.now, What::Unsent(overtaken));
        }
    }

    fn packet(&self, kind: PacketKind, destination: u32, round: u32, size: u32) -> Packet {
        Packet {
            kind,
            source: self.address,
            destination,
            seq: self.settings.first_seq.wrapping_add(round),
            size,
        }
    }

    fn report(&self, outbox: &mut Outbox) {
        let (parent, level, round) = match self.role {
            Role::Coordinator(_) => (
                None,
                Some(0),
                self.head.as_ref().map_or(0, |head| head.round - 1),
            ),
            Role::Child(parent) => (
                Some(parent.address),
                Some(u32::from(parent.level) + 1),
                parent.clock.0,
            ),
            _ => (None, None, 0),
        };
        let tree = Tree {
            seq: self.settings.first_seq.wrapping_add(round),
            parent,
            level,
            part: self.head.as_ref().map(|head| head.part.into()),
            awake: self.awake_us as f32 / self.now.micros_since(self.started).max(1) as f32,
            ..Tree::default()
        };
        outbox.report(self.now, What::Tree(tree));
    }
}
