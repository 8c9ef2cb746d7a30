//! Keeps records after a controller has stored them, in case that recording is lost.
//!
//! A released campaign moves into the folder `kept`, which is laid out as a state folder is.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tidelab_models::time::UtcTime;

use crate::store::{Folder, StoreError, Stored, free_space};

/// With fewer bytes free, committed records are deleted. It is twice the level of the alarm for a
/// low disk.
const ROOM_TO_KEEP: u64 = 200_000_000;

/// The folder of an agent's released campaigns.
pub fn kept_in(state: &Path) -> PathBuf {
    state.join("kept")
}

/// Moves a finished campaign among the kept ones. `stored` says when it was released.
pub(crate) fn keep(state: &Path, folder: &Folder, stored: &Stored) -> Result<(), StoreError> {
    folder.save(stored)?;
    move_into(folder, &kept_in(state)).map(drop)
}

/// Moves a kept campaign back among the agent's own. `None` if it is not kept.
pub(crate) fn recall(state: &Path, campaign: u64) -> Result<Option<Folder>, StoreError> {
    let kept = Folder::list(&kept_in(state))?
        .into_iter()
        .find(|folder| folder.campaign == campaign);
    kept.map(|folder| move_into(&folder, state)).transpose()
}

/// Deletes the campaigns that were released longer ago than `period`. `now` is a controller's time,
/// since the agent's own date may be years off.
pub(crate) fn expire(state: &Path, now: UtcTime, period: Duration) {
    for (released, folder) in oldest_first(state) {
        if released.is_some_and(|released| now.since(released) > period) {
            let _ = folder.delete();
        }
    }
}

/// Deletes kept campaigns, the oldest first, while the disk is short of room. Returns whether it
/// still is.
pub(crate) fn make_room(state: &Path) -> bool {
    let is_short = || free_space(state).is_some_and(|free| free < ROOM_TO_KEEP);
    if !is_short() {
        return false;
    }
    for (_, folder) in oldest_first(state).into_iter().take_while(|_| is_short()) {
        let _ = folder.delete();
    }
    is_short()
}

fn oldest_first(state: &Path) -> Vec<(Option<UtcTime>, Folder)> {
    let released = |folder: &Folder| folder.load().ok()??.released_us.map(UtcTime);
    let folders = Folder::list(&kept_in(state)).unwrap_or_default();
    let mut kept: Vec<_> = folders
        .into_iter()
        .map(|folder| (released(&folder), folder))
        .collect();
    kept.sort();
    kept
}

fn move_into(folder: &Folder, state: &Path) -> Result<Folder, StoreError> {
    let moved = folder.within(state);
    let created = moved.path.parent().map_or(Ok(()), fs::create_dir_all);
    created
        .and_then(|()| fs::rename(&folder.path, &moved.path))
        .map_err(StoreError::at(&moved.path))?;
    Ok(moved)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_campaign_is_kept_for_its_period_by_the_controllers_clock() {
        let state = tempfile::tempdir().unwrap();
        let day = |number: i64| UtcTime(number * 86_400_000_000);
        for (campaign, released) in [(1, Some(day(100))), (2, Some(day(120))), (3, None)] {
            let stored = Stored {
                released_us: released.map(|time| time.0),
                ..Stored::default()
            };
            keep(
                state.path(),
                &Folder::create(state.path(), campaign, 7).unwrap(),
                &stored,
            )
            .unwrap();
        }
        let kept_on = |number| {
            expire(state.path(), day(number), Duration::from_secs(30 * 86_400));
            Vec::from_iter(
                Folder::list(&kept_in(state.path()))
                    .unwrap()
                    .iter()
                    .map(|folder| folder.campaign),
            )
        };
        assert_eq!(kept_on(0), [1, 2, 3]);
        assert_eq!(kept_on(130), [1, 2, 3]);
        assert_eq!(kept_on(131), [2, 3]);
        assert_eq!(
            recall(state.path(), 2).unwrap(),
            Folder::list(state.path()).unwrap().pop()
        );
        assert_eq!(kept_on(131), [3]);
    }
}
