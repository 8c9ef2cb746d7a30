//! Shares a plan's nodes out among the agents, and has them open their radios.

use std::time::Duration;

use tidelab_agent::discovery::host_name;
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::{
    BriefRequest, Campaign, CampaignRequest, CampaignStatus, ClockRequest, Phase,
};
use tokio::task::JoinSet;
use tokio::time::Instant;

use crate::campaign::link::{AgentLink, Fault, LONG_PATIENCE, ask, ask_within};
use crate::plan::Plan;
use crate::plan::check::check;
use crate::plan::timeline::Schedule;
use crate::recording::tag;
use crate::recording::{Part, Setup};
use crate::support::problem::{Problem, Result};
use crate::support::screen::warn;

const LOCAL: &str = "this machine";

/// Each agent's devices. The timelines follow once the start is known.
pub fn parts(plan: &Plan, id: u64) -> Result<Vec<Part>> {
    if let Some(node) = (0..plan.nodes.len())
        .filter(|&node| plan.has_agent(node))
        .map(|node| &plan.nodes[node])
        .find(|node| node.port.is_none())
    {
        let problem = plan.problem(&node.place, format!("node {} has no `port`", node.name));
        return Err(
            problem.fix("add a line such as port = \"/dev/ttyUSB0\", or rehearse with --sim")
        );
    }
    let part = |place: Option<usize>| {
        let nodes: Vec<usize> = (0..plan.nodes.len())
            .filter(|&node| plan.nodes[node].agent == place && plan.has_agent(node))
            .collect();
        let agent = place.map(|place| &plan.agents[place]);
        (!nodes.is_empty()).then(|| Part {
            name: agent.map_or(LOCAL, |agent| &agent.name).into(),
            address: agent.map(|agent| agent.address.to_string()),
            campaign: plan.campaign(id, tag(id), owner(), &nodes),
            timeline: Default::default(),
        })
    };
    let parts: Vec<Part> = [None]
        .into_iter()
        .chain((0..plan.agents.len()).map(Some))
        .filter_map(part)
        .collect();
    let idle = || {
        Problem::new(format!(
            "{}: no node has an agent, so nothing would record",
            plan.source.name
        ))
    };
    Some(parts)
        .filter(|parts| !parts.is_empty())
        .ok_or_else(|| idle().fix("give one a `port`, and no agent = \"none\""))
}

fn owner() -> String {
    let user = ["USER", "USERNAME"]
        .iter()
        .find_map(|name| std::env::var(name).ok());
    format!("{} on {}", user.unwrap_or("a user".into()), host_name())
}

/// Opens the radios, takes their makes into the plan, and checks it with those. Returns the longest
/// round trip to an agent.
pub async fn prepare(
    plan: &mut Plan,
    parts: &mut Vec<Part>,
    links: &[AgentLink],
    now: UtcTime,
) -> Result<Duration> {
    let round_trip = open(plan, parts, links).await?;
    let findings = check(plan, &Schedule::new(plan, now)?);
    findings.refusal()?;
    findings.warnings.iter().for_each(warn);
    // An RNode that `auto` has found changes the preamble of the others.
    let known = self::parts(plan, parts[0].campaign.id)?;
    let standbys = |parts: &[Part]| -> Vec<_> {
        parts
            .iter()
            .flat_map(|part| &part.campaign.devices)
            .map(|device| device.standby.clone())
            .collect()
    };
    if standbys(&known) != standbys(parts) {
        release(parts, links).await;
        *parts = known;
        return open(plan, parts, links).await;
    }
    Ok(round_trip)
}

async fn open(plan: &mut Plan, parts: &[Part], links: &[AgentLink]) -> Result<Duration> {
    let mut calls = JoinSet::new();
    for (place, (part, link)) in parts.iter().cloned().zip(links.iter().cloned()).enumerate() {
        let plan = plan.source.name.clone();
        calls.spawn(async move {
            let prepared = async {
                ask(link.control().clock(ClockRequest {})).await?;
                let status = claim(&link, &part.campaign).await?;
                let asked = Instant::now();
                ask(link.control().clock(ClockRequest {}))
                    .await
                    .map(|_| (asked.elapsed(), status.devices))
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
    let mut outcomes = calls.join_all().await;
    let mut longest = Duration::ZERO;
    let mut last = None;
    outcomes.sort_by_key(|(place, _)| *place);
    for (_, outcome) in outcomes {
        match outcome {
            Ok((round_trip, devices)) => {
                longest = longest.max(round_trip);
                devices.into_iter().for_each(|device| {
                    plan.identify(
                        device.address as usize,
                        &device.identity.unwrap_or_default(),
                    )
                });
            }
            Err(problem) => last.replace(problem).iter().for_each(Problem::print),
        }
    }
    last.map_or(Ok(longest), Err)
}

/// Has an agent open its radios. A run of this user that was killed before its start may still hold
/// them. That campaign has no records, so it is released.
async fn claim(link: &AgentLink, campaign: &Campaign) -> Result<CampaignStatus, Fault> {
    let prepare =
        async || ask_within(LONG_PATIENCE, link.control().prepare(campaign.clone())).await;
    let refusal = match prepare().await {
        Err(Fault::Agent(refusal)) if refusal.contains(" is held by ") => refusal,
        outcome => return outcome,
    };
    let is_in_the_way = |other: &CampaignStatus| {
        let is_named = refusal.contains(&format!("{:?} of {}", other.name, other.owner));
        is_named && other.phase() == Phase::Prepared && other.owner == campaign.owner
    };
    let Some(unstarted) = link
        .status()
        .await?
        .campaigns
        .into_iter()
        .find(is_in_the_way)
    else {
        return Err(Fault::Agent(refusal));
    };
    ask(link.control().release(CampaignRequest {
        campaign: unstarted.id,
    }))
    .await?;
    prepare().await
}

/// An agent that misses this lets go of its devices on its own, a little later.
pub async fn release(parts: &[Part], links: &[AgentLink]) {
    for (part, link) in parts.iter().zip(links) {
        let _ = ask(link.control().release(CampaignRequest {
            campaign: part.campaign.id,
        }))
        .await;
    }
}

/// Agents of the first release know nothing of cues and positions, and must say so before the
/// start.
pub async fn brief(setup: &Setup, links: &[AgentLink]) -> Result<()> {
    for (place, (part, link)) in setup.parts.iter().zip(links).enumerate() {
        let Some(script) = setup.script(place) else {
            continue;
        };
        let mut control = link.control();
        let answer = tokio::time::timeout(
            LONG_PATIENCE,
            control.brief(BriefRequest {
                campaign: setup.id,
                script: Some(script),
            }),
        );
        // Any other fault is left to the session, which asks again.
        if answer.await.is_ok_and(|answer| {
            answer.is_err_and(|status| status.code() == tonic::Code::Unimplemented)
        }) {
            let problem = Problem::new(format!(
                "agent {} cannot follow keys, routes or a `gps`",
                part.name
            ));
            return Err(problem.fix("update its tidelab-agent"));
        }
    }
    Ok(())
}
