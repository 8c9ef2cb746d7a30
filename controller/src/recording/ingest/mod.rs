//! Stores an agent's records, each exactly once.

mod derive;
mod frames;
mod modes;

use std::collections::BTreeMap;

use rusqlite::{Connection, params};
use tidelab_agent::estimate::Sample;
use tidelab_agent::spool::RUN_SHIFT;
use tidelab_models::time::{UtcTime, micros};
use tidelab_node::frame::BROADCAST;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Batch, Record, Stamp};
use tidelab_proto::host::link;
use tidelab_proto::host::link::event::What;

use super::blocks::records::{self, Block, Last, Source};
use super::blocks::register::Register;
use super::clocks::{Clocks, Moment};
use super::packets;
use super::reader::all;
use super::{ClockSample, Event, EventKind, Origin, Reference, Stage, State};

/// A reader that has missed more commits than this starts again.
const CHANGES_KEPT: i64 = 1000;
/// A packet this long before a sign of life may depend on it, beyond its flight: its time's error.
const SLACK_US: i64 = 5_000_000;

type Stored<T = ()> = rusqlite::Result<T>;

pub struct Ingest<'a> {
    connection: &'a Connection,
    agent: usize,
    stages: &'a [Stage],
    /// The stages that have packets, by their first number.
    by_seq: BTreeMap<u32, usize>,
    /// The longest of any stage.
    flight_us: i64,
    clocks: &'a mut Clocks,
    register: &'a mut Register,
    agent_name: String,
    is_simulation: bool,
    /// Each node's name and agent.
    nodes: Vec<(String, Option<u32>)>,
    /// No packet before this has changed, nor its outcome.
    changed_from: UtcTime,
}

