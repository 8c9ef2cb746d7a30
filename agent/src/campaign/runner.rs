//! The task that joins a campaign's executor to its devices and its spool.

use std::sync::Arc;
use std::time::Duration;

use tidelab_models::geodesy::Position;
use tidelab_models::time::{AgentTime, UtcTime};
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{self, Anchor, Cue, Dispatch, Ending, Phase, Script, Timeline};
use tokio::sync::{mpsc, watch};

use super::Order;
use crate::clock::{Clock, nap};
use crate::device::Device;
use crate::executor::{Action, Executor};
use crate::gps::Trackers;
use crate::store::{Folder, StoreError, Stored};
use crate::supervisor::Observation;
use crate::timekeeper::{self, Update};
use crate::writer::Notes;

/// A campaign that is prepared and never started is forgotten after this, and may be prepared
/// again.
const UNSTARTED: Duration = Duration::from_secs(120);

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
    pub notes: Notes,
    pub clock: Arc<dyn Clock>,
    pub announce: watch::Sender<Phase>,
}

impl Runner {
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
            if self.stored.timeline.is_none() && self.clock.now().since(prepared) > UNSTARTED {
                break Exit::Abandoned;
            }
            if let Some(ending) = self.act() {
                break Exit::Finished(ending);
            }
            self.keep_identities();
            let (schedules, next_load) = self.executor.schedules(self.clock.now());
            self.devices
                .iter()
                .for_each(|device| device.hand(&schedules));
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
        for task in self
            .devices
            .drain(..)
            .map(Device::close)
            .collect::<Vec<_>>()
        {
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
                    device
                        .into_iter()
                        .for_each(|device| device.assign((*assignment).clone()));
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
            self.notes.save(self.stored.clone());
            self.executor.start(timeline);
        }
        Ok(())
    }

    /// Only the first script counts.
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
        self.stored
            .script
            .iter_mut()
            .for_each(|script| script.schedules.extend(schedules.clone()));
        self.keep_progress(
            cues.into_iter()
                .chain(schedules.into_iter().map(Body::Schedule))
                .collect(),
        );
    }

    fn locate(&mut self, node: u32, seen: Observation) {
        let news = match seen.body {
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
                device
                    .into_iter()
                    .for_each(|device| device.locate(seen.at, here));
                self.executor.locate(seen.at, node, here)
            }
            _ => Vec::new(),
        };
        self.notes.observe(node, [seen]);
        self.keep_progress(news);
    }

    /// A recording that is rebuilt from the card needs them, to know a device's chip and whether it
    /// is simulated.
    fn keep_identities(&mut self) {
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

    fn keep_progress(&mut self, news: Vec<Body>) {
        if !news.is_empty() {
            let (cues, arrivals) = self.executor.progress();
            (self.stored.cues, self.stored.arrivals) = (cues.into(), arrivals.into());
            news.into_iter().for_each(|body| self.notes.note(body));
            self.save();
        }
    }

    fn keep_time(&mut self, learn: impl FnOnce(&mut Stored, u64) -> Update) {
        let Update {
            follow,
            new_anchor,
            needs_saving,
            alarm,
        } = learn(&mut self.stored, self.clock.boot());
        if let Some(anchor) = follow {
            self.follow(anchor);
        }
        let anchor = self.stored.anchor.filter(|_| new_anchor).map(Body::Anchor);
        anchor
            .into_iter()
            .chain(alarm.map(Body::Alarm))
            .for_each(|body| self.notes.note(body));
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
            self.notes.save(self.stored.clone());
        }
    }
}
