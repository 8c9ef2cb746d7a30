//! All that a recording holds before any measurement. Each agent keeps a copy beside its spool,
//! so that a recording can be made again when the laptop is lost.

use std::path::Path;

use prost::Message;
use rusqlite::{Connection, params};
use tidelab_models::time::micros;
use tidelab_node::settings;
use tidelab_proto::host::agent::{Campaign, Receiver, Script, Timeline};
use tidelab_proto::host::{link, to_host};

use super::{Origin, State};
use crate::plan::Plan;
use crate::plan::timeline::{self, Role, Schedule};
use crate::support::problem::{Problem, ProblemKind, Result, Source};

const VERSION: u32 = 2;

/// A campaign's inputs, nodes, stages and agents. This is a stored format, so its tags never change
/// their meaning.
#[derive(Clone, PartialEq, Message)]
pub struct Setup {
    #[prost(uint32, tag = 1)]
    version: u32,
    #[prost(fixed64, tag = 2)]
    pub id: u64,
    #[prost(string, tag = 3)]
    pub name: String,
    #[prost(message, repeated, tag = 4)]
    inputs: Vec<Input>,
    #[prost(string, repeated, tag = 5)]
    nodes: Vec<String>,
    #[prost(message, repeated, tag = 6)]
    stages: Vec<Stage>,
    #[prost(message, repeated, tag = 7)]
    pub parts: Vec<Part>,
    /// The script, with the GPS receivers of all nodes.
    #[prost(message, optional, tag = 8)]
    script: Option<Script>,
    /// For each of those receivers, the part whose agent reads it.
    #[prost(uint32, repeated, tag = 9)]
    readers: Vec<u32>,
}

/// One agent's share of a campaign.
#[derive(Clone, PartialEq, Message)]
pub struct Part {
    #[prost(string, tag = 1)]
    pub name: String,
    /// The agent's address, or `None` for the agent inside the controller.
    #[prost(string, optional, tag = 2)]
    pub address: Option<String>,
    #[prost(message, required, tag = 3)]
    pub campaign: Campaign,
    #[prost(message, required, tag = 4)]
    pub timeline: Timeline,
}

#[derive(Clone, PartialEq, Message)]
struct Input {
    #[prost(string, tag = 1)]
    role: String,
    #[prost(string, tag = 2)]
    name: String,
    #[prost(string, tag = 3)]
    content: String,
}

#[derive(Clone, PartialEq, Message)]
struct Stage {
    #[prost(uint32, optional, tag = 1)]
    step: Option<u32>,
    #[prost(string, tag = 2)]
    name: String,
    #[prost(string, tag = 3)]
    mode: String,
    #[prost(int64, tag = 4)]
    start_us: i64,
    #[prost(int64, tag = 5)]
    end_us: i64,
    #[prost(uint32, tag = 6)]
    first_seq: u32,
    #[prost(uint32, tag = 7)]
    rounds: u32,
    #[prost(int64, tag = 8)]
    flight_us: i64,
    /// The stage's radio settings. They are absent unless some step changes the settings.
    #[prost(message, optional, tag = 9)]
    radio: Option<link::Radio>,
    /// Whether this stage tells nodes with no agent the settings of the next one.
    #[prost(bool, tag = 10)]
    orders: bool,
}

impl Part {
    /// The addresses of its nodes.
    pub fn nodes(&self) -> Vec<usize> {
        let standbys = self
            .campaign
            .devices
            .iter()
            .filter_map(|device| device.standby.as_ref());
        standbys.map(|standby| standby.address as usize).collect()
    }
}

