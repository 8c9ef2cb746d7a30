//! Disks that fill up in mid-run.

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;

use crate::common::{Folder, Process, assert_says, wait_until};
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
    assert_says(
        &run.said(),
        &["left-pi: the agent's disk has under 100 MB left"],
    );
    disk.fill();
    wait_until("a write fails", || {
        run.said().contains("cannot write to its disk")
    });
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
    let run = site
        .folder
        .start("run plan.toml -o disk/run.tidelab", "run.log");
    site.rounds(4);
    assert_says(&run.said(), &["the recording's disk has under 100 MB left"]);
    disk.fill();
    wait_until("a write fails", || {
        run.said().contains("The agents keep the records")
    });
    site.rounds(15);
    disk.free();
    stop(run);
    assert_eq!(site.assert_true("disk/run.tidelab"), 0);
}

/// A run whose radios and recording are on the laptop, whose disk has been full for a while.
fn run_on_a_full_laptop() -> (Site, Disk, Process) {
    let mut site = Site::new("tidelab", [false; 2]);
    let disk = Disk::mount(site.folder.path("disk"));
    let mut command = site.folder.command("run plan.toml -o disk/run.tidelab");
    command.stdin(Stdio::piped());
    let run = Process::start(command, site.folder.path("run.log"));
    site.rounds(4);
    disk.fill();
    // The last page of each file still has room for a while.
    site.rounds(50);
    run.signal(Signal::SIGINT);
    wait_until("it counts the records", || {
        run.said().contains("keeps trying") || !is_alive(&run)
    });
    assert_says(
        &run.said(),
        &["records are only in memory", "A copy of them is in"],
    );
    (site, disk, run)
}

fn is_alive(process: &Process) -> bool {
    fs::read_to_string(format!("/proc/{}/stat", process.child.id()))
        .is_ok_and(|state| !state.contains(") Z "))
}

fn rescue_folders(site: &Site) -> Vec<String> {
    site.folder
        .files()
        .into_iter()
        .filter(|name| name.starts_with("tidelab-rescue"))
        .collect()
}

#[test]
#[ignore = "needs root, to mount a small disk"]
fn ctrl_c_on_a_full_disk_waits_for_room() {
    let (mut site, disk, run) = run_on_a_full_laptop();
    disk.free();
    assert_says(&run.exits(0), &["The recording has all"]);
    assert_eq!(site.assert_true("disk/run.tidelab"), 0);
    assert_eq!(
        site.folder.json("compare disk/run.tidelab")["finished"],
        true
    );
    assert!(
        rescue_folders(&site).is_empty() && !site.folder.path("disk/run.tidelab.spool").exists()
    );
}

#[test]
#[ignore = "needs root, to mount a small disk"]
fn records_that_a_full_disk_never_takes_go_to_a_folder_that_the_user_names() {
    let (mut site, disk, run) = run_on_a_full_laptop();
    fs::create_dir(site.folder.path("stick")).unwrap();
    writeln!(run.child.stdin.as_ref().unwrap(), "no-such-folder\nstick").unwrap();
    let said = run.exits(1);
    disk.free();
    site.folder.ok(said
        .split("run `tidelab ")
        .nth(1)
        .unwrap()
        .split('`')
        .next()
        .unwrap());
    assert_says(&said, &["no-such-folder", "import stick/tidelab-rescue"]);
    assert_eq!(site.assert_true("disk/run.tidelab"), 0);
    assert_eq!(
        site.folder.json("compare disk/run.tidelab")["finished"],
        true
    );
}

#[test]
#[ignore = "needs root, to mount a small disk"]
fn an_agent_that_is_stopped_on_a_full_disk_saves_its_records_elsewhere_and_fails() {
    let mut site = Site::new("tidelab", [true; 2]);
    site.kill(0);
    let disk = Disk::mount(site.folder.path("left"));
    site.start(0);
    site.pair(0);
    let run = site.folder.start(RUN, "run.log");
    site.recovers();
    drop(run);
    disk.fill();
    site.rounds(60);
    let agents = [0, 1].map(|station| site.agents[station].take().unwrap());
    agents
        .iter()
        .for_each(|agent| agent.signal(Signal::SIGTERM));
    let [left, right] = agents;
    right.exits(0);
    wait_until("it has made a copy", || {
        left.said().contains("a copy of them") || !is_alive(&left)
    });
    left.signal(Signal::SIGTERM);
    assert_says(
        &left.exits(1),
        &["records are only in memory", "only in that copy"],
    );
    site.folder.ok(&format!(
        "import {} right -o run.tidelab",
        rescue_folders(&site)[0]
    ));
    assert!(site.assert_true("run.tidelab") < 3);
}

#[test]
#[ignore = "needs root, to mount a small disk"]
fn an_agent_that_is_short_of_room_forgets_what_it_has_handed_in() {
    let mut site = Site::new("tidelab", [true, false]);
    site.kill(0);
    let _disk = Disk::mount(site.folder.path("left"));
    site.start(0);
    site.pair(0);
    let kept = site.folder.path("left/kept/campaigns");
    let first = site.folder.start(RUN, "run.log");
    site.recovers();
    stop(first);
    assert_eq!(fs::read_dir(&kept).unwrap().count(), 1);
    let second = site
        .folder
        .start("run plan.toml -o second.tidelab", "second.log");
    wait_until("it runs", || second.said().contains("Recording to"));
    assert_eq!(fs::read_dir(&kept).unwrap().count(), 0);
}

#[test]
#[ignore = "needs root, to mount a small disk"]
fn a_full_disk_spares_the_earlier_export() {
    let folder = Folder::new();
    let disk = Disk::mount(folder.path("disk"));
    folder.ok("demo -o demo.tidelab");
    folder.ok("export demo.tidelab --table events -o disk/out.csv");
    folder.write("disk/out.html", "an earlier report");
    let earlier = folder.read("disk/out.csv");
    disk.fill();
    assert_says(
        &folder.fails("export demo.tidelab -o disk/out.csv"),
        &["disk/out.csv cannot be written"],
    );
    folder.fails("report demo.tidelab -o disk/out.html");
    assert!(
        folder.read("disk/out.csv") == earlier
            && folder.read("disk/out.html") == "an earlier report"
    );
    assert_eq!(
        fs::read_dir(folder.path("disk")).unwrap().count(),
        3,
        "no draft is left"
    );
}

#[test]
#[ignore = "needs root, to mount a small disk"]
fn a_recording_with_a_log_and_no_index_opens_on_a_read_only_disk() {
    let mut site = Site::new("tidelab", [false; 2]);
    let run = site.folder.start(RUN, "run.log");
    site.recovers();
    drop(run);
    let disk = Disk::mount(site.folder.path("disk"));
    for name in ["run.tidelab", "run.tidelab-wal"] {
        fs::copy(site.folder.path(name), disk.0.join(name)).unwrap();
    }
    assert!(fs::metadata(disk.0.join("run.tidelab-wal")).unwrap().len() > 0);
    assert!(
        Command::new("mount")
            .args(["-o", "remount,ro"])
            .arg(&disk.0)
            .status()
            .unwrap()
            .success()
    );
    assert_eq!(
        site.folder.ok("export disk/run.tidelab"),
        site.folder.ok("export run.tidelab")
    );
}
