//! Scores and fits on signals that other people measured. docs/fit.md says what each data set can
//! show.

use std::fs;

use crate::common::{Folder, assert_near, assert_says, edited, shared};

fn friday_harbor(log: &str) -> Folder {
    let folder = Folder::new();
    for name in [log, "gauge.csv", "plan-true.toml"] {
        fs::copy(
            shared(&format!("data/friday-harbor/{name}")),
            folder.path(name),
        )
        .unwrap();
    }
    folder.ok(&format!("import {log} --plan plan-true.toml -o log"));
    folder
}

#[test]
#[ignore = "needs ../shared"]
fn the_ocean_buoy_is_two_rays_over_a_noise_floor() {
    let folder = Folder::with_ready_plans();
    fs::copy(
        shared("data/rssi/ocean-buoy-22dbm-by-gps.csv"),
        folder.path("buoy.csv"),
    )
    .unwrap();
    folder.ok("import buoy.csv --plan survey.toml -o log");
    println!("{}", folder.ok("compare log --fit"));
    let fit = &folder.json("compare log --fit")["links"][0]["fit"];
    assert_near(&fit["noise_floor_dbm"], -101.0, 3.0);
    assert!(fit["holdout_rmse_db"].as_f64().unwrap() < 2.5, "{fit}");
}

#[test]
#[ignore = "needs ../shared"]
fn friday_harbor_gives_back_a_spoilt_height_and_lag() {
    let folder = friday_harbor("link-moving.csv");
    for (height_error, lag) in [
        (0.4, 40.0),
        (-0.4, -40.0),
        (0.9, -70.0),
        (-1.2, 15.0),
        (0.15, 100.0),
        (0.0, 0.0),
    ] {
        let height = format!("{:.2} m", 5.45 + height_error);
        let tide = format!("unit = \"m\", lag = \"{lag} min\"");
        let spoilt = edited(
            &folder.read("plan-true.toml"),
            &[("5.45 m", &height), ("unit = \"m\"", &tide)],
        );
        folder.write("spoilt.toml", spoilt);
        let fit = &folder.json("compare log --plan spoilt.toml --fit")["fit"];
        println!("spoilt by {height_error} m and {lag} min: {fit}");
        assert_near(&fit["height_error_m"]["sc02"], -height_error, 0.1);
        assert_near(&fit["tide_lag_min"], -lag, 8.0);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn friday_harbor_has_the_timing_of_the_fades_and_not_their_depth() {
    let folder = friday_harbor("link-fixed-5.5deg.csv");
    let link = &folder.json("compare log --fit")["links"][0];
    assert_near(&link["models"]["two-ray"]["correlation"], 0.73, 0.01);
    assert_says(
        link["verdict"].as_str().unwrap(),
        &["timing of the fades agrees", "their depth does not"],
    );
    // The readings were detrended, so they have no noise floor.
    assert!(
        link["explained_by"].is_null() && link["fit"]["noise_floor_dbm"].is_null(),
        "{link}"
    );
}

/// The walk's authors read an SX127x's register with no correction. A gateway reports the channel's
/// power.
#[test]
#[ignore = "needs ../shared"]
fn real_receivers_are_seen_to_report_signal_plus_noise() {
    let walk = "--columns time,-,-,-,-,-,-,lat,lon,-,-,-,-,-,-,-,-,-,rssi,snr,-,sf,is-packet --date-order mdy";
    for (log, options) in [
        ("rssi/seaside-walk.csv", format!(" {walk} --unwrap-rssi")),
        ("lorawan/things-stack-v3.jsonl", String::new()),
    ] {
        let folder = Folder::with("log", fs::read(shared(&format!("data/{log}"))).unwrap());
        folder.ok(&format!("import log -o imported{options}"));
        let link = &folder.json("compare imported")["links"][0];
        assert!(
            link["rssi_meaning"] == "signal-plus-noise" && link["rssi_meaning_from"] == "inferred",
            "{link}"
        );
    }
}
