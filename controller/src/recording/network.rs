//! What the network modes add to a recording: broadcasts, chosen intervals, places in a tree,
//! deliveries and turns.

use std::collections::HashSet;
use std::time::Duration;

use rusqlite::{Connection, Row, ToSql, params, params_from_iter};
use tidelab_models::time::UtcTime;
use tidelab_proto::host::link;

use super::packets::reading;
use super::rows::PacketState;
use super::sql::{SqlResult, all};

/// When, by which node and in which stage a report was made.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stamp {
    pub time: UtcTime,
    pub node: usize,
    pub stage: usize,
    /// The sequence number of the packet or round that the report is about.
    pub seq: u32,
}

/// A frame that a node sent to all, whoever may have heard it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Broadcast {
    pub stamp: Stamp,
    /// Its size in bytes.
    pub size: usize,
    /// Whether the radio did send it.
    pub was_sent: bool,
}

/// How long a node chose to wait after a beacon, and why.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Interval {
    pub stamp: Stamp,
    /// The wait, before any jitter is added.
    pub interval: Duration,
    /// How many neighbours the node knew of.
    pub neighbours: u32,
    /// The scores for motion, density, contact and congestion. A static interval has none.
    pub scores: [Option<f64>; 4],
}

/// A node's place in the tree of a superframe or TSCH network, from this report on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct TreeState {
    pub stamp: Stamp,
    pub parent: Option<usize>,
    /// Its depth in the tree, or `None` once it has lost its parent.
    pub level: Option<u32>,
    /// The active part of the superframe that is its own, if it routes.
    pub part: Option<u32>,
    /// The share of the stage so far in which its radio was on.
    pub awake: Option<f64>,
    /// In TSCH, the version of the schedule that it follows.
    pub schedule: Option<u32>,
    /// In TSCH, the largest correction of its clock since its last report.
    pub correction: Option<Duration>,
}

/// The arrival of a flow's packet. The stamp names the destination, and the `seq` with which the
/// packet was released.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Delivery {
    pub stamp: Stamp,
    /// The flow's index in its step.
    pub flow: u32,
    pub source: usize,
    pub hops: u32,
    pub latency: Duration,
}

/// What a node reports with each frame that it sends in RA-TDMA.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Turn {
    pub stamp: Stamp,
    pub slot: u32,
    /// The members of its team, with a bit for each node.
    pub team: u32,
    /// The nodes that it hears itself, with a bit for each.
    pub heard: u32,
    /// The largest delay that it saw in the round before.
    pub delay: Duration,
    /// By how much it put this frame off.
    pub shift: Duration,
}

fn duration(micros: i64) -> Duration {
    Duration::from_micros(micros.max(0).unsigned_abs())
}

impl Stamp {
    fn read(row: &Row) -> SqlResult<Self> {
        let node: u32 = row.get(2)?;
        let stage: u32 = row.get(3)?;
        Ok(Self {
            time: UtcTime(row.get(1)?),
            node: node as usize,
            stage: stage as usize,
            seq: row.get(4)?,
        })
    }
}

/// Reads the rows after row `after` from a table whose first columns are a [`Stamp`]. Rows that
/// name an unknown node or stage are left out.
pub(super) fn load<T>(
    connection: &Connection,
    table: &str,
    after: i64,
    read: fn(Stamp, &Row) -> SqlResult<T>,
) -> SqlResult<Vec<(i64, T)>> {
    let query = format!(
        "SELECT rowid, * FROM {table} WHERE rowid > ? AND node IN (SELECT node FROM nodes) \
         AND stage IN (SELECT stage FROM stages) ORDER BY rowid"
    );
    all(connection, &query, [after], |row| {
        Ok((row.get(0)?, read(Stamp::read(row)?, row)?))
    })
}

pub fn broadcasts(connection: &Connection) -> SqlResult<Vec<(i64, Broadcast)>> {
    load(connection, "broadcasts", 0, |stamp, row| {
        Ok(Broadcast {
            stamp,
            size: row.get::<_, u32>(5)? as usize,
            was_sent: row.get::<_, PacketState>(6)? == PacketState::Sent,
        })
    })
}

