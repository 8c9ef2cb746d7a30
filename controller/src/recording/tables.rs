//! Reads the small tables whole: the campaign, its agents, its nodes and its stages.

use std::time::Duration;

use rusqlite::Connection;
use tidelab_models::time::UtcTime;

use super::rows::{Agent, Campaign, Node, Stage};
use super::sql::{all, index, time};

/// Converts a stored number of microseconds, ignoring its sign.
pub fn duration(micros: i64) -> Duration {
    Duration::from_micros(micros.unsigned_abs())
}

pub fn campaign(connection: &Connection) -> rusqlite::Result<Campaign> {
    connection
        .prepare_cached("SELECT id, name, origin, simulated, state, latest_us FROM campaign")?
        .query_row([], |row| {
            Ok(Campaign {
                id: row.get::<_, i64>(0)? as u64,
                name: row.get(1)?,
                origin: row.get(2)?,
                simulated: row.get(3)?,
                state: row.get(4)?,
                latest: time(row, 5)?,
            })
        })
}

pub fn agents(connection: &Connection) -> rusqlite::Result<Vec<Agent>> {
    all(
        connection,
        "SELECT name, address, finished, contact_us, backlog, fault FROM agents ORDER BY agent",
        [],
        |row| {
            Ok(Agent {
                name: row.get(0)?,
                address: row.get(1)?,
                finished: row.get(2)?,
                contact: time(row, 3)?,
                backlog: row.get::<_, Option<i64>>(4)?.map(i64::unsigned_abs),
                fault: row.get(5)?,
            })
        },
    )
}

pub fn nodes(connection: &Connection) -> rusqlite::Result<Vec<Node>> {
    all(
        connection,
        "SELECT name, agent, seen_us, fault FROM nodes ORDER BY node",
        [],
        |row| {
            Ok(Node {
                name: row.get(0)?,
                agent: index(row, 1, usize::MAX)?,
                seen: time(row, 2)?,
                fault: row.get(3)?,
            })
        },
    )
}

pub fn stages(connection: &Connection) -> rusqlite::Result<Vec<Stage>> {
    let query = "SELECT step, name, mode, start_us, end_us, first_seq, rounds, flight_us \
                 FROM stages ORDER BY stage";
    all(connection, query, [], |row| {
        Ok(Stage {
            step: row.get(0)?,
            name: row.get(1)?,
            mode: row.get(2)?,
            start: UtcTime(row.get(3)?),
            end: UtcTime(row.get(4)?),
            first_seq: row.get(5)?,
            rounds: row.get(6)?,
            flight: duration(row.get(7)?),
        })
    })
}
