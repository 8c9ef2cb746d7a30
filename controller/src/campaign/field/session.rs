//! Follows one agent to the end of its campaign, through any number of lost connections.

use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tidelab_agent::estimate::Sample;
use tidelab_agent::spool::RUN_SHIFT;
use tidelab_proto::host::agent::{
    AgentStatus, Anchor, Batch, BriefRequest, CampaignRequest, CampaignStatus, ClockRequest,
    CommitRequest, Phase, RecordsRequest, RelayRequest, Script, StartRequest, StatusRequest,
    SynchroniseRequest,
};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tokio_stream::StreamExt;

use super::shared_writer::SharedWriter;
use super::staleness;
use crate::campaign::StopRequest;
use crate::campaign::link::{AgentLink, Fault, LONG_PATIENCE, ask, ask_within};
use crate::recording::{ClockSample, EventKind, Part, Progress, Reference, State, View};
use crate::support::problem::Problem;

const POLL_EVERY: Duration = Duration::from_secs(1);
/// The clocks are compared on one poll in this many, by the best of a few round trips.
const POLLS_TO_A_SAMPLE: u32 = 5;
const ROUND_TRIPS: usize = 4;
/// The batches of a backlog that come within this time share one sync of the disk.
const GATHER: Duration = Duration::from_millis(20);
const BATCHES_TO_A_COMMIT: usize = 4;
/// How long a stop waits for an agent that is out of contact.
const STOP_PATIENCE: Duration = Duration::from_secs(10);

pub struct Session {
    pub agent: usize,
    pub part: Part,
    pub script: Option<Script>,
    /// The recording's set-up, for the agent to keep.
    pub setup: Vec<u8>,
    pub link: AgentLink,
    pub recording: SharedWriter,
    pub stop_requests: watch::Receiver<StopRequest>,
    /// The recording is known to be no older copy, or the user does not mind if it is.
    pub is_current: AtomicBool,
}

/// How a connection ended, unless it failed.
enum End {
    Complete,
    /// The recording is an older copy, and nothing was fetched.
    Stale,
}

/// A loss of contact that has been announced. It ends only once records come again, so that a fault
/// which comes back with each connection is announced once.
struct Outage;

impl Session {
    /// Returns when the recording has the agent's last record, or when a stop has waited in vain.
    pub async fn follow(mut self) -> Result<(), Problem> {
        let agent = self.agent;
        let mut outage = None;
        let mut stopped = None;
        loop {
            let fault = match self.attempt(&mut outage).await {
                Ok(End::Complete) => return Ok(()),
                Ok(End::Stale) => {
                    return Err(staleness::refusal(
                        self.recording.lock().path(),
                        &self.part.name,
                    ));
                }
                Err(fault) => fault,
            };
            // Its state folder may have been imported meanwhile.
            if self.stored().await.is_ok_and(|(_, finished)| finished) {
                return Ok(());
            }
            self.link.renew();
            if let Fault::Agent(reason) = fault {
                if outage.is_none() {
                    let text = format!("{}: out of contact: {reason}", self.part.name);
                    self.recording.note(EventKind::Alarm, text).await;
                }
                outage = Some(Outage);
                let _ = self
                    .recording
                    .with(move |writer| writer.lose_contact(agent, &reason))
                    .await;
            }
            let stopping = *self.stop_requests.borrow() != StopRequest::CarryOn;
            if stopping && stopped.get_or_insert_with(Instant::now).elapsed() > STOP_PATIENCE {
                return Ok(());
            }
            sleep(POLL_EVERY / 2).await;
        }
    }

    /// One connection, from wherever the last one ended.
    async fn attempt(&self, outage: &mut Option<Outage>) -> Result<End, Fault> {
        let campaign = self.part.campaign.id;
        let (state, finished) = self.stored().await?;
        let AgentStatus {
            campaigns, kept, ..
        } = self.link.status().await?;
        let status = match campaigns.into_iter().find(|status| status.id == campaign) {
            Some(status) => status,
            None if finished => return Ok(End::Complete),
            // Another copy of the recording has seen the campaign to its end.
            None if kept.contains(&campaign) => self.prepare().await?,
            None => match self.prepare_again(state).await? {
                Some(status) => status,
                None => return Ok(End::Complete),
            },
        };
        if !finished && self.is_stale(&status).await? {
            return Ok(End::Stale);
        }
        self.bring_up_to_date(state, status.phase()).await?;
        let fetched = tokio::select! {
            fetched = self.fetch(status.spool, outage) => fetched?,
            Err(fault) = self.poll() => return Err(fault),
            Err(fault) = self.pass_cues_on() => return Err(fault),
        };
        let (_, has_last_record) = self.stored().await?;
        // Without the last record, nothing is given up until a finished agent has no more to give.
        if !has_last_record {
            if status.phase() != Phase::Finished || fetched > 0 {
                return Err(Fault::Agent("its records broke off".into()));
            }
            let text = format!("{}: the end of its spool cannot be read", self.part.name);
            self.recording.note(EventKind::Alarm, text).await;
            let agent = self.agent;
            self.recording
                .with(move |writer| writer.finish(agent))
                .await?;
        }
        self.commit(u64::MAX).await?;
        ask(self.link.control().release(CampaignRequest { campaign })).await?;
        Ok(End::Complete)
    }

