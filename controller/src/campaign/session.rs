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

use super::desk::Desk;
use super::field::Missing;
use super::{StopRequest, staleness};
use crate::campaign::link::{Fault, LONG_PATIENCE, Link, ask, ask_within};
use crate::recording::{ClockSample, EventKind, Part, Progress, Reference, State, View};
use crate::support::problem::Problem;

const BEAT: Duration = Duration::from_secs(1);
/// The clocks are compared on one beat in this many, by the best of a few round trips.
const BEATS_TO_A_SAMPLE: u32 = 5;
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
    pub link: Link,
    pub desk: Desk,
    pub stop_requests: watch::Receiver<StopRequest>,
    pub missing: Missing,
    /// The recording has been found to be no older copy.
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
        let (agent, mut outage, mut stopped) = (self.agent, None, None);
        loop {
            let fault = match self.attempt(&mut outage).await {
                Ok(End::Complete) => return Ok(()),
                Ok(End::Stale) => {
                    return Err(staleness::refusal(self.desk.lock().path(), &self.part.name));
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
                    self.desk.note(EventKind::Alarm, text).await;
                }
                outage = Some(Outage);
                let _ = self
                    .desk
                    .with(move |writer| writer.lose_contact(agent, &reason))
                    .await;
            }
            let stopping = *self.stop_requests.borrow() != StopRequest::CarryOn;
            if stopping && stopped.get_or_insert_with(Instant::now).elapsed() > STOP_PATIENCE {
                return Ok(());
            }
            sleep(BEAT / 2).await;
        }
    }

    /// One connection, from wherever the last one ended.
    async fn attempt(&self, outage: &mut Option<Outage>) -> Result<End, Fault> {
        let (agent, campaign) = (self.agent, self.part.campaign.id);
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
        let spool = status.spool;
        let cursor = self.desk.with(move |writer| writer.cursor(spool)).await?;
        let is_checked = self.missing == Missing::Refuse
            && !finished
            && !self.is_current.load(Ordering::Relaxed);
        if is_checked && staleness::lacks_deleted_records(&self.link, &status, cursor).await? {
            return Ok(End::Stale);
        }
        self.is_current.store(true, Ordering::Relaxed);
        if state != State::Running || *self.stop_requests.borrow() == StopRequest::Stop {
            ask(self.link.control().stop(CampaignRequest { campaign })).await?;
        }
        if let Some(script) = self
            .script
            .clone()
            .filter(|_| status.phase() == Phase::Prepared)
        {
            ask_within(
                LONG_PATIENCE,
                self.link.control().brief(BriefRequest {
                    campaign,
                    script: Some(script),
                }),
            )
            .await?;
        }
        // Before the time, so that an agent which has rebooted does not take up a step that is
        // over.
        self.relay(&mut RelayRequest::default()).await?;
        // Early, so that the backlog is timed between two samples, and an agent that has rebooted
        // learns the time.
        self.compare_clocks().await?;
        if status.phase() == Phase::Prepared {
            let request = StartRequest {
                campaign,
                timeline: Some(self.part.timeline.clone()),
                setup: self.setup.clone(),
            };
            ask_within(LONG_PATIENCE, self.link.control().start(request)).await?;
        }
        let fetched = tokio::select! {
            fetched = self.fetch(spool, outage) => fetched?,
            Err(fault) = self.beat() => return Err(fault),
            Err(fault) = self.pass_cues_on() => return Err(fault),
        };
        // Without the last record, nothing is given up until a finished agent has no more to give.
        if !self.stored().await?.1 {
            if status.phase() != Phase::Finished || fetched > 0 {
                return Err(Fault::Agent("its records broke off".into()));
            }
            self.desk
                .note(
                    EventKind::Alarm,
                    format!("{}: the end of its spool cannot be read", self.part.name),
                )
                .await;
            self.desk.with(move |writer| writer.finish(agent)).await?;
        }
        self.commit(u64::MAX).await?;
        ask(self.link.control().release(CampaignRequest { campaign })).await?;
        Ok(End::Complete)
    }

    /// Tells the agent that the recording has the records below a number, once that file is sure to
    /// have a name.
    async fn commit(&self, below: u64) -> Result<(), Fault> {
        self.desk.secure().await?;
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
        self.desk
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
        let (agent, end) = (self.agent, self.desk.with(|writer| Ok(writer.end())).await?);
        let status = match state == State::Running && self.desk.clock.now() < end {
            true => Some(self.prepare().await?),
            false => None,
        };
        let text =
            "the agent no longer had the campaign. If its old state folder is at hand, import that";
        self.desk
            .note(EventKind::Alarm, format!("{}: {text}", self.part.name))
            .await;
        if status.is_none() {
            let problem = Problem::new(format!(
                "the recording lacks the last records of {}, which no longer has them",
                self.part.name
            ));
            self.desk.report.fail(
                problem.fix(
                    "use a newer copy of the recording, or import that agent's old state folder",
                ),
            );
            self.desk.with(move |writer| writer.finish(agent)).await?;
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
        let Progress { script, cues, .. } = self.desk.with(|writer| writer.progress()).await?;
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
            sleep(BEAT / 4).await;
        }
    }

    async fn compare_clocks(&self) -> Result<(), Fault> {
        let mut trips = Vec::new();
        for _ in 0..ROUND_TRIPS {
            let asked = self.desk.clock.now();
            let stamp = ask(self.link.control().clock(ClockRequest {})).await?;
            trips.push((
                stamp,
                Sample::new(asked.0, stamp.monotonic_us, self.desk.clock.now().0),
            ));
        }
        let Some((stamp, sample)) = trips
            .into_iter()
            .min_by_key(|(_, sample)| sample.uncertainty)
        else {
            return Ok(());
        };
        let (agent, boot, wall_us) = (self.agent, stamp.boot, Some(stamp.wall_us));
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
            .desk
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
        let (agent, campaign) = (self.agent, self.part.campaign.id);
        let from = self.desk.with(move |writer| writer.cursor(spool)).await?;
        let batches = ask(self
            .link
            .records()
            .records(RecordsRequest { campaign, from }))
        .await?;
        let mut batches = pin!(batches.chunks_timeout(BATCHES_TO_A_COMMIT, GATHER));
        let mut fetched = 0;
        let (mut committed, mut uncommitted) = (Instant::now(), Some(from));
        loop {
            // An agent that is shutting down waits for its last records to be committed, though no
            // more come.
            if let Some(below) = uncommitted.take_if(|_| committed.elapsed() >= BEAT) {
                self.commit(below).await?;
                committed = Instant::now();
            }
            let Ok(some) = timeout(BEAT, batches.next()).await else {
                continue;
            };
            let Some(some) = some else { break };
            let (mut batch, mut broken) = (
                Batch {
                    spool,
                    records: Vec::new(),
                },
                None,
            );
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
            let below = self.desk.with(move |writer| {
                writer
                    .ingest(agent, &batch)
                    .and_then(|_| writer.cursor(spool))
            });
            uncommitted = Some(below.await?);
            broken.map_or(Ok(()), Err)?;
            self.desk.report.set_trouble(None);
            if outage.take().is_some() {
                self.desk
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
    async fn beat(&self) -> Result<(), Fault> {
        let (agent, campaign, mut stop_requests) = (
            self.agent,
            self.part.campaign.id,
            self.stop_requests.clone(),
        );
        let (mut beats, mut stopped) = (0u32, false);
        loop {
            if !stopped && *stop_requests.borrow_and_update() == StopRequest::Stop {
                ask(self.link.control().stop(CampaignRequest { campaign })).await?;
                stopped = true;
            }
            let status = self
                .status()
                .await?
                .ok_or_else(|| Fault::Agent("it no longer has the campaign".into()))?;
            let now = self.desk.clock.now();
            self.desk
                .with(move |writer| {
                    // Of earlier runs of the agent, the numbers do not tell how much is left.
                    let from = writer
                        .cursor(status.spool)?
                        .max(status.next_record >> RUN_SHIFT << RUN_SHIFT);
                    writer.contact(agent, now, &status, status.next_record.saturating_sub(from))
                })
                .await?;
            beats = beats.wrapping_add(1);
            if beats % BEATS_TO_A_SAMPLE == 0 {
                self.compare_clocks().await?;
            }
            tokio::select! {
                () = sleep(BEAT) => {}
                Ok(()) = stop_requests.changed() => {}
            }
        }
    }
}
