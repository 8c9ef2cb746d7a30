//! A campaign on real ports: starts or rejoins it, and sees it through.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use prost::Message;
use tidelab_agent::Agent;
use tidelab_agent::clock::{Clock, SystemClock, random_id};
use tidelab_agent::rescue::SpoolHandle;
use tidelab_agent::server::limits::REQUEST_BYTES;
use tidelab_agent::store::free_space;
use tokio::runtime::Runtime;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::desk::{CampaignClock, Desk};
use super::session::Session;
use super::storage::Storage;
use super::unsaved::Unsaved;
use super::workspace::Workspace;
use super::{Running, StopRequest, campaign_id, discovery, preflight, prepare, staleness, tag};
use crate::campaign::link::{Link, Pairing, runtime};
use crate::plan::Plan;
use crate::plan::timeline::Schedule;
use crate::recording::{self, EventKind, Origin, Part, Setup, State, Writer};
use crate::support::problem::{Problem, Result};
use crate::support::signals::Signals;

/// From the moment that all devices listen to the timeline's start, on a fast link.
const LEAD: Duration = Duration::from_millis(500);
/// How many calls an agent answers before it follows the timeline, with some to spare.
const CALLS_TO_START: u32 = 14;
/// The pre-flight packets are looked for from this long before the check's end, to this long after.
const VERDICT_US: (i64, i64) = (700_000, 3_000_000);
/// The most of a set-up that an agent is given to keep.
const SETUP_BYTES: usize = REQUEST_BYTES / 2;
const LOW_DISK: u64 = 100_000_000;

/// All that a campaign holds on to on this machine.
struct Base {
    runtime: Runtime,
    workspace: Workspace,
    local: Option<Agent>,
}

/// Creates the recording only once every device listens.
pub fn start(plan: &Plan, path: &Path, signals: &Signals) -> Result<Running> {
    let is_left_by_a_run = Workspace::folder_of(path).is_dir();
    if is_left_by_a_run && path.exists() {
        let _only_controller = Workspace::take(path)?;
        recording::remove_if_blank(path);
    }
    recording::refuse_existing(path).map_err(|problem| match is_left_by_a_run {
        true => problem.fix(format!(
            "carry on with `tidelab resume {}`, or give another name with -o",
            path.display()
        )),
        false => problem,
    })?;
    let (id, mut plan) = (campaign_id(plan, random_id()), plan.clone());
    let mut parts = prepare::parts(&plan, id)?;
    let mut base = Base::new(path)?;
    let clock = CampaignClock::set_now();
    let begun = base.refuse_leftovers().and_then(|()| base.connect(&parts)).and_then(|links| {
        let prepared = base.runtime.block_on(async {
            tokio::select! {
                prepared = prepare::prepare(&mut plan, &mut parts, &links, clock.now()) => prepared,
                () = signals.arrival() => Err(Problem::new("interrupted before the start; nothing was recorded")),
            }
        });
        let created = prepared.and_then(|round_trip| {
            let schedule = Schedule::new(&plan, clock.now() + LEAD + round_trip * CALLS_TO_START)?;
            parts.iter_mut().for_each(|part| part.timeline = schedule.timeline(&plan, tag(id), &part.nodes()));
            let setup = Setup::campaign(id, &plan, &schedule, parts.clone());
            if setup.within(SETUP_BYTES).encoded_len() > SETUP_BYTES {
                let problem = Problem::new(format!("{} is too large for an agent", plan.source.name));
                return Err(problem.fix("split it into several plans"));
            }
            base.runtime.block_on(prepare::brief(&setup, &links))?;
            Ok((Writer::create(path, &setup, Origin::Field, None)?.with_tracks(&plan)?, setup))
        });
        let (writer, setup) = created.inspect_err(|_| base.runtime.block_on(prepare::release(&parts, &links)))?;
        Ok((writer, setup, links))
    });
    base.carry_out(path, clock, begun, Missing::Allow)
}

/// What to do if an agent has deleted records that the recording lacks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Missing {
    Refuse,
    Allow,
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
            "{} is from no agent: its origin is {}",
            path.display(),
            origin.word()
        ));
        return Err(problem.fix("open it with `tidelab replay`"));
    }
    let (setup, mut base) = (writer.setup()?, Base::new(path)?);
    let links = base.connect(&setup.parts).and_then(|links| {
        if missing == Missing::Refuse {
            base.runtime
                .block_on(staleness::check(path, &writer, &setup, &links))?;
        }
        Ok(links)
    });
    base.carry_out(
        path,
        CampaignClock::set_now(),
        links.map(|links| (writer, setup, links)),
        missing,
    )
}

