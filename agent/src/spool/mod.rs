//! The disk spool: numbered records in append-only files, kept until a controller has them.
//!
//! Each opening starts a new run of numbers. So a number is never used twice, even for a record
//! that reached the controller and not the disk.

mod relocation;
mod segment;
mod shared;

use std::collections::VecDeque;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use tidelab_proto::host::agent::Record;

pub(crate) use self::shared::SharedSpool;
use crate::store::{StoreError, sync_folder};

/// A record's number is its run, shifted by this, plus its place in the run.
pub const RUN_SHIFT: u32 = 32;
const SEGMENT_BYTES: u64 = 256 * 1024;
/// How many records wait in memory for a full disk: some 30 MB, and hours of a campaign.
const WAITING: usize = 100_000;
/// The most records that one read returns.
pub const BATCH: usize = 2000;
/// The most records that one write takes.
pub(crate) const WRITE: usize = 8000;

/// One campaign's records, in files and in memory.
#[derive(Debug, Default)]
pub struct Spool {
    folder: PathBuf,
    /// The first number of each file, in order.
    segments: Vec<u64>,
    /// The last file, and how much of it is sound. Only this run's files are written to.
    tail: Option<(File, u64)>,
    waiting: VecDeque<Record>,
    next: u64,
    /// A controller has stored the records below this number.
    committed: u64,
    /// The records below this number were committed, and have been deleted.
    deleted_below: u64,
    /// How many records were dropped from memory before a disk or a controller had them.
    dropped: u64,
}

/// A reader's place in a spool.
#[derive(Debug, Clone, Copy)]
pub struct Cursor {
    pub next: u64,
    /// A file and a place in it, before which all records are below `next`.
    shortcut: Option<(u64, u64)>,
}

impl Cursor {
    /// A cursor from which reading begins at the record with this number.
    pub fn at(next: u64) -> Self {
        Self {
            next,
            shortcut: None,
        }
    }
}

impl Spool {
    /// Opens a spool for reading only. It writes nothing, so it suits an SD card that is mounted
    /// read-only.
    pub fn inspect(folder: &Path) -> Result<Self, StoreError> {
        let mut spool = Self {
            folder: folder.into(),
            ..Self::default()
        };
        for entry in fs::read_dir(folder).map_err(StoreError::at(folder))? {
            let path = entry.map_err(StoreError::at(folder))?.path();
            let name = path
                .file_name()
                .and_then(|name| name.to_str()?.strip_suffix(".spool"));
            let Some(first) = name.and_then(|name| u64::from_str_radix(name, 16).ok()) else {
                continue;
            };
            let mut header = Vec::new();
            let read = File::open(&path)
                .and_then(|file| file.take(segment::HEADER as u64).read_to_end(&mut header));
            read.map_err(StoreError::at(&path))?;
            if let Some(version) =
                segment::version(&header).filter(|&version| version > segment::VERSION)
            {
                return Err(StoreError::Newer {
                    path,
                    version,
                    known: segment::VERSION,
                });
            }
            spool.segments.push(first);
        }
        spool.segments.sort_unstable();
        spool.deleted_below = spool.segments.first().copied().unwrap_or(0);
        Ok(spool)
    }

    /// Starts a new run, and marks it on disk before any of its numbers is used.
    pub fn open(folder: &Path) -> Result<Self, StoreError> {
        let mut spool = Self::inspect(folder)?;
        spool.next = spool
            .segments
            .last()
            .map_or(0, |last| ((last >> RUN_SHIFT) + 1) << RUN_SHIFT);
        spool
            .start_segment(spool.next)
            .map_err(StoreError::at(folder))?;
        Ok(spool)
    }

    /// The number that the next record gets.
    pub fn next(&self) -> u64 {
        self.next
    }

    /// Numbers a record, for [`flush`](Self::flush) to write. If too many wait already it is
    /// dropped, which the controller sees as a hole in the numbers.
    pub fn append(&mut self, record: Record) {
        if self.waiting.len() >= WAITING
            && let Some(oldest) = self.waiting.pop_front()
        {
            if oldest.number < self.committed {
                self.deleted_below = oldest.number + 1;
            } else {
                self.dropped += 1;
            }
        }
        self.waiting.push_back(Record {
            number: self.next,
            ..record
        });
        self.next += 1;
    }

