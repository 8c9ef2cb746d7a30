//! `ping`: timed requests to each target, and a reply to each request that carries its signal.
//!
//! Request times and numbers follow from the step's start alone, so a node that restarts in
//! mid-step takes up the same schedule and never uses a number twice.

use tidelab_models::time::NodeTime;
use tidelab_proto::link::{self, Config, Packet, PacketKind, Signal};

use crate::ConfigError;
use crate::frame::{self, Frame};
use crate::outbox::Outbox;

#[derive(Debug)]
pub struct Ping {
    address: u32,
    settings: link::Ping,
    first_request: NodeTime,
    /// The next request, counted over all rounds and targets.
    next: u64,
}

impl Ping {
    pub fn start(
        now: NodeTime,
        config: &Config,
        settings: &link::Ping,
    ) -> Result<Self, ConfigError> {
        if !settings.targets.is_empty() {
            if !(frame::MIN_SIZE..=frame::MAX_SIZE).contains(&(settings.size as usize)) {
                return Err(ConfigError::Size);
            }
            if settings.every_us < settings.targets.len() as i64 {
                return Err(ConfigError::Interval);
            }
        }
        let mut ping = Self {
            address: config.address,
            settings: settings.clone(),
            first_request: now.offset(settings.lead_us.saturating_sub(config.elapsed_us)),
            next: 0,
        };
        if config.rejoin && ping.deadline().is_some_and(|first| first <= now) {
            ping.next = ping.latest_due(now).saturating_add(1);
        }
        Ok(ping)
    }

    pub fn deadline(&self) -> Option<NodeTime> {
        (self.next < self.requests()).then(|| {
            let targets = self.settings.targets.len() as i128;
            // Rounded up, so that `latest_due` counts this request at its deadline.
            let offset = (i128::from(self.next) * i128::from(self.settings.every_us) + targets - 1)
                / targets;
            self.first_request
                .offset(offset.try_into().unwrap_or(i64::MAX))
        })
    }

    pub fn handle_timeout(&mut self, now: NodeTime, outbox: &mut Outbox) {
        if self.deadline().is_none_or(|deadline| deadline > now) {
            return;
        }
        // After a stall only the latest request goes out: a burst could break the duty cycle.
        let request = self.latest_due(now).max(self.next);
        self.next = request.saturating_add(1);
        if request >= self.requests() {
            return;
        }
        let targets = self.settings.targets.len() as u64;
        let packet = Packet {
            kind: PacketKind::Request,
            source: self.address,
            destination: self.settings.targets[(request % targets) as usize],
            seq: self
                .settings
                .first_seq
                .wrapping_add((request / targets) as u32),
            size: self.settings.size,
        };
        outbox.send(
            now,
            0,
            Frame {
                packet,
                echo: Signal::default(),
            },
        );
    }

    pub fn handle_frame(
        &mut self,
        now: NodeTime,
        frame: &Frame,
        signal: &Signal,
        outbox: &mut Outbox,
    ) {
        let request = &frame.packet;
        if request.kind == PacketKind::Request && request.destination == self.address {
            let packet = Packet {
                kind: PacketKind::Reply,
                source: self.address,
                destination: request.source,
                ..*request
            };
            outbox.send(
                now,
                self.settings.reply_delay_us,
                Frame {
                    packet,
                    echo: *signal,
                },
            );
        }
    }

    fn requests(&self) -> u64 {
        u64::from(self.settings.rounds) * self.settings.targets.len() as u64
    }

    fn latest_due(&self, now: NodeTime) -> u64 {
        let elapsed = i128::from(now.micros_since(self.first_request).max(0));
        let due =
            elapsed * self.settings.targets.len() as i128 / i128::from(self.settings.every_us);
        due.try_into().unwrap_or(u64::MAX)
    }
}
