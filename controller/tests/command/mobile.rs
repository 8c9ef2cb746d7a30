//! Routes in the simulator, and tracks from files.

use std::fs;

use serde_json::Value;
use tidelab::site::track::Track;
use tidelab::support::problem::Source;
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_sim::receiver::sentence;

use crate::common::{Folder, assert_says, edited, number, rows, seconds, shared};

/// 2025-01-01 00:00 UTC.
const START: i64 = 1_735_689_600;
const PLAN: &str = r#"
region = "none"
site.tide = "none"
radio = { frequency = "868 MHz", power = "14 dBm" }
nodes.quay = { position = [0, 10], height = "4 m" }
nodes.boat = { position = [0, 10.001], height = "1 m", mount = "floating" }
steps = [{ mode = "ping", from = "quay", every = "1 s", count = 100 }]
"#;

fn track(text: &str) -> (Track, String) {
    let mut notes = Vec::new();
    (
        Track::parse(
            &Source {
                name: "file".into(),
                text: text.into(),
            },
            None,
            &mut notes,
        )
        .unwrap(),
        notes.join("\n"),
    )
}

/// With its check.
fn nmea(body: &str) -> String {
    format!(
        "${body}*{:02X}\r\n",
        body.bytes().fold(0, |check, byte| check ^ byte)
    )
}

#[test]
#[ignore = "needs ../shared"]
fn the_shared_mobile_plan_sails_its_laps_and_holds() {
    let folder = Folder::with(
        "mobile.toml",
        fs::read(shared("plans/mobile.toml")).unwrap(),
    );
    folder.ok("run mobile.toml --sim -o run");
    let packets = rows(&folder.ok("export run"));
    let start = seconds(&packets[0]["time"]) - 0.025;
    // The waypoints are 4.78 and 99.84 m from the quay.
    for row in &packets {
        let lap = (seconds(&row["time"]) - start) % (2.0 * 95.06 + 30.0);
        let expected = 4.78 + lap.min(95.06).min(2.0 * 95.06 + 30.0 - lap);
        assert!(
            (number(row, "distance_m") - expected).abs() < 0.6,
            "{row:?} is not at {expected} m"
        );
    }
    assert!((seconds(&packets[packets.len() - 1]["time"]) - start - 440.0).abs() < 3.0);
}

#[test]
fn leixoes_crosses_the_null_on_each_of_its_fifteen_trips() {
    let folder = Folder::with_ready_plans();
    folder.ok("run leixoes-auv.toml --sim -o run");
    let packets: Vec<_> = rows(&folder.ok("export run"))
        .into_iter()
        .filter(|row| row["tx"] == "quay")
        .collect();
    let is_far = |row: &crate::common::Row| number(row, "distance_m") > 95.0;
    assert_eq!(
        packets
            .windows(2)
            .filter(|pair| !is_far(&pair[0]) && is_far(&pair[1]))
            .count(),
        15
    );
    let mean = |range: std::ops::Range<f64>| {
        let within: Vec<_> = packets
            .iter()
            .filter(|row| range.contains(&number(row, "distance_m")))
            .collect();
        within
            .iter()
            .map(|row| number(row, "rssi_dbm"))
            .sum::<f64>()
            / within.len() as f64
    };
    // The full model's last null is at 6.7 m.
    assert!(mean(6.5..7.3) < mean(4.0..5.0) - 5.0 && mean(6.5..7.3) < mean(9.0..12.0) - 3.0);
}

