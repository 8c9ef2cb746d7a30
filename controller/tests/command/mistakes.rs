//! Plans that can run, and are probably not what their author meant.

use crate::common::{Folder, assert_says, edited, number, rows};

/// Two masts on the Severn, where spring tides rise some 7 m over mean sea level.
const SEVERN: &str = r#"
region = "EU868"
site = { timezone = "Europe/London", tide = "ticon/avonmouth-avo-gbr-bodc" }
radio = { frequency = "869.525 MHz", power = "14 dBm" }
nodes.east = { position = [51.5608, -2.666], height = "12 m" }
nodes.west = { position = [51.583, -2.713], height = "11 m" }
[[steps]]
name = "tide"
mode = "ping"
from = "east"
every = "10 min"
duration = "13 h"
"#;
const CHECK: &str = "check plan.toml --start 2025-03-31~06:00";

/// The warnings of a plan that passes.
#[track_caller]
fn warnings(edits: &[(&str, &str)]) -> Vec<String> {
    let folder = Folder::with("plan.toml", edited(SEVERN, edits));
    let warnings: Vec<String> =
        serde_json::from_value(folder.json(CHECK)["warnings"].clone()).unwrap();
    assert_eq!(
        folder.ok(CHECK).ends_with("The plan can run.\n"),
        warnings.is_empty()
    );
    warnings
}

#[track_caller]
fn assert_warns(edits: &[(&str, &str)], parts: &[&str]) {
    assert_says(&warnings(edits).join("\n"), parts);
}

#[test]
fn an_antenna_that_the_tide_covers_is_named() {
    assert_eq!(warnings(&[]), [""; 0]);
    let said = warnings(&[("11 m", "3 m")]);
    assert_eq!(said.len(), 1);
    assert_says(
        &said[0],
        &[
            "node west goes under water at 2025-03-31",
            "length of its mast",
            "measured_at",
        ],
    );
    assert_warns(
        &[("13 h\"", "13 h\"\nnodes.east.height = \"2 m\"")],
        &["node east goes under water"],
    );
    assert_eq!(
        warnings(&[("\"11 m\"", "\"3 m\", mount = \"floating\"")]),
        [""; 0]
    );
}

#[test]
fn a_height_may_count_from_chart_datum() {
    let first_height = |edits: &[(&str, &str)]| {
        let folder = Folder::with("plan.toml", edited(SEVERN, edits));
        folder.ok("run plan.toml --sim -o run");
        let first = &rows(&folder.ok("export run"))[0];
        number(first, "tx_height_m") + number(first, "water_level_m")
    };
    let on_the_chart = ("\"12 m\"", "\"20 m\", datum = \"chart\"");
    let stated = ("site = {", "site = { chart_datum = \"6.9 m\",");
    assert!((first_height(&[on_the_chart, stated]) - 13.1).abs() < 0.002);
    let raised = ("13 h\"", "13 h\"\nnodes.east.height = \"21 m\"");
    assert!((first_height(&[on_the_chart, stated, raised]) - 14.1).abs() < 0.002);
    assert_warns(
        &[on_the_chart],
        &[
            "chart datum is taken to be the station's LAT",
            "site.chart_datum",
        ],
    );
    // NOAA gives Honolulu's mean sea level as 0.251 m above MLLW.
    let honolulu = [
        on_the_chart,
        ("ticon/avonmouth-avo-gbr-bodc", "noaa/1612340"),
    ];
    assert!((first_height(&honolulu) - 19.749).abs() < 0.002);

    let no_tide = edited(
        SEVERN,
        &[on_the_chart, ("ticon/avonmouth-avo-gbr-bodc", "none")],
    );
    assert_says(
        &Folder::with("plan.toml", no_tide).fails(CHECK),
        &["line 5", "chart datum is not known", "chart_datum"],
    );
}

#[test]
fn a_mistyped_position_is_named_with_the_one_that_was_meant() {
    let west = "[51.583, -2.713]";
    let alone = [
        ("timezone = \"Europe/London\", ", ""),
        ("ticon/avonmouth-avo-gbr-bodc", "none"),
    ];
    for site in [&[][..], &alone] {
        let with = |position| [site, &[(west, position)]].concat();
        assert_warns(
            &with("[-2.713, 51.583]"),
            &[
                "node west",
                "look swapped",
                "did you mean [51.583, -2.713]?",
            ],
        );
        assert_warns(
            &with("[-51.583, -2.713]"),
            &["node west", "minus sign", "did you mean [51.583, -2.713]?"],
        );
        assert_warns(
            &with("[51.583, 2.713]"),
            &["node west", "minus sign", "did you mean [51.583, -2.713]?"],
        );
        assert_warns(&with("[0, 0]"), &["node west is at [0, 0]"]);
        assert_warns(
            &with("[51.5608, -2.666]"),
            &["nodes east and west are in the same place"],
        );
        assert_warns(
            &with("[15.583, -2.713]"),
            &["node west", "which no link spans"],
        );
    }
    // With both swapped, only the time zone gives them away.
    let both = [
        (west, "[-2.713, 51.583]"),
        ("[51.5608, -2.666]", "[-2.666, 51.5608]"),
        alone[1],
    ];
    assert_warns(
        &both,
        &["node east", "node west", "Europe/London", "look swapped"],
    );
    assert_warns(
        &[("13 h\"", "13 h\"\nnodes.west.position = [-2.7, 51.6]")],
        &["node west in step tide", "swapped"],
    );
}

#[test]
fn a_duty_cycle_error_names_its_step_and_one_interval_that_passes() {
    let slow = "[[steps]]\nname = 'slow'\nmode = 'ping'\nfrom = 'west'\nevery = '10 min'\ncount = 3\n[[steps]]";
    let sweep = "every = \"5 s\"\nradio.spreading_factor = [10, 11, 12]";
    let plan = edited(
        SEVERN,
        &[
            ("869.525", "868.1"),
            ("[[steps]]", slow),
            ("every = \"10 min\"", sweep),
        ],
    );
    let folder = Folder::with("plan.toml", &plan);
    let said = folder.fails(CHECK);
    assert_says(&said, &["step tide", "east and west", "duty cycle"]);
    let intervals: Vec<&str> = said
        .split("set `every` to \"")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap())
        .collect();
    assert!(
        intervals.len() == 1 && !said.contains("step slow"),
        "{said}"
    );
    folder.write("plan.toml", edited(&plan, &[("5 s", intervals[0])]));
    folder.ok(CHECK);
}

/// Each must lie at the place that it is named after, to a tenth of a degree.
#[test]
fn the_english_coastal_gauges_have_their_own_names() {
    let stations = Folder::new().json("tide stations gbr-cco");
    let places = [
        ("Severn Bridge", 51.6, -2.7),
        ("Scarborough", 54.3, -0.4),
        ("Brighton", 50.8, -0.1),
        ("Hastings Pier", 50.9, 0.6),
        ("Port Isaac", 50.6, -4.8),
        ("Teignmouth Pier", 50.5, -3.5),
        ("West Bay Harbour", 50.7, -2.8),
    ];
    for (name, latitude, longitude) in places {
        let station = stations
            .as_array()
            .unwrap()
            .iter()
            .find(|station| station["name"] == name)
            .unwrap();
        crate::common::assert_near(&station["latitude"], latitude, 0.1);
        crate::common::assert_near(&station["longitude"], longitude, 0.1);
    }
}
