//! Cues, and the stages' times that follow from them. A cue is a key that was pressed or the end of
//! a route, either of which lets a campaign go on early.

use prost::Message;
use rusqlite::{Connection, OptionalExtension, params};
use tidelab_agent::script;
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::{Arrival, Cue, Dispatch, Script};

use super::Stage;
use super::sql::all;
use super::updates::mark_change;

/// What a campaign waits for, and what of that has come.
#[derive(Debug, Clone, Default)]
pub struct Progress {
    /// The rule that times each stage, with the routes and the TSCH schedules.
    pub script: Script,
    /// The cues that have been given.
    pub cues: Vec<Cue>,
    /// The waypoints that have been reached, by route and then in order.
    pub arrivals: Vec<Arrival>,
}

impl Progress {
    pub(super) fn load(connection: &Connection) -> rusqlite::Result<Self> {
        let bytes: Option<Vec<u8>> = connection
            .prepare_cached("SELECT message FROM script")?
            .query_row([], |row| row.get(0))
            .optional()?;
        let script = Script::decode(&bytes.unwrap_or_default()[..])
            .map_err(|_| rusqlite::Error::InvalidColumnIndex(0))?;
        let cue = |row: &rusqlite::Row| {
            Ok(Cue {
                number: row.get(0)?,
                time_us: row.get(1)?,
            })
        };
        let arrival = |row: &rusqlite::Row| {
            Ok(Arrival {
                cue: row.get(0)?,
                waypoint: row.get(1)?,
                time_us: row.get(2)?,
            })
        };
        Ok(Self {
            script,
            cues: all(connection, "SELECT number, time_us FROM cues", [], cue)?,
            arrivals: all(
                connection,
                "SELECT * FROM arrivals ORDER BY cue, waypoint",
                [],
                arrival,
            )?,
        })
    }

    /// Returns the stage at `now`. During a rest within a step, that is the stage which follows.
    pub fn stage(&self, now: UtcTime) -> Option<usize> {
        script::current(
            &self.script.rules,
            &script::times(&self.script.rules, &self.cues),
            now,
        )
    }

    /// Returns when the cue with this number was given, if it was.
    pub fn cue(&self, number: u32) -> Option<UtcTime> {
        self.cues
            .iter()
            .find(|cue| cue.number == number)
            .map(|cue| UtcTime(cue.time_us))
    }

    /// Returns the stage at `now` and its cue, if that cue is still to come and would end the
    /// stage.
    pub fn awaited(&self, now: UtcTime) -> Option<(usize, u32)> {
        let stage = self.stage(now)?;
        let rule = Some(&self.script.rules[stage]).filter(|rule| rule.expected_us.is_some())?;
        rule.cue
            .filter(|number| {
                self.cue(*number)
                    .is_none_or(|time| time > now + script::LEAD)
            })
            .map(|number| (stage, number))
    }

    /// Whether this cue would end the last step, and with it the campaign.
    pub fn ends_the_campaign(&self, number: u32, stages: &[Stage]) -> bool {
        let last_step = stages.iter().rposition(|stage| stage.step.is_some());
        last_step
            .and_then(|stage| self.script.rules.get(stage))
            .is_some_and(|rule| rule.cue == Some(number))
    }

    /// Returns when the campaign stops waiting for this cue, and goes on without it.
    pub fn limit(&self, number: u32) -> Option<UtcTime> {
        let last = self
            .script
            .rules
            .iter()
            .rposition(|rule| rule.cue == Some(number))?;
        Some(script::times(&self.script.rules, &self.cues)[last].end)
    }

    /// Returns when the campaign should end, if it has cues.
    pub fn expected_end(&self, now: UtcTime) -> Option<UtcTime> {
        script::expected_times(&self.script.rules, &self.cues, now)
            .last()
            .map(|last| last.end)
    }
}

/// Stores a cue and moves the stages' times. Returns whether the cue changed anything.
pub fn add(connection: &Connection, cue: Cue) -> rusqlite::Result<bool> {
    let mut progress = Progress::load(connection)?;
    if !script::learn(&mut progress.cues, cue) {
        return Ok(false);
    }
    connection.execute(
        "REPLACE INTO cues VALUES (?, ?)",
        params![cue.number, cue.time_us],
    )?;
    let mut update =
        connection.prepare_cached("UPDATE stages SET start_us = ?, end_us = ? WHERE stage = ?")?;
    for (times, stage) in script::times(&progress.script.rules, &progress.cues)
        .into_iter()
        .zip(0..)
    {
        update.execute(params![times.start.0, times.end.0, stage])?;
    }
    mark_change(connection, UtcTime(cue.time_us)).map(|()| true)
}

/// Adds a TSCH schedule to the script, unless it is there already.
pub fn add_schedule(connection: &Connection, schedule: &Dispatch) -> rusqlite::Result<()> {
    let mut script = Progress::load(connection)?.script;
    if script::learn_schedule(&mut script, schedule) {
        connection.execute("UPDATE script SET message = ?", [script.encode_to_vec()])?;
    }
    Ok(())
}

/// Stores an arrival at a waypoint, unless it is there already.
pub fn add_arrival(connection: &Connection, arrival: Arrival) -> rusqlite::Result<()> {
    connection
        .execute(
            "INSERT INTO arrivals VALUES (?, ?, ?) ON CONFLICT DO NOTHING",
            params![arrival.cue, arrival.waypoint, arrival.time_us],
        )
        .map(drop)
}