impl Setup {
    /// Creates the set-up of a campaign that follows `schedule`, in the field or simulated.
    pub fn campaign(id: u64, plan: &Plan, schedule: &Schedule, parts: Vec<Part>) -> Self {
        let is_swept = plan.steps.iter().any(|step| step.radio != plan.radio);
        let script = schedule.script(plan, &Vec::from_iter(0..plan.nodes.len()));
        let reader = |receiver: &Receiver| {
            let agent = plan.nodes[receiver.node as usize].agent;
            let has_agent = |part: &Part| {
                part.nodes()
                    .iter()
                    .any(|node| plan.nodes[*node].agent == agent)
            };
            parts.iter().position(has_agent).unwrap_or(0) as u32
        };
        let readers = script
            .iter()
            .flat_map(|script| &script.receivers)
            .map(reader)
            .collect();
        let stage = |stage: &timeline::Stage| Stage {
            step: stage.step.map(|step| step as u32),
            name: stage.name(plan).into(),
            mode: stage.mode().into(),
            start_us: stage.start.0,
            end_us: stage.end.0,
            first_seq: stage.first_seq,
            rounds: stage.rounds,
            flight_us: micros(stage.flight),
            radio: is_swept.then(|| to_host(&settings::to_link(&stage.radio))),
            orders: matches!(stage.role, Role::Orders { .. }),
        };
        let nodes = plan.nodes.iter().map(|node| node.name.clone()).collect();
        Self {
            stages: schedule.stages.iter().map(stage).collect(),
            parts,
            script,
            readers,
            ..Self::logs(id, &plan.name, Some(plan), &[], nodes)
        }
    }

    /// Creates the set-up of an import, which has no agents and no stages.
    pub fn logs(
        id: u64,
        name: &str,
        plan: Option<&Plan>,
        logs: &[Source],
        nodes: Vec<String>,
    ) -> Self {
        let own = plan.into_iter().flat_map(|plan| {
            [
                ("plan", Some(&plan.source)),
                ("tide", plan.tide_source.as_ref()),
            ]
        });
        let input = |(role, source): (&str, Option<&Source>)| {
            // Recordings get passed on, so the folders of the user's machine are left out.
            let name = Path::new(&source?.name)
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into();
            Some(Input {
                role: role.into(),
                name,
                content: source?.text.clone(),
            })
        };
        let terrain = plan.into_iter().flat_map(|plan| &plan.terrain_sources);
        let terrain = terrain.map(|(name, source)| Input {
            role: "terrain".into(),
            name: name.clone(),
            content: source.text.clone(),
        });
        let inputs = own
            .chain(logs.iter().map(|log| ("log", Some(log))))
            .filter_map(input)
            .chain(terrain)
            .collect();
        Self {
            version: VERSION,
            id,
            name: name.into(),
            inputs,
            nodes,
            ..Self::default()
        }
    }

    /// The text of its plan.
    pub(crate) fn plan_text(&self) -> Option<&str> {
        self.inputs
            .iter()
            .find(|input| input.role == "plan")
            .map(|input| input.content.as_str())
    }

    /// Returns the script for the agent of a part, with only the GPS receivers that it reads. It is
    /// `None` if the agent needs nothing beside its timeline.
    pub fn script(&self, part: usize) -> Option<Script> {
        let mut script = self.script.clone()?;
        let mut readers = self.readers.iter();
        script
            .receivers
            .retain(|_| readers.next() == Some(&(part as u32)));
        (script != Script::default()).then_some(script)
    }

    /// Returns a copy that leaves out the largest tide and terrain files until it fits in `bytes`.
    /// A recording that is made again from that copy has all its packets, and needs `--plan` for
    /// predictions.
    pub fn within(&self, bytes: usize) -> Self {
        let mut setup = self.clone();
        while setup.encoded_len() > bytes {
            let files = setup
                .inputs
                .iter()
                .enumerate()
                .filter(|(_, input)| input.role != "plan");
            let Some((largest, _)) = files.max_by_key(|(_, input)| input.content.len()) else {
                break;
            };
            setup.inputs.remove(largest);
        }
        setup
    }

    /// Decodes a stored set-up. `place` is where the bytes were found, for messages.
    pub fn parse(bytes: &[u8], place: &Path) -> Result<Self> {
        let problem = |what: &str| Problem::new(format!("{}: {what}", place.display()));
        match Self::decode(bytes) {
            Ok(
                setup @ Self {
                    version: 1..=VERSION,
                    ..
                },
            ) => Ok(setup),
            Ok(Self { version: 1.., .. }) => Err(problem("a newer tidelab set this campaign up")
                .fix("update tidelab")
                .with_kind(ProblemKind::NewerFormat)),
            _ => Err(problem("the campaign's set-up is missing or damaged")
                .fix("import the agent's state folder into the campaign's own recording, with -o")
                .with_kind(ProblemKind::Damaged)),
        }
    }

