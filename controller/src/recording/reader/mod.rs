//! Reads a recording, finished or still growing.

mod inputs;
mod packets;

use std::collections::HashSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, Row, Transaction};
use tidelab_models::time::UtcTime;

use super::errors::failure;
use super::file;
use super::logged::{self, Summary};
use super::network::{self, Broadcast, Delivery, Interval, TreeState, Turn};
use super::sql::{all, index, time};
use super::tables::{agents, campaign, nodes, stages};
use super::tunings::Tunings;
use super::{
    Agent, Campaign, ClockSample, Coverage, Event, EventKind, FoundChip, Location, Node, Progress,
    Stage, Technology, chips, clocks, positions, routing,
};
use crate::plan::Plan;
use crate::site::topology::no_recording;
use crate::support::problem::{Problem, ProblemKind, Result, Source};

/// A working node reports at least this often. So a shorter silence at the recording's end is no
/// gap.
const LONGEST_NORMAL_SILENCE: Duration = Duration::from_secs(11);

/// A recording that is open for reading. It may be finished, or another program may still be
/// writing it.
///
/// Call [`view`](Self::view) to read what it holds.
pub struct Recording {
    path: PathBuf,
    connection: Connection,
}

/// A snapshot of a recording. What is written after it was taken does not show in it.
///
/// Its small tables are fields, and its methods read the rest from the file. They fail if the file
/// is damaged or cannot be read.
pub struct View<'a> {
    path: &'a Path,
    transaction: Transaction<'a>,
    /// The campaign's name, origin and state.
    pub campaign: Campaign,
    /// The agents that take part. An import has none.
    pub agents: Vec<Agent>,
    /// The nodes. Packets and events refer to them by their index here.
    pub nodes: Vec<Node>,
    /// The stages of the timeline, in order. An import has none.
    pub stages: Vec<Stage>,
    /// When each node is known to have been listening.
    pub coverage: Coverage,
    /// What the campaign waits for, and the keys and arrivals that have come.
    pub progress: Progress,
    tunings: Tunings,
    has_blocks: bool,
    /// The imported links whose losses follow from a counter.
    counted: foldhash::HashSet<(usize, usize)>,
    /// For each node of an import, the times in which its counter skipped too much to be taken for
    /// loss.
    silences: Vec<Vec<Range<UtcTime>>>,
}

impl Recording {
    /// Opens the recording at `path` for reading. A file of an older format is read as it is.
    ///
    /// # Errors
    ///
    /// It fails if the file is missing, cannot be read, is not a recording, is damaged, or has a
    /// newer format. [`Problem::kind`] tells these apart.
    pub fn open(path: &Path) -> Result<Self> {
        Ok(Self {
            path: path.into(),
            connection: file::open_to_read(path)?,
        })
    }

    /// Takes a snapshot of the recording as it is now.
    ///
    /// A recording has one view at a time. To follow a growing file, drop the view and take
    /// another.
    pub fn view(&self) -> Result<View<'_>> {
        View::new(&self.path, &self.connection)
    }
}

impl<'a> View<'a> {
    pub(super) fn new(path: &'a Path, connection: &'a Connection) -> Result<Self> {
        let load = || {
            let transaction = connection.unchecked_transaction()?;
            let campaign = campaign(connection)?;
            let nodes = nodes(connection)?;
            let agents = agents(connection)?;
            let stages = stages(connection)?;
            let coverage = Coverage::load(connection, nodes.len())?;
            let progress = Progress::load(connection)?;
            let tunings = Tunings::load(connection)?;
            let counted = logged::counted(connection)?;
            let silences = logged::silences(connection, nodes.len())?;
            Ok(Self {
                path,
                transaction,
                campaign,
                agents,
                nodes,
                stages,
                coverage,
                progress,
                tunings,
                has_blocks: file::has_blocks(connection)?,
                counted,
                silences,
            })
        };
        load().map_err(failure(path))
    }

    /// Reads the plan that is stored in the recording, with its tide and terrain. An import may
    /// have no plan.
    pub fn plan(&self) -> Result<Option<Plan>> {
        let input = |role: &str, name: Option<&str>| {
            let source = |row: &Row| {
                Ok(Source {
                    name: row.get(0)?,
                    text: row.get(1)?,
                })
            };
            let query =
                "SELECT name, content FROM inputs WHERE role = ?1 AND name = coalesce(?2, name)";
            self.transaction
                .query_row(query, (role, name), source)
                .optional()
                .map_err(failure(self.path))
        };
        let tide = input("tide", None)?;
        let lacks = |name: &str| {
            Problem::new(format!("the recording lacks {name}"))
                .fix("give the plan with --plan")
                .with_kind(ProblemKind::NotFound)
        };
        let is_tide =
            |tide: &Source, name: &str| name.rsplit(['/', '\\']).next() == Some(&tide.name);
        let files = |name: &str| {
            input("terrain", Some(name))?
                .or(tide.clone().filter(|tide| is_tide(tide, name)))
                .ok_or_else(|| lacks(name))
        };
        input("plan", None)?
            .map(|plan| Plan::read(plan, &files, tide.as_ref(), no_recording))
            .transpose()
    }

