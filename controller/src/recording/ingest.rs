//! Stores an agent's records, each exactly once, and derives the other tables from them.

use std::collections::BTreeMap;

use prost::Message;
use rusqlite::{Connection, OptionalExtension, params};
use tidelab_agent::estimate::Sample;
use tidelab_agent::spool::RUN_SHIFT;
use tidelab_models::geodesy::Position;
use tidelab_models::time::{UtcTime, micros};
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Arrival, Batch, Fix, Identity, Reading, Record, Stamp};
use tidelab_proto::host::link::event::What;
use tidelab_proto::host::link::{self, PacketKind, Reception, Signal};

use super::clocks::{Clocks, Moment};
use super::packets::{self, Account, reading};
use super::reader::{all, stages};
use super::rows::{Fate, TimedBy};
use super::{ClockSample, Event, EventKind, Location, Progress, Reference, Stage, State};
use super::{boot, cues, positions};
use crate::plan::schedule::LEASE;

/// A reader that has missed more commits than this starts again.
const CHANGES_KEPT: i64 = 1000;
/// A packet this long before a sign of life may depend on it, beyond its flight: its time's error.
const SLACK_US: i64 = 5_000_000;

type Stored<T = ()> = rusqlite::Result<T>;

/// The last record of a spool.
#[derive(Clone, Copy)]
pub struct Last {
    pub number: u64,
    boot: u64,
    monotonic_us: i64,
    time: UtcTime,
}

pub struct Ingest<'a> {
    connection: &'a Connection,
    agent: usize,
    stages: &'a [Stage],
    /// The stages that have packets, by their first number.
    by_seq: BTreeMap<u32, usize>,
    /// The longest of any stage.
    flight_us: i64,
    clocks: &'a mut Clocks,
    agent_name: String,
    /// Each node's name and agent.
    nodes: Vec<(String, Option<u32>)>,
    /// No packet before this has changed, nor its outcome.
    changed_from: UtcTime,
}

impl<'a> Ingest<'a> {
    pub fn new(connection: &'a Connection, agent: usize, stages: &'a [Stage], clocks: &'a mut Clocks) -> Stored<Self> {
        let nodes = all(connection, "SELECT name, agent FROM nodes ORDER BY node", [], |row| row.try_into())?;
        let mut name = connection.prepare_cached("SELECT name FROM agents WHERE agent = ?")?;
        let agent_name = name.query_row([agent as u32], |row| row.get(0))?;
        let by_seq = stages
            .iter()
            .zip(0..)
            .filter(|(stage, _)| stage.rounds > 0)
            .map(|(stage, place)| (stage.first_seq, place))
            .collect();
        let flight_us = stages.iter().map(|stage| micros(stage.flight)).max().unwrap_or(0);
        Ok(Self {
            connection,
            agent,
            stages,
            by_seq,
            flight_us,
            clocks,
            agent_name,
            nodes,
            changed_from: UtcTime(i64::MAX),
        })
    }

    /// Returns how many records were new.
    pub fn batch(mut self, batch: &Batch) -> Stored<usize> {
        self.learn_times(&batch.records)?;
        let (mut last, mut added) = (last_record(self.connection, batch.spool)?, 0);
        for record in batch.records.iter().filter(|record| record.number < i64::MAX as u64) {
            let stamp = record.stamp.unwrap_or_default();
            let moment = self.moment(&stamp, record.uncertainty_us, last);
            if !self.store(batch.spool, record, moment)? {
                continue;
            }
            added += 1;
            let in_order = last.is_none_or(|last| last.number < record.number);
            if in_order {
                if moment.uncertainty_us.is_none() && last.is_none_or(|last| last.boot != stamp.boot) {
                    let text = "in this boot it never learned the time, so its records are put as early as they can be";
                    self.about_agent(moment.time, EventKind::Alarm, text)?;
                }
                self.follow(last, record.number, moment.time)?;
                let Stamp { boot, monotonic_us, .. } = stamp;
                last = Some(Last { number: record.number, boot, monotonic_us, time: moment.time });
            }
            // A record that fills a hole gives its packet, but no longer says how things stand.
            if in_order || matches!(record.body, Some(Body::Event(_) | Body::Fix(_) | Body::Cue(_))) {
                self.derive(record, moment)?;
            }
        }
        if let Some(last) = last.filter(|_| added > 0) {
            reach(self.connection, last.time)?;
            mark_change(self.connection, self.changed_from)?;
        }
        Ok(added)
    }

