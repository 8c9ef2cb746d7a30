//! The signal alone, taken out of an RSSI that levels off at the noise floor.
//!
//! The logs are worked out here from the plane-earth law and a sum of powers, with no code of
//! tidelab's.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use crate::common::{Folder, assert_near, assert_says, edited, number, rows};

const NOISE_FLOOR: f64 = -117.0;
const PLAN: &str = r#"
region = "none"
radio = { frequency = "868 MHz", power = "-8 dBm", spreading_factor = 12 }
nodes.shore = { position = [38.645, -9.101], height = "3 m" }
nodes.buoy = { mount = "floating", height = "1 m" }
"#;

/// The mean signal in dBm over a flat mirror. It is 15 dB under the floor at 2,200 m.
fn flat_earth_signal(distance: f64) -> f64 {
    let wavelength = 299.792_458 / 868.0;
    let free_space = wavelength / (2.0 * TAU * distance);
    -8.0 + 20.0 * (free_space * 2.0 * (TAU * 3.0 / (wavelength * distance)).sin()).log10()
}

/// A buoy that drifts out, with 1 dB of scatter. `report` gives the RSSI from the channel's power
/// and the SNR.
fn drift(report: fn(f64, f64) -> f64) -> String {
    let mut random = ChaCha8Rng::seed_from_u64(17);
    let row = |step: u32| {
        let distance = 200.0 + 2.0 * f64::from(step);
        let scatter = (0..12).map(|_| random.random::<f64>()).sum::<f64>() - 6.0;
        let signal = flat_earth_signal(distance) + scatter;
        let in_channel =
            10.0 * (10f64.powf(signal / 10.0) + 10f64.powf(NOISE_FLOOR / 10.0)).log10();
        let snr = (4.0 * (signal - NOISE_FLOOR).min(10.0)).round() / 4.0;
        format!("{distance},{},{snr}\n", report(in_channel, snr).round())
    };
    "distance,rssi,snr\n".to_owned() + &(0..=1000).map(row).collect::<String>()
}

fn imported(log: &str, plan: &str) -> Folder {
    let folder = Folder::with("plan.toml", plan);
    folder.write("log.csv", log);
    folder.ok("import log.csv --plan plan.toml --tx buoy -o log");
    folder
}

fn with_chip(chip: &str) -> String {
    edited(PLAN, &[("\"3 m\"", &format!("\"3 m\", chip = {chip:?}"))])
}

#[track_caller]
fn assert_scores_as_scatter_alone(score: &Value) {
    println!("bias {} dB, RMSE {} dB", score["bias_db"], score["rmse_db"]);
    assert_near(&score["bias_db"], 0.0, 0.7);
    assert!(score["rmse_db"].as_f64().unwrap() < 1.5, "{score}");
}

#[test]
fn a_fade_to_15_db_under_the_floor_is_scored_by_its_signal() {
    assert!((flat_earth_signal(2200.0) - (NOISE_FLOOR - 15.0)).abs() < 0.5);
    let uncorrected: fn(f64, f64) -> f64 = |in_channel, _| in_channel;
    let negative_snr_added: fn(f64, f64) -> f64 = |in_channel, snr| in_channel + snr.min(0.0);
    for (report, chip, meaning) in [
        (uncorrected, "sx126x", "signal-plus-noise"),
        (negative_snr_added, "sx127x", "negative-snr-added"),
    ] {
        for (plan, basis) in [(with_chip(chip), "plan"), (PLAN.into(), "inferred")] {
            let folder = imported(&drift(report), &plan);
            let link = &folder.json("compare log")["links"][0];
            assert!(
                link["rssi_meaning"] == meaning && link["rssi_meaning_from"] == basis,
                "{link}"
            );
            assert_scores_as_scatter_alone(&link["models"]["two-ray-simple"]);
            assert_eq!(
                folder
                    .ok("compare log")
                    .contains("inferred from how RSSI and SNR"),
                basis == "inferred"
            );
        }
    }
}

#[test]
fn the_export_keeps_the_rssi_and_adds_the_signal() {
    let log = "distance,rssi,snr\n900,-114,0\n1500,-117,-10\n200,-80,10\n1000,-116,\n";
    let packets = rows(&imported(log, &with_chip("sx126x")).ok("export log"));
    // Half of the power, an eleventh of it, a saturated SNR, and none.
    for (packet, expected) in packets.iter().zip([
        [-114.0, -117.01],
        [-117.0, -127.41],
        [-80.0, -80.0],
        [-116.0; 2],
    ]) {
        assert_eq!(number(packet, "rssi_dbm"), expected[0]);
        assert!(
            (number(packet, "signal_dbm") - expected[1]).abs() < 0.011,
            "{packet:?}"
        );
    }
    assert_eq!(packets.len(), 4);
}

#[test]
fn a_chip_that_the_readings_contradict_is_questioned() {
    let folder = imported(&drift(|in_channel, _| in_channel), &with_chip("corrected"));
    assert_says(
        &folder.ok("compare log"),
        &["do not move together so", "check its `chip`"],
    );
}

#[test]
fn with_no_snr_a_fit_finds_the_floor() {
    let without_snr = |line: &str| format!("{}\n", line.rsplit_once(',').unwrap().0);
    let folder = imported(
        &drift(|in_channel, _| in_channel)
            .lines()
            .map(without_snr)
            .collect::<String>(),
        PLAN,
    );
    assert_says(
        &folder.ok("compare log"),
        &["levels off near -117 dBm", "--fit"],
    );
    let fit = &folder.json("compare log --fit")["links"][0]["fit"];
    assert_near(&fit["noise_floor_dbm"], NOISE_FLOOR, 0.5);
    assert!(fit["holdout_rmse_db"].as_f64().unwrap() < 1.0, "{fit}");
}

#[test]
fn the_simulator_reports_what_each_chip_would() {
    let plan = edited(
        PLAN,
        &[("mount = ", "position = [38.6595, -9.101], mount = ")],
    ) + "steps = [{ mode = 'ping', from = 'buoy', every = '10 s', count = 200 }]\nsim.shadowing = '1 dB'";
    // The signal is near -126 dBm, and adds 0.5 dB to the noise.
    for (chip, rssi) in [
        ("sx126x", -116.5),
        ("sx127x", -125.0),
        ("corrected", -125.5),
    ] {
        let folder = Folder::with(
            "plan.toml",
            edited(&plan, &[("height", &format!("chip = {chip:?}, height"))]),
        );
        folder.ok("run plan.toml --sim -o run");
        let link = &folder.json("compare run")["links"][0];
        assert_near(&link["mean_rssi_dbm"], rssi, 1.0);
        assert_scores_as_scatter_alone(&link["models"]["two-ray"]);
    }
}
