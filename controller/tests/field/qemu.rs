//! The firmware as ARM machine code under QEMU, through real serial ports.

use std::fs;

use nix::sys::signal::Signal;
use tidelab_agent::flash::Image;
use tidelab_sim::qemu::board_file::{Fault, STACK_BYTES};

use crate::common::{BENCH, Folder, assert_says, edited, firmware, rows, wait_until};
use crate::images::next_version;
use crate::site::{RUN, Site, stop};

fn firmware_of_nodes(folder: &Folder, recording: &str) -> Vec<String> {
    let database = rusqlite::Connection::open(folder.path(recording)).unwrap();
    let mut query = database
        .prepare("SELECT board || ' ' || firmware FROM nodes ORDER BY node")
        .unwrap();
    query
        .query_map([], |row| row.get(0))
        .unwrap()
        .map(Result::unwrap)
        .collect()
}

#[test]
#[ignore = "needs QEMU and the firmware"]
fn two_boards_are_configured_pinged_reset_and_flashed_from_the_command_line() {
    let plan = edited(
        BENCH,
        &[
            ("2 s", "400 ms"),
            ("EU868", "none"),
            ("count = 20", "count = 2000"),
        ],
    );
    let folder = Folder::with("plan.toml", plan);
    let emulate = folder.start(
        "emulate plan.toml -o boards.toml --qemu --json",
        "emulate.log",
    );
    wait_until("the boards run", || emulate.said().contains("Ctrl-C"));
    let said = emulate.said();
    let ports: Vec<&str> = said
        .split('"')
        .filter(|word| word.ends_with("/port"))
        .collect();

    let run = folder.start("run boards.toml -o first.tidelab", "run.log");
    wait_until("packets come", || folder.packets("first.tidelab") > 6);
    folder.ok(&format!("emulate --restart {}", ports[1]));
    let events = || folder.ok("export first.tidelab --table events");
    wait_until("the reset is recorded", || {
        events().contains("resumed its kept settings")
    });
    let before = folder.packets("first.tidelab");
    wait_until("packets come again", || {
        folder.packets("first.tidelab") > before + 6
    });
    stop(run);
    let packets = rows(&folder.ok("export first.tidelab"));
    assert!(
        packets.iter().all(|row| row["received"] == "true"),
        "a reset passed for loss"
    );
    assert!(
        rows(&events())
            .iter()
            .any(|event| event["kind"] == "gap" && event["node"] == "right")
    );
    assert_eq!(folder.json("compare first.tidelab")["simulated"], true);

    let old = Image::inspect(&fs::read(firmware("qemu.elf")).unwrap())
        .unwrap()
        .version;
    let (image, new) = next_version();
    folder.write("new.elf", image);
    let flashed = folder.json("flash boards.toml right new.elf");
    assert_eq!(
        [&flashed["previous_firmware"], &flashed["firmware"]],
        [old.as_str(), new.as_str()]
    );
    folder.write(
        "boards.toml",
        edited(
            &folder.read("boards.toml"),
            &[("count = 2000", "count = 5")],
        ),
    );
    folder.ok("run boards.toml -o second.tidelab");
    assert_eq!(folder.packets("second.tidelab"), 10);
    assert_eq!(
        firmware_of_nodes(&folder, "first.tidelab"),
        [format!("qemu {old}"), format!("qemu {old}")]
    );
    assert_eq!(
        firmware_of_nodes(&folder, "second.tidelab"),
        [format!("qemu {old}"), format!("qemu {new}")]
    );

    drop(emulate);
    for port in ports {
        wait_until("QEMU ends with its emulator", || {
            fs::metadata(port).is_err()
        });
        fs::remove_dir_all(port.trim_end_matches("/port")).unwrap();
    }
}

#[test]
#[ignore = "needs QEMU and the firmware"]
fn every_kind_of_reset_is_named_and_the_recording_stays_true() {
    let mut site = Site::of_model("tidelab", "qemu", [false, true]);
    site.boards[1].file.set_battery(4100).unwrap();
    let run = site.folder.start(RUN, "run.log");
    site.recovers();
    site.boards[1].file.set_battery(3520).unwrap();
    for (station, fault, words) in [
        (0, Fault::Hang, "its watchdog"),
        (1, Fault::Panic, "a crash"),
        (0, Fault::DeafRadio, "its radio"),
    ] {
        site.boards[station].file.cause(fault).unwrap();
        wait_until("the reset is recorded", || site.events().contains(words));
        site.recovers();
    }
    site.boards[0].power_on().unwrap();
    site.recovers();
    stop(run);
    site.assert_true("run.tidelab");
    assert_says(&site.events(), &["battery at 4.10 V", "battery at 3.52 V"]);
    assert_eq!(site.events().matches("power-on").count(), 3);

    let deepest = site
        .boards
        .iter()
        .map(|board| board.file.deepest_stack().unwrap())
        .max()
        .unwrap();
    println!("deepest stack: {deepest} bytes");
    assert!(
        (1000..STACK_BYTES * 3 / 4).contains(&deepest),
        "{deepest} bytes of stack were used"
    );
}

#[test]
#[ignore = "needs QEMU and the firmware"]
fn a_buoy_with_no_agent_replies_again_after_a_brown_out() {
    let mut site = Site::of_model("tidelab", "qemu", [false, true]);
    let _run = site.folder.start(RUN, "run.log");
    site.recovers();
    site.kill(1);
    site.boards[1].power_off();
    site.rounds(3);
    site.boards[1].power_on().unwrap();
    site.sends(1, 3);
}

#[test]
#[ignore = "needs QEMU and the firmware"]
fn a_host_that_stops_reading_never_stalls_the_radio() {
    let mut site = Site::of_model("tidelab", "qemu", [true, false]);
    site.edit_plan("125 kHz", "500 kHz");
    site.edit_plan("count = 2000", "count = 20000");
    site.set_interval(std::time::Duration::from_millis(40));
    let run = site.folder.start(RUN, "run.log");
    site.recovers();
    // Its port stays open and fills up, which takes some 20 kB.
    site.agents[0].as_ref().unwrap().signal(Signal::SIGSTOP);
    // A round leaves 30 bytes for sure, and more if its reply comes in time.
    (0..3).for_each(|_| site.rounds(330));
    site.agents[0].as_ref().unwrap().signal(Signal::SIGCONT);
    site.recovers();
    stop(run);
    assert!(site.assert_true("run.tidelab") > 0);
    assert_says(&site.events(), &["no room for"]);
}
