//! The agent's gRPC service.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::agent_server::{self, AgentServer};
use tidelab_proto::host::agent::{
    self, AgentStatus, Batch, BriefRequest, CampaignRequest, CampaignStatus, ClockRequest,
    CommitRequest, Done, FlashRequest, Flashed, Ports, RecordsRequest, RelayRequest, Stamp,
    StartRequest, StatusRequest, SynchroniseRequest,
};
use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_blocking;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status};

use super::limits::{DEVICES, REQUEST_BYTES};
use crate::agent::Agent;
use crate::campaign::{Campaign, Order};
use crate::executor::Executor;
use crate::gps_receiver::Source;
use crate::identify::{identify_all, usb_ports};
use crate::refusal::Refusal;
use crate::spool::Cursor;

type Answer<T> = Result<Response<T>, Status>;

impl Agent {
    pub(crate) fn service(&self) -> AgentServer<Self> {
        AgentServer::new(self.clone()).max_decoding_message_size(REQUEST_BYTES)
    }
}

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        let message = refusal.to_string();
        match refusal {
            Refusal::Invalid(_) => Self::invalid_argument(message),
            Refusal::Unknown => Self::not_found(message),
            Refusal::Held { .. } => Self::already_exists(message),
            Refusal::Device { .. }
            | Refusal::DiskFull
            | Refusal::Uncommitted
            | Refusal::Flashing
            | Refusal::NotFlashed(_)
            | Refusal::Store(_) => Self::failed_precondition(message),
        }
    }
}

#[tonic::async_trait]
impl agent_server::Agent for Agent {
    type RecordsStream = ReceiverStream<Result<Batch, Status>>;

    async fn status(&self, _: Request<StatusRequest>) -> Answer<AgentStatus> {
        Ok(Response::new(Agent::status(self)))
    }

    async fn identify(&self, request: Request<Ports>) -> Answer<Ports> {
        // Probing would talk into the flasher's exchange with its board.
        if self.is_flashing() {
            return Err(Refusal::Flashing.into());
        }
        let named = Some(request.into_inner().ports).filter(|ports| !ports.is_empty());
        let ports = named.unwrap_or_else(usb_ports).into_iter().take(DEVICES);
        // A campaign's radio that has just been plugged in again is not open, and still not free.
        let (mut held, free): (Vec<_>, Vec<_>) =
            ports.partition(|port| self.holder(&port.name).is_some());
        for port in &mut held {
            port.fault = self
                .holder(&port.name)
                .map(|held| held.to_string())
                .unwrap_or_default();
        }
        Ok(Response::new(Ports {
            ports: [identify_all(free).await, held].concat(),
        }))
    }

    async fn clock(&self, _: Request<ClockRequest>) -> Answer<Stamp> {
        Ok(Response::new(self.stamp()))
    }

    async fn prepare(&self, request: Request<agent::Campaign>) -> Answer<CampaignStatus> {
        Ok(Response::new(
            Agent::prepare(self, request.into_inner()).await?,
        ))
    }

    async fn start(&self, request: Request<StartRequest>) -> Answer<Done> {
        let StartRequest {
            campaign,
            timeline,
            setup,
        } = request.into_inner();
        let timeline =
            timeline.ok_or_else(|| Status::invalid_argument("the timeline is missing"))?;
        if let Some(objection) = Executor::objection(&timeline) {
            return Err(Status::invalid_argument(objection));
        }
        let (reply, saved) = oneshot::channel();
        self.campaign(campaign)?
            .order(Order::Start(timeline, setup, reply));
        // No reply comes from a campaign that is over, and then there is nothing left to start.
        saved.await.unwrap_or(Ok(())).map_err(Refusal::from)?;
        Ok(Response::new(Done {}))
    }

    async fn brief(&self, request: Request<BriefRequest>) -> Answer<Done> {
        let BriefRequest { campaign, script } = request.into_inner();
        let script = script.ok_or_else(|| Status::invalid_argument("the script is missing"))?;
        if script.receivers.len() > DEVICES {
            return Err(Status::invalid_argument(format!(
                "an agent follows {DEVICES} receivers at most"
            )));
        }
        for receiver in &script.receivers {
            receiver
                .source
                .parse::<Source>()
                .map_err(Status::invalid_argument)?;
        }
        self.campaign(campaign)?.order(Order::Brief(script));
        Ok(Response::new(Done {}))
    }

