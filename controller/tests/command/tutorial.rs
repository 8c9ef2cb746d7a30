//! Follows docs/first-tide.md as a reader would. The plan, the commands, the Python script and the
//! expected output are all taken from that page.

use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::Signal;

use crate::common::{
    Folder, Process, Row, assert_says, column, edited, number, rows, seconds, wait_until,
};
use crate::manual::{blocks, calls};

const PAGE: &str = include_str!("../../../docs/first-tide.md");

/// The sections whose commands need no radio and end by themselves, in the page's order.
const DESK_SECTIONS: [&str; 4] = [
    "Find the tide",
    "Check the plan",
    "Simulate the day",
    "Look at the result",
];
const REHEARSAL_SECTION: &str = "Rehearse without radios";
const FIELD_SECTION: &str = "Run it in the field";
const PANDAS_SECTION: &str = "Read it with pandas";

const PLAN_FILE: &str = "first-tide.toml";
const PI_ADDRESS: &str = "pier-pi.local:7471";
const MODEM_PORT: &str = "/dev/ttyUSB0";
const PREFLIGHT_PASSED: &str = "pre-flight: quay and pier hear each other";

/// Returns the text from a heading to the next one.
fn section(title: &str) -> &'static str {
    let heading = format!("\n## {title}\n");
    let (_, rest) = PAGE.split_once(&heading).expect(title);
    rest.split("\n## ").next().unwrap()
}

fn folder_with_the_plan() -> Folder {
    let text = section("Write the plan");
    assert_says(text, &[PLAN_FILE]);
    Folder::with(PLAN_FILE, blocks(text, "toml").next().unwrap())
}