    pub(crate) fn plan_text(&self) -> Result<Option<String>> {
        let text = self.transaction.query_row(
            "SELECT content FROM inputs WHERE role = 'plan'",
            [],
            |row| row.get(0),
        );
        text.optional().map_err(failure(self.path))
    }

    /// Returns the stretches of the timeline in which a node is not known to have worked.
    ///
    /// # Panics
    ///
    /// It panics if `node` is not an index into [`nodes`](Self::nodes).
    pub fn gaps(&self, node: usize) -> Vec<Range<UtcTime>> {
        let (Some(first), Some(last), Some(latest)) = (
            self.stages.first(),
            self.stages.last(),
            self.campaign.latest,
        ) else {
            return self.silences[node].clone();
        };
        if self.nodes[node].agent.is_none() {
            return Vec::new();
        }
        let mut gaps = self.coverage.gaps(node, first.start..last.end.min(latest));
        gaps.retain(|gap| gap.end < latest || gap.end.since(gap.start) > LONGEST_NORMAL_SILENCE);
        gaps
    }

    /// Returns when the campaign ends, as far as can be told at `now`. It is `None` for an import.
    pub fn expected_end(&self, now: UtcTime) -> Option<UtcTime> {
        self.progress
            .expected_end(now)
            .or(self.stages.last().map(|last| last.end))
    }

    /// Reads the nodes' positions that were written after row `after`, in the order of writing,
    /// each with its row. Pass 0 for all of them.
    pub fn locations(&self, after: i64) -> Result<Vec<(i64, Location)>> {
        let mut locations =
            positions::load(&self.transaction, after).map_err(failure(self.path))?;
        locations.retain(|(_, location)| location.node < self.nodes.len());
        Ok(locations)
    }

    /// Reads the LoRa chips that the drivers found, in order of time.
    pub(crate) fn chips(&self) -> Result<Vec<FoundChip>> {
        chips::load(&self.transaction).map_err(failure(self.path))
    }

    /// Reads each idle noise floor that a radio measured, as its node and the level in dBm.
    pub(crate) fn noise_floors(&self) -> Result<Vec<(usize, f64)>> {
        let query = "SELECT node, rssi_dbm FROM events WHERE kind = ? AND node NOTNULL \
                     AND rssi_dbm NOTNULL";
        let floor = |row: &Row| Ok((row.get::<_, u32>(0)? as usize, row.get(1)?));
        all(&self.transaction, query, [EventKind::Noise], floor).map_err(failure(self.path))
    }

    /// Reads the kind of radio of an imported log's first packet, if the log names it.
    pub(crate) fn logged_technology(&self) -> Result<Option<Technology>> {
        let first =
            self.transaction
                .query_row("SELECT technology FROM channels LIMIT 1", [], |row| {
                    row.get(0)
                });
        Ok(first.optional().map_err(failure(self.path))?.flatten())
    }

    /// Reads the broadcasts of the network modes, in order of time.
    pub fn broadcasts(&self) -> Result<Vec<Broadcast>> {
        let rows = network::broadcasts(&self.transaction).map_err(failure(self.path))?;
        let mut broadcasts: Vec<Broadcast> =
            rows.into_iter().map(|(_, broadcast)| broadcast).collect();
        broadcasts.sort_by_key(|broadcast| broadcast.stamp.time);
        Ok(broadcasts)
    }

    /// Reads the beacon intervals that were written after row `after`, in the order of writing,
    /// each with its row. Pass 0 for all of them.
    pub fn intervals(&self, after: i64) -> Result<Vec<(i64, Interval)>> {
        network::intervals(&self.transaction, after).map_err(failure(self.path))
    }

    /// Reads the nodes' places in a tree that were written after row `after`, in the order of
    /// writing, each with its row. Pass 0 for all of them.
    pub fn standings(&self, after: i64) -> Result<Vec<(i64, TreeState)>> {
        network::tree_states(&self.transaction, after).map_err(failure(self.path))
    }

    /// Reads the TDMA turns that were written after row `after`, in the order of writing, each with
    /// its row. Pass 0 for all of them.
    pub fn turns(&self, after: i64) -> Result<Vec<(i64, Turn)>> {
        network::turns(&self.transaction, after).map_err(failure(self.path))
    }

    /// Reads the arrivals of flows' packets at their destinations, each with its row.
    pub fn deliveries(&self) -> Result<Vec<(i64, Delivery)>> {
        network::deliveries(&self.transaction).map_err(failure(self.path))
    }