impl<'a> Ingest<'a> {
    pub fn new(
        connection: &'a Connection,
        agent: usize,
        stages: &'a [Stage],
        clocks: &'a mut Clocks,
        register: &'a mut Register,
    ) -> Stored<Self> {
        register.begin(connection)?;
        let nodes = all(
            connection,
            "SELECT name, agent FROM nodes ORDER BY node",
            [],
            |row| row.try_into(),
        )?;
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
            register,
            agent_name,
            is_simulation: connection
                .prepare_cached("SELECT 1 FROM campaign WHERE origin = ?")?
                .exists([Origin::Simulation])?,
            nodes,
            changed_from: UtcTime(i64::MAX),
        })
    }

    /// Returns how many records were new. A scratch recording keeps only the last, which is its
    /// cursor, and what derives from all.
    pub fn batch(mut self, batch: &Batch, is_scratch: bool) -> Stored<usize> {
        self.learn_times(&batch.records)?;
        let (mut last, mut added) = (records::last(self.connection, batch.spool)?, 0);
        let (mut block, source) = (
            Block::default(),
            Source {
                spool: batch.spool,
                agent: self.agent as u32,
            },
        );
        for record in batch
            .records
            .iter()
            .filter(|record| record.number < i64::MAX as u64)
        {
            let stamp = record.stamp.unwrap_or_default();
            let moment = self.moment(&stamp, record.uncertainty_us, last);
            let in_order = last.is_none_or(|last| last.number < record.number);
            if !in_order && block.has(self.connection, batch.spool, record.number)? {
                continue;
            }
            if !is_scratch
                || batch
                    .records
                    .last()
                    .is_some_and(|last| last.number == record.number)
            {
                block.add(self.connection, source, record, moment)?;
            }
            added += 1;
            if in_order {
                if moment.uncertainty_us.is_none()
                    && last.is_none_or(|last| last.boot != stamp.boot)
                {
                    let text = "in this boot it never learned the time, so its records are put as early as they can be";
                    self.about_agent(moment.time, EventKind::Alarm, text)?;
                }
                self.follow(last, record.number, moment.time)?;
                let Stamp {
                    boot, monotonic_us, ..
                } = stamp;
                last = Some(Last {
                    number: record.number,
                    boot,
                    monotonic_us,
                    time: moment.time,
                });
            }
            // A record that fills a hole gives its packet, but no longer says how things stand.
            if in_order
                || matches!(
                    record.body,
                    Some(Body::Event(_) | Body::Fix(_) | Body::Cue(_))
                )
            {
                self.derive(record, moment)?;
            }
        }
        block.flush(self.connection)?;
        self.register.flush(self.connection)?;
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
                self.clocks
                    .add(self.connection, ClockSample::of_anchor(self.agent, anchor))?;
            }
        }
        for record in records {
            let stamp = record.stamp.unwrap_or_default();
            if let Some(Body::Event(link::Event {
                what: Some(What::Received(heard)),
                ..
            })) = &record.body
                && !self.clocks.knows(self.agent, stamp.boot)
                && let Some((packet, stage)) = heard
                    .packet
                    .map(|packet| as_heard(packet, record.node))
                    .and_then(|packet| Some((packet, self.stage(&packet)?)))
                && let Some(Moment {
                    time,
                    uncertainty_us: Some(doubt),
                }) = packets::find(self.connection, self.register, &packet)?
                    .map(|known| known.moment)
            {
                let half = micros(self.stages[stage].flight) / 2;
                let uncertainty = doubt
                    .saturating_add(half)
                    .saturating_add(record.uncertainty_us.into());
                let sample = Sample {
                    remote: stamp.monotonic_us,
                    local: time.offset(half).0,
                    uncertainty,
                };
                let (agent, boot, wall_us) = (self.agent, stamp.boot, Some(stamp.wall_us));
                self.clocks.add(
                    self.connection,
                    ClockSample {
                        agent,
                        boot,
                        sample,
                        reference: Reference::Packet,
                        wall_us,
                    },
                )?;
            }
        }
        Ok(())
    }

    fn moment(&self, stamp: &Stamp, uncertainty_us: u32, last: Option<Last>) -> Moment {
        let corrected = self.clocks.correct(self.agent, stamp).map(|moment| Moment {
            // A record's own uncertainty is at its greatest value if it did not fit, and then
            // bounds nothing.
            uncertainty_us: (moment.uncertainty_us.filter(|_| uncertainty_us < u32::MAX))
                .map(|doubt| doubt.saturating_add(uncertainty_us.into())),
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

    /// Across a restart or a hole in the numbers, nothing vouches for the agent's nodes.
    fn follow(&mut self, last: Option<Last>, number: u64, time: UtcTime) -> Stored {
        let expected = last.map(|last| last.number + 1);
        if expected == Some(number) {
            return Ok(());
        }
        self.close_all()?;
        if last.is_none() && number >> RUN_SHIFT > 0 {
            self.about_agent(
                time,
                EventKind::Alarm,
                "its first records are missing; an earlier recording has them",
            )?;
        }
        let missing = number - expected.unwrap_or(0).max(number >> RUN_SHIFT << RUN_SHIFT);
        if missing > 0 {
            let text =
                format!("its spool lacks {missing} of its records; that time counts as a gap");
            self.about_agent(time, EventKind::Alarm, &text)?;
        }
        Ok(())
    }
}

/// A broadcast is for whoever hears it.
fn as_heard(packet: link::Packet, node: Option<u32>) -> link::Packet {
    link::Packet {
        destination: node
            .filter(|_| packet.destination == BROADCAST)
            .unwrap_or(packet.destination),
        ..packet
    }
}

pub fn add_event(connection: &Connection, event: &Event) -> Stored {
    let statement = "INSERT INTO events (time_us, node, kind, text, rssi_dbm, snr_db) VALUES (?, ?, ?, ?, ?, ?)";
    let (time, node) = (
        event.time.map(|time| time.0),
        event.node.map(|node| node as u32),
    );
    let row = params![time, node, event.kind, event.text, event.rssi, event.snr];
    connection.prepare_cached(statement)?.execute(row).map(drop)
}

pub fn reach(connection: &Connection, time: UtcTime) -> Stored {
    let statement = "UPDATE campaign SET latest_us = max(coalesce(latest_us, ?1), ?1)";
    connection
        .prepare_cached(statement)?
        .execute([time.0])
        .map(drop)
}

/// The campaign is over with its last agent.
pub fn finish(connection: &Connection, agent: usize) -> Stored {
    connection.execute(
        "UPDATE agents SET finished = TRUE, backlog = 0, fault = NULL WHERE agent = ?",
        [agent as u32],
    )?;
    let statement = "UPDATE campaign SET state = iif(EXISTS (SELECT 1 FROM agents WHERE stopped), ?, ?) \
                     WHERE NOT EXISTS (SELECT 1 FROM agents WHERE NOT finished)";
    connection.execute(statement, [State::Stopped, State::Finished])?;
    // A controller that rejoins a stopped campaign has moved its end along with the clock, until it
    // learned that.
    let statement = "UPDATE campaign SET latest_us = min(latest_us, coalesce(( \
                         SELECT max(time_us) FROM events WHERE kind = ? AND text LIKE '%: stopped early' \
                     ), latest_us)) WHERE state = ? AND NOT EXISTS (SELECT 1 FROM agents WHERE NOT stopped)";
    connection
        .execute(statement, params![EventKind::Note, State::Stopped])
        .map(drop)
}

pub fn mark_change(connection: &Connection, from: UtcTime) -> Stored {
    connection
        .prepare_cached("INSERT INTO changes (from_us) VALUES (?)")?
        .execute([from.0])?;
    let oldest = connection.last_insert_rowid() - CHANGES_KEPT;
    connection
        .prepare_cached("DELETE FROM changes WHERE revision < ?")?
        .execute([oldest])
        .map(drop)
}
