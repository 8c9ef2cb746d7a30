//! Stores an agent's records, each exactly once.

mod derive;
mod modes;

use std::collections::BTreeMap;

use prost::Message;
use rusqlite::{Connection, OptionalExtension, params};
use tidelab_agent::estimate::Sample;
use tidelab_agent::spool::RUN_SHIFT;
use tidelab_models::time::{UtcTime, micros};
use tidelab_node::frame::BROADCAST;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Batch, Record, Stamp};
use tidelab_proto::host::link;
use tidelab_proto::host::link::event::What;

use super::clocks::{Clocks, Moment};
use super::packets;
use super::reader::all;
use super::{ClockSample, Event, EventKind, Origin, Reference, Stage, State};

/// A reader that has missed more commits than this starts again.
const CHANGES_KEPT: i64 = 1000;

type Stored<T = ()> = rusqlite::Result<T>;

/// The last record of a spool.
#[derive(Clone, Copy)]
pub struct Last {
    pub number: u64,
    boot: u64,
    monotonic_us: i64,
    time: UtcTime,
}

pub struct Ingest<'a> {
    connection: &'a Connection,
    agent: usize,
    stages: &'a [Stage],
    /// The stages that have packets, by their first number.
    by_seq: BTreeMap<u32, usize>,
    /// The longest of any stage.
    flight_us: i64,
    clocks: &'a mut Clocks,
    agent_name: String,
    is_simulation: bool,
    /// Each node's name and agent.
    nodes: Vec<(String, Option<u32>)>,
    /// No packet before this has changed, nor its outcome.
    changed_from: UtcTime,
}

impl<'a> Ingest<'a> {
    pub fn new(connection: &'a Connection, agent: usize, stages: &'a [Stage], clocks: &'a mut Clocks) -> Stored<Self> {
        let nodes = all(connection, "SELECT name, agent FROM nodes ORDER BY node", [], |row| row.try_into())?;
        let mut name = connection.prepare_cached("SELECT name FROM agents WHERE agent = ?")?;
        let agent_name = name.query_row([agent as u32], |row| row.get(0))?;
        let by_seq = stages
            .iter()
            .zip(0..)
            .filter(|(stage, _)| stage.rounds > 0)
            .map(|(stage, place)| (stage.first_seq, place))
            .collect();
        let flight_us = stages.iter().map(|stage| micros(stage.flight)).max().unwrap_or(0);
        Ok(Self {
            connection,
            agent,
            stages,
            by_seq,
            flight_us,
            clocks,
            agent_name,
            is_simulation: connection
                .prepare_cached("SELECT 1 FROM campaign WHERE origin = ?")?
                .exists([Origin::Simulation])?,
            nodes,
            changed_from: UtcTime(i64::MAX),
        })
    }

    /// Returns how many records were new. A scratch recording keeps only the last, which is its cursor, and what
    /// derives from all.
    pub fn batch(mut self, batch: &Batch, is_scratch: bool) -> Stored<usize> {
        self.learn_times(&batch.records)?;
        let (mut last, mut added) = (last_record(self.connection, batch.spool)?, 0);
        for record in batch.records.iter().filter(|record| record.number < i64::MAX as u64) {
            let stamp = record.stamp.unwrap_or_default();
            let moment = self.moment(&stamp, record.uncertainty_us, last);
            let is_kept = !is_scratch || batch.records.last().is_some_and(|last| last.number == record.number);
            if is_kept && !self.store(batch.spool, record, moment)? {
                continue;
            }
            added += 1;
            let in_order = last.is_none_or(|last| last.number < record.number);
            if in_order {
                if moment.uncertainty_us.is_none() && last.is_none_or(|last| last.boot != stamp.boot) {
                    let text = "in this boot it never learned the time, so its records are put as early as they can be";
                    self.about_agent(moment.time, EventKind::Alarm, text)?;
                }
                self.follow(last, record.number, moment.time)?;
                let Stamp { boot, monotonic_us, .. } = stamp;
                last = Some(Last { number: record.number, boot, monotonic_us, time: moment.time });
            }
            // A record that fills a hole gives its packet, but no longer says how things stand.
            if in_order || matches!(record.body, Some(Body::Event(_) | Body::Fix(_) | Body::Cue(_))) {
                self.derive(record, moment)?;
            }
        }
        if let Some(last) = last.filter(|_| added > 0) {
            reach(self.connection, last.time)?;
            mark_change(self.connection, self.changed_from)?;
        }
        Ok(added)
    }

    /// The agent's anchors date its boots. One that never learned the time is dated by a packet
    /// that it heard, since the sender's time is known.
    pub fn learn_times(&mut self, records: &[Record]) -> Stored {
        for record in records {
            if let Some(Body::Anchor(anchor)) = &record.body {
                self.clocks.add(self.connection, ClockSample::of_anchor(self.agent, anchor))?;
            }
        }
        for record in records {
            let stamp = record.stamp.unwrap_or_default();
            if let Some(Body::Event(link::Event { what: Some(What::Received(heard)), .. })) = &record.body
                && self.clocks.correct(self.agent, &stamp).is_none()
                && let Some((packet, stage)) = heard
                    .packet
                    .map(|packet| as_heard(packet, record.node))
                    .and_then(|packet| Some((packet, self.stage(&packet)?)))
                && let Some(Moment { time, uncertainty_us: Some(doubt) }) =
                    packets::find(self.connection, &packet)?.map(|known| known.moment)
            {
                let half = micros(self.stages[stage].flight) / 2;
                let uncertainty = doubt.saturating_add(half).saturating_add(record.uncertainty_us.into());
                let sample = Sample { remote: stamp.monotonic_us, local: time.offset(half).0, uncertainty };
                let (agent, boot, wall_us) = (self.agent, stamp.boot, Some(stamp.wall_us));
                self.clocks
                    .add(self.connection, ClockSample { agent, boot, sample, reference: Reference::Packet, wall_us })?;
            }
        }
        Ok(())
    }