    /// The agent's anchors date its boots. One that never learned the time is dated by a packet
    /// that it heard, since the sender's time is known.
    pub fn learn_times(&mut self, records: &[Record]) -> Stored {
        for record in records {
            if let Some(Body::Anchor(anchor)) = &record.body {
                self.clocks.add(self.connection, ClockSample::of_anchor(self.agent, anchor))?;
            }
        }
        for record in records {
            let stamp = record.stamp.unwrap_or_default();
            if let Some(Body::Event(link::Event { what: Some(What::Received(heard)), .. })) = &record.body
                && self.clocks.correct(self.agent, &stamp).is_none()
                && let Some((packet, stage)) = heard.packet.and_then(|packet| Some((packet, self.stage(&packet)?)))
                && let Some(Moment { time, uncertainty_us: Some(doubt) }) =
                    packets::find(self.connection, &packet)?.map(|known| known.moment)
            {
                let half = micros(self.stages[stage].flight) / 2;
                let uncertainty = doubt.saturating_add(half).saturating_add(record.uncertainty_us.into());
                let sample = Sample { remote: stamp.monotonic_us, local: time.offset(half).0, uncertainty };
                let (agent, boot, wall_us) = (self.agent, stamp.boot, Some(stamp.wall_us));
                self.clocks
                    .add(self.connection, ClockSample { agent, boot, sample, reference: Reference::Packet, wall_us })?;
            }
        }
        Ok(())
    }

    fn moment(&self, stamp: &Stamp, uncertainty_us: u32, last: Option<Last>) -> Moment {
        let corrected = self.clocks.correct(self.agent, stamp).map(|moment| Moment {
            uncertainty_us: moment.uncertainty_us.map(|doubt| doubt.saturating_add(uncertainty_us.into())),
            ..moment
        });
        // With nothing to go by, the boot is put at the earliest time that it can have had.
        corrected.unwrap_or_else(|| {
            let time = match last {
                Some(last) if last.boot == stamp.boot => {
                    last.time.offset(stamp.monotonic_us.saturating_sub(last.monotonic_us))
                }
                Some(last) => last.time.offset(stamp.monotonic_us),
                None => self.stages.first().map_or(UtcTime(stamp.wall_us), |stage| stage.start),
            };
            Moment { time, uncertainty_us: None }
        })
    }

    /// Whether the record is new.
    fn store(&self, spool: u64, record: &Record, moment: Moment) -> Stored<bool> {
        let Stamp { boot, monotonic_us, wall_us } = record.stamp.unwrap_or_default();
        let rest = Record { number: 0, stamp: None, ..record.clone() }.encode_to_vec();
        let (spool, number, agent, boot) = (spool as i64, record.number as i64, self.agent as u32, boot as i64);
        let row =
            params![spool, number, agent, boot, monotonic_us, wall_us, moment.time.0, moment.uncertainty_us, rest];
        let statement = "INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING";
        Ok(self.connection.prepare_cached(statement)?.execute(row)? == 1)
    }

    /// Across a restart or a hole in the numbers, nothing vouches for the agent's nodes.
    fn follow(&mut self, last: Option<Last>, number: u64, time: UtcTime) -> Stored {
        let expected = last.map(|last| last.number + 1);
        if expected == Some(number) {
            return Ok(());
        }
        self.close_all()?;
        if last.is_none() && number >> RUN_SHIFT > 0 {
            self.about_agent(time, EventKind::Alarm, "its first records are missing; an earlier recording has them")?;
        }
        let missing = number - expected.unwrap_or(0).max(number >> RUN_SHIFT << RUN_SHIFT);
        if missing > 0 {
            let text = format!("its spool lacks {missing} of its records; that time counts as a gap");
            self.about_agent(time, EventKind::Alarm, &text)?;
        }
        Ok(())
    }

