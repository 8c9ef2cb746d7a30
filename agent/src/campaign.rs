//! One campaign on one agent: the task that joins the executor to the devices and the spool.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tidelab_models::geodesy::Position;
use tidelab_models::time::{AgentTime, UtcTime, micros};
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{
    self, Anchor, CampaignStatus, Cue, DeviceStatus, Dispatch, Ending, Mark, Phase, Script, Timeline,
};
use tidelab_proto::host::to_node;
use tidelab_proto::link::Config;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;

use crate::Refusal;
use crate::clock::{Clock, nap};
use crate::device::Device;
use crate::drivers::Kind;
use crate::executor::{Action, Executor};
use crate::gps::{Fix, Trackers};
use crate::port::{self, Binding};
use crate::spool::Spool;
use crate::store::{Folder, StoreError, Stored};
use crate::supervisor::{Condition, Observation};
use crate::timekeeper::{self, Update};
use crate::writer::{self, Notes, Progress, SharedSpool};

/// A campaign that is prepared and never started is forgotten after this, and may be prepared again.
const UNSTARTED: Duration = Duration::from_secs(120);

pub enum Order {
    /// With the recording's set-up.
    Start(Timeline, Vec<u8>, oneshot::Sender<Result<(), StoreError>>),
    Brief(Script),
    Relay(Vec<Cue>, Vec<Dispatch>),
    Synchronise(Anchor),
    Gps(Fix),
    Stop,
    /// Lets go of the devices and leaves the campaign as it is on disk.
    Leave,
}

pub struct Campaign {
    pub plan: agent::Campaign,
    bindings: Vec<Binding>,
    pub folder: Folder,
    pub spool: SharedSpool,
    pub progress: watch::Receiver<Progress>,
    pub conditions: Vec<watch::Receiver<Condition>>,
    pub committed: AtomicU64,
    phase: watch::Receiver<Phase>,
    orders: mpsc::UnboundedSender<Order>,
    task: Mutex<Option<JoinHandle<()>>>,
}

/// Each device's driver and standby config.
pub fn drivers(plan: &agent::Campaign) -> Result<Vec<(&'static Kind, Config)>, Refusal> {
    let driver = |device: &agent::Device| {
        let invalid = |what: String| Refusal::Invalid(format!("node {}: {what}", device.name));
        let kind = Kind::named(&device.driver);
        let kind = kind.ok_or_else(|| invalid(format!("this agent has no driver {:?}; update it", device.driver)))?;
        let standby = device.standby.as_ref().and_then(to_node::<Config>).filter(|config| config.radio.is_some());
        Ok((kind, standby.ok_or_else(|| invalid("its standby config is not usable".into()))?))
    };
    plan.devices.iter().map(driver).collect()
}

impl Campaign {
    pub fn open(folder: Folder, stored: Stored, clock: Arc<dyn Clock>) -> Result<Self, Refusal> {
        let spool = if stored.end.is_some() { Spool::inspect(&folder.path)? } else { Spool::open(&folder.path)? };
        let progress =
            Progress { next: stored.end.unwrap_or(spool.next()), finished: stored.end.is_some(), disk_alarm: None };
        let (spool, (publish, progress)) = (SharedSpool::new(spool), watch::channel(progress));
        let (announce, phase) = watch::channel(if stored.end.is_some() { Phase::Finished } else { Phase::Prepared });
        let (orders, inbox) = mpsc::unbounded_channel();
        let binding = |place| stored.bindings.get(place).cloned().unwrap_or_default();
        let bindings: Vec<Binding> = (0..stored.campaign.devices.len()).map(binding).collect();
        let (plan, mut conditions, mut task) = (stored.campaign.clone(), Vec::new(), None);
        if stored.end.is_none() {
            let drivers = drivers(&plan)?;
            let (notes, writer) = writer::spawn(folder.clone(), spool.clone(), clock.clone(), publish);
            let mut executor = Executor::new(drivers.iter().map(|(_, standby)| standby.clone()).collect());
            if let Some(timeline) = &stored.timeline {
                notes.note(Body::Restarted(Mark {}));
                notes.save(stored.clone());
                executor.start(timeline.clone());
                executor.take_over(clock.now());
            }
            let spawn = |((device, binding), (kind, standby)): ((&agent::Device, &Binding), _)| {
                Device::spawn(device, binding.clone(), kind, standby, clock.clone(), notes.clone())
            };
            let devices: Vec<Device> = plan.devices.iter().zip(&bindings).zip(drivers).map(spawn).collect();
            conditions = devices.iter().map(|device| device.condition.clone()).collect();
            let (folder, trackers) = (folder.clone(), Trackers::default());
            let runner = Runner { folder, stored, executor, devices, trackers, notes, clock, announce };
            task = Some(tokio::spawn(async move {
                runner.run(inbox).await;
                let _ = tokio::task::spawn_blocking(|| writer.join()).await;
            }));
        }
        Ok(Self {
            plan,
            bindings,
            folder,
            spool,
            progress,
            conditions,
            committed: AtomicU64::new(0),
            phase,
            orders,
            task: Mutex::new(task),
        })
    }