#[test]
fn a_route_is_written_for_a_plotter_and_for_an_autopilot() {
    let folder = Folder::with_ready_plans();
    let changes = [
        ("laps = 15", "laps = 2"),
        ("4373, -8.704882]", "4373, -8.704882], hold = '30 s'"),
        ("round trips\"", "a<b\""),
        ("1 m/s", "2 kn"),
    ];
    folder.write(
        "plan.toml",
        edited(&folder.read("leixoes-auv.toml"), &changes),
    );
    folder.ok("check plan.toml --route out.gpx");
    assert_says(
        &folder.read("out.gpx"),
        &[
            "<name>a&lt;b</name>",
            "<rtept lat=\"41.184373\" lon=\"-8.704882\"><name>WP4</name><desc>hold 30 s",
        ],
    );
    folder.ok("check plan.toml --route out.plan");
    let mission: Value = serde_json::from_str(&folder.read("out.plan")).unwrap();
    let items = mission["mission"]["items"].as_array().unwrap();
    assert_eq!(
        items
            .iter()
            .map(|item| item["command"].as_u64().unwrap())
            .collect::<Vec<_>>(),
        [178, 16, 16, 16, 16, 16]
    );
    assert!(
        (items[0]["params"][1].as_f64().unwrap() - 1.0289).abs() < 1e-4
            && mission["fileType"] == "Plan"
    );
    assert_eq!(
        items[2]["params"],
        serde_json::json!([30.0, 1.0, 0, null, 41.184373, -8.704882, 0])
    );
    assert_says(
        &folder.fails("check bench.toml --route out.gpx"),
        &["has no route"],
    );
}

#[test]
#[ignore = "needs ../shared"]
fn our_fixes_equal_gpsds_and_every_other_file_reads() {
    let read = |name: &str| {
        tidelab::support::input::read(shared(&format!("data/gps/{name}")).as_ref())
            .unwrap()
            .text
    };
    let reports = read("multi-constellation.gpsd.jsonl");
    let report = |line: &str| {
        let report: Value = serde_json::from_str(line).unwrap();
        Some((
            seconds(report["time"].as_str()?),
            report["lat"].as_f64()?,
            report["lon"].as_f64()?,
        ))
    };
    let mut theirs: Vec<_> = reports.lines().filter_map(report).collect();
    theirs.dedup();
    let (ours, _) = track(&read("multi-constellation.nmea"));
    assert_eq!((ours.fixes().len(), theirs.len()), (29, 29));
    for ((time, position), (second, latitude, longitude)) in ours.fixes().iter().zip(theirs) {
        assert!(
            time.0 as f64 == second * 1e6
                && (position.latitude - latitude)
                    .abs()
                    .max((position.longitude - longitude).abs())
                    < 1e-9
        );
    }
    for (name, mark) in [
        ("ais-transponder.nmea", "$GPGLL"),
        ("boat-instruments.nmea", "$GPGLL"),
        ("lake-race.gpx", "<trkpt"),
    ] {
        let text = read(name);
        let (track, notes) = track(&read(name));
        assert_eq!(
            (track.fixes().len(), &notes[..]),
            (text.matches(mark).count(), ""),
            "{name}"
        );
    }
    assert_eq!(track(&reports).0.fixes().len(), 29);
}

#[test]
fn gll_with_zda_from_any_talker_is_dated_across_midnight() {
    let text = [
        nmea("IIGLL,3838.70,N,00906.06,W,235958,A,A"),
        "!AIVDM,1,1,,A,13aEOK?P00PD2wVMdLDRhgvL289?,0*26\r\n".into(),
        nmea("IIZDA,235958,31,12,24,00,00"),
        nmea("IIGLL,3838.70,N,00906.06,W,235959,V,N"),
        nmea("INGGA,000000,0000.00,N,00000.00,E,1,08,1.0,0,M,,M,,"),
        "\\s:buoy*00\\".to_owned() + &nmea("IIGLL,3838.76,N,00906.06,W,000001,A,A"),
        nmea("IIGLL,3838.76,N,00906.06,W,000002,A,A").replace("3838", "3938"),
        nmea("IIGLL,3838.80,N,00906.06,W,000003,A,E"),
    ];
    let (track, notes) = track(&text.concat());
    assert_eq!(
        track
            .fixes()
            .iter()
            .map(|(time, _)| time.0 / 1_000_000 - START)
            .collect::<Vec<_>>(),
        [-2, 1]
    );
    let between = track.at(UtcTime(START * 1_000_000)).unwrap();
    assert!(
        (between.latitude - 38.645_666_7).abs() < 1e-7 && (between.longitude + 9.101).abs() < 1e-9
    );
    assert_says(&notes, &["3 entries have no fix", "1 entries are damaged"]);
}

