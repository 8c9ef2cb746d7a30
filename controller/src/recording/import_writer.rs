//! Writes an import of any size. The file gets its name only once it is whole, so it needs no
//! journal.
//!
//! A log may be in any order. So its packets are rows of a second file at first, and are put in
//! blocks at the end.

use std::fs::File;
use std::ops::Range;
use std::path::Path;

use rusqlite::{Connection, Params, params};
use tempfile::{NamedTempFile, TempPath};
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use super::blocks::entry::Entry;
use super::blocks::packets;
use super::errors::failure;
use super::file;
use super::{
    Channel, Event, Location, Origin, Outcome, Packet, Setup, Summary, Writer, positions, updates,
};
use crate::plan::Plan;
use crate::support::problem::{Problem, Result};

/// Creates the tables in which packets wait to be sorted, and begins the import's one transaction.
const STAGING_TABLES: &str = "
    PRAGMA staging.journal_mode = OFF; PRAGMA staging.synchronous = OFF;
    PRAGMA staging.cache_size = -16384;
    CREATE TABLE staging.staged (packet INTEGER PRIMARY KEY, time_us, tx, rx, seq, size, state,
        rssi_dbm, snr_db, distance_m, latitude, longitude, uncertainty_us, timed_by, stage, kind,
        echoed DEFAULT 0);
    CREATE INDEX staging.staged_by_time ON staged (time_us);
    CREATE TEMP TABLE orders (tx, rx, by_time, direction, PRIMARY KEY (tx, rx)) WITHOUT ROWID;
    CREATE TEMP TABLE untimed (packet INTEGER PRIMARY KEY, after_us);
    BEGIN";

/// A recording that is being made from other tools' logs.
pub struct ImportWriter {
    writer: Writer,
    /// The two temporary files come after the writer, so that it closes them before they are
    /// deleted.
    draft: TempPath,
    staging: TempPath,
    /// The number of the last packet.
    pub packets: i64,
}

/// The order in which a link's packets were sent.
#[derive(Debug, Clone, Copy)]
pub struct Order {
    /// Whether the packets' times give the order. Otherwise the logs' rows do.
    pub is_by_time: bool,
    /// Whether the logs list the newest packet first.
    pub is_reversed: bool,
}

impl ImportWriter {
    /// Begins an import. Nothing appears at `path` until [`finish`](Self::finish).
    pub fn create(path: &Path, setup: &Setup, plan: Option<&Plan>) -> Result<Self> {
        file::refuse_existing(path)?;
        let mut name = path.file_name().unwrap_or_default().to_owned();
        name.push(".part-");
        let temporary_file = || {
            let made = tempfile::Builder::new()
                .prefix(&name)
                .make_in(path.parent().unwrap_or(path), |name| File::create_new(name));
            made.map(NamedTempFile::into_temp_path)
                .map_err(|cause| Problem::writing(path, &cause))
        };
        let draft = temporary_file()?;
        let staging = temporary_file()?;
        let connection = Connection::open(file::plain(&draft)).map_err(failure(path))?;
        connection
            .execute_batch(
                "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -2048",
            )
            .map_err(failure(path))?;
        let mut writer = Writer::initialise(path, connection, setup, Origin::Import, None)?;
        if let Some(plan) = plan {
            writer = writer.with_tracks(plan)?;
        }
        let import = Self {
            writer,
            draft,
            staging,
            packets: 0,
        };
        // The name is passed as bytes, since a folder's name need not be UTF-8.
        let staging = file::plain(&import.staging)
            .into_os_string()
            .into_encoded_bytes();
        import.execute("ATTACH CAST(? AS TEXT) AS staging", [staging])?;
        import.with(|connection| connection.execute_batch(STAGING_TABLES))?;
        Ok(import)
    }

    /// Adds a node with this index and name.
    pub fn add_node(&self, node: usize, name: &str) -> Result<()> {
        self.execute(
            "INSERT INTO nodes (node, name) VALUES (?, ?)",
            params![node as u32, name],
        )
    }

