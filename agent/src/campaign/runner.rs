//! The task that joins a campaign's executor to its devices and its spool.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use tidelab_models::geodesy::Position;
use tidelab_models::time::{AgentTime, UtcTime};
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{self, Anchor, Cue, Dispatch, Ending, Phase, Script, Timeline};
use tokio::sync::{mpsc, watch};
use tracing::info;

use super::Order;
use crate::clock::{Clock, sleep_towards};
use crate::device::Device;
use crate::executor::{Action, Executor};
use crate::gps_receiver::Trackers;
use crate::observation::Observation;
use crate::store::{Folder, StoreError, Stored};
use crate::timekeeper::{self, Update};
use crate::writer::Recorder;

/// A campaign that is prepared and never started is forgotten after this, and may be prepared
/// again.
const START_TIMEOUT: Duration = Duration::from_secs(120);

enum Exit {
    Finished(Ending),
    Abandoned,
    Left,
}

pub struct Runner {
    pub folder: Folder,
    pub stored: Stored,
    pub executor: Executor,
    pub devices: Vec<Device>,
    pub trackers: Trackers,
    pub recorder: Recorder,
    pub clock: Arc<dyn Clock>,
    pub announce: watch::Sender<Phase>,
}

impl Runner {
    /// Runs the campaign until it ends or is told to leave, and switches its radios off.
    pub async fn run(mut self, mut inbox: mpsc::UnboundedReceiver<Order>) {
        let prepared = self.clock.now();
        if let Some(anchor) = self
            .stored
            .anchor
            .filter(|anchor| anchor.boot == self.clock.boot())
        {
            self.follow(anchor);
        }
        if let Some(script) = self.stored.script.take() {
            self.brief(script);
        }
        if self.stored.stopped {
            self.executor.stop(prepared);
        }
        let exit = loop {
            if self.stored.timeline.is_none() && self.clock.now().since(prepared) > START_TIMEOUT {
                break Exit::Abandoned;
            }
            if let Some(ending) = self.run_due_actions() {
                break Exit::Finished(ending);
            }
            self.save_identities();
            let (schedules, next_load) = self.executor.schedules(self.clock.now());
            for device in &self.devices {
                device.set_schedules(&schedules);
            }
            let deadline = self.executor.deadline().into_iter().chain(next_load).min();
            tokio::select! {
                order = inbox.recv() => {
                    if self.carry_out(order.unwrap_or(Order::Leave)).await.is_break() {
                        break Exit::Left;
                    }
                }
                (node, seen) = self.trackers.next() => self.locate(node, seen),
                () = sleep_towards(&*self.clock, deadline) => {}
            }
        };
        // All radios begin to switch off before the first is waited for.
        let closing: Vec<_> = self.devices.drain(..).map(Device::close).collect();
        for task in closing {
            let _ = task.await;
        }
        match exit {
            Exit::Finished(ending) => {
                self.announce.send_replace(Phase::Finished);
                self.recorder.note(Body::Finished(ending));
                self.log(if ending.stopped {
                    "has ended early, on request"
                } else {
                    "has ended"
                });
            }
            Exit::Abandoned => {
                let _ = self.folder.delete();
                self.announce.send_replace(Phase::Unspecified);
                self.log("was prepared and never started, so its radios are free again");
            }
            Exit::Left => {}
        }
    }

