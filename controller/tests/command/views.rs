//! Each view of the dashboard, its alarms and its notes.

use std::time::Duration;

use ratatui::crossterm::event::KeyCode;
use tidelab::dashboard::{Dashboard, View};
use tidelab::recording::{Event, EventKind, Writer};
use tidelab_models::time::UtcTime;

use crate::common::{BENCH, Folder, assert_says, edited, rows};

/// 2025-01-01 00:00 UTC, and so many seconds.
fn at(second: i64) -> UtcTime {
    UtcTime((1_735_689_600 + second) * 1_000_000)
}

const BOAT: &str = r#"
name = "harbour"
region = "none"
site.tide = "ticon/cascais-209-prt-uhslc_fd"
radio = { kind = "wifi", frequency = "2412 MHz", power = "-6 dBm" }
nodes.quay = { position = [38.69, -9.42], height = "5 m" }
nodes.buoy = { position = [38.6895, -9.4212], height = "1 m", mount = "floating" }
nodes.boat = { gps = "/dev/ttyUSB2", height = "1 m", mount = "floating" }
sim.shadowing = "1 dB"
[[steps]]
name = "triangle"
mode = "ping"
from = "quay"
to = ["boat", "buoy"]
every = "1 s"
[steps.route]
speed = "2 m/s"
laps = 1
waypoints = [{ position = [38.6898, -9.42] }, { position = [38.688, -9.419], hold = "30 s" }, { position = [38.688, -9.423] }]
"#;

fn open(plan: &str) -> (Folder, Dashboard) {
    let folder = Folder::with("plan.toml", plan);
    folder.ok("run plan.toml --sim -o run");
    let dashboard = Dashboard::open(&folder.path("run"), None).unwrap();
    (folder, dashboard)
}

fn screen(dashboard: &Dashboard) -> String {
    dashboard.frame(200, 30).join("\n")
}

fn press(dashboard: &mut Dashboard, keys: &str) {
    let code = |key| match key {
        '\n' => KeyCode::Enter,
        '↓' => KeyCode::Down,
        key => KeyCode::Char(key),
    };
    keys.chars()
        .for_each(|key| dashboard.press(code(key).into(), None));
    dashboard.advance(Duration::ZERO).unwrap();
}

#[test]
fn each_view_at_both_sizes() {
    let (_folder, mut dashboard) = open(BOAT);
    dashboard.seek(at(400));
    press(&mut dashboard, "↓");
    for (key, (_, name)) in ('1'..).zip(View::ALL) {
        press(&mut dashboard, &key.to_string());
        for (width, height) in [(80, 24), (160, 48)] {
            insta::assert_snapshot!(
                format!("{name}_{width}x{height}"),
                dashboard.frame(width, height).join("\n")
            );
        }
        for (width, height) in [
            (0, 0),
            (1, 1),
            (12, 3),
            (59, 17),
            (60, 18),
            (120, 19),
            (400, 120),
        ] {
            assert_eq!(dashboard.frame(width, height).len(), usize::from(height));
        }
    }
    press(&mut dashboard, "?");
    insta::assert_snapshot!("keys", dashboard.frame(80, 24).join("\n"));
    press(&mut dashboard, "q2x");
    assert_says(&screen(&dashboard), &["over water level"]);
}

/// The second waypoint is 200 m south and 87 m east of the first, so at 156° and 218 m. The boat
/// leaves at 1.5 s and is within 10 m of it at 105.5 s, when the hold of 30 s begins.
#[test]
fn the_helm_is_told_where_to_steer_and_when_to_hold() {
    let (_folder, mut dashboard) = open(BOAT);
    dashboard.seek(at(12));
    assert_says(
        &screen(&dashboard),
        &[
            "boat: steer 156°T SE, 19",
            "m to waypoint 2 of 4",
            "next null in",
            "good zone",
        ],
    );
    dashboard.seek(at(127));
    assert_says(
        &screen(&dashboard),
        &["HOLD 9 s at waypoint 2 of 4, then steer 270°T W, 348 m"],
    );
}

