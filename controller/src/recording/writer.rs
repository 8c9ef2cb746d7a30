//! Writes a recording. Each call is one transaction, which is on the disk when it returns.

use std::mem::take;
use std::path::{Path, PathBuf};

use rusqlite::{Connection, TransactionBehavior, params};
use tidelab_agent::clock::{Clock, SystemClock};
use tidelab_agent::script::LEAD;
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Batch, CampaignStatus, Cue, Dispatch, Identity, Record};

use super::blocks::entry::Entry;
use super::blocks::index::PacketIndex;
use super::blocks::records;
use super::clocks::{self, Clocks};
use super::errors::failure;
use super::file::{self, Draft};
use super::ingest::Ingest;
use super::tables::stages;
use super::{
    ClockSample, Event, EventKind, Origin, Packet, Progress, Setup, Stage, State, View, chips,
    cues, positions, updates,
};
use crate::plan::{Gps, Plan};
use crate::site::track::Track;
use crate::support::problem::Result;

/// A recording that is open for writing.
pub struct Writer {
    pub(super) path: PathBuf,
    pub(super) connection: Connection,
    stages: Vec<Stage>,
    clocks: Clocks,
    /// The index is taken out for each transaction, and put back only after the commit. So it never
    /// holds what was rolled back.
    packet_index: PacketIndex,
    is_scratch: bool,
}

impl Writer {
    /// Creates a recording at `path`, where there must be no file yet.
    pub fn create(path: &Path, setup: &Setup, origin: Origin, seed: Option<u64>) -> Result<Self> {
        file::refuse_existing(path)?;
        let (draft, connection) = Draft::create(path)?;
        drop(Self::initialise(path, connection, setup, origin, seed)?);
        draft.publish(path)?;
        Self::open(path)
    }

    /// Creates a temporary recording for a simulation. It is deleted when the writer is dropped.
    pub fn scratch(setup: &Setup, seed: u64) -> Result<Self> {
        let name = Path::new("a temporary recording");
        let writer = Self::initialise(
            name,
            file::scratch().map_err(failure(name))?,
            setup,
            Origin::Simulation,
            Some(seed),
        )?;
        Ok(Self {
            is_scratch: true,
            ..writer
        })
    }

    /// Creates the tables in an empty database, and writes the set-up into them.
    pub(super) fn initialise(
        path: &Path,
        mut connection: Connection,
        setup: &Setup,
        origin: Origin,
        seed: Option<u64>,
    ) -> Result<Self> {
        let written = transact(&mut connection, path, |connection| {
            file::create_tables(connection)?;
            setup.write(connection, origin, seed)
        });
        written.and_then(|()| Self::new(path, connection))
    }

    /// Opens an existing recording, to add to it. Nothing in it is overwritten.
    pub fn open(path: &Path) -> Result<Self> {
        Self::new(path, file::open_to_write(path)?)
    }

    fn new(path: &Path, connection: Connection) -> Result<Self> {
        connection.set_prepared_statement_cache_capacity(file::CACHED_STATEMENTS);
        let stages = stages(&connection).map_err(failure(path))?;
        let samples = clocks::samples(&connection).map_err(failure(path))?;
        let clocks = Clocks::new(&samples);
        Ok(Self {
            path: path.into(),
            connection,
            stages,
            clocks,
            packet_index: PacketIndex::default(),
            is_scratch: false,
        })
    }

