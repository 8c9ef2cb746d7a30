//! Reads a recording, finished or still growing.

mod inputs;
mod packets;
mod tables;

use std::collections::HashSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, Row, Transaction};
use tidelab_models::time::UtcTime;

use self::tables::{agents, campaign, index, nodes, time};
pub(super) use self::tables::{all, stages};
use super::file::{self, failure};
use super::logged::{self, Summary};
use super::network::{self, Broadcast, Delivery, Interval, Standing, Turn};
use super::tunings::Tunings;
use super::{
    Agent, Campaign, ClockSample, Coverage, Event, EventKind, FoundChip, Location, Node, Progress,
    Stage, Technology, chips, clocks, positions, routing,
};
use crate::plan::Plan;
use crate::site::topology::no_recording;
use crate::support::problem::{Problem, Result, Source};

/// At the recording's end, a node's next sign of life may be this far off with nothing amiss.
const NEXT_SIGN: Duration = Duration::from_secs(11);

pub struct Recording {
    path: PathBuf,
    connection: Connection,
}

/// The recording at one moment: what is written meanwhile does not show.
pub struct View<'a> {
    path: &'a Path,
    transaction: Transaction<'a>,
    pub campaign: Campaign,
    pub agents: Vec<Agent>,
    pub nodes: Vec<Node>,
    pub stages: Vec<Stage>,
    pub coverage: Coverage,
    pub progress: Progress,
    tunings: Tunings,
    has_blocks: bool,
    counted: foldhash::HashSet<(usize, usize)>,
    silences: Vec<Vec<Range<UtcTime>>>,
}

impl Recording {
    pub fn open(path: &Path) -> Result<Self> {
        Ok(Self {
            path: path.into(),
            connection: file::open_to_read(path)?,
        })
    }

    pub fn view(&self) -> Result<View<'_>> {
        View::new(&self.path, &self.connection)
    }
}

