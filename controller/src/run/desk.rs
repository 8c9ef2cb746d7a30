//! What the sessions with the agents share: the recording, and the campaign's clock.

use std::sync::{Arc, Mutex, PoisonError};

use tidelab_agent::clock::{Clock, SystemClock};
use tidelab_models::time::UtcTime;

use super::Trouble;
use crate::problem::{Problem, Result};
use crate::recording::{Event, EventKind, Writer};

/// UTC as this machine had it at one moment, and its monotonic clock from then on.
#[derive(Debug, Clone, Copy)]
pub struct CampaignClock {
    pub epoch_us: i64,
}

impl CampaignClock {
    pub fn set_now() -> Self {
        Self { epoch_us: SystemClock.wall_us() - SystemClock.now().0 }
    }

    pub fn now(self) -> UtcTime {
        UtcTime(self.epoch_us.saturating_add(SystemClock.now().0))
    }
}

#[derive(Clone)]
pub struct Desk {
    pub clock: CampaignClock,
    writer: Arc<Mutex<Writer>>,
    trouble: Trouble,
}

impl Desk {
    pub(super) fn new(writer: Writer, clock: CampaignClock, trouble: Trouble) -> Self {
        Self { clock, writer: Arc::new(Mutex::new(writer)), trouble }
    }

    /// Off the runtime's threads, since it waits for the disk.
    pub async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let writer = self.writer.clone();
        let done =
            tokio::task::spawn_blocking(move || work(&mut writer.lock().unwrap_or_else(PoisonError::into_inner)));
        let outcome = done.await.unwrap_or_else(|_| Err(Problem::new("a bug in tidelab kept it from recording")));
        outcome
            .inspect_err(|problem| self.trouble.set(Some(format!("{problem}. The agents keep the records meanwhile"))))
    }

    /// Records are being stored again.
    pub fn clear_trouble(&self) {
        self.trouble.set(None);
    }

    /// If this fails, so will the next record, and that raises the alarm.
    pub async fn note(&self, kind: EventKind, text: String) {
        let event = Event::new(self.clock.now(), None, kind, text);
        let _ = self.with(move |writer| writer.note(&event)).await;
    }
}
