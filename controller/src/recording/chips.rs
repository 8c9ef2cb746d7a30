//! The LoRa chip that each node's driver found.

use rusqlite::{Connection, params};
use tidelab_models::chip::Chip;
use tidelab_models::time::UtcTime;

use super::sql::all;

/// A node has this chip from this time on, until a spare radio takes its place.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct FoundChip {
    pub node: usize,
    pub time: UtcTime,
    /// The chip, or `None` if the driver cannot tell.
    pub chip: Option<Chip>,
}

/// Stores that a node has this chip from `time` on, unless it had that chip then already.
pub(super) fn add(
    connection: &Connection,
    node: usize,
    time: UtcTime,
    chip: &str,
) -> rusqlite::Result<()> {
    let statement = "INSERT INTO chips SELECT ?1, ?2, ?3 WHERE ?3 != ifnull((SELECT chip \
                     FROM chips WHERE node = ?1 AND time_us <= ?2 ORDER BY time_us DESC), '')";
    connection
        .prepare_cached(statement)?
        .execute(params![node as u32, time.0, chip])
        .map(drop)
}

/// Reads all the chips that were found, in order of time.
pub(super) fn load(connection: &Connection) -> rusqlite::Result<Vec<FoundChip>> {
    all(
        connection,
        "SELECT node, time_us, chip FROM chips ORDER BY time_us, rowid",
        [],
        |row| {
            Ok(FoundChip {
                node: row.get::<_, u32>(0)? as usize,
                time: UtcTime(row.get(1)?),
                chip: Chip::named(&row.get::<_, String>(2)?),
            })
        },
    )
}
