//! What the network modes add to a recording: broadcasts, chosen intervals, and places in a tree.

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
}

impl Stamp {
    fn read(row: &Row) -> Stored<Self> {
        let (node, stage): (u32, u32) = (row.get(2)?, row.get(3)?);
        Ok(Self { time: UtcTime(row.get(1)?), node: node as usize, stage: stage as usize, seq: row.get(4)? })
    }
}

/// Each row's stamp comes first, and all in it is known to the recording.
fn load<T>(
    connection: &Connection,
    table: &str,
    after: i64,
    read: fn(Stamp, &Row) -> Stored<T>,
) -> Stored<Vec<(i64, T)>> {
    let query = format!(
        "SELECT rowid, * FROM {table} WHERE rowid > ? AND node IN (SELECT node FROM nodes) \
         AND stage IN (SELECT stage FROM stages) ORDER BY rowid"
    );
    all(connection, &query, [after], |row| Ok((row.get(0)?, read(Stamp::read(row)?, row)?)))
}

pub fn broadcasts(connection: &Connection) -> Stored<Vec<(i64, Broadcast)>> {
    load(connection, "broadcasts", 0, |stamp, row| {
        Ok(Broadcast { stamp, size: row.get::<_, u32>(5)? as usize, was_sent: row.get::<_, Fate>(6)? == Fate::Sent })
    })
}

pub fn intervals(connection: &Connection, after: i64) -> Stored<Vec<(i64, Interval)>> {
    load(connection, "intervals", after, |stamp, row| {
        let interval = Duration::from_micros(row.get::<_, i64>(5)?.unsigned_abs());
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
        Ok(Standing { stamp, parent, level: row.get(6)?, part: row.get(7)?, awake: row.get(8)? })
    })
}

/// Each by its sender and its number.
pub fn overflows(connection: &Connection) -> Stored<HashSet<(u32, u32)>> {
    Ok(all(connection, "SELECT tx, seq FROM overflows", [], |row| row.try_into())?.into_iter().collect())
}

pub fn add_broadcast(
    connection: &Connection,
    Stamp { time, node, stage, seq }: Stamp,
    size: u32,
    fate: Fate,
) -> Stored {
    let statement = "INSERT INTO broadcasts VALUES (?, ?, ?, ?, ?, ?) \
                     ON CONFLICT DO UPDATE SET state = excluded.state WHERE state = 'sent'";
    connection.prepare_cached(statement)?.execute(params![time.0, node as u32, stage as u32, seq, size, fate]).map(drop)
}

pub fn add_interval(
    connection: &Connection,
    Stamp { time, node, stage, seq }: Stamp,
    chosen: &link::Interval,
) -> Stored {
    let scores = chosen.scores.map(|scores| [scores.motion, scores.density, scores.contact, scores.congestion]);
    let [motion, density, contact, congestion] = [0, 1, 2, 3].map(|place| reading(scores.map(|scores| scores[place])));
    let (node, stage, link::Interval { interval_us, neighbours, .. }) = (node as u32, stage as u32, chosen);
    let row = params![time.0, node, stage, seq, interval_us, neighbours, motion, density, contact, congestion];
    connection.prepare_cached("INSERT INTO intervals VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?.execute(row).map(drop)
}

pub fn add_standing(connection: &Connection, Stamp { time, node, stage, seq }: Stamp, tree: &link::Tree) -> Stored {
    let awake = reading(Some(tree.awake));
    let row = params![time.0, node as u32, stage as u32, seq, tree.parent, tree.level, tree.part, awake];
    connection.prepare_cached("INSERT INTO tree VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?.execute(row).map(drop)
}

pub fn add_overflow(connection: &Connection, packet: &link::Packet) -> Stored {
    let statement = "INSERT INTO overflows VALUES (?, ?) ON CONFLICT DO NOTHING";
    connection.prepare_cached(statement)?.execute([packet.source, packet.seq]).map(drop)
}