    /// Whether the agent has deleted records that the recording lacks. It is asked only once.
    async fn is_stale(&self, status: &CampaignStatus) -> Result<bool, Fault> {
        if self.is_current.load(Ordering::Relaxed) {
            return Ok(false);
        }
        let spool = status.spool;
        let cursor = self
            .recording
            .with(move |writer| writer.cursor(spool))
            .await?;
        let is_stale = staleness::lacks_deleted_records(&self.link, status, cursor).await?;
        self.is_current.store(!is_stale, Ordering::Relaxed);
        Ok(is_stale)
    }

    /// Gives the agent what it may have missed: a stop, the cues and the time. One that is only
    /// prepared also gets its script and its timeline.
    async fn bring_up_to_date(&self, state: State, phase: Phase) -> Result<(), Fault> {
        let campaign = self.part.campaign.id;
        if state != State::Running || *self.stop_requests.borrow() == StopRequest::Stop {
            ask(self.link.control().stop(CampaignRequest { campaign })).await?;
        }
        if phase == Phase::Prepared && self.script.is_some() {
            let request = BriefRequest {
                campaign,
                script: self.script.clone(),
            };
            ask_within(LONG_PATIENCE, self.link.control().brief(request)).await?;
        }
        // The cues come before the time, so that an agent which has rebooted does not take up a
        // step that is over.
        self.relay(&mut RelayRequest::default()).await?;
        // The time comes before the records, so that the backlog is timed between two samples.
        self.compare_clocks().await?;
        if phase == Phase::Prepared {
            let request = StartRequest {
                campaign,
                timeline: Some(self.part.timeline.clone()),
                setup: self.setup.clone(),
            };
            ask_within(LONG_PATIENCE, self.link.control().start(request)).await?;
        }
        Ok(())
    }

    /// Tells the agent that the recording has the records below a number, once that file is sure to
    /// have a name.
    async fn commit(&self, below: u64) -> Result<(), Fault> {
        self.recording.secure().await?;
        ask(self.link.control().commit(CommitRequest {
            campaign: self.part.campaign.id,
            below,
        }))
        .await
        .map(drop)
    }

    async fn prepare(&self) -> Result<CampaignStatus, Fault> {
        ask_within(
            LONG_PATIENCE,
            self.link.control().prepare(self.part.campaign.clone()),
        )
        .await
    }

    /// The campaign's state, and whether the recording has this agent's last record.
    async fn stored(&self) -> Result<(State, bool), Problem> {
        let agent = self.agent;
        let finished = move |view: &View| view.agents.get(agent).is_none_or(|agent| agent.finished);
        self.recording
            .with(move |writer| {
                writer
                    .view()
                    .map(|view| (view.campaign.state, finished(&view)))
            })
            .await
    }

    async fn status(&self) -> Result<Option<CampaignStatus>, Fault> {
        let status = ask(self.link.control().status(StatusRequest {})).await?;
        Ok(status
            .campaigns
            .into_iter()
            .find(|campaign| campaign.id == self.part.campaign.id))
    }

    /// The agent knows nothing of the campaign: it was restarted before the start, or its disk was
    /// changed. `None` if it is too late to take part.
    async fn prepare_again(&self, state: State) -> Result<Option<CampaignStatus>, Fault> {
        let agent = self.agent;
        let end = self.recording.with(|writer| Ok(writer.end())).await?;
        let is_under_way = state == State::Running && self.recording.clock.now() < end;
        let status = if is_under_way {
            Some(self.prepare().await?)
        } else {
            None
        };
        let text =
            "the agent no longer had the campaign. If its old state folder is at hand, import that";
        self.recording
            .note(EventKind::Alarm, format!("{}: {text}", self.part.name))
            .await;
        if status.is_none() {
            let problem = Problem::new(format!(
                "the recording lacks the last records of {}, which no longer has them",
                self.part.name
            ));
            self.recording.run_status.fail(
                problem.fix(
                    "use a newer copy of the recording, or import that agent's old state folder",
                ),
            );
            self.recording
                .with(move |writer| writer.finish(agent))
                .await?;
        }
        Ok(status)
    }

    /// Passes on the recording's cues and its schedules from discovery, unless they are those that
    /// were `sent`.
    async fn relay(&self, sent: &mut RelayRequest) -> Result<(), Fault> {
        let Some(briefed) = self
            .script
            .as_ref()
            .filter(|script| !script.rules.is_empty())
        else {
            return Ok(());
        };
        let Progress { script, cues, .. } = self.recording.with(|writer| writer.progress()).await?;
        let schedules = script
            .schedules
            .into_iter()
            .skip(briefed.schedules.len())
            .collect();
        let request = RelayRequest {
            campaign: self.part.campaign.id,
            cues,
            schedules,
        };
        if (&request.cues, &request.schedules) != (&sent.cues, &sent.schedules) {
            ask(self.link.control().relay(request.clone())).await?;
        }
        *sent = request;
        Ok(())
    }

