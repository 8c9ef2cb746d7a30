//! One campaign on one agent, as the server sees it and gives it orders.

mod runner;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use tidelab_models::time::{AgentTime, micros};
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{
    self, Anchor, CampaignStatus, Cue, DeviceStatus, Dispatch, Mark, Phase, Script, Timeline,
};
use tidelab_proto::host::to_node;
use tidelab_proto::link::Config;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;

use self::runner::Runner;
use crate::clock::Clock;
use crate::device::Device;
use crate::drivers::Kind;
use crate::executor::Executor;
use crate::gps_receiver::{Fix, Trackers};
use crate::port::{self, Binding};
use crate::refusal::Refusal;
use crate::spool::{SharedSpool, Spool};
use crate::store::{Folder, StoreError, Stored};
use crate::supervisor::Condition;
use crate::writer::{self, Progress, Recorder};

/// What the server asks of a campaign's task.
pub enum Order {
    /// Starts the timeline. The bytes are the recording's set-up, and the reply says whether both
    /// were saved.
    Start(Timeline, Vec<u8>, oneshot::Sender<Result<(), StoreError>>),
    /// Gives the script, which says how keys and arrivals move the timeline.
    Brief(Script),
    /// Passes on cues and schedules that came about after the start.
    Relay(Vec<Cue>, Vec<Dispatch>),
    Synchronise(Anchor),
    Gps(Fix),
    Stop,
    /// Lets go of the devices and leaves the campaign as it is on disk.
    Leave,
}

/// A handle to a campaign's task and spool.
pub struct Campaign {
    pub plan: agent::Campaign,
    bindings: Vec<Binding>,
    pub spool: SharedSpool,
    pub progress: watch::Receiver<Progress>,
    pub conditions: Vec<watch::Receiver<Condition>>,
    pub committed: AtomicU64,
    phase: watch::Receiver<Phase>,
    orders: mpsc::UnboundedSender<Order>,
    task: Mutex<Option<JoinHandle<()>>>,
}

/// Returns each device's driver and standby config.
pub fn drivers(plan: &agent::Campaign) -> Result<Vec<(&'static Kind, Config)>, Refusal> {
    let driver = |device: &agent::Device| {
        let invalid = |what: String| Refusal::Invalid(format!("node {}: {what}", device.name));
        let kind = Kind::named(&device.driver);
        let kind = kind.ok_or_else(|| {
            invalid(format!(
                "this agent has no driver {:?}; update it",
                device.driver
            ))
        })?;
        let standby = device
            .standby
            .as_ref()
            .and_then(to_node::<Config>)
            .filter(|config| config.radio.is_some());
        Ok((
            kind,
            standby.ok_or_else(|| invalid("its standby config is not usable".into()))?,
        ))
    };
    plan.devices.iter().map(driver).collect()
}

/// If the campaign had started before the agent restarted, records that and carries it on.
fn resume_timeline(
    stored: &Stored,
    executor: &mut Executor,
    recorder: &Recorder,
    clock: &dyn Clock,
) {
    if let Some(timeline) = &stored.timeline {
        recorder.note(Body::Restarted(Mark {}));
        recorder.save(stored.clone());
        executor.start(timeline.clone());
        executor.take_over(clock.now());
    }
}

