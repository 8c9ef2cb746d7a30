//! A campaign on real ports: starts or rejoins it, and follows it to its end.

mod clock;
mod monitor;
mod prepare;
mod session;
mod shared_writer;
mod staleness;
mod storage;
mod unsaved;
mod workspace;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use prost::Message;
use tidelab_agent::Agent;
use tidelab_agent::clock::{Clock, SystemClock, random_id};
use tidelab_agent::rescue::SpoolHandle;
use tokio::runtime::Runtime;

use self::clock::CampaignClock;
use self::monitor::{SETUP_BYTES, follow_agents};
use self::shared_writer::SharedWriter;
pub(crate) use self::staleness::Missing;
use self::storage::Storage;
pub(super) use self::unsaved::Unsaved;
use self::workspace::Workspace;
use super::link::{AgentLink, Pairing, runtime};
use super::{Running, campaign_id};
use crate::plan::Plan;
use crate::plan::timeline::Schedule;
use crate::recording::{self, Origin, Part, Setup, Writer, tag};
use crate::support::problem::{Problem, Result};
use crate::support::signals::Signals;

/// From the moment that all devices listen to the timeline's start, on a fast link.
const LEAD: Duration = Duration::from_millis(500);
/// How many calls an agent answers before it follows the timeline, with some to spare.
const CALLS_TO_START: u32 = 14;

/// All that a campaign holds on to on this machine.
struct Controller {
    runtime: Runtime,
    workspace: Workspace,
    clock: CampaignClock,
    /// The agent inside this program, if any radio is plugged into this machine.
    local: Option<Agent>,
}

/// A campaign that has its recording and its agents.
struct Connected {
    writer: Writer,
    setup: Setup,
    /// One for each of the set-up's parts.
    links: Vec<AgentLink>,
}

/// Starts a campaign. The recording is created only once every device listens.
pub fn start(plan: &Plan, path: &Path, signals: &Signals) -> Result<Running> {
    claim_name(path)?;
    let id = campaign_id(plan, random_id());
    let parts = prepare::parts(plan, id)?;
    let mut controller = Controller::new(path)?;
    let connected = controller.begin(plan.clone(), parts, path, signals);
    controller.run(path, connected, Missing::Allow)
}

/// Takes up a campaign from its recording. It refuses an older copy that an agent can no longer
/// complete.
pub fn resume(path: &Path) -> Result<Running> {
    resume_with(path, Missing::Refuse)
}

pub(crate) fn resume_with(path: &Path, missing: Missing) -> Result<Running> {
    let writer = Writer::open(path)?;
    let origin = writer.view()?.campaign.origin;
    if origin != Origin::Field {
        let problem = Problem::new(format!(
            "{} is from no agent, so there is no campaign to resume: its origin is {}",
            path.display(),
            origin.word()
        ));
        return Err(problem.fix("open it with `tidelab replay`"));
    }
    let setup = writer.setup()?;
    let mut controller = Controller::new(path)?;
    let connected = controller.connect(&setup.parts).and_then(|links| {
        if missing == Missing::Refuse {
            let check = staleness::check(path, &writer, &setup, &links);
            controller.runtime.block_on(check)?;
        }
        Ok(Connected {
            writer,
            setup,
            links,
        })
    });
    controller.run(path, connected, missing)
}

/// Refuses a name that a recording has. The blank file of a run that was killed is no recording.
fn claim_name(path: &Path) -> Result<()> {
    if !Workspace::folder_of(path).is_dir() {
        return recording::refuse_existing(path);
    }
    if path.exists() {
        let _only_controller = Workspace::take(path)?;
        recording::remove_if_blank(path);
    }
    let fix = format!(
        "carry on with `tidelab resume {}`, or give another name with -o",
        path.display()
    );
    recording::refuse_existing(path).map_err(|problem| problem.fix(fix))
}

impl Controller {
    fn new(path: &Path) -> Result<Self> {
        Ok(Self {
            runtime: runtime()?,
            workspace: Workspace::take(path)?,
            clock: CampaignClock::set_now(),
            local: None,
        })
    }

    /// Opens the radios and creates the recording. After a failure the agents let go of the radios.
    fn begin(
        &mut self,
        mut plan: Plan,
        mut parts: Vec<Part>,
        path: &Path,
        signals: &Signals,
    ) -> Result<Connected> {
        self.refuse_leftovers()?;
        let links = self.connect(&parts)?;
        let opening = prepare::prepare(&mut plan, &mut parts, &links, self.clock.now());
        let interrupted = Problem::new("interrupted before the start; nothing was recorded");
        let round_trip = self.runtime.block_on(async {
            tokio::select! {
                round_trip = opening => round_trip,
                () = signals.arrival() => Err(interrupted),
            }
        });
        let created = round_trip.and_then(|round_trip| {
            let setup = self.set_up(&plan, parts.clone(), round_trip)?;
            self.runtime.block_on(prepare::brief(&setup, &links))?;
            let writer = Writer::create(path, &setup, Origin::Field, None)?;
            Ok((writer.with_tracks(&plan)?, setup))
        });
        if created.is_err() {
            self.runtime.block_on(prepare::release(&parts, &links));
        }
        let (writer, setup) = created?;
        Ok(Connected {
            writer,
            setup,
            links,
        })
    }