    /// Stores the next part of a log, unchanged.
    pub fn keep(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let statement = "INSERT INTO inputs VALUES ('log', ?, ?)";
        match std::str::from_utf8(bytes)
            .ok()
            .filter(|_| !bytes.contains(&0))
        {
            Some(text) => self.execute(statement, params![name, text]),
            None => self.execute(statement, params![name, bytes]),
        }
    }

    /// Whether one of the first `among` packets has the same time, ends, `seq` and signal as this
    /// one.
    pub fn has_twin(&self, packet: &Packet, among: i64) -> Result<bool> {
        let query = "SELECT 1 FROM staged INDEXED BY staged_by_time WHERE time_us = ? \
                     AND packet <= ? AND tx = ? AND rx = ? AND seq IS ? AND rssi_dbm IS ? \
                     AND snr_db IS ?";
        let Packet {
            time: Some(time),
            tx,
            rx,
            seq,
            rssi,
            snr,
            ..
        } = *packet
        else {
            return Ok(false);
        };
        let key = params![time.0, among, tx as u32, rx as u32, seq, rssi, snr];
        self.with(|connection| Ok(among > 0 && connection.prepare_cached(query)?.exists(key)?))
    }

    /// Adds a packet. `after` is the last time in its log so far, by which a packet with no time is
    /// put in order.
    pub fn add(&mut self, packet: &Packet, channel: Channel, after: Option<UtcTime>) -> Result<()> {
        self.packets = self.stage(packet)?;
        if let (None, Some(_), Some(after)) = (packet.time, packet.seq, after) {
            self.execute("INSERT INTO untimed VALUES (?, ?)", [self.packets, after.0])?;
        }
        self.add_channel(self.packets, channel)
    }

    /// Adds a position of a node.
    pub fn add_fix(&self, location: &Location) -> Result<()> {
        self.with(|connection| positions::add(connection, location))
    }

    /// Adds a row of a K7 trace.
    pub fn add_summary(&self, summary: &Summary) -> Result<()> {
        let Summary {
            time,
            ends: (tx, rx),
            frequency_hz,
            rssi,
            delivery,
            sent,
        } = *summary;
        let row = params![
            time.map(|time| time.0),
            tx as u32,
            rx as u32,
            frequency_hz,
            rssi,
            delivery,
            sent
        ];
        self.execute("INSERT INTO summaries VALUES (?, ?, ?, ?, ?, ?, ?)", row)
    }

    /// Calls `each` with the packets of these links that have a `seq`, one link after the other.
    /// `each` may add lost packets.
    pub fn numbered(
        &self,
        links: impl IntoIterator<Item = ((usize, usize), Order)>,
        mut each: impl FnMut(Packet) -> Result<()>,
    ) -> Result<()> {
        for ((tx, rx), order) in links {
            let row = params![
                tx as u32,
                rx as u32,
                order.is_by_time,
                if order.is_reversed { -1 } else { 1 }
            ];
            self.execute("INSERT INTO orders VALUES (?, ?, ?, ?)", row)?;
        }
        let query = "SELECT tx, rx, seq, time_us, distance_m, latitude, longitude FROM staged \
                     CROSS JOIN orders USING (tx, rx) LEFT JOIN untimed USING (packet) \
                     WHERE seq IS NOT NULL AND packet <= ? ORDER BY tx, rx, iif(by_time, \
                     coalesce(time_us, after_us), 0), packet * direction";

        let failure = failure(&self.writer.path);
        let mut query = self.writer.connection.prepare(query).map_err(&failure)?;
        let mut rows = query
            .query_map([self.packets], numbered_packet)
            .map_err(&failure)?;
        rows.try_for_each(|row| each(row.map_err(&failure)?))
    }

    /// Adds a packet that a gap in a counter shows to be lost, and returns its number.
    pub fn add_lost(&self, packet: &Packet) -> Result<i64> {
        self.stage(packet)
    }