pub fn intervals(connection: &Connection, after: i64) -> SqlResult<Vec<(i64, Interval)>> {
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

pub fn tree_states(connection: &Connection, after: i64) -> SqlResult<Vec<(i64, TreeState)>> {
    load(connection, "tree", after, |stamp, row| {
        let parent = row.get::<_, Option<u32>>(5)?.map(|parent| parent as usize);
        let schedule = row.get(9)?;
        let correction = row.get::<_, Option<i64>>(10)?.map(duration);
        Ok(TreeState {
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

pub fn deliveries(connection: &Connection) -> SqlResult<Vec<(i64, Delivery)>> {
    load(connection, "deliveries", 0, |stamp, row| {
        let source = row.get::<_, u32>(6)? as usize;
        let latency = duration(row.get(8)?);
        Ok(Delivery {
            stamp,
            flow: row.get(5)?,
            source,
            hops: row.get(7)?,
            latency,
        })
    })
}

pub fn turns(connection: &Connection, after: i64) -> SqlResult<Vec<(i64, Turn)>> {
    load(connection, "turns", after, |stamp, row| {
        let delay = duration(row.get(8)?);
        let shift = duration(row.get(9)?);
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

/// Reads the frames that a router had no room for, each as its sender and its `seq`.
pub fn overflows(connection: &Connection) -> SqlResult<HashSet<(u32, u32)>> {
    let query = "SELECT tx, seq FROM overflows";
    let frames = all(connection, query, [], |row| row.try_into())?;
    Ok(frames.into_iter().collect())
}

/// Inserts a row that begins with `stamp`. `statement` has four parameters for that, and one more
/// for each of `values`.
pub(super) fn insert(
    connection: &Connection,
    statement: &str,
    stamp: Stamp,
    values: &[&dyn ToSql],
) -> SqlResult {
    let head = params![
        stamp.time.0,
        stamp.node as u32,
        stamp.stage as u32,
        stamp.seq
    ];
    let row = params_from_iter(head.iter().chain(values));
    connection.prepare_cached(statement)?.execute(row).map(drop)
}

/// Stores a broadcast. A later report that the radio did not send it replaces the state `sent`.
pub fn add_broadcast(
    connection: &Connection,
    stamp: Stamp,
    size: u32,
    state: PacketState,
) -> SqlResult {
    let statement = "INSERT INTO broadcasts VALUES (?, ?, ?, ?, ?, ?) \
                     ON CONFLICT DO UPDATE SET state = excluded.state WHERE state = 'sent'";
    insert(connection, statement, stamp, params![size, state])
}

pub fn add_interval(connection: &Connection, stamp: Stamp, chosen: &link::Interval) -> SqlResult {
    let scores = chosen.scores;
    let values = params![
        chosen.interval_us,
        chosen.neighbours,
        reading(scores.map(|scores| scores.motion)),
        reading(scores.map(|scores| scores.density)),
        reading(scores.map(|scores| scores.contact)),
        reading(scores.map(|scores| scores.congestion)),
    ];
    let statement = "INSERT INTO intervals VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
    insert(connection, statement, stamp, values)
}

pub fn add_tree_state(
    connection: &Connection,
    stamp: Stamp,
    tree: &link::Tree,
    is_tsch: bool,
) -> SqlResult {
    let values = params![
        tree.parent,
        tree.level,
        tree.part,
        reading(Some(tree.awake)),
        tree.schedule,
        is_tsch.then_some(tree.correction_us),
    ];
    let statement = "INSERT INTO tree VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
    insert(connection, statement, stamp, values)
}

pub fn add_delivery(connection: &Connection, stamp: Stamp, delivery: &link::Delivery) -> SqlResult {
    let values = params![
        delivery.flow,
        delivery.source,
        delivery.hops,
        delivery.latency_us
    ];
    let statement = "INSERT INTO deliveries VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING";
    insert(connection, statement, stamp, values)
}

pub fn add_turn(connection: &Connection, stamp: Stamp, turn: &link::Turn) -> SqlResult {
    let values = params![
        turn.slot,
        turn.team,
        turn.heard,
        turn.delay_us,
        turn.shift_us
    ];
    let statement = "INSERT INTO turns VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)";
    insert(connection, statement, stamp, values)
}

pub fn add_overflow(connection: &Connection, packet: &link::Packet) -> SqlResult {
    let statement = "INSERT INTO overflows VALUES (?, ?) ON CONFLICT DO NOTHING";
    connection
        .prepare_cached(statement)?
        .execute([packet.source, packet.seq])
        .map(drop)
}
