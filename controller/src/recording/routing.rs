//! What the `routing` mode adds to a recording: each packet at its source and at its destination,
//! and the nodes' reports of battery and load.

use std::collections::HashMap;
use std::time::Duration;

use rusqlite::{Connection, params};
use tidelab_models::time::UtcTime;
use tidelab_proto::host::link;

use super::network::{Stamp, insert, load};
use super::packets::reading;
use super::sql::SqlResult;

/// A packet from end to end. Its stamp is that of its source.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Message {
    pub stamp: Stamp,
    pub destination: usize,
    pub size: u32,
    /// The index of its flow among its source's flows, unless it is a reply.
    pub flow: Option<u32>,
    /// For a reply, the `seq` of the request that it answers.
    pub answers: Option<u32>,
    /// When it first reached its destination, and over how many hops.
    pub arrival: Option<(UtcTime, u32)>,
    /// How many more times it reached its destination.
    pub duplicates: u32,
}

/// A node's periodic report of its battery and load.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Vitals {
    pub stamp: Stamp,
    /// The share of the time since the node began in which it had work.
    pub awake: Option<f64>,
    /// What is left of its battery, from 0 to 1.
    pub charge: Option<f64>,
    /// The energy that it has used, in joules. Only a simulation counts it.
    pub spent_j: Option<f64>,
    /// How many packets it has given up since it began.
    pub dropped: u32,
    /// The weight of energy in its routing metric, where the weights adapt.
    pub energy_weight: Option<f64>,
}

impl Message {
    /// Returns the time from its source to its first arrival, if it arrived.
    pub fn latency(&self) -> Option<Duration> {
        Some(self.arrival?.0.since(self.stamp.time))
    }
}

/// Joins each offered packet with its receipts, in the order in which the offers were written.
pub fn messages(connection: &Connection) -> SqlResult<Vec<(i64, Message)>> {
    let mut receipts = HashMap::<_, Vec<_>>::new();
    let rows = load(connection, "receipts", 0, |stamp, row| {
        Ok((stamp, row.get::<_, u32>(5)?, row.get::<_, u32>(6)?))
    })?;
    for (_, (stamp, source, hops)) in rows {
        receipts
            .entry((source as usize, stamp.seq, stamp.node))
            .or_default()
            .push((stamp.time, hops));
    }
    let mut messages = load(connection, "offers", 0, |stamp, row| {
        Ok(Message {
            stamp,
            destination: row.get::<_, u32>(5)? as usize,
            size: row.get(6)?,
            flow: row.get(7)?,
            answers: row.get(8)?,
            arrival: None,
            duplicates: 0,
        })
    })?;
    for (_, message) in &mut messages {
        let arrivals = receipts
            .remove(&(message.stamp.node, message.stamp.seq, message.destination))
            .unwrap_or_default();
        message.arrival = arrivals.iter().min().copied();
        message.duplicates = arrivals.len().saturating_sub(1) as u32;
    }
    Ok(messages)
}

pub fn vitals(connection: &Connection, after: i64) -> SqlResult<Vec<(i64, Vitals)>> {
    load(connection, "vitals", after, |stamp, row| {
        Ok(Vitals {
            stamp,
            awake: row.get(5)?,
            charge: row.get(6)?,
            spent_j: row.get(7)?,
            dropped: row.get(8)?,
            energy_weight: row.get(9)?,
        })
    })
}

/// Stores that a packet set out from its source.
pub fn add_offer(connection: &Connection, stamp: Stamp, offer: &link::Offer) -> SqlResult {
    let values = params![offer.destination, offer.size, offer.flow, offer.answers];
    let statement = "INSERT INTO offers VALUES (?, ?, ?, ?, ?, ?, ?, ?)";
    insert(connection, statement, stamp, values)
}

/// Stores that a packet reached its destination.
pub fn add_receipt(connection: &Connection, stamp: Stamp, receipt: &link::Receipt) -> SqlResult {
    let values = params![receipt.source, receipt.hops];
    let statement = "INSERT INTO receipts VALUES (?, ?, ?, ?, ?, ?)";
    insert(connection, statement, stamp, values)
}

pub fn add_vitals(connection: &Connection, stamp: Stamp, vitals: &link::Vitals) -> SqlResult {
    let values = params![
        reading(Some(vitals.awake)),
        reading(vitals.charge),
        reading(vitals.spent_j),
        vitals.dropped,
        reading(vitals.energy_weight),
    ];
    let statement = "INSERT INTO vitals VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)";
    insert(connection, statement, stamp, values)
}
