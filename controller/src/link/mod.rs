//! The controller's connection to one agent.

use std::time::Duration;

use tidelab_agent::{Agent, embedded};
use tidelab_proto::host::agent::agent_client::AgentClient;
use tonic::transport::Channel;
use tonic::{Response, Status};

use crate::problem::Problem;

/// An agent that takes longer than this to answer is out of contact.
const PATIENCE: Duration = Duration::from_secs(5);
/// `Prepare` waits for devices to boot.
pub const PREPARE_PATIENCE: Duration = Duration::from_secs(30);

/// Records have a connection of their own, so that a backlog holds up nothing else.
#[derive(Clone)]
pub struct Link {
    control: Channel,
    records: Channel,
}

#[derive(Debug)]
pub enum Fault {
    Agent(String),
    /// The recording cannot be written.
    Recording(Problem),
}

impl Link {
    pub fn embedded(agent: &Agent) -> Self {
        Self { control: embedded::channel(agent), records: embedded::channel(agent) }
    }

    pub fn control(&self) -> AgentClient<Channel> {
        AgentClient::new(self.control.clone())
    }

    pub fn records(&self) -> AgentClient<Channel> {
        AgentClient::new(self.records.clone())
    }
}

pub async fn ask<T>(call: impl Future<Output = Result<Response<T>, Status>>) -> Result<T, Fault> {
    ask_within(PATIENCE, call).await
}

pub async fn ask_within<T>(
    limit: Duration,
    call: impl Future<Output = Result<Response<T>, Status>>,
) -> Result<T, Fault> {
    let answer = tokio::time::timeout(limit, call).await;
    Ok(answer.map_err(|_| Fault::Agent("it does not answer; check its power and the network".into()))??.into_inner())
}

impl From<Status> for Fault {
    fn from(status: Status) -> Self {
        Self::Agent(status.message().into())
    }
}

impl From<Problem> for Fault {
    fn from(problem: Problem) -> Self {
        Self::Recording(problem)
    }
}