    /// Writes and syncs what was appended. After an error it is kept in memory for the next try.
    pub fn flush(&mut self) -> io::Result<()> {
        while let Some(first) = self.waiting.front() {
            if self
                .tail
                .as_ref()
                .is_none_or(|(_, length)| *length >= SEGMENT_BYTES)
            {
                self.start_segment(first.number)?;
            }
            let Some((file, length)) = &mut self.tail else {
                break;
            };
            let mut bytes = if *length == 0 {
                segment::header()
            } else {
                Vec::new()
            };
            let count = self.waiting.len().min(WRITE);
            for record in self.waiting.range(..count) {
                segment::emit(record, &mut bytes);
            }
            // A failed write is written over, so no part of it can come to lie before a sound one.
            file.seek(SeekFrom::Start(*length))?;
            file.write_all(&bytes)?;
            file.sync_data()?;
            *length += bytes.len() as u64;
            self.waiting.drain(..count);
        }
        Ok(())
    }

    /// The next records, whether on disk or waiting for it. Empty when there are no more.
    pub fn read(&self, cursor: &mut Cursor) -> io::Result<Vec<Record>> {
        let mut records = Vec::new();
        let start = self
            .segments
            .partition_point(|&first| first <= cursor.next)
            .saturating_sub(1);
        for &first in &self.segments[start..] {
            let skip = cursor
                .shortcut
                .filter(|(segment, _)| *segment == first)
                .map_or(0, |(_, place)| place);
            let sound = self
                .tail
                .as_ref()
                .filter(|_| self.segments.last() == Some(&first));
            // The open file can be read even after it has been moved or deleted.
            let mut file = sound.map_or_else(
                || File::open(self.path(first)),
                |(file, _)| file.try_clone(),
            )?;
            let mut bytes = Vec::new();
            file.seek(SeekFrom::Start(skip))?;
            file.take(sound.map_or(u64::MAX, |(_, length)| length.saturating_sub(skip)))
                .read_to_end(&mut bytes)?;
            for (record, end) in segment::records(&bytes) {
                cursor.shortcut = Some((first, skip + end as u64));
                if record.number >= cursor.next {
                    cursor.next = record.number.saturating_add(1);
                    records.push(record);
                }
                if records.len() == BATCH {
                    return Ok(records);
                }
            }
        }
        let unread = self
            .waiting
            .partition_point(|record| record.number < cursor.next);
        records.extend(
            self.waiting
                .range(unread..)
                .take(BATCH - records.len())
                .cloned(),
        );
        cursor.next = records
            .last()
            .map_or(cursor.next, |last| last.number.saturating_add(1));
        Ok(records)
    }

    /// Recorder that a controller has stored the records below a number. Nothing is deleted.
    pub fn commit(&mut self, below: u64) {
        self.committed = self.committed.max(below);
    }

    /// A reader asks for the records from a number on, so it lacks them, whatever another copy of
    /// its recording has.
    pub fn uncommit(&mut self, from: u64) {
        self.committed = self.committed.min(from);
    }

    /// The number below which records have been deleted.
    pub fn deleted_below(&self) -> u64 {
        self.deleted_below
    }

    /// How many records are only in memory: on no disk, and with no controller.
    pub fn unsaved(&self) -> usize {
        self.waiting.len()
            - self
                .waiting
                .partition_point(|record| record.number < self.committed)
    }

    /// How many records are lost, because too many waited for a full disk.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// Deletes the files whose records are all committed. The last stays, to mark the run.
    pub fn delete_committed(&mut self) -> io::Result<()> {
        while let [first, second, ..] = self.segments[..]
            && second <= self.committed
        {
            fs::remove_file(self.path(first)).or_else(|cause| {
                if self.path(first).exists() {
                    Err(cause)
                } else {
                    Ok(())
                }
            })?;
            self.segments.remove(0);
            self.deleted_below = self.deleted_below.max(second);
        }
        Ok(())
    }

    /// Commits the records below a number, and deletes them from the disk and from memory.
    pub fn trim(&mut self, below: u64) -> io::Result<()> {
        self.commit(below.min(self.next.max(self.segments.last().copied().unwrap_or(0))));
        self.delete_committed()?;
        self.waiting
            .drain(..self.waiting.partition_point(|record| record.number < below));
        Ok(())
    }

    fn start_segment(&mut self, first: u64) -> io::Result<()> {
        let file = OpenOptions::new()
            .read(true)
            .write(true)
            .create(true)
            .truncate(true)
            .open(self.path(first))?;
        sync_folder(&self.folder)?;
        self.segments.push(first);
        self.tail = Some((file, 0));
        Ok(())
    }

    fn path(&self, first: u64) -> PathBuf {
        self.folder.join(format!("{first:016x}.spool"))
    }
}
