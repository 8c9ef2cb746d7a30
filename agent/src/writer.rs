//! The thread that writes a campaign's spool, so that a slow disk never holds up a radio.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Record, Stamp};
use tokio::sync::{oneshot, watch};

use crate::clock::Clock;
use crate::spool::{SharedSpool, WRITE};
use crate::store::{Folder, Stored, free_space};
use crate::supervisor::Observation;

/// Records gather this long before one write. A power cut costs that, and the write itself.
const GATHER: Duration = Duration::from_millis(100);
const LOOK_AT_DISK: Duration = Duration::from_secs(2);
/// How often records that the disk has not taken are offered again, once no new ones come.
const RETRY_EVERY: Duration = Duration::from_millis(500);
/// Days of records from a few LoRa nodes.
const LOW_DISK: u64 = 100_000_000;

/// How far a spool has got.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Progress {
    /// The number after the last record that can be read.
    pub next: u64,
    /// The campaign's last record is in.
    pub finished: bool,
    pub disk_alarm: Option<String>,
}

enum Job {
    Record(Record),
    Save(Box<Stored>),
}

/// Where records go. The thread ends once every clone is dropped.
#[derive(Clone)]
pub struct Notes {
    jobs: mpsc::Sender<Job>,
    clock: Arc<dyn Clock>,
}

impl Notes {
    pub fn observe(&self, node: u32, observations: impl IntoIterator<Item = Observation>) {
        let mut now = None;
        for Observation {
            at,
            uncertainty,
            body,
        } in observations
        {
            let now = *now.get_or_insert_with(|| self.clock.stamp(self.clock.now()));
            let wall_us = now
                .wall_us
                .saturating_sub(now.monotonic_us.saturating_sub(at.0));
            let (stamp, node) = (
                Some(Stamp {
                    monotonic_us: at.0,
                    wall_us,
                    ..now
                }),
                Some(node),
            );
            let uncertainty_us = uncertainty.as_micros().try_into().unwrap_or(u32::MAX);
            self.send(Job::Record(Record {
                number: 0,
                stamp,
                node,
                uncertainty_us,
                body: Some(body),
            }));
        }
    }

    /// A record about the agent itself.
    pub fn note(&self, body: Body) {
        self.send(Job::Record(about_agent(&*self.clock, body)));
    }

    /// Rewrites the campaign file, as soon as the disk allows.
    pub fn save(&self, stored: Stored) {
        self.send(Job::Save(stored.into()));
    }

    fn send(&self, job: Job) {
        // The thread outlives every sender.
        let _ = self.jobs.send(job);
    }
}

fn about_agent(clock: &dyn Clock, body: Body) -> Record {
    Record {
        stamp: Some(clock.stamp(clock.now())),
        body: Some(body),
        ..Record::default()
    }
}

/// The receiver hears when all records have been offered to the disk, after the last clone of the
/// notes is dropped.
pub fn spawn(
    spool: SharedSpool,
    clock: Arc<dyn Clock>,
    publish: watch::Sender<Progress>,
) -> (Notes, oneshot::Receiver<()>) {
    let (jobs, inbox) = mpsc::channel();
    let (tell_drained, drained) = oneshot::channel();
    let notes = Notes {
        jobs,
        clock: clock.clone(),
    };
    let mut writer = Writer {
        spool,
        clock,
        publish,
        unsaved: false,
        looked: None,
        low: false,
    };
    thread::spawn(move || {
        writer.run(&inbox);
        let _ = tell_drained.send(());
        while writer.spool.unsaved() > 0 {
            thread::sleep(RETRY_EVERY);
            writer.write(None);
        }
    });
    (notes, drained)
}

struct Writer {
    spool: SharedSpool,
    clock: Arc<dyn Clock>,
    publish: watch::Sender<Progress>,
    /// The campaign file is out of date.
    unsaved: bool,
    looked: Option<Instant>,
    low: bool,
}

impl Writer {
    fn run(&mut self, inbox: &mpsc::Receiver<Job>) {
        let mut pause = GATHER;
        loop {
            let first = match inbox.recv_timeout(LOOK_AT_DISK) {
                Ok(job) => Some(job),
                Err(RecvTimeoutError::Timeout) => None,
                Err(RecvTimeoutError::Disconnected) => return self.write(None),
            };
            thread::sleep(pause);
            let mut count = 0;
            self.write(
                first
                    .into_iter()
                    .chain(inbox.try_iter())
                    .take(WRITE)
                    .inspect(|_| count += 1),
            );
            // In a flood, records must not pile up, or the spool would drop them as it does for a
            // full disk.
            pause = GATHER.min(if count == WRITE {
                pause / 2
            } else {
                2 * pause + Duration::from_millis(1)
            });
        }
    }

    fn write(&mut self, jobs: impl IntoIterator<Item = Job>) {
        self.look_at_disk();
        let (shared, mut progress) = (self.spool.clone(), self.publish.borrow().clone());
        let folder = shared.folder();
        let mut spool = shared.lock();
        for job in jobs {
            match job {
                Job::Record(record) => {
                    let last = matches!(record.body, Some(Body::Finished(_)));
                    spool.append(record);
                    (progress.finished, self.unsaved) =
                        (progress.finished || last, self.unsaved || last);
                }
                Job::Save(stored) => {
                    *shared.lock_stored() = Some(*stored);
                    self.unsaved = true;
                }
            }
        }
        let written = spool.flush().map_err(|cause| cause.to_string());
        // The campaign file must not promise a last record that the disk lacks.
        let end = (progress.finished && written.is_ok()).then(|| spool.next());
        let failure = written.and(self.save(&folder, end)).err();
        let alarm = self.alarm(failure);
        if let Some(alarm) = alarm
            .clone()
            .filter(|_| alarm != progress.disk_alarm && !progress.finished)
        {
            spool.append(about_agent(&*self.clock, Body::Alarm(alarm)));
        }
        self.publish.send_replace(Progress {
            next: spool.next(),
            disk_alarm: alarm,
            ..progress
        });
    }

    fn save(&mut self, folder: &Folder, end: Option<u64>) -> Result<(), String> {
        if let Some(stored) = self
            .spool
            .lock_stored()
            .as_mut()
            .filter(|stored| self.unsaved || stored.end != end)
        {
            folder
                .save(&Stored {
                    end,
                    ..stored.clone()
                })
                .map_err(|error| error.to_string())?;
            (stored.end, self.unsaved) = (end, false);
        }
        Ok(())
    }

    fn look_at_disk(&mut self) {
        if self
            .looked
            .is_some_and(|looked| looked.elapsed() < LOOK_AT_DISK)
        {
            return;
        }
        self.looked = Some(Instant::now());
        // If this fails, so will a write, and that raises the alarm.
        let _ = self.spool.make_room();
        let folder = self.spool.folder();
        self.low = free_space(&folder.path).is_some_and(|free| free < LOW_DISK);
        self.unsaved |= !folder.has_campaign_file();
    }

    fn alarm(&self, failure: Option<String>) -> Option<String> {
        match failure {
            Some(cause) => Some(format!(
                "the agent cannot write to its disk ({cause}). Records wait in memory: free some space, and keep the power on"
            )),
            None => self.low.then(|| {
                format!(
                    "the agent's disk has under {} MB left; free some space",
                    LOW_DISK / 1_000_000
                )
            }),
        }
    }
}
