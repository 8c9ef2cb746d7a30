//! The agent as a whole: its campaigns, and who holds which device.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use tidelab_models::time::{AgentTime, UtcTime};
use tidelab_proto::host::agent::{
    self, AgentStatus, CampaignStatus, FlashRequest, Flashed, Phase, Stamp,
};

use crate::campaign::{self, Campaign, Order};
use crate::clock::{Clock, random_id};
use crate::gps_receiver::Fix;
use crate::port::{self, Binding};
use crate::refusal::Refusal;
use crate::rescue::SpoolHandle;
use crate::server::limits;
use crate::store::{self, Folder, StoreError, Stored};
use crate::{flash, retention};

/// How long a campaign's devices may take to get ready. They report their own faults well before
/// this.
const PREPARE_TIMEOUT: Duration = Duration::from_secs(20);
/// With fewer bytes free on the disk, no campaign is accepted.
const ROOM_TO_START: u64 = 500_000;

/// An agent with its campaigns. Clones share one agent. It needs a tokio runtime.
#[derive(Clone)]
pub struct Agent(Arc<Shared>);

struct Shared {
    state: PathBuf,
    clock: Arc<dyn Clock>,
    campaigns: Mutex<BTreeMap<u64, Arc<Campaign>>>,
    problems: Vec<String>,
    /// This is held while a board is flashed. Only one is flashed at a time, since boards in their
    /// bootloader look alike.
    flashing: Arc<tokio::sync::Mutex<()>>,
    fallback_flasher: OnceLock<(String, Vec<String>)>,
    /// How long a released campaign is kept. With none, it is deleted at once.
    keep_for: OnceLock<Duration>,
    /// The time that a controller last gave.
    controller_time: Mutex<Option<UtcTime>>,
    _lock: File,
}

impl Agent {
    /// Locks the state folder, and carries on with the campaigns in it.
    pub fn open(state: &Path, clock: Arc<dyn Clock>) -> Result<Self, StoreError> {
        let lock = store::lock(state)?;
        let mut campaigns = BTreeMap::new();
        let mut problems = Vec::new();
        for folder in Folder::list(state)? {
            let id = folder.campaign;
            let opened = folder
                .load()
                .map_err(Refusal::from)
                .and_then(|stored| match stored {
                    Some(stored) => Campaign::open(folder, stored, clock.clone()).map(Some),
                    None => Ok(folder.delete().map(|()| None)?),
                });
            match opened {
                Ok(campaign) => campaigns.extend(campaign.map(|campaign| (id, Arc::new(campaign)))),
                // It stays on disk as it is, and must not keep the agent from other work.
                Err(problem) => problems.push(problem.to_string()),
            }
        }
        Ok(Self(Arc::new(Shared {
            state: state.into(),
            clock,
            campaigns: Mutex::new(campaigns),
            problems,
            flashing: Arc::default(),
            fallback_flasher: OnceLock::new(),
            keep_for: OnceLock::new(),
            controller_time: Mutex::default(),
            _lock: lock,
        })))
    }

    /// Why some campaigns in the state folder could not be taken up.
    pub fn problems(&self) -> &[String] {
        &self.0.problems
    }

    /// Keeps each campaign for this long after a controller has released it, while the disk has
    /// room. Only the first call counts.
    pub fn keep_campaigns_for(&self, period: Duration) {
        let _ = self.0.keep_for.set(period);
    }

    /// The spool of each campaign. After [`shut_down`](Self::shut_down), ask each whether it has
    /// unsaved records.
    pub fn spools(&self) -> Vec<SpoolHandle> {
        self.campaigns()
            .values()
            .cloned()
            .map(SpoolHandle)
            .collect()
    }

    /// Carries the campaigns on under `state`, after their state folder was renamed to that or was
    /// deleted.
    pub fn move_campaigns(&self, state: &Path) -> Result<(), StoreError> {
        for SpoolHandle(campaign) in self.spools() {
            let folder = campaign.folder().within(state);
            campaign
                .spool
                .lock()
                .move_to(&folder.path)
                .map_err(StoreError::at(&folder.path))?;
        }
        Ok(())
    }

    /// Sets the command that flashes one kind of board, unless the settings name one. It is for a
    /// program that embeds the agent.
    pub fn fall_back_on_flasher(&self, board: &str, words: Vec<String>) {
        let _ = self.0.fallback_flasher.set((board.into(), words));
    }

