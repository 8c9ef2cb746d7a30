//! `compare`'s verdicts and bins, and what `--fit` recovers of a simulated site's hidden errors.

use serde_json::Value;

use crate::common::{Folder, assert_near, assert_says, edited, number, rows};

/// The link crosses a fade on each flood and ebb.
const PLAN: &str = r#"
region = "none"
site.tide = { station = "nearest", lag = "0 min" }
radio = { frequency = "2400 MHz", power = "14 dBm" }
nodes.pier = { position = [38.645, -9.101], height = "5 m", gain = "0 dBi" }
nodes.buoy = { position = [38.6468, -9.101], height = "3 m", mount = "floating" }
steps = [{ mode = "ping", from = "pier", every = "20 s", duration = "13 h" }]
sim = { start = "2019-11-26 02:00", shadowing = "2 dB" }
"#;
const HIDDEN: [(&str, &str); 3] = [
    ("\"5 m\"", "\"5.3 m\""),
    ("\"0 min", "\"35 min"),
    ("0 dBi", "4 dBi"),
];

/// The site is as `truth` says, and it is scored by `planned`.
fn simulate(truth: &str, planned: &str, seed: u64) -> Folder {
    let folder = Folder::with("truth.toml", truth);
    folder.write("plan.toml", planned);
    folder.ok(&format!("run truth.toml --sim --seed {seed} -o run"));
    folder
}

fn figure(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is no number"))
}

#[test]
fn a_fit_recovers_a_hidden_height_lag_and_offset() {
    for seed in 1..=3 {
        let folder = simulate(&edited(PLAN, &HIDDEN), PLAN, seed);
        let result = folder.json("compare run --plan plan.toml --fit");
        let (fit, link) = (&result["fit"], &result["links"][0]["fit"]);
        let found = [
            &fit["height_error_m"]["pier"],
            &fit["tide_lag_min"],
            &link["offset_db"],
        ]
        .map(figure);
        println!("seed {seed}: {found:?}");
        assert!(
            (found[0] - 0.3).abs() < 0.05
                && (found[1] - 35.0).abs() < 5.0
                && (found[2] - 4.0).abs() < 0.5
        );
        // What is left on the held-out blocks is the noise.
        assert!(
            (figure(&link["holdout_rmse_db"]) - 2.0).abs() < 0.15
                && figure(&link["offset_only_holdout_rmse_db"]) > 3.0
        );
        let [low, high] = [0, 1].map(|end| figure(&fit["height_error_interval_m"]["pier"][end]));
        assert!(low < 0.3 && 0.3 < high && high - low < 0.1);
    }
}

#[test]
fn a_fit_says_when_it_cannot_tell_a_height_from_a_gain() {
    let far = edited(
        PLAN,
        &[("38.6468", "38.665"), ("13 h", "20 min"), ("20 s", "2 s")],
    );
    let folder = simulate(&edited(&far, &HIDDEN), &far, 1);
    let fit = &folder.json("compare run --plan plan.toml --fit")["fit"];
    assert!(
        fit["height_error_m"]["pier"].is_null() && fit["tide_lag_min"].is_null(),
        "{fit}"
    );
    assert_says(
        &fit["notes"].to_string(),
        &["cannot tell the height of pier"],
    );
}

#[test]
fn of_two_fixed_masts_one_known_height_gives_the_other() {
    let masts = edited(
        PLAN,
        &[(
            "height = \"3 m\", mount = \"floating\"",
            "height = \"4.5 m\"",
        )],
    );
    let folder = simulate(&edited(&masts, &HIDDEN), &masts, 1);
    folder.write(
        "known.toml",
        edited(&masts, &[("\"4.5 m\"", "\"4.5 m\", known = [\"height\"]")]),
    );
    for options in ["--plan known.toml", "--plan plan.toml --known buoy.height"] {
        let fit = &folder.json(&format!("compare run --fit {options}"))["fit"];
        assert_near(&fit["height_error_m"]["pier"], 0.3, 0.05);
        assert_eq!(fit["height_error_m"].as_object().unwrap().len(), 1, "{fit}");
    }
    assert_says(
        &folder.exits(2, "compare run --fit --known bouy.height").1,
        &["bouy.height", "buoy.height"],
    );
}

#[test]
fn a_weak_reflection_is_fitted_or_stated() {
    let weak = format!("site.reflection = 0.4\n{PLAN}");
    let folder = simulate(&weak, PLAN, 1);
    assert_near(
        &folder.json("compare run --plan plan.toml --fit")["fit"]["reflection"],
        0.4,
        0.05,
    );
    assert_says(
        &folder.ok("compare run --plan plan.toml"),
        &["their depth does not"],
    );
    assert_near(
        &folder.json("compare run")["links"][0]["models"]["two-ray"]["rmse_db"],
        2.0,
        0.15,
    );
}

#[test]
fn the_verdict_names_the_model_or_says_that_there_is_none() {
    let folder = simulate(PLAN, &edited(PLAN, &[("0 min", "3 h")]), 1);
    let link = &folder.json("compare run")["links"][0];
    let best = &link["models"]["two-ray"];
    assert!(
        link["explained_by"] == "two-ray"
            && best["rank"] == 1
            && figure(&best["correlation"]) > 0.8,
        "{link}"
    );
    assert_says(
        &folder.ok("compare run --plan plan.toml"),
        &["no model explains this"],
    );
}

