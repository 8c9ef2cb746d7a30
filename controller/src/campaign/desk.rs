//! What the sessions with the agents share: the recording, and the campaign's clock.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tidelab_agent::clock::{Clock, SystemClock};
use tidelab_models::time::UtcTime;

use super::Report;
use super::storage::Storage;
use crate::recording::{Event, EventKind, Writer};
use crate::support::problem::{Problem, Result};

/// UTC as this machine had it at one moment, and its monotonic clock from then on.
#[derive(Debug, Clone, Copy)]
pub struct CampaignClock {
    pub epoch_us: i64,
}

impl CampaignClock {
    pub fn set_now() -> Self {
        Self {
            epoch_us: SystemClock.wall_us() - SystemClock.now().0,
        }
    }

    pub fn now(self) -> UtcTime {
        UtcTime(self.epoch_us.saturating_add(SystemClock.now().0))
    }
}

#[derive(Clone)]
pub struct Desk {
    pub clock: CampaignClock,
    pub report: Report,
    storage: Arc<Mutex<Storage>>,
}

impl Desk {
    pub(super) fn new(storage: Storage, clock: CampaignClock, report: Report) -> Self {
        Self {
            clock,
            report,
            storage: Arc::new(Mutex::new(storage)),
        }
    }

    /// Works on the recording, off the runtime's threads, since it waits for the disk.
    pub async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.with_storage(|storage| work(storage.writer())).await
    }

    /// As [`Storage::secure`].
    pub async fn secure(&self) -> Result<()> {
        self.with_storage(Storage::secure).await
    }

    pub async fn with_storage<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Storage) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let desk = self.clone();
        let done = tokio::task::spawn_blocking(move || work(&mut desk.lock()));
        let outcome = done
            .await
            .unwrap_or_else(|_| Err(Problem::new("a bug in tidelab kept it from recording")));
        let complain = |problem: &Problem| {
            self.report.set_trouble(Some(format!(
                "{problem}. The agents keep the records meanwhile"
            )));
        };
        outcome.inspect_err(complain)
    }

    /// For callers outside the runtime.
    pub fn lock(&self) -> MutexGuard<'_, Storage> {
        self.storage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// If this fails, so will the next record, and that raises the alarm.
    pub async fn note(&self, kind: EventKind, text: String) {
        let event = Event::new(self.clock.now(), None, kind, text);
        let _ = self.with(move |writer| writer.note(&event)).await;
    }
}
