//! Crashes, cut links and unplugged radios in mid-run.

use std::fs;
use std::sync::atomic::Ordering;
use std::thread::sleep;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::common::{assert_says, wait_until};
use crate::site::{RUN, Site, stop};

#[test]
fn a_cut_link_and_a_killed_controller_lose_nothing() {
    let mut site = Site::new("tidelab", [true; 2]);
    let run = site.folder.start(RUN, "run.log");
    site.rounds(4);
    site.relays[1].toggle();
    wait_until("it notices", || {
        run.said().contains("right-pi: out of contact")
    });
    assert_says(
        &site.folder.ok("replay run.tidelab"),
        &["NO CONTACT", "right-pi is out of contact"],
    );
    site.relays[1].toggle();
    site.recovers();
    assert_says(&run.said(), &["right-pi: in contact again"]);

    drop(run);
    site.rounds(10);
    assert_eq!(site.folder.json("compare run.tidelab")["finished"], false);
    let resumed = site.folder.start("resume run.tidelab", "resume.log");
    site.recovers();
    stop(resumed);
    assert_eq!(site.assert_true("run.tidelab"), 0);
    assert_eq!(
        site.folder.json("compare run.tidelab")["gaps"],
        serde_json::json!([])
    );
    for agent in ["left", "right"] {
        assert_eq!(
            fs::read_dir(site.folder.path(agent).join("campaigns"))
                .unwrap()
                .count(),
            0,
            "all is handed in"
        );
    }
    assert_says(
        &site.folder.ok("resume run.tidelab"),
        &["Saved the recording"],
    );
    assert_eq!(site.assert_true("run.tidelab"), 0);
}

fn everything_fails(driver: &str) {
    let mut site = Site::new(driver, [true; 2]);
    let run = site.folder.start(RUN, "run.log");
    site.rounds(3);
    site.recovers();
    for station in [1, 0] {
        site.kill(station);
        sleep(Duration::from_millis(1500));
        site.start(station);
        site.recovers();
    }
    // The controller is gone, and then the link too, while a radio is out and another reboots.
    drop(run);
    site.relays[0].toggle();
    site.unplug(1);
    site.rounds(4);
    site.plug_in(1);
    site.sends(1, 2);
    let resumed = site.folder.start("resume run.tidelab", "resume.log");
    site.rig.plug_in(0).unwrap();
    site.rounds(3);
    site.relays[0].toggle();
    site.recovers();
    stop(resumed);

    let in_gaps = site.assert_true("run.tidelab");
    println!(
        "{driver}: {in_gaps} of {} packets fell in gaps",
        site.fates.len()
    );
    assert!(in_gaps >= 4);
    assert_says(
        &site.events(),
        &[
            "left-pi: the agent started again",
            "right-pi: the agent started again",
            "right,down",
            "left,down",
        ],
    );
    assert!(
        site.folder.json("compare run.tidelab")["links"][0]["in_gaps"]
            .as_u64()
            .unwrap()
            >= 4
    );
}

#[test]
fn with_our_nodes_all_faults_together_leave_only_recorded_gaps() {
    everything_fails("tidelab");
}

#[test]
fn with_rnodes_all_faults_together_leave_only_recorded_gaps() {
    everything_fails("rnode");
}

#[test]
fn radios_on_the_laptop_carry_on_at_resume() {
    let mut site = Site::new("tidelab", [false, true]);
    let run = site.folder.start(RUN, "run.log");
    site.rounds(6);
    drop(run);
    site.rounds(3);
    let resumed = site.folder.start("resume run.tidelab", "resume.log");
    site.recovers();
    stop(resumed);
    site.assert_true("run.tidelab");
    assert!(!site.folder.path("run.tidelab.spool").exists());
}

#[test]
fn a_laptop_that_sleeps_or_shuts_down_stops_no_agent() {
    let mut site = Site::new("tidelab", [true; 2]);
    site.edit_plan("count = 2000", "count = 40");
    let run = site.folder.start(RUN, "run.log");
    site.rounds(4);
    run.signal(Signal::SIGSTOP);
    site.rounds(20);
    run.signal(Signal::SIGCONT);
    run.signal(Signal::SIGTERM);
    run.exits(0);
    site.folder.ok("resume run.tidelab");
    assert_eq!(site.assert_true("run.tidelab"), 0);
    assert_eq!(
        site.folder.json("compare run.tidelab")["links"][0]["sent"],
        40
    );
}

#[test]
fn a_stop_that_misses_an_agent_says_so_and_is_passed_on_at_resume() {
    let mut site = Site::new("tidelab", [true; 2]);
    let run = site.folder.start(RUN, "run.log");
    site.rounds(4);
    site.relays[0].toggle();
    run.signal(Signal::SIGINT);
    assert_says(
        &run.exits(1),
        &[
            "lacks the last records of left-pi",
            "tidelab resume run.tidelab",
        ],
    );
    site.relays[0].toggle();
    site.folder.ok("resume run.tidelab");
    site.assert_true("run.tidelab");
    assert_says(&site.folder.ok("replay run.tidelab"), &["STOPPED"]);
}

#[test]
fn two_radios_that_change_places_are_noticed() {
    let mut site = Site::new("tidelab", [false; 2]);
    let run = site.folder.start(RUN, "run.log");
    site.rounds(4);
    let [left, right] = ["left.port", "right.port"].map(|name| site.folder.path(name));
    (0..2).for_each(|station| site.unplug(station));
    for (station, name) in [(0, &right), (1, &left)] {
        site.rig.plug_in(station).unwrap();
        std::os::unix::fs::symlink(site.rig.port(station).unwrap(), name).unwrap();
    }
    wait_until("both are refused", || {
        run.said().matches("another device is on this port").count() == 2
    });
    assert_says(&site.folder.ok("replay run.tidelab"), &["DOWN"]);
    stop(run);
    site.assert_true("run.tidelab");
}

#[test]
fn an_agent_with_a_new_disk_joins_again() {
    let mut site = Site::new("tidelab", [true; 2]);
    let run = site.folder.start(RUN, "run.log");
    site.recovers();
    site.kill(1);
    fs::rename(
        site.folder.path("right/campaigns"),
        site.folder.path("campaigns"),
    )
    .unwrap();
    site.start(1);
    site.recovers();
    assert_says(
        &stop(run),
        &["right-pi: the agent no longer had the campaign"],
    );
    site.folder.ok("import campaigns -o run.tidelab");
    site.assert_true("run.tidelab");
}

#[test]
fn the_present_state_shows_while_a_backlog_drains() {
    let mut site = Site::new("tidelab", [true; 2]);
    for (old, new) in [
        ("125 kHz", "500 kHz"),
        ("factor = 7", "factor = 5"),
        ("300 ms", "20 ms"),
        ("= 2000", "= 20000"),
    ] {
        site.edit_plan(old, new);
    }
    let run = site.folder.start(RUN, "run.log");
    site.rounds(10);
    drop(run);
    site.rounds(1000);
    site.unplug(1);
    site.relays
        .iter()
        .for_each(|relay| relay.slow.store(true, Ordering::Relaxed));
    let resumed = site.folder.start("resume run.tidelab", "resume.log");
    wait_until("both states show", || {
        let screen = site.folder.ok("replay run.tidelab");
        screen.contains("catching up") && screen.contains("DOWN")
    });
    assert!(
        !site.events().contains("right,down"),
        "the record of the fault is still on its way"
    );
    site.relays
        .iter()
        .for_each(|relay| relay.slow.store(false, Ordering::Relaxed));
    stop(resumed);
    site.assert_true("run.tidelab");
}