    fn derive(&mut self, record: &Record, moment: Moment) -> Stored {
        let ours = |node: &usize| self.nodes.get(*node).is_some_and(|(_, agent)| *agent == Some(self.agent as u32));
        let (node, time) = (record.node.map(|node| node as usize).filter(ours), moment.time);
        let connection = self.connection;
        let event = |kind, text: &str| add_event(connection, &Event::new(time, node, kind, text));
        match (&record.body, node) {
            (Some(Body::Event(link::Event { what: Some(what), .. })), Some(node)) => self.on_air(node, what, moment),
            (Some(Body::Reading(reading)), Some(node)) => self.printed(node, reading, moment),
            (Some(Body::Identity(identity)), Some(node)) => self.identify(node, identity, time),
            (Some(Body::Listening(radio)), Some(node)) => {
                self.close(node)?;
                self.vouch(node, moment)?;
                let statement = "INSERT INTO tunings SELECT ?, ?, ? WHERE EXISTS (SELECT 1 FROM stage_radios)";
                connection.prepare_cached(statement)?.execute(params![node as u32, time.0, radio.encode_to_vec()])?;
                let (megahertz, power) = (radio.frequency_hz as f64 / 1e6, radio.power_dbm);
                let lora = match radio.modulation {
                    Some(link::radio::Modulation::Lora(lora)) => format!(", with SF{}", lora.spreading_factor),
                    _ => String::new(),
                };
                event(EventKind::Listening, &format!("listening on {megahertz} MHz, sending at {power} dBm{lora}"))
            }
            (Some(Body::Alive(_)), Some(node)) => self.vouch(node, moment),
            (Some(Body::Down(reason)), Some(node)) => self.close(node).and(event(EventKind::Down, reason)),
            (Some(Body::EventsLost(count)), Some(node)) => {
                self.close(node)?;
                event(EventKind::Alarm, &format!("{count} reports were lost on the serial line; check the cable"))
            }
            (Some(Body::EventsDropped(count)), Some(_)) => {
                let text = format!("it had no room for {count} reports; send less often, or unburden the agent");
                event(EventKind::Alarm, &text)
            }
            (Some(Body::BatteryMv(millivolts)), Some(_)) => {
                event(EventKind::Battery, &format!("battery at {:.2} V", f64::from(*millivolts) / 1e3))
            }
            (Some(Body::Boot(boot)), Some(_)) => event(boot::kind(boot), &boot::describe(boot)),
            (Some(Body::Fix(fix)), _) => self.locate(record.node, fix, moment),
            (Some(Body::NoFix(why)), _) => {
                let node = record.node.map(|node| node as usize).filter(|node| *node < self.nodes.len());
                add_event(connection, &Event::new(time, node, EventKind::NoFix, format!("GPS: {why}")))
            }
            (Some(Body::Cue(cue)), _) => cues::add(connection, *cue).map(drop),
            (Some(Body::Arrival(arrival)), _) => self.arrive(arrival),
            (Some(Body::StepStarted(step)), _) => self.start_step(*step, time),
            (Some(Body::Finished(ending)), _) => {
                connection.execute(
                    "UPDATE agents SET stopped = ? WHERE agent = ?",
                    params![ending.stopped, self.agent as u32],
                )?;
                finish(connection, self.agent)?;
                self.about_agent(time, EventKind::Note, if ending.stopped { "stopped early" } else { "finished" })
            }
            (Some(Body::Restarted(_)), _) => self.about_agent(time, EventKind::Alarm, "the agent started again"),
            (Some(Body::Anchor(anchor)), _) if anchor.from_gps => {
                self.about_agent(time, EventKind::Note, "timed by GPS")
            }
            (Some(Body::Alarm(text)), _) => self.about_agent(time, EventKind::Alarm, text),
            _ => Ok(()),
        }
    }

