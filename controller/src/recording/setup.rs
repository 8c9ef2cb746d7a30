//! What is written into a new recording before any measurement.

use std::path::Path;

use prost::Message;
use rusqlite::{Connection, params};
use tidelab_models::time::micros;
use tidelab_proto::host::agent::{self, Timeline};

use super::{Origin, State};
use crate::plan::Plan;
use crate::plan::timeline::Schedule;
use crate::problem::Source;

/// One agent's share of a campaign.
#[derive(Debug, Clone)]
pub struct Part {
    pub name: String,
    /// `None` for the agent inside the controller.
    pub address: Option<String>,
    pub campaign: agent::Campaign,
    pub timeline: Timeline,
}

/// What a recording starts with.
pub struct Setup<'a> {
    pub id: u64,
    pub name: &'a str,
    pub origin: Origin,
    pub simulated: bool,
    pub seed: Option<u64>,
    pub plan: Option<&'a Plan>,
    pub logs: &'a [Source],
    pub nodes: Vec<String>,
    pub schedule: Option<&'a Schedule>,
    pub parts: &'a [Part],
}

impl<'a> Setup<'a> {
    pub fn campaign(id: u64, plan: &'a Plan, schedule: &'a Schedule, parts: &'a [Part]) -> Self {
        Self {
            id,
            name: &plan.name,
            origin: Origin::Field,
            simulated: false,
            seed: None,
            plan: Some(plan),
            logs: &[],
            nodes: plan.nodes.iter().map(|node| node.name.clone()).collect(),
            schedule: Some(schedule),
            parts,
        }
    }

    pub(super) fn write(&self, connection: &Connection) -> rusqlite::Result<()> {
        let (seed, version) = (self.seed.map(|seed| seed as i64), env!("CARGO_PKG_VERSION"));
        connection.execute(
            "INSERT INTO campaign (id, name, origin, simulated, seed, tidelab, state) VALUES (?, ?, ?, ?, ?, ?, ?)",
            params![self.id as i64, self.name, self.origin, self.simulated, seed, version, State::Running],
        )?;
        let plan = self.plan.map(|plan| ("plan", &plan.source));
        let tide = self.plan.and_then(|plan| Some(("tide", plan.tide_source.as_ref()?)));
        for (role, source) in plan.into_iter().chain(tide).chain(self.logs.iter().map(|log| ("log", log))) {
            // Recordings get passed on, and the folders are nobody else's business.
            let name = Path::new(&source.name).file_name().unwrap_or_default().to_string_lossy();
            connection.execute("INSERT INTO inputs VALUES (?, ?, ?)", params![role, name, source.text])?;
        }
        for (name, node) in self.nodes.iter().zip(0..) {
            connection.execute("INSERT INTO nodes (node, name) VALUES (?, ?)", params![node, name])?;
        }
        for (part, agent) in self.parts.iter().zip(0..) {
            connection.execute(
                "INSERT INTO agents (agent, name, address, campaign, timeline) VALUES (?, ?, ?, ?, ?)",
                params![agent, part.name, part.address, part.campaign.encode_to_vec(), part.timeline.encode_to_vec()],
            )?;
            for standby in part.campaign.devices.iter().filter_map(|device| device.standby.as_ref()) {
                connection.execute("UPDATE nodes SET agent = ? WHERE node = ?", params![agent, standby.address])?;
            }
        }
        let Some((plan, schedule)) = self.plan.zip(self.schedule) else { return Ok(()) };
        for (stage, index) in schedule.stages.iter().zip(0..) {
            let step = stage.step.map(|step| &plan.steps[step]);
            let (name, mode) = step.map_or(("pre-flight", "ping"), |step| (&step.name, step.mode.name()));
            let (step, flight) = (stage.step.map(|step| step as u32), micros(stage.flight));
            connection.execute(
                "INSERT INTO stages VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                params![index, step, name, mode, stage.start.0, stage.end.0, stage.first_seq, stage.rounds, flight],
            )?;
        }
        Ok(())
    }
}
