//! Gathers an agent's records into blocks.

use std::ops::Range;

use prost::Message;
use rusqlite::{Connection, OptionalExtension, params};
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::{Record, Stamp};

use super::json::Emitter;
use crate::recording::clocks::Moment;

const FULL: usize = 1024;
/// The times in a block lie this close to its first, so that no difference of them overflows.
const REACH_US: u64 = 1 << 60;

type Stored<T = ()> = rusqlite::Result<T>;

/// The last record of a spool.
#[derive(Clone, Copy)]
pub struct Last {
    pub number: u64,
    pub boot: u64,
    pub monotonic_us: i64,
    pub time: UtcTime,
}

/// Whose a record is.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Source {
    pub spool: u64,
    pub agent: u32,
}

/// The records that are not written yet.
#[derive(Default)]
pub struct Block {
    source: Source,
    boot: u64,
    numbers: Range<u64>,
    /// The monotonic, wall and corrected times, the uncertainty, and the place in `bodies`.
    entries: Vec<([i64; 3], Option<i64>, usize)>,
    bodies: Vec<u8>,
}

impl Block {
    pub fn add(
        &mut self,
        connection: &Connection,
        source: Source,
        record: &Record,
        moment: Moment,
    ) -> Stored {
        self.begin(
            connection,
            source,
            record.number,
            record.stamp.unwrap_or_default(),
            moment,
        )?;
        // A vector has room for anything.
        let _ = Record {
            number: 0,
            stamp: None,
            ..record.clone()
        }
        .encode(&mut self.bodies);
        Ok(())
    }

    /// Whether this record is here or in the recording.
    pub fn has(&self, connection: &Connection, spool: u64, number: u64) -> Stored<bool> {
        let query = "SELECT last_number >= ?2 FROM record_blocks WHERE spool = ?1 AND first_number <= ?2 \
                     ORDER BY first_number DESC LIMIT 1";
        let stored = connection
            .prepare_cached(query)?
            .query_row([spool as i64, number as i64], |row| row.get(0));
        Ok(stored.optional()? == Some(true)
            || self.source.spool == spool && self.numbers.contains(&number))
    }

    pub fn flush(&mut self, connection: &Connection) -> Stored {
        let Some(&(base @ [monotonic_us, wall_us, time_us], ..)) = self.entries.last() else {
            return Ok(());
        };
        let mut json = Emitter::new(self.entries.len());
        let ends = self
            .entries
            .iter()
            .skip(1)
            .map(|(.., start)| *start)
            .chain([self.bodies.len()]);
        for (&(times, uncertainty_us, start), end) in self.entries.iter().zip(ends) {
            let [monotonic, wall, time] = [0, 1, 2].map(|clock| times[clock] - base[clock]);
            for value in [
                monotonic,
                wall - monotonic,
                time - monotonic,
                start as i64,
                (end - start) as i64,
            ] {
                json.integer(Some(value));
            }
            json.integer(uncertainty_us);
            json.end_entry();
        }
        let (first, last) = (
            self.numbers.start as i64,
            self.numbers.end.wrapping_sub(1) as i64,
        );
        let (spool, agent, boot) = (
            self.source.spool as i64,
            self.source.agent,
            self.boot as i64,
        );
        let row = params![
            spool,
            first,
            last,
            agent,
            boot,
            monotonic_us,
            wall_us,
            time_us,
            json.finish(),
            self.bodies
        ];
        connection
            .prepare_cached("INSERT INTO record_blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?
            .execute(row)?;
        self.entries.clear();
        self.bodies.clear();
        Ok(())
    }

    /// The record's body is to be appended next.
    fn begin(
        &mut self,
        connection: &Connection,
        source: Source,
        number: u64,
        stamp: Stamp,
        moment: Moment,
    ) -> Stored {
        let times = [stamp.monotonic_us, stamp.wall_us, moment.time.0];
        let is_near = |(first, ..): &([i64; 3], _, _)| {
            first
                .iter()
                .zip(times)
                .all(|(a, b)| a.abs_diff(b) < REACH_US)
        };
        let follows = (source, stamp.boot, number) == (self.source, self.boot, self.numbers.end);
        if !(follows && self.entries.len() < FULL && self.entries.first().is_some_and(is_near)) {
            self.flush(connection)?;
            (self.source, self.boot, self.numbers.start) = (source, stamp.boot, number);
        }
        self.numbers.end = number.wrapping_add(1);
        self.entries
            .push((times, moment.uncertainty_us, self.bodies.len()));
        Ok(())
    }
}

pub fn last(connection: &Connection, spool: u64) -> Stored<Option<Last>> {
    let query = "SELECT last_number, boot, monotonic_us, time_us FROM record_blocks WHERE spool = ? \
                 ORDER BY first_number DESC LIMIT 1";
    let last = connection
        .prepare_cached(query)?
        .query_row([spool as i64], |row| {
            let (number, boot, monotonic_us, time): (i64, i64, i64, i64) = row.try_into()?;
            Ok(Last {
                number: number.unsigned_abs(),
                boot: boot as u64,
                monotonic_us,
                time: UtcTime(time),
            })
        });
    last.optional()
}

/// Makes blocks of the rows of a recording from before version 3.
pub fn pack(connection: &Connection) -> Stored {
    let (mut query, mut block) = (
        connection.prepare("SELECT * FROM records ORDER BY spool, number")?,
        Block::default(),
    );
    let mut rows = query.query([])?;
    while let Some(row) = rows.next()? {
        let (spool, number, agent, boot, monotonic_us, wall_us, time, uncertainty_us): (
            i64,
            i64,
            _,
            i64,
            _,
            _,
            _,
            _,
        ) = row.try_into()?;
        let (stamp, moment) = (
            Stamp {
                boot: boot as u64,
                monotonic_us,
                wall_us,
            },
            Moment {
                time: UtcTime(time),
                uncertainty_us,
            },
        );
        block.begin(
            connection,
            Source {
                spool: spool as u64,
                agent,
            },
            number as u64,
            stamp,
            moment,
        )?;
        block.bodies.extend(row.get_ref(8)?.as_blob()?);
    }
    block.flush(connection)
}
