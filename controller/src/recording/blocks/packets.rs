//! Writes blocks of packets, and reads them in order of time.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use rusqlite::types::{FromSqlError, Type};
use rusqlite::{Connection, Row, params};
use tidelab_models::time::UtcTime;

use super::entry::{COLUMNS, Entry, Place};
use super::json::{Emitter, Parser};

/// Packets in a block. A commit writes again each block that it touches, some 40 kB.
pub const FULL: usize = 1024;

type Stored<T = ()> = rusqlite::Result<T>;

/// A block that is being read.
struct Reading {
    text: Vec<u8>,
    base: Place,
    /// Of the next entry in the text.
    place: Option<usize>,
}

impl Reading {
    fn open(connection: &Connection, block: i64) -> Stored<Self> {
        let query = "SELECT base_us, first_packet, entries FROM packet_blocks WHERE block = ?";
        connection.prepare_cached(query)?.query_row([block], |row| {
            let base = Place {
                time: UtcTime(row.get(0)?),
                number: row.get(1)?,
            };
            Ok(Self {
                text: row.get_ref(2)?.as_bytes()?.to_vec(),
                base,
                place: Some(0),
            })
        })
    }

    /// The entry at a place in the text, and the place of the one after it.
    #[inline(always)]
    fn entry(&self, place: usize) -> Stored<(Entry, Option<usize>)> {
        let parsed = Parser::at(&self.text, place)
            .and_then(|mut parser| Some((Entry::parse(self.base, &mut parser)?, parser.end()?)));
        parsed.ok_or_else(|| {
            rusqlite::Error::FromSqlConversionFailure(
                2,
                Type::Text,
                FromSqlError::InvalidType.into(),
            )
        })
    }
}

/// In place of any block with that number.
pub fn store(connection: &Connection, block: i64, entries: &[Entry]) -> Stored {
    let mut sorted: Vec<(Place, &Entry)> =
        entries.iter().map(|entry| (entry.place(), entry)).collect();
    sorted.sort_by_key(|(place, _)| *place);
    let Some(((first, _), (last, _))) = sorted.first().zip(sorted.last()) else {
        return Ok(());
    };
    let numbers = || entries.iter().map(|entry| entry.number);
    let (low, high) = (
        numbers().fold(i64::MAX, i64::min),
        numbers().fold(i64::MIN, i64::max),
    );
    let time = sorted
        .iter()
        .find_map(|(_, entry)| entry.time)
        .filter(|time| last.time.0.checked_sub(time.0).is_some());
    let (base, mut json) = (
        Place {
            time: time.unwrap_or_default(),
            number: low,
        },
        Emitter::new(entries.len()),
    );
    sorted
        .iter()
        .for_each(|(_, entry)| entry.emit(base, &mut json));
    let row = params![
        block,
        first.time.0,
        last.time.0,
        low,
        high,
        base.time.0,
        json.finish()
    ];
    connection
        .prepare_cached("REPLACE INTO packet_blocks VALUES (?, ?, ?, ?, ?, ?, ?)")?
        .execute(row)
        .map(drop)
}

pub fn load(connection: &Connection, block: i64) -> Stored<Vec<Entry>> {
    let (mut reading, mut entries) = (Reading::open(connection, block)?, Vec::with_capacity(FULL));
    while let Some(place) = reading.place {
        let (entry, next) = reading.entry(place)?;
        entries.push(entry);
        reading.place = next;
    }
    Ok(entries)
}

/// Makes a recording's first blocks, of a table that has a row for each packet.
pub fn pack(connection: &Connection, table: &str) -> Stored {
    let mut query = connection.prepare(&format!(
        "SELECT {COLUMNS} FROM {table} ORDER BY time_us, packet"
    ))?;
    let mut entries = query.query_map([], Entry::from_row)?.fuse();
    for block in 1.. {
        let entries: Vec<Entry> = entries.by_ref().take(FULL).collect::<Stored<_>>()?;
        if entries.is_empty() {
            break;
        }
        store(connection, block, &entries)?;
    }
    Ok(())
}

/// From a place on. Only the blocks that overlap are in memory at once.
pub fn scan<T>(
    connection: &Connection,
    from: Place,
    mut each: impl FnMut(&Entry) -> ControlFlow<T>,
) -> Stored<Option<T>> {
    let query = "SELECT first_us, first_packet, block FROM packet_blocks INDEXED BY packet_blocks_by_time \
                 WHERE last_us >= ?1 AND (last_us > ?1 OR last_packet >= ?2) ORDER BY first_us, first_packet";
    let head = |row: &Row| {
        Ok((
            Place {
                time: UtcTime(row.get(0)?),
                number: row.get(1)?,
            },
            row.get::<_, i64>(2)?,
        ))
    };
    let mut query = connection.prepare_cached(query)?;
    let mut unopened = query.query_map([from.time.0, from.number], head)?.fuse();
    // Each under a place that its next entry does not come before.
    let (mut open, mut coming) = (
        BTreeMap::<(Place, i64), Reading>::new(),
        unopened.next().transpose()?,
    );
    loop {
        let ((_, block), mut reading) = match (open.first_entry(), coming) {
            (Some(first), coming) if coming.is_none_or(|coming| *first.key() <= coming) => {
                first.remove_entry()
            }
            (_, None) => return Ok(None),
            (_, Some(head)) => {
                coming = unopened.next().transpose()?;
                (head, Reading::open(connection, head.1)?)
            }
        };
        let limit = open
            .keys()
            .next()
            .copied()
            .into_iter()
            .chain(coming)
            .map(|(place, _)| place)
            .min();
        while let Some(place) = reading.place {
            let (entry, next) = reading.entry(place)?;
            if limit.is_some_and(|limit| entry.place() > limit) {
                open.insert((entry.place(), block), reading);
                break;
            }
            reading.place = next;
            if entry.place() >= from
                && let ControlFlow::Break(end) = each(&entry)
            {
                return Ok(Some(end));
            }
        }
    }
}

/// The same for a recording from before version 3.
pub fn scan_rows<T>(
    connection: &Connection,
    from: Place,
    mut each: impl FnMut(&Entry) -> ControlFlow<T>,
) -> Stored<Option<T>> {
    let filter = if from.time > Place::FIRST.time {
        "time_us >= ?1"
    } else {
        "time_us NOTNULL OR packet >= ?1"
    };
    let query = format!(
        "SELECT {COLUMNS} FROM packets INDEXED BY packets_by_time WHERE {filter} ORDER BY time_us, packet"
    );
    let key = if from.time > Place::FIRST.time {
        from.time.0
    } else {
        from.number
    };
    for entry in connection
        .prepare_cached(&query)?
        .query_map([key], Entry::from_row)?
    {
        if let Some(ControlFlow::Break(end)) = Some(entry?)
            .filter(|entry| entry.place() >= from)
            .map(|it| each(&it))
        {
            return Ok(Some(end));
        }
    }
    Ok(None)
}