impl Base {
    fn new(path: &Path) -> Result<Self> {
        Ok(Self {
            runtime: runtime()?,
            workspace: Workspace::take(path)?,
            local: None,
        })
    }

    fn refuse_leftovers(&self) -> Result<()> {
        if self
            .workspace
            .campaigns()?
            .iter()
            .all(|folder| matches!(folder.load(), Ok(None)))
        {
            return Ok(());
        }
        Err(Problem::new(format!(
            "{} holds records of an earlier campaign",
            self.workspace.folder.display()
        ))
        .fix("give another name with -o; `tidelab import` reads that folder"))
    }

    fn connect(&mut self, parts: &[Part]) -> Result<Vec<Link>> {
        let _inside = self.runtime.enter();
        let link = |part: &Part| {
            if let Some(address) = &part.address {
                return Ok(Link::remote(Pairing::load(
                    &address.parse().map_err(Problem::new)?,
                )?));
            }
            let agent = Agent::open(&self.workspace.folder, Arc::new(SystemClock))?;
            match agent.problems() {
                [] => Ok(Link::embedded(self.local.insert(agent))),
                [problem, ..] => Err(Problem::new(problem)
                    .fix("`tidelab import` reads what it can from that folder")),
            }
        };
        parts.iter().map(link).collect()
    }

    fn carry_out(
        self,
        path: &Path,
        clock: CampaignClock,
        begun: Result<(Writer, Setup, Vec<Link>)>,
        missing: Missing,
    ) -> Result<Running> {
        let Self {
            runtime,
            workspace,
            local,
        } = self;
        let begun = begun.and_then(|(mut writer, setup, links)| {
            Ok((
                CampaignClock {
                    epoch_us: writer.epoch(SystemClock.boot(), clock.epoch_us)?,
                },
                writer,
                setup,
                links,
            ))
        });
        let (clock, writer, setup, links) = match begun {
            Ok(begun) => begun,
            Err(problem) => {
                switch_off(runtime, local);
                workspace.tidy();
                return Err(problem);
            }
        };
        let place = setup.parts.iter().position(|part| part.address.is_none());
        Ok(Running::spawn(path, false, move |stop_requests, report| {
            let storage = Storage::new(
                writer,
                workspace,
                local.clone().zip(place),
                clock,
                report.clone(),
            );
            let desk = Desk::new(storage, clock, report);
            let spool = desk.lock().local_spool();
            let is_stopped =
                runtime.block_on(see_through(&desk, setup, links, stop_requests, missing));
            switch_off(runtime, local);
            close(desk, spool, is_stopped)
        }))
    }
}

/// Switches the local radios off.
fn switch_off(runtime: Runtime, local: Option<Agent>) {
    if let Some(agent) = local {
        runtime.block_on(agent.shut_down());
    }
    runtime.shutdown_timeout(Duration::from_secs(2));
}

/// What the local agent still holds goes straight into the recording. Returns what a full disk has
/// not taken.
fn close(
    desk: Desk,
    first_spool: Option<SpoolHandle>,
    is_stopped: bool,
) -> Result<Option<Unsaved>> {
    if let Some(dropped) = first_spool
        .map(|spool| spool.dropped())
        .filter(|dropped| *dropped > 0)
    {
        let problem = Problem::new(format!(
            "{dropped} records were lost while the disk was full"
        ));
        desk.report
            .fail(problem.fix("that time counts as a gap; the rest of the recording is sound"));
    }
    let mut storage = desk.lock();
    storage.is_stopped = is_stopped;
    let absorbed = storage.absorb_local();
    let unsaved = storage
        .local_spool()
        .filter(|spool| absorbed.is_err() && spool.unsaved() > 0);
    let name = storage.path().display().to_string();
    drop(storage);
    match (unsaved, absorbed) {
        (Some(spool), _) => Ok(Some(Unsaved { desk, spool })),
        (None, Ok(())) => wind_up(&desk).map(|()| None),
        (None, Err(problem)) => Err(lacks_records(&name, &problem)),
    }
}

/// The last step of a run whose local records are all in the recording.
pub(super) fn wind_up(desk: &Desk) -> Result<()> {
    let mut storage = desk.lock();
    storage.tidy();
    let name = storage.path().display().to_string();
    // A full disk may have kept the stop out of the recording.
    if storage.is_stopped {
        storage
            .writer()
            .stop()
            .map_err(|problem| lacks_records(&name, &problem))?;
    }
    desk.report.failure().map_or(Ok(()), Err)
}

