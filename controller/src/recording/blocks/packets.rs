//! Writes blocks of packets, and reads them in order of time.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use rusqlite::types::{FromSqlError, Type};
use rusqlite::{Connection, Row, params};
use tidelab_models::time::UtcTime;

use super::entry::{COLUMNS, Entry, Place};
use super::json::{Emitter, Parser};
use crate::recording::sql::SqlResult;

/// The number of packets in a full block. A commit rewrites each block that it touches, some 40 kB.
pub const FULL: usize = 1024;

/// A block that is being read.
struct BlockReader {
    text: Vec<u8>,
    base: Place,
    /// Where the next entry begins in the text, or `None` after the last.
    offset: Option<usize>,
}

impl BlockReader {
    fn open(connection: &Connection, block: i64) -> SqlResult<Self> {
        let query = "SELECT base_us, first_packet, entries FROM packet_blocks WHERE block = ?";
        connection.prepare_cached(query)?.query_row([block], |row| {
            let base = Place {
                time: UtcTime(row.get(0)?),
                number: row.get(1)?,
            };
            Ok(Self {
                text: row.get_ref(2)?.as_bytes()?.to_vec(),
                base,
                offset: Some(0),
            })
        })
    }

    /// Parses the entry at `offset` in the text, and returns it with the offset of the next one.
    #[inline(always)]
    fn entry(&self, offset: usize) -> SqlResult<(Entry, Option<usize>)> {
        let parsed = Parser::at(&self.text, offset)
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

/// Writes a block, in place of any block with that number.
pub fn store(connection: &Connection, block: i64, entries: &[Entry]) -> SqlResult {
    let mut sorted: Vec<(Place, &Entry)> =
        entries.iter().map(|entry| (entry.place(), entry)).collect();
    sorted.sort_by_key(|(place, _)| *place);
    let Some(((first, _), (last, _))) = sorted.first().zip(sorted.last()) else {
        return Ok(());
    };
    let numbers = || entries.iter().map(|entry| entry.number);
    let low = numbers().fold(i64::MAX, i64::min);
    let high = numbers().fold(i64::MIN, i64::max);
    let time = sorted
        .iter()
        .find_map(|(_, entry)| entry.time)
        .filter(|time| last.time.0.checked_sub(time.0).is_some());
    let base = Place {
        time: time.unwrap_or_default(),
        number: low,
    };
    let mut json = Emitter::new(entries.len());
    for (_, entry) in &sorted {
        entry.emit(base, &mut json);
    }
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

/// Reads all entries of a block.
pub fn load(connection: &Connection, block: i64) -> SqlResult<Vec<Entry>> {
    let mut reader = BlockReader::open(connection, block)?;
    let mut entries = Vec::with_capacity(FULL);
    while let Some(offset) = reader.offset {
        let (entry, next) = reader.entry(offset)?;
        entries.push(entry);
        reader.offset = next;
    }
    Ok(entries)
}

/// Makes a recording's first blocks from a table that has a row for each packet.
pub fn pack(connection: &Connection, table: &str) -> SqlResult {
    let mut query = connection.prepare(&format!(
        "SELECT {COLUMNS} FROM {table} ORDER BY time_us, packet"
    ))?;
    let mut entries = query.query_map([], Entry::from_row)?.fuse();
    for block in 1.. {
        let entries: Vec<Entry> = entries.by_ref().take(FULL).collect::<SqlResult<_>>()?;
        if entries.is_empty() {
            break;
        }
        store(connection, block, &entries)?;
    }
    Ok(())
}

/// Calls `each` with the entries in order, from the place `from` until it breaks off. Only blocks
/// that overlap in time are in memory at once.
pub fn scan<T>(
    connection: &Connection,
    from: Place,
    mut each: impl FnMut(&Entry) -> ControlFlow<T>,
) -> SqlResult<Option<T>> {
    let query = "SELECT first_us, first_packet, block \
                 FROM packet_blocks INDEXED BY packet_blocks_by_time WHERE last_us >= ?1 \
                 AND (last_us > ?1 OR last_packet >= ?2) ORDER BY first_us, first_packet";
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
    // Each open block is filed under a place that its next entry does not come before.
    let mut open = BTreeMap::<(Place, i64), BlockReader>::new();
    let mut coming = unopened.next().transpose()?;
    loop {
        let ((_, block), mut reader) = match (open.first_entry(), coming) {
            (Some(first), coming) if coming.is_none_or(|coming| *first.key() <= coming) => {
                first.remove_entry()
            }
            (_, None) => return Ok(None),
            (_, Some(head)) => {
                coming = unopened.next().transpose()?;
                (head, BlockReader::open(connection, head.1)?)
            }
        };
        // This block can be read until another block's entries may come first.
        let limit = open
            .keys()
            .next()
            .copied()
            .into_iter()
            .chain(coming)
            .map(|(place, _)| place)
            .min();
        while let Some(offset) = reader.offset {
            let (entry, next) = reader.entry(offset)?;
            if limit.is_some_and(|limit| entry.place() > limit) {
                open.insert((entry.place(), block), reader);
                break;
            }
            reader.offset = next;
            if entry.place() >= from
                && let ControlFlow::Break(end) = each(&entry)
            {
                return Ok(Some(end));
            }
        }
    }
}

/// Does what [`scan`] does, for a recording from before version 3, which has no blocks.
pub fn scan_rows<T>(
    connection: &Connection,
    from: Place,
    mut each: impl FnMut(&Entry) -> ControlFlow<T>,
) -> SqlResult<Option<T>> {
    let (filter, key) = if from.time > Place::FIRST.time {
        ("time_us >= ?1", from.time.0)
    } else {
        ("time_us NOTNULL OR packet >= ?1", from.number)
    };
    let query = format!(
        "SELECT {COLUMNS} FROM packets INDEXED BY packets_by_time WHERE {filter} \
         ORDER BY time_us, packet"
    );

    for entry in connection
        .prepare_cached(&query)?
        .query_map([key], Entry::from_row)?
    {
        let entry = entry?;
        if entry.place() >= from
            && let ControlFlow::Break(end) = each(&entry)
        {
            return Ok(Some(end));
        }
    }
    Ok(None)
}
