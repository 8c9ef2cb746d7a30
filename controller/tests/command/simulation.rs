//! `demo` and `run --sim`, and what `export` and `compare` make of them.

use crate::common::{BENCH, Folder, Row, assert_says, edited, number, rows};

fn lossy() -> String {
    edited(
        BENCH,
        &[(
            "count = 20",
            "count = 200\n[sim]\nshadowing = \"3 dB\"\nloss = 0.2",
        )],
    )
}

#[test]
fn the_demo_follows_a_tidal_fade_and_says_where_it_is_saved() {
    let folder = Folder::new();
    let said = folder.ok("demo");
    let [name] = &folder.files()[..] else {
        panic!("{:?}", folder.files())
    };
    assert_says(
        &said,
        &["SIMULATED", &format!("Saved the recording as {name}")],
    );

    let packets = rows(&folder.ok(&format!("export {name}")));
    let heard: Vec<&Row> = packets
        .iter()
        .filter(|row| row["rx"] == "tower" && row["received"] == "true")
        .collect();
    let weakest = heard
        .iter()
        .min_by(|a, b| number(a, "rssi_dbm").total_cmp(&number(b, "rssi_dbm")))
        .unwrap();
    let strongest = heard
        .iter()
        .map(|row| number(row, "rssi_dbm"))
        .fold(f64::MIN, f64::max);
    assert!(strongest - number(weakest, "rssi_dbm") > 25.0);
    // The rays cancel where 2 h² / d is one wavelength.
    let null = 9.0 - (0.344_78 * number(weakest, "distance_m") / 2.0).sqrt();
    assert!(
        (number(weakest, "water_level_m") - null).abs() < 0.05,
        "{weakest:?}"
    );
    let levels = || packets.iter().map(|row| number(row, "water_level_m"));
    assert!(levels().any(|level| level > 1.0) && levels().any(|level| level < -1.0));
    assert!(packets.iter().all(|row| row["simulated"] == "true"));
}

#[test]
fn a_plan_and_a_seed_give_one_export_at_any_speed() {
    let folder = Folder::with("plan.toml", lossy());
    let export = |name: &str, options: &str| {
        folder.ok(&format!("run plan.toml --sim -o {name} {options}"));
        folder.ok(&format!("export {name}")) + &folder.ok(&format!("export {name} --table events"))
    };
    let first = export("a", "--seed 7");
    assert_eq!(first, export("b", "--seed 7 --speed 400"));
    assert_ne!(first, export("c", "--seed 8"));
}

#[test]
fn compare_agrees_with_sums_over_the_export() {
    let folder = Folder::with("plan.toml", lossy());
    folder.ok("run plan.toml --sim -o run.tidelab");
    let packets = rows(&folder.ok("export run.tidelab"));
    let result = folder.json("compare run.tidelab");
    assert_eq!(result["simulated"], true);
    for link in result["links"].as_array().unwrap() {
        let sent: Vec<&Row> = packets
            .iter()
            .filter(|row| link["tx"] == row["tx"])
            .collect();
        let (heard, lost): (Vec<&Row>, Vec<&Row>) =
            sent.iter().partition(|row| row["received"] == "true");
        assert_eq!(
            (&link["sent"], &link["received"]),
            (&sent.len().into(), &heard.len().into())
        );
        assert!(
            !lost.is_empty()
                && lost
                    .iter()
                    .all(|row| row["rssi_dbm"].is_empty() && row["snr_db"].is_empty())
        );
        let errors = heard
            .iter()
            .map(|row| number(row, "rssi_dbm") - number(row, "predicted_dbm"));
        let mean =
            |power| errors.clone().map(|error| error.powi(power)).sum::<f64>() / heard.len() as f64;
        assert!((link["models"]["two-ray"]["bias_db"].as_f64().unwrap() - mean(1)).abs() < 0.002);
        assert!(
            (link["models"]["two-ray"]["rmse_db"].as_f64().unwrap() - mean(2).sqrt()).abs() < 0.002
        );
    }
    assert_eq!(result["links"][0]["sent"], 200);
    assert_eq!(
        result["links"][1]["sent"], result["links"][0]["received"],
        "only a heard request is answered"
    );
    let ratio = packets
        .iter()
        .filter(|row| row["received"] == "true")
        .count() as f64
        / packets.len() as f64;
    assert!(
        (result["steps"][0]["metrics"]["delivery_ratio"]
            .as_f64()
            .unwrap()
            - ratio)
            .abs()
            < 1e-6
    );
}

