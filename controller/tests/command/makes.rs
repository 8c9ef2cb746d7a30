//! Finding radios, mixing makes, and the emulators as real clients see them.

use std::process::Command;

use nix::sys::signal::Signal;

use crate::common::{BENCH, Folder, Process, assert_says, edited, rows, wait_until};
use crate::rehearsal::{emulate, fates};

pub fn desk(radios: &str) -> (Folder, Process, Vec<String>) {
    let folder = Folder::new();
    let emulators = folder.start(
        &format!("emulate --radios {radios} --log air.csv"),
        "emulate.log",
    );
    wait_until("the devices are there", || {
        emulators.said().contains("Ctrl-C")
    });
    let ports = emulators
        .said()
        .split_whitespace()
        .filter(|word| word.starts_with("/dev/"))
        .map(String::from)
        .collect();
    (folder, emulators, ports)
}

#[test]
fn devices_names_every_make_and_sends_no_frame() {
    let makes = [
        "tidelab",
        "rnode",
        "meshtastic",
        "rak3172",
        "rylr",
        "rn2483",
        "wio-e5",
    ];
    let (folder, _emulators, ports) = desk(&makes.join(","));
    let named: String = ports.iter().map(|port| format!(" --port {port}")).collect();
    let listing = folder.json(&format!("devices{named} --port air.csv"));
    let found: Vec<_> = listing["ports"]
        .as_array()
        .unwrap()
        .iter()
        .map(|port| (port["driver"].as_str(), port["simulated"].as_bool()))
        .collect();
    assert_eq!(found[..7], makes.map(|make| (Some(make), Some(true))));
    assert_says(
        listing["ports"][7]["error"].as_str().unwrap(),
        &["not a serial port"],
    );
    assert_eq!(rows(&folder.read("air.csv")).len(), 0);
}

#[test]
fn init_writes_a_plan_that_runs_unedited() {
    std::thread::scope(|scope| {
        for (radios, left_out) in [
            ("wio-e5,rak3172,rylr", true),
            ("meshtastic", false),
            ("lines", false),
        ] {
            scope.spawn(move || {
                let (folder, _emulators, ports) = desk(radios);
                let named: String = ports.iter().map(|port| format!(" --port {port}")).collect();
                assert_eq!(
                    folder
                        .exits(0, &format!("init --region EU868{named}"))
                        .1
                        .contains("is left out"),
                    left_out
                );
                assert_says(
                    &folder.fails(&format!("init{named}")),
                    &["bench.toml exists"],
                );
                folder.ok("check bench.toml");
                let run = folder.start("run bench.toml -o run.tidelab", "run.log");
                wait_until("packets come", || folder.packets("run.tidelab") >= 3);
                assert_says(
                    &folder.ok("replay run.tidelab"),
                    &["SIMULATED", "Signal in dBm", "two-ray"],
                );
                run.signal(Signal::SIGINT);
                run.exits(0);
            });
        }
    });
}

#[test]
fn init_writes_a_legal_plan_for_each_region() {
    for region in ["EU868", "EU433", "US915", "AU915", "AS923", "none"] {
        let folder = Folder::new();
        folder.ok(&format!("init --region {region} --port nothing"));
        folder.write(
            "long.toml",
            edited(&folder.read("bench.toml"), &[("10 min", "3 h")]),
        );
        assert_eq!(folder.json("check long.toml")["ok"], true);
    }
}

#[test]
fn mixed_makes_hear_each_other_even_when_found_by_handshake() {
    let nodes = ["wio-e5", "rak3172", "rn2483", "tidelab"].iter().zip(2..).map(|(make, place)| {
        format!("[nodes.{make}]\ndriver = \"{make}\"\nposition = [38.645{place}, -9.1]\nheight = \"2 m\"\n")
    });
    let step = |from: &str| {
        format!(
            "[[steps]]\nmode = \"ping\"\nfrom = \"{from}\"\nevery = \"6 s\"\ncount = 1\nsize = 30\n"
        )
    };
    let plan = BENCH.split("[nodes.right]").next().unwrap().to_owned()
        + &nodes.collect::<String>()
        + &step("left")
        + &step("wio-e5");
    let (folder, _emulators) = emulate(&plan);
    let lines = folder.read("rehearsal.toml");
    folder.write(
        "auto.toml",
        lines
            .lines()
            .filter(|line| !line.starts_with("driver"))
            .collect::<Vec<_>>()
            .join("\n"),
    );
    folder.ok("run auto.toml -o run.tidelab");
    let packets = rows(&folder.ok("export run.tidelab"));
    assert_eq!(fates(&packets), fates(&rows(&folder.read("air.csv"))));
    // On a busy machine, the Wio-E5 may be late to listen for a reply.
    let heard = packets
        .iter()
        .filter(|row| row["received"] == "true")
        .count();
    assert!(heard >= 14, "{packets:?}");
}

#[test]
fn makes_that_cannot_hear_each_other_are_refused_once_they_are_known() {
    let (folder, _emulators, ports) = desk("rylr,rnode");
    folder.write(
        "plan.toml",
        edited(
            BENCH,
            &[
                ("\"rnode\"", "\"auto\""),
                ("/dev/ttyUSB0", &ports[0]),
                ("/dev/ttyUSB1", &ports[1]),
            ],
        ),
    );
    assert_says(
        &folder.fails("run plan.toml -o run.tidelab"),
        &["its RNode cannot hear the RYLR of node left", "header"],
    );
    assert!(rows(&folder.read("air.csv")).is_empty() && !folder.path("run.tidelab").exists());
}

#[test]
#[ignore = "needs Reticulum, from the Python package rns"]
fn reticulum_brings_our_rnodes_up_and_passes_a_packet() {
    let (folder, _emulators, ports) = desk("rnode,rnode");
    let peer = |role: &str, port: &str| {
        let mut command = Command::new("python3");
        command
            .args([
                concat!(env!("CARGO_MANIFEST_DIR"), "/tests/reticulum_peer.py"),
                role,
                port,
            ])
            .arg(folder.path(role));
        Process::start(command, folder.path(&format!("{role}.log")))
    };
    let _sender = peer("send", &ports[0]);
    let listener = peer("listen", &ports[1]);
    assert_says(&listener.exits(0), &["heard 'over the water' at -3"]);
}

#[test]
#[ignore = "needs the meshtastic client"]
fn the_meshtastic_client_lists_our_node() {
    let (folder, _emulators, ports) = desk("meshtastic");
    let mut command = Command::new("meshtastic");
    command
        .args(["--port", &ports[0], "--nodes"])
        .env("HOME", folder.path("."));
    assert_says(
        &Process::start(command, folder.path("client.log")).exits(0),
        &["tidelab emulator", "!7de1ab00"],
    );
}
