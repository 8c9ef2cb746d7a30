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
use super::file::{self, failure};
use super::{
    Channel, Event, Location, Origin, Outcome, Packet, Setup, State, Summary, Writer, ingest,
    positions,
};
use crate::plan::Plan;
use crate::support::problem::{Problem, Result};

const SCRATCH: &str = "
    PRAGMA staging.journal_mode = OFF; PRAGMA staging.synchronous = OFF; PRAGMA staging.cache_size = -16384;
    CREATE TABLE staging.staged (packet INTEGER PRIMARY KEY, time_us, tx, rx, seq, size, state, rssi_dbm, snr_db,
        distance_m, latitude, longitude, uncertainty_us, timed_by, stage, kind, echoed DEFAULT 0);
    CREATE INDEX staging.staged_by_time ON staged (time_us);
    CREATE TEMP TABLE orders (tx, rx, by_time, direction, PRIMARY KEY (tx, rx)) WITHOUT ROWID;
    CREATE TEMP TABLE untimed (packet INTEGER PRIMARY KEY, after_us);
    BEGIN";

pub struct Intake {
    writer: Writer,
    /// These two are dropped after the writer, and delete their files.
    draft: TempPath,
    staging: TempPath,
    /// The number of the last packet.
    pub packets: i64,
}

/// That in which a link's packets were sent.
#[derive(Debug, Clone, Copy)]
pub struct Order {
    /// Otherwise it is that of the logs' rows.
    pub is_by_time: bool,
    pub is_reversed: bool,
}

impl Intake {
    pub fn create(path: &Path, setup: &Setup, plan: Option<&Plan>) -> Result<Self> {
        file::refuse_existing(path)?;
        let mut name = path.file_name().unwrap_or_default().to_owned();
        name.push(".part-");
        let part = || {
            let made = tempfile::Builder::new()
                .prefix(&name)
                .make_in(path.parent().unwrap_or(path), |name| File::create_new(name));
            made.map(NamedTempFile::into_temp_path)
                .map_err(|cause| Problem::writing(path, &cause))
        };
        let (draft, staging) = (part()?, part()?);
        let connection = Connection::open(file::plain(&draft)).map_err(failure(path))?;
        connection
            .execute_batch(
                "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -2048",
            )
            .map_err(failure(path))?;
        let writer = plan.into_iter().try_fold(
            Writer::lay_out(path, connection, setup, Origin::Import, None)?,
            Writer::with_tracks,
        )?;
        let intake = Self {
            writer,
            draft,
            staging,
            packets: 0,
        };
        // As bytes, since a folder's name need not be UTF-8.
        let staging = file::plain(&intake.staging)
            .into_os_string()
            .into_encoded_bytes();
        intake.execute("ATTACH CAST(? AS TEXT) AS staging", [staging])?;
        intake.with(|connection| connection.execute_batch(SCRATCH))?;
        Ok(intake)
    }

    pub fn add_node(&self, node: usize, name: &str) -> Result<()> {
        self.execute(
            "INSERT INTO nodes (node, name) VALUES (?, ?)",
            params![node as u32, name],
        )
    }

    /// The next part of a log, as it is.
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

    /// Whether one of the first so many packets is the same as this.
    pub fn has_twin(&self, packet: &Packet, among: i64) -> Result<bool> {
        let query = "SELECT 1 FROM staged INDEXED BY staged_by_time WHERE time_us = ? AND packet <= ? \
                     AND tx = ? AND rx = ? AND seq IS ? AND rssi_dbm IS ? AND snr_db IS ?";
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

    /// `after` is the last time in its log, by which one with no time is put in order.
    pub fn add(&mut self, packet: &Packet, channel: Channel, after: Option<UtcTime>) -> Result<()> {
        self.packets = self.stage(packet)?;
        if let (None, Some(_), Some(after)) = (packet.time, packet.seq, after) {
            self.execute("INSERT INTO untimed VALUES (?, ?)", [self.packets, after.0])?;
        }
        self.add_channel(self.packets, channel)
    }

    pub fn add_fix(&self, location: &Location) -> Result<()> {
        self.with(|connection| positions::add(connection, location))
    }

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

    /// Hands out the numbered packets of these links, one link after the other. `each` may add lost
    /// ones.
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
        let query = "SELECT tx, rx, seq, time_us, distance_m, latitude, longitude \
                     FROM staged CROSS JOIN orders USING (tx, rx) LEFT JOIN untimed USING (packet) \
                     WHERE seq IS NOT NULL AND packet <= ? \
                     ORDER BY tx, rx, iif(by_time, coalesce(time_us, after_us), 0), packet * direction";
        let packet = |row: &rusqlite::Row| {
            let (tx, rx, seq, time, far, north, east): (
                u32,
                u32,
                _,
                Option<_>,
                Option<_>,
                Option<_>,
                _,
            ) = row.try_into()?;
            let position = north.zip(east).map(|(latitude, longitude)| Position {
                latitude,
                longitude,
            });
            let packet = Packet::logged((tx as usize, rx as usize), Outcome::Received);
            Ok(Packet {
                seq,
                time: time.map(UtcTime),
                distance: far.map(Metres),
                position,
                ..packet
            })
        };
        let failure = failure(&self.writer.path);
        let mut query = self.writer.connection.prepare(query).map_err(&failure)?;
        let mut rows = query.query_map([self.packets], packet).map_err(&failure)?;
        rows.try_for_each(|row| each(row.map_err(&failure)?))
    }

    /// Returns its number.
    pub fn add_lost(&self, packet: &Packet) -> Result<i64> {
        self.stage(packet)
    }

    /// From this number on.
    pub fn take_back(&self, packet: i64) -> Result<()> {
        self.execute("DELETE FROM staged WHERE packet >= ?", [packet])
    }

    pub fn mark_counted(&self, (tx, rx): (usize, usize)) -> Result<()> {
        self.execute("INSERT INTO counted VALUES (?, ?)", [tx as u32, rx as u32])
    }

    pub fn add_silence(&self, node: usize, time: &Range<UtcTime>) -> Result<()> {
        self.execute(
            "INSERT INTO silences VALUES (?, ?, ?)",
            params![node as u32, time.start.0, time.end.0],
        )
    }

    pub fn finish(self, notes: &[Event], simulated: bool) -> Result<()> {
        self.with(|connection| {
            notes
                .iter()
                .try_for_each(|note| ingest::add_event(connection, note))?;
            packets::pack(connection, "staged")?;
            finish(connection, simulated)?;
            connection.execute_batch("COMMIT")
        })?;
        let Self {
            writer,
            draft,
            staging,
            ..
        } = self;
        let path = writer.path.clone();
        drop((writer, staging));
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

    /// Returns its number.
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
            fate,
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
            fate,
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
        let row = params![
            packet,
            channel.technology,
            channel.frequency_hz,
            channel.bandwidth_hz,
            channel.spreading_factor
        ];
        if channel == Channel::default() {
            Ok(())
        } else {
            self.execute("INSERT INTO channels VALUES (?, ?, ?, ?, ?)", row)
        }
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

pub(super) fn finish(connection: &Connection, simulated: bool) -> rusqlite::Result<()> {
    let update = "UPDATE campaign SET state = ?, simulated = ?, latest_us = (SELECT nullif(max(last_us), ?) FROM packet_blocks)";
    connection.execute(update, params![State::Finished, simulated, i64::MIN])?;
    ingest::mark_change(connection, UtcTime(i64::MIN))
}
