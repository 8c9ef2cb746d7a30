//! The bundled tide stations, against NOAA, observations, utide and the database's own predictor.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use tidelab::site::tide::stations::{Station, bundled};
use tidelab_models::time::UtcTime;

use crate::common::{Folder, assert_says, rows, shared};
use crate::levels::{levels, rms, utide};

/// 2024-06-17, so that a month from here lies about the middle of the year.
const START: UtcTime = UtcTime(1_718_582_400_000_000);
const HOUR: i64 = 3_600_000_000;
const HOURS: i64 = 720;

fn month(station: Station) -> Vec<f64> {
    let tide = bundled().gauge(station, None).unwrap().tide();
    (0..=HOURS)
        .map(|hour| tide.level(START.offset(hour * HOUR)).0)
        .collect()
}

/// The median, and the greatest.
fn summary(mut values: Vec<f64>) -> (f64, f64) {
    values.sort_by(f64::total_cmp);
    (values[values.len() / 2], values[values.len() - 1])
}

/// Evaluates `body` for each station `s`, with its `predictor`, and `start` and `end`.
fn ask_the_database(stations: &[Station], body: &str) -> Vec<Value> {
    let ids: Vec<&str> = stations.iter().map(|station| station.id).collect();
    let script = format!(
        "Promise.all([import('@neaps/tide-database'), import('@neaps/tide-predictor')]).then(([database, library]) => {{
            const [start, end] = [new Date({}), new Date({})];
            console.log(JSON.stringify({}.map(id => {{
                const s = database.stations.find(one => one.id == id);
                const predictor = library.useStation({{ ...s, datums: s.datums, harmonic_constituents: s.harmonic_constituents }});
                return {body};
            }})));
        }})",
        START.0 / 1000,
        (START.0 + HOURS * HOUR) / 1000,
        json!(ids)
    );
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("stations");
    let output = Command::new("node")
        .args(["-e", &script])
        .current_dir(folder)
        .output();
    let output = output.expect("run `cargo xtask stations --check` first");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    serde_json::from_slice(&output.stdout).unwrap()
}

fn every(stride: usize, source: &str, subordinate: bool) -> Vec<Station<'static>> {
    let wanted = |station: &&Station| {
        station.id.starts_with(source) && station.is_subordinate() == subordinate
    };
    bundled()
        .all()
        .iter()
        .filter(wanted)
        .step_by(stride)
        .copied()
        .collect()
}

#[test]
fn high_water_off_lisbon_needs_no_file() {
    let (csv, notes) = Folder::new().exits(
        0,
        "tide extremes --near 38.645,-9.105 --from 2019-11-23 --to 2019-11-23T15:00",
    );
    let high = rows(&csv)
        .into_iter()
        .find(|row| row["kind"] == "high")
        .unwrap();
    println!("high water at {}", high["time"]);
    assert!(("2019-11-23T11:37".."2019-11-23T11:57").contains(&&high["time"][..]));
    assert_says(&notes, &["Cascais", "27.6 km off", "CC BY 4.0"]);
    assert_says(
        &Folder::new()
            .exits(0, "tide predict --near -40,-130 --from now --to now")
            .1,
        &["is far off"],
    );
}

#[test]
fn every_station_reads_and_has_its_credit() {
    assert!(bundled().all().len() > 5800);
    for station in bundled().all() {
        assert!(
            bundled().gauge(*station, None).is_ok() && !station.credit().contains("-NC"),
            "{}",
            station.id
        );
    }
    let found = Folder::new().json("tide stations tromso");
    assert_says(&found[0].to_string(), &["Tromsø", "CC BY 4.0"]);
    assert_says(
        &Folder::new().fails("tide predict --station harbor --from now --to now"),
        &["not one", "such as"],
    );
}

