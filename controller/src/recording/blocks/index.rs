//! Finds a packet among the blocks by its ends, kind and `seq`, so that a later record can add to
//! it.
//!
//! The blocks in use are cached in memory. For the others, only the range of each counter's numbers
//! is kept, which tells what block to load.

use std::collections::BTreeMap;

use foldhash::HashMap;
use rusqlite::Connection;

use super::entry::Entry;
use super::packets::{self, FULL};
use crate::plan::schedule::PREFLIGHT_SEQ;
use crate::recording::rows::Kind;
use crate::recording::sql::{SqlResult, all};

/// How many full blocks stay in memory after a commit.
const CACHED_BLOCKS: usize = 32;

/// Names a series of `seq` numbers, by the node that chose them and by whether they are outside the
/// steps. Each series rises with time, at a rate of its own.
type Counter = (u32, bool);

/// What identifies a packet in the records of both its ends.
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
    /// The highest number in this span and in all before it.
    highest_so_far: u32,
}

struct CachedBlock {
    entries: Vec<Entry>,
    is_changed: bool,
    /// The commit that last used it.
    used: u64,
}

/// An index of a recording's packets, through which they are added and changed. It must be
/// discarded after a transaction that failed.
#[derive(Default)]
pub struct PacketIndex {
    /// SQLite's count of other connections' commits, as of the last transaction.
    data_version: Option<i64>,
    spans: HashMap<Counter, Vec<Span>>,
    /// The last block that is in `spans`. New packets go into the one after it.
    last_full_block: i64,
    cache: BTreeMap<i64, CachedBlock>,
    /// For each cached packet, its block and its index in that block.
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
        // An answer carries the `seq` of the packet that it answers.
        let is_answer = matches!(self.kind, Kind::Reply | Kind::Ack);
        let node = if is_answer { self.rx } else { self.tx };
        (node, self.seq >= PREFLIGHT_SEQ)
    }
}

impl PacketIndex {
    /// Call this at the start of a transaction. It catches up with what other programs have
    /// written.
    pub fn begin(&mut self, connection: &Connection) -> SqlResult {
        let version = connection
            .prepare_cached("PRAGMA data_version")?
            .query_row([], |row| row.get(0))?;
        if self.data_version.replace(version) == Some(version) {
            return Ok(());
        }
        self.cache.clear();
        self.places.clear();
        let query = "SELECT block, last_packet FROM packet_blocks WHERE block > ? ORDER BY block";
        let blocks: Vec<(i64, i64)> = all(connection, query, [self.last_full_block], |row| {
            row.try_into()
        })?;
        for &(block, last_number) in &blocks {
            let entries = packets::load(connection, block)?;
            self.last_number = self.last_number.max(last_number);
            if entries.len() < FULL && blocks.last() == Some(&(block, last_number)) {
                self.last_full_block = block - 1;
                self.add_to_cache(block, entries);
            } else {
                self.last_full_block = block;
                add_spans(&mut self.spans, block, &entries);
            }
        }
        Ok(())
    }

    pub fn find(&mut self, connection: &Connection, key: Key) -> SqlResult<Option<&Entry>> {
        let place = self.locate(connection, key)?;
        Ok(place.and_then(|(block, place)| self.cache.get(&block)?.entries.get(place)))
    }

    /// Replaces the packet with what `change` makes of it, which must have the same key. `None`
    /// changes nothing.
    pub fn update(
        &mut self,
        connection: &Connection,
        key: Key,
        change: impl FnOnce(Option<&Entry>) -> Option<Entry>,
    ) -> SqlResult {
        let found = self
            .locate(connection, key)?
            .and_then(|(block, place)| Some((self.cache.get_mut(&block)?, place)));
        match found {
            None => {
                if let Some(entry) = change(None) {
                    self.add(entry);
                }
            }
            Some((cached, place)) => {
                cached.used = self.commits;
                if let Some(entry) = change(Some(&cached.entries[place])) {
                    cached.entries[place] = entry;
                    cached.is_changed = true;
                }
            }
        }
        Ok(())
    }

