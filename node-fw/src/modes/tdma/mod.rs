//! `tdma`: RA-TDMA. The team's members share a round equally, in order of address, and have no
//! common clock.
//!
//! Each frame says which slot of how many it is meant for, so its receiver can tell how late it is.
//! A node puts the next round off by the largest such delay, up to a bound. A frame's own bytes are
//! that slot, that count, or 0 while its sender is joining and keeps no time, and the [team's
//! table](team).

mod team;

use fastrand::Rng;
use heapless::Vec;
use tidelab_models::radio::Modulation;
use tidelab_models::time::{NodeTime, micros};
use tidelab_proto::link::{self, Config, Packet, PacketKind, Signal, Turn, What};

pub use self::team::MOST as MOST_NODES;
use self::team::{Team, table_size};
use crate::frame::{self, BROADCAST, Frame};
use crate::outbox::Outbox;
use crate::{ConfigError, settings, step};

/// A neighbour that is off by half a slot so many times in a row is out of step, and not just
/// delayed. If it is on the way to the team's first member, the node adopts its round. Otherwise
/// the nodes of a ring could keep shifting after each other for ever.
const OUT_OF_STEP: u8 = 3;

/// Returns the least frame size for a network of so many nodes.
pub const fn frame_size(nodes: usize) -> usize {
    frame::MIN_SIZE - 1 + table_size(nodes)
}

#[derive(Debug)]
pub struct Tdma {
    settings: link::Tdma,
    address: u32,
    tag: u16,
    modulation: Modulation,
    random: Rng,
    team: Team,
    /// The start of the round that has its next frame, if nothing is late.
    round: NodeTime,
    /// The largest delay in the round before that one, and so far in that one.
    delays_us: [i64; 2],
    /// Its slot, the number of slots, and, while it joins, how far into the slot it sends.
    turn: (u8, u8, Option<i64>),
    out_of_step: [u8; MOST_NODES],
    /// It has not yet sent or taken over anybody's round.
    is_new: bool,
    /// Two of its frames are at least half a round apart, which bounds their numbers.
    earliest: NodeTime,
    count: u32,
}

impl Tdma {
    pub fn start(
        now: NodeTime,
        config: &Config,
        settings: &link::Tdma,
    ) -> Result<Self, ConfigError> {
        let modulation = config
            .radio
            .as_ref()
            .and_then(settings::from_link)
            .ok_or(ConfigError::NoRadio)?
            .modulation;
        let nodes = settings.nodes as usize;
        let round = settings.round_us;
        if nodes > MOST_NODES
            || config.address >= settings.nodes
            || !(0.0..=1.0).contains(&settings.bound)
        {
            return Err(ConfigError::Slots);
        }
        if !(1000..=86_400_000_000).contains(&round) {
            return Err(ConfigError::Interval);
        }
        if !(frame_size(nodes)..=frame::MAX_SIZE).contains(&(settings.size as usize)) {
            return Err(ConfigError::Size);
        }
        let mut random = step::random(now, config, settings.first_seq);
        let used = if config.rejoin {
            step::most_elapsed(config.elapsed_us.max(0)) / (round / 2) + 1
        } else {
            0
        };
        Ok(Self {
            settings: *settings,
            address: config.address,
            tag: config.tag as u16,
            modulation,
            team: Team::new(
                config.address as usize,
                nodes,
                settings.forget.clamp(1, 200) as u8,
            ),
            // It listens for a round or two first.
            round: now.offset(round + random.i64(0..round)),
            random,
            delays_us: [0; 2],
            turn: (0, 1, None),
            out_of_step: [0; MOST_NODES],
            is_new: true,
            earliest: now,
            count: used.try_into().unwrap_or(u32::MAX),
        })
    }

    fn slot_us(&self) -> i64 {
        self.settings.round_us / i64::from(self.turn.1)
    }

    fn shift_us(&self) -> i64 {
        self.delays_us[0].min((self.slot_us() as f64 * f64::from(self.settings.bound)) as i64)
    }

