//! Reads a recording, finished or still growing.

use std::collections::HashSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, Params, Row, Transaction};
use tidelab_models::geodesy::Position;
use tidelab_models::time::{UtcTime, micros};
use tidelab_models::units::Metres;

use super::file::{self, failure};
use super::logged::{self, Channel, Summary};
use super::network::{self, Broadcast, Delivery, Interval, Standing, Turn};
use super::rows::{Fate, Kind};
use super::tunings::Tunings;
use super::{
    Agent, Campaign, ClockSample, Coverage, Event, Location, Node, Outcome, Packet, Progress, Stage, clocks, positions,
    routing,
};
use crate::plan::Plan;
use crate::problem::{Problem, Result, Source};

const PACKET: &str = "time_us, uncertainty_us, stage, tx, rx, kind, seq, size, state, rssi_dbm, snr_db, echoed, \
                      distance_m, latitude, longitude";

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
    counted: HashSet<(usize, usize)>,
    silences: Vec<Vec<Range<UtcTime>>>,
}

impl Recording {
    pub fn open(path: &Path) -> Result<Self> {
        Ok(Self { path: path.into(), connection: file::open_to_read(path)? })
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
            let (counted, silences) = (logged::counted(connection)?, logged::silences(connection, nodes.len())?);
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
                counted,
                silences,
            })
        };
        load().map_err(failure(path))
    }

    /// An import may have none.
    pub fn plan(&self) -> Result<Option<Plan>> {
        let input = |role: &str, name: Option<&str>| {
            let source = |row: &Row| Ok(Source { name: row.get(0)?, text: row.get(1)? });
            let query = "SELECT name, content FROM inputs WHERE role = ?1 AND name = coalesce(?2, name)";
            self.transaction.query_row(query, (role, name), source).optional().map_err(failure(self.path))
        };
        let tide = input("tide", None)?;
        let lacks = |name: &str| Problem::new(format!("the recording lacks {name}")).fix("give the plan with --plan");
        let is_tide = |tide: &Source, name: &str| name.rsplit(['/', '\\']).next() == Some(&tide.name);
        let files = |name: &str| {
            input("terrain", Some(name))?.or(tide.clone().filter(|tide| is_tide(tide, name))).ok_or_else(|| lacks(name))
        };
        input("plan", None)?.map(|plan| Plan::parse_recorded(plan, &files, tide.as_ref())).transpose()
    }

    /// When, during the timeline, a node is not known to have worked.
    pub fn gaps(&self, node: usize) -> Vec<Range<UtcTime>> {
        let Some(((first, last), latest)) = self.stages.first().zip(self.stages.last()).zip(self.campaign.latest)
        else {
            return self.silences[node].clone();
        };
        let mut gaps = self.coverage.gaps(node, first.start..last.end.min(latest));
        gaps.retain(|_| self.nodes[node].agent.is_some());
        gaps.retain(|gap| gap.end < latest || gap.end.since(gap.start) > NEXT_SIGN);
        gaps
    }

    /// Of the pre-flight check, or an order to a node with no agent.
    pub fn is_preflight(&self, packet: &Packet) -> bool {
        packet.stage.is_some_and(|stage| self.stages[stage].step.is_none())
    }

    /// Its receiver has no agent, so a loss may have been the reply's.
    pub fn is_round_trip(&self, packet: &Packet) -> bool {
        packet.kind.is_some() && packet.stage.is_some() && self.nodes[packet.rx].agent.is_none()
    }

    /// Its link is imported, and the losses there follow from its counter.
    pub fn is_counted(&self, packet: &Packet) -> bool {
        self.counted.contains(&(packet.tx, packet.rx))
    }

    /// When the campaign ends, as far as can be told at `now`.
    pub fn expected_end(&self, now: UtcTime) -> Option<UtcTime> {
        self.progress.expected_end(now).or(self.stages.last().map(|last| last.end))
    }

    /// In the order in which they were written, from after a row on, each with its row.
    pub fn locations(&self, after: i64) -> Result<Vec<(i64, Location)>> {
        let mut locations = positions::load(&self.transaction, after).map_err(failure(self.path))?;
        locations.retain(|(_, location)| location.node < self.nodes.len());
        Ok(locations)
    }

    /// In order of time.
    pub fn broadcasts(&self) -> Result<Vec<Broadcast>> {
        let rows = network::broadcasts(&self.transaction).map_err(failure(self.path))?;
        let mut broadcasts: Vec<Broadcast> = rows.into_iter().map(|(_, broadcast)| broadcast).collect();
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
                self.transaction.query_row("SELECT tidelab, seed FROM campaign", [], |row| row.try_into())?;
            let query = "SELECT ifnull(driver, ''), ifnull(board, ''), ifnull(firmware, '') FROM nodes ORDER BY node";
            Ok((tidelab, seed, all(&self.transaction, query, [], |row| Ok([row.get(0)?, row.get(1)?, row.get(2)?]))?))
        };
        read().map_err(failure(self.path))
    }

    /// All that were sent, the pre-flight packets included.
    pub fn packet_count(&self) -> Result<i64> {
        let count = self.transaction.query_row("SELECT coalesce(max(packet), 0) FROM packets", [], |row| row.get(0));
        count.map_err(failure(self.path))
    }

    /// In order of time, from a time on. From `None`, those with no time come too, and first. In the field a
    /// broadcast has one for every other node, of which `Predictor::packets` keeps those in range.
    pub fn packets(&self, from: Option<UtcTime>, mut each: impl FnMut(Packet) -> Result<()>) -> Result<()> {
        let filter = if from.is_some() { "WHERE time_us >= ?" } else { "" };
        let query =
            self.transaction.prepare_cached(&format!("SELECT {PACKET} FROM packets {filter} ORDER BY time_us, packet"));
        let mut query = query.map_err(failure(self.path))?;
        let rows = query.query_map(rusqlite::params_from_iter(from.map(|from| from.0)), |row| self.packet(row));
        rows.map_err(failure(self.path))?.try_for_each(|packet| each(packet.map_err(failure(self.path))?))
    }

    /// All of them, each with what its log says of its radio.
    pub fn logged_packets(&self, mut each: impl FnMut(Packet, Channel) -> Result<()>) -> Result<()> {
        let query = format!(
            "SELECT {PACKET}, technology, frequency_hz, bandwidth_hz, spreading_factor \
             FROM packets LEFT JOIN channels USING (packet) ORDER BY time_us, packet"
        );
        let row = |row: &Row| Ok((self.packet(row)?, Channel::from_row(row, 15)?));
        self.stream(&query, row, |(packet, channel)| each(packet, channel))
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
        let mut query = self.transaction.prepare_cached(query).map_err(failure(self.path))?;
        let mut rows = query.query_map([], read).map_err(failure(self.path))?;
        rows.try_for_each(|row| each(row.map_err(failure(self.path))?))
    }

    /// In the order in which they were written, without the first `skip`.
    pub fn events(&self, skip: usize) -> Result<Vec<Event>> {
        let query = "SELECT time_us, node, kind, text, rssi_dbm, snr_db FROM events WHERE event > ? ORDER BY event";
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
        all(&self.transaction, query, [skip as i64], event).map_err(failure(self.path))
    }

    pub fn clock_samples(&self) -> Result<Vec<ClockSample>> {
        clocks::samples(&self.transaction).map_err(failure(self.path))
    }

    /// The present revision, and from what time on packets differ from those of revision `seen`.
    /// `None` means all of them.
    pub fn changes(&self, seen: Option<i64>) -> Result<(i64, Option<UtcTime>)> {
        let query = "SELECT coalesce(max(revision), ?1), min(revision), min(from_us) FROM changes WHERE revision > ?1";
        let found = self.transaction.query_row(query, [seen.unwrap_or(0)], |row| row.try_into());
        let (latest, first, from): (i64, Option<i64>, Option<i64>) = found.map_err(failure(self.path))?;
        let unbroken = seen.is_some_and(|seen| first.is_none_or(|first| first == seen + 1));
        Ok((latest, unbroken.then(|| UtcTime(from.unwrap_or(i64::MAX)))))
    }

    fn packet(&self, row: &Row) -> rusqlite::Result<Packet> {
        let node = |column| index(row, column, self.nodes.len())?.ok_or(rusqlite::Error::InvalidColumnIndex(column));
        let place = row.get::<_, Option<f64>>(13)?.zip(row.get(14)?);
        let packet = Packet {
            time: time(row, 0)?,
            uncertainty: row.get::<_, Option<i64>>(1)?.map(duration),
            stage: index(row, 2, self.stages.len())?,
            tx: node(3)?,
            rx: node(4)?,
            kind: row.get::<_, Option<Kind>>(5)?.map(Kind::word),
            seq: row.get(6)?,
            size: row.get(7)?,
            outcome: Outcome::Unsent,
            rssi: row.get(9)?,
            snr: row.get(10)?,
            echoed: row.get(11)?,
            distance: row.get::<_, Option<f64>>(12)?.map(Metres),
            position: place.and_then(|(latitude, longitude)| Position::new(latitude, longitude)),
        };
        let outcome = match (row.get(8)?, self.is_covered(&packet)) {
            (Fate::Received, _) if packet.kind.is_none() && self.is_counted(&packet) => {
                if packet.seq.is_some() {
                    Outcome::Received
                } else {
                    Outcome::ReceivedInGap
                }
            }
            (Fate::Received, _) if packet.kind.is_none() => Outcome::Reported,
            // Nothing says which replies a node with no agent sent in vain.
            (Fate::Received, _) if packet.stage.is_some() && self.nodes[packet.tx].agent.is_none() => Outcome::Reported,
            (Fate::Received, true) => Outcome::Received,
            (Fate::Received, false) => Outcome::ReceivedInGap,
            (Fate::Sent, true) | (Fate::Lost, _) => Outcome::Lost,
            (Fate::Sent, false) => Outcome::Gap,
            (Fate::Unsent, _) => Outcome::Unsent,
        };
        Ok(Packet { outcome, ..packet })
    }

    /// Whether a loss of this packet would have been known: both ends worked for all its flight.
    fn is_covered(&self, packet: &Packet) -> bool {
        let Some(stage) = packet.stage else { return true };
        packet.time.zip(packet.uncertainty).is_some_and(|(time, doubt)| {
            let (from, to) = (time.offset(-micros(doubt)), time + self.stages[stage].flight + doubt);
            if self.is_round_trip(packet) {
                return self.coverage.covers(packet.tx, from, to + self.stages[stage].flight)
                    && self.tunings.has_obeyed(packet.rx, stage);
            }
            [packet.tx, packet.rx]
                .into_iter()
                .all(|node| self.coverage.covers(node, from, to) && self.tunings.hears(node, stage, from))
        })
    }
}