    /// Reads the end-to-end packets of `routing` steps, each with its row.
    pub fn messages(&self) -> Result<Vec<(i64, routing::Message)>> {
        routing::messages(&self.transaction).map_err(failure(self.path))
    }

    /// Reads the nodes' battery and load reports that were written after row `after`, in the order
    /// of writing, each with its row. Pass 0 for all of them.
    pub fn vitals(&self, after: i64) -> Result<Vec<(i64, routing::Vitals)>> {
        routing::vitals(&self.transaction, after).map_err(failure(self.path))
    }

    /// Reads the frames that a router had no room to pass on, each as its sender and its `seq`.
    pub fn overflows(&self) -> Result<HashSet<(u32, u32)>> {
        network::overflows(&self.transaction).map_err(failure(self.path))
    }

    /// Reads the version of tidelab that made the recording, any random seed, and each node's
    /// driver, board and firmware. What a node never reported is an empty string.
    pub fn versions(&self) -> Result<(String, Option<i64>, Vec<[String; 3]>)> {
        let read = || {
            let query = "SELECT tidelab, seed FROM campaign";
            let (tidelab, seed) = self
                .transaction
                .query_row(query, [], |row| row.try_into())?;
            let query = "SELECT ifnull(driver, ''), ifnull(board, ''), ifnull(firmware, '') \
                         FROM nodes ORDER BY node";
            let node = |row: &Row| Ok([row.get(0)?, row.get(1)?, row.get(2)?]);
            Ok((tidelab, seed, all(&self.transaction, query, [], node)?))
        };
        read().map_err(failure(self.path))
    }

    /// Calls `each` with the rows of an imported K7 trace, in order of time, until it returns an
    /// error.
    pub fn summaries(&self, each: impl FnMut(Summary) -> Result<()>) -> Result<()> {
        let query = "SELECT * FROM summaries WHERE max(tx, rx) < (SELECT count(*) FROM nodes) \
                     ORDER BY time_us, rowid";
        self.stream(query, Summary::from_row, each)
    }

    /// Calls `each` with the nodes' positions, in order of time, until it returns an error.
    pub fn each_location(&self, each: impl FnMut(Location) -> Result<()>) -> Result<()> {
        let query = "SELECT * FROM positions WHERE node < (SELECT count(*) FROM nodes) \
                     ORDER BY time_us, position";
        self.stream(query, |row| Ok(positions::from_row(row)?.1), each)
    }

    fn stream<T>(
        &self,
        query: &str,
        read: impl FnMut(&Row) -> rusqlite::Result<T>,
        mut each: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let mut query = self
            .transaction
            .prepare_cached(query)
            .map_err(failure(self.path))?;
        let mut rows = query.query_map([], read).map_err(failure(self.path))?;
        rows.try_for_each(|row| each(row.map_err(failure(self.path))?))
    }

    /// Reads the events in the order in which they were written, without the first `skip`.
    pub fn events(&self, skip: usize) -> Result<Vec<Event>> {
        self.some_events(skip, usize::MAX)
    }

    /// Reads the events as [`events`](Self::events) does, but no more than `most` of them.
    pub fn some_events(&self, skip: usize, most: usize) -> Result<Vec<Event>> {
        let query = "SELECT time_us, node, kind, text, rssi_dbm, snr_db FROM events \
                     WHERE event > ? ORDER BY event LIMIT ?";
        let event = |row: &Row| {
            Ok(Event {
                time: time(row, 0)?,
                node: index(row, 1, self.nodes.len())?,
                kind: row.get(2)?,
                text: row.get(3)?,
                rssi: row.get(4)?,
                snr: row.get(5)?,
            })
        };
        all(
            &self.transaction,
            query,
            [skip as i64, most.try_into().unwrap_or(i64::MAX)],
            event,
        )
        .map_err(failure(self.path))
    }

    /// Reads the comparisons of the agents' clocks with UTC, by agent and then in order of time.
    pub fn clock_samples(&self) -> Result<Vec<ClockSample>> {
        clocks::samples(&self.transaction).map_err(failure(self.path))
    }

    /// Returns the present revision, and the time from which packets may differ from those of
    /// revision `seen`. If the time is `None`, all packets must be read again.
    pub fn changes(&self, seen: Option<i64>) -> Result<(i64, Option<UtcTime>)> {
        let query = "SELECT coalesce(max(revision), ?1), min(revision), min(from_us) FROM changes \
                     WHERE revision > ?1";
        let found = self
            .transaction
            .query_row(query, [seen.unwrap_or(0)], |row| row.try_into());
        let (latest, first, from): (i64, Option<i64>, Option<i64>) =
            found.map_err(failure(self.path))?;
        let has_missed_none = seen.is_some_and(|seen| first.is_none_or(|first| first == seen + 1));
        Ok((
            latest,
            has_missed_none.then(|| UtcTime(from.unwrap_or(i64::MAX))),
        ))
    }
}