    fn due(&self) -> NodeTime {
        let (slot, count, more) = self.turn;
        self.round.offset(
            self.shift_us()
                + self.settings.round_us * i64::from(slot) / i64::from(count)
                + more.unwrap_or(0),
        )
    }

    pub fn deadline(&self) -> Option<NodeTime> {
        (self.count < self.settings.rounds).then(|| self.due())
    }

    pub fn handle_timeout(&mut self, now: NodeTime, outbox: &mut Outbox) {
        if self.deadline().is_none_or(|due| due > now) {
            return;
        }
        self.team.age();
        let (slot, count, more) = self.turn;
        let seq = self.settings.first_seq.wrapping_add(self.count);
        let packet = Packet {
            kind: PacketKind::Beacon,
            source: self.address,
            destination: BROADCAST,
            seq,
            size: self.settings.size,
        };
        let head = [slot, if more.is_none() { count } else { 0 }];
        let body: Vec<u8, { 2 + table_size(MOST_NODES) }> =
            head.into_iter().chain(self.team.emit()).collect();
        outbox.send_whole(
            now,
            packet,
            Frame {
                packet,
                echo: Signal::default(),
            }
            .emit_with(self.tag, &[], &body),
        );
        let team = self.team.all();
        let heard = self.team.heard();
        let shift_us = self.shift_us();
        outbox.report(
            now,
            What::Turn(Turn {
                seq,
                slot: slot.into(),
                team,
                heard,
                delay_us: self.delays_us[0],
                shift_us,
            }),
        );

        self.round = self.round.offset(shift_us + self.settings.round_us);
        self.delays_us = [self.delays_us[1], 0];
        self.is_new = false;
        self.count += 1;
        self.earliest = now.offset(self.settings.round_us / 2);
        self.take_turn(now);
    }

    pub fn handle_frame(&mut self, now: NodeTime, packet: &Packet, body: &[u8]) {
        let is_of_step = packet.seq.wrapping_sub(self.settings.first_seq) < self.settings.rounds;
        let is_member = packet.kind == PacketKind::Beacon
            && packet.source < self.settings.nodes
            && packet.source != self.address;
        let Some((&[slot, count], table)) =
            body.split_first_chunk().filter(|_| is_of_step && is_member)
        else {
            return;
        };
        let sender = packet.source as usize;
        let round = self.settings.round_us;
        self.team.hear(sender, table);
        if count > 0 {
            let into_round = round * i64::from(slot) / i64::from(count)
                + micros(self.modulation.airtime(packet.size as usize));
            let from_ours = now.offset(-into_round).micros_since(self.round);
            let is_same_round = from_ours >= -round / 2;
            let shift = if is_same_round { self.shift_us() } else { 0 };
            let late = (from_ours - shift + round / 2).rem_euclid(round) - round / 2;
            let is_off = late.abs() > self.slot_us().min(round / i64::from(count.max(2))) / 2;
            self.out_of_step[sender] = if is_off {
                self.out_of_step[sender].saturating_add(1)
            } else {
                0
            };
            if self.is_new
                || self.out_of_step[sender] >= OUT_OF_STEP
                    && self.team.reference_neighbour() == Some(sender)
            {
                self.round = self.round.offset(late + shift);
                self.delays_us = [0; 2];
                self.is_new = false;
                self.out_of_step[sender] = 0;
            } else {
                let delay = &mut self.delays_us[usize::from(is_same_round)];
                *delay = late.max(*delay);
            }
        }
        self.take_turn(now);
    }

    /// Chooses the node's next slot. Until the team knows the node, that slot may be another's. So
    /// it sends at a random time in the slot, or the two would collide every round.
    fn take_turn(&mut self, now: NodeTime) {
        let (slot, count) = self.team.turn();
        let round = self.settings.round_us;
        let more = (!self.team.is_known()).then(|| self.random.i64(0..=round / i64::from(count)));
        self.turn = (slot, count, more);
        let wait = self
            .due()
            .micros_since(self.earliest.max(now.offset(-self.slot_us() / 2)));
        if wait < 0 {
            self.round = self.round.offset(-wait.div_euclid(round) * round);
        }
    }
}
