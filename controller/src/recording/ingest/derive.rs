//! Derives what a new record adds to the listening spans, the tracks and the events.

use prost::Message;
use rusqlite::{OptionalExtension, params};
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Arrival, Fix, Identity, Record};
use tidelab_proto::host::link;

use super::{Ingest, SLACK_US};
use crate::recording::clocks::Moment;
use crate::recording::sql::SqlResult;
use crate::recording::tables::stages;
use crate::recording::updates::{add_event, finish_agent};
use crate::recording::{Event, EventKind, Location, Progress, reading};
use crate::recording::{boot, chips, cues, positions};

impl Ingest<'_> {
    /// Adds what a new record means to the tables that are derived from the records.
    pub(super) fn derive(&mut self, record: &Record, moment: Moment) -> SqlResult {
        let Some(body) = &record.body else {
            return Ok(());
        };
        let connection = self.connection;
        let time = moment.time;
        let node = record
            .node
            .map(|node| node as usize)
            .filter(|node| *node < self.nodes.len());
        match body {
            Body::Fix(fix) => self.add_fix(node, fix, moment),
            Body::NoFix(why) => {
                let event = Event::new(time, node, EventKind::NoFix, format!("GPS: {why}"));
                add_event(connection, &event)
            }
            Body::Cue(cue) => cues::add(connection, *cue).map(drop),
            Body::Schedule(schedule) => cues::add_schedule(connection, schedule),
            Body::Arrival(arrival) => self.add_arrival(arrival),
            Body::StepStarted(step) => self.start_step(*step, time),
            Body::Finished(ending) => self.finish(ending.stopped, time),
            Body::Restarted(_) => {
                self.add_agent_event(time, EventKind::Alarm, "the agent started again")
            }
            Body::Anchor(anchor) if anchor.from_gps => {
                self.add_agent_event(time, EventKind::Note, "timed by GPS")
            }
            Body::Alarm(text) => self.add_agent_event(time, EventKind::Alarm, text),
            _ => match node {
                Some(node) if self.is_own_node(node) => self.derive_for_node(node, body, moment),
                _ => Ok(()),
            },
        }
    }

    /// Handles the records that count only if they are about one of the agent's own nodes.
    fn derive_for_node(&mut self, node: usize, body: &Body, moment: Moment) -> SqlResult {
        let connection = self.connection;
        let time = moment.time;
        let event =
            |kind, text: &str| add_event(connection, &Event::new(time, Some(node), kind, text));
        match body {
            Body::Event(link::Event {
                what: Some(what), ..
            }) => self.add_radio_event(node, what, moment),
            Body::Reach(reach) if self.is_simulation => self.add_listeners(reach, moment),
            Body::Reading(reading) => self.add_printed_line(node, reading, moment),
            Body::Identity(identity) => self.identify(node, identity, time),
            Body::Listening(radio) => self.start_listening(node, radio, moment),
            Body::Alive(_) => self.extend_listening(node, moment),
            Body::Down(reason) => self.end_listening(node).and(event(EventKind::Down, reason)),
            Body::EventsLost(count) => {
                self.end_listening(node)?;
                let text = format!("{count} reports were lost on the serial line; check the cable");
                event(EventKind::Alarm, &text)
            }
            Body::EventsDropped(count) => {
                let text = format!(
                    "it had no room for {count} reports; send less often, or give the agent less to do"
                );
                event(EventKind::Alarm, &text)
            }
            Body::BatteryMv(millivolts) => {
                let volts = f64::from(*millivolts) / 1e3;
                event(EventKind::Battery, &format!("battery at {volts:.2} V"))
            }
            Body::NoiseFloorDbm(floor) => {
                let text = format!("noise floor at {floor:.0} dBm");
                let noise = Event {
                    rssi: reading(Some(*floor)),
                    ..Event::new(time, Some(node), EventKind::Noise, text)
                };
                add_event(connection, &noise)
            }
            Body::Boot(boot) => event(boot::kind(boot), &boot::describe(boot)),
            _ => Ok(()),
        }
    }

    /// Notes that the agent has ended its part, either as planned or because it was stopped.
    fn finish(&self, was_stopped: bool, time: UtcTime) -> SqlResult {
        let update = "UPDATE agents SET stopped = ? WHERE agent = ?";
        self.connection
            .execute(update, params![was_stopped, self.agent as u32])?;
        let text = if was_stopped {
            "stopped early"
        } else {
            "finished"
        };
        self.add_agent_event(time, EventKind::Note, text)?;
        finish_agent(self.connection, self.agent)
    }

    /// Stores a GPS fix, unless its time is unknown. The node need not be this agent's own, since
    /// any agent may read the receiver of a node that has none.
    fn add_fix(&mut self, node: Option<usize>, fix: &Fix, moment: Moment) -> SqlResult {
        let node = node.filter(|_| moment.uncertainty_us.is_some());
        let Some((node, position)) = node.zip(Position::new(fix.latitude, fix.longitude)) else {
            return Ok(());
        };
        self.note_change(moment.time.offset(-positions::REACH_US));
        let location = Location {
            node,
            fix: (moment.time, position),
            receiver_time: fix.time_us.map(UtcTime),
            file: None,
        };
        positions::add(self.connection, &location)
    }

    fn add_arrival(&self, arrival: &Arrival) -> SqlResult {
        let routes = Progress::load(self.connection)?.script.routes;
        let Some(route) = routes.iter().find(|route| route.cue == arrival.cue) else {
            return Ok(());
        };
        let text = format!(
            "at waypoint {} of {}",
            u64::from(arrival.waypoint) + 1,
            route.waypoints.len()
        );
        cues::add_arrival(self.connection, *arrival)?;
        add_event(
            self.connection,
            &Event::new(
                UtcTime(arrival.time_us),
                Some(route.node as usize),
                EventKind::Cue,
                text,
            ),
        )
    }

    /// Begins a new listening span, with these radio settings.
    fn start_listening(&mut self, node: usize, radio: &link::Radio, moment: Moment) -> SqlResult {
        self.end_listening(node)?;
        self.extend_listening(node, moment)?;
        let statement =
            "INSERT INTO tunings SELECT ?, ?, ? WHERE EXISTS (SELECT 1 FROM stage_radios)";
        let row = params![node as u32, moment.time.0, radio.encode_to_vec()];
        self.connection.prepare_cached(statement)?.execute(row)?;
        let megahertz = radio.frequency_hz as f64 / 1e6;
        let power = radio.power_dbm;
        let lora = match radio.modulation {
            Some(link::radio::Modulation::Lora(lora)) => {
                format!(", with SF{}", lora.spreading_factor)
            }
            _ => String::new(),
        };
        let text = format!("listening on {megahertz} MHz, sending at {power} dBm{lora}");
        let event = Event::new(moment.time, Some(node), EventKind::Listening, text);
        add_event(self.connection, &event)
    }

    /// Notes that the node has listened up to this moment. If the moment's time is unknown, its
    /// listening span ends instead.
    fn extend_listening(&mut self, node: usize, moment: Moment) -> SqlResult {
        if moment.uncertainty_us.is_none() {
            return self.end_listening(node);
        }
        let mut open = self
            .connection
            .prepare_cached("SELECT rowid, end_us FROM listening WHERE node = ? AND open")?;
        let open: Option<(i64, i64)> = open
            .query_row([node as u32], |row| row.try_into())
            .optional()?;
        let (statement, key) = match open {
            Some((row, _)) => (
                "UPDATE listening SET end_us = max(end_us, ?2) WHERE rowid = ?1",
                row,
            ),
            None => (
                "INSERT INTO listening VALUES (?1, ?2, ?2, TRUE)",
                node as i64,
            ),
        };
        self.connection
            .prepare_cached(statement)?
            .execute([key, moment.time.0])?;
        let from = open
            .map_or(moment.time, |(_, end)| UtcTime(end))
            .offset(-2 * self.flight_us - SLACK_US);
        self.note_change(from);
        Ok(())
    }

    fn end_listening(&self, node: usize) -> SqlResult {
        let statement = "UPDATE listening SET open = FALSE WHERE node = ? AND open";
        self.connection
            .prepare_cached(statement)?
            .execute([node as u32])
            .map(drop)
    }

    pub(super) fn end_all_listening(&self) -> SqlResult {
        (0..self.nodes.len())
            .filter(|&node| self.is_own_node(node))
            .try_for_each(|node| self.end_listening(node))
    }

    /// Stores what a device says of itself, and makes an event of it.
    fn identify(&self, node: usize, identity: &Identity, time: UtcTime) -> SqlResult {
        let Identity {
            driver,
            board,
            firmware,
            serial,
            simulated,
            chip,
            ..
        } = identity;
        let update =
            "UPDATE nodes SET driver = ?, board = ?, firmware = ?, serial = ? WHERE node = ?";
        self.connection.execute(
            update,
            params![driver, board, firmware, serial, node as u32],
        )?;
        self.connection.execute(
            "UPDATE campaign SET simulated = simulated OR ?",
            [simulated],
        )?;
        chips::add(self.connection, node, time, chip)?;
        let serial = if serial.is_empty() {
            String::new()
        } else {
            format!("serial {serial}")
        };
        let words = [
            driver.as_str(),
            board,
            firmware,
            if *simulated { "(simulated)" } else { "" },
            &serial,
        ];
        let text: Vec<&str> = words.into_iter().filter(|word| !word.is_empty()).collect();
        add_event(
            self.connection,
            &Event::new(time, Some(node), EventKind::Identity, text.join(" ")),
        )
    }

    /// Adds the event of a step's start. Every agent reports each step, and only the first report
    /// counts.
    fn start_step(&self, step: u32, time: UtcTime) -> SqlResult {
        let Some(first) = self
            .stages
            .iter()
            .position(|stage| stage.step == Some(step))
        else {
            return Ok(());
        };
        let stage = &self.stages[first];
        let mut known = self
            .connection
            .prepare_cached("SELECT 1 FROM events WHERE kind = ? AND text = ?")?;
        if known.exists(params![EventKind::Step, stage.name])? {
            return Ok(());
        }
        if let Some(prompt) = self.unanswered_prompt(first)? {
            let text = format!(
                "nobody answered {prompt:?} in time; check that step {} ran as planned",
                stage.name
            );
            add_event(
                self.connection,
                &Event::new(time, None, EventKind::Alarm, text),
            )?;
        }
        add_event(
            self.connection,
            &Event::new(time, None, EventKind::Step, &stage.name),
        )
    }

    /// Returns the text of a prompt just before the stage `first` whose wait ran out, if any did.
    fn unanswered_prompt(&self, first: usize) -> SqlResult<Option<String>> {
        // Another connection may have given a cue, which moves the stages. So they are read again.
        let progress = Progress::load(self.connection)?;
        let stages = stages(self.connection)?;
        let came_late = |cue: u32| {
            progress
                .cue(cue)
                .is_none_or(|given| given > stages[first].start)
        };
        let unanswered = self.stages[..first]
            .iter()
            .zip(&progress.script.rules)
            .rev()
            .take_while(|(stage, _)| stage.step.is_none())
            .find(|(stage, rule)| stage.rounds == 0 && rule.cue.is_some_and(came_late));
        Ok(unanswered.map(|(_, rule)| rule.prompt.clone()))
    }

    /// Adds an event that is about the agent itself, and begins with its name.
    pub(super) fn add_agent_event(&self, time: UtcTime, kind: EventKind, text: &str) -> SqlResult {
        add_event(
            self.connection,
            &Event::new(time, None, kind, format!("{}: {text}", self.agent_name)),
        )
    }
}
