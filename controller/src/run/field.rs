//! A campaign on real ports: starts or rejoins it, and sees it through.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use prost::Message;
use tidelab_agent::Agent;
use tidelab_agent::clock::{Clock, SystemClock, random_id};
use tidelab_agent::discovery::host_name;
use tidelab_agent::server::limits::REQUEST_BYTES;
use tidelab_agent::store::free_space;
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::{CampaignRequest, ClockRequest};
use tokio::runtime::Runtime;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::desk::{CampaignClock, Desk};
use super::session::Session;
use super::workspace::Workspace;
use super::{Running, Wish, preflight, tag};
use crate::import::spool::absorb;
use crate::link::{Fault, LONG_PATIENCE, Link, Pairing, ask, ask_within, runtime};
use crate::plan::Plan;
use crate::plan::timeline::Schedule;
use crate::problem::{Problem, Result};
use crate::recording::{self, EventKind, Origin, Part, Setup, Writer};
use crate::signals::Signals;

const LOCAL: &str = "this machine";
/// From the moment that all devices listen to the timeline's start, on a fast link.
const LEAD: Duration = Duration::from_millis(500);
/// How many calls an agent answers before it follows the timeline, with some to spare.
const CALLS_TO_START: u32 = 12;
/// The pre-flight packets are looked for from this long before the check's end, to this long after.
const VERDICT_US: (i64, i64) = (700_000, 3_000_000);
const LOW_DISK: u64 = 100_000_000;

/// All that a campaign holds on to on this machine.
struct Base {
    runtime: Runtime,
    workspace: Workspace,
    local: Option<Agent>,
}

/// Creates the recording only once every device listens.
pub fn start(plan: &Plan, path: &Path, signals: &Signals) -> Result<Running> {
    recording::refuse_existing(path)?;
    let id = random_id();
    let mut parts = parts(plan, id)?;
    let mut base = Base::new(path)?;
    let clock = CampaignClock::set_now();
    let begun = base.refuse_leftovers().and_then(|()| base.connect(&parts)).and_then(|links| {
        let prepared = base.runtime.block_on(async {
            tokio::select! {
                prepared = prepare(plan, &parts, &links) => prepared,
                () = signals.arrival() => Err(Problem::new("interrupted before the start; nothing was recorded")),
            }
        });
        let created = prepared.and_then(|round_trip| {
            let schedule = Schedule::new(plan, clock.now() + LEAD + round_trip * CALLS_TO_START)?;
            parts.iter_mut().for_each(|part| part.timeline = schedule.timeline(plan, tag(id), &part.nodes()));
            let setup = Setup::campaign(id, plan, &schedule, parts.clone());
            if setup.encoded_len() > REQUEST_BYTES / 2 {
                let problem = Problem::new(format!("{} is too large for an agent", plan.source.name));
                return Err(problem.fix("split it into several plans"));
            }
            Ok((Writer::create(path, &setup, Origin::Field, None)?, setup))
        });
        let (writer, setup) = created.inspect_err(|_| base.runtime.block_on(release(&parts, &links)))?;
        Ok((writer, setup, links))
    });
    base.carry_out(path, clock, begun)
}

/// Takes up a campaign from its recording.
pub fn resume(path: &Path) -> Result<Running> {
    let writer = Writer::open(path)?;
    let origin = writer.view()?.campaign.origin;
    if origin != Origin::Field {
        let problem = Problem::new(format!("{} is from no agent: its origin is {}", path.display(), origin.word()));
        return Err(problem.fix("open it with `tidelab replay`"));
    }
    let (setup, mut base) = (writer.setup()?, Base::new(path)?);
    let links = base.connect(&setup.parts);
    base.carry_out(path, CampaignClock::set_now(), links.map(|links| (writer, setup, links)))
}

