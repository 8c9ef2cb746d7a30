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
use super::blocks::records;
use super::blocks::register::Register;
use super::clocks::{self, Clocks};
use super::file::{self, Draft, failure};
use super::ingest::{self, Ingest};
use super::reader::stages;
use super::{
    ClockSample, Event, EventKind, Origin, Packet, Progress, Setup, Stage, State, View, chips,
    cues, intake, positions,
};
use crate::plan::{Gps, Plan};
use crate::site::track::Track;
use crate::support::problem::Result;

pub struct Writer {
    pub(super) path: PathBuf,
    pub(super) connection: Connection,
    stages: Vec<Stage>,
    clocks: Clocks,
    /// It is put back only after a commit, so that it never has what was rolled back.
    register: Register,
    is_scratch: bool,
}

impl Writer {
    pub fn create(path: &Path, setup: &Setup, origin: Origin, seed: Option<u64>) -> Result<Self> {
        file::refuse_existing(path)?;
        let (draft, connection) = Draft::create(path)?;
        drop(Self::lay_out(path, connection, setup, origin, seed)?);
        draft.publish(path)?;
        Self::open(path)
    }

    /// A simulation's, which is gone when this is dropped.
    pub fn scratch(setup: &Setup, seed: u64) -> Result<Self> {
        let name = Path::new("a temporary recording");
        let writer = Self::lay_out(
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

    pub(super) fn lay_out(
        path: &Path,
        mut connection: Connection,
        setup: &Setup,
        origin: Origin,
        seed: Option<u64>,
    ) -> Result<Self> {
        let written = transact(&mut connection, path, |connection| {
            file::lay_out(connection)?;
            setup.write(connection, origin, seed)
        });
        written.and_then(|()| Self::new(path, connection))
    }

    /// To carry on with a recording. Nothing in it is overwritten.
    pub fn open(path: &Path) -> Result<Self> {
        Self::new(path, file::open_to_write(path)?)
    }

    fn new(path: &Path, connection: Connection) -> Result<Self> {
        connection.set_prepared_statement_cache_capacity(file::STATEMENTS);
        let (stages, clocks) = (
            stages(&connection),
            clocks::samples(&connection).map(|samples| Clocks::new(&samples)),
        );
        let (stages, clocks) = (
            stages.map_err(failure(path))?,
            clocks.map_err(failure(path))?,
        );
        Ok(Self {
            path: path.into(),
            connection,
            stages,
            clocks,
            register: Register::default(),
            is_scratch: false,
        })
    }

    pub fn view(&self) -> Result<View<'_>> {
        View::new(&self.path, &self.connection)
    }

    /// Of the last stage, as far as the cues so far tell.
    pub fn end(&self) -> UtcTime {
        self.stages
            .last()
            .map_or(UtcTime::default(), |last| last.end)
    }

    pub fn progress(&self) -> Result<Progress> {
        Progress::load(&self.connection).map_err(failure(&self.path))
    }

    /// One that was made after the start, with what there is to say of it.
    pub fn add_schedule(&mut self, schedule: &Dispatch, events: &[Event]) -> Result<()> {
        self.transact(|connection| {
            events
                .iter()
                .try_for_each(|event| ingest::add_event(connection, event))?;
            cues::add_schedule(connection, schedule)
        })
    }

    /// Of a field campaign.
    pub fn setup(&self) -> Result<Setup> {
        let bytes = self
            .connection
            .query_row("SELECT message FROM setup", [], |row| {
                row.get::<_, Vec<u8>>(0)
            });
        Setup::parse(&bytes.map_err(failure(&self.path))?, &self.path)
    }

    /// The number from which a spool's records are still wanted.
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
        let (clocks, known, mut register) =
            (&mut self.clocks, &mut self.stages, take(&mut self.register));
        let added = transact(&mut self.connection, &self.path, |connection| {
            let added = Ingest::new(connection, agent, known, clocks, &mut register)?
                .batch(batch, self.is_scratch)?;
            if batch
                .records
                .iter()
                .any(|record| matches!(record.body, Some(Body::Cue(_))))
            {
                *known = stages(connection)?;
            }
            Ok(added)
        })?;
        self.register = register;
        Ok(added)
    }

    /// Takes from records only what they say of the agent's clock, ahead of their storing.
    pub fn learn_times(&mut self, agent: usize, records: &[Record]) -> Result<()> {
        let (clocks, stages, mut register) =
            (&mut self.clocks, &self.stages, take(&mut self.register));
        transact(&mut self.connection, &self.path, |connection| {
            Ingest::new(connection, agent, stages, clocks, &mut register)?.learn_times(records)?;
            register.flush(connection)
        })?;
        self.register = register;
        Ok(())
    }

    pub fn add_clock_sample(&mut self, sample: ClockSample) -> Result<()> {
        let clocks = &mut self.clocks;
        transact(&mut self.connection, &self.path, |connection| {
            clocks.add(connection, sample)
        })
    }

