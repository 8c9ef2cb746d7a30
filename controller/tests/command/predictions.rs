//! `tide predict` against NOAA's own predictions, and `link predict` against published figures.

use std::fs;

use serde_json::Value;

use crate::common::{Folder, assert_says, number, rows, shared};

fn rms_millimetres(csv: &str, expected: &[f64]) -> f64 {
    let levels = rows(csv);
    assert_eq!(levels.len(), expected.len());
    let squares = levels
        .iter()
        .zip(expected)
        .map(|(row, expected)| (number(row, "level_m") - expected).powi(2));
    1000.0 * (squares.sum::<f64>() / expected.len() as f64).sqrt()
}

#[test]
#[ignore = "needs ../shared"]
fn honolulu_is_within_two_millimetres_of_noaa() {
    let noaa = fs::read_to_string(shared("data/tide/honolulu-predictions.csv")).unwrap();
    // They are above MLLW, which is 0.251 m under mean sea level.
    let level = |line: &str| Some(line.split(',').nth(1)?.trim().parse::<f64>().ok()? - 0.251);
    let expected: Vec<f64> = noaa.lines().filter_map(level).collect();
    let error = |name: &str| {
        let folder = Folder::with(
            "file",
            fs::read(shared(&format!("data/tide/{name}"))).unwrap(),
        );
        rms_millimetres(
            &folder.ok("tide predict --file file --from 2023-08-29 --to 2023-08-30~23:54"),
            &expected,
        )
    };
    let table = error("honolulu-harmonics.tsv");
    let json = error("honolulu-harcon.json");
    println!("Honolulu: {table:.2} mm from the table, {json:.2} mm from the JSON");
    assert!(table < 2.0);
    // Its amplitudes are rounded to 0.01 ft, which is 3 mm, in each of some twenty constituents.
    assert!(json < 6.0);
}

#[test]
#[ignore = "needs ../shared"]
fn ten_stations_are_within_two_millimetres_of_noaa() {
    let files = fs::read_dir(shared("data/tide/noaa-stations"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let files: Vec<String> = files
        .map(|path| path.display().to_string())
        .filter(|path| path.ends_with("-constituents.json"))
        .collect();
    assert_eq!(files.len(), 10);
    for file in files {
        let noaa: Value = serde_json::from_slice(
            &fs::read(file.replace("-constituents.", "-predictions.")).unwrap(),
        )
        .unwrap();
        let levels = noaa["predictions"].as_array().unwrap().iter();
        let expected: Vec<f64> = levels
            .map(|level| level["v"].as_str().unwrap().parse().unwrap())
            .collect();
        let call = "tide predict --file file --from 2021-01-01 --to 2021-01-01~23:00 --step 1h --datum STND";
        let error = rms_millimetres(
            &Folder::with("file", fs::read(&file).unwrap()).ok(call),
            &expected,
        );
        println!("{file}: {error:.2} mm");
        assert!(error < 2.0);
    }
}

#[test]
fn a_solar_tide_is_a_plain_cosine_in_any_unit_and_datum() {
    // S2 has no nodal correction, and its equilibrium tide peaks at midnight UTC.
    let folder = Folder::with("table", "Name;Amplitude;Phase\nS2;10,0;90\n");
    let json = r#"{"harmonic_constituents": [{"name": "S2", "amplitude": 1, "phase": 90}], "datums": {"MSL": 5, "LAT": 3}}"#;
    folder.write("json", json);
    let times = "--from 2024-03-01~01:00 --to 2024-03-01~09:00 --step 3h --timezone Europe/Paris";
    let expected = "time,level_m\n2024-03-01T00:00:00Z,0\n2024-03-01T03:00:00Z,3.048\n2024-03-01T06:00:00Z,0\n\
                    2024-03-01T08:00:00Z,-2.6396\n";
    assert_eq!(
        folder.ok(&format!("tide predict --file table --unit ft {times}")),
        expected
    );
    assert_eq!(
        folder.json(&format!("tide predict --file json --datum lat {times}"))[1]["level_m"],
        3.0
    );
    assert_says(
        &folder.fails(&format!("tide predict --file json --datum MLLW {times}")),
        &["no datum MLLW", "LAT"],
    );
}

#[test]
fn a_tide_file_that_would_give_wrong_levels_is_refused() {
    for (text, parts) in [
        ("Name,Amplitude,Phase\nM2,1,x\n", ["line 2", "phase \"x\""]),
        (
            "Name,Amplitude,Phase\nM2,115,60\n",
            ["line 2", "check the unit"],
        ),
        (
            "Name,Amplitude,Phase\nM2,1,60\nm2,1,60\n",
            ["line 3", "twice"],
        ),
        (
            "Name,Amplitude,Phase\nM2,1,60\nS 2,0.4,60\n",
            ["S 2", "0.400 m off"],
        ),
        (
            r#"{"units": "feet", "HarmonicConstituents": []}"#,
            ["no tidal constituents", "subordinate"],
        ),
        (r#"{"units": "feet", "Harmonic"#, ["broken", "line 1"]),
    ] {
        assert_says(
            &Folder::with("file", text)
                .fails("tide predict --file file --from 2024-01-01 --to 2024-01-02"),
            &parts,
        );
    }
}

/// The two sites of M. Gutiérrez Gaitán, *Real-Time Overwater Wireless Network Design*. The
/// expected powers were recomputed from its equations with NumPy.
#[test]
fn porto_lake_and_seixal_bay_are_within_a_fifth_of_a_decibel() {
    for (megahertz, eirp, distance, heights, permittivity, expected) in [
        (2412, 30.0, 88.75, (1.45, 1.45), 81, -45.9),
        (2412, 30.0, 130.11, (1.45, 1.45), 81, -50.6),
        (2412, 30.0, 162.84, (1.45, 1.45), 81, -53.8),
        (2412, 30.0, 88.75, (2.45, 2.45), 81, -51.7),
        (2412, 30.0, 130.11, (2.45, 2.45), 81, -51.3),
        (2412, 30.0, 162.84, (2.45, 2.45), 81, -50.8),
        (868, 16.5, 745.0, (4.0, 0.5), 81, -89.3),
        (868, 16.5, 745.0, (6.0, 2.0), 4, -77.1),
    ] {
        let (tx, rx) = heights;
        let result = Folder::new().json(&format!(
            "link predict --frequency {megahertz}~MHz --distance {distance}m --tx-height {tx}m --rx-height {rx} \
             --permittivity {permittivity}"
        ));
        let error = eirp - result["path_loss_db"].as_f64().unwrap() - expected;
        println!("{distance} m, {heights:?}: {error:+.3} dB");
        assert!(error.abs() < 0.2);
    }
}

#[test]
fn a_wrong_call_exits_with_two() {
    let folder = Folder::with_ready_plans();
    for (call, part) in [
        (
            "link predict --frequency 868 --distance 1km --tx-height 4m --rx-height 1m",
            "MHz",
        ),
        (
            "link predict --frequency 868MHz --distance 1km --tx-height -4m --rx-height 1m",
            "negative",
        ),
        (
            "link predict --frequency 868MHz --distance 1km --tx-height 0m --rx-height 1m",
            "above the surface",
        ),
        (
            "tide predict --file demo-tide.tsv --from 2024-01-02 --to 2024-01-01",
            "before",
        ),
        (
            "tide predict --file demo-tide.tsv --from noon --to 2024-01-01",
            "not a time",
        ),
        ("run bench.toml --seed 1", "--sim"),
    ] {
        assert_says(&folder.exits(2, call).1, &[part]);
    }
}
