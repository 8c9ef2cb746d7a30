//! Reads the packets, and decides what became of each.

use std::ops::ControlFlow;

use rusqlite::OptionalExtension;
use tidelab_models::geodesy::Position;
use tidelab_models::time::{UtcTime, micros};
use tidelab_models::units::Metres;

use super::View;
use crate::recording::blocks::entry::{Entry, Place};
use crate::recording::blocks::packets::{FULL, load, scan, scan_rows};
use crate::recording::errors::failure;
use crate::recording::rows::{Kind, PacketState};
use crate::recording::sql::all;
use crate::recording::tables::duration;
use crate::recording::{Channel, Outcome, Packet};
use crate::support::problem::Result;

impl View<'_> {
    /// Returns how many packets the recording holds, with those of the pre-flight check.
    pub fn packet_count(&self) -> Result<i64> {
        let query = if self.has_blocks {
            "SELECT max(last_packet) FROM packet_blocks INDEXED BY packet_blocks_by_time"
        } else {
            "SELECT max(packet) FROM packets"
        };
        let count = self
            .transaction
            .query_row(query, [], |row| row.get::<_, Option<i64>>(0));
        Ok(count.map_err(failure(self.path))?.unwrap_or(0))
    }

    /// Calls `each` with the packets in order of time, until it returns an error.
    ///
    /// It begins at the time `from`. With `None` it gives all packets, and those with no time
    /// first. The packets are streamed, so a recording of any size can be read.
    ///
    /// In a field campaign, a broadcast has a packet for every other node that has an agent, even
    /// for one that is out of range.
    pub fn packets(
        &self,
        from: Option<UtcTime>,
        mut each: impl FnMut(Packet) -> Result<()>,
    ) -> Result<()> {
        let from = from.map_or(Place::FIRST, |from| {
            Place::before(from.max(Place::FIRST.time.offset(1)))
        });
        self.try_scan(from, |_, packet| each(packet))
    }

    /// Calls `each` with the packets and their places, in order from the place `from`, until it
    /// breaks off. Returns the value that it broke off with, if it did.
    pub fn scan<T>(
        &self,
        from: Place,
        mut each: impl FnMut(Place, Packet) -> ControlFlow<T>,
    ) -> Result<Option<T>> {
        let visit = |entry: &Entry| match self.packet(entry) {
            Some(packet) => each(entry.place(), packet).map_break(Ok),
            None => ControlFlow::Break(Err(rusqlite::Error::IntegralValueOutOfRange(
                0,
                entry.number,
            ))),
        };
        let end = if self.has_blocks {
            scan(&self.transaction, from, visit)
        } else {
            scan_rows(&self.transaction, from, visit)
        };
        end.and_then(Option::transpose).map_err(failure(self.path))
    }

    /// Calls `each` with about `most` packets in no order, from stretches that are spread over the
    /// whole recording.
    pub(crate) fn some_packets(&self, most: usize, mut each: impl FnMut(Packet)) -> Result<()> {
        if !self.has_blocks {
            return self.packets(None, |packet| {
                each(packet);
                Ok(())
            });
        }
        let stride = (self.packet_count()? as usize)
            .div_ceil(most.max(FULL))
            .max(1);
        let mut read = || {
            let query = "SELECT block FROM packet_blocks INDEXED BY packet_blocks_by_time";
            for block in all(&self.transaction, query, [], |row| row.get(0))?
                .into_iter()
                .step_by(stride)
            {
                load(&self.transaction, block)?
                    .iter()
                    .filter_map(|entry| self.packet(entry))
                    .for_each(&mut each);
            }
            Ok(())
        };
        read().map_err(failure(self.path))
    }

    /// Calls `each` with all packets in order of time, each with the radio settings that its
    /// imported log gave. It stops at the first error.
    pub fn logged_packets(
        &self,
        mut each: impl FnMut(Packet, Channel) -> Result<()>,
    ) -> Result<()> {
        let failure = failure(self.path);
        let any = self
            .transaction
            .prepare("SELECT 1 FROM channels")
            .and_then(|mut query| query.exists([]));
        if !any.map_err(&failure)? {
            return self.packets(None, |packet| each(packet, Channel::default()));
        }
        let mut query = self
            .transaction
            .prepare("SELECT * FROM channels WHERE packet = ?")
            .map_err(&failure)?;
        self.try_scan(Place::FIRST, |place, packet| {
            let channel = query
                .query_row([place.number], |row| Channel::from_row(row, 1))
                .optional();
            each(packet, channel.map_err(&failure)?.unwrap_or_default())
        })
    }

    /// Whether a packet was sent outside the steps: in the pre-flight check, or to tell a node with
    /// no agent its next settings.
    pub fn is_preflight(&self, packet: &Packet) -> bool {
        packet
            .stage
            .is_some_and(|stage| self.stages[stage].step.is_none())
    }

    /// Whether a packet's receiver has no agent. Then only the reply shows that it arrived, and a
    /// loss may have been in either direction.
    pub fn is_round_trip(&self, packet: &Packet) -> bool {
        packet.kind.is_some() && packet.stage.is_some() && self.nodes[packet.rx].agent.is_none()
    }

    /// Whether a packet is on an imported link whose losses follow from its counter.
    pub fn is_counted(&self, packet: &Packet) -> bool {
        self.counted.contains(&(packet.tx, packet.rx))
    }

    fn try_scan(
        &self,
        from: Place,
        mut each: impl FnMut(Place, Packet) -> Result<()>,
    ) -> Result<()> {
        let visit = |place, packet| {
            each(place, packet)
                .err()
                .map_or(ControlFlow::Continue(()), ControlFlow::Break)
        };
        self.scan(from, visit)?.map_or(Ok(()), Err)
    }

    /// Converts a stored entry. Returns `None` if it names a node or a stage that does not exist.
    #[inline]
    fn packet(&self, entry: &Entry) -> Option<Packet> {
        let tx = entry.tx as usize;
        let rx = entry.rx as usize;
        let stage = entry.stage.map(|stage| stage as usize);
        if tx.max(rx) >= self.nodes.len() || stage >= Some(self.stages.len()) {
            return None;
        }
        let place = entry.latitude.zip(entry.longitude);
        let mut packet = Packet {
            time: entry.time,
            uncertainty: entry.uncertainty_us.map(duration),
            stage,
            tx,
            rx,
            kind: entry.kind.map(Kind::word),
            seq: entry.seq,
            size: entry.size,
            outcome: Outcome::Unsent,
            rssi: entry.rssi,
            snr: entry.snr,
            echoed: entry.echoed,
            distance: entry.distance.map(Metres),
            position: place.and_then(|(latitude, longitude)| Position::new(latitude, longitude)),
        };
        packet.outcome = match entry.state {
            PacketState::Received if packet.kind.is_none() && !self.is_counted(&packet) => {
                Outcome::Reported
            }
            PacketState::Received if packet.kind.is_none() && packet.seq.is_none() => {
                Outcome::ReceivedInGap
            }
            PacketState::Received if packet.kind.is_none() => Outcome::Received,
            // A node with no agent does not report its replies, so the lost ones are unknown.
            PacketState::Received if stage.is_some() && self.nodes[tx].agent.is_none() => {
                Outcome::Reported
            }
            PacketState::Received if self.is_covered(&packet) => Outcome::Received,
            PacketState::Received => Outcome::ReceivedInGap,
            PacketState::Sent if !self.is_covered(&packet) => Outcome::Gap,
            PacketState::Sent | PacketState::Lost => Outcome::Lost,
            PacketState::Unsent => Outcome::Unsent,
        };
        Some(packet)
    }

    /// Whether a loss of this packet would have been known: both ends worked for all its flight.
    #[inline]
    fn is_covered(&self, packet: &Packet) -> bool {
        let Some(stage) = packet.stage else {
            return true;
        };
        let (Some(time), Some(uncertainty)) = (packet.time, packet.uncertainty) else {
            return false;
        };
        let flight = self.stages[stage].flight;
        let from = time.offset(-micros(uncertainty));
        let to = time + flight + uncertainty;
        if self.is_round_trip(packet) {
            return self.coverage.covers(packet.tx, from, to + flight)
                && self.tunings.has_obeyed(packet.rx, stage);
        }
        [packet.tx, packet.rx].into_iter().all(|node| {
            self.coverage.covers(node, from, to) && self.tunings.hears(node, stage, from)
        })
    }
}