    async fn pass_cues_on(&self) -> Result<(), Fault> {
        let mut sent = RelayRequest::default();
        loop {
            self.relay(&mut sent).await?;
            sleep(POLL_EVERY / 4).await;
        }
    }

    async fn compare_clocks(&self) -> Result<(), Fault> {
        let mut trips = Vec::new();
        for _ in 0..ROUND_TRIPS {
            let asked = self.recording.clock.now();
            let stamp = ask(self.link.control().clock(ClockRequest {})).await?;
            trips.push((
                stamp,
                Sample::new(asked.0, stamp.monotonic_us, self.recording.clock.now().0),
            ));
        }
        let Some((stamp, sample)) = trips
            .into_iter()
            .min_by_key(|(_, sample)| sample.uncertainty)
        else {
            return Ok(());
        };
        let agent = self.agent;
        let boot = stamp.boot;
        let wall_us = Some(stamp.wall_us);
        let Sample {
            remote: monotonic_us,
            local: utc_us,
            uncertainty: uncertainty_us,
        } = sample;
        let stored = ClockSample {
            agent,
            boot,
            sample,
            reference: Reference::Controller,
            wall_us,
        };
        let stored = self
            .recording
            .with(move |writer| writer.add_clock_sample(stored))
            .await;
        // The agent needs the time even while the recording cannot be written.
        let anchor = Some(Anchor {
            boot,
            monotonic_us,
            utc_us,
            uncertainty_us,
            from_gps: false,
        });
        ask(self.link.control().synchronise(SynchroniseRequest {
            campaign: self.part.campaign.id,
            anchor,
        }))
        .await?;
        Ok(stored?)
    }

    /// Returns how many records came, when the agent ends the stream.
    async fn fetch(&self, spool: u64, outage: &mut Option<Outage>) -> Result<usize, Fault> {
        let agent = self.agent;
        let campaign = self.part.campaign.id;
        let from = self
            .recording
            .with(move |writer| writer.cursor(spool))
            .await?;
        let batches = ask(self
            .link
            .records()
            .records(RecordsRequest { campaign, from }))
        .await?;
        let mut batches = pin!(batches.chunks_timeout(BATCHES_TO_A_COMMIT, GATHER));
        let mut fetched = 0;
        let mut committed = Instant::now();
        let mut uncommitted = Some(from);
        loop {
            // An agent that is shutting down waits for its last records to be committed, though no
            // more come.
            if let Some(below) = uncommitted.take_if(|_| committed.elapsed() >= POLL_EVERY) {
                self.commit(below).await?;
                committed = Instant::now();
            }
            let Ok(some) = timeout(POLL_EVERY, batches.next()).await else {
                continue;
            };
            let Some(some) = some else { break };
            let mut batch = Batch {
                spool,
                records: Vec::new(),
            };
            let mut broken = None;
            for part in some {
                match part {
                    Ok(part) => {
                        batch.spool = part.spool;
                        batch.records.extend(part.records);
                    }
                    Err(status) => broken = Some(status),
                }
            }
            fetched += batch.records.len();
            let below = self.recording.with(move |writer| {
                writer
                    .ingest(agent, &batch)
                    .and_then(|_| writer.cursor(spool))
            });
            uncommitted = Some(below.await?);
            broken.map_or(Ok(()), Err)?;
            self.recording.run_status.set_trouble(None);
            if outage.take().is_some() {
                self.recording
                    .note(
                        EventKind::Note,
                        format!("{}: in contact again", self.part.name),
                    )
                    .await;
            }
        }
        Ok(fetched)
    }

    /// Keeps the agent's present state in the recording, and passes on a stop. It ends only by a
    /// fault.
    async fn poll(&self) -> Result<(), Fault> {
        let agent = self.agent;
        let campaign = self.part.campaign.id;
        let mut stop_requests = self.stop_requests.clone();
        let mut polls = 0u32;
        let mut stopped = false;
        loop {
            if !stopped && *stop_requests.borrow_and_update() == StopRequest::Stop {
                ask(self.link.control().stop(CampaignRequest { campaign })).await?;
                stopped = true;
            }
            let status = self
                .status()
                .await?
                .ok_or_else(|| Fault::Agent("it no longer has the campaign".into()))?;
            let now = self.recording.clock.now();
            self.recording
                .with(move |writer| {
                    // Of earlier runs of the agent, the numbers do not tell how much is left.
                    let from = writer
                        .cursor(status.spool)?
                        .max(status.next_record >> RUN_SHIFT << RUN_SHIFT);
                    writer.contact(agent, now, &status, status.next_record.saturating_sub(from))
                })
                .await?;
            polls = polls.wrapping_add(1);
            if polls.is_multiple_of(POLLS_TO_A_SAMPLE) {
                self.compare_clocks().await?;
            }
            tokio::select! {
                () = sleep(POLL_EVERY) => {}
                Ok(()) = stop_requests.changed() => {}
            }
        }
    }
}
