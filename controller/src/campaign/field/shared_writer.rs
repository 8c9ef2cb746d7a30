//! What the sessions with the agents share: the recording, and the campaign's clock.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::clock::CampaignClock;
use super::storage::Storage;
use crate::campaign::status::RunStatus;
use crate::recording::{Event, EventKind, Writer};
use crate::support::problem::{Problem, Result};

/// Clones write to one recording, each in its turn.
#[derive(Clone)]
pub struct SharedWriter {
    pub clock: CampaignClock,
    pub run_status: RunStatus,
    storage: Arc<Mutex<Storage>>,
}

impl SharedWriter {
    pub(super) fn new(storage: Storage, clock: CampaignClock, run_status: RunStatus) -> Self {
        Self {
            clock,
            run_status,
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
        let recording = self.clone();
        let done = tokio::task::spawn_blocking(move || work(&mut recording.lock()));
        let outcome = done
            .await
            .unwrap_or_else(|_| Err(Problem::new("a bug in tidelab kept it from recording")));
        let complain = |problem: &Problem| {
            self.run_status.set_trouble(Some(format!(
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
