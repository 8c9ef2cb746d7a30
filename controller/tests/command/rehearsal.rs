//! Real runs against emulated devices, through pseudo-terminals and gRPC.

use std::collections::BTreeMap;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::common::{
    BENCH, Folder, Process, Row, assert_near, assert_says, edited, rows, shared, wait_until,
};

/// Pre-flight packets are numbered from here.
const PREFLIGHT: u32 = 0xF000_0000;

/// A bench on which every reading differs, and a packet in four is dropped.
pub fn rough_bench(driver: &str, count: u32) -> String {
    let steps = format!("count = {count}\n[sim]\nshadowing = \"6 dB\"\nloss = 0.25");
    let every = if driver == "rnode" {
        "1100 ms"
    } else {
        "300 ms"
    };
    edited(
        BENCH,
        &[
            ("rnode", driver),
            ("2 s", every),
            ("-9.1009", "-9.1"),
            ("count = 20", &steps),
        ],
    )
}

pub fn emulate(plan: &str) -> (Folder, Process) {
    let folder = Folder::with("plan.toml", plan);
    let emulators = folder.start(
        "emulate plan.toml -o rehearsal.toml --log air.csv",
        "emulate.log",
    );
    wait_until("the devices are there", || {
        folder.path("rehearsal.toml").exists()
    });
    (folder, emulators)
}

/// What became of each of the steps' packets, which must come once.
pub fn fates(rows: &[Row]) -> BTreeMap<(u32, String, String), [String; 3]> {
    let mut fates = BTreeMap::new();
    for row in rows
        .iter()
        .filter(|row| row["seq"].parse::<u32>().unwrap() < PREFLIGHT)
    {
        let reading = |name: &str| {
            row[name]
                .parse()
                .map_or(String::new(), |value: f64| value.to_string())
        };
        let key = (
            row["seq"].parse().unwrap(),
            row["tx"].clone(),
            row["rx"].clone(),
        );
        let known = fates.insert(
            key,
            [
                row["received"].clone(),
                reading("rssi_dbm"),
                reading("snr_db"),
            ],
        );
        assert_eq!(known, None, "{row:?} comes twice");
    }
    fates
}

/// Runs a plan, holds its export against the emulators' log, and returns it.
fn rehearse(plan: &str) -> Vec<Row> {
    let (folder, emulators) = emulate(plan);
    assert_says(
        &folder.ok("run rehearsal.toml -o run.tidelab"),
        &["SIMULATED", "Saved the recording as run.tidelab"],
    );
    emulators.signal(Signal::SIGINT);
    emulators.exits(0);
    let packets = rows(&folder.ok("export run.tidelab"));
    assert_eq!(fates(&packets), fates(&rows(&folder.read("air.csv"))));
    assert_eq!(
        folder
            .files()
            .iter()
            .filter(|name| name.starts_with("run."))
            .count(),
        1
    );
    folder.assert_sound("run.tidelab");
    packets
}

#[test]
fn every_reading_of_two_rnodes_is_exported_once_and_unchanged() {
    let packets = rehearse(&rough_bench("rnode", 12));
    assert_eq!(packets.iter().filter(|row| row["tx"] == "left").count(), 12);
    assert!(packets.iter().any(|row| row["received"] == "false"));
}

#[test]
fn a_driver_names_its_chip_and_records_the_idle_noise() {
    // At 1.8 km the signal is 3 dB over the noise, which is -117 dBm.
    let far = edited(
        BENCH,
        &[
            ("38.6450, -9.1009", "38.6610, -9.1010"),
            ("count = 20", "count = 6"),
        ],
    );
    let with_sx127x = edited(
        &far,
        &[(
            "driver = \"rnode\"",
            "driver = \"rnode\"\nchip = \"sx127x\"",
        )],
    );
    let plans = [
        (edited(&far, &[("rnode", "tidelab")]), "sx126x"),
        (far, "sx126x"),
        (with_sx127x, "rnode-sx127x"),
    ];
    for (plan, chip) in plans {
        let (folder, _emulators) = emulate(&plan);
        let rehearsal = folder.read("rehearsal.toml");
        let without_chips = rehearsal.lines().filter(|line| !line.starts_with("chip"));
        folder.write("rehearsal.toml", Vec::from_iter(without_chips).join("\n"));
        folder.ok("run rehearsal.toml -o run");
        let link = &folder.json("compare run")["links"][0];
        assert!(
            link["chip"] == chip && link["rssi_meaning_from"] == "driver",
            "{link}"
        );
        assert_near(&link["idle_noise_dbm"], -117.0, 0.5);
        assert_near(&link["models"]["two-ray"]["bias_db"], 0.0, 1.0);
    }
}