    fn on_air(&mut self, node: usize, what: &What, moment: Moment) -> Stored {
        let connection = self.connection;
        let frame = |kind, text: String, signal: Option<Signal>| {
            let Signal { rssi_dbm, snr_db } = signal.unwrap_or_default();
            let event = Event::new(moment.time, Some(node), kind, text);
            add_event(connection, &Event { rssi: reading(rssi_dbm), snr: reading(snr_db), ..event })
        };
        let (packet, signal, echo) = match what {
            What::Sent(packet) | What::Unsent(packet) => {
                let fate = if matches!(what, What::Sent(_)) { Fate::Sent } else { Fate::Unsent };
                return self.account(packet, Account::new(moment, TimedBy::Sender, fate, Signal::default())).map(drop);
            }
            What::Corrupt(stray) => return frame(EventKind::Corrupt, format!("{} bytes", stray.size), stray.signal),
            What::Foreign(stray) => return frame(EventKind::Foreign, format!("{} bytes", stray.size), stray.signal),
            What::Received(Reception { packet, signal, echo }) => (packet.unwrap_or_default(), *signal, *echo),
        };
        // One campaign in 65,536 has the same tag.
        let Some(stage) = self.stage(&packet) else {
            return frame(EventKind::Foreign, format!("{} bytes", packet.size), signal);
        };
        let name = |node: u32| &self.nodes[node as usize].0;
        let about = format!("seq {} from {} to {}", packet.seq, name(packet.source), name(packet.destination));
        if packet.destination as usize != node {
            return frame(EventKind::Overheard, about, signal);
        }
        let flight = micros(self.stages[stage].flight);
        let heard =
            Account::new(moment.within_last(flight), TimedBy::Receiver, Fate::Received, signal.unwrap_or_default());
        if self.account(&packet, heard)?.is_some_and(|known| known.is_first_hand()) {
            return frame(EventKind::Duplicate, about, signal);
        }
        if self.nodes[packet.source as usize].1.is_none() {
            let statement = "INSERT INTO answers VALUES (?, ?) ON CONFLICT DO NOTHING";
            if connection.prepare_cached(statement)?.execute([stage as u32, packet.source])? == 1 {
                self.changed_from = self.changed_from.min(moment.time.offset(-micros(LEASE) - SLACK_US));
            }
        }
        if packet.kind() == PacketKind::Reply {
            let (kind, source, destination) = (PacketKind::Request.into(), packet.destination, packet.source);
            let asked = moment.within_last(2 * flight);
            let echo = Account::new(asked, TimedBy::Reply, Fate::Received, echo.unwrap_or_default());
            self.account(&link::Packet { kind, source, destination, ..packet }, echo)?;
        }
        Ok(())
    }

    /// Any agent may read the receiver of a node that has none. A fix that cannot be timed places nothing.
    fn locate(&mut self, node: Option<u32>, fix: &Fix, moment: Moment) -> Stored {
        let node =
            node.map(|node| node as usize).filter(|node| *node < self.nodes.len() && moment.uncertainty_us.is_some());
        let Some((node, place)) = node.zip(Position::new(fix.latitude, fix.longitude)) else { return Ok(()) };
        self.changed_from = self.changed_from.min(moment.time.offset(-positions::REACH_US));
        let (receiver_time, fix) = (fix.time_us.map(UtcTime), (moment.time, place));
        positions::add(self.connection, &Location { node, fix, receiver_time, file: None })
    }

    fn arrive(&self, arrival: &Arrival) -> Stored {
        let routes = Progress::load(self.connection)?.script.routes;
        let Some(route) = routes.iter().find(|route| route.cue == arrival.cue) else { return Ok(()) };
        let text = format!("at waypoint {} of {}", u64::from(arrival.waypoint) + 1, route.waypoints.len());
        cues::arrive(self.connection, *arrival)?;
        add_event(
            self.connection,
            &Event::new(UtcTime(arrival.time_us), Some(route.node as usize), EventKind::Cue, text),
        )
    }

