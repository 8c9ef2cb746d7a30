//! Stores an agent's records, each exactly once.

mod derive;
mod frames;
mod modes;

use std::collections::BTreeMap;

use rusqlite::Connection;
use tidelab_agent::estimate::Sample;
use tidelab_agent::spool::RUN_SHIFT;
use tidelab_models::time::{UtcTime, micros};
use tidelab_node::frame::BROADCAST;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Batch, Record, Stamp};
use tidelab_proto::host::link;
use tidelab_proto::host::link::event::What;

use super::blocks::index::PacketIndex;
use super::blocks::records::{self, Block, Last, Source};
use super::clocks::{Clocks, Moment};
use super::packets;
use super::sql::SqlResult;
use super::tables;
use super::updates::{extend_campaign, mark_change};
use super::{ClockSample, EventKind, Node, Origin, Reference, Stage};

/// An allowance for the error of a packet's time. A node's report may change the outcome of packets
/// this much older than their flight alone would explain.
const SLACK_US: i64 = 5_000_000;

/// The storing of one agent's records, within one transaction.
pub struct Ingest<'a> {
    connection: &'a Connection,
    agent: usize,
    stages: &'a [Stage],
    /// The stages that have packets, by their first number.
    by_seq: BTreeMap<u32, usize>,
    /// The longest flight time of any stage.
    flight_us: i64,
    clocks: &'a mut Clocks,
    packet_index: &'a mut PacketIndex,
    agent_name: String,
    is_simulation: bool,
    nodes: Vec<Node>,
    /// No packet before this has changed, nor its outcome.
    changed_from: UtcTime,
}

impl<'a> Ingest<'a> {
    pub fn new(
        connection: &'a Connection,
        agent: usize,
        stages: &'a [Stage],
        clocks: &'a mut Clocks,
        packet_index: &'a mut PacketIndex,
    ) -> SqlResult<Self> {
        packet_index.begin(connection)?;
        let nodes = tables::nodes(connection)?;
        let mut name = connection.prepare_cached("SELECT name FROM agents WHERE agent = ?")?;
        let agent_name = name.query_row([agent as u32], |row| row.get(0))?;
        let by_seq = stages
            .iter()
            .zip(0..)
            .filter(|(stage, _)| stage.rounds > 0)
            .map(|(stage, place)| (stage.first_seq, place))
            .collect();
        let flight_us = stages
            .iter()
            .map(|stage| micros(stage.flight))
            .max()
            .unwrap_or(0);
        Ok(Self {
            connection,
            agent,
            stages,
            by_seq,
            flight_us,
            clocks,
            packet_index,
            agent_name,
            is_simulation: connection
                .prepare_cached("SELECT 1 FROM campaign WHERE origin = ?")?
                .exists([Origin::Simulation])?,
            nodes,
            changed_from: UtcTime(i64::MAX),
        })
    }

    /// Stores the records that are new, and returns how many those were. A scratch recording
    /// derives from all of them, but keeps only the last, which tells how far it has read.
    pub fn batch(mut self, batch: &Batch, is_scratch: bool) -> SqlResult<usize> {
        self.learn_times(&batch.records)?;
        let mut last = records::last(self.connection, batch.spool)?;
        let mut added = 0;
        let mut block = Block::default();
        let source = Source {
            spool: batch.spool,
            agent: self.agent as u32,
        };
        let final_number = batch.records.last().map(|record| record.number);
        for record in &batch.records {
            // SQLite's integers are signed.
            if record.number >= i64::MAX as u64 {
                continue;
            }
            let stamp = record.stamp.unwrap_or_default();
            let moment = self.corrected_time(&stamp, record.uncertainty_us, last);
            let in_order = last.is_none_or(|last| last.number < record.number);
            if !in_order && block.has(self.connection, batch.spool, record.number)? {
                continue;
            }
            if !is_scratch || final_number == Some(record.number) {
                block.add(self.connection, source, record, moment)?;
            }
            added += 1;
            if in_order {
                let is_new_boot = last.is_none_or(|last| last.boot != stamp.boot);
                if is_new_boot && moment.uncertainty_us.is_none() {
                    let text = "in this boot it never learned the time, \
                                so its records are put as early as they can be";
                    self.add_agent_event(moment.time, EventKind::Alarm, text)?;
                }
                self.check_continuity(last, record.number, moment.time)?;
                last = Some(Last {
                    number: record.number,
                    boot: stamp.boot,
                    monotonic_us: stamp.monotonic_us,
                    time: moment.time,
                });
            }
            // A late record, which fills a hole, still gives its packet, fix or cue. But what it
            // says of a node's state is out of date.
            let counts_when_late = matches!(
                record.body,
                Some(Body::Event(_) | Body::Fix(_) | Body::Cue(_))
            );
            if in_order || counts_when_late {
                self.derive(record, moment)?;
            }
        }
        block.flush(self.connection)?;
        self.packet_index.flush(self.connection)?;
        if let Some(last) = last.filter(|_| added > 0) {
            extend_campaign(self.connection, last.time)?;
            mark_change(self.connection, self.changed_from)?;
        }
        Ok(added)
    }

