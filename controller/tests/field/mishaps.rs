//! The slips of a tired user, in mid-run.

use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;
use std::thread::sleep;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::common::{Process, assert_says, number, rows, seconds, wait_until};
use crate::site::{RUN, Site, stop};

fn alarms(site: &Site, recording: &str) -> Vec<String> {
    let events = rows(
        &site
            .folder
            .ok(&format!("export {recording} --table events")),
    );
    events
        .into_iter()
        .filter(|event| event["kind"] == "alarm")
        .map(|event| event["text"].clone())
        .collect()
}

/// A run into the folder `day`, with one radio on the laptop.
fn run_in_a_folder() -> (Site, Process) {
    let mut site = Site::new("tidelab", [true, false]);
    fs::create_dir(site.folder.path("day")).unwrap();
    let run = site
        .folder
        .start("run plan.toml -o day/run.tidelab", "run.log");
    site.rounds(8);
    (site, run)
}

fn copy_recording(site: &Site, from: &str, to: &str) {
    let database = rusqlite::Connection::open(site.folder.path(from)).unwrap();
    database
        .backup(rusqlite::MAIN_DB, site.folder.path(to), None::<fn(_)>)
        .unwrap();
}

#[test]
fn a_recording_that_is_moved_or_deleted_is_written_anew() {
    let (mut site, run) = run_in_a_folder();
    let path = site.folder.path("day/run.tidelab");
    fs::copy(&path, site.folder.path("on-a-stick")).unwrap();
    for (removed, times) in ["day/run.tidelab", "day/run.tidelab-wal"]
        .into_iter()
        .zip(1..)
    {
        fs::remove_file(site.folder.path(removed)).unwrap();
        site.rounds(10);
        wait_until("it notices", || {
            run.said().matches("was moved or deleted").count() == times
        });
    }
    // Another file takes its name, and must be left alone.
    fs::rename(site.folder.path("on-a-stick"), &path).unwrap();
    let stranger = fs::read(&path).unwrap();
    site.rounds(10);
    assert_says(
        &stop(run),
        &["Saved the recording as day/run-rescued-1.tidelab"],
    );
    assert_eq!(site.assert_true("day/run-rescued-1.tidelab"), 0);
    assert_eq!(alarms(&site, "day/run-rescued-1.tidelab").len(), 3);
    assert!(fs::read(&path).unwrap() == stranger);
    assert_eq!(
        fs::read_dir(site.folder.path("day")).unwrap().count(),
        2,
        "no log and no spool is left"
    );
}

#[test]
fn a_deleted_folder_costs_no_record() {
    let (mut site, run) = run_in_a_folder();
    fs::remove_dir_all(site.folder.path("day")).unwrap();
    site.rounds(12);
    assert_says(
        &stop(run),
        &["was moved or deleted", "Saved the recording as"],
    );
    assert_eq!(site.assert_true("run.tidelab"), 0);
}

#[test]
#[cfg(target_os = "linux")]
fn a_renamed_folder_is_followed_with_no_alarm() {
    let (mut site, run) = run_in_a_folder();
    fs::rename(site.folder.path("day"), site.folder.path("monday")).unwrap();
    site.rounds(15);
    assert_says(&stop(run), &["monday/run.tidelab now"]);
    assert_eq!(site.assert_true("monday/run.tidelab"), 0);
    assert_eq!(alarms(&site, "monday/run.tidelab"), [""; 0]);
    assert!(
        !site.folder.path("day").exists()
            && fs::read_dir(site.folder.path("monday")).unwrap().count() == 1
    );
}

#[test]
fn agents_keep_what_they_have_handed_in() {
    let mut site = Site::new("tidelab", [true; 2]);
    let run = site.folder.start(RUN, "run.log");
    site.recovers();
    copy_recording(&site, "run.tidelab", "older.tidelab");
    site.rounds(10);
    stop(run);
    // They keep it through a restart too.
    site.start(0);
    site.folder
        .start("resume older.tidelab", "older.log")
        .exits(0);
    site.folder.ok("import left right -o rebuilt.tidelab");
    for recording in ["run.tidelab", "older.tidelab", "rebuilt.tidelab"] {
        assert_eq!(site.assert_true(recording), 0, "{recording}");
        assert_eq!(
            site.folder.packets(recording),
            site.folder.packets("run.tidelab"),
            "{recording}"
        );
    }
}