    /// Adds a new packet, and gives it the next number.
    pub fn add(&mut self, entry: Entry) {
        let block = self.last_full_block + 1;
        let empty = || CachedBlock {
            entries: Vec::with_capacity(FULL),
            is_changed: true,
            used: 0,
        };
        let cached = self.cache.entry(block).or_insert_with(empty);
        self.last_number += 1;
        if let Some(key) = Key::of(&entry) {
            self.places.insert(key, (block, cached.entries.len()));
        }
        cached.entries.push(Entry {
            number: self.last_number,
            ..entry
        });
        cached.is_changed = true;
        cached.used = self.commits;
        if cached.entries.len() >= FULL {
            self.last_full_block = block;
            add_spans(&mut self.spans, block, &cached.entries);
        }
    }

    /// Call this at the end of a transaction. It writes the changed blocks, and evicts from the
    /// cache those that have been unused for longest.
    pub fn flush(&mut self, connection: &Connection) -> SqlResult {
        for (block, cached) in self
            .cache
            .iter_mut()
            .filter(|(_, cached)| cached.is_changed)
        {
            packets::store(connection, *block, &cached.entries)?;
            cached.is_changed = false;
        }
        let mut full: Vec<_> = self
            .cache
            .range(..=self.last_full_block)
            .map(|(block, cached)| (cached.used, *block))
            .collect();
        full.sort_unstable();
        for cached in full
            .iter()
            .rev()
            .skip(CACHED_BLOCKS)
            .filter_map(|(_, block)| self.cache.remove(block))
        {
            for key in cached.entries.iter().filter_map(Key::of) {
                self.places.remove(&key);
            }
        }
        self.commits += 1;
        Ok(())
    }

    /// Returns a packet's block and its index there, loading each block that may have it.
    fn locate(&mut self, connection: &Connection, key: Key) -> SqlResult<Option<(i64, usize)>> {
        loop {
            if let Some(place) = self.places.get(&key) {
                return Ok(Some(*place));
            }
            let spans = self.spans.get(&key.counter()).filter(|spans| {
                spans
                    .last()
                    .is_some_and(|last| key.seq <= last.highest_so_far)
            });
            let Some(spans) = spans else { return Ok(None) };
            let mut spans =
                spans[spans.partition_point(|span| span.highest_so_far < key.seq)..].iter();
            let may_have = |span: &&Span| {
                (span.low..=span.high).contains(&key.seq) && !self.cache.contains_key(&span.block)
            };
            let Some(&Span { block, .. }) = spans.find(may_have) else {
                return Ok(None);
            };
            self.add_to_cache(block, packets::load(connection, block)?);
        }
    }

    fn add_to_cache(&mut self, block: i64, entries: Vec<Entry>) {
        self.places.extend(
            entries
                .iter()
                .zip(0..)
                .filter_map(|(entry, place)| Some((Key::of(entry)?, (block, place)))),
        );
        self.cache.insert(
            block,
            CachedBlock {
                entries,
                is_changed: false,
                used: self.commits,
            },
        );
    }
}

fn add_spans(all: &mut HashMap<Counter, Vec<Span>>, block: i64, entries: &[Entry]) {
    for key in entries.iter().filter_map(Key::of) {
        let spans = all.entry(key.counter()).or_default();
        let seq = key.seq;
        let highest_so_far = spans
            .last()
            .map_or(seq, |last| last.highest_so_far.max(seq));
        match spans.last_mut().filter(|last| last.block == block) {
            Some(last) => {
                *last = Span {
                    block,
                    low: last.low.min(seq),
                    high: last.high.max(seq),
                    highest_so_far,
                }
            }
            None => spans.push(Span {
                block,
                low: seq,
                high: seq,
                highest_so_far,
            }),
        }
    }
}