#[test]
#[ignore = "needs ../shared"]
fn the_bundled_honolulu_is_within_two_millimetres_of_noaa() {
    let noaa = fs::read_to_string(shared("data/tide/honolulu-predictions.csv")).unwrap();
    let expected: Vec<f64> = noaa
        .lines()
        .filter_map(|line| line.split(',').nth(1)?.trim().parse().ok())
        .collect();
    let call =
        "tide predict --station noaa/1612340 --datum MLLW --from 2023-08-29 --to 2023-08-30T23:54";
    let error = 1e3 * rms(&levels(&Folder::new().ok(call)), &expected);
    println!("Honolulu, bundled: {error:.2} mm");
    assert!(error < 2.0);
}

#[test]
#[ignore = "needs Node.js, and the packages that `cargo xtask stations` installs"]
fn sources_match_the_databases_predictor() {
    let body = "predictor.getTimelinePrediction({ start, end, timeFidelity: 3600, datum: 'MSL', nodeCorrections: \
                id.startsWith('noaa') ? 'schureman' : 'iho' }).timeline.map(point => point.level)";
    for (source, stride, median, worst) in [("noaa", 30, 0.007, 0.025), ("ticon", 50, 0.025, 0.15)]
    {
        let stations = every(stride, source, false);
        let error = |(station, theirs): (&Station, Value)| {
            rms(
                &month(*station),
                &serde_json::from_value::<Vec<f64>>(theirs).unwrap(),
            )
        };
        let errors = summary(
            stations
                .iter()
                .zip(ask_the_database(&stations, body))
                .map(error)
                .collect(),
        );
        println!(
            "{source}, {} stations: median and worst {errors:.4?} m RMS",
            stations.len()
        );
        assert!(errors.0 < median && errors.1 < worst);
    }
}

#[test]
#[ignore = "needs Node.js, and the packages that `cargo xtask stations` installs"]
fn subordinate_stations_match_the_databases_predictor() {
    let stations = every(60, "noaa", true);
    let body = "predictor.getExtremesPrediction({ start, end, nodeCorrections: 'schureman' }).extremes\
                .map(one => [+one.time, one.level, one.high]).concat([s.chart_datum])";
    let mut minutes = Vec::new();
    let mut metres = Vec::new();
    for (station, theirs) in stations.iter().zip(ask_the_database(&stations, body)) {
        let (datum, theirs) = theirs.as_array().unwrap().split_last().unwrap();
        let gauge = bundled().gauge(*station, None).unwrap();
        let datum = gauge.datum(datum.as_str().unwrap()).unwrap();
        let apart = |ours: &tidelab_models::tide::Extreme| {
            let alike = theirs.iter().filter(|one| one[2] == ours.is_high);
            let apart = |one: &Value| {
                (
                    (one[0].as_f64().unwrap() / 6e4 - ours.time.0 as f64 / 6e7).abs(),
                    (one[1].as_f64().unwrap() - (ours.level - datum).0).abs(),
                )
            };
            alike
                .map(apart)
                .min_by(|one, other| one.0.total_cmp(&other.0))
                .unwrap()
        };
        let (times, heights) = gauge
            .tide()
            .extremes(START.offset(24 * HOUR)..=START.offset(600 * HOUR))
            .iter()
            .map(apart)
            .unzip();
        minutes.push(summary(times).0);
        metres.push(summary(heights).0);
    }
    let minutes = summary(minutes);
    let metres = summary(metres);
    println!(
        "{} subordinate stations: median and worst {minutes:.2?} min, {metres:.4?} m",
        stations.len()
    );
    assert!(minutes.1 < 12.0 && metres.1 < 0.05);
}