#[test]
fn alarms_say_what_to_do_and_can_be_put_aside() {
    let plan = edited(BENCH, &[("count = 20", "count = 60")]);
    let (folder, _) = open(&plan);
    let mut writer = Writer::open(&folder.path("run")).unwrap();
    writer
        .note(&Event::new(
            at(20),
            Some(1),
            EventKind::Battery,
            "battery at 3.41 V",
        ))
        .unwrap();
    writer
        .note(&Event::new(
            at(5),
            None,
            EventKind::Alarm,
            "pi: the agent's disk has under 100 MB left; free some space",
        ))
        .unwrap();
    folder.write("loud.toml", edited(&plan, &[("14 dBm", "29 dBm")]));
    let mut dashboard = Dashboard::open(
        &folder.path("run"),
        Some(tidelab::plan::Plan::load(&folder.path("loud.toml")).unwrap()),
    )
    .unwrap();
    dashboard.seek(at(100));
    for alarm in [
        "free some space [a: next of 2 more]",
        "right: battery at 3.41 V; change or charge it",
        "left → right is 15 dB under its prediction; check the antennas",
    ] {
        assert_says(&dashboard.frame(200, 30)[1], &[alarm]);
        press(&mut dashboard, "a");
    }
    assert!(dashboard.frame(200, 30)[1].starts_with('┌'));

    let (folder, mut dashboard) = open(BOAT);
    dashboard.seek(at(100));
    assert!(!screen(&dashboard).contains("no fix"));
    let database = rusqlite::Connection::open(folder.path("run")).unwrap();
    database
        .execute("DELETE FROM positions WHERE time_us > ?", [at(70).0])
        .unwrap();
    let mut dashboard = Dashboard::open(&folder.path("run"), None).unwrap();
    dashboard.seek(at(100));
    assert_says(
        &screen(&dashboard),
        &["boat: no fix for 30 s, so no distances. check its GPS's cable"],
    );
}

#[test]
fn looking_at_another_model_raises_no_alarm() {
    // At 890 m between antennas 1 m high, free space is 27 dB stronger than two rays are.
    let (_folder, mut dashboard) =
        open(&edited(BENCH, &[("38.6450, -9.1009", "38.6530, -9.1010")]));
    dashboard.seek(at(38));
    let mut shown = String::new();
    for _ in 0..4 {
        press(&mut dashboard, "m");
        shown += &screen(&dashboard);
    }
    assert!(
        shown.contains("free-space") && !shown.contains("check the antennas"),
        "{shown}"
    );
}

#[test]
fn a_note_is_kept_with_its_time_and_no_text_steers_the_terminal() {
    let (folder, mut dashboard) = open(&edited(
        BOAT,
        &[
            ("harbour", "\\u001b[2J"),
            ("nodes.buoy", "nodes.\"b\\u001b]0;\""),
            ("\"buoy\"", "\"b\\u001b]0;\""),
        ],
    ));
    dashboard.seek(at(75));
    press(&mut dashboard, "n=Ferry \u{1b}[31mpassed, q 5\n");
    let notes = rows(&folder.ok("export run --table events"));
    assert!(
        notes
            .iter()
            .any(|row| row["time"].starts_with("2025-01-01T00:01:15")
                && row["text"] == "'=Ferry [31mpassed, q 5")
    );
    for key in '1'..='5' {
        press(&mut dashboard, &key.to_string());
        assert!(!screen(&dashboard).contains('\u{1b}'));
    }
    assert_says(&screen(&dashboard), &["00:01:15 =Ferry [31mpassed"]);
}

#[test]
fn two_hundred_nodes_fit_and_scroll() {
    let node = |node: u32| {
        format!(
            "nodes.n{node} = {{ position = [50.0{:02}, 1.0{:02}], height = '2 m' }}\n",
            node / 20,
            node % 20
        )
    };
    let step = |first: u32| {
        let to: Vec<String> = (first + 1..first + 20)
            .map(|node| format!("n{node}"))
            .collect();
        format!(
            "[[steps]]\nmode = 'ping'\nfrom = 'n{first}'\nto = {to:?}\nevery = '1 s'\ncount = 1\n"
        )
    };
    let head =
        "region = 'none'\nsite.tide = 'none'\nradio = { kind = 'wifi', frequency = '2412 MHz', power = '0 dBm' }\n"
            .to_owned();
    let (_folder, mut dashboard) = open(
        &[head]
            .into_iter()
            .chain((0..200).map(node))
            .chain((0..200).step_by(20).map(step))
            .collect::<String>(),
    );
    assert_says(&dashboard.frame(80, 24).join("\n"), &["200 in all"]);
    press(&mut dashboard, &format!("4{}", "↓".repeat(250)));
    let frame = dashboard.frame(80, 24).join("\n");
    assert_says(&frame, &["Nodes, 200 of 200", "▸n199"]);
    insta::assert_snapshot!("two_hundred_nodes", frame);
}

#[test]
fn the_readmes_picture_is_what_the_program_draws() {
    let folder = Folder::new();
    folder.ok("demo -o demo");
    folder.ok("replay demo --at 2025-06-11T17:00 --size 104x28 -o picture.svg");
    let shown = std::fs::read_to_string(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../docs/dashboard.svg"
    ))
    .unwrap();
    assert!(
        shown == folder.read("picture.svg"),
        "run `cargo xtask picture`"
    );
}