/// Starts a task for each device. `bindings` and `drivers` are in the order of the plan's devices.
fn spawn_devices(
    plan: &agent::Campaign,
    bindings: &[Binding],
    drivers: Vec<(&'static Kind, Config)>,
    clock: &Arc<dyn Clock>,
    recorder: &Recorder,
) -> Vec<Device> {
    let mut devices = Vec::new();
    for ((device, binding), (kind, standby)) in plan.devices.iter().zip(bindings).zip(drivers) {
        devices.push(Device::spawn(
            device,
            binding.clone(),
            kind,
            standby,
            clock.clone(),
            recorder.clone(),
        ));
    }
    devices
}

impl Campaign {
    /// Opens the spool and, unless the campaign is over, starts its writer and its devices.
    pub fn open(folder: Folder, stored: Stored, clock: Arc<dyn Clock>) -> Result<Self, Refusal> {
        let spool = if stored.end.is_some() {
            Spool::inspect(&folder.path)?
        } else {
            Spool::open(&folder.path)?
        };
        let progress = Progress {
            next: stored.end.unwrap_or(spool.next()),
            finished: stored.end.is_some(),
            disk_alarm: None,
        };
        let started = stored.timeline.is_some().then(|| stored.clone());
        let spool = SharedSpool::new(folder.clone(), spool, started);
        let (publish, progress) = watch::channel(progress);
        let (announce, phase) = watch::channel(if stored.end.is_some() {
            Phase::Finished
        } else {
            Phase::Prepared
        });
        let (orders, inbox) = mpsc::unbounded_channel();
        let binding = |place| stored.bindings.get(place).cloned().unwrap_or_default();
        let bindings: Vec<Binding> = (0..stored.campaign.devices.len()).map(binding).collect();
        let plan = stored.campaign.clone();
        let mut conditions = Vec::new();
        let mut task = None;
        if stored.end.is_none() {
            let drivers = drivers(&plan)?;
            let (recorder, drained) = writer::spawn(spool.clone(), clock.clone(), publish);
            let mut executor =
                Executor::new(drivers.iter().map(|(_, standby)| standby.clone()).collect());
            resume_timeline(&stored, &mut executor, &recorder, &*clock);
            let devices = spawn_devices(&plan, &bindings, drivers, &clock, &recorder);
            conditions.extend(devices.iter().map(|device| device.condition.clone()));
            let runner = Runner {
                folder,
                stored,
                executor,
                devices,
                trackers: Trackers::default(),
                recorder,
                clock,
                announce,
            };
            task = Some(tokio::spawn(async move {
                runner.run(inbox).await;
                let _ = drained.await;
            }));
        }
        Ok(Self {
            plan,
            bindings,
            spool,
            progress,
            conditions,
            committed: AtomicU64::new(0),
            phase,
            orders,
            task: Mutex::new(task),
        })
    }

    /// The folder that the campaign is in now. This may block on the disk.
    pub fn folder(&self) -> Folder {
        self.spool.folder()
    }

    /// Sends an order to the campaign's task. A finished campaign ignores it.
    pub fn order(&self, order: Order) {
        let _ = self.orders.send(order);
    }

    /// The ports that its devices are on now.
    pub fn ports(&self) -> impl Iterator<Item = String> {
        let devices = self.plan.devices.iter().zip(&self.bindings);
        devices.filter_map(|(device, binding)| binding.locate(&device.port, port::present).ok())
    }

    pub fn phase(&self) -> Phase {
        *self.phase.borrow()
    }

    pub fn is_abandoned(&self) -> bool {
        self.phase() == Phase::Unspecified
    }

    pub fn is_stored_whole(&self) -> bool {
        let progress = self.progress.borrow();
        progress.finished && self.committed.load(Ordering::Relaxed) >= progress.next
    }

    /// Returns when the radios are off and all records are written.
    pub async fn leave(&self) {
        self.order(Order::Leave);
        let task = self
            .task
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take();
        if let Some(task) = task {
            let _ = task.await;
        }
    }

    pub fn status(&self, now: AgentTime) -> CampaignStatus {
        let device = |(device, condition): (&agent::Device, &watch::Receiver<Condition>)| {
            let condition = condition.borrow().clone();
            DeviceStatus {
                name: device.name.clone(),
                address: device.standby.as_ref().map_or(0, |standby| standby.address),
                identity: condition.identity,
                listening: condition.listening.is_some(),
                fault: condition.fault.unwrap_or_default(),
                silent_us: condition.last_heard.map(|heard| micros(now.since(heard))),
            }
        };
        let progress = self.progress.borrow().clone();
        CampaignStatus {
            id: self.plan.id,
            name: self.plan.name.clone(),
            owner: self.plan.owner.clone(),
            phase: self.phase().into(),
            spool: self.spool.id(),
            deleted_below: Some(self.spool.deleted_below()),
            next_record: progress.next,
            devices: self
                .plan
                .devices
                .iter()
                .zip(&self.conditions)
                .map(device)
                .collect(),
            disk_alarm: progress.disk_alarm.unwrap_or_default(),
        }
    }
}