    /// A finished campaign takes no orders, and needs none.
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
        let task = self.task.lock().unwrap_or_else(PoisonError::into_inner).take();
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
            spool: self.folder.spool,
            next_record: progress.next,
            devices: self.plan.devices.iter().zip(&self.conditions).map(device).collect(),
            disk_alarm: progress.disk_alarm.unwrap_or_default(),
        }
    }
}

enum Exit {
    Finished(Ending),
    Abandoned,
    Left,
}

struct Runner {
    folder: Folder,
    stored: Stored,
    executor: Executor,
    devices: Vec<Device>,
    trackers: Trackers,
    notes: Notes,
    clock: Arc<dyn Clock>,
    announce: watch::Sender<Phase>,
}

impl Runner {
    async fn run(mut self, mut inbox: mpsc::UnboundedReceiver<Order>) {
        let prepared = self.clock.now();
        if let Some(anchor) = self.stored.anchor.filter(|anchor| anchor.boot == self.clock.boot()) {
            self.follow(anchor);
        }
        if let Some(script) = self.stored.script.take() {
            self.brief(script);
        }
        if self.stored.stopped {
            self.executor.stop(prepared);
        }
        let exit = loop {
            if self.stored.timeline.is_none() && self.clock.now().since(prepared) > UNSTARTED {
                break Exit::Abandoned;
            }
            if let Some(ending) = self.act() {
                break Exit::Finished(ending);
            }
            let (schedules, next_load) = self.executor.schedules(self.clock.now());
            self.devices.iter().for_each(|device| device.hand(&schedules));
            tokio::select! {
                order = inbox.recv() => match order.unwrap_or(Order::Leave) {
                    Order::Start(timeline, setup, reply) => drop(reply.send(self.start(timeline, setup).await)),
                    Order::Synchronise(anchor) => self.keep_time(|stored, boot| timekeeper::from_controller(stored, boot, anchor)),
                    Order::Gps(fix) => self.keep_time(|stored, boot| timekeeper::from_gps(stored, boot, fix)),
                    Order::Brief(script) => self.brief(script),
                    Order::Relay(cues, schedules) => self.relay(cues, schedules),
                    Order::Stop => self.stop(),
                    Order::Leave => break Exit::Left,
                },
                (node, seen) = self.trackers.next() => self.locate(node, seen),
                () = nap(&*self.clock, self.executor.deadline().into_iter().chain(next_load).min()) => {}
            }
        };
        for task in self.devices.drain(..).map(Device::close).collect::<Vec<_>>() {
            let _ = task.await;
        }
        match exit {
            Exit::Finished(ending) => {
                self.announce.send_replace(Phase::Finished);
                self.notes.note(Body::Finished(ending));
            }
            Exit::Abandoned => {
                let _ = self.folder.delete();
                self.announce.send_replace(Phase::Unspecified);
            }
            Exit::Left => {}
        }
    }