#[test]
fn an_older_copy_is_refused_once_an_agent_has_deleted_what_it_lacks() {
    let mut site = Site::new("tidelab", [true; 2]);
    let run = site.folder.start(RUN, "run.log");
    site.recovers();
    copy_recording(&site, "run.tidelab", "older.tidelab");
    site.rounds(6);
    // A restart begins a new spool file. The first is then deleted, as by an agent that is short of
    // room.
    site.start(0);
    site.recovers();
    drop(run);
    site.kill(0);
    let campaign = fs::read_dir(site.folder.path("left/campaigns"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    let _ = fs::remove_file(campaign.join("0000000000000000.spool"));
    site.start(0);
    let before = site.folder.ok("export older.tidelab");
    let refused = site.folder.start("resume older.tidelab", "older.log");
    assert_says(
        &refused.exits(1),
        &["older.tidelab is an older copy", "left-pi", "--allow-gap"],
    );
    assert_eq!(site.folder.ok("export older.tidelab"), before);

    let resumed = site.folder.start("resume run.tidelab", "resume.log");
    site.recovers();
    stop(resumed);
    site.assert_true("run.tidelab");
    site.folder
        .start("resume older.tidelab --allow-gap", "older.log")
        .exits(0);
    assert!(
        site.assert_true("older.tidelab") > 5,
        "what it lacks is a gap"
    );
}

#[test]
fn an_older_copy_does_not_start_again_what_its_agents_have_forgotten() {
    for remote in [true, false] {
        let mut site = Site::new("tidelab", [remote; 2]);
        let run = site.folder.start(RUN, "run.log");
        site.recovers();
        copy_recording(&site, "run.tidelab", "older.tidelab");
        stop(run);
        for kept in ["left/kept", "right/kept"] {
            let _ = fs::remove_dir_all(site.folder.path(kept));
        }
        let refused = site.folder.start("resume older.tidelab", "older.log");
        assert_says(
            &refused.exits(1),
            &["older.tidelab is an older copy", "--allow-gap"],
        );
    }
}

#[test]
fn resuming_a_campaign_that_is_over_changes_nothing() {
    let mut site = Site::new("tidelab", [true, false]);
    site.edit_plan("count = 2000", "until = 'key'\nlimit = '1 h'");
    let run = site.folder.start(RUN, "run.log");
    site.rounds(6);
    assert_says(&stop(run), &[">>> "]);
    let events = site.events();
    // A node may be silent for 11 s at the end of a recording, before that is a gap.
    sleep(Duration::from_secs(12));
    let (_, said) = site.folder.exits(0, "resume run.tidelab");
    assert_eq!(site.events(), events);
    assert!(!said.contains(">>> "), "{said}");
}

#[test]
fn a_campaign_that_was_stopped_on_its_agents_gets_no_gap_from_a_late_resume() {
    let mut site = Site::new("tidelab", [true; 2]);
    let run = site.folder.start(RUN, "run.log");
    site.rounds(6);
    drop(run);
    for station in 0..2 {
        site.folder
            .ok(&format!("stop {} bench", site.address(station)));
    }
    sleep(Duration::from_secs(14));
    site.folder.ok("resume run.tidelab");
    assert_eq!(
        site.folder.json("compare run.tidelab")["gaps"],
        serde_json::json!([])
    );
}

#[test]
fn a_spare_radio_of_the_same_make_gets_its_own_identity() {
    let mut site = Site::new("rnode", [false; 2]);
    let run = site.folder.start(RUN, "run.log");
    site.rounds(2);
    site.unplug(1);
    site.plug_in(1);
    site.recovers();
    stop(run);
    assert_eq!(
        site.events().matches("right,identity").count(),
        2,
        "{}",
        site.events()
    );
}

#[test]
fn a_run_that_is_killed_before_its_start_blocks_nothing() {
    let mut site = Site::new("tidelab", [true; 2]);
    site.agents[1].as_ref().unwrap().signal(Signal::SIGSTOP);
    let run = site.folder.start(RUN, "run.log");
    wait_until("the first agent holds its radio", || {
        fs::read_dir(site.folder.path("left/campaigns"))
            .is_ok_and(|mut campaigns| campaigns.next().is_some())
    });
    drop(run);
    site.agents[1].as_ref().unwrap().signal(Signal::SIGCONT);
    // A kill a moment later leaves a draft. That of an older tidelab leaves an empty file.
    site.folder.write("run.tidelab.part-new", "half a database");
    site.folder.write("run.tidelab", "");
    let mut run = site.folder.start(RUN, "run.log");
    wait_until("it starts or fails", || {
        run.said().contains("Recording to") || run.child.try_wait().unwrap().is_some()
    });
    assert_says(&run.said(), &["Recording to"]);
    site.recovers();
    stop(run);
    assert!(!site.folder.path("run.tidelab.part-new").exists());
}

/// The right node's agent is frozen while packets come. Each time that it gives them must hold the
/// true one.
fn assert_stall_keeps_times(driver: &str, model: &str, stall: Duration) {
    let site = Site::with_loss(driver, model, [false, true], 0.0);
    if driver != "lines" {
        site.set_interval(Duration::from_millis(1100));
    }
    let run = site.folder.start(RUN, "run.log");
    wait_until("packets come", || site.folder.packets("run.tidelab") > 2);
    let agent = site.agents[1].as_ref().unwrap();
    agent.signal(Signal::SIGSTOP);
    sleep(stall);
    agent.signal(Signal::SIGCONT);
    sleep(Duration::from_secs(2));
    stop(run);
    let fates = site.rig.take_fates();
    let receptions = receptions(&site, driver);
    let mut checked = 0;
    for (seq, time, uncertainty) in receptions {
        let Some(fate) = fates
            .iter()
            .find(|fate| fate.packet.source == 0 && fate.packet.seq == seq)
        else {
            continue;
        };
        checked += 1;
        let error = time - fate.time.0 as f64 / 1e6;
        // A frame's airtime, and a busy machine's delay in the emulator, are not the agent's to
        // know.
        assert!(
            error.abs() <= uncertainty + 0.6,
            "{driver}: packet {seq} is {error} s off, with a bound of {uncertainty} s"
        );
    }
    assert!(checked > 3, "{driver}");
}

/// The seq, time and uncertainty of each record in which the right node heard a packet.
fn receptions(site: &Site, driver: &str) -> Vec<(u32, f64, f64)> {
    use prost::Message;
    use tidelab_proto::host::agent::Record;
    use tidelab_proto::host::agent::record::Body;
    use tidelab_proto::host::link::event::What;

    if driver == "lines" {
        let packets = rows(&site.folder.ok("export run.tidelab"));
        return packets
            .iter()
            .map(|row| {
                (
                    number(row, "seq") as u32,
                    seconds(&row["time"]),
                    number(row, "time_uncertainty_s"),
                )
            })
            .collect();
    }
    let database = rusqlite::Connection::open(site.folder.path("run.tidelab")).unwrap();
    let mut query = database
        .prepare("SELECT record, time_us / 1e6, uncertainty_us / 1e6 FROM records")
        .unwrap();
    let reception = |(bytes, time, uncertainty): (Vec<u8>, f64, f64)| {
        let Some(Body::Event(event)) = Record::decode(&bytes[..]).unwrap().body else {
            return None;
        };
        let Some(What::Received(heard)) = event.what else {
            return None;
        };
        heard
            .packet
            .filter(|packet| packet.source == 0)
            .map(|packet| (packet.seq, time, uncertainty))
    };
    query
        .query_map([], |row| row.try_into())
        .unwrap()
        .map(Result::unwrap)
        .filter_map(reception)
        .collect()
}

#[test]
fn a_sketchs_packets_that_wait_out_a_stall_are_not_given_the_time_of_waking() {
    assert_stall_keeps_times("lines", "", Duration::from_secs(8));
}

/// After a longer stall a modem counts as silent, and what it had buffered falls in that gap.
#[test]
fn nor_are_those_of_any_other_make() {
    std::thread::scope(|scope| {
        let mut makes = tidelab_sim::emulators::ALL.to_vec();
        makes.dedup_by_key(|(driver, ..)| *driver);
        for (driver, model, _) in makes {
            scope.spawn(move || {
                assert_stall_keeps_times(driver, model, Duration::from_millis(2800))
            });
        }
    });
}

#[test]
fn a_secret_that_others_can_read_gets_a_warning() {
    let mut site = Site::new("tidelab", [true, false]);
    let pairing = fs::read_dir(site.folder.path("config/tidelab/agents"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    assert!(!site.agents[0].as_ref().unwrap().said().contains("chmod"));
    for file in [site.folder.path("left/secret"), pairing] {
        fs::set_permissions(file, fs::Permissions::from_mode(0o644)).unwrap();
    }
    site.start(0);
    assert_says(
        &site.agents[0].as_ref().unwrap().said(),
        &["other users can read it", "chmod 600"],
    );
    assert_says(
        &site.folder.fails(&format!("stop {} none", site.address(0))),
        &["other users can read it"],
    );
}

#[test]
fn a_script_needs_no_confirmation_to_end_the_last_step() {
    let site = Site::new("tidelab", [false; 2]);
    site.edit_plan("count = 2000", "until = 'key'\nlimit = '1 h'");
    let mut command = site.folder.command(RUN);
    command.stdin(Stdio::piped());
    let run = Process::start(command, site.folder.path("run.log"));
    writeln!(run.child.stdin.as_ref().unwrap()).unwrap();
    assert_says(&run.exits(0), &["key pressed"]);
}