/// Reduces each run of spaces to one, so that the width of a column does not matter.
fn with_single_spaces(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Asserts that the output has each line that the section shows as output.
#[track_caller]
fn assert_prints_what_is_shown(output: &str, title: &str) {
    let output = with_single_spaces(output);
    for line in blocks(section(title), "text").flat_map(str::lines) {
        assert_says(&output, &[&with_single_spaces(line)]);
    }
}

/// Runs the desk sections, and returns the folder with the files that they wrote.
fn follow_the_desk_sections() -> Folder {
    let folder = folder_with_the_plan();
    for title in DESK_SECTIONS {
        let output: String = calls(section(title))
            .into_iter()
            .map(|call| folder.ok(call))
            .collect();
        assert_prints_what_is_shown(&output, title);
    }
    folder
}

/// Starts the page's emulated modems, and waits until they are ready.
fn start_the_modems(folder: &Folder) -> Process {
    let emulate = calls(section(REHEARSAL_SECTION))[0];
    let modems = folder.start(emulate, "emulate.log");
    wait_until("the modems are there", || modems.said().contains("Ctrl-C"));
    modems
}

/// Stops a run after its pre-flight check, since its step waits for a real tide.
fn run_until_the_preflight_passes(folder: &Folder, call: &str) -> String {
    let run = folder.start(call, "run.log");
    wait_until("the radios hear each other", || {
        run.said().contains(PREFLIGHT_PASSED)
    });
    run.signal(Signal::SIGINT);
    run.exits(0)
}

fn agent_program() -> PathBuf {
    let program = Path::new(env!("CARGO_BIN_EXE_tidelab")).with_file_name("tidelab-agent");
    assert!(
        program.exists(),
        "the agent is not built; run `cargo test --workspace`"
    );
    program
}

/// An agent on loopback, which stands in for the Raspberry Pi.
struct Pi {
    _process: Process,
    address: String,
    pairing_code: String,
}

impl Pi {
    fn start(folder: &Folder) -> Self {
        let state = folder.path("pi");
        let mut serve = Command::new(agent_program());
        serve.args(["--listen", "127.0.0.1:0", "--state"]);
        serve.arg(&state).env("HOME", folder.path(""));
        let process = Process::start(serve, folder.path("agent.log"));
        wait_until("the agent listens", || {
            process.said().contains("pairing code")
        });

        let greeting = process.said();
        let (_, rest) = greeting.split_once("listening on ").unwrap();
        let address = rest.split_whitespace().next().unwrap().to_owned();

        let mut print_code = Command::new(agent_program());
        print_code.args(["code", "--state"]).arg(&state);
        let code = String::from_utf8(print_code.output().unwrap().stdout).unwrap();
        Self {
            _process: process,
            address,
            pairing_code: code.trim().to_owned(),
        }
    }
}

#[test]
fn each_command_of_the_tutorial_is_in_a_section_that_is_run() {
    let run_count: usize = DESK_SECTIONS
        .into_iter()
        .chain([REHEARSAL_SECTION, FIELD_SECTION])
        .map(|title| calls(section(title)).len())
        .sum();
    assert_eq!(calls(PAGE).len(), run_count);
}

#[test]
fn the_simulated_day_gives_the_output_and_the_two_fades_that_are_promised() {
    let folder = follow_the_desk_sections();
    assert_says(&folder.read("dry.html"), &["<svg", "SIMULATED"]);

    let packets = rows(&folder.read("dry.csv"));
    let high_water = "2027-03-09T15:16";
    let (rising, falling): (Vec<&Row>, Vec<&Row>) = packets
        .iter()
        .partition(|row| row["time"].as_str() < high_water);
    for (half, promised_time) in [(rising, "13:23"), (falling, "17:08")] {
        let null = half
            .into_iter()
            .min_by(|a, b| number(a, "predicted_dbm").total_cmp(&number(b, "predicted_dbm")))
            .unwrap();
        assert_says(section("Simulate the day"), &[promised_time]);
        let promised = seconds(&format!("2027-03-09T{promised_time}:00Z"));
        assert!((seconds(&null["time"]) - promised).abs() < 60.0, "{null:?}");
        assert!(number(null, "signal_dbm") < -95.0, "{null:?}");

        // The page works these out by hand: they make the extra path one wavelength.
        let level = number(null, "water_level_m");
        assert!((level - 0.66).abs() < 0.01, "{null:?}");
        let heights = number(null, "tx_height_m") * number(null, "rx_height_m");
        assert!((2.0 * heights / 150.0 - 0.345).abs() < 0.002, "{null:?}");
    }
}

#[test]
fn the_rehearsal_passes_its_preflight_check() {
    let [_emulate, run] = calls(section(REHEARSAL_SECTION))[..] else {
        panic!("the rehearsal should have two commands");
    };
    let folder = folder_with_the_plan();
    let modems = start_the_modems(&folder);
    let output = run_until_the_preflight_passes(&folder, run);
    assert_prints_what_is_shown(&output, REHEARSAL_SECTION);
    modems.signal(Signal::SIGINT);
    modems.exits(0);
}

#[test]
fn the_field_commands_work_with_an_agent_and_emulated_modems() {
    let [pair, devices, run, resume] = calls(section(FIELD_SECTION))[..] else {
        panic!("the field day should have four commands");
    };
    let folder = folder_with_the_plan();
    let modems = start_the_modems(&folder);
    let listing = modems.said();
    let ports: Vec<&str> = listing
        .split_whitespace()
        .filter(|word| word.starts_with("/dev/"))
        .collect();
    let [quay_port, pier_port] = ports[..] else {
        panic!("there should be two modems in:\n{listing}");
    };

    let pi = Pi::start(&folder);
    let address = (PI_ADDRESS, pi.address.as_str());
    let code = ("CODE", pi.pairing_code.as_str());
    folder.ok(&edited(pair, &[address, code]));

    // Without these options, the command would also probe any real radio on this machine.
    let only_the_pi = format!("{devices} --agent {} --port {pier_port}", pi.address);
    assert_says(&folder.ok(&only_the_pi), &[pier_port, "wio-e5"]);

    let plan = edited(&folder.read(PLAN_FILE), &[address])
        .replacen(MODEM_PORT, quay_port, 1)
        .replacen(MODEM_PORT, pier_port, 1);
    folder.write(PLAN_FILE, plan);
    assert_says(section(FIELD_SECTION), &[PREFLIGHT_PASSED]);
    run_until_the_preflight_passes(&folder, run);
    folder.ok(resume);

    let exchange = rows(&folder.ok("export day.tidelab --table pre-flight"));
    assert_eq!(column(&exchange, "received"), ["true", "true"]);
}

#[test]
#[ignore = "needs pandas"]
fn pandas_finds_the_fade_at_the_promised_water_level() {
    let folder = follow_the_desk_sections();
    let text = section(PANDAS_SECTION);
    let call = blocks(text, "sh").next().unwrap().trim();
    let (python, script) = call.split_once(' ').unwrap();
    folder.write(script, blocks(text, "python").next().unwrap());

    let mut command = Command::new(python);
    command.arg(script).current_dir(folder.path("."));
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{errors}");
    assert_prints_what_is_shown(&String::from_utf8_lossy(&output.stdout), PANDAS_SECTION);
}