#[test]
fn a_corrected_plan_scores_an_old_recording_anew() {
    let folder = Folder::with("plan.toml", lossy());
    folder.ok("run plan.toml --sim -o run.tidelab");
    folder.write(
        "plan.toml",
        edited(
            &lossy(),
            &[("[nodes.left]", "[nodes.left]\ngain = \"3 dBi\"")],
        ),
    );
    let bias = |arguments| {
        folder.json(arguments)["links"][0]["models"]["two-ray"]["bias_db"]
            .as_f64()
            .unwrap()
    };
    assert!(
        (bias("compare run.tidelab") - bias("compare run.tidelab --plan plan.toml") - 3.0).abs()
            < 0.002
    );
    folder.write("plan.toml", edited(&lossy(), &[("left", "port-side")]));
    assert_says(
        &folder.fails("compare run.tidelab --plan plan.toml"),
        &["no node \"left\""],
    );
}

#[test]
fn a_height_measured_at_some_time_is_above_the_water_then() {
    let folder = Folder::with_ready_plans();
    let level = number(
        &rows(&folder.ok(
            "tide predict --file demo-tide.tsv --from 2025-06-11T08:00Z --to 2025-06-11T08:00Z",
        ))[0],
        "level_m",
    );
    let measured = format!(
        "height = \"{} m\"\nmeasured_at = \"2025-06-11 09:00\"",
        9.0 - level
    );
    let edits = [
        ("height = \"9 m\"", measured.as_str()),
        ("[site]", "[site]\ntimezone = \"Europe/Lisbon\""),
    ];
    folder.write("measured.toml", edited(&folder.read("demo.toml"), &edits));
    let outages = |plan| {
        folder.json(&format!("check {plan} --start 2025-06-11T08:00Z"))["links"][0]["outages"]
            .clone()
    };
    assert!(level < -1.0);
    assert_eq!(outages("measured.toml"), outages("demo.toml"));
}

#[test]
fn the_preflight_is_kept_apart_and_only_warns() {
    let folder = Folder::with("plan.toml", edited(BENCH, &[("-9.1009", "-8.0")]));
    let (_, said) = folder.exits(0, "run plan.toml --sim -o run.tidelab");
    assert_says(
        &said,
        &["warning:", "pre-flight: right", "left. It may be a fade"],
    );
    let packets = rows(&folder.ok("export run.tidelab"));
    assert!(
        packets.len() == 20
            && packets
                .iter()
                .all(|row| row["step"] == "hello" && row["received"] == "false")
    );
    assert_eq!(
        rows(&folder.ok("export run.tidelab --table pre-flight")).len(),
        1
    );
}

#[test]
fn names_stay_text_in_a_spreadsheet() {
    let plan = edited(
        BENCH,
        &[
            ("nodes.right", "nodes.\"=cmd|'/c calc'!A1\""),
            ("\"hello\"", "\"a,\\\"b\\\"\\n'); DROP--\""),
        ],
    );
    let folder = Folder::with("plan.toml", plan);
    folder.ok("run plan.toml --sim -o run.tidelab");
    let first = &rows(&folder.ok("export run.tidelab"))[0];
    assert_eq!(
        (&first["rx"][..], &first["step"][..]),
        ("'=cmd|'/c calc'!A1", "a,\"b\"\n'); DROP--")
    );
    assert_eq!(
        folder.json("export run.tidelab")[0]["rx"],
        "=cmd|'/c calc'!A1"
    );
}
