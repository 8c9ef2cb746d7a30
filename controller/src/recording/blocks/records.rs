//! Gathers an agent's records into blocks.

use std::ops::Range;

use prost::Message;
use rusqlite::{Connection, OptionalExtension, params};
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::{Record, Stamp};

use super::json::Emitter;
use crate::recording::clocks::Moment;
use crate::recording::sql::SqlResult;

/// The number of records in a full block.
const FULL: usize = 1024;
/// The times in a block lie this close to its first, so that no difference of them overflows.
const REACH_US: u64 = 1 << 60;

/// The last record of a spool.
#[derive(Clone, Copy)]
pub struct Last {
    pub number: u64,
    pub boot: u64,
    pub monotonic_us: i64,
    pub time: UtcTime,
}

/// The spool and the agent that a record comes from.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Source {
    pub spool: u64,
    pub agent: u32,
}

/// Consecutive records of one spool and boot that are not written yet.
#[derive(Default)]
pub struct Block {
    source: Source,
    boot: u64,
    numbers: Range<u64>,
    entries: Vec<PendingRecord>,
    /// The encoded records, one after the other.
    bodies: Vec<u8>,
}

struct PendingRecord {
    /// The monotonic, wall and corrected times, in microseconds.
    times: [i64; 3],
    uncertainty_us: Option<i64>,
    /// Where its body begins in [`Block::bodies`].
    start: usize,
}

impl Block {
    /// Appends a record. The block is written first if the record cannot join it.
    pub fn add(
        &mut self,
        connection: &Connection,
        source: Source,
        record: &Record,
        moment: Moment,
    ) -> SqlResult {
        self.begin(
            connection,
            source,
            record.number,
            record.stamp.unwrap_or_default(),
            moment,
        )?;
        let body = Record {
            number: 0,
            stamp: None,
            ..record.clone()
        };
        // Encoding fails only for want of room, and a vector grows.
        let _ = body.encode(&mut self.bodies);
        Ok(())
    }

    /// Whether this record is here or in the recording.
    pub fn has(&self, connection: &Connection, spool: u64, number: u64) -> SqlResult<bool> {
        let query = "SELECT last_number >= ?2 FROM record_blocks WHERE spool = ?1 \
                     AND first_number <= ?2 ORDER BY first_number DESC LIMIT 1";
        let stored = connection
            .prepare_cached(query)?
            .query_row([spool as i64, number as i64], |row| row.get(0));
        Ok(stored.optional()? == Some(true)
            || self.source.spool == spool && self.numbers.contains(&number))
    }

    /// Writes the pending records as one row, if there are any.
    pub fn flush(&mut self, connection: &Connection) -> SqlResult {
        let Some(last) = self.entries.last() else {
            return Ok(());
        };
        let base = last.times;
        let [monotonic_us, wall_us, time_us] = base;
        let mut json = Emitter::new(self.entries.len());
        let later_starts = self.entries.iter().skip(1).map(|entry| entry.start);
        let ends = later_starts.chain([self.bodies.len()]);
        for (entry, end) in self.entries.iter().zip(ends) {
            let [monotonic, wall, time] = [0, 1, 2].map(|clock| entry.times[clock] - base[clock]);
            json.integer(Some(monotonic));
            json.integer(Some(wall - monotonic));
            json.integer(Some(time - monotonic));
            json.integer(Some(entry.start as i64));
            json.integer(Some((end - entry.start) as i64));
            json.integer(entry.uncertainty_us);
            json.end_entry();
        }
        let row = params![
            self.source.spool as i64,
            self.numbers.start as i64,
            self.numbers.end.wrapping_sub(1) as i64,
            self.source.agent,
            self.boot as i64,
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

    /// Begins a record, whose body the caller must append to `bodies` next.
    fn begin(
        &mut self,
        connection: &Connection,
        source: Source,
        number: u64,
        stamp: Stamp,
        moment: Moment,
    ) -> SqlResult {
        let times = [stamp.monotonic_us, stamp.wall_us, moment.time.0];
        let is_near = |first: &PendingRecord| {
            first
                .times
                .iter()
                .zip(times)
                .all(|(a, b)| a.abs_diff(b) < REACH_US)
        };
        let follows = (source, stamp.boot, number) == (self.source, self.boot, self.numbers.end);
        if !(follows && self.entries.len() < FULL && self.entries.first().is_some_and(is_near)) {
            self.flush(connection)?;
            self.source = source;
            self.boot = stamp.boot;
            self.numbers.start = number;
        }
        self.numbers.end = number.wrapping_add(1);
        self.entries.push(PendingRecord {
            times,
            uncertainty_us: moment.uncertainty_us,
            start: self.bodies.len(),
        });
        Ok(())
    }
}

/// Reads the last stored record of a spool.
pub fn last(connection: &Connection, spool: u64) -> SqlResult<Option<Last>> {
    let query = "SELECT last_number, boot, monotonic_us, time_us FROM record_blocks \
                 WHERE spool = ? ORDER BY first_number DESC LIMIT 1";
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
pub fn pack(connection: &Connection) -> SqlResult {
    let mut query = connection.prepare("SELECT * FROM records ORDER BY spool, number")?;
    let mut block = Block::default();
    let mut rows = query.query([])?;
    while let Some(row) = rows.next()? {
        let spool = row.get::<_, i64>(0)? as u64;
        let number = row.get::<_, i64>(1)? as u64;
        let source = Source {
            spool,
            agent: row.get(2)?,
        };
        let stamp = Stamp {
            boot: row.get::<_, i64>(3)? as u64,
            monotonic_us: row.get(4)?,
            wall_us: row.get(5)?,
        };
        let moment = Moment {
            time: UtcTime(row.get(6)?),
            uncertainty_us: row.get(7)?,
        };
        block.begin(connection, source, number, stamp, moment)?;
        block.bodies.extend(row.get_ref(8)?.as_blob()?);
    }
    block.flush(connection)
}
