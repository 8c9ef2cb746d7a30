//! Notices a recording that is an older copy: one that lacks records which an agent has deleted.
//!
//! An agent deletes only what a controller has committed, so a newer copy has those records.
//! Fetching the rest into the older one would leave neither file whole.

use std::path::Path;

use tidelab_proto::host::agent::{AgentStatus, CampaignStatus, RecordsRequest};
use tokio::task::JoinSet;

use super::workspace::Workspace;
use crate::campaign::link::{AgentLink, Fault, ask};
use crate::recording::{Setup, Writer};
use crate::support::problem::Problem;

/// What to do if an agent has deleted records that the recording lacks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Missing {
    Refuse,
    Allow,
}

/// Asks all agents that are in reach, before anything is fetched from one. Its session asks each of
/// the others.
pub async fn check(
    path: &Path,
    writer: &Writer,
    setup: &Setup,
    links: &[AgentLink],
) -> Result<(), Problem> {
    let agents = writer.view()?.agents;
    let mut statuses = JoinSet::new();
    for (agent, link) in links
        .iter()
        .cloned()
        .enumerate()
        .filter(|(agent, _)| !agents[*agent].finished)
    {
        statuses.spawn(async move { (agent, link.status().await) });
    }
    let unfinished = statuses.len();
    // The agents that have given records to this recording, and know nothing of the campaign now.
    let mut forgetful = Vec::new();
    for (agent, status) in statuses.join_all().await {
        let Ok(AgentStatus {
            campaigns, kept, ..
        }) = status
        else {
            continue;
        };
        if let Some(status) = campaigns.iter().find(|status| status.id == setup.id) {
            if lacks_deleted_records(&links[agent], status, writer.cursor(status.spool)?)
                .await
                .unwrap_or(false)
            {
                return Err(refusal(path, &agents[agent].name));
            }
        } else if !kept.contains(&setup.id) && writer.has_records_of(agent)? {
            forgetful.push(agent);
        }
    }
    if forgetful
        .iter()
        .any(|agent| setup.parts[*agent].address.is_none())
    {
        let spool = Workspace::folder_of(path);
        let message = format!(
            "{} is an older copy, or was parted from its folder {}",
            path.display(),
            spool.display()
        );
        return Err(Problem::new(message).fix(
            "resume the newer copy, or put that folder back. If it is lost, add --allow-gap",
        ));
    }
    // One agent may have a new disk. If all have forgotten the campaign, another copy has seen it
    // to its end.
    match forgetful.first() {
        Some(agent) if forgetful.len() == unfinished => Err(refusal(path, &agents[*agent].name)),
        _ => Ok(()),
    }
}

/// Whether the agent has deleted records from `cursor` on, which is the first that the recording
/// lacks.
pub async fn lacks_deleted_records(
    link: &AgentLink,
    status: &CampaignStatus,
    cursor: u64,
) -> Result<bool, Fault> {
    if cursor >= status.next_record {
        return Ok(false);
    }
    if let Some(deleted_below) = status.deleted_below {
        return Ok(cursor < deleted_below);
    }
    // An older agent does not say, so it is asked for the first record that it has.
    let mut batches = ask(link.records().records(RecordsRequest {
        campaign: status.id,
        from: 0,
    }))
    .await?;
    let first = ask(async { batches.message().await.map(tonic::Response::new) }).await?;
    Ok(first
        .and_then(|batch| Some(batch.records.first()?.number))
        .is_some_and(|first| cursor < first))
}

pub fn refusal(recording: &Path, agent: &str) -> Problem {
    let name = recording.display();
    Problem::new(format!(
        "{name} is an older copy: it lacks records that {agent} has handed in and deleted"
    ))
    .fix("resume the newer copy. If that is lost, add --allow-gap to fetch what is left")
}