#[test]
fn a_track_is_added_after_the_day_and_a_stale_fix_places_nothing() {
    let folder = Folder::with("plan.toml", PLAN);
    folder.ok("run plan.toml --sim -o run");
    // Along the equator at 1.113195 m/s, with no fix from the 40th second to the 70th, by a clock
    // an hour ahead.
    let fix = |second: i64| {
        sentence(
            UtcTime((START + 3600 + second) * 1_000_000),
            Position {
                latitude: 0.0,
                longitude: 10.001 + second as f64 * 1e-5,
            },
        )
    };
    folder.write(
        "boat.nmea",
        (0..=40)
            .chain(70..=110)
            .step_by(2)
            .map(fix)
            .collect::<String>(),
    );
    assert_says(
        &folder.fails("import boat.nmea -o run --node boat"),
        &["runs from 2025-01-01 01:00:00", "--shift"],
    );
    assert_says(
        &folder.exits(2, "import boat.nmea -o run --shift -1h").1,
        &["--node"],
    );
    for _ in 0..2 {
        assert_eq!(
            folder.json("import boat.nmea -o run --node boat --shift -1h")["track"]["fixes"],
            41
        );
    }
    assert_eq!(rows(&folder.ok("export run --table positions")).len(), 41);
    for row in rows(&folder.ok("export run")) {
        match seconds(&row["time"]) - START as f64 {
            41.0..70.0 => assert_eq!(
                [&row["distance_m"], &row["predicted_dbm"], &row["latitude"]],
                ["", "", ""]
            ),
            40.0..41.0 | 70.0..71.0 => {}
            second => assert!(
                (number(&row, "distance_m") - 1.113_195 * (100.0 + second)).abs() < 0.01,
                "{row:?}"
            ),
        }
    }
    assert_says(&folder.ok("compare run"), &["29 packets have no fresh fix"]);
    assert_eq!(folder.files(), ["boat.nmea", "plan.toml", "run"]);
}

#[test]
fn a_simulated_boat_follows_the_gpx_in_its_plan_even_if_that_is_cut_short() {
    let edits = [
        (
            "position = [0, 10.001]",
            "gps = 'boat.gpx', chip = 'corrected'",
        ),
        (
            "position = [0, 10]",
            "position = [0, 10], chip = 'corrected'",
        ),
    ];
    let folder = Folder::with("plan.toml", edited(PLAN, &edits));
    assert_says(
        &folder.exits(0, "check plan.toml").1,
        &["boat.gpx cannot be read yet"],
    );
    let point = |minute: u32| {
        format!(
            "<trkpt lon='10.0{}' lat='0'><time>2024-05-01T12:0{minute}:00+02:00</time></trkpt>",
            minute + 1
        )
    };
    folder.write(
        "boat.gpx",
        format!(
            "<?xml version='1.0'?><gpx><trk><trkseg>{}<trkpt la",
            (0..4).map(point).collect::<String>()
        ),
    );
    assert_says(
        &folder.exits(0, "run plan.toml --sim -o run").1,
        &["cut short"],
    );
    fs::remove_file(folder.path("boat.gpx")).unwrap();
    for row in rows(&folder.ok("export run")) {
        let minutes = (seconds(&row["time"]) - seconds("2024-05-01T10:00:00Z")) / 60.0;
        assert!((number(&row, "distance_m") - 1113.195 * (1.0 + minutes)).abs() < 0.01);
        assert!((number(&row, "rssi_dbm") - number(&row, "predicted_dbm")).abs() < 0.51);
    }
}