#[test]
fn our_own_nodes_are_found_by_their_handshake() {
    let packets = rehearse(&rough_bench("auto", 20));
    assert_eq!(packets.iter().filter(|row| row["tx"] == "left").count(), 20);
}

#[test]
#[ignore = "needs ../shared"]
fn the_shared_bench_plan_runs_as_it_is_written() {
    let packets = rehearse(&fs::read_to_string(shared("plans/bench.toml")).unwrap());
    assert!(packets.len() == 40 && packets.iter().all(|row| row["received"] == "true"));
}

#[test]
fn ctrl_c_ends_a_run_with_every_packet_in_one_file() {
    let (folder, _emulators) = emulate(&rough_bench("tidelab", 1000));
    let run = folder.start("run rehearsal.toml -o run.tidelab", "log");
    wait_until("packets come", || folder.packets("run.tidelab") > 5);
    assert_says(
        &folder.fails("run rehearsal.toml -o second.tidelab"),
        &["is in use by tidelab"],
    );
    assert_says(
        &folder.fails("resume run.tidelab"),
        &["another tidelab is recording"],
    );
    run.signal(Signal::SIGINT);
    assert_says(&run.exits(0), &["stopped early", "Saved the recording"]);
    assert_eq!(
        folder
            .files()
            .iter()
            .filter(|name| name.contains(".tidelab"))
            .count(),
        1
    );
    assert_eq!(
        fates(&rows(&folder.ok("export run.tidelab"))),
        fates(&rows(&folder.read("air.csv")))
    );
}

#[test]
fn a_missing_port_gets_its_cause_and_fix_and_leaves_nothing_behind() {
    for (port, parts) in [
        (
            "/dev/ttyNONE0",
            ["there is no port /dev/ttyNONE0", "Plug the radio in"],
        ),
        (
            "plan.toml",
            ["plan.toml is not a serial port", "Set `port`"],
        ),
    ] {
        let folder = Folder::with(
            "plan.toml",
            edited(BENCH, &[("/dev/ttyUSB0", port), ("ttyUSB1", "ttyNONE1")]),
        );
        assert_says(
            &folder.fails("run plan.toml"),
            &[&["node left"], &parts[..]].concat(),
        );
        assert_eq!(folder.files(), ["plan.toml"]);
    }
}

#[test]
fn a_port_without_permission_gets_its_cause_and_fix() {
    let (folder, emulators) = emulate(BENCH);
    wait_until("the ports are named", || {
        emulators.said().contains("right:")
    });
    let port = emulators
        .said()
        .split_whitespace()
        .find(|word| word.starts_with("/dev/"))
        .unwrap()
        .to_owned();
    fs::set_permissions(&port, Permissions::from_mode(0o000)).unwrap();
    let mut command = folder.command("run rehearsal.toml");
    // Root may open anything, so it runs a copy as nobody.
    if nix::unistd::geteuid().is_root() {
        let copied = Command::new("cp")
            .arg(command.get_program())
            .arg(folder.path("tidelab"))
            .status();
        assert!(copied.unwrap().success());
        fs::set_permissions(folder.path("."), Permissions::from_mode(0o777)).unwrap();
        command = Command::new(folder.path("tidelab"));
        command
            .args(["run", "rehearsal.toml"])
            .current_dir(folder.path("."))
            .uid(65534)
            .gid(65534);
    }
    let said = Process::start(command, folder.path("log")).exits(1);
    assert_says(
        &said,
        &[&format!("no permission to open {port}"), "sudo usermod -aG"],
    );
}