fn lacks_records(recording: &str, cause: &Problem) -> Problem {
    Problem::new(format!("{recording} lacks the last records: {cause}")).fix(format!(
        "the agents keep them; fetch them with `tidelab resume {recording}`"
    ))
}

/// Returns whether the user stopped the campaign.
async fn see_through(
    desk: &Desk,
    setup: Setup,
    links: Vec<Link>,
    mut stop_requests: watch::Receiver<StopRequest>,
    missing: Missing,
) -> bool {
    let drain_us = setup
        .parts
        .iter()
        .map(|part| part.timeline.drain_us)
        .max()
        .unwrap_or_default();
    let (mut sessions, kept) = (JoinSet::new(), setup.within(SETUP_BYTES).encode_to_vec());
    for (agent, (part, link)) in setup.parts.iter().cloned().zip(links).enumerate() {
        let (script, setup, desk, stop_requests) = (
            setup.script(agent),
            kept.clone(),
            desk.clone(),
            stop_requests.clone(),
        );
        let is_current = false.into();
        sessions.spawn(
            Session {
                agent,
                part,
                script,
                setup,
                link,
                desk,
                stop_requests,
                missing,
                is_current,
            }
            .follow(),
        );
    }
    let followed = async {
        while let Some(outcome) = sessions.join_next().await {
            let bug = |_| {
                Err(Problem::new("a bug in tidelab ended the run")
                    .fix("carry on with `tidelab resume`"))
            };
            if let Err(problem) = outcome.unwrap_or_else(bug) {
                return desk.report.fail(problem);
            }
        }
    };
    let mut is_stopped = false;
    let left = async {
        if stop_requests
            .wait_for(|wish| *wish != StopRequest::CarryOn)
            .await
            .is_ok_and(|wish| *wish == StopRequest::Stop)
        {
            is_stopped = true;
            let _ = desk.with(Writer::stop).await;
            let _ = stop_requests
                .wait_for(|wish| *wish == StopRequest::Leave)
                .await;
        }
    };
    let state = desk.with(|writer| Ok(writer.view()?.campaign.state)).await;
    let steer = async {
        if state.is_ok_and(|state| state == State::Running) {
            tokio::join!(judge_preflight(desk), discover(desk));
        }
    };
    tokio::select! {
        () = followed => {}
        () = left => {}
        _ = async { tokio::join!(keep_time(desk, drain_us), steer) } => {}
    }
    is_stopped
}

/// Moves the recording's end along with the clock, and watches its file and its disk. It never
/// returns.
async fn keep_time(desk: &Desk, drain_us: i64) {
    let mut warned = false;
    loop {
        let now = desk.clock.now();
        let _ = desk.secure().await;
        let _ = desk
            .with(move |writer| writer.reach(now.min(writer.end().offset(drain_us))))
            .await;
        let free = desk
            .with_storage(|storage| Ok(free_space(storage.path())))
            .await;
        let low = free.ok().flatten().is_some_and(|free| free < LOW_DISK);
        if low && !warned {
            let text = format!(
                "the recording's disk has under {} MB left; free some space",
                LOW_DISK / 1_000_000
            );
            desk.note(EventKind::Alarm, text).await;
        }
        warned = low;
        sleep(Duration::from_secs(1)).await;
    }
}

async fn judge_preflight(desk: &Desk) {
    let Ok(Some(due)) = desk.with(|writer| preflight::due(&writer.view()?)).await else {
        return;
    };
    sleep(due.offset(-VERDICT_US.0).since(desk.clock.now())).await;
    let limit = due.max(desk.clock.now()).offset(VERDICT_US.1);
    loop {
        let now = desk.clock.now();
        if desk
            .with(move |writer| preflight::judge(writer, now.min(due), now > limit))
            .await
            .unwrap_or(false)
        {
            return;
        }
        sleep(Duration::from_millis(200)).await;
    }
}

/// Plans each step that discovers its links. The sessions pass the schedules on.
async fn discover(desk: &Desk) {
    loop {
        let now = desk.clock.now();
        let next = desk
            .with(move |writer| discovery::attend(writer, now))
            .await;
        let Some(next) = next.unwrap_or(Some(now + LEAD)) else {
            return;
        };
        sleep(next.since(desk.clock.now())).await;
    }
}
