//! The thread that writes a campaign's spool, so that a slow disk never holds up a radio.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Record, Stamp};
use tokio::sync::{oneshot, watch};
use tracing::{info, warn};

use crate::clock::Clock;
use crate::observation::Observation;
use crate::spool::{SharedSpool, WRITE};
use crate::store::{Folder, Stored, free_space};

/// Records gather this long before one write. A power cut costs that, and the write itself.
const BATCH_TIME: Duration = Duration::from_millis(100);
const CHECK_DISK_EVERY: Duration = Duration::from_secs(2);
/// How often records that the disk has not taken are offered again, once no new ones come.
const RETRY_EVERY: Duration = Duration::from_millis(500);
/// With fewer bytes free, an alarm is raised. They still hold days of records from a few LoRa
/// nodes.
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
    Record(Box<Record>),
    Save(Box<Stored>),
}

/// Sends records to the writer's thread. That thread ends once every clone is dropped.
#[derive(Clone)]
pub struct Recorder {
    jobs: mpsc::Sender<Job>,
    clock: Arc<dyn Clock>,
}

impl Recorder {
    /// Records what one node has observed.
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
            let stamp = Stamp {
                monotonic_us: at.0,
                wall_us,
                ..now
            };
            let uncertainty_us = uncertainty.as_micros().try_into().unwrap_or(u32::MAX);
            self.send(Job::Record(Box::new(Record {
                number: 0,
                stamp: Some(stamp),
                node: Some(node),
                uncertainty_us,
                body: Some(body),
            })));
        }
    }

    /// Records something about the agent itself.
    pub fn note(&self, body: Body) {
        self.send(Job::Record(Box::new(about_agent(&*self.clock, body))));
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

/// Starts the writer's thread. The receiver is told when the last clone of the recorder has been
/// dropped and all records have been offered to the disk.
pub fn spawn(
    spool: SharedSpool,
    clock: Arc<dyn Clock>,
    publish: watch::Sender<Progress>,
) -> (Recorder, oneshot::Receiver<()>) {
    let (jobs, inbox) = mpsc::channel();
    let (tell_drained, drained) = oneshot::channel();
    let recorder = Recorder {
        jobs,
        clock: clock.clone(),
    };
    let mut writer = Writer {
        spool,
        clock,
        publish,
        unsaved: false,
        disk_checked: None,
        is_disk_low: false,
    };
    thread::spawn(move || {
        writer.run(&inbox);
        let _ = tell_drained.send(());
        while writer.spool.unsaved() > 0 {
            thread::sleep(RETRY_EVERY);
            writer.write(None);
        }
    });
    (recorder, drained)
}

struct Writer {
    spool: SharedSpool,
    clock: Arc<dyn Clock>,
    publish: watch::Sender<Progress>,
    /// The campaign file is out of date.
    unsaved: bool,
    disk_checked: Option<Instant>,
    is_disk_low: bool,
}

impl Writer {
    fn run(&mut self, inbox: &mpsc::Receiver<Job>) {
        let mut pause = BATCH_TIME;
        loop {
            let first = match inbox.recv_timeout(CHECK_DISK_EVERY) {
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
            pause = BATCH_TIME.min(if count == WRITE {
                pause / 2
            } else {
                2 * pause + Duration::from_millis(1)
            });
        }
    }

    /// Writes a batch, and logs any change of the disk alarm. The spool is unlocked by then.
    fn write(&mut self, jobs: impl IntoIterator<Item = Job>) {
        let before = self.publish.borrow().disk_alarm.clone();
        self.write_batch(jobs);
        let alarm = self.publish.borrow().disk_alarm.clone();
        if alarm != before {
            match alarm {
                Some(alarm) => warn!("{alarm}"),
                None => info!("the agent's disk has room and takes records again"),
            }
        }
    }

    /// Appends the records, writes the spool and then the campaign file, and publishes the
    /// progress.
    fn write_batch(&mut self, jobs: impl IntoIterator<Item = Job>) {
        self.check_disk();
        let shared = self.spool.clone();
        let mut progress = self.publish.borrow().clone();
        let folder = shared.folder();
        let mut spool = shared.lock();
        for job in jobs {
            match job {
                Job::Record(record) => {
                    let last = matches!(record.body, Some(Body::Finished(_)));
                    spool.append(*record);
                    progress.finished |= last;
                    self.unsaved |= last;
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
            stored.end = end;
            self.unsaved = false;
        }
        Ok(())
    }

    fn check_disk(&mut self) {
        if self
            .disk_checked
            .is_some_and(|disk_checked| disk_checked.elapsed() < CHECK_DISK_EVERY)
        {
            return;
        }
        self.disk_checked = Some(Instant::now());
        // If this fails, so will a write, and that raises the alarm.
        let _ = self.spool.make_room();
        let folder = self.spool.folder();
        self.is_disk_low = free_space(&folder.path).is_some_and(|free| free < LOW_DISK);
        self.unsaved |= !folder.has_campaign_file();
    }

    fn alarm(&self, failure: Option<String>) -> Option<String> {
        match failure {
            Some(cause) => Some(format!(
                "the agent cannot write to its disk ({cause}). \
                 Records wait in memory: free some space, and keep the power on"
            )),
            None => self.is_disk_low.then(|| {
                format!(
                    "the agent's disk has under {} MB left; free some space",
                    LOW_DISK / 1_000_000
                )
            }),
        }
    }
}
