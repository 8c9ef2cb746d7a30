//! The tasks that run beside each other during a campaign: a session for each agent, the recording's
//! clock, the pre-flight verdict and the discovery of links.

use std::time::Duration;

use prost::Message;
use tidelab_agent::server::limits::REQUEST_BYTES;
use tidelab_agent::store::free_space;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::session::Session;
use super::shared_writer::SharedWriter;
use super::staleness::Missing;
use crate::campaign::link::AgentLink;
use crate::campaign::{StopRequest, discovery, preflight};
use crate::recording::{EventKind, Setup, State, Writer};
use crate::support::problem::{Problem, Result};

/// The most of a set-up that an agent is given to keep.
pub const SETUP_BYTES: usize = REQUEST_BYTES / 2;
/// The pre-flight packets are looked for from this long before the check's end, to this long after.
const VERDICT_FROM_US: i64 = 700_000;
const VERDICT_UNTIL_US: i64 = 3_000_000;
/// With fewer bytes free on the recording's disk, an alarm is raised.
const LOW_DISK: u64 = 100_000_000;
/// How soon discovery is tried again after the recording could not be read.
const DISCOVER_AGAIN: Duration = Duration::from_millis(500);

/// Returns once all agents are done or the user has left, and says whether the user stopped the campaign.
pub async fn follow_agents(
    recording: &SharedWriter,
    setup: Setup,
    links: Vec<AgentLink>,
    mut stop_requests: watch::Receiver<StopRequest>,
    missing: Missing,
) -> bool {
    let kept_setup = setup.within(SETUP_BYTES).encode_to_vec();
    let mut sessions = JoinSet::new();
    for (agent, (part, link)) in setup.parts.iter().zip(links).enumerate() {
        let session = Session {
            agent,
            part: part.clone(),
            script: setup.script(agent),
            setup: kept_setup.clone(),
            link,
            recording: recording.clone(),
            stop_requests: stop_requests.clone(),
            is_current: (missing == Missing::Allow).into(),
        };
        sessions.spawn(session.follow());
    }
    let mut is_stopped = false;
    let user_leaves = async {
        let first = stop_requests.wait_for(|request| *request != StopRequest::CarryOn);
        if first
            .await
            .is_ok_and(|request| *request == StopRequest::Stop)
        {
            is_stopped = true;
            let _ = recording.with(Writer::stop).await;
            let _ = stop_requests
                .wait_for(|request| *request == StopRequest::Leave)
                .await;
        }
    };
    let state = recording
        .with(|writer| Ok(writer.view()?.campaign.state))
        .await;
    let steer = async {
        if state.is_ok_and(|state| state == State::Running) {
            tokio::join!(judge_preflight(recording), discover(recording));
        }
    };
    let drains = setup.parts.iter().map(|part| part.timeline.drain_us);
    let drain_us = drains.max().unwrap_or_default();
    tokio::select! {
        outcome = all_succeed(sessions) => {
            if let Err(problem) = outcome {
                recording.run_status.fail(problem);
            }
        }
        () = user_leaves => {}
        _ = async { tokio::join!(keep_time(recording, drain_us), steer) } => {}
    }
    is_stopped
}

/// Returns at the first failure, which ends the other sessions too.
async fn all_succeed(mut sessions: JoinSet<Result<()>>) -> Result<()> {
    let bug =
        |_| Problem::new("a bug in tidelab ended the run").fix("carry on with `tidelab resume`");
    while let Some(outcome) = sessions.join_next().await {
        outcome.map_err(bug)??;
    }
    Ok(())
}

/// Moves the recording's end along with the clock, and watches its file and its disk. It never
/// returns.
async fn keep_time(recording: &SharedWriter, drain_us: i64) {
    let mut was_low = false;
    loop {
        let now = recording.clock.now();
        // A failure of either shows as the run's trouble.
        let _ = recording.secure().await;
        let reach = move |writer: &mut Writer| writer.reach(now.min(writer.end().offset(drain_us)));
        let _ = recording.with(reach).await;
        let free = recording.with_storage(|storage| Ok(free_space(storage.path())));
        let is_low = matches!(free.await, Ok(Some(free)) if free < LOW_DISK);
        if is_low && !was_low {
            let megabytes = LOW_DISK / 1_000_000;
            let text =
                format!("the recording's disk has under {megabytes} MB left; free some space");
            recording.note(EventKind::Alarm, text).await;
        }
        was_low = is_low;
        sleep(Duration::from_secs(1)).await;
    }
}

async fn judge_preflight(recording: &SharedWriter) {
    let Ok(Some(due)) = recording
        .with(|writer| preflight::due(&writer.view()?))
        .await
    else {
        return;
    };
    sleep(due.offset(-VERDICT_FROM_US).since(recording.clock.now())).await;
    let limit = due.max(recording.clock.now()).offset(VERDICT_UNTIL_US);
    loop {
        let now = recording.clock.now();
        let judge = move |writer: &mut Writer| preflight::judge(writer, now.min(due), now > limit);
        if recording.with(judge).await.unwrap_or(false) {
            return;
        }
        sleep(Duration::from_millis(200)).await;
    }
}

/// Plans each step that discovers its links. The sessions pass the schedules on.
async fn discover(recording: &SharedWriter) {
    loop {
        let now = recording.clock.now();
        let next = recording
            .with(move |writer| discovery::attend(writer, now))
            .await;
        let Some(next) = next.unwrap_or(Some(now + DISCOVER_AGAIN)) else {
            return;
        };
        sleep(next.since(recording.clock.now())).await;
    }
}
