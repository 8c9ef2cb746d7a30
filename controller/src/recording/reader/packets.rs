//! The packets, each with what became of it.

use std::ops::ControlFlow;

use rusqlite::OptionalExtension;
use tidelab_models::geodesy::Position;
use tidelab_models::time::{UtcTime, micros};
use tidelab_models::units::Metres;

use super::View;
use super::tables::{all, duration};
use crate::recording::blocks::entry::{Entry, Place};
use crate::recording::blocks::packets::{FULL, load, scan, scan_rows};
use crate::recording::file::failure;
use crate::recording::rows::{Fate, Kind};
use crate::recording::{Channel, Outcome, Packet};
use crate::support::problem::Result;

impl View<'_> {
    /// All that were sent, the pre-flight packets included.
    pub fn packet_count(&self) -> Result<i64> {
        let query = match self.has_blocks {
            true => "SELECT max(last_packet) FROM packet_blocks INDEXED BY packet_blocks_by_time",
            false => "SELECT max(packet) FROM packets",
        };
        let count = self
            .transaction
            .query_row(query, [], |row| row.get::<_, Option<i64>>(0));
        Ok(count.map_err(failure(self.path))?.unwrap_or(0))
    }

    /// In order of time, from a time on. From `None`, those with no time come too, and first. In
    /// the field a broadcast has one for every other node, of which `Predictor::packets` keeps
    /// those in range.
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

    /// The same from a place on, each with its place, until `each` breaks off. Returns what it
    /// broke off with.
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

    /// About `most` packets in no order, from stretches that are spread over the whole recording.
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

    /// All of them, each with what its log says of its radio.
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

    /// Of the pre-flight check, or an order to a node with no agent.
    pub fn is_preflight(&self, packet: &Packet) -> bool {
        packet
            .stage
            .is_some_and(|stage| self.stages[stage].step.is_none())
    }

    /// Its receiver has no agent, so a loss may have been the reply's.
    pub fn is_round_trip(&self, packet: &Packet) -> bool {
        packet.kind.is_some() && packet.stage.is_some() && self.nodes[packet.rx].agent.is_none()
    }

    /// Its link is imported, and the losses there follow from its counter.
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

    /// `None` if it names a node or a stage that there is not.
    #[inline]
    fn packet(&self, entry: &Entry) -> Option<Packet> {
        let (tx, rx, stage) = (
            entry.tx as usize,
            entry.rx as usize,
            entry.stage.map(|stage| stage as usize),
        );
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
        packet.outcome = match entry.fate {
            Fate::Received if packet.kind.is_none() && !self.is_counted(&packet) => {
                Outcome::Reported
            }
            Fate::Received if packet.kind.is_none() && packet.seq.is_none() => {
                Outcome::ReceivedInGap
            }
            Fate::Received if packet.kind.is_none() => Outcome::Received,
            // Nothing says which replies a node with no agent sent in vain.
            Fate::Received if stage.is_some() && self.nodes[tx].agent.is_none() => {
                Outcome::Reported
            }
            Fate::Received if self.is_covered(&packet) => Outcome::Received,
            Fate::Received => Outcome::ReceivedInGap,
            Fate::Sent if !self.is_covered(&packet) => Outcome::Gap,
            Fate::Sent | Fate::Lost => Outcome::Lost,
            Fate::Unsent => Outcome::Unsent,
        };
        Some(packet)
    }

    /// Whether a loss of this packet would have been known: both ends worked for all its flight.
    #[inline]
    fn is_covered(&self, packet: &Packet) -> bool {
        let Some(stage) = packet.stage else {
            return true;
        };
        packet
            .time
            .zip(packet.uncertainty)
            .is_some_and(|(time, doubt)| {
                let (from, to) = (
                    time.offset(-micros(doubt)),
                    time + self.stages[stage].flight + doubt,
                );
                if self.is_round_trip(packet) {
                    return self
                        .coverage
                        .covers(packet.tx, from, to + self.stages[stage].flight)
                        && self.tunings.has_obeyed(packet.rx, stage);
                }
                [packet.tx, packet.rx].into_iter().all(|node| {
                    self.coverage.covers(node, from, to) && self.tunings.hears(node, stage, from)
                })
            })
    }
}