    /// A sketch's line is a packet of the step in which it came.
    fn printed(&mut self, node: usize, printed: &Reading, moment: Moment) -> Stored {
        let stage = self.stages.iter().rposition(|stage| stage.step.is_some() && stage.start <= moment.time);
        let Signal { rssi_dbm, snr_db } = printed.signal.unwrap_or_default();
        let (rssi, snr) = (reading(rssi_dbm), reading(snr_db));
        let Some((stage, tx)) = stage.zip(printed.source.filter(|source| (*source as usize) < self.nodes.len())) else {
            let event = Event::new(moment.time, Some(node), EventKind::Overheard, &printed.line);
            return add_event(self.connection, &Event { rssi, snr, ..event });
        };
        self.changed_from = self.changed_from.min(moment.time);
        let statement = "INSERT INTO packets (time_us, uncertainty_us, timed_by, stage, tx, rx, seq, state, rssi_dbm, snr_db) \
                         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
        let (time, doubt, stage, rx) = (moment.time.0, moment.uncertainty_us, stage as u32, node as u32);
        let row = params![time, doubt, TimedBy::Receiver, stage, tx, rx, printed.seq, Fate::Received, rssi, snr];
        self.connection.prepare_cached(statement)?.execute(row).map(drop)
    }

    /// `None` for a packet that is not of this campaign.
    fn stage(&self, packet: &link::Packet) -> Option<usize> {
        let known = [packet.source, packet.destination].iter().all(|&node| (node as usize) < self.nodes.len());
        let (_, &place) = self.by_seq.range(..=packet.seq).next_back()?;
        (known && packet.seq - self.stages[place].first_seq < self.stages[place].rounds).then_some(place)
    }

    fn account(&mut self, packet: &link::Packet, account: Account) -> Stored<Option<Account>> {
        let Some(stage) = self.stage(packet) else { return Ok(None) };
        let known = packets::add(self.connection, stage, packet, account)?;
        let earliest = known.map_or(account.moment.time, |known| known.moment.time.min(account.moment.time));
        self.changed_from = self.changed_from.min(earliest);
        Ok(known)
    }

    /// The node has listened up to this moment.
    fn vouch(&mut self, node: usize, moment: Moment) -> Stored {
        if moment.uncertainty_us.is_none() {
            return self.close(node);
        }
        let mut open = self.connection.prepare_cached("SELECT rowid, end_us FROM listening WHERE node = ? AND open")?;
        let open: Option<(i64, i64)> = open.query_row([node as u32], |row| row.try_into()).optional()?;
        let (statement, key) = match open {
            Some((row, _)) => ("UPDATE listening SET end_us = max(end_us, ?2) WHERE rowid = ?1", row),
            None => ("INSERT INTO listening VALUES (?1, ?2, ?2, TRUE)", node as i64),
        };
        self.connection.prepare_cached(statement)?.execute([key, moment.time.0])?;
        let from = open.map_or(moment.time, |(_, end)| UtcTime(end)).offset(-2 * self.flight_us - SLACK_US);
        self.changed_from = self.changed_from.min(from);
        Ok(())
    }

    fn close(&self, node: usize) -> Stored {
        let statement = "UPDATE listening SET open = FALSE WHERE node = ? AND open";
        self.connection.prepare_cached(statement)?.execute([node as u32]).map(drop)
    }

    fn close_all(&self) -> Stored {
        let mut ours = (0..self.nodes.len()).filter(|&node| self.nodes[node].1 == Some(self.agent as u32));
        ours.try_for_each(|node| self.close(node))
    }

    fn identify(&self, node: usize, identity: &Identity, time: UtcTime) -> Stored {
        let Identity { driver, board, firmware, serial, simulated, .. } = identity;
        let update = "UPDATE nodes SET driver = ?, board = ?, firmware = ?, serial = ? WHERE node = ?";
        self.connection.execute(update, params![driver, board, firmware, serial, node as u32])?;
        self.connection.execute("UPDATE campaign SET simulated = simulated OR ?", [simulated])?;
        let words = [driver.as_str(), board, firmware, if *simulated { "(simulated)" } else { "" }];
        let text: Vec<&str> = words.into_iter().filter(|word| !word.is_empty()).collect();
        add_event(self.connection, &Event::new(time, Some(node), EventKind::Identity, text.join(" ")))
    }