    /// Returns a view of all that has been written so far.
    pub fn view(&self) -> Result<View<'_>> {
        View::new(&self.path, &self.connection)
    }

    /// Returns when the last stage ends, as far as the cues so far tell.
    pub fn end(&self) -> UtcTime {
        self.stages
            .last()
            .map_or(UtcTime::default(), |last| last.end)
    }

    /// Reads what the campaign waits for, and the cues and arrivals that have come.
    pub fn progress(&self) -> Result<Progress> {
        Progress::load(&self.connection).map_err(failure(&self.path))
    }

    /// Stores a TSCH schedule that was made after the start, with the events that describe it.
    pub fn add_schedule(&mut self, schedule: &Dispatch, events: &[Event]) -> Result<()> {
        self.transact(|connection| {
            events
                .iter()
                .try_for_each(|event| updates::add_event(connection, event))?;
            cues::add_schedule(connection, schedule)
        })
    }

    /// Reads the set-up that the agents were given. Only a field campaign has one.
    pub fn setup(&self) -> Result<Setup> {
        let bytes = self
            .connection
            .query_row("SELECT message FROM setup", [], |row| {
                row.get::<_, Vec<u8>>(0)
            });
        Setup::parse(&bytes.map_err(failure(&self.path))?, &self.path)
    }

    /// Returns the number of the next record that is wanted from a spool.
    pub fn cursor(&self, spool: u64) -> Result<u64> {
        let last = records::last(&self.connection, spool).map_err(failure(&self.path))?;
        Ok(last.map_or(0, |last| last.number + 1))
    }

    pub(crate) fn has_records_of(&self, agent: usize) -> Result<bool> {
        let query = self
            .connection
            .prepare("SELECT 1 FROM record_blocks WHERE agent = ?");
        query
            .and_then(|mut query| query.exists([agent as u32]))
            .map_err(failure(&self.path))
    }

    /// Stores the records that the recording lacks, and returns how many those were.
    pub fn ingest(&mut self, agent: usize, batch: &Batch) -> Result<usize> {
        let clocks = &mut self.clocks;
        let known_stages = &mut self.stages;
        let mut packet_index = take(&mut self.packet_index);
        let added = transact(&mut self.connection, &self.path, |connection| {
            let added = Ingest::new(connection, agent, known_stages, clocks, &mut packet_index)?
                .batch(batch, self.is_scratch)?;
            let is_cue = |record: &Record| matches!(record.body, Some(Body::Cue(_)));
            // A cue moves the times of the stages.
            if batch.records.iter().any(is_cue) {
                *known_stages = stages(connection)?;
            }
            Ok(added)
        })?;
        self.packet_index = packet_index;
        Ok(added)
    }

    /// Stores only what the records say of the agent's clock, before they are ingested.
    pub fn learn_times(&mut self, agent: usize, records: &[Record]) -> Result<()> {
        let clocks = &mut self.clocks;
        let stages = &self.stages;
        let mut packet_index = take(&mut self.packet_index);
        transact(&mut self.connection, &self.path, |connection| {
            Ingest::new(connection, agent, stages, clocks, &mut packet_index)?
                .learn_times(records)?;
            packet_index.flush(connection)
        })?;
        self.packet_index = packet_index;
        Ok(())
    }

    /// Stores one comparison of an agent's clock with UTC.
    pub fn add_clock_sample(&mut self, sample: ClockSample) -> Result<()> {
        let clocks = &mut self.clocks;
        transact(&mut self.connection, &self.path, |connection| {
            clocks.add(connection, sample)
        })
    }

    /// Stores a device's identity from the agent's campaign file, in case the record of it is gone.
    pub(crate) fn recall_identity(&mut self, node: usize, identity: &Identity) -> Result<()> {
        self.transact(|connection| {
            let Identity {
                driver,
                board,
                firmware,
                serial,
                simulated,
                ..
            } = identity;
            connection.execute(
                "UPDATE campaign SET simulated = simulated OR ?",
                [simulated],
            )?;
            let update = "UPDATE nodes SET driver = ?, board = ?, firmware = ?, serial = ? \
                          WHERE node = ? AND driver ISNULL";
            let row = params![driver, board, firmware, serial, node as u32];
            if connection.execute(update, row)? > 0 {
                chips::add(connection, node, UtcTime(i64::MIN), &identity.chip)?;
            }
            Ok(())
        })
    }

    pub(crate) fn mark_simulated(&mut self) -> Result<()> {
        self.execute("UPDATE campaign SET simulated = TRUE", [])
    }

    /// Appends an event.
    pub fn note(&mut self, event: &Event) -> Result<()> {
        self.transact(|connection| updates::add_event(connection, event))
    }

    /// Returns the time by the campaign's clock, if that was set during this boot of this machine.
    pub fn now(&self) -> Result<Option<UtcTime>> {
        let query = "SELECT iif(controller_boot = ?, controller_epoch_us + ?, NULL) FROM campaign";
        let now = self.connection.query_row(
            query,
            [SystemClock.boot() as i64, SystemClock.now().0],
            |row| row.get::<_, Option<i64>>(0),
        );
        Ok(now.map_err(failure(&self.path))?.map(UtcTime))
    }

    /// Gives the cue with this number, for a key that the user pressed. Returns whether the
    /// campaign was waiting for it.
    pub fn press_key(&mut self, number: u32) -> Result<bool> {
        let Some(now) = self.now()? else {
            return Ok(false);
        };
        self.transact(|connection| {
            let progress = Progress::load(connection)?;
            let Some((stage, _)) = progress
                .awaited(now)
                .filter(|(_, awaited)| *awaited == number)
            else {
                return Ok(false);
            };
            let prompt =
                Some(&progress.script.rules[stage].prompt[..]).filter(|prompt| !prompt.is_empty());
            let text = format!("key pressed: {}", prompt.unwrap_or("end of the route"));
            updates::add_event(connection, &Event::new(now, None, EventKind::Cue, text))?;
            cues::add(
                connection,
                Cue {
                    number,
                    time_us: (now + LEAD).0,
                },
            )
        })
    }

    /// Stores a node's tracks, each with the name of its file.
    pub fn add_tracks(&mut self, node: usize, tracks: &[(String, Track)]) -> Result<()> {
        self.transact(|connection| {
            tracks.iter().try_for_each(|(file, track)| {
                positions::add_track(connection, node, file, track)
            })?;
            updates::mark_change(connection, UtcTime(i64::MIN))
        })
    }

    /// Stores the tracks that `plan` names. It must be the plan that the recording was made with.
    pub fn with_tracks(mut self, plan: &Plan) -> Result<Self> {
        for (node, gps) in plan.nodes.iter().map(|node| &node.gps).enumerate() {
            if let Some(Gps::File(name, Some(track))) = gps {
                let name = Path::new(name)
                    .file_name()
                    .unwrap_or_default()
                    .to_string_lossy();
                self.add_tracks(node, &[(name.into(), Track::clone(track))])?;
            }
        }
        Ok(self)
    }

    /// Stores an agent's present status, however far behind its records are.
    pub fn contact(
        &mut self,
        agent: usize,
        now: UtcTime,
        status: &CampaignStatus,
        backlog: u64,
    ) -> Result<()> {
        self.transact(|connection| {
            let update = "UPDATE agents SET contact_us = ?, backlog = ?, fault = NULL \
                          WHERE agent = ?";
            connection.prepare_cached(update)?.execute(params![
                now.0,
                backlog as i64,
                agent as u32
            ])?;
            let update = "UPDATE nodes SET seen_us = coalesce(?, seen_us), fault = ? \
                          WHERE node = ? AND agent = ?";
            for device in &status.devices {
                let seen = device.silent_us.map(|silent| now.0.saturating_sub(silent));
                let fault = Some(&device.fault).filter(|fault| !fault.is_empty());
                connection.prepare_cached(update)?.execute(params![
                    seen,
                    fault,
                    device.address,
                    agent as u32
                ])?;
            }
            Ok(())
        })
    }

    /// Stores why an agent is out of contact.
    pub fn lose_contact(&mut self, agent: usize, fault: &str) -> Result<()> {
        self.execute(
            "UPDATE agents SET fault = ? WHERE agent = ?",
            params![fault, agent as u32],
        )
    }

    /// Extends a running campaign up to `now`, even if nothing has happened. A campaign that was
    /// stopped is not extended.
    pub fn reach(&mut self, now: UtcTime) -> Result<()> {
        let statement =
            "UPDATE campaign SET latest_us = max(coalesce(latest_us, ?1), ?1) WHERE state = ?2";
        self.execute(statement, params![now.0, State::Running])?;
        // The log is folded into the file, so that after a crash a copy of the file alone lacks
        // only the last moments.
        self.connection
            .execute_batch("PRAGMA wal_checkpoint(PASSIVE)")
            .map_err(failure(&self.path))
    }

    /// Stores the user's request to end the campaign, so that agents out of contact learn of it
    /// later.
    pub fn stop(&mut self) -> Result<()> {
        self.execute(
            "UPDATE campaign SET state = ? WHERE state = ?",
            params![State::Stopping, State::Running],
        )
    }

    /// Notes that nothing more will come from this agent.
    pub fn finish(&mut self, agent: usize) -> Result<()> {
        self.transact(|connection| updates::finish_agent(connection, agent))
    }

    /// Returns UTC minus the controller's monotonic clock, in microseconds. The first proposal in
    /// each boot of the machine is kept, so that setting the date during a campaign moves nothing.
    pub fn epoch(&mut self, boot: u64, proposed_us: i64) -> Result<i64> {
        self.transact(|connection| {
            let update = "UPDATE campaign SET controller_boot = ?1, controller_epoch_us = ?2 \
                 WHERE controller_boot IS NOT ?1";
            connection.execute(update, [boot as i64, proposed_us])?;
            connection.query_row("SELECT controller_epoch_us FROM campaign", [], |row| {
                row.get(0)
            })
        })
    }

    /// Stores a log's packets and what was noted about it, and ends the recording.
    pub fn import(&mut self, imported: &[Packet], notes: &[Event], simulated: bool) -> Result<()> {
        let mut packet_index = take(&mut self.packet_index);
        self.transact(|connection| {
            packet_index.begin(connection)?;
            for packet in imported {
                packet_index.add(Entry::logged(packet));
            }
            packet_index.flush(connection)?;
            notes
                .iter()
                .try_for_each(|note| updates::add_event(connection, note))?;
            updates::finish_import(connection, simulated)
        })
    }

    fn execute(&mut self, statement: &str, parameters: impl rusqlite::Params) -> Result<()> {
        self.transact(|connection| connection.execute(statement, parameters).map(drop))
    }

    fn transact<T>(&mut self, work: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        transact(&mut self.connection, &self.path, work)
    }
}

fn transact<T>(
    connection: &mut Connection,
    path: &Path,
    work: impl FnOnce(&Connection) -> rusqlite::Result<T>,
) -> Result<T> {
    let transaction = connection
        .transaction_with_behavior(TransactionBehavior::Immediate)
        .map_err(failure(path))?;
    let outcome = work(&transaction).map_err(failure(path))?;
    transaction.commit().map_err(failure(path))?;
    Ok(outcome)
}
