//! What `routing` adds to a recording: each packet at its source and at its destination, and the
//! nodes' vitals.

use std::collections::HashMap;
use std::time::Duration;

use rusqlite::{Connection, params};
use tidelab_models::time::UtcTime;
use tidelab_proto::host::link;

use super::network::{Stamp, load};
use super::packets::reading;

type Stored<T = ()> = rusqlite::Result<T>;

/// A packet from end to end. Its stamp is that of its source.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Message {
    pub stamp: Stamp,
    pub destination: usize,
    pub size: u32,
    /// Its place among its source's flows, or the number of the request that it answers.
    pub flow: Option<u32>,
    pub answers: Option<u32>,
    /// When it first reached its destination, and over how many hops.
    pub arrival: Option<(UtcTime, u32)>,
    /// How often it did so again.
    pub duplicates: u32,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Vitals {
    pub stamp: Stamp,
    pub awake: Option<f64>,
    pub charge: Option<f64>,
    pub spent_j: Option<f64>,
    pub dropped: u32,
    pub energy_weight: Option<f64>,
}

impl Message {
    pub fn latency(&self) -> Option<Duration> {
        Some(self.arrival?.0.since(self.stamp.time))
    }
}

/// In the order in which they were written.
pub fn messages(connection: &Connection) -> Stored<Vec<(i64, Message)>> {
    let mut receipts = HashMap::<_, Vec<_>>::new();
    for (_, (stamp, source, hops)) in load(connection, "receipts", 0, |stamp, row| {
        Ok((stamp, row.get::<_, u32>(5)?, row.get::<_, u32>(6)?))
    })? {
        receipts
            .entry((source as usize, stamp.seq, stamp.node))
            .or_default()
            .push((stamp.time, hops));
    }
    let mut messages = load(connection, "offers", 0, |stamp, row| {
        let (destination, size, flow, answers) = (
            row.get::<_, u32>(5)? as usize,
            row.get(6)?,
            row.get(7)?,
            row.get(8)?,
        );
        Ok(Message {
            stamp,
            destination,
            size,
            flow,
            answers,
            arrival: None,
            duplicates: 0,
        })
    })?;
    for (_, message) in &mut messages {
        let arrivals = receipts
            .remove(&(message.stamp.node, message.stamp.seq, message.destination))
            .unwrap_or_default();
        (message.arrival, message.duplicates) = (
            arrivals.iter().min().copied(),
            arrivals.len().saturating_sub(1) as u32,
        );
    }
    Ok(messages)
}

pub fn vitals(connection: &Connection, after: i64) -> Stored<Vec<(i64, Vitals)>> {
    load(connection, "vitals", after, |stamp, row| {
        let (awake, charge, spent_j) = (row.get(5)?, row.get(6)?, row.get(7)?);
        Ok(Vitals {
            stamp,
            awake,
            charge,
            spent_j,
            dropped: row.get(8)?,
            energy_weight: row.get(9)?,
        })
    })
}

pub fn add_offer(
    connection: &Connection,
    Stamp {
        time,
        node,
        stage,
        seq,
    }: Stamp,
    it: &link::Offer,
) -> Stored {
    let row = params![
        time.0,
        node as u32,
        stage as u32,
        seq,
        it.destination,
        it.size,
        it.flow,
        it.answers
    ];
    connection
        .prepare_cached("INSERT INTO offers VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?
        .execute(row)
        .map(drop)
}

pub fn add_receipt(
    connection: &Connection,
    Stamp {
        time,
        node,
        stage,
        seq,
    }: Stamp,
    it: &link::Receipt,
) -> Stored {
    let row = params![time.0, node as u32, stage as u32, seq, it.source, it.hops];
    connection
        .prepare_cached("INSERT INTO receipts VALUES (?, ?, ?, ?, ?, ?)")?
        .execute(row)
        .map(drop)
}

pub fn add_vitals(
    connection: &Connection,
    Stamp {
        time,
        node,
        stage,
        seq,
    }: Stamp,
    it: &link::Vitals,
) -> Stored {
    let [awake, charge, spent, weight] =
        [Some(it.awake), it.charge, it.spent_j, it.energy_weight].map(reading);
    let row = params![
        time.0,
        node as u32,
        stage as u32,
        seq,
        awake,
        charge,
        spent,
        it.dropped,
        weight
    ];
    connection
        .prepare_cached("INSERT INTO vitals VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)")?
        .execute(row)
        .map(drop)
}
