//! Sorts a new record, and derives what it adds to the listening spans, the tracks and the events.

use prost::Message;
use rusqlite::{OptionalExtension, params};
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Arrival, Fix, Identity, Record};
use tidelab_proto::host::link::{self};

use super::{Ingest, SLACK_US, Stored, add_event, finish};
use crate::recording::clocks::Moment;
use crate::recording::reader::stages;
use crate::recording::{Event, EventKind, Location, Progress, reading};
use crate::recording::{boot, chips, cues, positions};

impl Ingest<'_> {
    pub(super) fn derive(&mut self, record: &Record, moment: Moment) -> Stored {
        let ours = |node: &usize| {
            self.nodes
                .get(*node)
                .is_some_and(|(_, agent)| *agent == Some(self.agent as u32))
        };
        let (node, time) = (
            record.node.map(|node| node as usize).filter(ours),
            moment.time,
        );
        let connection = self.connection;
        let event = |kind, text: &str| add_event(connection, &Event::new(time, node, kind, text));
        match (&record.body, node) {
            (
                Some(Body::Event(link::Event {
                    what: Some(what), ..
                })),
                Some(node),
            ) => self.on_air(node, what, moment),
            (Some(Body::Reach(reach)), Some(_)) if self.is_simulation => self.reach(reach, moment),
            (Some(Body::Reading(reading)), Some(node)) => self.printed(node, reading, moment),
            (Some(Body::Identity(identity)), Some(node)) => self.identify(node, identity, time),
            (Some(Body::Listening(radio)), Some(node)) => {
                self.close(node)?;
                self.vouch(node, moment)?;
                let statement =
                    "INSERT INTO tunings SELECT ?, ?, ? WHERE EXISTS (SELECT 1 FROM stage_radios)";
                connection.prepare_cached(statement)?.execute(params![
                    node as u32,
                    time.0,
                    radio.encode_to_vec()
                ])?;
                let (megahertz, power) = (radio.frequency_hz as f64 / 1e6, radio.power_dbm);
                let lora = match radio.modulation {
                    Some(link::radio::Modulation::Lora(lora)) => {
                        format!(", with SF{}", lora.spreading_factor)
                    }
                    _ => String::new(),
                };
                event(
                    EventKind::Listening,
                    &format!("listening on {megahertz} MHz, sending at {power} dBm{lora}"),
                )
            }
            (Some(Body::Alive(_)), Some(node)) => self.vouch(node, moment),
            (Some(Body::Down(reason)), Some(node)) => {
                self.close(node).and(event(EventKind::Down, reason))
            }
            (Some(Body::EventsLost(count)), Some(node)) => {
                self.close(node)?;
                event(
                    EventKind::Alarm,
                    &format!("{count} reports were lost on the serial line; check the cable"),
                )
            }
            (Some(Body::EventsDropped(count)), Some(_)) => {
                let text = format!(
                    "it had no room for {count} reports; send less often, or unburden the agent"
                );
                event(EventKind::Alarm, &text)
            }
            (Some(Body::BatteryMv(millivolts)), Some(_)) => event(
                EventKind::Battery,
                &format!("battery at {:.2} V", f64::from(*millivolts) / 1e3),
            ),
            (Some(Body::NoiseFloorDbm(floor)), Some(_)) => {
                let noise = Event::new(
                    time,
                    node,
                    EventKind::Noise,
                    format!("noise floor at {floor:.0} dBm"),
                );
                add_event(
                    connection,
                    &Event {
                        rssi: reading(Some(*floor)),
                        ..noise
                    },
                )
            }
            (Some(Body::Boot(boot)), Some(_)) => event(boot::kind(boot), &boot::describe(boot)),
            (Some(Body::Fix(fix)), _) => self.locate(record.node, fix, moment),
            (Some(Body::NoFix(why)), _) => {
                let node = record
                    .node
                    .map(|node| node as usize)
                    .filter(|node| *node < self.nodes.len());
                add_event(
                    connection,
                    &Event::new(time, node, EventKind::NoFix, format!("GPS: {why}")),
                )
            }
            (Some(Body::Cue(cue)), _) => cues::add(connection, *cue).map(drop),
            (Some(Body::Schedule(schedule)), _) => cues::add_schedule(connection, schedule),
            (Some(Body::Arrival(arrival)), _) => self.arrive(arrival),
            (Some(Body::StepStarted(step)), _) => self.start_step(*step, time),
            (Some(Body::Finished(ending)), _) => {
                connection.execute(
                    "UPDATE agents SET stopped = ? WHERE agent = ?",
                    params![ending.stopped, self.agent as u32],
                )?;
                self.about_agent(
                    time,
                    EventKind::Note,
                    if ending.stopped {
                        "stopped early"
                    } else {
                        "finished"
                    },
                )?;
                finish(connection, self.agent)
            }
            (Some(Body::Restarted(_)), _) => {
                self.about_agent(time, EventKind::Alarm, "the agent started again")
            }
            (Some(Body::Anchor(anchor)), _) if anchor.from_gps => {
                self.about_agent(time, EventKind::Note, "timed by GPS")
            }
            (Some(Body::Alarm(text)), _) => self.about_agent(time, EventKind::Alarm, text),
            _ => Ok(()),
        }
    }

    /// Any agent may read the receiver of a node that has none. A fix that cannot be timed places
    /// nothing.
    fn locate(&mut self, node: Option<u32>, fix: &Fix, moment: Moment) -> Stored {
        let node = node
            .map(|node| node as usize)
            .filter(|node| *node < self.nodes.len() && moment.uncertainty_us.is_some());
        let Some((node, place)) = node.zip(Position::new(fix.latitude, fix.longitude)) else {
            return Ok(());
        };
        self.changed_from = self
            .changed_from
            .min(moment.time.offset(-positions::REACH_US));
        let (receiver_time, fix) = (fix.time_us.map(UtcTime), (moment.time, place));
        positions::add(
            self.connection,
            &Location {
                node,
                fix,
                receiver_time,
                file: None,
            },
        )
    }

    fn arrive(&self, arrival: &Arrival) -> Stored {
        let routes = Progress::load(self.connection)?.script.routes;
        let Some(route) = routes.iter().find(|route| route.cue == arrival.cue) else {
            return Ok(());
        };
        let text = format!(
            "at waypoint {} of {}",
            u64::from(arrival.waypoint) + 1,
            route.waypoints.len()
        );
        cues::arrive(self.connection, *arrival)?;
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

    /// The node has listened up to this moment.
    fn vouch(&mut self, node: usize, moment: Moment) -> Stored {
        if moment.uncertainty_us.is_none() {
            return self.close(node);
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
        self.changed_from = self.changed_from.min(from);
        Ok(())
    }

    fn close(&self, node: usize) -> Stored {
        let statement = "UPDATE listening SET open = FALSE WHERE node = ? AND open";
        self.connection
            .prepare_cached(statement)?
            .execute([node as u32])
            .map(drop)
    }

    pub(super) fn close_all(&self) -> Stored {
        let mut ours =
            (0..self.nodes.len()).filter(|&node| self.nodes[node].1 == Some(self.agent as u32));
        ours.try_for_each(|node| self.close(node))
    }

    fn identify(&self, node: usize, identity: &Identity, time: UtcTime) -> Stored {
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

    /// Every agent reports each step, and the first report makes the event.
    fn start_step(&self, step: u32, time: UtcTime) -> Stored {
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
        // Another connection may have given a cue, which moves the stages.
        let (progress, stages) = (Progress::load(self.connection)?, stages(self.connection)?);
        let before = self.stages[..first]
            .iter()
            .zip(&progress.script.rules)
            .rev()
            .take_while(|(stage, _)| stage.step.is_none());
        let mut prompts = before
            .filter(|(stage, _)| stage.rounds == 0)
            .map(|(_, rule)| rule);
        if let Some(rule) = prompts.find(|rule| {
            rule.cue.is_some_and(|number| {
                progress
                    .cue(number)
                    .is_none_or(|given| given > stages[first].start)
            })
        }) {
            let text = format!(
                "nobody answered {:?} in time; check that step {} ran as planned",
                rule.prompt, stage.name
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

    pub(super) fn about_agent(&self, time: UtcTime, kind: EventKind, text: &str) -> Stored {
        add_event(
            self.connection,
            &Event::new(time, None, kind, format!("{}: {text}", self.agent_name)),
        )
    }
}
