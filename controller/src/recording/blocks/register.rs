//! Finds a packet among the blocks by its ends, kind and `seq`, so that a later record can add to
//! it.
//!
//! The blocks in use are held in memory. Of the others, only the range of each counter's numbers
//! is.

use std::collections::BTreeMap;

use foldhash::HashMap;
use rusqlite::Connection;

use super::entry::Entry;
use super::packets::{self, FULL};
use crate::plan::schedule::PREFLIGHT_SEQ;
use crate::recording::reader::all;
use crate::recording::rows::Kind;

/// Blocks that stay in memory after a commit.
const HELD: usize = 32;

type Stored<T = ()> = rusqlite::Result<T>;
/// The node that chose a `seq`, and whether outside the steps. Each counter rises with time, at a
/// rate of its own.
type Counter = (u32, bool);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key {
    pub seq: u32,
    pub tx: u32,
    pub rx: u32,
    pub kind: Kind,
}

/// The numbers that one counter gave to the packets of one full block.
struct Span {
    block: i64,
    low: u32,
    high: u32,
    /// The highest of this span and of all before it.
    reach: u32,
}

struct Held {
    entries: Vec<Entry>,
    is_changed: bool,
    /// The commit that last used it.
    used: u64,
}

/// After a transaction that failed, it must be made anew.
#[derive(Default)]
pub struct Register {
    /// SQLite's count of other connections' commits, when it last looked.
    data_version: Option<i64>,
    spans: HashMap<Counter, Vec<Span>>,
    /// The last block that is in `spans`. New packets go into the one after it.
    closed: i64,
    held: BTreeMap<i64, Held>,
    /// Of the held packets: the block, and the place in it.
    places: HashMap<Key, (i64, usize)>,
    last_number: i64,
    commits: u64,
}

impl Key {
    fn of(entry: &Entry) -> Option<Self> {
        Some(Self {
            seq: entry.seq?.try_into().ok()?,
            tx: entry.tx,
            rx: entry.rx,
            kind: entry.kind?,
        })
    }

    fn counter(self) -> Counter {
        (
            if matches!(self.kind, Kind::Reply | Kind::Ack) {
                self.rx
            } else {
                self.tx
            },
            self.seq >= PREFLIGHT_SEQ,
        )
    }
}

impl Register {
    /// At the start of a transaction. Another program may have written since the last.
    pub fn begin(&mut self, connection: &Connection) -> Stored {
        let version = connection
            .prepare_cached("PRAGMA data_version")?
            .query_row([], |row| row.get(0))?;
        if self.data_version.replace(version) == Some(version) {
            return Ok(());
        }
        self.held.clear();
        self.places.clear();
        let query = "SELECT block, last_packet FROM packet_blocks WHERE block > ? ORDER BY block";
        let blocks: Vec<(i64, i64)> = all(connection, query, [self.closed], |row| row.try_into())?;
        for &(block, last_number) in &blocks {
            let entries = packets::load(connection, block)?;
            self.last_number = self.last_number.max(last_number);
            if entries.len() < FULL && blocks.last() == Some(&(block, last_number)) {
                self.closed = block - 1;
                self.hold(block, entries);
            } else {
                self.closed = block;
                add_spans(&mut self.spans, block, &entries);
            }
        }
        Ok(())
    }

    pub fn find(&mut self, connection: &Connection, key: Key) -> Stored<Option<&Entry>> {
        let place = self.locate(connection, key)?;
        Ok(place.and_then(|(block, place)| self.held.get(&block)?.entries.get(place)))
    }

    /// Replaces the packet with what `change` makes of it, which must have the same key. `None`
    /// changes nothing.
    pub fn update(
        &mut self,
        connection: &Connection,
        key: Key,
        change: impl FnOnce(Option<&Entry>) -> Option<Entry>,
    ) -> Stored {
        let found = self
            .locate(connection, key)?
            .and_then(|(block, place)| Some((self.held.get_mut(&block)?, place)));
        match found {
            None => change(None).into_iter().for_each(|entry| self.add(entry)),
            Some((held, place)) => {
                held.used = self.commits;
                if let Some(entry) = change(Some(&held.entries[place])) {
                    (held.entries[place], held.is_changed) = (entry, true);
                }
            }
        }
        Ok(())
    }

    /// It gets the next number.
    pub fn add(&mut self, entry: Entry) {
        let block = self.closed + 1;
        let empty = || Held {
            entries: Vec::with_capacity(FULL),
            is_changed: true,
            used: 0,
        };
        let held = self.held.entry(block).or_insert_with(empty);
        self.last_number += 1;
        if let Some(key) = Key::of(&entry) {
            self.places.insert(key, (block, held.entries.len()));
        }
        held.entries.push(Entry {
            number: self.last_number,
            ..entry
        });
        (held.is_changed, held.used) = (true, self.commits);
        if held.entries.len() >= FULL {
            self.closed = block;
            add_spans(&mut self.spans, block, &held.entries);
        }
    }

    /// At the end of a transaction.
    pub fn flush(&mut self, connection: &Connection) -> Stored {
        for (block, held) in self.held.iter_mut().filter(|(_, held)| held.is_changed) {
            packets::store(connection, *block, &held.entries)?;
            held.is_changed = false;
        }
        let mut full: Vec<_> = self
            .held
            .range(..=self.closed)
            .map(|(block, held)| (held.used, *block))
            .collect();
        full.sort_unstable();
        for held in full
            .iter()
            .rev()
            .skip(HELD)
            .filter_map(|(_, block)| self.held.remove(block))
        {
            for key in held.entries.iter().filter_map(Key::of) {
                self.places.remove(&key);
            }
        }
        self.commits += 1;
        Ok(())
    }

    fn locate(&mut self, connection: &Connection, key: Key) -> Stored<Option<(i64, usize)>> {
        loop {
            if let Some(place) = self.places.get(&key) {
                return Ok(Some(*place));
            }
            let spans = self
                .spans
                .get(&key.counter())
                .filter(|spans| spans.last().is_some_and(|it| key.seq <= it.reach));
            let Some(spans) = spans else { return Ok(None) };
            let mut spans = spans[spans.partition_point(|span| span.reach < key.seq)..].iter();
            let may_have = |span: &&Span| {
                (span.low..=span.high).contains(&key.seq) && !self.held.contains_key(&span.block)
            };
            let Some(&Span { block, .. }) = spans.find(may_have) else {
                return Ok(None);
            };
            self.hold(block, packets::load(connection, block)?);
        }
    }

    fn hold(&mut self, block: i64, entries: Vec<Entry>) {
        self.places.extend(
            entries
                .iter()
                .zip(0..)
                .filter_map(|(entry, place)| Some((Key::of(entry)?, (block, place)))),
        );
        self.held.insert(
            block,
            Held {
                entries,
                is_changed: false,
                used: self.commits,
            },
        );
    }
}

fn add_spans(all: &mut HashMap<Counter, Vec<Span>>, block: i64, entries: &[Entry]) {
    for key in entries.iter().filter_map(Key::of) {
        let (spans, seq) = (all.entry(key.counter()).or_default(), key.seq);
        let reach = spans.last().map_or(seq, |last| last.reach.max(seq));
        match spans.last_mut().filter(|last| last.block == block) {
            Some(last) => {
                *last = Span {
                    block,
                    low: last.low.min(seq),
                    high: last.high.max(seq),
                    reach,
                }
            }
            None => spans.push(Span {
                block,
                low: seq,
                high: seq,
                reach,
            }),
        }
    }
}
