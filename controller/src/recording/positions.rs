//! Stores and reads the GPS fixes of nodes that move.

use rusqlite::{Connection, Row, params};
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use super::sql::all;
use crate::site::track::{Fix, Track};

/// A fix gives positions to packets as far back as this.
pub const REACH_US: i64 = 120_000_000;

/// Where a node was at one time.
#[derive(Debug, Clone, PartialEq)]
pub struct Location {
    pub node: usize,
    pub fix: Fix,
    /// The time of the fix by the GPS receiver's own clock, if it told the date.
    pub receiver_time: Option<UtcTime>,
    /// The track file that the fix is from, or `None` if it came from the node's receiver during
    /// the campaign.
    pub file: Option<String>,
}

pub fn add(connection: &Connection, location: &Location) -> rusqlite::Result<()> {
    let (time, place) = location.fix;
    let statement = "INSERT INTO positions VALUES (NULL, ?, ?, ?, ?, ?, ?)";
    let row = params![
        location.node as u32,
        time.0,
        place.latitude,
        place.longitude,
        location.receiver_time.map(|time| time.0),
        location.file
    ];
    connection.prepare_cached(statement)?.execute(row).map(drop)
}

pub fn add_track(
    connection: &Connection,
    node: usize,
    file: &str,
    track: &Track,
) -> rusqlite::Result<()> {
    // A file that is added again, perhaps with another time shift, replaces its earlier fixes.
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

/// Reads the fixes that were written after row `after`, in that order, each with its row.
pub fn load(connection: &Connection, after: i64) -> rusqlite::Result<Vec<(i64, Location)>> {
    all(
        connection,
        "SELECT * FROM positions WHERE position > ? ORDER BY position",
        [after],
        from_row,
    )
}

/// Reads a whole row of `positions`, and returns its number too.
pub fn from_row(row: &Row) -> rusqlite::Result<(i64, Location)> {
    let row_number = row.get(0)?;
    let node: u32 = row.get(1)?;
    let time = UtcTime(row.get(2)?);
    let position = Position {
        latitude: row.get(3)?,
        longitude: row.get(4)?,
    };
    let location = Location {
        node: node as usize,
        fix: (time, position),
        receiver_time: row.get::<_, Option<i64>>(5)?.map(UtcTime),
        file: row.get(6)?,
    };
    Ok((row_number, location))
}