    fn act(&mut self) -> Option<Ending> {
        if self.stored.timeline.is_some() {
            self.announce.send_replace(if self.executor.knows_time() { Phase::Running } else { Phase::WaitingForTime });
        }
        while let Some(action) = self.executor.poll(self.clock.now()) {
            match action {
                Action::Assign(assignment) => {
                    let device = self.devices.iter().find(|device| device.address == assignment.config.address);
                    device.into_iter().for_each(|device| device.assign((*assignment).clone()));
                }
                Action::StepStarted(step) => self.notes.note(Body::StepStarted(step)),
                Action::Finish { stopped } => return Some(Ending { stopped }),
            }
        }
        None
    }

    /// The timeline is on disk before the controller hears that it was taken.
    async fn start(&mut self, timeline: Timeline, setup: Vec<u8>) -> Result<(), StoreError> {
        if self.stored.timeline.is_none() {
            let folder = self.folder.clone();
            let mut stored = Stored { timeline: Some(timeline.clone()), setup, ..self.stored.clone() };
            for (binding, device) in stored.bindings.iter_mut().zip(&self.devices) {
                binding.serial = device.condition.borrow().identity.clone().unwrap_or_default().serial;
            }
            let saved = tokio::task::spawn_blocking(move || folder.save(&stored).map(|()| stored)).await;
            self.stored = saved.map_err(|error| StoreError::at(&self.folder.path)(error.into()))??;
            self.notes.save(self.stored.clone());
            self.executor.start(timeline);
        }
        Ok(())
    }

    /// Only the first script counts.
    fn brief(&mut self, script: Script) {
        if self.stored.script.is_none() {
            self.trackers = Trackers::start(&script.receivers, &self.clock);
            self.executor.brief(script.clone(), self.stored.cues.clone(), self.stored.arrivals.clone());
            self.stored.script = Some(script);
        }
    }

    fn relay(&mut self, cues: Vec<Cue>, mut schedules: Vec<Dispatch>) {
        let cues: Vec<Body> = cues.into_iter().filter(|cue| self.executor.cue(*cue)).map(Body::Cue).collect();
        schedules.retain(|schedule| self.executor.learn(schedule));
        self.stored.script.iter_mut().for_each(|script| script.schedules.extend(schedules.clone()));
        self.keep_progress(cues.into_iter().chain(schedules.into_iter().map(Body::Schedule)).collect());
    }

    fn locate(&mut self, node: u32, seen: Observation) {
        let news = match seen.body {
            Body::Fix(agent::Fix { latitude, longitude, .. }) => {
                let here = Position { latitude, longitude };
                let device = self.devices.iter_mut().find(|device| device.address == node);
                device.into_iter().for_each(|device| device.locate(seen.at, here));
                self.executor.locate(seen.at, node, here)
            }
            _ => Vec::new(),
        };
        self.notes.observe(node, seen);
        self.keep_progress(news);
    }

    fn keep_progress(&mut self, news: Vec<Body>) {
        if !news.is_empty() {
            let (cues, arrivals) = self.executor.progress();
            (self.stored.cues, self.stored.arrivals) = (cues.into(), arrivals.into());
            news.into_iter().for_each(|body| self.notes.note(body));
            self.save();
        }
    }

    fn keep_time(&mut self, learn: impl FnOnce(&mut Stored, u64) -> Update) {
        let Update { follow, new_anchor, needs_saving, alarm } = learn(&mut self.stored, self.clock.boot());
        if let Some(anchor) = follow {
            self.follow(anchor);
        }
        let anchor = self.stored.anchor.filter(|_| new_anchor).map(Body::Anchor);
        anchor.into_iter().chain(alarm.map(Body::Alarm)).for_each(|body| self.notes.note(body));
        if needs_saving {
            self.save();
        }
    }

    fn follow(&mut self, anchor: Anchor) {
        self.executor.synchronise(AgentTime(anchor.monotonic_us), UtcTime(anchor.utc_us));
    }

    fn stop(&mut self) {
        self.executor.stop(self.clock.now());
        self.stored.stopped = true;
        self.save();
    }

    fn save(&self) {
        if self.stored.timeline.is_some() {
            self.notes.save(self.stored.clone());
        }
    }
}