    /// Removes the packets from this number on.
    pub fn take_back(&self, packet: i64) -> Result<()> {
        self.execute("DELETE FROM staged WHERE packet >= ?", [packet])
    }

    /// Notes that the losses on this link follow from its counter.
    pub fn mark_counted(&self, (tx, rx): (usize, usize)) -> Result<()> {
        self.execute("INSERT INTO counted VALUES (?, ?)", [tx as u32, rx as u32])
    }

    /// Notes a time in which a node's counter skipped too much to be taken for loss.
    pub fn add_silence(&self, node: usize, time: &Range<UtcTime>) -> Result<()> {
        self.execute(
            "INSERT INTO silences VALUES (?, ?, ?)",
            params![node as u32, time.start.0, time.end.0],
        )
    }

    /// Sorts the packets into blocks, syncs the file and gives it its name.
    pub fn finish(self, notes: &[Event], simulated: bool) -> Result<()> {
        self.with(|connection| {
            notes
                .iter()
                .try_for_each(|note| updates::add_event(connection, note))?;
            packets::pack(connection, "staged")?;
            updates::finish_import(connection, simulated)?;
            connection.execute_batch("COMMIT")
        })?;
        let Self {
            writer,
            draft,
            staging,
            ..
        } = self;
        let path = writer.path.clone();
        drop(writer);
        drop(staging);
        let synced = File::options()
            .write(true)
            .open(&draft)
            .and_then(|file| file.sync_all());
        synced.map_err(|cause| Problem::writing(&path, &cause))?;
        file::refuse_existing(&path)?;
        draft
            .persist(&path)
            .map_err(|failed| Problem::writing(&path, &failed.error))
    }

    /// Adds a packet to the staging table, and returns its number.
    fn stage(&self, packet: &Packet) -> Result<i64> {
        let statement = "INSERT INTO staged \
            (time_us, tx, rx, seq, size, state, rssi_dbm, snr_db, distance_m, latitude, longitude) \
            VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
        let Entry {
            time,
            tx,
            rx,
            seq,
            size,
            state,
            rssi,
            snr,
            distance,
            latitude,
            longitude,
            ..
        } = Entry::logged(packet);
        let row = params![
            time.map(|time| time.0),
            tx,
            rx,
            seq,
            size,
            state,
            rssi,
            snr,
            distance,
            latitude,
            longitude
        ];
        self.execute(statement, row)
            .map(|()| self.writer.connection.last_insert_rowid())
    }

    fn add_channel(&self, packet: i64, channel: Channel) -> Result<()> {
        if channel == Channel::default() {
            return Ok(());
        }
        let row = params![
            packet,
            channel.technology,
            channel.frequency_hz,
            channel.bandwidth_hz,
            channel.spreading_factor
        ];
        self.execute("INSERT INTO channels VALUES (?, ?, ?, ?, ?)", row)
    }

    fn execute(&self, statement: &str, parameters: impl Params) -> Result<()> {
        self.with(|connection| {
            connection
                .prepare_cached(statement)?
                .execute(parameters)
                .map(drop)
        })
    }

    fn with<T>(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        work(&self.writer.connection).map_err(failure(&self.writer.path))
    }
}

/// Reads a row of the query in [`ImportWriter::numbered`].
fn numbered_packet(row: &rusqlite::Row) -> rusqlite::Result<Packet> {
    let tx: u32 = row.get(0)?;
    let rx: u32 = row.get(1)?;
    let seq = row.get(2)?;
    let time_us: Option<i64> = row.get(3)?;
    let distance_m: Option<f64> = row.get(4)?;
    let latitude: Option<f64> = row.get(5)?;
    let longitude: Option<f64> = row.get(6)?;
    let position = latitude
        .zip(longitude)
        .map(|(latitude, longitude)| Position {
            latitude,
            longitude,
        });
    Ok(Packet {
        seq,
        time: time_us.map(UtcTime),
        distance: distance_m.map(Metres),
        position,
        ..Packet::logged((tx as usize, rx as usize), Outcome::Received)
    })
}