pub(super) fn all<T>(
    connection: &Connection,
    query: &str,
    parameters: impl Params,
    read: impl FnMut(&Row) -> rusqlite::Result<T>,
) -> rusqlite::Result<Vec<T>> {
    connection.prepare_cached(query)?.query_map(parameters, read)?.collect()
}

fn time(row: &Row, column: usize) -> rusqlite::Result<Option<UtcTime>> {
    Ok(row.get::<_, Option<i64>>(column)?.map(UtcTime))
}

fn duration(micros: i64) -> Duration {
    Duration::from_micros(micros.unsigned_abs())
}

/// A reference to a row of a table with `count` rows.
fn index(row: &Row, column: usize, count: usize) -> rusqlite::Result<Option<usize>> {
    match row.get::<_, Option<u32>>(column)? {
        Some(index) if index as usize >= count => Err(rusqlite::Error::IntegralValueOutOfRange(column, index.into())),
        index => Ok(index.map(|index| index as usize)),
    }
}

fn campaign(connection: &Connection) -> rusqlite::Result<Campaign> {
    connection.prepare_cached("SELECT id, name, origin, simulated, state, latest_us FROM campaign")?.query_row(
        [],
        |row| {
            Ok(Campaign {
                id: row.get::<_, i64>(0)? as u64,
                name: row.get(1)?,
                origin: row.get(2)?,
                simulated: row.get(3)?,
                state: row.get(4)?,
                latest: time(row, 5)?,
            })
        },
    )
}