/// Kartverket analyses with utide's method. Its names for the few that differ are given here.
#[test]
#[ignore = "needs utide, Node.js, and the packages that `cargo xtask stations` installs"]
fn kartverket_matches_utide() {
    let stations = every(8, "kartverket", false);
    let folder = Folder::new();
    let mut errors = Vec::new();
    for (station, mut constituents) in stations
        .iter()
        .zip(ask_the_database(&stations, "s.harmonic_constituents"))
    {
        for one in constituents.as_array_mut().unwrap() {
            let name = one["name"]
                .as_str()
                .unwrap()
                .to_uppercase()
                .replace("_KV", "");
            let known = [
                ("SIGMA1", "SIG1"),
                ("GAMMA2", "GAM2"),
                ("ALPHA2", "H1"),
                ("M(KS)2", "H2"),
                ("LAMBDA2", "LDA2"),
                ("THETA1", "THE1"),
            ];
            one["name"] = known
                .iter()
                .find(|(theirs, _)| *theirs == name)
                .map_or(&name[..], |(_, utides)| utides)
                .into();
        }
        folder.write("given.json", constituents.to_string());
        let ours = folder.ok(&format!(
            "tide predict --station {} --from 2024-06-17 --to 2024-07-17 --step 1h",
            station.id
        ));
        folder.write("ours.csv", &ours);
        errors.push(rms(
            &levels(&ours),
            &utide(
                &folder,
                &format!("sum given.json {} ours.csv", station.position.latitude),
            ),
        ));
    }
    let errors = summary(errors);
    println!(
        "Kartverket, {} stations: median and worst {errors:.4?} m RMS",
        stations.len()
    );
    assert!(errors.1 < 0.01);
}

/// TICON-4 has gauges at or beside many of NOAA's.
#[test]
fn sources_agree_but_for_the_networks_that_are_never_chosen() {
    let noaa = every(1, "noaa", false);
    let mut errors = [Vec::new(), Vec::new()];
    for station in every(1, "ticon", false) {
        let is_near =
            |other: &&Station| (other.position.latitude - station.position.latitude).abs() < 0.02;
        let twin = noaa
            .iter()
            .filter(is_near)
            .find(|other| other.position.distance(station.position).0 < 2000.0);
        errors[usize::from(station.is_mistimed())]
            .extend(twin.map(|twin| rms(&month(station), &month(*twin))));
        assert!(
            !station.is_mistimed() || bundled().nearest(station.position).unwrap().id != station.id
        );
    }
    let [(count, sound), (_, mistimed)] = errors.map(|errors| (errors.len(), summary(errors).0));
    println!(
        "TICON-4 beside NOAA, {count} gauges: median {sound:.3} m RMS, and {mistimed:.3} m for the mistimed"
    );
    assert!(count > 50 && sound < 0.08 && mistimed > 0.2);
}

/// TICON-4 counts these phases from another origin. Taken as they stand, they would leave 11 to 32
/// mm of each.
#[test]
#[ignore = "needs ../shared"]
fn derby_leaves_none_of_the_turned_constituents_in_its_own_record() {
    let folder = Folder::with(
        "gauge",
        fs::read(shared("data/tide/derby-gesla.txt")).unwrap(),
    );
    let predict = |source| {
        levels(&folder.ok(&format!(
            "tide predict {source} --from 2014-01-02 --to 2016-12-01 --step 1h"
        )))
    };
    let gauge = predict("--file gauge");
    let ours = predict("--station ticon/derby-dydby01-aus-bom");
    let known: Vec<usize> = (0..gauge.len())
        .filter(|hour| !gauge[*hour].is_nan())
        .collect();
    let mean = |value: &dyn Fn(usize) -> f64| {
        known.iter().map(|hour| value(*hour)).sum::<f64>() / known.len() as f64
    };
    let datum = mean(&|hour| gauge[hour] - ours[hour]);
    for name in ["M1", "R3", "2MK5", "2MO5"] {
        let [cosine, sine] = [0, 90].map(|phase| {
            let constituents = json!([{ "name": name, "amplitude": 1, "phase": phase }]);
            folder.write(
                "one",
                json!({ "tidelab_fit": 1, "harmonic_constituents": constituents }).to_string(),
            );
            let wave = predict("--file one");
            mean(&|hour| wave[hour] * (gauge[hour] - ours[hour] - datum))
                / mean(&|hour| wave[hour].powi(2))
        });
        assert!(
            cosine.hypot(sine) < 0.006,
            "{name}: {} m are left",
            cosine.hypot(sine)
        );
    }
}