    /// Flashes a board. This goes on even if the caller is lost, since half an image would leave
    /// the board dead.
    pub(crate) async fn flash(&self, request: FlashRequest) -> Result<Flashed, Refusal> {
        let turn = self
            .0
            .flashing
            .clone()
            .try_lock_owned()
            .map_err(|_| Refusal::Flashing)?;
        if let Some(held) = self.holder(&request.port) {
            return Err(held);
        }
        let shared = self.0.clone();
        let work = tokio::spawn(async move {
            let _turn = turn;
            flash::flash(&shared.state, shared.fallback_flasher.get(), request).await
        });
        work.await
            .unwrap_or_else(|cause| Err(cause.to_string()))
            .map_err(Refusal::NotFlashed)
    }

    pub(crate) fn is_flashing(&self) -> bool {
        self.0.flashing.try_lock().is_err()
    }

    /// Switches the radios off and writes all records that the disk takes. The campaigns carry on
    /// at the next start.
    pub async fn shut_down(&self) {
        let campaigns: Vec<_> = self.campaigns().values().cloned().collect();
        for campaign in campaigns {
            campaign.leave().await;
        }
    }

    /// Whether some campaign is not over yet.
    pub fn is_busy(&self) -> bool {
        self.campaigns()
            .values()
            .any(|campaign| campaign.phase() != Phase::Finished)
    }

    pub(crate) fn take_gps_time(&self, fix: Fix) {
        for campaign in self.campaigns().values() {
            campaign.order(Order::Gps(fix));
        }
    }

    pub(crate) fn now(&self) -> AgentTime {
        self.0.clock.now()
    }

    pub(crate) fn stamp(&self) -> Stamp {
        self.0.clock.stamp(self.0.clock.now())
    }

    /// The agent's version, clock and campaigns, as a controller sees them.
    pub fn status(&self) -> AgentStatus {
        let campaigns = self
            .campaigns()
            .values()
            .map(|campaign| campaign.status(self.0.clock.now()))
            .collect();
        let kept = Folder::list(&retention::kept_in(&self.0.state)).unwrap_or_default();
        let kept = kept.iter().map(|folder| folder.campaign).collect();
        AgentStatus {
            version: env!("CARGO_PKG_VERSION").into(),
            clock: Some(self.stamp()),
            campaigns,
            kept,
        }
    }

    /// Returns the refusal to give if a campaign holds this port.
    pub(crate) fn holder(&self, port: &str) -> Option<Refusal> {
        holder(&self.campaigns(), port)
    }

    pub(crate) fn campaign(&self, id: u64) -> Result<Arc<Campaign>, Refusal> {
        self.campaigns().get(&id).cloned().ok_or(Refusal::Unknown)
    }

    /// Opens a campaign's devices, and waits until they listen. A known campaign is left as it is.
    pub(crate) async fn prepare(&self, plan: agent::Campaign) -> Result<CampaignStatus, Refusal> {
        let campaign = self.reopen(plan.id).or_else(|_| self.claim(plan))?;
        if campaign.phase() == Phase::Prepared
            && let Err(refusal) = wait_until_ready(&campaign).await
        {
            self.release(campaign.plan.id).await?;
            return Err(refusal);
        }
        Ok(campaign.status(self.0.clock.now()))
    }

    /// Removes a campaign that never started, or that a controller has stored in full.
    pub(crate) async fn release(&self, id: u64) -> Result<(), Refusal> {
        let Ok(campaign) = self.campaign(id) else {
            return Ok(());
        };
        if campaign.phase() != Phase::Prepared && !campaign.is_stored_whole() {
            return Err(Refusal::Uncommitted);
        }
        campaign.leave().await;
        if self.campaigns().remove(&id).is_some() && !self.keep(&campaign) {
            campaign.folder().delete()?;
        }
        Ok(())
    }

    /// Moves a released campaign among the kept ones, if they are wanted. Returns whether it did.
    fn keep(&self, campaign: &Campaign) -> bool {
        let is_wanted = self
            .0
            .keep_for
            .get()
            .is_some_and(|period| !period.is_zero());
        let Some(stored) = campaign.spool.stored().filter(|_| is_wanted) else {
            return false;
        };
        let stored = Stored {
            end: Some(campaign.progress.borrow().next),
            released_us: self.controller_time().map(|time| time.0),
            ..stored
        };
        retention::keep(&self.0.state, &campaign.folder(), &stored).is_ok()
    }

