//! The controller's connection to one agent, inside the program or across the network.

mod lookup;
mod pairing;
mod tls;

use std::error::Error;
use std::time::Duration;

use hyper_util::rt::TokioIo;
use tidelab_agent::Agent;
use tidelab_agent::pairing::Code;
use tidelab_agent::server::embedded;
use tidelab_proto::host::agent::agent_client::AgentClient;
use tidelab_proto::host::agent::{AgentStatus, StatusRequest};
use tokio::runtime::Runtime;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Channel, Endpoint};
use tonic::{Request, Response, Status};

pub use self::pairing::{Pairing, config_folder};
use self::tls::Failure;
pub use crate::support::address::Address;
use crate::support::problem::Problem;

/// An agent that takes longer than this to answer is out of contact.
const PATIENCE: Duration = Duration::from_secs(5);
/// `Prepare` waits for devices to boot, and `Start` carries the timeline.
pub const LONG_PATIENCE: Duration = Duration::from_secs(30);
const SILENT: &str = "it does not answer; check its power and the network";
/// How much of a backlog is under way at once. More would clog a slow link's queue.
const WINDOW: u32 = 128 * 1024;

pub type Client = AgentClient<InterceptedService<Channel, Bearer>>;

/// Records have a connection of their own, so that a backlog holds up nothing else.
#[derive(Clone)]
pub struct AgentLink {
    control: Channel,
    records: Channel,
    pairing: Option<Pairing>,
}

/// The released name of [`AgentLink`].
pub use self::AgentLink as Link;

/// Why an exchange with an agent failed.
#[derive(Debug)]
pub enum Fault {
    Agent(String),
    /// The recording cannot be written.
    Recording(Problem),
}

/// Adds the secret to each call.
#[derive(Clone)]
pub struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        self.0
            .clone()
            .map(|secret| request.metadata_mut().insert("authorization", secret));
        Ok(request)
    }
}

pub fn runtime() -> Result<Runtime, Problem> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_all()
        .build();
    runtime.map_err(|cause| {
        Problem::new(format!("threads cannot be started: {cause}")).fix("close some programs")
    })
}

/// Runs a short exchange with agents, and does not wait for look-ups that it leaves behind.
pub fn briefly<T>(exchange: impl Future<Output = Result<T, Problem>>) -> Result<T, Problem> {
    let runtime = runtime()?;
    let outcome = runtime.block_on(exchange);
    runtime.shutdown_background();
    outcome
}

impl AgentLink {
    pub fn embedded(agent: &Agent) -> Self {
        Self {
            control: embedded::channel(agent),
            records: embedded::channel(agent),
            pairing: None,
        }
    }

    /// It connects at the first call.
    pub fn remote(pairing: Pairing) -> Self {
        Self {
            control: channel(&pairing),
            records: channel(&pairing),
            pairing: Some(pairing),
        }
    }

    /// Checks the agent's certificate against the code, and only then the code against the agent.
    pub async fn pair(address: &Address, code: Code) -> Result<Pairing, Problem> {
        let sealed = code.clone();
        let stream =
            tls::connect(address, move |certificate| sealed.vouches_for(certificate)).await;
        let stream = stream.map_err(|failure| match failure {
            Failure::Unreachable(reason) => Fault::Agent(reason).at(address),
            Failure::Untrusted => Problem::new(format!(
                "the code is wrong for the agent at {address}"
            ))
            .fix("check it against `tidelab-agent code` there, run with the agent's own --state"),
        })?;
        let certificate = stream
            .get_ref()
            .1
            .peer_certificates()
            .and_then(<[_]>::first);
        let pin = certificate
            .map(|certificate| tls::pin(certificate))
            .unwrap_or_default();
        let pairing = Pairing {
            address: address.clone(),
            code,
            pin,
        };
        Self::remote(pairing.clone())
            .status()
            .await
            .map_err(|fault| fault.at(address))?;
        Ok(pairing)
    }

    /// Starts anew after a fault: a connection that was cut may look open for minutes.
    pub fn renew(&mut self) {
        if let Some(pairing) = self.pairing.take() {
            *self = Self::remote(pairing);
        }
    }

    pub fn control(&self) -> Client {
        AgentClient::with_interceptor(self.control.clone(), self.bearer())
    }

    pub fn records(&self) -> Client {
        AgentClient::with_interceptor(self.records.clone(), self.bearer())
    }

    pub async fn status(&self) -> Result<AgentStatus, Fault> {
        ask(self.control().status(StatusRequest {})).await
    }

    fn bearer(&self) -> Bearer {
        Bearer(
            self.pairing
                .as_ref()
                .and_then(|pairing| format!("Bearer {}", pairing.code).parse().ok()),
        )
    }
}

fn channel(pairing: &Pairing) -> Channel {
    let pairing = pairing.clone();
    let connector = tower::service_fn(move |_| {
        let Pairing { address, pin, .. } = pairing.clone();
        async move {
            tls::connect(&address, move |certificate| tls::pin(certificate) == pin)
                .await
                .map(TokioIo::new)
        }
    });
    // This name is never looked up, and the connector adds the TLS.
    let endpoint = Endpoint::from_static("http://tidelab-agent").initial_stream_window_size(WINDOW);
    let endpoint = endpoint
        .http2_keep_alive_interval(2 * PATIENCE)
        .keep_alive_timeout(LONG_PATIENCE);
    endpoint.connect_with_connector_lazy(connector)
}

pub async fn ask<T>(call: impl Future<Output = Result<Response<T>, Status>>) -> Result<T, Fault> {
    ask_within(PATIENCE, call).await
}

pub async fn ask_within<T>(
    limit: Duration,
    call: impl Future<Output = Result<Response<T>, Status>>,
) -> Result<T, Fault> {
    Ok(tokio::time::timeout(limit, call)
        .await
        .map_err(|_| Fault::Agent(SILENT.into()))??
        .into_inner())
}

impl Fault {
    pub fn at(self, address: &Address) -> Problem {
        match self {
            Self::Agent(reason) => Problem::new(format!("the agent at {address}: {reason}")),
            Self::Recording(problem) => problem,
        }
    }
}

impl From<Status> for Fault {
    fn from(status: Status) -> Self {
        // What the agent itself says has no cause under it.
        let mut causes = std::iter::successors(status.source(), |&cause| cause.source());
        Self::Agent(
            match causes.find_map(|cause| cause.downcast_ref::<Failure>()) {
                Some(failure) => failure.to_string(),
                None if status.source().is_some() => {
                    "the connection broke; check its power and the network".into()
                }
                None => status.message().into(),
            },
        )
    }
}

impl From<Problem> for Fault {
    fn from(problem: Problem) -> Self {
        Self::Recording(problem)
    }
}
