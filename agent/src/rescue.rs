//! A campaign's spool after the agent has shut down, for saving the records that a full disk did
//! not take.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tidelab_proto::host::agent::Batch;

use crate::campaign::Campaign;
use crate::spool::Cursor;
use crate::store::{StoreError, create_private};

/// One campaign's records, whether on disk or in memory. The agent keeps trying to write those in
/// memory for as long as the program runs.
pub struct SpoolHandle(pub(crate) Arc<Campaign>);

impl SpoolHandle {
    /// The id of its campaign.
    pub fn campaign(&self) -> u64 {
        self.0.plan.id
    }

    /// The id of the spool.
    pub fn id(&self) -> u64 {
        self.0.spool.id()
    }

    /// How many records are only in memory. They are lost if the program ends now.
    pub fn unsaved(&self) -> usize {
        self.0.spool.unsaved()
    }

    /// How many records are lost already, because too many waited for the disk.
    pub fn dropped(&self) -> u64 {
        self.0.spool.lock().dropped()
    }

    /// The next records. The batch is empty when there are no more.
    pub fn read(&self, cursor: &mut Cursor) -> Result<Batch, StoreError> {
        let records = self.0.spool.lock().read(cursor);
        Ok(Batch {
            spool: self.id(),
            records: records.map_err(StoreError::at(&self.0.folder().path))?,
        })
    }

    /// Recorder that a recording has the records below a number.
    pub fn commit(&self, below: u64) {
        self.0.spool.lock().commit(below);
    }

    /// Deletes the campaign, once a recording has all of it.
    pub fn delete(&self) -> Result<(), StoreError> {
        self.0.folder().delete()
    }

    /// Writes the whole campaign to a new folder under `place`, and returns that. `tidelab import`
    /// reads it.
    pub fn copy_to(&self, place: &Path) -> Result<PathBuf, StoreError> {
        let state = place.join(format!(
            "tidelab-rescue-{:08x}",
            crate::clock::random_id() as u32
        ));
        let copy = self.0.folder().within(&state);
        let has_place = if place.is_dir() {
            Ok(())
        } else {
            Err(io::ErrorKind::NotFound.into())
        };
        let written = has_place
            .and_then(|()| create_private(&copy.path))
            .and_then(|()| self.0.spool.lock().copy_to(&copy.path))
            .map_err(StoreError::at(place))
            .and_then(|()| {
                self.0
                    .spool
                    .stored()
                    .map_or(Ok(()), |stored| copy.save(&stored))
            });
        written.inspect_err(|_| drop(fs::remove_dir_all(&state)))?;
        Ok(state)
    }

    /// As [`copy_to`](Self::copy_to), under the first of the usual places that has room.
    pub fn copy_elsewhere(&self) -> Option<PathBuf> {
        // The temporary folder comes last, since many systems empty it at a reboot.
        let places = [
            std::env::home_dir(),
            Some("/var/tmp".into()),
            Some(std::env::temp_dir()),
        ];
        places
            .into_iter()
            .flatten()
            .find_map(|place| self.copy_to(&place).ok())
    }
}
