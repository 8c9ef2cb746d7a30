//! Saves the records that are only in memory when a run ends, because the disk was full.

use std::fs;
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

use tidelab_agent::rescue::SpoolHandle;

use super::shared_writer::SharedWriter;
use crate::campaign::keys::typed_line;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{say, warn};
use crate::support::signals::Signals;

const RETRY_EVERY: Duration = Duration::from_millis(500);
/// How long a machine that is shutting down waits for its disk, once a copy is safe elsewhere.
const PATIENCE: Duration = Duration::from_secs(10);

/// The local agent's records that neither its spool nor the recording has taken.
pub struct Unsaved {
    pub(super) recording: SharedWriter,
    pub(super) spool: SpoolHandle,
}

impl Unsaved {
    /// Keeps trying until the recording has the records, the user names another place, or a signal
    /// gives up.
    pub fn save(self, signals: &Signals) -> Result<()> {
        let count = self.spool.unsaved();
        let name = self.recording.lock().path().display().to_string();
        warn(format_args!(
            "{count} records are only in memory, since the disk of {name} cannot be written"
        ));
        let copy = self.spool.copy_elsewhere();
        copy.iter()
            .for_each(|copy| say(format_args!("A copy of them is in {}.", copy.display())));
        say(
            "Free some space: tidelab keeps trying. Or type a folder on another disk, and press Enter.",
        );
        say(if copy.is_some() {
            "Ctrl-C leaves them in the copy."
        } else {
            "Ctrl-C drops them for good."
        });
        let began = Instant::now();
        loop {
            if self.recording.lock().absorb_local().is_ok() {
                copy.iter().for_each(|copy| drop(fs::remove_dir_all(copy)));
                say(format_args!("The recording has all {count} records now."));
                return self.recording.lock().finish();
            }
            let is_out_of_time =
                signals.is_shutting_down() && copy.is_some() && began.elapsed() > PATIENCE;
            if signals.take_interrupt() || is_out_of_time {
                return Err(self.failure(copy));
            }
            if let Some(folder) = typed_line().filter(|line| !line.trim().is_empty()) {
                match self.spool.copy_to(Path::new(folder.trim())) {
                    Ok(copy) => return Err(self.failure(Some(copy))),
                    Err(error) => warn(error),
                }
            }
            sleep(RETRY_EVERY);
        }
    }

    /// For a caller that cannot wait. The records are copied to another disk, if one has room.
    pub fn give_up(self) -> Problem {
        self.failure(self.spool.copy_elsewhere())
    }

    fn failure(&self, copy: Option<PathBuf>) -> Problem {
        let name = self.recording.lock().path().display().to_string();
        match (self.spool.unsaved(), copy) {
            (0, _) => Problem::new(format!("{name} lacks the last records of this machine"))
                .fix(format!("they are in the folder beside it; free some space, and run `tidelab resume {name}`")),
            (count, Some(copy)) => {
                Problem::new(format!("{name} lacks {count} records, which are in {}", copy.display()))
                    .fix(format!("free some space, and run `tidelab import {} -o {name}`", copy.display()))
            }
            (count, None) => Problem::new(format!("{count} records were lost, since no disk had room for them"))
                .fix(format!("free some space, and fetch the rest with `tidelab resume {name}`")),
        }
    }
}