/// Each agent's devices. The timelines follow once the start is known.
fn parts(plan: &Plan, id: u64) -> Result<Vec<Part>> {
    if let Some(node) = plan.nodes.iter().find(|node| node.port.is_none()) {
        let problem = plan.problem(&node.place, format!("node {} has no `port`", node.name));
        return Err(problem.fix("add a line such as port = \"/dev/ttyUSB0\", or rehearse with --sim"));
    }
    let part = |place: Option<usize>| {
        let nodes: Vec<usize> = (0..plan.nodes.len()).filter(|&node| plan.nodes[node].agent == place).collect();
        let agent = place.map(|place| &plan.agents[place]);
        (!nodes.is_empty()).then(|| Part {
            name: agent.map_or(LOCAL, |agent| &agent.name).into(),
            address: agent.map(|agent| agent.address.to_string()),
            campaign: plan.campaign(id, tag(id), owner(), &nodes),
            timeline: Default::default(),
        })
    };
    Ok([None].into_iter().chain((0..plan.agents.len()).map(Some)).filter_map(part).collect())
}

fn owner() -> String {
    let user = ["USER", "USERNAME"].iter().find_map(|name| std::env::var(name).ok());
    format!("{} on {}", user.unwrap_or("a user".into()), host_name())
}

/// Returns the longest round trip to an agent.
async fn prepare(plan: &Plan, parts: &[Part], links: &[Link]) -> Result<Duration> {
    let mut calls = JoinSet::new();
    for (place, (part, link)) in parts.iter().cloned().zip(links.iter().cloned()).enumerate() {
        let plan = plan.source.name.clone();
        calls.spawn(async move {
            let prepared = async {
                ask(link.control().clock(ClockRequest {})).await?;
                ask_within(LONG_PATIENCE, link.control().prepare(part.campaign)).await?;
                let asked = Instant::now();
                ask(link.control().clock(ClockRequest {})).await.map(|_| asked.elapsed())
            };
            let outcome = prepared.await.map_err(|fault| match (fault, part.address) {
                (Fault::Recording(problem), _) => problem,
                (Fault::Agent(reason), None) => Problem::new(format!("{plan}: {reason}")),
                (Fault::Agent(reason), Some(at)) => {
                    Problem::new(format!("{plan}: agent {} at {at}: {reason}", part.name))
                }
            });
            (place, outcome)
        });
    }
    // All that is wrong is said at once, since each try may cost a walk along the pier.
    let (mut outcomes, mut longest, mut last) = (calls.join_all().await, Duration::ZERO, None);
    outcomes.sort_by_key(|(place, _)| *place);
    for (_, outcome) in outcomes {
        match outcome {
            Ok(round_trip) => longest = longest.max(round_trip),
            Err(problem) => last.replace(problem).iter().for_each(Problem::print),
        }
    }
    last.map_or(Ok(longest), Err)
}

/// An agent that misses this lets go of its devices on its own, a little later.
async fn release(parts: &[Part], links: &[Link]) {
    for (part, link) in parts.iter().zip(links) {
        let _ = ask(link.control().release(CampaignRequest { campaign: part.campaign.id })).await;
    }
}

impl Base {
    fn new(path: &Path) -> Result<Self> {
        Ok(Self { runtime: runtime()?, workspace: Workspace::take(path)?, local: None })
    }

    fn refuse_leftovers(&self) -> Result<()> {
        if self.workspace.campaigns()?.iter().all(|folder| matches!(folder.load(), Ok(None))) {
            return Ok(());
        }
        Err(Problem::new(format!("{} holds records of an earlier campaign", self.workspace.folder.display()))
            .fix("give another name with -o; `tidelab import` reads that folder"))
    }

    fn connect(&mut self, parts: &[Part]) -> Result<Vec<Link>> {
        let _inside = self.runtime.enter();
        let link = |part: &Part| {
            if let Some(address) = &part.address {
                return Ok(Link::remote(Pairing::load(&address.parse().map_err(Problem::new)?)?));
            }
            let agent = Agent::open(&self.workspace.folder, Arc::new(SystemClock))?;
            match agent.problems() {
                [] => Ok(Link::embedded(self.local.insert(agent))),
                [problem, ..] => Err(Problem::new(problem).fix("`tidelab import` reads what it can from that folder")),
            }
        };
        parts.iter().map(link).collect()
    }