    /// Takes in what an agent kept of a device beside its spool, in case the record of it is gone.
    pub(crate) fn recall_identity(&mut self, node: usize, identity: &Identity) -> Result<()> {
        self.transact(|connection| {
            connection.execute("UPDATE campaign SET simulated = simulated OR ?", [identity.simulated])?;
            let update =
                "UPDATE nodes SET driver = ?, board = ?, firmware = ?, serial = ? WHERE node = ? AND driver ISNULL";
            let Identity { driver, board, firmware, serial, .. } = identity;
            if connection.execute(update, params![driver, board, firmware, serial, node as u32])? > 0 {
                chips::add(connection, node, UtcTime(i64::MIN), &identity.chip)?;
            }
            Ok(())
        })
    }

    pub(crate) fn mark_simulated(&mut self) -> Result<()> {
        self.execute("UPDATE campaign SET simulated = TRUE", [])
    }

    pub fn note(&mut self, event: &Event) -> Result<()> {
        self.transact(|connection| ingest::add_event(connection, event))
    }

    /// By the campaign's clock, if that was set in this boot of this machine.
    pub fn now(&self) -> Result<Option<UtcTime>> {
        let query = "SELECT iif(controller_boot = ?, controller_epoch_us + ?, NULL) FROM campaign";
        let now = self.connection.query_row(
            query,
            [SystemClock.boot() as i64, SystemClock.now().0],
            |row| row.get::<_, Option<i64>>(0),
        );
        Ok(now.map_err(failure(&self.path))?.map(UtcTime))
    }

    /// The user gives the cue with this number. Returns whether the campaign was waiting for it.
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
            ingest::add_event(connection, &Event::new(now, None, EventKind::Cue, text))?;
            cues::add(
                connection,
                Cue {
                    number,
                    time_us: (now + LEAD).0,
                },
            )
        })
    }

    /// Each with the name of its file.
    pub fn add_tracks(&mut self, node: usize, tracks: &[(String, Track)]) -> Result<()> {
        self.transact(|connection| {
            tracks.iter().try_for_each(|(file, track)| {
                positions::add_track(connection, node, file, track)
            })?;
            ingest::mark_change(connection, UtcTime(i64::MIN))
        })
    }

    /// Those of the plan that the recording was made with.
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

    /// What an agent says of itself now, however far behind its records are.
    pub fn contact(
        &mut self,
        agent: usize,
        now: UtcTime,
        status: &CampaignStatus,
        backlog: u64,
    ) -> Result<()> {
        self.transact(|connection| {
            let update = "UPDATE agents SET contact_us = ?, backlog = ?, fault = NULL WHERE agent = ?";
            connection.prepare_cached(update)?.execute(params![now.0, backlog as i64, agent as u32])?;
            let update = "UPDATE nodes SET seen_us = coalesce(?, seen_us), fault = ? WHERE node = ? AND agent = ?";
            for device in &status.devices {
                let seen = device.silent_us.map(|silent| now.0.saturating_sub(silent));
                let fault = Some(&device.fault).filter(|fault| !fault.is_empty());
                connection.prepare_cached(update)?.execute(params![seen, fault, device.address, agent as u32])?;
            }
            Ok(())
        })
    }

    pub fn lose_contact(&mut self, agent: usize, fault: &str) -> Result<()> {
        self.execute(
            "UPDATE agents SET fault = ? WHERE agent = ?",
            params![fault, agent as u32],
        )
    }

    /// A running campaign reaches up to `now`, even if nothing has happened. One that was stopped
    /// does not.
    pub fn reach(&mut self, now: UtcTime) -> Result<()> {
        let statement =
            "UPDATE campaign SET latest_us = max(coalesce(latest_us, ?1), ?1) WHERE state = ?2";
        self.execute(statement, params![now.0, State::Running])?;
        // So that a copy of the file alone, taken after a crash, lacks only the last moments.
        self.connection
            .execute_batch("PRAGMA wal_checkpoint(PASSIVE)")
            .map_err(failure(&self.path))
    }

    /// Keeps the user's wish to end the campaign, for agents that are out of contact.
    pub fn stop(&mut self) -> Result<()> {
        self.execute(
            "UPDATE campaign SET state = ? WHERE state = ?",
            params![State::Stopping, State::Running],
        )
    }

    /// Nothing more will come from this agent.
    pub fn finish(&mut self, agent: usize) -> Result<()> {
        self.transact(|connection| ingest::finish(connection, agent))
    }

    /// UTC less the controller's monotonic clock. It is fixed once for each boot of the machine, so
    /// that setting the date in mid-campaign moves nothing.
    pub fn epoch(&mut self, boot: u64, proposed_us: i64) -> Result<i64> {
        self.transact(|connection| {
            let update =
                "UPDATE campaign SET controller_boot = ?1, controller_epoch_us = ?2 WHERE controller_boot IS NOT ?1";
            connection.execute(update, [boot as i64, proposed_us])?;
            connection.query_row("SELECT controller_epoch_us FROM campaign", [], |row| row.get(0))
        })
    }

    /// Stores a log's packets and what was noted about it, and ends the recording.
    pub fn import(&mut self, imported: &[Packet], notes: &[Event], simulated: bool) -> Result<()> {
        let mut register = take(&mut self.register);
        self.transact(|connection| {
            register.begin(connection)?;
            imported
                .iter()
                .for_each(|packet| register.add(Entry::logged(packet)));
            register.flush(connection)?;
            notes
                .iter()
                .try_for_each(|note| ingest::add_event(connection, note))?;
            intake::finish(connection, simulated)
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