    /// Carries out an order. It breaks if the order is to leave.
    async fn carry_out(&mut self, order: Order) -> ControlFlow<()> {
        match order {
            Order::Start(timeline, setup, reply) => {
                let _ = reply.send(self.start(timeline, setup).await);
            }
            Order::Synchronise(anchor) => {
                self.update_time(|stored, boot| timekeeper::from_controller(stored, boot, anchor));
            }
            Order::Gps(fix) => {
                self.update_time(|stored, boot| timekeeper::from_gps(stored, boot, fix));
            }
            Order::Brief(script) => self.brief(script),
            Order::Relay(cues, schedules) => self.relay(cues, schedules),
            Order::Stop => self.stop(),
            Order::Leave => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    }

    /// Logs a sentence about the campaign, of which `predicate` is the end.
    fn log(&self, predicate: &str) {
        let plan = &self.stored.campaign;
        info!("the campaign {:?} of {} {predicate}", plan.name, plan.owner);
    }

    /// Carries out the executor's actions that are due. Returns the ending if the campaign is over.
    fn run_due_actions(&mut self) -> Option<Ending> {
        if self.stored.timeline.is_some() {
            self.announce.send_replace(if self.executor.knows_time() {
                Phase::Running
            } else {
                Phase::WaitingForTime
            });
        }
        while let Some(action) = self.executor.poll(self.clock.now()) {
            match action {
                Action::Assign(assignment) => {
                    let device = self
                        .devices
                        .iter()
                        .find(|device| device.address == assignment.config.address);
                    if let Some(device) = device {
                        device.assign(*assignment);
                    }
                }
                Action::StepStarted(step) => self.recorder.note(Body::StepStarted(step)),
                Action::Finish { stopped } => return Some(Ending { stopped }),
            }
        }
        None
    }

    /// Starts the timeline. It is on disk before the controller hears that it was taken.
    async fn start(&mut self, timeline: Timeline, setup: Vec<u8>) -> Result<(), StoreError> {
        if self.stored.timeline.is_none() {
            let folder = self.folder.clone();
            let mut stored = Stored {
                timeline: Some(timeline.clone()),
                setup,
                ..self.stored.clone()
            };
            for (binding, device) in stored.bindings.iter_mut().zip(&self.devices) {
                binding.serial = device
                    .condition
                    .borrow()
                    .identity
                    .clone()
                    .unwrap_or_default()
                    .serial;
            }
            let saved =
                tokio::task::spawn_blocking(move || folder.save(&stored).map(|()| stored)).await;
            self.stored =
                saved.map_err(|error| StoreError::at(&self.folder.path)(error.into()))??;
            self.recorder.save(self.stored.clone());
            self.executor.start(timeline);
            self.log("has started");
        }
        Ok(())
    }

    /// Takes the campaign's script. Only the first one counts.
    fn brief(&mut self, script: Script) {
        if self.stored.script.is_none() {
            self.trackers = Trackers::start(&script.receivers, &self.clock);
            self.executor.brief(
                script.clone(),
                self.stored.cues.clone(),
                self.stored.arrivals.clone(),
            );
            self.stored.script = Some(script);
        }
    }

    fn relay(&mut self, cues: Vec<Cue>, mut schedules: Vec<Dispatch>) {
        let cues: Vec<Body> = cues
            .into_iter()
            .filter(|cue| self.executor.cue(*cue))
            .map(Body::Cue)
            .collect();
        schedules.retain(|schedule| self.executor.learn(schedule));
        if let Some(script) = &mut self.stored.script {
            script.schedules.extend(schedules.clone());
        }
        self.save_progress(
            cues.into_iter()
                .chain(schedules.into_iter().map(Body::Schedule))
                .collect(),
        );
    }

    fn locate(&mut self, node: u32, seen: Observation) {
        let records = match seen.body {
            Body::Fix(agent::Fix {
                latitude,
                longitude,
                ..
            }) => {
                let here = Position {
                    latitude,
                    longitude,
                };
                let device = self
                    .devices
                    .iter_mut()
                    .find(|device| device.address == node);
                if let Some(device) = device {
                    device.locate(seen.at, here);
                }
                self.executor.locate(seen.at, node, here)
            }
            _ => Vec::new(),
        };
        self.recorder.observe(node, [seen]);
        self.save_progress(records);
    }

    /// Saves the devices' identities. A recording that is rebuilt from the card needs them, to know
    /// a device's chip and whether it is simulated.
    fn save_identities(&mut self) {
        let before = self.stored.identities.clone();
        self.stored
            .identities
            .resize(self.devices.len(), Default::default());
        for (kept, device) in self.stored.identities.iter_mut().zip(&self.devices) {
            if let Some(identity) = &device.condition.borrow().identity {
                kept.clone_from(identity);
            }
        }
        if self.stored.identities != before {
            self.save();
        }
    }

    /// Records new cues, arrivals and schedules, and saves them for a restart.
    fn save_progress(&mut self, records: Vec<Body>) {
        if !records.is_empty() {
            let (cues, arrivals) = self.executor.progress();
            self.stored.cues = cues.into();
            self.stored.arrivals = arrivals.into();
            for body in records {
                self.recorder.note(body);
            }
            self.save();
        }
    }

    /// Acts on a time from the controller or from GPS.
    fn update_time(&mut self, learn: impl FnOnce(&mut Stored, u64) -> Update) {
        let Update {
            follow,
            new_anchor,
            needs_saving,
            alarm,
        } = learn(&mut self.stored, self.clock.boot());
        if let Some(anchor) = follow {
            self.follow(anchor);
        }
        if new_anchor && let Some(anchor) = self.stored.anchor {
            self.recorder.note(Body::Anchor(anchor));
        }
        if let Some(alarm) = alarm {
            self.recorder.note(Body::Alarm(alarm));
        }
        if needs_saving {
            self.save();
        }
    }

    fn follow(&mut self, anchor: Anchor) {
        self.executor
            .synchronise(AgentTime(anchor.monotonic_us), UtcTime(anchor.utc_us));
    }

    fn stop(&mut self) {
        self.executor.stop(self.clock.now());
        self.stored.stopped = true;
        self.save();
    }

    fn save(&self) {
        if self.stored.timeline.is_some() {
            self.recorder.save(self.stored.clone());
        }
    }
}