    fn carry_out(
        self,
        path: &Path,
        clock: CampaignClock,
        begun: Result<(Writer, Setup, Vec<Link>)>,
    ) -> Result<Running> {
        let begun = begun.and_then(|(mut writer, setup, links)| {
            Ok((CampaignClock { epoch_us: writer.epoch(SystemClock.boot(), clock.epoch_us)? }, writer, setup, links))
        });
        let (clock, writer, setup, links) = match begun {
            Ok(begun) => begun,
            Err(problem) => return self.close(None).and(Err(problem)),
        };
        let (recording, local) = (path.to_owned(), setup.parts.iter().position(|part| part.address.is_none()));
        Ok(Running::spawn(path, false, move |wishes, trouble| {
            let desk = Desk::new(writer, clock, trouble);
            self.runtime.block_on(see_through(&desk, recording, setup, links, wishes));
            self.close(local.map(|agent| (desk, agent)))
        }))
    }

    /// Switches the local radios off. What their agent still holds goes straight into the recording.
    fn close(self, recording: Option<(Desk, usize)>) -> Result<()> {
        let Self { runtime, workspace, local } = self;
        let absorbed = runtime.block_on(async {
            if let Some(agent) = local {
                agent.shut_down().await;
            }
            let Some((desk, agent)) = recording else { return Ok(()) };
            let folders = workspace.campaigns()?;
            desk.with(move |writer| {
                let id = writer.view()?.campaign.id;
                let mut ours = folders.iter().filter(|folder| folder.campaign == id);
                ours.try_for_each(|folder| absorb(writer, agent, folder).map(drop))
            })
            .await
        });
        runtime.shutdown_timeout(Duration::from_secs(2));
        workspace.tidy();
        absorbed
    }
}

async fn see_through(desk: &Desk, path: PathBuf, setup: Setup, links: Vec<Link>, mut wishes: watch::Receiver<Wish>) {
    let end = |part: &Part| Some(part.timeline.segments.last()?.end_us.saturating_add(part.timeline.drain_us));
    let end = UtcTime(setup.parts.iter().filter_map(end).max().unwrap_or_default());
    let mut sessions = JoinSet::new();
    for (agent, (part, link)) in setup.parts.iter().cloned().zip(links).enumerate() {
        let (setup, desk, wishes) = (setup.encode_to_vec(), desk.clone(), wishes.clone());
        sessions.spawn(Session { agent, part, setup, link, desk, wishes }.follow());
    }
    let left = async {
        if wishes.wait_for(|wish| *wish != Wish::CarryOn).await.is_ok_and(|wish| *wish == Wish::Stop) {
            let _ = desk.with(Writer::stop).await;
            let _ = wishes.wait_for(|wish| *wish == Wish::Leave).await;
        }
    };
    tokio::select! {
        _ = sessions.join_all() => {}
        () = left => {}
        _ = async { tokio::join!(keep_time(desk, path, end), judge_preflight(desk)) } => {}
    }
}

/// Moves the recording's end along with the clock, and watches its disk. It never returns.
async fn keep_time(desk: &Desk, path: PathBuf, end: UtcTime) {
    let mut warned = false;
    loop {
        let now = desk.clock.now().min(end);
        let _ = desk.with(move |writer| writer.reach(now)).await;
        let low = free_space(&path).is_some_and(|free| free < LOW_DISK);
        if low && !warned {
            let text = format!("the recording's disk has under {} MB left; free some space", LOW_DISK / 1_000_000);
            desk.note(EventKind::Alarm, text).await;
        }
        warned = low;
        sleep(Duration::from_secs(1)).await;
    }
}

async fn judge_preflight(desk: &Desk) {
    let Ok(Some(due)) = desk.with(|writer| preflight::due(&writer.view()?)).await else { return };
    sleep(due.offset(-VERDICT_US.0).since(desk.clock.now())).await;
    let limit = due.max(desk.clock.now()).offset(VERDICT_US.1);
    loop {
        let now = desk.clock.now();
        if desk.with(move |writer| preflight::judge(writer, now.min(due), now > limit)).await.unwrap_or(false) {
            return;
        }
        sleep(Duration::from_millis(200)).await;
    }
}
