//! The folder beside a running campaign's recording: its lock, and the local agent's spool.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use tidelab_agent::store::Folder;

use crate::problem::{Problem, Result};

const LOCK: &str = "controller.lock";

pub struct Workspace {
    pub folder: PathBuf,
    _lock: File,
}

impl Workspace {
    /// Only one controller at a time has it.
    pub fn take(recording: &Path) -> Result<Self> {
        let mut folder = recording.as_os_str().to_owned();
        folder.push(".spool");
        let folder = PathBuf::from(folder);
        let made = if folder.is_dir() { Ok(()) } else { fs::create_dir(&folder) };
        let lock = made.and_then(|()| File::create(folder.join(LOCK)));
        let lock = lock.map_err(|cause| Problem::writing(recording, &cause))?;
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            let name = recording.display();
            let problem = Problem::new(format!("another tidelab is recording to {name}"));
            return Err(problem.fix(format!("watch it with `tidelab replay {name}`, or end that one first")));
        }
        Ok(Self { folder, _lock: lock })
    }

    pub fn campaigns(&self) -> Result<Vec<Folder>> {
        Ok(Folder::list(&self.folder)?)
    }

    /// Removes the folder, unless it still holds a campaign.
    pub fn tidy(self) {
        let _ = fs::remove_dir(self.folder.join("campaigns"));
        if !self.folder.join("campaigns").exists() {
            let _ = [LOCK, "lock"].map(|name| fs::remove_file(self.folder.join(name)));
            let _ = fs::remove_dir(&self.folder);
        }
    }
}