    fn moment(&self, stamp: &Stamp, uncertainty_us: u32, last: Option<Last>) -> Moment {
        let corrected = self.clocks.correct(self.agent, stamp).map(|moment| Moment {
            uncertainty_us: moment.uncertainty_us.map(|doubt| doubt.saturating_add(uncertainty_us.into())),
            ..moment
        });
        // With nothing to go by, the boot is put at the earliest time that it can have had.
        corrected.unwrap_or_else(|| {
            let time = match last {
                Some(last) if last.boot == stamp.boot => {
                    last.time.offset(stamp.monotonic_us.saturating_sub(last.monotonic_us))
                }
                Some(last) => last.time.offset(stamp.monotonic_us),
                None => self.stages.first().map_or(UtcTime(stamp.wall_us), |stage| stage.start),
            };
            Moment { time, uncertainty_us: None }
        })
    }

    /// Whether the record is new.
    fn store(&self, spool: u64, record: &Record, moment: Moment) -> Stored<bool> {
        let Stamp { boot, monotonic_us, wall_us } = record.stamp.unwrap_or_default();
        let rest = Record { number: 0, stamp: None, ..record.clone() }.encode_to_vec();
        let (spool, number, agent, boot) = (spool as i64, record.number as i64, self.agent as u32, boot as i64);
        let row =
            params![spool, number, agent, boot, monotonic_us, wall_us, moment.time.0, moment.uncertainty_us, rest];
        let statement = "INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING";
        Ok(self.connection.prepare_cached(statement)?.execute(row)? == 1)
    }

    /// Across a restart or a hole in the numbers, nothing vouches for the agent's nodes.
    fn follow(&mut self, last: Option<Last>, number: u64, time: UtcTime) -> Stored {
        let expected = last.map(|last| last.number + 1);
        if expected == Some(number) {
            return Ok(());
        }
        self.close_all()?;
        if last.is_none() && number >> RUN_SHIFT > 0 {
            self.about_agent(time, EventKind::Alarm, "its first records are missing; an earlier recording has them")?;
        }
        let missing = number - expected.unwrap_or(0).max(number >> RUN_SHIFT << RUN_SHIFT);
        if missing > 0 {
            let text = format!("its spool lacks {missing} of its records; that time counts as a gap");
            self.about_agent(time, EventKind::Alarm, &text)?;
        }
        Ok(())
    }
}

/// A broadcast is for whoever hears it.
fn as_heard(packet: link::Packet, node: Option<u32>) -> link::Packet {
    link::Packet {
        destination: node.filter(|_| packet.destination == BROADCAST).unwrap_or(packet.destination),
        ..packet
    }
}

pub fn last_record(connection: &Connection, spool: u64) -> Stored<Option<Last>> {
    let query = "SELECT number, boot, monotonic_us, time_us FROM records WHERE spool = ? ORDER BY number DESC LIMIT 1";
    let last = connection.prepare_cached(query)?.query_row([spool as i64], |row| {
        let (number, boot, monotonic_us, time): (i64, i64, i64, i64) = row.try_into()?;
        Ok(Last { number: number.unsigned_abs(), boot: boot as u64, monotonic_us, time: UtcTime(time) })
    });
    last.optional()
}

pub fn add_event(connection: &Connection, event: &Event) -> Stored {
    let statement = "INSERT INTO events (time_us, node, kind, text, rssi_dbm, snr_db) VALUES (?, ?, ?, ?, ?, ?)";
    let (time, node) = (event.time.map(|time| time.0), event.node.map(|node| node as u32));
    let row = params![time, node, event.kind, event.text, event.rssi, event.snr];
    connection.prepare_cached(statement)?.execute(row).map(drop)
}

pub fn reach(connection: &Connection, time: UtcTime) -> Stored {
    let statement = "UPDATE campaign SET latest_us = max(coalesce(latest_us, ?1), ?1)";
    connection.prepare_cached(statement)?.execute([time.0]).map(drop)
}

/// The campaign is over with its last agent.
pub fn finish(connection: &Connection, agent: usize) -> Stored {
    connection
        .execute("UPDATE agents SET finished = TRUE, backlog = 0, fault = NULL WHERE agent = ?", [agent as u32])?;
    let statement = "UPDATE campaign SET state = iif(EXISTS (SELECT 1 FROM agents WHERE stopped), ?, ?) \
                     WHERE NOT EXISTS (SELECT 1 FROM agents WHERE NOT finished)";
    connection.execute(statement, [State::Stopped, State::Finished]).map(drop)
}

pub fn mark_change(connection: &Connection, from: UtcTime) -> Stored {
    connection.prepare_cached("INSERT INTO changes (from_us) VALUES (?)")?.execute([from.0])?;
    let oldest = connection.last_insert_rowid() - CHANGES_KEPT;
    connection.prepare_cached("DELETE FROM changes WHERE revision < ?")?.execute([oldest]).map(drop)
}