    /// Fixes the start, late enough for the slowest agent, and gives each part its timeline.
    fn set_up(&self, plan: &Plan, mut parts: Vec<Part>, round_trip: Duration) -> Result<Setup> {
        let id = parts[0].campaign.id;
        let schedule = Schedule::new(plan, self.clock.now() + LEAD + round_trip * CALLS_TO_START)?;
        for part in &mut parts {
            part.timeline = schedule.timeline(plan, tag(id), &part.nodes());
        }
        let setup = Setup::campaign(id, plan, &schedule, parts);
        if setup.within(SETUP_BYTES).encoded_len() > SETUP_BYTES {
            let problem = Problem::new(format!("{} is too large for an agent", plan.source.name));
            return Err(problem.fix("split it into several plans"));
        }
        Ok(setup)
    }

    fn refuse_leftovers(&self) -> Result<()> {
        let folders = self.workspace.campaigns()?;
        if folders
            .iter()
            .all(|folder| matches!(folder.load(), Ok(None)))
        {
            return Ok(());
        }
        let folder = self.workspace.folder.display();
        Err(
            Problem::new(format!("{folder} holds records of an earlier campaign"))
                .fix("give another name with -o; `tidelab import` reads that folder"),
        )
    }

    fn connect(&mut self, parts: &[Part]) -> Result<Vec<AgentLink>> {
        let _inside = self.runtime.enter();
        let link = |part: &Part| {
            if let Some(address) = &part.address {
                let address = address.parse().map_err(Problem::new)?;
                return Ok(AgentLink::remote(Pairing::load(&address)?));
            }
            let agent = Agent::open(&self.workspace.folder, Arc::new(SystemClock))?;
            match agent.problems() {
                [] => Ok(AgentLink::embedded(self.local.insert(agent))),
                [problem, ..] => Err(Problem::new(problem)
                    .fix("`tidelab import` reads what it can from that folder")),
            }
        };
        parts.iter().map(link).collect()
    }

    /// Follows the campaign on a thread of its own. If it could not be connected, this cleans up.
    fn run(self, path: &Path, connected: Result<Connected>, missing: Missing) -> Result<Running> {
        let Self {
            runtime,
            workspace,
            mut clock,
            local,
        } = self;
        let connected = connected.and_then(|mut connected| {
            clock.epoch_us = connected.writer.epoch(SystemClock.boot(), clock.epoch_us)?;
            Ok(connected)
        });
        let Connected {
            writer,
            setup,
            links,
        } = match connected {
            Ok(connected) => connected,
            Err(problem) => {
                switch_off(runtime, local);
                workspace.tidy();
                return Err(problem);
            }
        };
        let local_part = setup.parts.iter().position(|part| part.address.is_none());
        Ok(Running::spawn(
            path,
            false,
            move |stop_requests, run_status| {
                let own_agent = local.clone().zip(local_part);
                let storage = Storage::new(writer, workspace, own_agent, clock, run_status.clone());
                let recording = SharedWriter::new(storage, clock, run_status);
                // The agent forgets its spool at the release, so the count of dropped records is reached through this.
                let spool = recording.lock().local_spool();
                let following = follow_agents(&recording, setup, links, stop_requests, missing);
                let is_stopped = runtime.block_on(following);
                recording.lock().is_stopped = is_stopped;
                switch_off(runtime, local);
                close(recording, spool)
            },
        ))
    }
}

/// Switches the local radios off.
fn switch_off(runtime: Runtime, local: Option<Agent>) {
    if let Some(agent) = local {
        runtime.block_on(agent.shut_down());
    }
    runtime.shutdown_timeout(Duration::from_secs(2));
}

/// Moves what the local agent still holds into the recording. Returns what a full disk has not
/// taken.
fn close(recording: SharedWriter, spool: Option<SpoolHandle>) -> Result<Option<Unsaved>> {
    let dropped = spool.map_or(0, |spool| spool.dropped());
    if dropped > 0 {
        let problem = Problem::new(format!(
            "{dropped} records were lost while the disk was full"
        ))
        .fix("that time counts as a gap; the rest of the recording is sound");
        recording.run_status.fail(problem);
    }
    let mut storage = recording.lock();
    let Err(cause) = storage.absorb_local() else {
        return storage.finish().map(|()| None);
    };
    let Some(spool) = storage.local_spool().filter(|spool| spool.unsaved() > 0) else {
        return Err(storage.incomplete(&cause));
    };
    drop(storage);
    Ok(Some(Unsaved { recording, spool }))
}