    async fn relay(&self, request: Request<RelayRequest>) -> Answer<Done> {
        let RelayRequest {
            campaign,
            cues,
            schedules,
        } = request.into_inner();
        self.campaign(campaign)?
            .order(Order::Relay(cues, schedules));
        Ok(Response::new(Done {}))
    }

    async fn synchronise(&self, request: Request<SynchroniseRequest>) -> Answer<Done> {
        let SynchroniseRequest { campaign, anchor } = request.into_inner();
        let anchor = anchor.ok_or_else(|| Status::invalid_argument("the anchor is missing"))?;
        self.campaign(campaign)?.order(Order::Synchronise(anchor));
        self.take_controller_time(UtcTime(anchor.utc_us));
        Ok(Response::new(Done {}))
    }

    async fn stop(&self, request: Request<CampaignRequest>) -> Answer<Done> {
        self.campaign(request.get_ref().campaign)?
            .order(Order::Stop);
        Ok(Response::new(Done {}))
    }

    async fn records(&self, request: Request<RecordsRequest>) -> Answer<Self::RecordsStream> {
        let RecordsRequest { campaign, from } = request.into_inner();
        let campaign = self.campaign(campaign)?;
        let (batches, stream) = mpsc::channel(2);
        tokio::spawn(async move {
            tokio::select! {
                () = batches.closed() => {}
                outcome = send_records(campaign, from, &batches) => {
                    if let Err(status) = outcome {
                        let _ = batches.send(Err(status)).await;
                    }
                }
            }
        });
        Ok(Response::new(ReceiverStream::new(stream)))
    }

    async fn commit(&self, request: Request<CommitRequest>) -> Answer<Done> {
        let CommitRequest { campaign, below } = request.into_inner();
        let campaign = self.campaign(campaign)?;
        // Nobody can have stored what does not exist yet.
        let below = below.min(campaign.progress.borrow().next);
        campaign.committed.fetch_max(below, Ordering::Relaxed);
        let commit = move || {
            campaign.spool.lock().commit(below);
            campaign.spool.make_room()
        };
        on_disk(commit).await?;
        Ok(Response::new(Done {}))
    }

    async fn release(&self, request: Request<CampaignRequest>) -> Answer<Done> {
        Agent::release(self, request.get_ref().campaign).await?;
        Ok(Response::new(Done {}))
    }

    async fn flash(&self, request: Request<FlashRequest>) -> Answer<Flashed> {
        Ok(Response::new(
            Agent::flash(self, request.into_inner()).await?,
        ))
    }
}

async fn send_records(
    campaign: Arc<Campaign>,
    from: u64,
    batches: &mpsc::Sender<Result<Batch, Status>>,
) -> Result<(), Status> {
    let mut progress = campaign.progress.clone();
    let mut cursor = Cursor::at(from);
    let spool = campaign.spool.clone();
    let uncommit = move || {
        spool.lock().uncommit(from);
        Ok(())
    };
    on_disk(uncommit).await?;
    loop {
        let finished = progress.borrow_and_update().finished;
        let spool = campaign.spool.clone();
        let records;
        (records, cursor) = on_disk(move || {
            spool
                .lock()
                .read(&mut cursor)
                .map(|records| (records, cursor))
        })
        .await?;
        if !records.is_empty() {
            let _ = batches
                .send(Ok(Batch {
                    spool: campaign.spool.id(),
                    records,
                }))
                .await;
        } else if finished {
            return Ok(());
        } else if progress.changed().await.is_err() {
            return Err(Status::unavailable("the agent is shutting down"));
        }
    }
}

async fn on_disk<T: Send + 'static>(
    work: impl FnOnce() -> std::io::Result<T> + Send + 'static,
) -> Result<T, Status> {
    let outcome = spawn_blocking(work)
        .await
        .unwrap_or_else(|panic| Err(panic.into()));
    outcome.map_err(|cause| Status::internal(format!("the agent's spool failed: {cause}")))
}
