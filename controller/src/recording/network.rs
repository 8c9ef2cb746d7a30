//! What the network modes add to a recording: broadcasts, chosen intervals, places in a tree,
//! deliveries and turns.

use std::collections::HashSet;
use std::time::Duration;

use rusqlite::{Connection, Row, params};
use tidelab_models::time::UtcTime;
use tidelab_proto::host::link;

use super::packets::reading;
use super::reader::all;
use super::rows::Fate;

type Stored<T = ()> = rusqlite::Result<T>;

/// The time, node and stage of a report.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stamp {
    pub time: UtcTime,
    pub node: usize,
    pub stage: usize,
    pub seq: u32,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Broadcast {
    pub stamp: Stamp,
    pub size: usize,
    pub was_sent: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Interval {
    pub stamp: Stamp,
    pub interval: Duration,
    pub neighbours: u32,
    /// Motion, density, contact and congestion.
    pub scores: [Option<f64>; 4],
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Standing {
    pub stamp: Stamp,
    pub parent: Option<usize>,
    /// `None` once it has lost its parent.
    pub level: Option<u32>,
    pub part: Option<u32>,
    pub awake: Option<f64>,
    /// In TSCH, the version in force, and the largest correction of its clock since its last
    /// report.
    pub schedule: Option<u32>,
    pub correction: Option<Duration>,
}

/// Its stamp has the goal, and the number of the release.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Delivery {
    pub stamp: Stamp,
    pub flow: u32,
    pub source: usize,
    pub hops: u32,
    pub latency: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Turn {
    pub stamp: Stamp,
    pub slot: u32,
    /// A bit for each node.
    pub team: u32,
    pub heard: u32,
    pub delay: Duration,
    pub shift: Duration,
}

fn duration(micros: i64) -> Duration {
    Duration::from_micros(micros.max(0).unsigned_abs())
}

impl Stamp {
    fn read(row: &Row) -> Stored<Self> {
        let (node, stage): (u32, u32) = (row.get(2)?, row.get(3)?);
        Ok(Self {
            time: UtcTime(row.get(1)?),
            node: node as usize,
            stage: stage as usize,
            seq: row.get(4)?,
        })
    }
}

/// Each row's stamp comes first, and all in it is known to the recording.
pub(super) fn load<T>(
    connection: &Connection,
    table: &str,
    after: i64,
    read: fn(Stamp, &Row) -> Stored<T>,
) -> Stored<Vec<(i64, T)>> {
    let query = format!(
        "SELECT rowid, * FROM {table} WHERE rowid > ? AND node IN (SELECT node FROM nodes) \
         AND stage IN (SELECT stage FROM stages) ORDER BY rowid"
    );
    all(connection, &query, [after], |row| {
        Ok((row.get(0)?, read(Stamp::read(row)?, row)?))
    })
}

pub fn broadcasts(connection: &Connection) -> Stored<Vec<(i64, Broadcast)>> {
    load(connection, "broadcasts", 0, |stamp, row| {
        Ok(Broadcast {
            stamp,
            size: row.get::<_, u32>(5)? as usize,
            was_sent: row.get::<_, Fate>(6)? == Fate::Sent,
        })
    })
}

pub fn intervals(connection: &Connection, after: i64) -> Stored<Vec<(i64, Interval)>> {
    load(connection, "intervals", after, |stamp, row| {
        let interval = duration(row.get(5)?);
        Ok(Interval {
            stamp,
            interval,
            neighbours: row.get(6)?,
            scores: [row.get(7)?, row.get(8)?, row.get(9)?, row.get(10)?],
        })
    })
}

pub fn standings(connection: &Connection, after: i64) -> Stored<Vec<(i64, Standing)>> {
    load(connection, "tree", after, |stamp, row| {
        let parent = row.get::<_, Option<u32>>(5)?.map(|parent| parent as usize);
        let (schedule, correction) = (row.get(9)?, row.get::<_, Option<i64>>(10)?.map(duration));
        Ok(Standing {
            stamp,
            parent,
            level: row.get(6)?,
            part: row.get(7)?,
            awake: row.get(8)?,
            schedule,
            correction,
        })
    })
}

pub fn deliveries(connection: &Connection) -> Stored<Vec<(i64, Delivery)>> {
    load(connection, "deliveries", 0, |stamp, row| {
        let (source, latency) = (row.get::<_, u32>(6)? as usize, duration(row.get(8)?));
        Ok(Delivery {
            stamp,
            flow: row.get(5)?,
            source,
            hops: row.get(7)?,
            latency,
        })
    })
}

pub fn turns(connection: &Connection, after: i64) -> Stored<Vec<(i64, Turn)>> {
    load(connection, "turns", after, |stamp, row| {
        let (delay, shift) = (duration(row.get(8)?), duration(row.get(9)?));
        Ok(Turn {
            stamp,
            slot: row.get(5)?,
            team: row.get(6)?,
            heard: row.get(7)?,
            delay,
            shift,
        })
    })
}

/// Each by its sender and its number.
pub fn overflows(connection: &Connection) -> Stored<HashSet<(u32, u32)>> {
    Ok(all(connection, "SELECT tx, seq FROM overflows", [], |row| {
        row.try_into()
    })?
    .into_iter()
    .collect())
}

pub fn add_broadcast(
    connection: &Connection,
    Stamp {
        time,
        node,
        stage,
        seq,
    }: Stamp,
    size: u32,
    fate: Fate,
) -> Stored {
    let statement = "INSERT INTO broadcasts VALUES (?, ?, ?, ?, ?, ?) \
                     ON CONFLICT DO UPDATE SET state = excluded.state WHERE state = 'sent'";
    connection
        .prepare_cached(statement)?
        .execute(params![time.0, node as u32, stage as u32, seq, size, fate])
        .map(drop)
}

pub fn add_interval(
    connection: &Connection,
    Stamp {
        time,
        node,
        stage,
        seq,
    }: Stamp,
    chosen: &link::Interval,
) -> Stored {
    let scores = chosen.scores.map(|scores| {
        [
            scores.motion,
            scores.density,
            scores.contact,
            scores.congestion,
        ]
    });
    let [motion, density, contact, congestion] =
        [0, 1, 2, 3].map(|place| reading(scores.map(|scores| scores[place])));
    let (
        node,
        stage,
        link::Interval {
            interval_us,
            neighbours,
            ..
        },
    ) = (node as u32, stage as u32, chosen);
    let row = params![
        time.0,
        node,
        stage,
        seq,
        interval_us,
        neighbours,
        motion,
        density,
        contact,
        congestion
    ];
    connection
        .prepare_cached("INSERT INTO intervals VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?
        .execute(row)
        .map(drop)
}

pub fn add_standing(
    connection: &Connection,
    stamp: Stamp,
    tree: &link::Tree,
    is_slotted: bool,
) -> Stored {
    let (
        Stamp {
            time,
            node,
            stage,
            seq,
        },
        link::Tree {
            parent,
            level,
            part,
            schedule,
            ..
        },
    ) = (stamp, tree);
    let (awake, correction) = (
        reading(Some(tree.awake)),
        is_slotted.then_some(tree.correction_us),
    );
    let row = params![
        time.0,
        node as u32,
        stage as u32,
        seq,
        parent,
        level,
        part,
        awake,
        schedule,
        correction
    ];
    connection
        .prepare_cached("INSERT INTO tree VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?
        .execute(row)
        .map(drop)
}

pub fn add_delivery(
    connection: &Connection,
    Stamp {
        time,
        node,
        stage,
        seq,
    }: Stamp,
    it: &link::Delivery,
) -> Stored {
    let row = params![
        time.0,
        node as u32,
        stage as u32,
        seq,
        it.flow,
        it.source,
        it.hops,
        it.latency_us
    ];
    let statement = "INSERT INTO deliveries VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING";
    connection.prepare_cached(statement)?.execute(row).map(drop)
}

pub fn add_turn(
    connection: &Connection,
    Stamp {
        time,
        node,
        stage,
        seq,
    }: Stamp,
    it: &link::Turn,
) -> Stored {
    let row = params![
        time.0,
        node as u32,
        stage as u32,
        seq,
        it.slot,
        it.team,
        it.heard,
        it.delay_us,
        it.shift_us
    ];
    connection
        .prepare_cached("INSERT INTO turns VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)")?
        .execute(row)
        .map(drop)
}

pub fn add_overflow(connection: &Connection, packet: &link::Packet) -> Stored {
    let statement = "INSERT INTO overflows VALUES (?, ?) ON CONFLICT DO NOTHING";
    connection
        .prepare_cached(statement)?
        .execute([packet.source, packet.seq])
        .map(drop)
}