impl<'a> View<'a> {
    pub(super) fn new(path: &'a Path, connection: &'a Connection) -> Result<Self> {
        let load = || {
            let transaction = connection.unchecked_transaction()?;
            let (campaign, nodes) = (campaign(connection)?, nodes(connection)?);
            let (agents, stages) = (agents(connection)?, stages(connection)?);
            let coverage = Coverage::load(connection, nodes.len())?;
            let (progress, tunings) = (Progress::load(connection)?, Tunings::load(connection)?);
            let (counted, silences) = (
                logged::counted(connection)?,
                logged::silences(connection, nodes.len())?,
            );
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

    /// An import may have none.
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
            Problem::new(format!("the recording lacks {name}")).fix("give the plan with --plan")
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

    /// When, during the timeline, a node is not known to have worked.
    pub fn gaps(&self, node: usize) -> Vec<Range<UtcTime>> {
        let Some(((first, last), latest)) = self
            .stages
            .first()
            .zip(self.stages.last())
            .zip(self.campaign.latest)
        else {
            return self.silences[node].clone();
        };
        let mut gaps = self.coverage.gaps(node, first.start..last.end.min(latest));
        gaps.retain(|_| self.nodes[node].agent.is_some());
        gaps.retain(|gap| gap.end < latest || gap.end.since(gap.start) > NEXT_SIGN);
        gaps
    }

    /// When the campaign ends, as far as can be told at `now`.
    pub fn expected_end(&self, now: UtcTime) -> Option<UtcTime> {
        self.progress
            .expected_end(now)
            .or(self.stages.last().map(|last| last.end))
    }

    /// In the order in which they were written, from after a row on, each with its row.
    pub fn locations(&self, after: i64) -> Result<Vec<(i64, Location)>> {
        let mut locations =
            positions::load(&self.transaction, after).map_err(failure(self.path))?;
        locations.retain(|(_, location)| location.node < self.nodes.len());
        Ok(locations)
    }

    /// In order of time.
    pub(crate) fn chips(&self) -> Result<Vec<FoundChip>> {
        chips::load(&self.transaction).map_err(failure(self.path))
    }

    /// Each idle noise floor that a radio measured, in dBm, with its node.
    pub(crate) fn noise_floors(&self) -> Result<Vec<(usize, f64)>> {
        let query = "SELECT node, rssi_dbm FROM events WHERE kind = ? AND node NOTNULL AND rssi_dbm NOTNULL";
        let floor = |row: &Row| Ok((row.get::<_, u32>(0)? as usize, row.get(1)?));
        all(&self.transaction, query, [EventKind::Noise], floor).map_err(failure(self.path))
    }

    /// The radio of an imported log's first packet, if the log names it.
    pub(crate) fn logged_technology(&self) -> Result<Option<Technology>> {
        let first =
            self.transaction
                .query_row("SELECT technology FROM channels LIMIT 1", [], |row| {
                    row.get(0)
                });
        Ok(first.optional().map_err(failure(self.path))?.flatten())
    }

    /// In order of time.
    pub fn broadcasts(&self) -> Result<Vec<Broadcast>> {
        let rows = network::broadcasts(&self.transaction).map_err(failure(self.path))?;
        let mut broadcasts: Vec<Broadcast> =
            rows.into_iter().map(|(_, broadcast)| broadcast).collect();
        broadcasts.sort_by_key(|broadcast| broadcast.stamp.time);
        Ok(broadcasts)
    }

    /// In the order in which they were written, from after a row on, each with its row.
    pub fn intervals(&self, after: i64) -> Result<Vec<(i64, Interval)>> {
        network::intervals(&self.transaction, after).map_err(failure(self.path))
    }

    /// Likewise.
    pub fn standings(&self, after: i64) -> Result<Vec<(i64, Standing)>> {
        network::standings(&self.transaction, after).map_err(failure(self.path))
    }

    /// Likewise.
    pub fn turns(&self, after: i64) -> Result<Vec<(i64, Turn)>> {
        network::turns(&self.transaction, after).map_err(failure(self.path))
    }

    /// Each with its row.
    pub fn deliveries(&self) -> Result<Vec<(i64, Delivery)>> {
        network::deliveries(&self.transaction).map_err(failure(self.path))
    }

    /// Likewise.
    pub fn messages(&self) -> Result<Vec<(i64, routing::Message)>> {
        routing::messages(&self.transaction).map_err(failure(self.path))
    }

    /// Likewise, from after a row on.
    pub fn vitals(&self, after: i64) -> Result<Vec<(i64, routing::Vitals)>> {
        routing::vitals(&self.transaction, after).map_err(failure(self.path))
    }

    /// The frames that a router had no room to pass on, each by its sender and its number.
    pub fn overflows(&self) -> Result<HashSet<(u32, u32)>> {
        network::overflows(&self.transaction).map_err(failure(self.path))
    }

    /// The tidelab that made the recording, any seed, and each node's driver, board and firmware.
    pub fn versions(&self) -> Result<(String, Option<i64>, Vec<[String; 3]>)> {
        let read = || {
            let (tidelab, seed) =
                self.transaction
                    .query_row("SELECT tidelab, seed FROM campaign", [], |row| {
                        row.try_into()
                    })?;
            let query = "SELECT ifnull(driver, ''), ifnull(board, ''), ifnull(firmware, '') FROM nodes ORDER BY node";
            Ok((
                tidelab,
                seed,
                all(&self.transaction, query, [], |row| {
                    Ok([row.get(0)?, row.get(1)?, row.get(2)?])
                })?,
            ))
        };
        read().map_err(failure(self.path))
    }

    /// In order of time.
    pub fn summaries(&self, each: impl FnMut(Summary) -> Result<()>) -> Result<()> {
        let query = "SELECT * FROM summaries WHERE max(tx, rx) < (SELECT count(*) FROM nodes) ORDER BY time_us, rowid";
        self.stream(query, Summary::from_row, each)
    }

    /// In order of time.
    pub fn each_location(&self, each: impl FnMut(Location) -> Result<()>) -> Result<()> {
        let query = "SELECT * FROM positions WHERE node < (SELECT count(*) FROM nodes) ORDER BY time_us, position";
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

    /// In the order in which they were written, without the first `skip`.
    pub fn events(&self, skip: usize) -> Result<Vec<Event>> {
        self.some_events(skip, usize::MAX)
    }

    /// The same, and no more than so many.
    pub fn some_events(&self, skip: usize, most: usize) -> Result<Vec<Event>> {
        let query = "SELECT time_us, node, kind, text, rssi_dbm, snr_db FROM events WHERE event > ? ORDER BY event LIMIT ?";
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

    pub fn clock_samples(&self) -> Result<Vec<ClockSample>> {
        clocks::samples(&self.transaction).map_err(failure(self.path))
    }

    /// The present revision, and from what time on packets differ from those of revision `seen`.
    /// `None` means all of them.
    pub fn changes(&self, seen: Option<i64>) -> Result<(i64, Option<UtcTime>)> {
        let query = "SELECT coalesce(max(revision), ?1), min(revision), min(from_us) FROM changes WHERE revision > ?1";
        let found = self
            .transaction
            .query_row(query, [seen.unwrap_or(0)], |row| row.try_into());
        let (latest, first, from): (i64, Option<i64>, Option<i64>) =
            found.map_err(failure(self.path))?;
        let unbroken = seen.is_some_and(|seen| first.is_none_or(|first| first == seen + 1));
        Ok((latest, unbroken.then(|| UtcTime(from.unwrap_or(i64::MAX)))))
    }
}