#[test]
fn lost_packets_are_allowed_for_and_foreseen() {
    let weak = edited(PLAN, &[("14 dBm", "-36 dBm"), ("2 dB\"", "3 dB\"")]);
    let folder = simulate(&weak, &weak, 1);
    let link = &folder.json("compare run")["links"][0];
    let [plain, corrected] =
        ["bias_db", "corrected_bias_db"].map(|key| figure(&link["models"]["two-ray"][key]));
    println!("bias {plain} dB, and {corrected} dB allowing for the losses");
    assert!(link["loses_weak_packets"] == true && plain > 1.0 && corrected.abs() < 0.3);
    assert!(link["rssi_clips_at_dbm"].is_null(), "{link}");
    assert_says(
        link["verdict"].as_str().unwrap(),
        &["lost in the fades", "two-ray is the nearest"],
    );
    let forecast = &folder.json("check plan.toml --start 2019-11-26T02:00")["links"][0];
    let foreseen = figure(&forecast["delivery_ratio"]);
    let delivery = figure(&link["delivery_ratio"]);
    assert!(
        (0.2..0.8).contains(&delivery) && (foreseen - delivery).abs() < 0.03,
        "{foreseen}, {delivery}"
    );
    assert!(!forecast["outages"].as_array().unwrap().is_empty());
}

#[test]
fn a_clipped_radio_is_allowed_for() {
    let folder = simulate(PLAN, PLAN, 1);
    let packets = rows(&folder.ok("export run"));
    let mut readings: Vec<f64> = packets.iter().map(|row| number(row, "rssi_dbm")).collect();
    readings.sort_by(f64::total_cmp);
    let ceiling = readings[readings.len() / 2];
    let line = |row: &crate::common::Row| {
        format!("{},{}\n", row["time"], number(row, "rssi_dbm").min(ceiling))
    };
    folder.write(
        "log.csv",
        format!(
            "time,rssi\n{}",
            packets.iter().map(line).collect::<String>()
        ),
    );
    folder.ok("import log.csv --plan plan.toml -o clipped");
    let link = &folder.json("compare clipped")["links"][0];
    let [plain, corrected] =
        ["bias_db", "corrected_bias_db"].map(|key| figure(&link["models"]["two-ray"][key]));
    assert!(
        link["rssi_clips_at_dbm"] == ceiling && plain < -0.8 && corrected.abs() < 0.3,
        "{link}"
    );
}

#[test]
fn bins_have_each_minutes_mean_deviation_and_delivery() {
    let plan = edited(
        PLAN,
        &[
            ("20 s", "2 s"),
            ("13 h", "5 min"),
            ("\"2 dB\"", "\"2 dB\", loss = 0.3"),
        ],
    );
    let folder = simulate(&plan, &plan, 1);
    let is_wanted = |row: &crate::common::Row| {
        row["tx"] == "pier" && row["time"].starts_with("2019-11-26T02:03")
    };
    let sent: Vec<_> = rows(&folder.ok("export run"))
        .into_iter()
        .filter(is_wanted)
        .collect();
    let heard: Vec<f64> = sent
        .iter()
        .filter_map(|row| row["rssi_dbm"].parse().ok())
        .collect();
    let count = heard.len() as f64;
    let bin = rows(&folder.ok("compare run --bins"))
        .into_iter()
        .find(is_wanted)
        .unwrap();
    let mean = heard.iter().sum::<f64>() / count;
    let deviation =
        (heard.iter().map(|rssi| (rssi - mean).powi(2)).sum::<f64>() / (count - 1.0)).sqrt();
    for (column, expected) in [
        ("sent", 30.0),
        ("delivery_ratio", count / 30.0),
        ("mean_rssi_dbm", mean),
        ("deviation_db", deviation),
    ] {
        assert!(
            (number(&bin, column) - expected).abs() < 1e-3,
            "{column}: {bin:?}"
        );
    }
}

/// The simulator makes the tide 20 min late, and leaves the masts where the plan puts them. So neither
/// is at its `height` above the true water at `measured_at`.
#[test]
fn a_wrong_figure_that_is_marked_as_known_does_not_spoil_the_fit() {
    let plan = r#"
region = "EU868"
site = { tide = "ticon/cascais-209-prt-uhslc_fd" }
radio = { frequency = "869.525 MHz", power = "5 dBm", polarization = "horizontal" }
nodes.quay = { position = [38.693, -9.418], height = "6.6 m", measured_at = "2027-03-09 11:00" }
nodes.pier = { position = [38.69435, -9.418], height = "6.2 m", measured_at = "2027-03-09 11:30" }
sim = { start = "2027-03-09 12:15", shadowing = "1 dB", tide_lag = "20 min" }
steps = [{ mode = "ping", from = "quay", every = "30 s", duration = "6 h" }]
"#;
    let folder = Folder::with("plan.toml", plan);
    folder.ok("run plan.toml --sim -o run");
    let fit = &folder.json("compare run --fit --known quay.height --known pier.height")["fit"];
    assert_near(&fit["tide_lag_min"], 20.0, 5.0);
    assert_says(
        fit["notes"][0].as_str().unwrap(),
        &["contradict", "marked as known"],
    );
}
