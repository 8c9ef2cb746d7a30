//! The folder beside a running campaign's recording: its lock, and the local agent's spool.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use tidelab_agent::store::Folder;

use crate::support::problem::{Problem, Result};

const LOCK: &str = "controller.lock";

pub struct Workspace {
    pub folder: PathBuf,
    _lock: File,
}

impl Workspace {
    /// The folder that goes with a recording.
    pub fn folder_of(recording: &Path) -> PathBuf {
        let mut folder = recording.as_os_str().to_owned();
        folder.push(".spool");
        folder.into()
    }

    /// Only one controller at a time has it.
    pub fn take(recording: &Path) -> Result<Self> {
        let folder = Self::folder_of(recording);
        let lock = open_lock(&folder).map_err(|cause| Problem::writing(recording, &cause))?;
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            let name = recording.display();
            let problem = Problem::new(format!("another tidelab is recording to {name}"));
            return Err(problem.fix(format!(
                "watch it with `tidelab replay {name}`, or end that one first"
            )));
        }
        Ok(Self {
            folder,
            _lock: lock,
        })
    }

    pub fn is_beside(&self, recording: &Path) -> bool {
        self.folder == Self::folder_of(recording) && self.folder.join(LOCK).exists()
    }

    /// Puts the folder beside a recording that has another name now, or makes it anew if it is
    /// gone.
    pub fn follow(&mut self, recording: &Path) -> Result<()> {
        let folder = Self::folder_of(recording);
        if self.folder.is_dir() && !folder.exists() && fs::rename(&self.folder, &folder).is_err() {
            // It is on another disk, and can stay there.
            return Ok(());
        }
        if !folder.join(LOCK).exists() {
            *self = Self::take(recording)?;
        }
        self.folder = folder;
        Ok(())
    }

    pub fn campaigns(&self) -> Result<Vec<Folder>> {
        Ok(Folder::list(&self.folder)?)
    }

    /// Removes the folder, unless it still holds a campaign.
    pub fn tidy(&self) {
        let _ = fs::remove_dir(self.folder.join("campaigns"));
        if !self.folder.join("campaigns").exists() {
            let _ = [LOCK, "lock"].map(|name| fs::remove_file(self.folder.join(name)));
            let _ = fs::remove_dir(&self.folder);
        }
    }
}

fn open_lock(folder: &Path) -> std::io::Result<File> {
    if !folder.is_dir() {
        fs::create_dir(folder)?;
    }
    File::create(folder.join(LOCK))
}