    /// Takes clock samples from the records. The agent's anchors date its boots. A boot that never
    /// learned the time is dated by a packet that it heard, since the sender's time is known.
    pub fn learn_times(&mut self, records: &[Record]) -> SqlResult {
        for record in records {
            if let Some(Body::Anchor(anchor)) = &record.body {
                self.clocks
                    .add(self.connection, ClockSample::of_anchor(self.agent, anchor))?;
            }
        }
        for record in records {
            self.date_boot_by_reception(record)?;
        }
        Ok(())
    }

    /// If the record's boot has no clock sample yet, and the record tells of the reception of a
    /// packet whose time is known, makes a sample of that.
    fn date_boot_by_reception(&mut self, record: &Record) -> SqlResult {
        let Some(Body::Event(link::Event {
            what: Some(What::Received(reception)),
            ..
        })) = &record.body
        else {
            return Ok(());
        };
        let stamp = record.stamp.unwrap_or_default();
        if self.clocks.knows(self.agent, stamp.boot) {
            return Ok(());
        }
        let Some(packet) = reception.packet.map(|packet| as_heard(packet, record.node)) else {
            return Ok(());
        };
        let Some(stage) = self.stage(&packet) else {
            return Ok(());
        };
        let known = packets::find(self.connection, self.packet_index, &packet)?;
        let Some(Moment {
            time: sent,
            uncertainty_us: Some(sent_uncertainty_us),
        }) = known.map(|known| known.moment)
        else {
            return Ok(());
        };
        let half_flight_us = micros(self.stages[stage].flight) / 2;
        let sample = Sample {
            remote: stamp.monotonic_us,
            local: sent.offset(half_flight_us).0,
            uncertainty: sent_uncertainty_us
                .saturating_add(half_flight_us)
                .saturating_add(record.uncertainty_us.into()),
        };
        let sample = ClockSample {
            agent: self.agent,
            boot: stamp.boot,
            sample,
            reference: Reference::Packet,
            wall_us: Some(stamp.wall_us),
        };
        self.clocks.add(self.connection, sample)
    }

    /// Whether the node with this index exists, and this agent drives it.
    fn is_own_node(&self, node: usize) -> bool {
        self.nodes
            .get(node)
            .is_some_and(|node| node.agent == Some(self.agent))
    }

    /// Notes that packets from `time` on may have changed.
    fn note_change(&mut self, time: UtcTime) {
        self.changed_from = self.changed_from.min(time);
    }

    /// Turns a record's stamp into UTC. `last` is the spool's record before it.
    fn corrected_time(&self, stamp: &Stamp, uncertainty_us: u32, last: Option<Last>) -> Moment {
        let corrected = self.clocks.correct(self.agent, stamp).map(|moment| Moment {
            // A record's own uncertainty is at its greatest value if it did not fit, and then
            // bounds nothing.
            uncertainty_us: (moment.uncertainty_us.filter(|_| uncertainty_us < u32::MAX))
                .map(|clock| clock.saturating_add(uncertainty_us.into())),
            ..moment
        });
        // With nothing to go by, the boot is put at the earliest time that it can have had.
        corrected.unwrap_or_else(|| {
            let time = match last {
                Some(last) if last.boot == stamp.boot => last
                    .time
                    .offset(stamp.monotonic_us.saturating_sub(last.monotonic_us)),
                Some(last) => last.time.offset(stamp.monotonic_us),
                None => self
                    .stages
                    .first()
                    .map_or(UtcTime(stamp.wall_us), |stage| stage.start),
            };
            Moment {
                time,
                uncertainty_us: None,
            }
        })
    }

    /// Ends the listening spans of the agent's nodes at a restart or a hole in the records'
    /// numbers, since nothing is known of that time. Missing records also raise an alarm.
    fn check_continuity(&mut self, last: Option<Last>, number: u64, time: UtcTime) -> SqlResult {
        let expected = last.map(|last| last.number + 1);
        if expected == Some(number) {
            return Ok(());
        }
        self.end_all_listening()?;
        if last.is_none() && number >> RUN_SHIFT > 0 {
            self.add_agent_event(
                time,
                EventKind::Alarm,
                "its first records are missing; an earlier recording has them",
            )?;
        }
        let first_of_run = number >> RUN_SHIFT << RUN_SHIFT;
        let missing = number - expected.unwrap_or(0).max(first_of_run);
        if missing > 0 {
            let text =
                format!("its spool lacks {missing} of its records; that time counts as a gap");
            self.add_agent_event(time, EventKind::Alarm, &text)?;
        }
        Ok(())
    }
}

/// Addresses a broadcast to the node that heard it. Any other packet is returned as it is.
fn as_heard(packet: link::Packet, node: Option<u32>) -> link::Packet {
    link::Packet {
        destination: node
            .filter(|_| packet.destination == BROADCAST)
            .unwrap_or(packet.destination),
        ..packet
    }
}