    /// Fills the tables of a new recording.
    pub(super) fn write(
        &self,
        connection: &Connection,
        origin: Origin,
        seed: Option<u64>,
    ) -> rusqlite::Result<()> {
        self.write_campaign(connection, origin, seed)?;
        self.write_inputs(connection)?;
        self.write_agents_and_nodes(connection)?;
        self.write_stages(connection)?;
        self.write_script(connection)
    }

    fn write_campaign(
        &self,
        connection: &Connection,
        origin: Origin,
        seed: Option<u64>,
    ) -> rusqlite::Result<()> {
        let simulated = origin == Origin::Simulation;
        let version = env!("CARGO_PKG_VERSION");
        let seed = seed.map(|seed| seed as i64);
        // Only a field campaign can be resumed, so only it keeps the whole set-up.
        let kept = (origin == Origin::Field).then(|| self.encode_to_vec());
        let statement = "INSERT INTO campaign (id, name, origin, simulated, seed, tidelab, state) \
                         VALUES (?, ?, ?, ?, ?, ?, ?)";
        let row = params![
            self.id as i64,
            self.name,
            origin,
            simulated,
            seed,
            version,
            State::Running
        ];
        connection.execute(statement, row)?;
        connection.execute("INSERT INTO setup SELECT ?1 WHERE ?1 IS NOT NULL", [kept])?;
        Ok(())
    }

    fn write_inputs(&self, connection: &Connection) -> rusqlite::Result<()> {
        for input in &self.inputs {
            let row = [&input.role, &input.name, &input.content];
            connection.execute("INSERT INTO inputs VALUES (?, ?, ?)", row)?;
        }
        Ok(())
    }

    fn write_agents_and_nodes(&self, connection: &Connection) -> rusqlite::Result<()> {
        for (part, agent) in self.parts.iter().zip(0..) {
            let row = params![agent, part.name, part.address];
            connection.execute(
                "INSERT INTO agents (agent, name, address) VALUES (?, ?, ?)",
                row,
            )?;
        }
        let shares: Vec<Vec<usize>> = self.parts.iter().map(Part::nodes).collect();
        for (node, name) in self.nodes.iter().enumerate() {
            let agent = shares
                .iter()
                .position(|share| share.contains(&node))
                .map(|agent| agent as u32);
            connection.execute(
                "INSERT INTO nodes (node, name, agent) VALUES (?, ?, ?)",
                params![node as u32, name, agent],
            )?;
        }
        Ok(())
    }

    fn write_stages(&self, connection: &Connection) -> rusqlite::Result<()> {
        for (stage, index) in self.stages.iter().zip(0..) {
            let Stage {
                step,
                name,
                mode,
                start_us,
                end_us,
                first_seq,
                rounds,
                flight_us,
                radio,
                ..
            } = stage;
            let row = params![
                index, step, name, mode, start_us, end_us, first_seq, rounds, flight_us
            ];
            connection.execute("INSERT INTO stages VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)?;
            let ordered = index > 0 && self.stages[index as usize - 1].orders;
            let row = params![index, radio.map(|radio| radio.encode_to_vec()), ordered];
            connection.execute(
                "INSERT INTO stage_radios SELECT ?1, ?2, ?3 WHERE ?2 IS NOT NULL",
                row,
            )?;
        }
        Ok(())
    }

    fn write_script(&self, connection: &Connection) -> rusqlite::Result<()> {
        let script = self.script.clone().map(|script| {
            Script {
                receivers: Vec::new(),
                ..script
            }
            .encode_to_vec()
        });
        connection.execute(
            "INSERT INTO script SELECT ?1 WHERE length(?1) > 0",
            [script],
        )?;
        Ok(())
    }
}

/// The tag that a campaign's frames carry on air.
pub fn tag(campaign: u64) -> u16 {
    campaign as u16
}
