//! `beacon`: broadcasts at a fixed interval, or at one that the node chooses before each.
//!
//! The n-th beacon never goes before n times the shortest spacing. So a node that restarts in
//! mid-step knows from the time which numbers it cannot have used.

mod neighbours;
mod scheduler;

use fastrand::Rng;
use tidelab_models::time::NodeTime;
use tidelab_proto::link::{self, Config, Interval, Packet, PacketKind, What};

use self::neighbours::Neighbours;
use self::scheduler::Inputs;
use crate::frame::{self, BROADCAST};
use crate::outbox::Outbox;
use crate::{ConfigError, step};

/// A speed that was reported longer ago than this counts as zero.
const FRESH_SPEED_US: i64 = 10_000_000;

#[derive(Debug)]
pub struct Beacon {
    address: u32,
    settings: link::Beacon,
    random: Rng,
    count: u32,
    next: NodeTime,
    neighbours: Neighbours,
    /// The node's speed in metres a second, and when that was reported.
    speed: (f32, NodeTime),
}

/// The least time between two beacons, in microseconds.
pub fn spacing(shortest_us: i64, jitter: f32) -> i64 {
    ((shortest_us as f64 * f64::from(1.0 - jitter)) as i64).max(1)
}

impl Beacon {
    pub fn start(
        now: NodeTime,
        config: &Config,
        settings: &link::Beacon,
    ) -> Result<Self, ConfigError> {
        if !(frame::MIN_SIZE..=frame::MAX_SIZE).contains(&(settings.size as usize)) {
            return Err(ConfigError::Size);
        }
        if !(1000..=settings.longest_us).contains(&settings.shortest_us)
            || !(0.0..=0.9).contains(&settings.jitter)
        {
            return Err(ConfigError::Interval);
        }
        let elapsed = config.elapsed_us.max(0);
        let spacing = spacing(settings.shortest_us, settings.jitter);
        let count = if config.rejoin {
            step::most_elapsed(elapsed) / spacing + 1
        } else {
            0
        };
        let mut beacon = Self {
            address: config.address,
            settings: *settings,
            random: step::random(now, config, settings.first_seq),
            count: count.try_into().unwrap_or(u32::MAX),
            next: now.offset((count.saturating_mul(spacing) - elapsed).max(0)),
            neighbours: Neighbours::new(now, settings.forget_us, spacing),
            speed: (0.0, now),
        };
        // All nodes start together, so the first beacon is anywhere in its interval.
        let phase = beacon.choose(now).interval_us as f64 * beacon.random.f64();
        beacon.next = beacon.next.offset(phase as i64);
        Ok(beacon)
    }

    pub fn deadline(&self) -> Option<NodeTime> {
        (self.count < self.settings.rounds).then_some(self.next)
    }

    pub fn handle_timeout(&mut self, now: NodeTime, outbox: &mut Outbox) {
        if self.deadline().is_none_or(|deadline| deadline > now) {
            return;
        }
        let chosen = self.choose(now);
        let jitter = f64::from(self.settings.jitter) * (2.0 * self.random.f64() - 1.0);
        let wait = (chosen.interval_us as f64 * (1.0 + jitter)) as i64;
        // A little lateness is made up for, so that the mean stays. A stall is not.
        let is_nearly_on_time = self.next.offset(wait / 2) > now;
        let from = if is_nearly_on_time { self.next } else { now };
        self.next = from.offset(wait);
        self.count += 1;
        let packet = Packet {
            kind: PacketKind::Beacon,
            source: self.address,
            destination: BROADCAST,
            seq: chosen.seq,
            size: self.settings.size,
        };
        outbox.report(now, What::Interval(chosen));
        outbox.send_with(now, packet, &[]);
    }

    pub fn handle_frame(&mut self, now: NodeTime, packet: &Packet) {
        if packet.kind == PacketKind::Beacon && packet.source != self.address {
            self.neighbours
                .hear(now, packet.source as u16, packet.seq as u16);
        }
    }

    pub fn handle_damaged(&mut self, now: NodeTime) {
        self.neighbours.hear_damage(now);
    }

    pub fn handle_speed(&mut self, now: NodeTime, speed: f32) {
        self.speed = (speed, now);
    }

    fn choose(&mut self, now: NodeTime) -> Interval {
        self.neighbours.age(now);
        let inputs = Inputs {
            speed: if now.micros_since(self.speed.1) <= FRESH_SPEED_US {
                self.speed.0
            } else {
                0.0
            },
            neighbours: self.neighbours.count(),
            silence: now.since(self.neighbours.last_contact).as_secs_f32(),
            collision_rate: self.neighbours.collision_rate(),
        };
        let link::Beacon {
            shortest_us,
            longest_us,
            first_seq,
            ..
        } = self.settings;
        let scored = self
            .settings
            .scheduler
            .as_ref()
            .map(|scheduler| scheduler::score(scheduler, &inputs));
        let slack = scored
            .as_ref()
            .map_or(0.0, |(_, urgency)| f64::from(1.0 - urgency));
        Interval {
            seq: first_seq.wrapping_add(self.count),
            interval_us: shortest_us + (slack * (longest_us - shortest_us) as f64) as i64,
            neighbours: inputs.neighbours,
            scores: scored.map(|(scores, _)| scores),
        }
    }
}
