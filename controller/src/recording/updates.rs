//! Writes what every kind of writer shares: events, the campaign's state and the list of changes.

use rusqlite::{Connection, params};
use tidelab_models::time::UtcTime;

use super::rows::{Event, EventKind, State};
use super::sql::SqlResult;

/// The number of commits that the `changes` table keeps. A reader that has missed more than this
/// starts again.
const CHANGES_KEPT: i64 = 1000;

/// Appends an event.
pub fn add_event(connection: &Connection, event: &Event) -> SqlResult {
    let statement = "INSERT INTO events (time_us, node, kind, text, rssi_dbm, snr_db) \
                     VALUES (?, ?, ?, ?, ?, ?)";
    let time = event.time.map(|time| time.0);
    let node = event.node.map(|node| node as u32);
    let row = params![time, node, event.kind, event.text, event.rssi, event.snr];
    connection.prepare_cached(statement)?.execute(row).map(drop)
}

/// Notes that the recording reaches at least up to `time`.
pub fn extend_campaign(connection: &Connection, time: UtcTime) -> SqlResult {
    let statement = "UPDATE campaign SET latest_us = max(coalesce(latest_us, ?1), ?1)";
    connection
        .prepare_cached(statement)?
        .execute([time.0])
        .map(drop)
}

/// Marks an agent as finished. If it was the last one, the campaign is over too.
pub fn finish_agent(connection: &Connection, agent: usize) -> SqlResult {
    connection.execute(
        "UPDATE agents SET finished = TRUE, backlog = 0, fault = NULL WHERE agent = ?",
        [agent as u32],
    )?;
    let statement = "UPDATE campaign \
                     SET state = iif(EXISTS (SELECT 1 FROM agents WHERE stopped), ?, ?) \
                     WHERE NOT EXISTS (SELECT 1 FROM agents WHERE NOT finished)";
    connection.execute(statement, [State::Stopped, State::Finished])?;
    // A controller that rejoins a stopped campaign keeps extending it until it learns of the stop.
    // So the end is moved back to when the last agent stopped.
    let statement = "UPDATE campaign SET latest_us = min(latest_us, coalesce(( \
                         SELECT max(time_us) FROM events \
                         WHERE kind = ? AND text LIKE '%: stopped early' \
                     ), latest_us)) \
                     WHERE state = ? AND NOT EXISTS (SELECT 1 FROM agents WHERE NOT stopped)";
    connection
        .execute(statement, params![EventKind::Note, State::Stopped])
        .map(drop)
}

/// Tells readers that follow the file that packets from the time `from` on may have changed.
pub fn mark_change(connection: &Connection, from: UtcTime) -> SqlResult {
    connection
        .prepare_cached("INSERT INTO changes (from_us) VALUES (?)")?
        .execute([from.0])?;
    let oldest = connection.last_insert_rowid() - CHANGES_KEPT;
    connection
        .prepare_cached("DELETE FROM changes WHERE revision < ?")?
        .execute([oldest])
        .map(drop)
}

/// Marks an imported recording as finished, at the time of its last packet.
pub fn finish_import(connection: &Connection, simulated: bool) -> SqlResult {
    let update = "UPDATE campaign SET state = ?, simulated = ?, \
                  latest_us = (SELECT nullif(max(last_us), ?) FROM packet_blocks)";
    connection.execute(update, params![State::Finished, simulated, i64::MIN])?;
    mark_change(connection, UtcTime(i64::MIN))
}
