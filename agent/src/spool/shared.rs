//! A spool that the writer's thread and the server share.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::Spool;
use crate::retention;
use crate::store::{Folder, Stored};

/// A campaign's spool, and the content of its campaign file once it has started.
#[derive(Clone)]
pub struct SharedSpool {
    /// The campaign's folder, with the path that it had before any move.
    first_folder: Folder,
    spool: Arc<Mutex<Spool>>,
    stored: Arc<Mutex<Option<Stored>>>,
    /// A copy of the spool's own number, which can be read without waiting for the disk.
    deleted_below: Arc<AtomicU64>,
}

impl SharedSpool {
    pub fn new(folder: Folder, spool: Spool, stored: Option<Stored>) -> Self {
        Self {
            first_folder: folder,
            deleted_below: Arc::new(spool.deleted_below().into()),
            spool: Arc::new(spool.into()),
            stored: Arc::new(stored.into()),
        }
    }

    /// Locks the spool. This may block on the disk.
    pub fn lock(&self) -> MutexGuard<'_, Spool> {
        self.spool.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The folder that the campaign is in now. This may block on the disk.
    pub fn folder(&self) -> Folder {
        Folder {
            path: self.lock().folder().into(),
            ..self.first_folder
        }
    }

    /// The id of the spool.
    pub fn id(&self) -> u64 {
        self.first_folder.spool
    }

    /// What the campaign file should hold. `None` until the campaign has started.
    pub fn stored(&self) -> Option<Stored> {
        self.lock_stored().clone()
    }

    /// How many records of a started campaign are only in memory.
    pub fn unsaved(&self) -> usize {
        let has_started = self.lock_stored().is_some();
        if has_started {
            self.lock().unsaved()
        } else {
            0
        }
    }

    pub fn deleted_below(&self) -> u64 {
        self.deleted_below.load(Ordering::Relaxed)
    }

    /// While the disk is short of room, deletes the kept campaigns and then this one's committed
    /// records.
    pub fn make_room(&self) -> io::Result<()> {
        if !retention::make_room(self.folder().state()) {
            return Ok(());
        }
        let mut spool = self.lock();
        let deleted = spool.delete_committed();
        self.deleted_below
            .store(spool.deleted_below(), Ordering::Relaxed);
        deleted
    }

    pub fn lock_stored(&self) -> MutexGuard<'_, Option<Stored>> {
        self.stored.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