    /// Every agent reports each step, and the first report makes the event.
    fn start_step(&self, step: u32, time: UtcTime) -> Stored {
        let Some(first) = self.stages.iter().position(|stage| stage.step == Some(step)) else { return Ok(()) };
        let stage = &self.stages[first];
        let mut known = self.connection.prepare_cached("SELECT 1 FROM events WHERE kind = ? AND text = ?")?;
        if known.exists(params![EventKind::Step, stage.name])? {
            return Ok(());
        }
        // Another connection may have given a cue, which moves the stages.
        let (progress, stages) = (Progress::load(self.connection)?, stages(self.connection)?);
        let before =
            self.stages[..first].iter().zip(&progress.script.rules).rev().take_while(|(stage, _)| stage.step.is_none());
        let mut prompts = before.filter(|(stage, _)| stage.rounds == 0).map(|(_, rule)| rule);
        if let Some(rule) = prompts.find(|rule| {
            rule.cue.is_some_and(|number| progress.cue(number).is_none_or(|given| given > stages[first].start))
        }) {
            let text =
                format!("nobody answered {:?} in time; check that step {} ran as planned", rule.prompt, stage.name);
            add_event(self.connection, &Event::new(time, None, EventKind::Alarm, text))?;
        }
        add_event(self.connection, &Event::new(time, None, EventKind::Step, &stage.name))
    }

    fn about_agent(&self, time: UtcTime, kind: EventKind, text: &str) -> Stored {
        add_event(self.connection, &Event::new(time, None, kind, format!("{}: {text}", self.agent_name)))
    }
}

pub fn last_record(connection: &Connection, spool: u64) -> Stored<Option<Last>> {
    let query = "SELECT number, boot, monotonic_us, time_us FROM records WHERE spool = ? ORDER BY number DESC LIMIT 1";
    let last = connection.prepare_cached(query)?.query_row([spool as i64], |row| {
        let (number, boot, monotonic_us, time): (i64, i64, i64, i64) = row.try_into()?;
        Ok(Last { number: number.unsigned_abs(), boot: boot as u64, monotonic_us, time: UtcTime(time) })
    });
    last.optional()
}

pub fn add_event(connection: &Connection, event: &Event) -> Stored {
    let statement = "INSERT INTO events (time_us, node, kind, text, rssi_dbm, snr_db) VALUES (?, ?, ?, ?, ?, ?)";
    let (time, node) = (event.time.map(|time| time.0), event.node.map(|node| node as u32));
    let row = params![time, node, event.kind, event.text, event.rssi, event.snr];
    connection.prepare_cached(statement)?.execute(row).map(drop)
}

pub fn reach(connection: &Connection, time: UtcTime) -> Stored {
    let statement = "UPDATE campaign SET latest_us = max(coalesce(latest_us, ?1), ?1)";
    connection.prepare_cached(statement)?.execute([time.0]).map(drop)
}

/// The campaign is over with its last agent.
pub fn finish(connection: &Connection, agent: usize) -> Stored {
    connection
        .execute("UPDATE agents SET finished = TRUE, backlog = 0, fault = NULL WHERE agent = ?", [agent as u32])?;
    let statement = "UPDATE campaign SET state = iif(EXISTS (SELECT 1 FROM agents WHERE stopped), ?, ?) \
                     WHERE NOT EXISTS (SELECT 1 FROM agents WHERE NOT finished)";
    connection.execute(statement, [State::Stopped, State::Finished]).map(drop)
}

pub fn mark_change(connection: &Connection, from: UtcTime) -> Stored {
    connection.prepare_cached("INSERT INTO changes (from_us) VALUES (?)")?.execute([from.0])?;
    let oldest = connection.last_insert_rowid() - CHANGES_KEPT;
    connection.prepare_cached("DELETE FROM changes WHERE revision < ?")?.execute([oldest]).map(drop)
}