fn agents(connection: &Connection) -> rusqlite::Result<Vec<Agent>> {
    all(
        connection,
        "SELECT name, address, finished, contact_us, backlog, fault FROM agents ORDER BY agent",
        [],
        |row| {
            Ok(Agent {
                name: row.get(0)?,
                address: row.get(1)?,
                finished: row.get(2)?,
                contact: time(row, 3)?,
                backlog: row.get::<_, Option<i64>>(4)?.map(i64::unsigned_abs),
                fault: row.get(5)?,
            })
        },
    )
}

fn nodes(connection: &Connection) -> rusqlite::Result<Vec<Node>> {
    all(connection, "SELECT name, agent, seen_us, fault FROM nodes ORDER BY node", [], |row| {
        Ok(Node { name: row.get(0)?, agent: index(row, 1, usize::MAX)?, seen: time(row, 2)?, fault: row.get(3)? })
    })
}

pub(super) fn stages(connection: &Connection) -> rusqlite::Result<Vec<Stage>> {
    let query = "SELECT step, name, mode, start_us, end_us, first_seq, rounds, flight_us FROM stages ORDER BY stage";
    all(connection, query, [], |row| {
        Ok(Stage {
            step: row.get(0)?,
            name: row.get(1)?,
            mode: row.get(2)?,
            start: UtcTime(row.get(3)?),
            end: UtcTime(row.get(4)?),
            first_seq: row.get(5)?,
            rounds: row.get(6)?,
            flight: duration(row.get(7)?),
        })
    })
}
