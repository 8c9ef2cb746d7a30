//! Disks that fill up in mid-run.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use crate::common::{assert_says, wait_until};
use crate::site::{RUN, Site, stop};

/// A small disk in memory.
struct Disk(PathBuf);

impl Disk {
    fn mount(folder: PathBuf) -> Self {
        fs::create_dir_all(&folder).unwrap();
        assert!(
            Command::new("mount")
                .args(["-t", "tmpfs", "-o", "size=8m", "small"])
                .arg(&folder)
                .status()
                .unwrap()
                .success()
        );
        Self(folder)
    }

    fn fill(&self) {
        fs::write(self.0.join("filler"), vec![1; 9_000_000]).unwrap_err();
    }

    fn free(&self) {
        fs::remove_file(self.0.join("filler")).unwrap();
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}

#[test]
#[ignore = "needs root, to mount a small disk"]
fn an_agents_full_disk_raises_an_early_alarm_and_loses_nothing() {
    let mut site = Site::new("tidelab", [true, false]);
    site.kill(0);
    let disk = Disk::mount(site.folder.path("left"));
    site.start(0);
    site.pair(0);
    disk.fill();
    assert_says(&site.folder.fails(RUN), &["left-pi", "disk is full"]);
    disk.free();

    let run = site.folder.start(RUN, "run.log");
    site.recovers();
    assert_says(&run.said(), &["left-pi: the agent's disk has under 100 MB left"]);
    disk.fill();
    wait_until("a write fails", || run.said().contains("cannot write to its disk"));
    site.relays[0].toggle();
    site.rounds(10);
    disk.free();
    site.rounds(10);
    // Only the disk has those records now.
    site.start(0);
    site.relays[0].toggle();
    site.recovers();
    stop(run);
    assert!(site.assert_true("run.tidelab") < 10 && !site.events().contains("spool lacks"));
}

#[test]
#[ignore = "needs root, to mount a small disk"]
fn the_recordings_full_disk_leaves_the_records_with_the_agents() {
    let mut site = Site::new("tidelab", [true; 2]);
    let disk = Disk::mount(site.folder.path("disk"));
    let run = site.folder.start("run plan.toml -o disk/run.tidelab", "run.log");
    site.rounds(4);
    assert_says(&run.said(), &["the recording's disk has under 100 MB left"]);
    disk.fill();
    wait_until("a write fails", || run.said().contains("The agents keep the records"));
    site.rounds(15);
    disk.free();
    stop(run);
    assert_eq!(site.assert_true("disk/run.tidelab"), 0);
}
