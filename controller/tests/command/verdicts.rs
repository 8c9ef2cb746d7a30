//! What `compare` and `report` say in words is true of the figures, and of the plan that they used.

use std::fs;

use serde_json::Value;

use crate::common::{BENCH, Folder, assert_near, assert_says, edited, shared};

const SWEEP: &str =
    "radio = { power = [\"0 dBm\", \"14 dBm\"] }\nduty = { on = \"10 min\", off = \"0 min\" }\n";
const TIDAL_LINK: &str = r#"
region = "none"
site.tide.station = "nearest"
radio = { frequency = "2400 MHz", power = "14 dBm" }
nodes.pier = { position = [38.645, -9.101], height = "5 m" }
nodes.buoy = { position = [38.6468, -9.101], height = "3 m", mount = "floating" }
sim = { start = "2019-11-26 02:00", shadowing = "1.5 dB" }
[[steps]]
name = "tide"
mode = "ping"
from = "pier"
every = "30 s"
duration = "12 h"
"#;

/// The first link of a simulation of `plan`, scored by that plan and then by one with a wrong
/// height.
fn judged(plan: &str, wrong_height: (&str, &str)) -> [Value; 2] {
    let folder = Folder::with("plan.toml", plan);
    folder.write("wrong.toml", edited(plan, &[wrong_height]));
    folder.ok("run plan.toml --sim -o run");
    ["compare run", "compare run --plan wrong.toml"]
        .map(|command| folder.json(command)["links"][0].take())
}

fn assert_sweep_changes_no_verdict(steady: &str, swept: &str, wrong_height: (&str, &str)) {
    let [steady, swept] = [steady, swept].map(|plan| judged(plan, wrong_height));
    let without_figures = |link: &Value| {
        link["verdict"]
            .as_str()
            .unwrap()
            .replace(|it: char| it.is_ascii_digit(), "")
    };
    for (steady, swept) in steady.iter().zip(&swept) {
        assert_eq!(without_figures(swept), without_figures(steady));
        let correlation = |link: &Value| link["models"]["two-ray"]["correlation"].clone();
        assert_near(
            &correlation(swept),
            correlation(steady).as_f64().unwrap(),
            0.1,
        );
    }
    assert!(
        swept[0]["explained_by"] == "two-ray" && swept[1]["explained_by"].is_null(),
        "{swept:?}"
    );
}

#[test]
fn a_sweep_of_power_is_no_evidence_for_a_model() {
    assert_sweep_changes_no_verdict(
        TIDAL_LINK,
        &format!("{TIDAL_LINK}{SWEEP}"),
        ("\"5 m\"", "\"7 m\""),
    );
}

#[test]
#[ignore = "needs ../shared"]
fn the_shared_sweep_has_the_verdict_of_its_link() {
    let swept = fs::read_to_string(shared("cases/plans/power-sweep.toml")).unwrap();
    assert_sweep_changes_no_verdict(
        &edited(&swept, &[(SWEEP, "")]),
        &swept,
        ("\"14 m\"", "\"18 m\""),
    );
}

#[test]
fn the_counts_and_the_ratio_are_of_the_same_packets() {
    let folder = Folder::with(
        "plan.toml",
        edited(BENCH, &[("count = 20", "count = 100\n[sim]\nloss = 0.2")]),
    );
    folder.ok("run plan.toml --sim -o run");
    // Nothing shows that the nodes worked during the last minute, so what came then is in a gap.
    let database = rusqlite::Connection::open(folder.path("run")).unwrap();
    database
        .execute("UPDATE listening SET end_us = end_us - 60000000", [])
        .unwrap();
    let link = &folder.json("compare run")["links"][0];
    let count = |key: &str| link[key].as_u64().unwrap();
    let in_gaps = count("received_in_gaps");
    let [received, sent] = [count("received") - in_gaps, count("sent") - in_gaps];
    let delivery = 100.0 * received as f64 / sent as f64;
    assert!(in_gaps > 10 && received < sent, "{link}");
    let line = format!("{received} of {sent} received, delivery {delivery:.1} %");
    assert_says(
        &folder.ok("compare run"),
        &[&line, &format!("{in_gaps} more came in gaps")],
    );
}

#[test]
fn what_another_plan_cannot_apply_is_said_and_a_report_names_that_plan() {
    let folder = Folder::with("plan.toml", BENCH);
    folder.ok("run plan.toml --sim -o run");
    folder.write(
        "other.toml",
        edited(
            BENCH,
            &[("\"hello\"", "\"renamed\"\nradio.power = \"2 dBm\"")],
        ),
    );
    for command in ["compare run", "export run", "report run -o other.html"] {
        let warnings = folder.exits(0, &format!("{command} --plan other.toml")).1;
        assert_says(
            &warnings,
            &[
                "other.toml has no step \"hello\"",
                "the recording has no step \"renamed\"",
            ],
        );
    }
    assert_says(
        &folder.read("other.html"),
        &["those of another plan, other.toml", "Not applied"],
    );
    assert_eq!(folder.exits(0, "compare run --plan plan.toml").1, "");
    folder.ok("report run -o own.html");
    assert!(!folder.read("own.html").contains("another plan"));
}