    /// Takes a kept campaign up again.
    fn reopen(&self, id: u64) -> Result<Arc<Campaign>, Refusal> {
        let mut campaigns = self.campaigns();
        if let Some(known) = campaigns.get(&id) {
            return Ok(known.clone());
        }
        let folder = retention::recall(&self.0.state, id)?.ok_or(Refusal::Unknown)?;
        let stored = folder.load()?.ok_or(Refusal::Unknown)?;
        let campaign = Arc::new(Campaign::open(folder, stored, self.0.clock.clone())?);
        campaigns.insert(id, campaign.clone());
        Ok(campaign)
    }

    /// A controller has said what time it is. About once a day, that expires the oldest kept
    /// campaigns.
    pub(crate) fn take_controller_time(&self, now: UtcTime) {
        let day = |time: UtcTime| time.0 / 86_400_000_000;
        let is_new_day = self.controller_time().replace(now).map(day) != Some(day(now));
        if let Some(period) = self.0.keep_for.get().filter(|_| is_new_day) {
            retention::expire(&self.0.state, now, *period);
        }
    }

    fn controller_time(&self) -> MutexGuard<'_, Option<UtcTime>> {
        self.0
            .controller_time
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// Creates a campaign, unless the disk is full or one of its ports is held.
    fn claim(&self, plan: agent::Campaign) -> Result<Arc<Campaign>, Refusal> {
        let mut campaigns = self.campaigns();
        if let Some(known) = campaigns.get(&plan.id) {
            return Ok(known.clone());
        }
        if self.is_flashing() {
            return Err(Refusal::Flashing);
        }
        if plan.devices.len() > limits::DEVICES {
            return Err(Refusal::Invalid(format!(
                "an agent drives {} devices at most",
                limits::DEVICES
            )));
        }
        retention::make_room(&self.0.state);
        if store::free_space(&self.0.state).is_some_and(|free| free < ROOM_TO_START) {
            return Err(Refusal::DiskFull);
        }
        campaign::drivers(&plan)?;
        if let Some(held) = plan
            .devices
            .iter()
            .find_map(|device| holder(&campaigns, &device.port))
        {
            return Err(held);
        }
        let id = plan.id;
        let folder = Folder::create(&self.0.state, plan.id, random_id())?;
        let present = port::present();
        let bindings = plan
            .devices
            .iter()
            .map(|device| Binding::new(&device.port, &present))
            .collect();
        let stored = Stored {
            campaign: plan,
            bindings,
            ..Stored::default()
        };
        let campaign = Arc::new(Campaign::open(folder, stored, self.0.clock.clone())?);
        campaigns.insert(id, campaign.clone());
        Ok(campaign)
    }

    fn campaigns(&self) -> MutexGuard<'_, BTreeMap<u64, Arc<Campaign>>> {
        let mut campaigns = self
            .0
            .campaigns
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        campaigns.retain(|_, campaign| !campaign.is_abandoned());
        campaigns
    }
}

fn holder(campaigns: &BTreeMap<u64, Arc<Campaign>>, port: &str) -> Option<Refusal> {
    let device = |port: &str| fs::canonicalize(port).unwrap_or_else(|_| port.into());
    let mut running = campaigns
        .values()
        .filter(|campaign| campaign.phase() != Phase::Finished);
    let plan = &running
        .find(|campaign| {
            campaign
                .ports()
                .any(|theirs| device(&theirs) == device(port))
        })?
        .plan;
    Some(Refusal::Held {
        port: port.into(),
        name: plan.name.clone(),
        owner: plan.owner.clone(),
    })
}

/// Waits until every device listens, or one cannot.
async fn wait_until_ready(campaign: &Campaign) -> Result<(), Refusal> {
    let limit = tokio::time::Instant::now() + PREPARE_TIMEOUT;
    for (device, condition) in campaign.plan.devices.iter().zip(&campaign.conditions) {
        let mut condition = condition.clone();
        let decided =
            condition.wait_for(|condition| condition.settled || condition.fault.is_some());
        let fault = match tokio::time::timeout_at(limit, decided).await {
            Ok(Ok(condition)) => condition.fault.clone(),
            _ => Some("the device keeps restarting; check its power supply".into()),
        };
        if let Some(fault) = fault {
            let node = if fault.contains(&device.port) {
                device.name.clone()
            } else {
                format!("{} on {}", device.name, device.port)
            };
            return Err(Refusal::Device { node, fault });
        }
    }
    Ok(())
}
