//! The fixes of nodes that move.

use rusqlite::{Connection, Row, params};
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use super::reader::all;
use crate::site::track::{Fix, Track};

/// A fix gives positions to packets as far back as this.
pub const REACH_US: i64 = 120_000_000;

#[derive(Debug, Clone, PartialEq)]
pub struct Location {
    pub node: usize,
    pub fix: Fix,
    /// By the receiver's own clock.
    pub receiver_time: Option<UtcTime>,
    /// `None` if it came from the node's receiver during the campaign.
    pub file: Option<String>,
}

pub fn add(
    connection: &Connection,
    Location {
        node,
        fix: (time, place),
        receiver_time,
        file,
    }: &Location,
) -> rusqlite::Result<()> {
    let statement = "INSERT INTO positions VALUES (NULL, ?, ?, ?, ?, ?, ?)";
    let row = params![
        *node as u32,
        time.0,
        place.latitude,
        place.longitude,
        receiver_time.map(|time| time.0),
        file
    ];
    connection.prepare_cached(statement)?.execute(row).map(drop)
}

pub fn add_track(
    connection: &Connection,
    node: usize,
    file: &str,
    track: &Track,
) -> rusqlite::Result<()> {
    // A file that is added again, as with another shift, takes the place of its earlier self.
    connection.execute(
        "DELETE FROM positions WHERE node = ? AND file = ?",
        params![node as u32, file],
    )?;
    let location = |&fix| Location {
        node,
        fix,
        receiver_time: None,
        file: Some(file.into()),
    };
    track
        .fixes()
        .iter()
        .try_for_each(|fix| add(connection, &location(fix)))
}

/// In the order in which they were written, from after a row on, each with its row.
pub fn load(connection: &Connection, after: i64) -> rusqlite::Result<Vec<(i64, Location)>> {
    all(
        connection,
        "SELECT * FROM positions WHERE position > ? ORDER BY position",
        [after],
        from_row,
    )
}

pub fn from_row(row: &Row) -> rusqlite::Result<(i64, Location)> {
    let (place, node, time, latitude, longitude, receiver, file): (
        i64,
        u32,
        _,
        _,
        _,
        Option<i64>,
        _,
    ) = row.try_into()?;
    let fix = (
        UtcTime(time),
        Position {
            latitude,
            longitude,
        },
    );
    Ok((
        place,
        Location {
            node: node as usize,
            fix,
            receiver_time: receiver.map(UtcTime),
            file,
        },
    ))
}
